"""Which of a few items the bound counts, for the steps that move thresholds or tangents."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpupro.constraints.prices import charges_at, improve_prices
from gpupro.constraints.rules import Rows
from gpupro.solver.bounds.priced import FEW_SWEEPS, Case, PricedCases
from gpupro.solver.engines.matrix.bound.moves import highest_survivors
from gpupro.solver.problem import Problem

Survivors = Callable[[np.ndarray], tuple[np.ndarray, float]]

_RANGES_A_DOUBLING = 1.5
_PRICED_A_STEP = 2


def survivors_among(
    problem: Problem, items: np.ndarray, aimed: int, prices: np.ndarray
) -> Survivors:
    """The map from the gains of `items` to a mask of those that the bound counts, and their sum.

    The included items come first. The search for good prices starts at `prices`.
    """
    if problem.rules.is_size_only:
        return partial(highest_survivors, problem.k, len(problem.include), aimed)
    if aimed == 0:
        return survivors_beside(problem, items, items[:0], prices)
    return _WorstCase(problem.rows_of(items), len(items), aimed, prices)


class _WorstCase:
    """Finds the case with the highest bound quickly, for gains that change slowly.

    Each range of cases keeps the prices that it had last, and only the highest get new ones.
    """

    def __init__(self, rows: Rows, count: int, aimed: int, prices: np.ndarray) -> None:
        self.rows, self.aimed = rows, min(aimed, count)
        self._prices = np.tile(prices, (self._range_of(count) + 1, 1))  # [ranges, rows]
        self._number, self._most_priced = self.aimed, 2 * len(self._prices)

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, float]:
        order, number = np.argsort(-gains, kind="stable"), self._number
        cases = PricedCases(self.rows, gains, order, self.aimed, self._prices)
        priced: dict[int, Case] = {}
        while number not in priced and len(priced) < self._most_priced:
            prices = self._prices[self._range_of(number)]
            priced[number] = cases.price(number, prices, FEW_SWEEPS)
            prices[:], number = priced[number].prices, int(cases.bounds.argmax())
        case = priced[max(priced, key=cases.bounds.__getitem__)]
        self._number, self._most_priced = case.number, _PRICED_A_STEP
        survives = gains > case.charges
        survives[order[: case.number]] = False
        return survives, cases.bounds[number]

    def _range_of(self, number: int) -> int:
        return int(_RANGES_A_DOUBLING * math.log2(1 + number - self.aimed))


def survivors_beside(
    problem: Problem, items: np.ndarray, removed: np.ndarray, start: np.ndarray
) -> Survivors:
    """As `survivors_among`, where `items` all come after the items `removed` of one case."""
    rows, prices = problem.rows_of(items, removed), start.copy()
    mattered, sweeps = np.zeros(len(items), dtype=bool), np.int64(FEW_SWEEPS)

    def survivors(gains: np.ndarray) -> tuple[np.ndarray, float]:
        improve_prices(rows, gains, prices, sweeps, mattered)
        charges, limits = charges_at(rows, prices, len(gains))
        leads = (gains - charges).clip(min=0)
        return leads > 0, limits + leads.sum()

    return survivors
