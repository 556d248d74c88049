"""The most that the gains of an allowed selection sum to, once some members are aimed at.

Put the items in any order, and let the adversary remove the first `aimed` members. Case j has the
selections in which the last of those is the j-th item. Then only later items survive, and the
removed ones still use up the limits, so multipliers on the rules bound the case. Solving a case
means finding good ones for it. They also bound all other cases, so only a few need be solved.

Safe items come last in the order, so they are never among the first. One more case then has the
selections with too few other members, in which only the safe ones survive.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpupro.algorithms.lazy import LazyGains, highest
from gpupro.algorithms.problem import Problem
from gpupro.constraints.multipliers import improve_multipliers, penalties_at, penalties_in_loops
from gpupro.constraints.rules import Rows
from gpupro.core.compiling import compiled, span
from gpupro.ops.cpu.picks import heap_of, mark_highest, sift_down

if TYPE_CHECKING:
    from gpupro.solver.bound.search import Thresholds

_RANKED = 300  # So many items are put in order of their gains, which must be exact for that.
# A sweep sets each multiplier once. Many settle them, and few follow a small change.
_SWEEPS, _FEW_SWEEPS = 30, 2
_MOST_SOLVED = 24  # Each solved case takes several passes over all items.
_CLOSE_ENOUGH = 6e-4  # A case that overstates the gains by a smaller share is not worth solving.
_FAR_RATIO = 1.5  # Multipliers do not suit a case whose number is this many times their own.
# While thresholds move, neighbouring cases share multipliers. There are so many ranges of cases for
# each doubling of their number, and so many cases are solved in one update.
_RANGES_A_DOUBLING, _SOLVED_AN_UPDATE = 1.5, 2

_TIE_BREAK = 1e-9  # Added to multipliers that are all 0, it ranks items by their amounts.
_STEP_ROUNDOFF = 2.0**-51  # of one addition
_BOUND_ROUNDOFF = 1e-12

_EARLIER, _REMOVED = 1, 2

# From the items' gains to a mask of those that the bound counts, and their part of the bound.
Survivors = Callable[[np.ndarray], tuple[np.ndarray, float]]


class Case(NamedTuple):
    number: int
    multipliers: np.ndarray  # [rows]
    penalties: np.ndarray  # [items]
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


def _safe_last(order: np.ndarray, is_losable: np.ndarray) -> np.ndarray:
    return np.concatenate([order[is_losable[order]], order[~is_losable[order]]])


class Cases:
    """`bounds[j]` bounds the survivors' gains in case j, and is -inf if there is no such case.

    `rows` has the limits that the included items leave, so those items have no amounts in it.
    """

    def __init__(self, rows: Rows, gains: np.ndarray, aiming: Aiming, starts: np.ndarray) -> None:
        """`starts` is [some, rows]: the multipliers that give the first bounds."""
        self.rows, self.gains, self.aiming = rows, gains, aiming
        self.bounds = np.full(len(gains) + 1, -np.inf)
        if aiming.aimed:
            self.bounds[aiming.first_case : aiming.losable + 2] = np.inf
        else:  # with nobody aimed at, there is only the case 0
            self.bounds[0] = np.inf
        self.mattered = np.zeros(len(gains), dtype=bool)  # the gains that the result rests on
        self._start = starts[0]
        self._solved: dict[int, Case] = {}
        self._sources = np.zeros(len(self.bounds), np.int64)  # the case that gave each bound
        if len(starts) > 1:
            self._lower_at(starts, 0)

    def solve(self, number: int, sweeps: int, start: np.ndarray | None = None) -> Case:
        """Find multipliers for one case, and lower all bounds to those at these multipliers."""
        multipliers = (self._likely_multipliers(number) if start is None else start).copy()
        order, aimed, _ = self.aiming
        if number == self.aiming.only_safe_survive:
            worth = self.gains.copy()
            worth[self.aiming.earlier(number)] = 0
            improve_multipliers(self.rows, worth, multipliers, np.int64(sweeps), self.mattered)
            removed = order[:0]
        else:
            case = order, number, aimed, multipliers
            removed = _solve_case(self.rows, self.gains, *case, sweeps, self.mattered)
        penalties = self._lower_at(multipliers[None], number)
        self.mattered |= self.gains > penalties
        self._solved[number] = Case(number, multipliers, penalties, removed)
        return self._solved[number]

    def _likely_multipliers(self, number: int) -> np.ndarray:
        source = self._solved.get(self._sources[number])
        # A case that no selection fits has extreme multipliers, which others leave slowly.
        return source.multipliers if source and self.bounds[source.number] >= 0 else self._start

    def _lower_at(self, multipliers: np.ndarray, source: int) -> np.ndarray:
        """Returns the penalties at the last of the `multipliers`."""
        bounds = self.bounds, self._sources, source
        return _lower_at(self.rows, multipliers, self.aiming, self.gains, *bounds)

    def worst(self, constant: float, known: np.ndarray | float = np.inf) -> Case:
        """Solve cases until the highest bound is about that of a solved one, and return that one.

        `constant` is the rest of a bound, and `known` has whole bounds that hold already.
        """
        if not self._solved:
            self.solve(self.aiming.first_case, _SWEEPS)
        settled = set(self._solved)  # solved with all the sweeps
        while True:
            bounds = np.minimum(constant + self.bounds, known)
            best = max(self._solved, key=bounds.__getitem__)
            highest = int(bounds.argmax())
            tolerance = _CLOSE_ENOUGH * abs(bounds[best] - constant)
            is_close = bounds[highest] - bounds[best] <= tolerance
            if not is_close and len(self._solved) < _MOST_SOLVED:
                self.solve(self._on_the_way_to(highest), _FEW_SWEEPS)
            elif best in settled:
                return self._solved[best]
            else:
                self.solve(best, _SWEEPS)
                settled.add(best)

    def _on_the_way_to(self, number: int) -> int:
        """The next case to solve. Multipliers suit the cases near their own, so going halfway
        from those that bound the case `number` now saves solving many others."""
        source = int(self._sources[number])
        halfway = round(math.sqrt(number * source))
        is_far = max(number, source) > _FAR_RATIO * min(number, source)
        is_open = halfway not in self._solved and self.bounds[halfway] > -np.inf
        return halfway if is_far and is_open else number


@compiled
def _lower_at(
    rows: Rows,
    multipliers: np.ndarray,
    aiming: Aiming,
    gains: np.ndarray,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> np.ndarray:
    for place in range(len(multipliers)):
        penalties, limits = penalties_in_loops(rows, multipliers[place], len(gains))
        _lower(aiming, gains, penalties, limits, bounds, sources, source)
    return penalties


@compiled
def _lower(
    aiming: Aiming,
    gains: np.ndarray,
    penalties: np.ndarray,
    limits: float,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> None:
    """A case is worth the limits, plus the later items' gains beyond their penalties, less the
    penalties of the removed: its own item's, and at least the lowest among the earlier items."""
    order, aimed, losable = aiming
    later = np.zeros(len(order) + 1)  # from each place on: the gains beyond the penalties
    lowest = np.empty(max(0, aimed - 1))  # the lowest penalties among the earlier items
    paid = 0.0  # their sum
    for place in range(len(order) - 1, -1, -1):
        later[place] = later[place + 1] + max(gains[order[place]] - penalties[order[place]], 0.0)
    if aimed and losable < len(order):
        bound = limits + later[losable]
        for place in range(losable):
            bound += max(-penalties[order[place]], 0.0)
        if bound < bounds[losable + 1]:
            bounds[losable + 1], sources[losable + 1] = bound, source
    if aimed > losable:
        return
    for place in range(len(lowest)):
        lowest[place] = penalties[order[place]]
        paid += lowest[place] - _STEP_ROUNDOFF * (abs(paid) + abs(lowest[place]))
    keys, places, size = heap_of(lowest)
    for number in range(aimed, losable + 1 if aimed else 1):
        own = penalties[order[number - 1]] if aimed else 0.0
        bound = limits + later[number] - paid - own
        if bound < bounds[number]:
            bounds[number], sources[number] = bound, source
        if size and own < keys[0]:
            paid += own - keys[0] - _STEP_ROUNDOFF * (abs(paid) + abs(own) + abs(keys[0]))
            keys[0] = own
            sift_down(keys, places, size, np.int64(0))


@compiled
def _solve_case(
    rows: Rows,
    gains: np.ndarray,
    order: np.ndarray,
    number: int,
    aimed: int,
    multipliers: np.ndarray,
    sweeps: int,
    mattered: np.ndarray,
) -> np.ndarray:
    """Improve `multipliers` for the limits that the cheapest removals leave. Returns those."""
    savings = np.zeros(len(gains))
    worth = gains.copy()
    roles = np.zeros(len(gains), np.int8)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    for row in range(len(multipliers)):
        for entry in span(rows.offsets, row):
            savings[rows.indices[entry]] -= (multipliers[row] + _TIE_BREAK) * rows.amounts[entry]
    for place in range(number):
        worth[order[place]] = -np.inf
        roles[order[place]] = _EARLIER if place + 1 < number else _REMOVED
    mark_highest(savings, roles, np.int8(_EARLIER), np.int8(_REMOVED), max(0, aimed - 1))
    for row in range(len(multipliers)):
        for entry in span(rows.offsets, row):
            if roles[rows.indices[entry]] == _REMOVED:
                lower[row] -= rows.amounts[entry]
                upper[row] -= rows.amounts[entry]
    left = Rows(rows.offsets, rows.indices, rows.amounts, lower, upper)
    improve_multipliers(left, worth, multipliers, sweeps, mattered)
    removed, count = np.empty(aimed, np.int64), 0
    for place in range(number):
        if roles[order[place]] == _REMOVED:
            removed[count] = order[place]
            count += 1
    return removed


@dataclass(frozen=True)
class CaseBounds:
    """The bounds of all cases, and what the multipliers say of one case."""

    order: np.ndarray  # of the places in `problem.allowed`
    bounds: np.ndarray  # [cases]
    case: Case
    removed: np.ndarray  # the items that are aimed at in it
    cap: float  # the lowest gain among them
    leaders: np.ndarray  # free items: the removed, then the highest gains beyond their penalties
    leads: np.ndarray  # by that much


class AllGains:
    """Upper bounds on the gains of `problem.allowed` over some thresholds."""

    def __init__(self, problem: Problem, thresholds: "Thresholds") -> None:
        strategy, weights, is_safe = thresholds.strategy, thresholds.weights, problem.losses.is_safe
        if is_safe is not None and weights is not None:
            weights = np.where(is_safe, strategy.safe_weights[:, None], weights[:, None])
        lazy, state = LazyGains(problem.form, problem.is_free, weights), thresholds.state
        self.problem, self.lazy, self.state = problem, lazy, state
        self.constant, self.aimed = thresholds.constant, strategy.aimed
        lazy.refresh(state, problem.free)
        of_included = lazy.gains(state, problem.include)
        self.gains = np.concatenate([of_included, lazy.bounds[problem.free]]).clip(min=0)
        self._is_exact = (self.gains == 0) | problem.form.has_exact_bounds
        self._is_exact[: len(problem.include)] = True

    def in_order(self) -> np.ndarray:
        """The items that lead by gain or by gain per cost, by falling gain. Then the others, the
        dearest first, since ranking those too would take all their exact gains."""
        problem = self.problem
        count = _RANKED + self.aimed
        is_ranked = np.zeros(len(self.gains), dtype=bool)
        if self.aimed:
            shares = problem.rules.shares[problem.allowed]
            is_ranked[self._highest(lambda: self.gains, count)] = True
            is_ranked[self._highest(lambda: self.gains / shares, count)] = True
        ranked, others = np.flatnonzero(is_ranked), problem.dearest_first
        ranked = ranked[np.argsort(-self.gains[ranked], kind="stable")]
        order = np.concatenate([ranked, others[~is_ranked[others]]])
        return _safe_last(order, problem.losses.can_lose(problem.allowed))

    def bounds_by_case(
        self,
        order: np.ndarray,
        start: np.ndarray,
        spare: int,
        number: int | None = None,
        known: np.ndarray | None = None,
    ) -> CaseBounds:
        """For the case `number`, or the worst. It lists `spare` leaders beyond those it would buy.

        Given the `known` bounds, it also solves other cases to lower those. Multipliers come from
        bounds on the gains, from `start` on, and again once the gains that mattered are exact.
        """
        problem, rows = self.problem, self.problem.allowed_rows
        aiming = Aiming(order, self.aimed, int(problem.losses.can_lose(problem.allowed).sum()))
        while True:
            cases = Cases(rows, self.gains, aiming, start[None])
            case = cases.worst(self.constant) if number is None else cases.solve(number, _SWEEPS)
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
            beyond = np.minimum(self.gains, caps) - case.penalties
            beyond[case.removed] = np.inf
            beyond[: len(problem.include)] = -np.inf
            return beyond

        top = self._highest(leads, int((leads() > 0).sum()) + spare)
        sums = np.where(cases.bounds > 0, cases.bounds * (1 + _BOUND_ROUNDOFF), cases.bounds)
        bounds = self.constant * (1 + _BOUND_ROUNDOFF) + sums
        items = problem.allowed
        return CaseBounds(order, bounds, case, items[case.removed], cap, items[top], leads()[top])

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


class WorstCaseSurvivors:
    """Under constraints, those of the case with the highest bound, for gains that change slowly.

    Each range of cases keeps its last multipliers, and only the highest get new ones.
    """

    def __init__(
        self, problem: Problem, items: np.ndarray, aimed: int, multipliers: np.ndarray
    ) -> None:
        self.rows = problem.rows_of(items)
        self.is_losable = problem.losses.can_lose(items)
        self.aimed = min(aimed, len(items))
        ranges = self._range_of(len(items) + 1) + 1
        self._multipliers = np.tile(multipliers, (ranges, 1))
        self._number: int | None = None  # of the case that was the worst last time
        self._most_solved = _SOLVED_AN_UPDATE * ranges

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, float]:
        order = _safe_last(np.argsort(-gains, kind="stable"), self.is_losable)
        aiming = Aiming(order, self.aimed, int(self.is_losable.sum()))
        cases = Cases(self.rows, gains, aiming, self._multipliers)
        solved: dict[int, Case] = {}
        number = aiming.first_case if self._number is None else self._number
        while number not in solved and len(solved) < self._most_solved:
            multipliers = self._multipliers[self._range_of(number)]
            solved[number] = cases.solve(number, _FEW_SWEEPS, multipliers)
            multipliers[:] = solved[number].multipliers
            number = int(cases.bounds.argmax())
        case = solved[max(solved, key=cases.bounds.__getitem__)]
        self._number = case.number
        self._most_solved = _SOLVED_AN_UPDATE
        survives = gains > case.penalties
        survives[aiming.earlier(case.number)] = False
        return survives, cases.bounds[number]

    def _range_of(self, number: int) -> int:
        return int(_RANGES_A_DOUBLING * math.log2(1 + max(0, number - self.aimed)))


def survivors_beside(
    problem: Problem, items: np.ndarray, removed: np.ndarray, start: np.ndarray
) -> Survivors:
    """In one case, whose `removed` items come before all `items`, from multipliers `start`."""
    rows = problem.rows_of(items, removed)
    multipliers = start.copy()
    mattered = np.zeros(len(items), dtype=bool)
    sweeps = np.int64(_FEW_SWEEPS)

    def survivors(gains: np.ndarray) -> tuple[np.ndarray, float]:
        improve_multipliers(rows, gains, multipliers, sweeps, mattered)
        penalties, limits = penalties_at(rows, multipliers, len(gains))
        leads = (gains - penalties).clip(min=0)
        return leads > 0, limits + leads.sum()

    return survivors
