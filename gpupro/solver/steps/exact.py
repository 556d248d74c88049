"""Proving the optimum, where the problem is small enough."""

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engine import ExactSearch
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step


class SearchExactly(Step):
    """Each round goes on where the last one stopped."""

    name = "exact search"

    def __init__(self) -> None:
        self._search: ExactSearch | None = None
        self._most_entered = 0.0  # the search's own bound leaves out the selections that it found

    def run(self, board: Board, effort: Effort) -> None:
        to_beat = board.safest.surely_keeps
        if self._search is None:
            self._search = board.engine.exact_search(board.bound_search, to_beat, effort)
        search = self._search
        if search is None:
            return
        if not search.is_hopeful:
            settings = board.problem.settings
            work = settings.exact.hopeless_share * board.intensity * settings.schedule.work
            effort = effort.part(1, work)

        while search.bound > to_beat and not (board.is_settled or effort.is_exhausted):
            members = search.advance(to_beat, effort)
            if members is not None:
                entry = board.enter_after_full_attack(members, effort.part(1))
                self._most_entered = max(self._most_entered, entry.seems_to_keep)
                to_beat = max(to_beat, board.safest.surely_keeps)
            board.lower_bound_to(max(search.bound, to_beat, self._most_entered))


class SearchFewItems(Step):
    """The exact search ahead of its turn, where it is quicker than the swaps."""

    name = SearchExactly.name

    def __init__(self, exact: SearchExactly) -> None:
        self.exact = exact

    def supports(self, problem: Problem) -> bool:
        return len(problem.free) <= problem.settings.schedule.few_items

    def run(self, board: Board, effort: Effort) -> None:
        self.exact.run(board, effort)
