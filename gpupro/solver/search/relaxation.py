"""For `WorstOf` and hazards: starts and bounds from easier problems."""

from collections.abc import Callable
from dataclasses import replace

from gpupro.core.effort import Effort
from gpupro.solver.board import Board, WithinGap
from gpupro.solver.engines import engine_for
from gpupro.solver.search.starts import greedy_start
from gpupro.solver.search.step import Step

_GAP_FOR_RELAXING = 0.1  # With hazards, a relaxation pays only if the mixture leaves more.
_NARROW_GAP = 0.02  # Under this relative gap, no second relaxation is solved.


class MixtureGreedy(Step):
    """Greedy on the mean of outcomes that gave the lowest bound."""

    name = "mixture greedy"

    def supports(self, board: Board) -> bool:
        return board.bound_search.mixture is not None

    def run(self, board: Board, effort: Effort) -> None:
        mixture = board.bound_search.mixture
        assert mixture is not None
        board.enter(greedy_start(replace(board.problem, form=mixture)))


class SolveRelaxations(Step):
    """A whole search on a mean of the terms, in which single items are lost."""

    name = "relaxation"

    def __init__(self, solve: Callable[[Board], None]) -> None:
        self.solve = solve

    def supports(self, board: Board) -> bool:
        if not board.engine.has_relaxations:
            return False
        if not board.engine.matrix_terms:
            return True
        # The mixture already bounds what this would, unless it had to leave losses out.
        losses = board.problem.losses
        if losses.hazards is None:
            return losses.tau > 0
        return board.relative_gap > _GAP_FOR_RELAXING

    def run(self, board: Board, effort: Effort) -> None:
        if board.problem.losses.has_discs:
            effort = effort.part(board.problem.settings.schedule.share_for_relaxing_discs)
        relaxations = board.engine.relaxations(board.incumbent)
        for number, relaxation in enumerate(relaxations):
            problem = relaxation.problem
            is_narrow = number > 0 and board.relative_gap < _NARROW_GAP
            if is_narrow or board.is_settled or effort.is_exhausted:
                return
            part = effort.part(1 / (len(relaxations) - number))
            inner = Board(engine_for(problem), part, WithinGap(problem), is_one_round=True)
            self.solve(inner)
            attacking = board.effort_for(board.problem.settings.schedule.first_attack)
            board.enter_after_full_attack(inner.incumbent.members, attacking)
            board.tighten_bound(relaxation.bound_from(inner.bound))
