"""The most that the gains of an allowed selection sum to, once its highest few are taken out.

That sum is the maximum, over a cap, of the sum of the gains cut down to the cap, less the cap for
each gain taken out. For one cap it is linear in the selection, so prices on the rules bound it.
Prices found for one cap also bound all lower caps, so a few intervals cover every cap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupro.algorithms.bounds.steps import highest_survivors
from gpupro.algorithms.run import Run
from gpupro.constraints.prices import improve_prices
from gpupro.constraints.rules import Rows

_SWEEPS, _SWEEPS_A_STEP = 30, 2
_MOST_INTERVALS = 24
_CLOSE_ENOUGH = 3e-4  # of the bound; an interval that overstates it by less is not split
_TIE_BREAK = 1e-12  # of the gain above the cap, so that the highest gains still come first
_TRACKED_CAPS = np.array([1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 0.04])  # of the highest


@dataclass(frozen=True)
class Interval:
    """The caps from `low` to `high`, bounded with the prices that suit `high`."""

    low: float
    high: float
    bound: float
    at_high: float  # the bound for that cap alone
    prices: np.ndarray  # [rows]
    charges: np.ndarray  # [free items]


class PricedGains:
    """`gains` and `rows` are those of the free items, and `held` the gains of the included."""

    def __init__(self, rows: Rows, gains: np.ndarray, held: np.ndarray, aimed: int) -> None:
        self.rows, self.gains, self.held, self.aimed = rows, gains, held, aimed
        self.mattered = np.zeros(len(gains), dtype=bool)

    def highest_interval(self, constant: float) -> Interval:
        """Split the interval with the highest bound until that stops paying, and return it.

        `constant` is the rest of the upper bound, by which the remaining excess is judged.
        """
        prices = np.zeros(len(self.rows.lower))
        if self.aimed == 0:
            return self.interval(np.inf, np.inf, prices, _SWEEPS)
        # No cap above the gain of the last item taken out can give more, and no gain is higher.
        everything = np.concatenate([self.gains, self.held])
        top = float(np.partition(everything, -self.aimed)[-self.aimed])
        self.mattered |= self.gains >= top
        intervals = [self.interval(0.0, top, prices, _SWEEPS)]
        while True:
            worst = max(intervals, key=lambda interval: interval.bound)
            excess = worst.bound - max(interval.at_high for interval in intervals)
            if (
                excess <= _CLOSE_ENOUGH * (constant + worst.bound)
                or len(intervals) >= _MOST_INTERVALS
            ):
                return worst
            middle = (worst.low + worst.high) / 2
            intervals = [interval for interval in intervals if interval is not worst]
            intervals.append(self.interval(worst.low, middle, worst.prices, _SWEEPS))
            intervals.append(self.interval(middle, worst.high, worst.prices, 0))

    def interval(self, low: float, high: float, start: np.ndarray, sweeps: int) -> Interval:
        """With the prices that so many sweeps make of `start`."""
        prices, worth = start.copy(), capped(self.gains, high)
        charges, limits = improve_prices(self.rows, worth, prices, np.int64(sweeps), self.mattered)
        is_chosen = worth > charges
        self.mattered |= is_chosen
        gains, paid = np.concatenate([worth[is_chosen], self.held]), charges[is_chosen]
        if self.aimed == 0:
            bound = limits + gains.sum() - paid.sum()
            return Interval(low, high, bound, bound, prices, charges)
        # Between two gains the bound is convex in the cap, so it peaks at a gain or at an end.
        caps = np.concatenate([gains[(low < gains) & (gains < high)], [low, high]])
        bounds = limits + _capped_sums(gains, caps) - _capped_sums(paid, caps) - self.aimed * caps
        return Interval(low, high, float(bounds.max()), float(bounds[-1]), prices, charges)


def survivors_among(
    run: Run, items: np.ndarray, aimed: int, cap: float
) -> Callable[[np.ndarray], tuple[np.ndarray, float]]:
    """The map from the gains of `items` to a mask of those that the bound counts, and their sum.

    The included items come first. `cap` is where the search for the best cap starts.
    """
    included = len(run.include)
    if run.rules.is_size_only:
        return partial(highest_survivors, run.k, included, aimed)
    return _Survivors(run.rules.by_row(items[included:], run.include), included, aimed, cap)


class _Survivors:
    """A quick guess of which rows survive in the best selection, for gains that change slowly."""

    def __init__(self, rows: Rows, included: int, aimed: int, cap: float) -> None:
        self.rows, self.included, self.aimed, self._turn = rows, included, aimed, 0
        self._cap, self._prices = cap, np.zeros(len(rows.lower))
        self._tracked = np.zeros((len(_TRACKED_CAPS), len(rows.lower)))  # their prices

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, float]:
        """A mask of the survivors, and about the sum of their gains."""
        priced = PricedGains(self.rows, gains[self.included :], gains[: self.included], self.aimed)
        best = priced.interval(self._cap, self._cap, self._prices, _SWEEPS_A_STEP)
        if self.aimed:
            # The bound has several peaks in the cap, so each step also tries one cap far away.
            place, self._turn = self._turn % len(_TRACKED_CAPS), self._turn + 1
            cap = _TRACKED_CAPS[place] * np.partition(gains, -self.aimed)[-self.aimed]
            rival = priced.interval(cap, cap, self._tracked[place], 2 * _SWEEPS_A_STEP)
            self._tracked[place], best = rival.prices, max(best, rival, key=lambda i: i.bound)
        survives = np.ones(len(gains), dtype=bool)
        survives[self.included :] = capped(priced.gains, best.high) > best.charges
        chosen = np.flatnonzero(survives)
        removed = chosen[np.argsort(-gains[chosen], kind="stable")[: self.aimed]]
        survives[removed] = False
        self._cap, self._prices = gains[removed].min(initial=np.inf), best.prices
        self._cap = min(self._cap, gains.max()) if self.aimed else np.inf
        return survives, best.bound


def capped(gains: np.ndarray, cap: float) -> np.ndarray:
    return np.minimum(gains, cap + _TIE_BREAK * (gains - cap)) if cap < np.inf else gains


def _capped_sums(values: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """For each cap, the sum of the values cut down to it."""
    ordered = np.sort(values)
    below = ordered.searchsorted(caps)
    return np.concatenate([[0.0], ordered.cumsum()])[below] + caps * (len(values) - below)
