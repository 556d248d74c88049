"""Proving the optimum, where the problem is small enough."""

import math

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engine import ExactSearch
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
            self._search = board.engine.exact_search(board.bound_search, board.safest, effort)
        search = self._search
        if search is None:
            return
        pace = _Pace(board, effort)
        while search.bound > to_beat and search.can_go_on:
            if board.is_settled or effort.is_exhausted or pace.is_too_slow(search.bound):
                return
            members = search.advance(to_beat, effort)
            if members is not None:
                entry = board.enter_after_full_attack(members, effort.part(1))
                self._most_entered = max(self._most_entered, entry.seems_to_keep)
                to_beat = max(to_beat, board.safest.surely_keeps)
            board.lower_bound_to(max(search.bound, to_beat, self._most_entered))


class _Pace:
    """A search's bound falls by about as much each time that its work doubles. That foretells
    where it will be once the effort is spent."""

    def __init__(self, board: Board, effort: Effort) -> None:
        self.board = board
        self.effort = effort
        self.settings = board.problem.settings.exact
        self._next_look = self.settings.first_look * effort.work
        self._last_gap = math.inf

    def is_too_slow(self, bound: float) -> bool:
        """Whether it will likely neither finish nor lower the board's bound enough to matter."""
        board, effort, settings = self.board, self.effort, self.settings
        if effort.spent < self._next_look or not board.is_one_round:
            return False
        kept = board.safest.surely_keeps
        gap = bound - kept
        fall = self._last_gap - gap
        self._last_gap = gap
        self._next_look = 2 * effort.spent
        doublings = math.log2(effort.work / effort.spent)
        if not math.isfinite(fall) or gap <= settings.optimism * fall * doublings:
            return False
        lowered = board.bound - (bound - fall * doublings)
        return lowered < settings.worthwhile * board.bound_search.scale(kept)


class SearchFewItems(Step):
    """The exact search ahead of its turn, where it is quicker than the swaps."""

    name = SearchExactly.name

    def __init__(self, exact: SearchExactly) -> None:
        self.exact = exact

    def supports(self, board: Board) -> bool:
        return len(board.problem.free) <= board.problem.settings.schedule.few_items

    def run(self, board: Board, effort: Effort) -> None:
        self.exact.run(board, effort)
