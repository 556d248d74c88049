"""The selections from which a search starts.

They are greedy's, the user's, the published algorithms', and those of a greedy that allows for
losses: by a cap, a chance of failure or a mixture.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from gpupro.algorithms.growth import Growth, greedy_within_rules, grown_greedily, item_costs_to_try
from gpupro.algorithms.lazy import REFRESHED_SHARE, LazyGains
from gpupro.algorithms.losses import without_repeats
from gpupro.algorithms.pro import Parts, oblivious_greedy_parts, osu_parts, pro_parts
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.core.errors import DoesNotFitError
from gpupro.objectives.forms.expected import BestBenefits, chances_that_all_fail
from gpupro.objectives.forms.state import pick_lazily
from gpupro.ops.cpu.picks import NO_RIVAL
from gpupro.solver.attack.ranking import floor_of
from gpupro.solver.board import Board, Step
from gpupro.solver.search.terrain import MOST_ATTACKS
from gpupro.solver.working_set import SPARE_DEPTH, WorkingSet

# If greedy's picks lose less than this share of the scale, buckets cost more than they can save.
_SLIGHT_LOSS = 0.1

# Each cap costs a run of greedy, so only so many are tried.
_MOST_CAPS = 12
# A cap changes by powers of two. Their exponents start at the first, and shrink to the finest.
_FIRST_CHANGE = 0.25
_FINEST_CHANGE = 0.125
# From this share of the scale behind the best start, only changes that double a cap can catch up.
_FAR_BEHIND = 0.15
# If a cap's selection spends less than this share of the money, the places ran out first.
_MOSTLY_SPENT = 0.9

# The chances of failure lie closer together near 1, where a small change doubles the backups.
_CHANCES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.87, 0.93)
# These shares of tau are tried as the number of picks that fail for sure.
_SURE_TO_FAIL_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)
# The values rise and then fall, so a list of options is left after so many misses in a row.
_PATIENCE = 2
# A target forgets a member once the chance that all its better ones fail is under this, and it
# remembers at most so many.
_NEGLIGIBLE_CHANCE = 0.002
_DEEPEST = 32

Option = TypeVar("Option", int, float)


class Greedy(Step):
    name = "greedy"

    def run(self, board: Board, effort: Effort) -> None:
        members = greedy_start(board.problem)
        board.enter(members)
        if board.problem.k == 0:
            board.tighten_bound(0.0)
            return
        board.tighten_bound(board.engine.bound_search(members).bound)


class UsersStart(Step):
    name = "start"

    def __init__(self, items: np.ndarray) -> None:
        self.items = items

    def run(self, board: Board, effort: Effort) -> None:
        problem = board.problem
        if problem.allows(self.items):
            board.start = board.enter(self.items)
        members = _mended(problem, self.items)
        if board.start is None or len(members) > len(self.items):
            board.enter(members)


@dataclass
class Published(Step):
    """One of the algorithms that make buckets."""

    name: str
    parts: Callable[[Problem], Parts]

    def supports(self, board: Board) -> bool:
        problem = board.problem
        if not 0 < problem.losses.tau < problem.k or len(problem.form.submodular_parts) > 1:
            return False
        is_smallest = self.parts is oblivious_greedy_parts
        return is_smallest or (problem.rules.is_size_only and _may_buckets_pay(board))

    def run(self, board: Board, effort: Effort) -> None:
        with suppress(DoesNotFitError):
            parts = self.parts(replace(board.problem.for_greedy, effort=effort))
            board.enter(np.array(parts.items, dtype=np.int64))


PUBLISHED = (
    Published("oblivious greedy", oblivious_greedy_parts),
    Published("pro", pro_parts),
    Published("osu", osu_parts),
)


def _may_buckets_pay(board: Board) -> bool:
    """On a large matrix they are dear, and so are left out where the smallest ones have not paid.

    Those are oblivious greedy's, whose step comes first.
    """
    best, search = board.incumbent, board.bound_search
    if not board.engine.can_read_all_rows and np.array_equal(best.members, search.reference):
        return best.loss >= _SLIGHT_LOSS * search.scale(best.upper_bound)
    return board.greedy_loss >= _SLIGHT_LOSS


def greedy_start(problem: Problem) -> np.ndarray:
    """It is finished however short the time, since a search needs some selection to return."""
    problem = replace(problem.for_greedy, effort=Effort())
    if problem.rules.is_size_only:
        return np.array(grown_greedily(problem).items, dtype=np.int64)
    return greedy_within_rules(problem)


def _mended(problem: Problem, items: np.ndarray) -> np.ndarray:
    """An allowed selection with the best of `items` that fit, and then with greedy's picks."""
    problem = problem.for_greedy
    item_costs = item_costs_to_try(problem)[-1]
    ledger = problem.ledger()
    if not problem.rules.allows(np.union1d(problem.include, items[problem.is_free[items]])):
        # Not all may fit, so the order in which they are offered matters.
        is_wanted = problem.is_free & np.isin(np.arange(problem.f.n), items)
        everything = problem.of_size(len(problem.include) + int(is_wanted.sum()))
        items = greedy_start(replace(everything, is_free=is_wanted))
    for item in items[problem.is_free[items]]:
        ledger.add(item)
    return Growth(problem, np.array(ledger.picks, dtype=np.int64)).finish_within(ledger, item_costs)


class CappedGreedy(Step):
    """The largest items are the ones that get lost, so money for gains above a cap is wasted.

    The search for a good cap starts at the bound's own, and changes it more while that pays.
    """

    name = "capped greedy"

    def supports(self, board: Board) -> bool:
        return bool(board.problem.rules.budgets)

    def run(self, board: Board, effort: Effort) -> None:
        cases = board.bound_search.proof.cases
        if board.intensity > 1 or cases is None or not 0 < cases.cap < np.inf:
            return
        best_start = board.incumbent.upper_bound
        far_behind = best_start - _FAR_BEHIND * board.bound_search.scale(best_start)
        caps = _Caps(board, cases.cap, effort)
        caps.kept(0)
        if caps.tried and caps.tried[0].spent < _MOSTLY_SPENT:
            for share in 1, 0.5:  # in proportion, and by half of that, which may be enough
                caps.kept(-share * math.log2(caps.tried[0].spent))

        def finest_change(exponent: float) -> float:
            is_far_behind = caps.kept(exponent) < far_behind
            return 1.0 if is_far_behind else _FINEST_CHANGE

        best = max(caps.tried, key=caps.kept, default=0)
        change = max(_FIRST_CHANGE, finest_change(best))
        while change >= finest_change(best):
            for exponent in best + change, best - change:
                if caps.kept(exponent) > caps.kept(best):
                    best = exponent
                    change *= 2
                    break
            else:
                change /= 2


class _Capped(NamedTuple):
    kept: float
    spent: float  # a share of the budgets


class _Caps:
    """The caps tried so far. Each is `first_cap` times 2 to some exponent."""

    def __init__(self, board: Board, first_cap: float, effort: Effort) -> None:
        self.board, self.first_cap, self.effort = board, first_cap, effort
        self.tried: dict[float, _Capped] = {}
        self._item_costs = board.bound_search.item_costs()

    def kept(self, exponent: float) -> float:
        """The upper bound on that cap's selection, or -inf if no more caps may be tried."""
        has_room = len(self.tried) < _MOST_CAPS
        if exponent not in self.tried and has_room and not self.effort.is_exhausted:
            self.tried[exponent] = self._outcome(self.first_cap * 2**exponent)
        return self.tried[exponent].kept if exponent in self.tried else -np.inf

    def _outcome(self, cap: float) -> _Capped:
        problem = self.board.problem.for_greedy
        growth = Growth(problem, problem.include, cap=cap)
        members = growth.finish_within(problem.ledger(), self._item_costs)
        self.effort.spend(costs.GREEDY_UNDER_RULES + costs.ITEM_UNDER_RULES * problem.f.n)
        kept = self.board.enter(members).upper_bound
        return _Capped(kept, problem.rules.shares[members].sum())


class ExpectingGreedy(Step):
    """It expects each pick to fail by chance, and so gives each target the backups it deserves.

    The best chance depends on the data, and so does how many of the largest items to count as sure
    to fail. So each is raised in turn for as long as that pays.
    """

    name = "expecting greedy"

    def supports(self, board: Board) -> bool:
        problem = board.problem
        # Where there are few attacks, annealing does better from any start.
        has_many_attacks = problem.losses.attack_count(problem.k) > MOST_ATTACKS
        is_large = problem.losses.tau > 0 and not board.engine.can_read_all_rows
        pays = has_many_attacks or is_large or bool(problem.rules.budgets)
        return pays and board.engine.matrix is not None

    def run(self, board: Board, effort: Effort) -> None:
        if board.intensity > 1 or not board.bound_search.has_leaders or effort.is_exhausted:
            return
        problem = board.problem
        favourite = board.bound_search.favourite()
        places = len(favourite) - len(problem.include)
        most_lost = min(problem.losses.tau, places)
        nobody = favourite[:0]
        lazy = LazyGains(problem.form, problem.is_free)
        largest = lazy.leaders(problem.form.state(nobody), len(favourite))
        # Under a budget the largest items may cost far too much, so the bound's own go first.
        likely_lost = favourite[len(problem.include) :] if problem.rules.budgets else largest

        needed = [problem.include, likely_lost[:most_lost], favourite, problem.reserve]
        needed.append(largest[:most_lost])
        working = _working_set(board, np.concatenate(needed), largest, favourite, effort)
        item_costs = board.bound_search.item_costs()

        def kept(chance: float, sure_to_fail: np.ndarray) -> float:
            if effort.is_exhausted:
                return -np.inf
            rows = _ExpectedRows(working, chance, effort)
            return board.enter(_grown(problem, rows, sure_to_fail, item_costs)).upper_bound

        chance = _best_of(_CHANCES, lambda chance: kept(chance, nobody))
        tau = problem.losses.tau
        counts = {min(places, round(share * tau)) for share in _SURE_TO_FAIL_SHARES}
        count = 0
        if positive := sorted(counts - {0}):
            count = _best_of(positive, lambda count: kept(chance, likely_lost[:count]))
        if lower := [other for other in reversed(_CHANCES) if other < chance]:
            _best_of(lower, lambda other: kept(other, likely_lost[:count]))
        if problem.rules.budgets and most_lost:
            # Costly items may pay only if they take all the losses.
            _best_of(_CHANCES, lambda other: kept(other, largest[:most_lost]))


class _ExpectedRows:
    """The mean value of a growing set of the rows of `working`, if each fails by `chance`."""

    def __init__(self, working: WorkingSet, chance: float, effort: Effort) -> None:
        all_fail = chances_that_all_fail(chance, _NEGLIGIBLE_CHANCE, _DEEPEST)
        self.items, self.rows, self.effort = working.items, working.rows, effort
        self._best = BestBenefits(len(working.targets), chance, all_fail)
        entry_cost = costs.EXPECTED_ENTRY + costs.EXPECTED_DEPTH * len(all_fail)
        self._row_costs = entry_cost * np.diff(self.rows.offsets)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.effort.spend(costs.SHORT_CALL + self._row_costs[places].sum())
        return self._best.gains(self.rows, places)

    def add(self, place: int) -> None:
        self._best.add(self.rows, place)


def _grown(
    problem: Problem, rows: _ExpectedRows, sure_to_fail: np.ndarray, item_costs: np.ndarray
) -> np.ndarray:
    """The included items, which are the first rows, then `sure_to_fail`, then greedy's picks."""
    for row in range(len(problem.include)):
        rows.add(row)
    first = np.concatenate([problem.include, sure_to_fail])
    bounds = np.where(np.isin(rows.items, first), -np.inf, np.inf)
    if problem.rules.is_size_only:
        picks = pick_lazily(rows, bounds, NO_RIVAL, problem.k - len(first), REFRESHED_SHARE)
        return np.concatenate([first, rows.items[picks.places]])
    ledger = problem.ledger()
    for item in sure_to_fail:
        ledger.add(item)
    pick_lazily(rows, bounds, NO_RIVAL, np.inf, REFRESHED_SHARE, item_costs[rows.items], ledger)
    return np.array([*ledger.picks, *ledger.reserve], dtype=np.int64)


def _working_set(
    board: Board, needed: np.ndarray, largest: np.ndarray, favourite: np.ndarray, effort: Effort
) -> WorkingSet:
    problem, engine = board.problem, board.engine
    assert engine.matrix is not None
    items = without_repeats(np.concatenate([needed, board.bound_search.items, largest]))
    floor = floor_of(engine.matrix, favourite, problem.losses.tau + 1 + SPARE_DEPTH)
    return WorkingSet.of(engine.matrix, items, len(np.unique(needed)), floor, effort)


def _best_of(options: Sequence[Option], value_of: Callable[[Option], float]) -> Option:
    """Try `options` in order, until a few in a row are no better than the best."""
    best, highest, misses = options[0], -np.inf, 0
    for option in options:
        value = value_of(option)
        if value > highest:
            best, highest, misses = option, value, 0
        else:
            misses += 1
        if misses == _PATIENCE:
            break
    return best


class MixtureGreedy(Step):
    """Greedy on the mean of outcomes that gave the lowest bound."""

    name = "mixture greedy"

    def supports(self, board: Board) -> bool:
        return board.bound_search.mixture is not None

    def run(self, board: Board, effort: Effort) -> None:
        mixture = board.bound_search.mixture
        assert mixture is not None
        board.enter(greedy_start(replace(board.problem, form=mixture)))
