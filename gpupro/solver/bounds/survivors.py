"""Which of a few items the bound counts, for the updates of thresholds or tangents."""

import math
from collections.abc import Callable

import numpy as np

from gpupro.constraints.prices import charges_at, improve_prices
from gpupro.ops.cpu.order import mark_highest
from gpupro.runtime.compiling import compiled, interruptible
from gpupro.solver.bounds.priced import Aiming, Case, PricedCases, safe_last
from gpupro.solver.problem import Problem

# From the items' gains to a mask of those that the bound counts, and their part of the bound.
Survivors = Callable[[np.ndarray], tuple[np.ndarray, float]]

_OUTSIDE, _SURVIVOR, _AIMED_AT = 0, 1, 2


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
