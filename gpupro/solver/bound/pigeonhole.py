"""The pigeonhole bound, for a large tau.

A region is a cut if all the other items together are worth less than the goal. Multiplicative
weights look for a list of cuts of which no k items are in more than tau on average.
"""

import math

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import Whole, compiled, compiled_in_place, span
from gpupro.core.effort import Effort
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.ranking import Ranking
from gpupro.solver.bound.regions import Refuter, RegionProblem

_GROWTH = 1.2  # An item's weight grows by this factor with each listed cut that it is in.
_LEAST_WEIGHT = 1e-100  # of the highest, so that none becomes 0
_PICK = 2.0**20  # Picks are whole multiples of one over this, so their sums are exact.
# A known cut serves again while it holds at most this share of tau picks. The rest is room for the
# error of the weights, which is about half their growth.
_LIGHT = 0.92
# A new cut grows from a part of an old one, of which it keeps one of these shares of the loss. It
# overshoots the loss that it needs by the factor, and is then peeled back.
_KEPT_SHARES, _OVERSHOOT = (0.0, 0.3, 0.6, 0.9), 1.15
_FRESH_EVERY = 8  # One in so many starts from a peeling of all items instead.
_MOST_HEAVY = 30  # It gives up after so many new cuts in a row that the picks already fill.


class Pigeonhole(Refuter):
    """Each round spreads k picks over the items, and lists the cut that holds the fewest."""

    def __init__(self, problem: RegionProblem, seed: int) -> None:
        super().__init__(problem, seed)
        # Row j has the value of the items that the peeling j had taken, once it had taken each.
        self.peelings: list[np.ndarray] = []

    def refutes(self, goal: float, effort: Effort) -> bool:
        problem, tau = self.problem, self.problem.tau
        goal -= problem.constant
        if goal <= 0:
            return False
        cuts = [np.flatnonzero(peeling >= goal) for peeling in self.peelings]
        # Only the cuts carry over, since weights that chased a lower goal are too uneven.
        weights = np.ones(problem.size)
        counts, listed, heavy = np.zeros(problem.size, np.int64), 0, 0
        while heavy < _MOST_HEAVY and not effort.is_exhausted:
            picks = _spread(weights, problem.k)
            held = [picks[cut].sum() / _PICK for cut in cuts]
            if min(held, default=math.inf) > _LIGHT * tau:
                start = self.peelings[np.argmin(held)] if len(cuts) % _FRESH_EVERY else None
                self.peelings.append(self._new_peeling(picks, start, goal, effort))
                cuts.append(np.flatnonzero(self.peelings[-1] >= goal))
                held.append(picks[cuts[-1]].sum() / _PICK)
            lightest = int(np.argmin(held))
            heavy = heavy + 1 if held[lightest] >= tau + 1 else 0
            listed += 1
            counts[cuts[lightest]] += 1
            weights[cuts[lightest]] *= _GROWTH
            weights = (weights / weights.max()).clip(min=_LEAST_WEIGHT)
            effort.spend(costs.SHORT_CALL * len(cuts) + costs.SPREAD_ITEM * problem.size)
            if np.sort(counts)[-problem.k :].sum() < (tau + 1) * listed:
                return True
        return False

    def _new_peeling(
        self, picks: np.ndarray, start: np.ndarray | None, goal: float, effort: Effort
    ) -> np.ndarray:
        """One whose cut holds few `picks`. It is made from a part of the cut of `start`."""
        problem = self.problem
        rows, columns, total = problem.rows, problem.columns, problem.highest.sum()
        if start is None:
            start = _peel(rows, columns, picks, np.ones(problem.size, dtype=bool))
        loss = total - goal
        region = start > total - self.random.choice(_KEPT_SHARES) * loss
        _grow(rows, columns, picks, region, _OVERSHOOT * loss)
        effort.spend(costs.CALL + costs.PEELED_ENTRY * len(rows.targets))
        return _peel(rows, columns, picks, region)


def _spread(weights: np.ndarray, k: int) -> np.ndarray:
    """About k picks in proportion to `weights`, with at most one on an item and never none."""
    ordered = np.sort(weights)
    # If the j heaviest items have a whole pick each, the others share the rest.
    factors = np.arange(1, k + 1) / ordered.cumsum()[-k:]
    factor = factors[factors * ordered[-k:] <= 1][-1] if factors[0] * ordered[-k] <= 1 else math.inf
    return np.ceil(_PICK * np.minimum(1, factor * weights))


@compiled
def _peel(rows: HostRows, columns: Ranking, picks: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Take the items outside `region`, and then always the one that gains least for its picks.

    Returns [items]: the value of the items taken, once each is among them.
    """
    size = len(picks)
    gains, values, levels = np.zeros(size), np.zeros(size), np.zeros(len(columns.offsets) - 1)
    ratios = np.zeros(2 * size)  # a tree of minima, whose leaves begin at `size`
    for item in range(size):
        for entry in span(rows.offsets, item):
            gains[item] += rows.benefits[entry]
        _set_ratio(ratios, item, gains[item] / picks[item] if region[item] else -1.0)
    value = 0.0
    for _ in range(size):
        node = 1
        while node < size:
            node = 2 * node + (ratios[2 * node] > ratios[2 * node + 1])
        item = node - size
        _set_ratio(ratios, item, math.inf)
        for entry in span(rows.offsets, item):
            target, benefit = rows.targets[entry], rows.benefits[entry]
            if benefit <= levels[target]:
                continue
            for place in span(columns.offsets, target):
                other, worth = columns.members[place], min(columns.benefits[place], benefit)
                if worth <= levels[target]:
                    break
                gains[other] -= worth - levels[target]
                if 0 <= ratios[size + other] < math.inf:
                    _set_ratio(ratios, np.int64(other), gains[other] / picks[other])
            value += benefit - levels[target]
            levels[target] = benefit
        values[item] = value
    return values


@compiled_in_place
def _set_ratio(ratios: np.ndarray, item: Whole, ratio: float) -> None:
    node = len(ratios) // 2 + item
    while node and ratios[node] != ratio:
        ratios[node] = ratio
        ratio = min(ratio, ratios[node ^ 1])
        node //= 2


@compiled
def _grow(
    rows: HostRows, columns: Ranking, picks: np.ndarray, region: np.ndarray, loss: float
) -> None:
    """Add to `region` all the items of the target that costs the fewest picks for its worth.

    It ends once the targets that have no item outside are worth `loss`.
    """
    offsets, items, benefits = columns
    outside, worths = np.zeros(len(offsets) - 1), np.zeros(len(offsets) - 1)
    for target in range(len(outside)):
        worths[target] = benefits[offsets[target]]
        for place in span(offsets, target):
            outside[target] += 0.0 if region[items[place]] else picks[items[place]]
        loss -= 0.0 if outside[target] else worths[target]
    while loss > 0:
        cheapest, least = -1, math.inf
        for target in range(len(outside)):
            if 0 < outside[target] < least * worths[target]:
                cheapest, least = target, outside[target] / worths[target]
        if cheapest < 0:
            return
        for place in span(offsets, cheapest):
            item = items[place]
            if not region[item]:
                region[item] = True
                for entry in span(rows.offsets, item):
                    outside[rows.targets[entry]] -= picks[item]
                    loss -= 0.0 if outside[rows.targets[entry]] else worths[rows.targets[entry]]
