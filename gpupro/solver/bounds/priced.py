"""The most that the gains of an allowed selection sum to, once some members are aimed at.

Put the items in any order, and let the adversary remove the first `aimed` members. Case j has the
selections in which the last of those is the j-th item. Then only later items survive, and the
removed ones still use up the limits, so prices on the rules bound the case. Prices that suit one
case also bound all others, and a few sets of prices cover them all.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro.constraints.prices import charges_in_loops, improve_prices
from gpupro.constraints.rules import Rows
from gpupro.ops.cpu.order import heap_of, mark_highest, sift_down
from gpupro.runtime.compiling import compiled, part_of_caller, span
from gpupro.solver.settings import CaseSettings

_TIE_BREAK = 1e-9  # added to each price, it ranks items by their amounts while there are no prices
_ROUNDOFF = 2.0**-51
_EARLIER, _REMOVED = 1, 2


class Case(NamedTuple):
    number: int
    prices: np.ndarray  # [rows]
    charges: np.ndarray  # [items]
    removed: np.ndarray  # the members aimed at, where they use up the least


class PricedCases:
    """`bounds[j]` bounds the survivors' gains in case j, and is -inf if there is no such case.

    `rows` has the limits that the included items leave, so those items have no amounts in it.
    """

    def __init__(
        self,
        rows: Rows,
        gains: np.ndarray,
        order: np.ndarray,
        aimed: int,
        starts: np.ndarray,
        settings: CaseSettings,
    ) -> None:
        """`starts` is [some, rows]: the prices that give the first bounds."""
        self.rows = rows
        self.gains = gains
        self.order = order
        self.aimed = aimed
        self.settings = settings
        self.bounds = np.full(len(order) + 1, -np.inf)
        if aimed:
            self.bounds[aimed:] = np.inf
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
        removed = _price_case(
            self.rows, self.gains, self.order, number, self.aimed, prices, sweeps, self.mattered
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
        return _lower_at(self.rows, prices, self.order, self.gains, self.aimed, *bounds)

    def worst(self, constant: float, known: np.ndarray | float = np.inf) -> Case:
        """Price cases until the highest bound is about that of a priced one, and return that one.

        `constant` is the rest of a bound, and `known` has whole bounds that hold already.
        """
        settings = self.settings
        if not self._priced:
            self.price(self.aimed, settings.sweeps)
        settled = set(self._priced)  # priced with all the sweeps
        while True:
            bounds = np.minimum(constant + self.bounds, known)
            best = max(self._priced, key=bounds.__getitem__)
            highest = int(bounds.argmax())
            is_close = bounds[highest] - bounds[best] <= settings.close_enough * abs(bounds[best])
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
        return halfway if is_far and halfway not in self._priced else number


@compiled
def _lower_at(
    rows: Rows,
    prices: np.ndarray,
    order: np.ndarray,
    gains: np.ndarray,
    aimed: int,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> np.ndarray:
    for place in range(len(prices)):
        charges, limits = charges_in_loops(rows, prices[place], len(gains))
        _lower(order, gains, charges, limits, aimed, bounds, sources, source)
    return charges


@part_of_caller
def _lower(
    order: np.ndarray,
    gains: np.ndarray,
    charges: np.ndarray,
    limits: float,
    aimed: int,
    bounds: np.ndarray,
    sources: np.ndarray,
    source: int,
) -> None:
    """A case is worth the limits, plus the later items' gains beyond their charges, less the
    charges of the removed: its own item's, and at least the lowest among the earlier items."""
    later = np.zeros(len(order) + 1)  # from each place on: the gains beyond the charges
    lowest = np.empty(max(0, aimed - 1))  # the lowest charges among the earlier items
    paid = 0.0  # their sum
    for place in range(len(order) - 1, -1, -1):
        later[place] = later[place + 1] + max(gains[order[place]] - charges[order[place]], 0.0)
    for place in range(len(lowest)):
        lowest[place] = charges[order[place]]
        paid += lowest[place] - _ROUNDOFF * (abs(paid) + abs(lowest[place]))
    keys, places, size = heap_of(lowest)
    for number in range(aimed, len(bounds) if aimed else 1):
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
