"""Finding the highest gains without computing most of them (Minoux 1978, in batches)."""

from collections.abc import Callable

import numpy as np

from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.contract.state import Gains
from gpupro.solver.greedy.settings import GREEDY


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` highest values above -inf, in order; ties go to the lowest."""
    cutoff = _reached_by(values, count)
    above = np.flatnonzero(values > cutoff)
    if len(above) < count and cutoff > -np.inf:
        tied = np.flatnonzero(values == cutoff)
        above = np.concatenate([above, tied[: count - len(above)]])
    return above[_stable_order(-values[above])[:count]]


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """NumPy's default sort is several times faster than its stable one, but it may reorder ties."""
    order = np.argsort(keys)
    in_order = keys[order]
    has_ties = (in_order[1:] == in_order[:-1]).any()
    return np.argsort(keys, kind="stable") if has_ties else order


def _reached_by(values: np.ndarray, count: int) -> float:
    """A number that `count` of the values reach, and few more. Or -inf, if there are few in all."""
    groups = GREEDY.groups_per_value * count
    if 0 < GREEDY.smallest_group * groups <= len(values):
        # The groups' maxima are distinct entries, so a cutoff for them holds for all the values.
        grouped = len(values) // groups * groups
        values = values[:grouped].reshape(-1, groups).max(0)
    if 0 < count < len(values):
        return np.partition(values, -count)[-count]
    return -np.inf


def highest_once_fresh(
    ranked: Callable[[int], np.ndarray],
    is_fresh: np.ndarray,
    refresh: Callable[[np.ndarray], None],
    count: int,
    batch: int,
) -> np.ndarray:
    """The `count` items that lead once their scores are up to date, which only lowers them.

    `ranked(size)` gives the items with the highest scores so far, in order. `refresh(items)` brings
    their scores up to date, and marks them in `is_fresh`. The first call has `batch` items, and
    each later one twice as many.
    """
    while True:
        top = ranked(batch)
        if is_fresh[top[:count]].all():
            return top[:count]
        refresh(top)
        batch *= 2


class LazyGains:
    """Upper bounds on the gains of a growing set. By submodularity an old gain is such a bound.

    With `weights` [states] or [states, items], a state is a stack of states, and a gain is the
    weighted sum over them. With `charges` [items], each gain is less its item's charge. No gain
    counts as more than `cap`.
    Unless `is_submodular`, each pick discards all bounds, so every gain is computed again.
    """

    def __init__(
        self,
        oracle: Oracle,
        is_free: np.ndarray,
        weights: np.ndarray | None = None,
        charges: np.ndarray | None = None,
        *,
        cap: float = np.inf,
        is_submodular: bool = True,
    ) -> None:
        self.oracle = oracle
        self.weights = weights
        self.charges = charges
        self.cap = cap
        self.is_submodular = is_submodular
        self.bounds = np.where(is_free, self._net(oracle.singles, slice(None)), -np.inf)
        if cap < np.inf:
            self.bounds.clip(max=cap, out=self.bounds)
        self.is_fresh = np.zeros(oracle.n, dtype=bool)  # bounded at the current state

    def picked(self, items: np.ndarray) -> None:
        self.bounds[items] = -np.inf
        self.is_fresh.fill(False)
        if not self.is_submodular:
            self.bounds[self.bounds > -np.inf] = self.cap

    def picks_per_shortlist(self, missing: float) -> float:
        """A shortlist's later picks rely on the old gains of the items outside it."""
        return missing if self.is_submodular else 1

    def record(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.bounds[items] = np.minimum(self.bounds[items], gains)
        self.is_fresh[items] = True

    def gains(self, state: Gains, items: np.ndarray) -> np.ndarray:
        return self._net(state.gains_of(items), items)

    def refresh(self, state: Gains, items: np.ndarray) -> None:
        stale = items[~self.is_fresh[items]]
        if len(stale):
            self.record(stale, self._net(state.bounds_of(stale), stale))

    def contenders(self, state: Gains, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items, of the sorted `among` or of all, with the highest fresh bounds."""
        batch_size = self.oracle.batch_size
        extra_batches = min(GREEDY.extra_batches, batch_size - 1)
        return highest_once_fresh(
            lambda size: self._highest(size, among),
            self.is_fresh,
            lambda items: self.refresh(state, items),
            count,
            batch=count + extra_batches * min(count, batch_size),
        )

    def leaders(self, state: Gains, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items with the highest gains, in order. Their `bounds` are then exact."""
        is_exact = np.full(self.oracle.n, self.oracle.has_exact_bounds)
        wanted = count
        while True:
            top = self.contenders(state, wanted, among)
            if is_exact[top[:count]].all():
                return top[:count]
            inexact = top[~is_exact[top]]
            self.prefetch(inexact)
            self.record(inexact, self.gains(state, inexact))
            is_exact[inexact] = True
            wanted += min(wanted // 2, self.oracle.batch_size) + 1

    def prefetch(self, items: np.ndarray) -> None:
        if self.oracle.lookahead:
            likely = highest(self.bounds, len(items) + self.oracle.lookahead)
            self.oracle.prefetch(items, likely)

    def _net(self, gains: np.ndarray, items: np.ndarray | slice) -> np.ndarray:
        if self.weights is not None:
            by_item = self.weights[:, None] if self.weights.ndim == 1 else self.weights[:, items]
            gains = (by_item * gains).sum(0)
        if self.charges is not None:
            gains = gains - self.charges[items]
        return gains

    def _highest(self, count: int, among: np.ndarray | None) -> np.ndarray:
        if among is None:
            return highest(self.bounds, count)
        return among[highest(self.bounds[among], count)]
