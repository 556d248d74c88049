"""The distances from sites to targets, as a matrix or as listed pairs. They stay on the host."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse

from gpupro.core.devices import require_memory
from gpupro.core.errors import InputError
from gpupro.ops.sets import slices_of

Rows = slice | np.ndarray

TILE = 1 << 20  # distances handled at a time
FEW = 0.2  # up to this share of all pairs, listing them is cheaper than going through all
_BYTES_PER_PAIR = 40  # a listed pair, its benefit, and the copies made while storing them


class Distances:
    """Sites by targets. A subclass must define `block`, and may speed up the rest."""

    shape: tuple[int, int]
    dtype: np.dtype = np.dtype(np.float64)  # in which they were given
    unit = ""  # such as "km", where the distances themselves tell it
    may_hold_codes = True  # such as 99999 for "no route"

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        """A new float64 array [sites, targets], with infinity for a missing pair."""
        raise NotImplementedError

    @cached_property
    def largest(self) -> float:
        """The largest distance of any pair that is not missing."""
        return max(float(part.max(where=part < np.inf, initial=0)) for part in self.in_parts())

    def missing_pair(self, counts: np.ndarray) -> tuple[int, int] | None:
        """A site and a target that it cannot serve, among the targets where `counts` is true."""
        for tile in self.tiles(self.shape[0]):
            if (is_missing := np.isinf(self.block(tile)) & counts).any():
                site, target = divmod(int(is_missing.argmax()), self.shape[1])
                return tile.start + site, target
        return None

    def in_parts(self) -> Iterator[np.ndarray]:
        """All distances as float64, a part at a time. Those of missing pairs may be infinite."""
        return (self.block(tile) for tile in self.tiles(self.shape[0]))

    def is_within(self, distances: np.ndarray, reach: float) -> np.ndarray:
        """Which of these float64 distances are at most `reach`, but for their rounding."""
        # In float32, a distance of 0.1 is a little over a radius of 0.1 unless both are rounded.
        is_rounded = self.dtype.kind == "f" and reach <= float(np.finfo(self.dtype).max)
        return distances <= (max(reach, float(self.dtype.type(reach))) if is_rounded else reach)

    def within(self, reach: float, memory: int) -> scipy.sparse.csr_array:
        """The pairs no further apart than `reach`. A stored zero is a distance of zero."""
        parts, count = [], 0
        for tile in self.tiles(self.shape[0]):
            block = self._block_within(tile, reach)
            where = self.is_within(block, reach).nonzero()
            count += len(where[0])
            require_room_for_pairs(count, memory)
            parts.append(scipy.sparse.csr_array((block[where], where), block.shape))
        return scipy.sparse.vstack(parts, format="csr")

    def _block_within(self, sites: slice, reach: float) -> np.ndarray:
        """As `block`, but pairs beyond `reach` may be missing."""
        return self.block(sites)

    def has_few_within(self, reach: float) -> bool:
        """Whether it is known that listing those pairs is cheaper than going through all."""
        return False

    def for_many_passes(self) -> "Distances":
        """The same distances, in a form that is quick to read again and again."""
        return self

    def nearest(self, sites: np.ndarray) -> np.ndarray:
        """Each target's distance to the nearest of `sites`, or infinity."""
        nearest = np.full(self.shape[1], np.inf)
        for tile in self.tiles(len(sites)):
            np.minimum(nearest, self.block(sites[tile]).min(0), out=nearest)
        return nearest

    def nearest_few(self, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each target, the distances to its nearest `sites`, and their places among those.

        Both are [targets, count], the nearest first.
        """
        ways, places = np.empty((self.shape[1], 0)), np.empty((self.shape[1], 0), np.int64)
        for tile in self.tiles(len(sites)):
            block = self.block(sites[tile]).T
            own = np.broadcast_to(np.arange(len(sites))[tile], block.shape)
            ways, places = np.hstack([ways, block]), np.hstack([places, own])
            order = np.argsort(ways, axis=1, kind="stable")[:, :count]
            ways, places = np.take_along_axis(ways, order, 1), np.take_along_axis(places, order, 1)
        return ways, places

    def tiles(self, count: int) -> list[slice]:
        return slices_of(count, TILE // self.shape[1])


class DistanceMatrix(Distances):
    """A dense array, in which NaN and infinity are missing pairs."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.missing_count = 0
        for tile in self.tiles(len(array)):
            if (is_negative := array[tile] < 0).any():
                row, column = np.argwhere(is_negative)[0]
                raise negative(f"row {tile.start + row}, column {column}", array[tile][row, column])
            self.missing_count += array[tile].size - int(np.count_nonzero(np.isfinite(array[tile])))

    def missing_pair(self, counts: np.ndarray) -> tuple[int, int] | None:
        return super().missing_pair(counts) if self.missing_count else None

    def at(self, sites: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The distance of each pair, with NaN where none is given."""
        return self.array[sites, targets].astype(np.float64)

    def with_zeros(self, sites: np.ndarray, targets: np.ndarray) -> "DistanceMatrix":
        array = self.array.copy()
        array[sites, targets] = 0
        return DistanceMatrix(array)

    def without(self, codes: list[float]) -> "DistanceMatrix":
        """With the pairs at these distances missing."""
        return DistanceMatrix(np.where(np.isin(self.array, codes), np.nan, self.array))

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        block = np.array(self.array[sites, targets], dtype=np.float64)
        block[np.isnan(block)] = np.inf
        return block


class ListedPairs(Distances):
    """A sparse matrix of finite distances, in which a pair that is not stored is missing."""

    def __init__(self, pairs: scipy.sparse.csr_array) -> None:
        self.pairs, self.shape, self.dtype = pairs, pairs.shape, pairs.dtype
        self.missing_count = self.shape[0] * self.shape[1] - pairs.nnz

    def missing_pair(self, counts: np.ndarray) -> tuple[int, int] | None:
        listed = np.bincount(self.pairs.indices, minlength=self.shape[1])
        if not (is_short := (listed < self.shape[0]) & counts).any():
            return None
        target = int(is_short.argmax())
        sites = np.arange(self.shape[0])
        return int(np.isnan(self.at(sites, np.full_like(sites, target))).argmax()), target

    def at(self, sites: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The distance of each pair, with NaN where none is given."""
        pairs = self.pairs
        numbered = np.arange(1, pairs.nnz + 1), pairs.indices, pairs.indptr
        entries = np.ravel(scipy.sparse.csr_matrix(numbered, self.shape)[sites, targets])
        return np.append(np.nan, pairs.data)[entries]

    def with_zeros(self, sites: np.ndarray, targets: np.ndarray) -> "ListedPairs":
        old = self.pairs.tocoo()
        values = np.append(old.data, np.zeros(len(sites), old.dtype))
        where = np.append(old.row, sites), np.append(old.col, targets)
        return ListedPairs(scipy.sparse.csr_array((values, where), self.shape))

    def without(self, codes: list[float]) -> "ListedPairs":
        """With the pairs at these distances missing."""
        pairs = self.pairs
        kept = np.flatnonzero(~np.isin(pairs.data, codes))
        parts = pairs.data[kept], pairs.indices[kept], kept.searchsorted(pairs.indptr)
        return ListedPairs(scipy.sparse.csr_array(parts, self.shape))

    def block(self, sites: Rows, targets: slice = slice(None)) -> np.ndarray:
        entries = self.pairs[sites].tocoo()
        block = np.full(entries.shape, np.inf)
        block[entries.row, entries.col] = entries.data
        return block[:, targets]

    def in_parts(self) -> Iterator[np.ndarray]:
        for start in range(0, max(1, self.pairs.nnz), TILE):
            yield self.pairs.data[start : start + TILE].astype(np.float64)

    def within(self, reach: float, memory: int) -> scipy.sparse.csr_array:
        pairs, values = self.pairs, self.pairs.data.astype(np.float64, copy=False)
        kept = np.flatnonzero(self.is_within(values, reach))
        require_room_for_pairs(len(kept), memory)
        parts = values[kept], pairs.indices[kept], kept.searchsorted(pairs.indptr)
        return scipy.sparse.csr_array(parts, self.shape)

    def has_few_within(self, reach: float) -> bool:
        return True


def negative(place: str, distance: float) -> InputError:
    return InputError(
        f"the distance at {place} is negative ({distance:g}): give distances of 0 or more, and "
        "NaN for a pair that cannot serve"
    )


def require_room_for_pairs(count: int, memory: int) -> None:
    job = f"listing {count:,} or more pairs of a site and a target within its reach"
    require_memory(count * _BYTES_PER_PAIR, memory, job, "use a smaller radius or fewer points")
