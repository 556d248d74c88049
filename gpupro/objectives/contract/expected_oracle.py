"""The oracle of a benefit matrix's mean value, if each pick fails by the chance q.

A target's j-th best pick serves it with the chance (1 - q) q^(j - 1). So the target expects the sum
over j of (1 - q)^2 q^(j - 1) times its j best benefits together. An item raises those j best by its
gain over the j-th, which the matrix's own oracle can compute.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix, Oracle, Shortlist
from gpupro.ops.cpu.ranked import insert_row, ranked_gains
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs

_NO_CHANCE = 1e-18  # a term this small cannot change a sum in float64


def chances_that_all_fail(failure: float, least: float, most: int) -> np.ndarray:
    """For 0, 1, 2... picks, while the chance is at least `least`. It lists up to `most`."""
    chances = [1.0]
    while len(chances) < most and chances[-1] * failure >= least:
        chances.append(chances[-1] * failure)
    return np.array(chances)


class BestBenefits:
    """Each target's best benefits from a growing set, as deep as `all_fail` lists chances."""

    def __init__(self, width: int, failure: float, all_fail: np.ndarray) -> None:
        self.failure = failure
        self.all_fail = all_fail
        self.size = 0
        self.best = np.zeros((width, 1))

    @property
    def depth(self) -> int:
        """The ranks that differ: those of the members, and the first empty one."""
        return min(self.size + 1, len(self.all_fail))

    @property
    def weights(self) -> np.ndarray:
        """Of an item's gain at each rank. The last stands for all later ones."""
        serves = (1 - self.failure) * self.all_fail[: self.depth]
        return -np.diff(serves, append=0)

    @property
    def value(self) -> float:
        sums = self.best[:, : self.depth].sum(0)
        return float(((1 - self.failure) * self.all_fail[: self.depth] * sums).sum())

    def add(self, rows: HostRows, row: int) -> None:
        self.size += 1
        room = self.best.shape[1]
        if self.depth > room:
            self.best = np.pad(self.best, ((0, 0), (0, min(room, len(self.all_fail) - room))))
        insert_row(rows, row, self.best)

    def gains(self, rows: HostRows, places: np.ndarray) -> np.ndarray:
        return ranked_gains(rows, places, self.best, self.weights)


class ExpectedOracle(Oracle[BestBenefits]):
    def __init__(self, source: Oracle[Any], failure: float) -> None:
        assert source.matrix is not None
        self.source = source
        self.source_matrix: BenefitMatrix[Any] = source.matrix
        self.failure = failure
        self.all_fail = chances_that_all_fail(failure, _NO_CHANCE, source.n + 1)
        self.n, self.unit, self.batch_size = source.n, source.unit, source.batch_size
        self.has_exact_bounds, self.lookahead = source.has_exact_bounds, source.lookahead
        self._ranks = source._ranks

    def state(self, items: np.ndarray) -> BestBenefits:
        return self.extended(self._empty(), items)

    def extended(self, state: BestBenefits, items: np.ndarray) -> BestBenefits:
        for part in self.source_matrix.parts(items):
            rows = self.source_matrix.rows(items[part])
            for row in range(len(items[part])):
                state.add(rows, row)
        return state

    def value(self, state: BestBenefits) -> float:
        return state.value + self.offset_expected(state.size)

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        items = np.unique(np.concatenate(sets)).astype(np.int64)
        if len(self.source_matrix.parts(items)) > 1:
            return np.array([self.value(self.state(members)) for members in sets])
        rows, values = self.source_matrix.rows(items), np.empty(len(sets))
        for number, members in enumerate(sets):
            state = self._empty()
            for row in items.searchsorted(members).tolist():
                state.add(rows, row)
            values[number] = self.value(state)
        return values

    def gains(self, state: BestBenefits, items: np.ndarray) -> np.ndarray:
        return self._weighed(state, self.source.gains(self._stack(state), items))

    def bounds(self, state: BestBenefits, items: np.ndarray) -> np.ndarray:
        return self._weighed(state, self.source.bounds(self._stack(state), items))

    @cached_property
    def singles(self) -> np.ndarray:
        return self._weighed(self._empty(), self.source.singles[None])

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.source.prefetch(items, likely)

    def shortlist(self, items: np.ndarray, state: BestBenefits) -> Shortlist[BestBenefits]:
        return _ExpectedShortlist(self, items, state)

    def offset_expected(self, size: int) -> float:
        """What a set of `size` expects of the source's offset, which any survivor earns."""
        all_fail = self.all_fail[size] if size < len(self.all_fail) else 0.0
        return self.source.offset / self.source.unit * (1 - all_fail)

    def offset_gain(self, size: int) -> float:
        return self.offset_expected(size + 1) - self.offset_expected(size)

    @property
    def work_per_pass(self) -> float:
        return self.source.work_per_pass

    @property
    def work_per_gain(self) -> float:
        return costs.EXPECTED_RANKS * self.source.work_per_gain

    @property
    def work_per_evaluation(self) -> float:
        return self.source.work_per_evaluation

    def bound_margin(self, k: int) -> float:
        """The exact search rounds each rank's weighted benefits to whole units."""
        depth = min(k, len(self.all_fail))
        return self.source.bound_margin(k) + self.source_matrix.width * depth**2

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        if len(members) == 0:
            return 0.0
        return self.source.uncertainty(members, self.source.value(self.source.state(members)))

    def _empty(self) -> BestBenefits:
        return BestBenefits(self.source_matrix.width, self.failure, self.all_fail)

    def _stack(self, state: BestBenefits) -> Any:
        return self.source_matrix.state_at(np.ascontiguousarray(state.best[:, : state.depth].T))

    def _weighed(self, state: BestBenefits, by_rank: np.ndarray) -> np.ndarray:
        """In the order of `ranked_gains`, so that both give the same last bit."""
        self.evaluations += by_rank.shape[1]
        gains = np.zeros(by_rank.shape[1])
        for weight, at_rank in zip(state.weights, by_rank, strict=True):
            gains += weight * at_rank
        return gains + self.offset_gain(state.size)


class _ExpectedShortlist(Shortlist[BestBenefits]):
    oracle: ExpectedOracle

    def __init__(self, oracle: ExpectedOracle, items: np.ndarray, state: BestBenefits) -> None:
        super().__init__(oracle, items, state)
        self.rows = oracle.source_matrix.rows(items)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.oracle.evaluations += len(places)
        return self.state.gains(self.rows, places) + self.oracle.offset_gain(self.state.size)

    def add(self, place: int) -> None:
        self.state.add(self.rows, place)
