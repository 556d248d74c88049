"""The steps that prove: what the incumbent keeps, and what no selection can."""

import math

from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board
from gpupro.solver.engine import ExactSearch
from gpupro.solver.search.step import Step

# Without a time limit, an exact search's bound is noted after this share of its work, and then each
# time that the work has doubled. Its pace is the mean fall since so many looks ago.
_FIRST_LOOK, _LOOKS_BACK = 0.005, 2
_OPTIMISM = 2.0  # It goes on if it would end at this many times that pace: the last nodes go fast.
_WORTHWHILE = 0.01  # It also goes on if it will likely lower the bound by this share of the scale.
# It gets all its work from this relative gap on, and at least this share under a narrower one.
_GAP_WORTH_WAITING, _LEAST_WAITING = 0.12, 0.07


class AttackBest(Step):
    """A further attack can only lower what a selection seems to keep, so only the best needs one.

    If another selection is then the best, that one is attacked too.
    """

    name = "attack"

    def run(self, board: Board, effort: Effort) -> None:
        share = board.problem.settings.schedule.share_for_best
        done: list[Attacked] = []
        while not board.incumbent.worst.is_proved and board.incumbent not in done:
            if done and effort.is_late:
                break
            done.append(board.incumbent.after_full_attack(effort.part(share)))
            board.replace(board.incumbent, done[-1])

        # The result must be proved to keep as much as the user's start may.
        start = board.start
        if start is None or start in done:
            return
        if start.upper_bound > board.incumbent.lower_bound:
            board.replace(start, start.after_full_attack(effort, board.incumbent.lower_bound))


class AttackNewStarts(AttackBest):
    """For after the starts that come from the bound's leaders. It has an allowance of its own."""

    def run(self, board: Board, effort: Effort) -> None:
        if board.bound_search.has_leaders:
            super().run(board, board.effort_for(board.problem.settings.schedule.first_attack))


class TightenBound(Step):
    name = "bound"

    def run(self, board: Board, effort: Effort) -> None:
        # Under a time limit the user wants all the time used, however little it gains.
        kept = None if effort.is_timed else board.incumbent.upper_bound
        for bound in board.bound_search.tighten(effort, board.intensity, kept):
            board.tighten_bound(bound)
            if board.is_settled:
                return


class SearchExactly(Step):
    """Each round goes on where the last one stopped."""

    name = "exact search"

    def __init__(self) -> None:
        self._search: ExactSearch | None = None
        self._most_entered = 0.0  # the search's own bound leaves out the selections that it found
        self._earlier_work = 0.0

    def run(self, board: Board, effort: Effort) -> None:
        self._search_within(board, effort)
        self._earlier_work += effort.spent

    def _search_within(self, board: Board, effort: Effort) -> None:
        to_beat = board.best_proved.lower_bound
        if self._search is None:
            self._search = board.engine.exact_search(board.best_proved, effort)
        search = self._search
        if search is None:
            return
        pace = _Pace(board, search, effort, self._earlier_work)
        while search.bound > to_beat and search.can_go_on:
            if board.is_settled or effort.is_exhausted or pace.is_too_slow(search.bound):
                return
            members = search.advance(to_beat, effort)
            if members is not None:
                entry = board.enter_after_full_attack(members, effort.part(1))
                self._most_entered = max(self._most_entered, entry.upper_bound)
                to_beat = max(to_beat, board.best_proved.lower_bound)
            board.tighten_bound(max(search.bound, to_beat, self._most_entered))


class _Pace:
    """A search's bound falls by about as much each time that its work doubles. That foretells
    where it will be once the effort is spent."""

    def __init__(self, board: Board, search: ExactSearch, effort: Effort, earlier: float) -> None:
        """The work of `earlier` turns counts too, or a resumed search would seem to be slow."""
        self.board = board
        self.effort = effort
        self.earlier = earlier
        self._next_look = _FIRST_LOOK * effort.work
        self._bounds: list[float] = []  # at each look
        self._least_work = 0.0
        if search.may_end_suddenly:
            # The wider the gap, the more a proof is worth waiting for.
            worth = (board.relative_gap / _GAP_WORTH_WAITING) ** 2
            self._least_work = max(_LEAST_WAITING, worth) * effort.work

    def is_too_slow(self, bound: float) -> bool:
        """Whether it will likely neither finish nor lower the board's bound enough to matter."""
        board, effort = self.board, self.effort
        if not board.is_one_round:
            return False
        spent = self.earlier + effort.spent
        if spent >= self._next_look and math.isfinite(bound):
            self._bounds.append(bound)
            self._next_look = 2 * spent
        if len(self._bounds) <= _LOOKS_BACK or effort.spent < self._least_work:
            return False
        fall = (self._bounds[-1 - _LOOKS_BACK] - self._bounds[-1]) / _LOOKS_BACK
        to_come = fall * math.log2((self.earlier + effort.work) / spent)
        kept = board.best_proved.lower_bound
        if bound - kept <= _OPTIMISM * to_come:
            return False
        still_gained = board.bound - (bound - to_come)
        return still_gained < _WORTHWHILE * board.bound_search.scale(kept)


class SearchFewItems(Step):
    """The exact search ahead of its turn, where it is quicker than the swaps."""

    name = SearchExactly.name

    def __init__(self, exact: SearchExactly) -> None:
        self.exact = exact

    def supports(self, board: Board) -> bool:
        return len(board.problem.free) <= board.problem.settings.schedule.few_items

    def run(self, board: Board, effort: Effort) -> None:
        self.exact.run(board, effort)
