"""The steps that try every single move: to find better selections, and to choose among equals."""

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import RECORD_ATTACK, Board, Step
from gpupro.solver.search.annealing import Annealing
from gpupro.solver.search.local_search import LocalSearch, attacked, work_on_all_items
from gpupro.solver.search.no_loss import make_every_swap

# Where the bound is a fair guide, the work shrinks with the relative gap under this, down to the
# least share.
_GAP_FOR_ALL_WORK, _LEAST_SHARE = 0.05, 0.1
# A new start replaces at most so many members, so that it keeps most of a good selection.
_MOST_DISTURBED = 3
# The search ends once so many new starts in a row have not paid.
_PATIENCE = 30

# Breaking ties may add this share to a search's work, and is left as much of a time limit.
SHARE_FOR_TIES = 0.05
# However quick the search was, it may take this much, which nobody notices.
_LEAST_WORK = 2e7
# It may take this much where that is enough to try all items, so small problems are finished.
_WORK_TO_FINISH = 2e8


class EverySwap(Step):
    """Iterated local search: at a local optimum it disturbs the selection, and goes on."""

    name = "every swap"

    def __init__(self, problem: Problem) -> None:
        self.random = np.random.default_rng(problem.seed)
        self._local_optimum: np.ndarray | None = None

    def supports(self, board: Board) -> bool:
        """On a single matrix, the tabu search gets much further."""
        return board.engine.matrix is None and not Annealing(board.problem).suffices(board)

    def run(self, board: Board, effort: Effort) -> None:
        problem = board.problem
        if board.is_one_round and board.engine.has_close_bounds:
            share = max(_LEAST_SHARE, board.relative_gap / _GAP_FOR_ALL_WORK)
            effort = effort.part(1, share * effort.work)
        self.improve_best(board, effort)
        fruitless = 0
        while fruitless < _PATIENCE * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            best = board.incumbent
            count = 1 + int(self.random.integers(_MOST_DISTURBED))
            members = problem.disturbed(best.members, problem.free, count, self.random)
            self._descend(board, attacked(board.engine, members, effort), effort)
            fruitless = fruitless + 1 if board.incumbent is best else 0

    def improve_best(self, board: Board, effort: Effort) -> None:
        if board.incumbent.members is self._local_optimum:
            return
        if board.engine.has_quick_swaps:
            make_every_swap(board, effort)
        else:
            self._descend(board, board.incumbent, effort)
        if not effort.is_exhausted:
            self._local_optimum = board.incumbent.members

    def _descend(self, board: Board, start: Attacked, effort: Effort) -> None:
        found = LocalSearch(board.engine, start, effort).descend(board.problem.k)
        if found.upper_bound > board.incumbent.upper_bound:
            attacking = board.effort_for(RECORD_ATTACK)
            board.enter_after_full_attack(found.members, attacking, found.worst.attacks)


class LastSwaps(Step):
    """At tau = 0 the result is a local optimum, whichever step has found it."""

    name = EverySwap.name

    def __init__(self, every_swap: EverySwap) -> None:
        self.every_swap = every_swap

    def supports(self, board: Board) -> bool:
        return board.problem.losses.tau == 0

    def run(self, board: Board, effort: Effort) -> None:
        self.every_swap.improve_best(board, effort)


class BreakTies(Step):
    name = "ties"

    def __init__(self, most_items: int) -> None:
        self.most_items = most_items

    def supports(self, board: Board) -> bool:
        """Two worst cases are only known to be equal if both are proved."""
        problem = board.problem
        can_differ = problem.losses.tau > 0 or bool(problem.rules.budgets)
        return can_differ and problem.places > 0 and board.incumbent.worst.is_proved

    def run(self, board: Board, effort: Effort) -> None:
        search = _ProvedSearch(board, effort)
        for rival in board.selections:
            if len(rival.members) <= self.most_items:
                search.offer(rival)
        search.descend(self.most_items)


def work_for_ties(board: Board, searched: float) -> float:
    """What breaking ties may take after a search that has taken the work `searched`."""
    needed = work_on_all_items(board.engine, len(board.incumbent.members))
    least = _WORK_TO_FINISH if needed <= _WORK_TO_FINISH else _LEAST_WORK
    return max(least, SHARE_FOR_TIES * searched)


class _ProvedSearch(LocalSearch):
    """It moves only to a selection that is proved to be better, which becomes the result."""

    def __init__(self, board: Board, effort: Effort) -> None:
        super().__init__(board.engine, board.incumbent, effort)
        self.board = board

    @property
    def ceiling(self) -> float:
        kept = self.standing.kept
        is_tight = self.problem.form.is_tight(self.board.bound, kept)
        return kept if is_tight and self.board.is_bound_credible else np.inf

    def offer(self, trial: Attacked) -> Attacked:
        if trial.upper_bound > (to_beat := self._to_beat(trial)):
            trial = trial.after_full_attack(self.effort.part(1), to_beat)
        if trial.worst.is_proved and super().offer(trial) is self.current:
            self.board.keep_only(trial)
            if self.ceiling < np.inf:  # an equal of the best is as good, even if it rounded lower
                self.board.tighten_bound(trial.lower_bound)
        return trial
