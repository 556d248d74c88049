"""Improving the best selection by swaps, one neighbourhood after another."""

from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.board import Board
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step
from gpupro.solver.steps.records import enter_records
from gpupro.solver.swaps.neighbourhood import Neighbourhood
from gpupro.solver.swaps.tabu import TabuSearch


class Swaps(Step):
    name = "swaps"

    def __init__(self, problem: Problem) -> None:
        self.settings = problem.settings.swaps
        self._search = TabuSearch(problem)

    def run(self, board: Board, effort: Effort) -> None:
        centre, neighbourhood = None, None
        fruitless = 0
        while fruitless < self.settings.patience * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            start = board.best
            if neighbourhood is None or start.members is not centre:
                centre = start.members
                neighbourhood = board.engine.neighbourhood(start, effort)
            if neighbourhood is None:
                return
            self.was_thorough = True
            self._search_from(start, neighbourhood, board, effort)
            board.record(self.name)
            fruitless = 0 if self._has_progressed(board, start) else fruitless + 1
            if effort.spent >= effort.work * self._deserved_share(board):
                return

    def _search_from(
        self, start: Attacked, neighbourhood: Neighbourhood, board: Board, effort: Effort
    ) -> None:
        records: list[Attacked] = []
        try:
            records.extend(self._search.records(neighbourhood, start, effort))
        finally:  # also on Ctrl-C, so that the best so far is not lost
            enter_records(records, board, self._search.overlooked)

    def _has_progressed(self, board: Board, start: Attacked) -> bool:
        least = self.settings.progress * board.bound_search.scale(start.seems_to_keep)
        return board.best.seems_to_keep - start.seems_to_keep > least

    def _deserved_share(self, board: Board) -> float:
        """Of their work. Swaps can gain no more than the open gap."""
        if board.effort.is_timed or board.problem.losses.tau == 0:
            return 1.0
        return max(self.settings.least_share, board.relative_gap / self.settings.wide_gap)
