"""Oracles whose benefit matrix is made from other oracles' matrices, a few rows at a time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix, Oracle, Shortlist
from gpupro.objectives.contract.row_shortlist import RowShortlist
from gpupro.ops.cpu.loops import sparse_gains, sparse_raise
from gpupro.ops.rows import BestTwo, HostRows

ABOVE_ALL = 2.0**53  # no benefit reaches this level, so a target at it adds to no gain

_MOST_CELLS = 1 << 22  # in the states of the sets that are evaluated together
_NEGLIGIBLE_IN_A_PART = 1e-5  # of its value; a part has fewer digits than the whole matrix


class Levels:
    """Each target's best benefit, on the host, and the sources' states once they are needed."""

    def __init__(self, levels: np.ndarray) -> None:
        self.levels = levels
        self.states: list[Any] = []


class HostMatrixOracle(Oracle[Levels], BenefitMatrix[Levels]):
    """It answers from `rows`. A subclass gives those, and `bounds` from its sources' devices."""

    def state(self, items: np.ndarray) -> Levels:
        return self.extended(Levels(np.zeros(self.width)), items)

    def extended(self, state: Levels, items: np.ndarray) -> Levels:
        for part in self.parts(items):
            places = np.arange(len(items[part]))
            sparse_raise(*self.rows(items[part]), places, np.zeros_like(places), state.levels[None])
        return Levels(state.levels)

    def value(self, state: Levels) -> float:
        return float(state.levels.sum())

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        at_once = max(1, _MOST_CELLS // self.width)
        starts = range(0, len(sets), at_once)
        return np.concatenate([self._values(sets[start : start + at_once]) for start in starts])

    def _values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        """Each item's row is fetched once, however many of the sets have it."""
        items, rows = np.unique(np.concatenate(sets).astype(np.int64), return_inverse=True)
        owners = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
        levels = np.zeros((len(sets), self.width))
        for part in self.parts(items):
            is_here = (part.start <= rows) & (rows < part.stop)
            sparse_raise(
                *self.rows(items[part]), rows[is_here] - part.start, owners[is_here], levels
            )
        return levels.sum(1)

    def gains(self, state: Levels, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        levels = np.atleast_2d(state.levels)
        gains = np.empty((len(levels), len(items)))
        for part in self.parts(items):
            places = np.arange(len(items[part]))
            sparse_gains(*self.rows(items[part]), places, levels, gains, part.start)
        return gains if state.levels.ndim == 2 else gains[0]

    def shortlist(self, items: np.ndarray, state: Levels) -> Shortlist[Levels]:
        rows = self.rows(items, state.levels)
        return RowShortlist(self, items, rows, np.arange(len(items)), state.levels.copy())

    @property
    def matrix(self) -> BenefitMatrix[Levels]:
        return self

    def state_at(self, levels: np.ndarray) -> Levels:
        return Levels(levels.copy())

    def is_tight(self, bound: float, units: float) -> bool:
        return bound < units + self.step


class SomeTargets(HostMatrixOracle):
    """The part of `source`'s value that comes from the sorted `targets`.

    All items together are worth `total` units there.
    """

    def __init__(self, source: Oracle[Any], targets: np.ndarray, total: float) -> None:
        assert source.matrix is not None
        self.source = source
        self.whole: BenefitMatrix[Any] = source.matrix
        self.targets = targets
        self.total = total
        self.n, self.width, self.step = source.n, len(targets), self.whole.step
        self.unit, self.batch_size, self.lookahead = (
            source.unit,
            source.batch_size,
            source.lookahead,
        )
        self.has_exact_bounds = source.has_exact_bounds
        self._ranks = source._ranks

    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        rows = self.whole.rows(
            items, self._spread(np.zeros(self.width) if floor is None else floor)
        )
        return rows._replace(targets=self.targets.searchsorted(rows.targets).astype(np.uint32))

    def gains(self, state: Levels, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        return self.source.gains(self._source_state(state), items)

    def bounds(self, state: Levels, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        return self.source.bounds(self._source_state(state), items)

    @cached_property
    def singles(self) -> np.ndarray:
        return self.bounds(Levels(np.zeros(self.width)), np.arange(self.n))

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.source.prefetch(items, likely)

    @property
    def host_memory(self) -> int:
        return self.whole.host_memory

    def parts(self, items: np.ndarray) -> list[slice]:
        return self.whole.parts(items)

    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        return self.whole.swap_tables(rows, left, places)

    @property
    def work_per_pass(self) -> float:
        return self.source.work_per_pass

    @property
    def work_per_evaluation(self) -> float:
        return self.source.work_per_evaluation

    def bound_margin(self, k: int) -> float:
        return self.source.bound_margin(k)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        rounding = self.bound_margin(len(members))
        return rounding if rounding > _NEGLIGIBLE_IN_A_PART * self.total else 0.0

    def _source_state(self, state: Levels) -> Any:
        if not state.states:
            state.states = [self.whole.state_at(self._spread(state.levels))]
        return state.states[0]

    def _spread(self, levels: np.ndarray) -> np.ndarray:
        spread = np.full((*levels.shape[:-1], self.whole.width), ABOVE_ALL)
        spread[..., self.targets] = levels
        return spread
