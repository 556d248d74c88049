"""How many items it takes to keep a given value, or how much money."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.constraints.feasibility import UndecidedError, largest_size
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Budget, Constraints
from gpupro.constraints.rules import Rules
from gpupro.core.display import format_brief, format_share
from gpupro.core.effort import Effort
from gpupro.core.errors import (
    DoesNotFitError,
    Indices,
    InputError,
    item_indices,
    real_number,
    whole_number,
)
from gpupro.core.progress import Advance, progress
from gpupro.core.results import Selection, StopReason
from gpupro.objectives.base import Objective, form_of
from gpupro.solver.board import Board
from gpupro.solver.covering import FullCover
from gpupro.solver.engines import engine_for
from gpupro.solver.loop import break_ties, judge, new_board, solve
from gpupro.solver.premium import best_normal
from gpupro.solver.report import broken_premise, selection_of
from gpupro.solver.search.local_search import SHARE_FOR_TIES
from gpupro.solver.search.starts import greedy_start
from gpupro.solver.select import BOUND_WORK, Interrupted

# Before it tries more items than this, it pays to ask whether all of them would do.
_MANY_ITEMS = 200
# That question gets this share of the time left, since even a hurried attack may answer it.
_SHARE_FOR_ALL_ITEMS = 0.1
# Where the worst attack on all items is too dear to find, so many random ones stand in for it.
_SAMPLED_ATTACKS = 8
# Ruling out one size gets this share of the time left, so that the next size gets some too.
_SHARE_FOR_RULING_OUT = 0.5
# If the goal cannot be met, the error says to within this gap how much can be kept.
_GAP_FOR_REFUSAL = 0.01
# An error helps nobody, so a first selection is sought this long however short the time limit is.
_LEAST_SECONDS = 1.0

# A search that fails is far slower than one that succeeds. So once the least cost is known to this
# share, it asks by turns for anything cheaper, and for a saving of this part of the open range.
_CLOSE, _SAVING = 0.05, 0.25
_COST_RESOLUTION = 0.01  # The lower bound on the cost is sought to within this share.

_ROUNDOFF = 1e-12  # so that 0.7 of 10 is met by 7
_SAME_COST = 1e-9  # Sums of costs that differ by a smaller share count as equal.


class _Goal(NamedTuple):
    value: float  # the user's
    whole: float | None = None  # the whole demand, if the user asked for a share of it


class _Prices:
    """What is minimized: the sum of the picks' costs, which are 1 each unless they are given."""

    def __init__(self, f: Objective, costs: Any) -> None:
        self.are_given = costs is not None
        self.each = Budget(costs, 0)._costs_of(f._labels) if self.are_given else np.ones(f.n)
        are_whole = (self.each % 1 == 0).all() and self.each.max() * _SAME_COST < 1
        # Every sum is a multiple of it, unless it is 0.
        self.step = int(np.gcd.reduce(self.each.astype(np.int64))) if are_whole else 0

    def of(self, members: np.ndarray) -> float:
        return math.fsum(self.each[members])

    def floor(self, cost: float) -> float:
        return cost - cost % self.step if self.step else cost

    def under(self, cost: float) -> float:
        """The highest limit that allows only what is cheaper."""
        return self.floor(cost * (1 - _SAME_COST) if cost else -1)

    def are_within(self, share: float, low: float, high: float) -> bool:
        """A count of items is always sought exactly."""
        return self.are_given and high - low <= share * high

    def between(self, low: float, high: float, saving: float = 0.5) -> float:
        return self.floor(max(0, high - saving * (high - low)))

    def capped(self, rules: Rules, limit: float) -> Rules:
        if not self.are_given:
            return replace(rules, most=int(limit))
        return replace(rules, budgets=[*rules.budgets, (Budget(self.each, limit), self.each)])


def fewest(
    f: Objective,
    tau: int,
    *,
    share: float | None = None,
    value: float | None = None,
    mean_distance: float | None = None,
    costs: Any = None,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Selection:
    """The smallest selection found that is proved to keep enough once tau of its items are lost.

    The result is like `select`'s. Its `at_least` is how many items any selection needs, so where
    that equals its size, none is smaller. If no selection keeps enough, an `InputError` says how
    much can be kept.

    Args:
        f: The objective.
        tau: How many items may be lost.
        share: How much to keep, as a share of the whole demand, including targets that no item
            reaches. A mean distance has no share.
        value: How much to keep, as a value of the objective.
        mean_distance: The most that it may be, for `Siting`. Give only one of these three.
        costs: Each item's cost, as for a `Budget`. It then seeks the cheapest selection, and the
            result has its `cost` and the lower bound `least_cost` in place of `at_least`.
        time_limit: Seconds to search for. A first selection that keeps enough is sought for at
            least a second. Without it, the work is bounded and repeatable.

    `seed`, `include`, `exclude`, `constraints`, `protected` and `hazards` are as for `select`.

    >>> import gpupro
    >>> result = gpupro.fewest(gpupro.Coverage(["abc", "abc", "d", "d", "a"]), 1, share=0.75)
    >>> result.indices, result.attack.value, result.at_least
    ([0, 1], 3.0, 2)
    """
    form, tau = form_of(f), whole_number("tau", tau)
    allowed = f.n - len(item_indices("exclude", exclude, f.n))
    if tau >= allowed and protected is None and hazards is None:
        raise InputError(f"tau = {tau} would remove all of the {allowed:,} items: lower tau")
    everything = Problem.of(f, allowed, include, exclude).losing(tau, protected, hazards)
    rules = Rules.of(f, constraints)
    goal = _goal(f, share, value, mean_distance)
    prices = _Prices(f, costs)
    form.ranks.require_same("goals", (goal, tau, rules.checksum(), prices.each.tobytes()))
    with progress("fewest") as advance:
        effort = Effort.of(time_limit, form.ranks)
        search = _SizeSearch(everything.seeded(seed), rules, goal, prices, effort, advance)
        try:
            search.run()
        except KeyboardInterrupt:
            if search.success is None or form.ranks.is_shared:
                raise
            raise Interrupted(search.result()) from None
    return search.result()


def _goal(
    f: Objective, share: float | None, value: float | None, mean_distance: float | None
) -> _Goal:
    if [share, value, mean_distance].count(None) != 2:
        raise InputError("give either share=, such as 0.9, or value=, or for Siting mean_distance=")
    if mean_distance is not None:
        return _Goal(max(0.0, f.units.value_of(real_number("mean_distance", mean_distance, 0))))
    if value is not None:
        return _Goal(real_number("value", value, 0))
    share = real_number("share", share, 0)
    if not 0 < share <= 1:
        raise InputError(f"share must be above 0 and at most 1, not {share:g}: 90% is 0.9")
    whole = f._whole_demand()
    if math.isnan(whole):
        raise InputError("the value of all items would take too long to compute: give value=")
    return _Goal(share * whole, whole)


@dataclass
class _SizeSearch:
    """A size is a sum of prices. No search has succeeded up to the size `failed`, and none can up
    to `impossible`."""

    everything: Problem  # which allows as many items as there are
    rules: Rules
    goal: _Goal
    prices: _Prices
    effort: Effort
    progress: Advance

    def __post_init__(self) -> None:
        everything, prices, effort = self.everything, self.prices, self.effort
        self.goal = self.goal._replace(value=self.goal.value * (1 - _ROUNDOFF))
        self._patience = effort.lasting(_LEAST_SECONDS)
        self._was_late = False
        self._best_normal: float | None = None
        self.largest = everything.under(self.rules, effort)
        each = np.sort(prices.each[self.largest.allowed])
        self._most = math.fsum(each[len(each) - self.largest.k :])
        self._typical = float(np.median(each[each > 0])) if self._most else 0.0
        smallest = max(each[: everything.losses.least_size].sum(), prices.of(everything.include))
        self.failed = self.impossible = prices.under(smallest)
        self.success: Board | None = None  # of the smallest selection that keeps enough
        self._last: np.ndarray | None = None  # the best selection of the size tried last

    def run(self) -> None:
        many = self.everything.of_size(min(self.largest.k, _MANY_ITEMS))
        if reason := broken_premise(many):
            raise InputError(f"fewest cannot prove what a selection keeps, since {reason}")
        with self.effort.holding_back(SHARE_FOR_TIES):
            self._cover_exactly()
            self._double_until_success()
            self._bisect()
            self._rule_out_smaller_sizes()
            self._tighten_bound()
            self._was_late = self.effort.is_late
        assert self.success is not None
        if not self.prices.are_given:  # Otherwise the board's budget may be over the picks' cost.
            self.success.effort.deadline = self.effort.deadline
            break_ties(self.success, self.effort.spent, int(self._size))
            self._best_normal = best_normal(self.success)

    def result(self) -> Selection:
        assert self.success is not None
        board = self.success
        selection = selection_of(board, "fewest", board.best_proved, self._best_normal)
        least = self._size
        reason: StopReason = "optimal"
        if self.impossible < self.prices.under(least):
            least = max(0, self.impossible + self.prices.step)
            reason = "time_limit" if self._was_late else "effort"
        if not self.prices.are_given:
            return replace(selection, at_least=int(least), stop_reason=reason)
        spent = (selection.spent or [])[:-1] or None  # The last budget is the search's own.
        selection = replace(selection, cost=self._size, least_cost=least, spent=spent)
        return replace(selection, stop_reason=reason)

    @property
    def _size(self) -> float:
        assert self.success is not None
        return self.prices.of(self.success.best_proved.members)

    def _cover_exactly(self) -> None:
        if (program := FullCover.of(self.largest, self.goal.value, self.prices.each)) is None:
            return
        self.progress.show("solving an integer program")
        members, too_little = program.solve(self._patience)
        too_little = self.prices.floor(min(too_little, self._most))
        self.failed = self.impossible = max(self.impossible, too_little)
        if members is None:
            return
        problem = self.largest.of_size(len(members))
        if self.prices.are_given or not self.rules.is_size_only:
            rules = replace(self.largest.rules, least=problem.losses.least_size)
            rules = self.prices.capped(rules, self.prices.of(members))
            k = largest_size(rules, problem.include, problem.is_free)
            problem = replace(problem, k=k, rules=rules, reserve=members[problem.is_free[members]])
        self._last = members
        if not problem.allows(members):  # the solver has overspent by its tolerance
            return
        board = self._board_for(problem, self._patience)
        entry = judge(board, members)
        if board.keeps(self.goal.value):
            board.tighten_bound(entry.attacker.total)  # every target has its best item
            self.success = board

    def _double_until_success(self) -> None:
        most, many = self._most, _MANY_ITEMS * self._typical
        size = min(most, self.prices.floor(max(0, self.failed) + self._typical))
        is_checked = False
        while self.success is None:
            is_over = self.failed >= most or self._patience.is_late
            if not is_checked and (is_over or size > many or size == most):
                self._require_that_all_would_do()
                is_checked = True
            if is_over:
                raise InputError(self._why_none())
            self._attempt(size, 2 * size)
            size = min(most, 2 * size)

    def _bisect(self) -> None:
        for turn in itertools.count():
            failed, size = self.failed, self._size
            if not self._is_open(failed, size):
                return
            limit = self.prices.between(failed, size)
            if self.prices.are_within(_CLOSE, failed, size):
                saving = self.prices.between(failed, size, _SAVING)
                limit = saving if turn % 2 else self.prices.under(size)
            self._attempt(limit, size - failed)

    def _is_open(self, low: float, high: float) -> bool:
        """Whether some size lies between the two, and there is time to try it."""
        return low < self.prices.under(high) and not self.effort.is_late

    def _why_none(self) -> str:
        if self.impossible >= self._most:
            return f"no selection keeps {self._wanted}{self._within_reach()}: {self._cures}"
        if self.effort.is_late:
            return (
                f"the time ran out before any selection was proved to keep {self._wanted}, "
                "though one may: raise time_limit"
            )
        return (
            f"no selection was found that is proved to keep {self._wanted}"
            f"{self._within_reach()}: {self._cures}"
        )

    def _within_reach(self) -> str:
        """What a search for the best selection proves that one can keep, as a clause."""
        board = new_board(self.largest, _time_limit(self.effort), _GAP_FOR_REFUSAL)
        board.is_one_round = True
        solve(board)
        kept = self.largest.reported(board.best_proved.lower_bound)
        return f", and the best that was found keeps {self._described(kept)}"

    def _attempt(self, size: float, span: float) -> None:
        """Search among the selections of up to `size`. The answer lies within the `span`."""
        self.progress.show(f"trying {format_brief(size)}")
        try:
            problem = self._of_size(size)
        except UndecidedError:
            self.failed = size
            return
        if problem is None:
            self.failed = self.impossible = size
            return
        step = self.prices.step or _COST_RESOLUTION * size or 1
        attempts_left = 1 + math.log2(max(1, span / step))
        board = self._board_for(problem, self.effort.part(1 / attempts_left))
        # Completing the last selection takes as long as greedy, which runs however late it is.
        solve(board, None if self.effort.is_late else self._last)
        self.progress(1)
        self._last = board.incumbent.members
        if board.keeps(self.goal.value):
            self.success = board
            return
        self.failed = size
        if board.is_out_of_reach:
            self.impossible = size

    def _rule_out_smaller_sizes(self) -> None:
        open_size = self._size
        self.impossible = min(self.impossible, self.prices.under(open_size))
        while self._is_open(self.impossible, open_size):
            if self.prices.are_within(_COST_RESOLUTION, self.impossible, open_size):
                return
            middle = self.prices.between(self.impossible, open_size)
            if self._is_ruled_out(middle):
                self.impossible = middle
            else:
                open_size = middle

    def _tighten_bound(self) -> None:
        """The search stopped at the goal, with whatever bound it had then."""
        board = self.success
        assert board is not None
        if not board.problem.form.is_tight(board.bound, board.best_proved.lower_bound):
            for bound in board.bound_search.tighten(self.effort.part(1, BOUND_WORK)):
                board.tighten_bound(bound)

    def _board_for(self, problem: Problem, effort: Effort) -> Board:
        board = new_board(problem, _time_limit(effort), goal=self.goal.value)
        board.effort.on_spend = self.effort.spend
        return board

    @property
    def _wanted(self) -> str:
        losses = self.everything.losses
        wanted = self.everything.f.units.describe(self.goal.value)
        return f"{wanted} after {losses}" if losses.tau else wanted

    @property
    def _cures(self) -> str:
        cures = ["ask for less"]
        cures += [] if self.rules.is_size_only else ["relax the constraints"]
        cures += ["lower tau"] if self.everything.losses.tau else []
        return ", or ".join(cures)

    def _described(self, value: float) -> str:
        """With its share of the whole demand, unless it is itself a share."""
        text, whole = self.everything.f.units.describe(value), self.goal.whole
        if whole is None or whole == 1:
            return text
        return f"{text}, which is only {format_share(value / whole)} of the whole"

    def _of_size(self, size: float) -> Problem | None:
        """None if the constraints cannot be met with so few items. That may stay undecided."""
        effort = self.effort.part(_SHARE_FOR_RULING_OUT)
        with suppress(DoesNotFitError):
            if self.prices.are_given:
                return self.everything.under(self.prices.capped(self.rules, size), effort)
            return self.everything.of_size(int(size)).under(self.rules, effort)
        return None

    def _is_ruled_out(self, size: float) -> bool:
        try:
            problem = self._of_size(size)
        except UndecidedError:
            return False
        if problem is None:
            return True
        search = engine_for(problem).bound_search(greedy_start(problem))
        effort = self.effort.part(_SHARE_FOR_RULING_OUT, BOUND_WORK)
        bounds = itertools.chain([search.bound], search.tighten(effort))
        return any(problem.reported_bound(bound) < self.goal.value for bound in bounds)

    def _require_that_all_would_do(self) -> None:
        problem = replace(self.largest, effort=self.effort.part(_SHARE_FOR_ALL_ITEMS))
        engine, losses, items = engine_for(problem), problem.losses, np.sort(problem.allowed)
        is_large = not engine.can_read_all_rows
        if is_large and self._patience.is_late:
            return
        has_many_discs = losses.has_discs and len(items) > losses.items_for_discs
        if has_many_discs or (is_large and losses.hazards is not None):
            attacks = losses.sampled_attacks(items, _SAMPLED_ATTACKS)
            left = min(float(problem.form.values([items[~attack]])[0]) for attack in attacks)
        else:
            _, left = engine.attacker(items).greedy()
        if problem.form.reported_bound(left, 1) < self.goal.value:
            raise InputError(
                f"no selection keeps {self._wanted}, since all the items allowed do no better "
                f"than {self._described(problem.reported(left))}: {self._cures}"
            )


def _time_limit(effort: Effort) -> float | None:
    return effort.seconds_left if effort.is_timed else None
