"""The bound under constraints, from the gains of all items, of which few need be exact.

The most that the gains of an allowed selection sum to, once some members are aimed at.

Put the items in any order, and let the adversary remove the first `aimed` members. Case j has the
selections in which the last of those is the j-th item. Then only later items survive, and the
removed ones still use up the limits, so prices on the rules bound the case. Prices that suit one
case also bound all others, and a few sets of prices cover them all.

Safe items come last in the order, so they are never among the first. One more case then has the
selections with too few other members, in which only the safe ones survive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.lazy import LazyGains, highest
from gpupro.algorithms.problem import Problem
from gpupro.constraints.multipliers import charges_at, charges_in_loops, improve_prices
from gpupro.constraints.rules import Rows
from gpupro.core.compiling import compiled, interruptible, part_of_caller, span
from gpupro.objectives.forms.state import Gains
from gpupro.ops.cpu.picks import heap_of, mark_highest, sift_down
from gpupro.solver.proof_settings import CaseSettings

_TIE_BREAK = 1e-9  # added to each price, it ranks items by their amounts while there are no prices
_ROUNDOFF = 2.0**-51
_EARLIER, _REMOVED = 1, 2

_ALL_GAINS_ROUNDOFF = 1e-12  # of a bound

# From the items' gains to a mask of those that the bound counts, and their part of the bound.
Survivors = Callable[[np.ndarray], tuple[np.ndarray, float]]

_OUTSIDE, _SURVIVOR, _AIMED_AT = 0, 1, 2


class Case(NamedTuple):
    number: int
    prices: np.ndarray  # [rows]
    charges: np.ndarray  # [items]
    removed: np.ndarray  # the members aimed at, where they use up the least


class Aiming(NamedTuple):
    """The adversary removes the first `aimed` members among the first `losable` of `order`."""

    order: np.ndarray
    aimed: int
    losable: int

    @property
    def only_safe_survive(self) -> int:
        """The number of that case, or -1 if there is none."""
        return self.losable + 1 if self.aimed and self.losable < len(self.order) else -1

    @property
    def first_case(self) -> int:
        return min(self.aimed, self.losable + 1)

    def earlier(self, number: int) -> np.ndarray:
        """The items that do not survive in this case."""
        return self.order[: min(number, self.losable)]


def safe_last(order: np.ndarray, is_losable: np.ndarray) -> np.ndarray:
    return np.concatenate([order[is_losable[order]], order[~is_losable[order]]])


class PricedCases:
    """`bounds[j]` bounds the survivors' gains in case j, and is -inf if there is no such case.

    `rows` has the limits that the included items leave, so those items have no amounts in it.
    """

    def __init__(
        self,
        rows: Rows,
        gains: np.ndarray,
        aiming: Aiming,
        starts: np.ndarray,
        settings: CaseSettings,
    ) -> None:
        """`starts` is [some, rows]: the prices that give the first bounds."""
        self.rows = rows
        self.gains = gains
        self.aiming = aiming
        self.settings = settings
        self.bounds = np.full(len(gains) + 1, -np.inf)
        if aiming.aimed:
            self.bounds[aiming.first_case : aiming.losable + 2] = np.inf
        else:  # with nobody aimed at, there is only the case 0
            self.bounds[0] = np.inf
        self.mattered = np.zeros(len(gains), dtype=bool)  # the gains that the result rests on
        self._start = starts[0]
        self._priced: dict[int, Case] = {}
        self._sources = np.zeros(len(self.bounds), dtype=np.int64)  # whose prices gave each bound
        if len(starts) > 1:
            self._lower_at(starts, 0)

    def price(self, number: int, sweeps: int, start: np.ndarray | None = None) -> Case:
        """Find prices for one case, and lower all bounds to those at these prices."""
        prices = (self._likely_prices(number) if start is None else start).copy()
        order, aimed, _ = self.aiming
        if number == self.aiming.only_safe_survive:
            worth = self.gains.copy()
            worth[self.aiming.earlier(number)] = 0
            improve_prices(self.rows, worth, prices, np.int64(sweeps), self.mattered)
            removed = order[:0]
        else:
            removed = _price_case(
                self.rows, self.gains, order, number, aimed, prices, sweeps, self.mattered
            )
        charges = self._lower_at(prices[None], number)
        self.mattered |= self.gains > charges
        self._priced[number] = Case(number, prices, charges, removed)
        return self._priced[number]

    def _likely_prices(self, number: int) -> np.ndarray:
        source = self._priced.get(self._sources[number])
        # A case that no selection fits has extreme prices, from which others recover slowly.
        return source.prices if source and self.bounds[source.number] >= 0 else self._start

    def _lower_at(self, prices: np.ndarray, source: int) -> np.ndarray:
        """Returns the charges at the last of the `prices`."""
        bounds = self.bounds, self._sources, source
        return _lower_at(self.rows, prices, self.aiming, self.gains, *bounds)

    def worst(self, constant: float, known: np.ndarray | float = np.inf) -> Case:
        """Price cases until the highest bound is about that of a priced one, and return that one.

        `constant` is the rest of a bound, and `known` has whole bounds that hold already.
        """
        settings = self.settings
        if not self._priced:
            self.price(self.aiming.first_case, settings.sweeps)
        settled = set(self._priced)  # priced with all the sweeps
        while True:
            bounds = np.minimum(constant + self.bounds, known)
            best = max(self._priced, key=bounds.__getitem__)
            highest = int(bounds.argmax())
            tolerance = settings.close_enough * abs(bounds[best] - constant)
            is_close = bounds[highest] - bounds[best] <= tolerance
            if not is_close and len(self._priced) < settings.most_priced:
                self.price(self._on_the_way_to(highest), settings.few_sweeps)
            elif best in settled:
                return self._priced[best]
            else:
                self.price(best, settings.sweeps)
                settled.add(best)

    def _on_the_way_to(self, number: int) -> int:
        """The next case to price. Prices suit the cases near their own, so going halfway from
        those that bound the case `number` now saves pricing many others."""
        source = int(self._sources[number])
        halfway = round(math.sqrt(number * source))
        is_far = max(number, source) > self.settings.far_ratio * min(number, source)
        is_open = halfway not in self._priced and self.bounds[halfway] > -np.inf
        return halfway if is_far and is_open else number


@compiled
def _lower_at(
    rows: Rows,
    prices: np.ndarray,
    aiming: Aiming,
    gains: np.ndarray,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> np.ndarray:
    for place in range(len(prices)):
        charges, limits = charges_in_loops(rows, prices[place], len(gains))
        _lower(aiming, gains, charges, limits, bounds, sources, source)
    return charges


@part_of_caller
def _lower(
    aiming: Aiming,
    gains: np.ndarray,
    charges: np.ndarray,
    limits: float,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> None:
    """A case is worth the limits, plus the later items' gains beyond their charges, less the
    charges of the removed: its own item's, and at least the lowest among the earlier items."""
    order, aimed, losable = aiming
    later = np.zeros(len(order) + 1)  # from each place on: the gains beyond the charges
    lowest = np.empty(max(0, aimed - 1))  # the lowest charges among the earlier items
    paid = 0.0  # their sum
    for place in range(len(order) - 1, -1, -1):
        later[place] = later[place + 1] + max(gains[order[place]] - charges[order[place]], 0.0)
    if aimed and losable < len(order):
        bound = limits + later[losable]
        for place in range(losable):
            bound += max(-charges[order[place]], 0.0)
        if bound < bounds[losable + 1]:
            bounds[losable + 1], sources[losable + 1] = bound, source
    if aimed > losable:
        return
    for place in range(len(lowest)):
        lowest[place] = charges[order[place]]
        paid += lowest[place] - _ROUNDOFF * (abs(paid) + abs(lowest[place]))
    keys, places, size = heap_of(lowest)
    for number in range(aimed, losable + 1 if aimed else 1):
        own = charges[order[number - 1]] if aimed else 0.0
        bound = limits + later[number] - paid - own
        if bound < bounds[number]:
            bounds[number], sources[number] = bound, source
        if size and own < keys[0]:
            paid += own - keys[0] - _ROUNDOFF * (abs(paid) + abs(own) + abs(keys[0]))
            keys[0] = own
            sift_down(keys, places, size, np.int64(0))


@compiled
def _price_case(
    rows: Rows,
    gains: np.ndarray,
    order: np.ndarray,
    number: int,
    aimed: int,
    prices: np.ndarray,
    sweeps: int,
    mattered: np.ndarray,
) -> np.ndarray:
    """Improve `prices`, for the limits that the cheapest removed members leave. Returns those."""
    savings = np.zeros(len(gains))
    worth = gains.copy()
    roles = np.zeros(len(gains), np.int8)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    for row in range(len(prices)):
        for entry in span(rows.offsets, row):
            savings[rows.indices[entry]] -= (prices[row] + _TIE_BREAK) * rows.amounts[entry]
    for place in range(number):
        worth[order[place]] = -np.inf
        roles[order[place]] = _EARLIER if place + 1 < number else _REMOVED
    mark_highest(savings, roles, np.int8(_EARLIER), np.int8(_REMOVED), max(0, aimed - 1))
    for row in range(len(prices)):
        for entry in span(rows.offsets, row):
            if roles[rows.indices[entry]] == _REMOVED:
                lower[row] -= rows.amounts[entry]
                upper[row] -= rows.amounts[entry]
    left = Rows(rows.offsets, rows.indices, rows.amounts, lower, upper)
    improve_prices(left, worth, prices, sweeps, mattered)
    removed, count = np.empty(aimed, np.int64), 0
    for place in range(number):
        if roles[order[place]] == _REMOVED:
            removed[count] = order[place]
            count += 1
    return removed


@dataclass(frozen=True)
class Pricing:
    """The bounds of all cases, and what the prices say of one case."""

    aimed: int
    order: np.ndarray  # of the places in `problem.allowed`
    bounds: np.ndarray  # [cases]
    case: Case
    removed: np.ndarray  # the items that are aimed at in it
    cap: float  # the lowest gain among them
    leaders: np.ndarray  # free items: the removed, and then the highest gains beyond their charges
    leads: np.ndarray  # by that much

    @property
    def has_cases(self) -> bool:
        return self.aimed > 0


class AllGains:
    """Upper bounds on the gains of `problem.allowed` given `state`. A bound adds `constant`."""

    def __init__(
        self, problem: Problem, lazy: LazyGains, state: Gains, constant: float, aimed: int
    ) -> None:
        self.problem = problem
        self.lazy = lazy
        self.state = state
        self.constant = constant
        self.aimed = aimed
        lazy.refresh(state, problem.free)
        of_included = lazy.gains(state, problem.include)
        self.gains = np.concatenate([of_included, lazy.bounds[problem.free]]).clip(min=0)
        self._is_exact = (self.gains == 0) | problem.form.has_exact_bounds
        self._is_exact[: len(problem.include)] = True

    def in_order(self) -> np.ndarray:
        """The items that lead by gain or by gain per cost, by falling gain. Then the others, the
        dearest first, since ranking those too would take all their exact gains."""
        problem = self.problem
        count = problem.settings.cases.ranked + self.aimed
        is_ranked = np.zeros(len(self.gains), dtype=bool)
        if self.aimed:
            shares = problem.rules.shares[problem.allowed]
            is_ranked[self._highest(lambda: self.gains, count)] = True
            is_ranked[self._highest(lambda: self.gains / shares, count)] = True
        ranked, others = np.flatnonzero(is_ranked), problem.dearest_first
        ranked = ranked[np.argsort(-self.gains[ranked], kind="stable")]
        order = np.concatenate([ranked, others[~is_ranked[others]]])
        return safe_last(order, problem.losses.can_lose(problem.allowed))

    def priced(
        self,
        order: np.ndarray,
        start: np.ndarray,
        spare: int,
        number: int | None = None,
        known: np.ndarray | None = None,
    ) -> Pricing:
        """For the case `number`, or the worst. It lists `spare` leaders beyond those it would buy.

        Given the `known` bounds, it also prices other cases to lower those. Prices come from bounds
        on the gains, from `start` on, and again once the gains that mattered are exact.
        """
        problem, settings = self.problem, self.problem.settings.cases
        rows = problem.allowed_rows
        aiming = Aiming(order, self.aimed, int(problem.losses.can_lose(problem.allowed).sum()))
        while True:
            cases = PricedCases(rows, self.gains, aiming, start[None], settings)
            if number is None:
                case = cases.worst(self.constant)
            else:
                case = cases.price(number, settings.sweeps)
            if known is not None:
                cases.worst(self.constant, known)
            if not self._make_exact(np.union1d(np.flatnonzero(cases.mattered), case.removed)):
                break
        # An earlier item could only stand in for a removed one, so its gain counts no higher.
        cap = self.gains[case.removed].min(initial=np.inf)
        if case.number == aiming.only_safe_survive:
            cap = 0.0
        caps = np.full(len(order), np.inf)
        caps[aiming.earlier(case.number)] = cap

        def leads() -> np.ndarray:
            beyond = np.minimum(self.gains, caps) - case.charges
            beyond[case.removed] = np.inf
            beyond[: len(problem.include)] = -np.inf
            return beyond

        top = self._highest(leads, int((leads() > 0).sum()) + spare)
        sums = np.where(cases.bounds > 0, cases.bounds * (1 + _ALL_GAINS_ROUNDOFF), cases.bounds)
        bounds = self.constant * (1 + _ALL_GAINS_ROUNDOFF) + sums
        items = problem.allowed
        return Pricing(
            self.aimed, order, bounds, case, items[case.removed], cap, items[top], leads()[top]
        )

    def _highest(self, keys: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """The places with the highest `keys`, which never rise as gains become exact."""
        while self._make_exact(top := highest(keys(), count)):
            pass
        return top

    def _make_exact(self, places: np.ndarray) -> bool:
        """Returns whether any of them was not exact yet."""
        if len(places := places[~self._is_exact[places]]):
            self.lazy.prefetch(self.problem.allowed[places])
            self.gains[places] = self.lazy.gains(self.state, self.problem.allowed[places])
            self._is_exact[places] = True
        return len(places) > 0


@interruptible
@compiled
def highest_survivors(
    k: int, included: int, aimed: int, gains: np.ndarray
) -> tuple[np.ndarray, float]:
    """The first `included` items and the best others, k in all, without their `aimed` highest."""
    roles = np.empty(len(gains), np.int8)
    for item in range(len(gains)):
        roles[item] = _SURVIVOR if item < included else _OUTSIDE
    mark_highest(gains, roles, np.int8(_OUTSIDE), np.int8(_SURVIVOR), k - included)
    mark_highest(gains, roles, np.int8(_SURVIVOR), np.int8(_AIMED_AT), aimed)
    survives = np.empty(len(gains), np.bool_)
    total = 0.0
    for item in range(len(gains)):
        survives[item] = roles[item] == _SURVIVOR
        if survives[item]:
            total += gains[item]
    return survives, total


class WorstCaseSurvivors:
    """Under constraints, those of the case with the highest bound, for gains that change slowly.

    Each range of cases keeps the prices that it had last, and only the highest get new ones.
    """

    def __init__(self, problem: Problem, items: np.ndarray, aimed: int, prices: np.ndarray) -> None:
        self.settings = problem.settings.cases
        self.rows = problem.rows_of(items)
        self.is_losable = problem.losses.can_lose(items)
        self.aimed = min(aimed, len(items))
        ranges = self._range_of(len(items) + 1) + 1
        self._prices = np.tile(prices, (ranges, 1))
        self._number: int | None = None  # of the case that was the worst last time
        self._most_priced = self.settings.priced_an_update * ranges

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, float]:
        order = safe_last(np.argsort(-gains, kind="stable"), self.is_losable)
        aiming = Aiming(order, self.aimed, int(self.is_losable.sum()))
        cases = PricedCases(self.rows, gains, aiming, self._prices, self.settings)
        priced: dict[int, Case] = {}
        number = aiming.first_case if self._number is None else self._number
        while number not in priced and len(priced) < self._most_priced:
            prices = self._prices[self._range_of(number)]
            priced[number] = cases.price(number, self.settings.few_sweeps, prices)
            prices[:] = priced[number].prices
            number = int(cases.bounds.argmax())
        case = priced[max(priced, key=cases.bounds.__getitem__)]
        self._number = case.number
        self._most_priced = self.settings.priced_an_update
        survives = gains > case.charges
        survives[aiming.earlier(case.number)] = False
        return survives, cases.bounds[number]

    def _range_of(self, number: int) -> int:
        return int(self.settings.ranges_a_doubling * math.log2(1 + max(0, number - self.aimed)))


def survivors_beside(
    problem: Problem, items: np.ndarray, removed: np.ndarray, start: np.ndarray
) -> Survivors:
    """In one case, whose `removed` items come before all `items`. Prices begin at `start`."""
    rows = problem.rows_of(items, removed)
    prices = start.copy()
    mattered = np.zeros(len(items), dtype=bool)
    sweeps = np.int64(problem.settings.cases.few_sweeps)

    def survivors(gains: np.ndarray) -> tuple[np.ndarray, float]:
        improve_prices(rows, gains, prices, sweeps, mattered)
        charges, limits = charges_at(rows, prices, len(gains))
        leads = (gains - charges).clip(min=0)
        return leads > 0, limits + leads.sum()

    return survivors
