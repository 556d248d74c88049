"""Finding the highest gains without computing most of them (Minoux 1978, in batches)."""

from typing import Generic

import numpy as np

from gpupro.objectives.contract.oracle import Oracle, State

_EXTRA = 7  # batches of items refreshed beyond those wanted, which saves round trips


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` highest values above -inf, in order; ties go to the lowest."""
    peaks, columns = values, 4 * count
    if 0 < 4 * columns <= len(values):
        # The maxima of the columns are distinct entries, so `count` values reach their cutoff.
        peaks = values[: len(values) // columns * columns].reshape(-1, columns).max(0)
    cutoff = np.partition(peaks, -count)[-count] if 0 < count < len(peaks) else -np.inf
    above = np.flatnonzero(values > cutoff)
    if len(above) < count and cutoff > -np.inf:
        above = np.concatenate([above, np.flatnonzero(values == cutoff)[: count - len(above)]])
    return above[np.argsort(-values[above], kind="stable")[:count]]


class LazyGains(Generic[State]):
    """Upper bounds on the gains of a growing set. By submodularity an old gain is such a bound.

    With `weights`, a state is a stack of states, and a gain is the weighted sum over them. With
    `charges` [items], each gain is less its item's charge.
    """

    def __init__(
        self,
        oracle: Oracle[State],
        is_free: np.ndarray,
        weights: np.ndarray | None = None,
        charges: np.ndarray | None = None,
    ) -> None:
        self.oracle, self.weights, self.charges = oracle, weights, charges
        self.bounds = np.where(is_free, self._net(oracle.singles, slice(None)), -np.inf)
        self.is_fresh = np.zeros(oracle.n, dtype=bool)  # bounded at the current state

    def picked(self, items: np.ndarray) -> None:
        self.bounds[items] = -np.inf
        self.is_fresh.fill(False)

    def record(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.bounds[items] = np.minimum(self.bounds[items], gains)
        self.is_fresh[items] = True

    def gains(self, state: State, items: np.ndarray) -> np.ndarray:
        return self._net(self.oracle.gains(state, items), items)

    def refresh(self, state: State, items: np.ndarray) -> None:
        if len(stale := items[~self.is_fresh[items]]):
            self.record(stale, self._net(self.oracle.bounds(state, stale), stale))

    def contenders(self, state: State, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items, of the sorted `among` or of all, with the highest fresh bounds."""
        size = self.oracle.batch_size
        batch = count + min(count, size) * min(_EXTRA, size - 1)
        while True:
            top = self._highest(batch, among)
            if self.is_fresh[top[:count]].all():
                return top[:count]
            self.refresh(state, top)
            batch *= 2

    def leaders(self, state: State, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items with the highest gains, in order. Their `bounds` are then exact."""
        is_exact = np.full(self.oracle.n, self.oracle.has_exact_bounds)
        wanted = count
        while True:
            top = self.contenders(state, wanted, among)
            if is_exact[top[:count]].all():
                return top[:count]
            self.prefetch(top := top[~is_exact[top]])
            self.record(top, self.gains(state, top))
            is_exact[top] = True
            wanted += min(wanted // 2, self.oracle.batch_size) + 1

    def prefetch(self, items: np.ndarray) -> None:
        if self.oracle.lookahead:
            self.oracle.prefetch(items, highest(self.bounds, len(items) + self.oracle.lookahead))

    def _net(self, gains: np.ndarray, items: np.ndarray | slice) -> np.ndarray:
        gains = gains if self.weights is None else (self.weights[:, None] * gains).sum(0)
        return gains if self.charges is None else gains - self.charges[items]

    def _highest(self, count: int, among: np.ndarray | None) -> np.ndarray:
        if among is None:
            return highest(self.bounds, count)
        return among[highest(self.bounds[among], count)]
