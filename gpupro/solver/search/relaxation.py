"""For `WorstOf` and hazards: starts and bounds from easier problems."""

from collections.abc import Callable
from dataclasses import replace

from gpupro.core.effort import Effort
from gpupro.solver.board import Board, WithinGap
from gpupro.solver.engines import engine_for
from gpupro.solver.search.starts import greedy_start
from gpupro.solver.search.step import Step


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
        losses, settings = board.problem.losses, board.problem.settings.mixture
        if losses.hazards is None:
            return losses.tau > 0
        return board.relative_gap > settings.gap_for_relaxing

    def run(self, board: Board, effort: Effort) -> None:
        settings = board.problem.settings.mixture
        if board.problem.losses.has_discs:
            effort = effort.part(board.problem.settings.schedule.share_for_relaxing_discs)
        relaxations = board.engine.relaxations(board.incumbent)
        for number, relaxation in enumerate(relaxations):
            problem = relaxation.problem
            is_narrow = number > 0 and board.relative_gap < settings.narrow_gap
            if is_narrow or board.is_settled or effort.is_exhausted:
                return
            part = effort.part(1 / (len(relaxations) - number))
            inner = Board(engine_for(problem), part, WithinGap(problem), is_one_round=True)
            self.solve(inner)
            attacking = board.effort_for(board.problem.settings.schedule.first_attack)
            board.enter_after_full_attack(inner.incumbent.members, attacking)
            board.tighten_bound(relaxation.bound_from(inner.bound))
