"""Choosing how to keep a benefit matrix, by its density and the memory budget."""

import numpy as np
import scipy.sparse
import torch

from gpupro.core.devices import (
    in_tiles,
    large_empty,
    require_memory,
    shared_out,
    to_device,
    to_host,
)
from gpupro.core.progress import progress
from gpupro.core.ranks import Ranks
from gpupro.matrix.base import Storage
from gpupro.matrix.bounds import MirroredBound, PackedBound, SteppedBound, mirrored_bound
from gpupro.matrix.sparse import FullError, Sparse
from gpupro.matrix.tiled import SMALL_MATRIX, Dense, Tiled
from gpupro.matrix.vectors.classes import Block, ByClass
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.matrix.vectors.projection import (
    CodedBound,
    bounding,
    coded_if_better,
    plain_bound,
    tight_projection,
)

BYTES_PER_ITEM = 64  # This holds an item's norm, bias, offset and stale gains.
WORKSPACE_SHARE = 0.2  # This share of a budget is set aside for temporaries.
_DENSEST_SPARSE = 0.2  # At a higher density, a dense pass is faster than a sparse one.
_DENSITY_SAMPLE = 256  # So many rows estimate the density.
_MOST_TILES_AT_ONCE = 8  # Sparse tiles are compressed together, which spares calls.
_BYTES_WHILE_SMALL = 12  # An entry of a small matrix takes no more, whether sparse or dense.
# A matrix that would fit is still screened, from so many dimensions and multiplications on.
_SHORTEST_SCREENED, _SCREEN_WORTHWHILE = 288, 1 << 31
_SCREEN_SHARE = 0.875  # A screen leaves the rest of the room to the cache of exact rows.
_THRIFTY_CACHE = 0.25  # Beside a dense screen the cache is small, since it saves little time.
_MOST_JOINED = 1 << 22  # Classes with so few entries are quicker to search in one sparse matrix.
_BYTES_WHILE_JOINED = 48  # Each of their entries takes so much room while they are joined.
_MOST_DENSE_BY_CLASS = 1 << 26  # With more entries, the classes' exact matrices take gigabytes.


def workspace_of(memory: int) -> int:
    """The part of a budget that is set aside for temporaries."""
    return int(memory * WORKSPACE_SHARE)


def store(source: Tiled, room: int) -> Storage:
    """`source` kept sparse or dense in `room` bytes; itself if it fits neither way."""
    if source.entries == 0:
        return source
    if source.entries <= min(SMALL_MATRIX, room // _BYTES_WHILE_SMALL):
        return _store_small(source)
    entry_bytes = source.dtype.itemsize
    expected, likely_most = _count_entries(source)
    fits_dense = source.entries * entry_bytes <= room
    if expected <= _DENSEST_SPARSE * source.entries or not fits_dense:
        most = room // (4 if _is_packed(source) else entry_bytes + 4)
        if expected <= most and (sparse := _compress(source, min(likely_most, most), most)):
            return sparse
    return _fill(source) if fits_dense else source


def store_pairwise(exact: Pairwise, memory: int, ranks: Ranks, is_thrifty: bool = False) -> Storage:
    """As `store`, but where products are dear or room is short, only a bound is kept.

    If `is_thrifty`, a bound in 2 bytes a cell is preferred to a dense matrix that would fit.
    """
    room = memory - exact.workspace - BYTES_PER_ITEM * exact.n - exact.nbytes
    storage = _stored_or_bound(exact, room, ranks, is_thrifty)
    bound: Tiled | None = None
    if isinstance(storage, PairwiseBound):
        own_bytes = 0 if storage.items is exact.items else storage.nbytes
        coded = _coded_unless_dense(storage, exact, room - own_bytes)
        bound = coded or storage
        room -= own_bytes if coded is None else coded.nbytes
    screen_room = int(room * _SCREEN_SHARE)
    mirrored = _store_mirrored(bound, exact, screen_room, ranks)
    if bound is not None:
        storage = mirrored or _stored_or_stepped(bound, screen_room, is_thrifty)
    elif not isinstance(storage, SteppedBound):
        return storage
    room -= 0 if storage is bound else storage.nbytes
    if is_thrifty and isinstance(storage, SteppedBound):
        room = min(room, int(_THRIFTY_CACHE * storage.nbytes))
    return RowsOnDemand(storage, exact, room)


def store_by_class(exact: Pairwise, blocks: list[Block], memory: int) -> Storage:
    """Each block as `store_pairwise` keeps it, in its share of `memory`. Few entries stay whole."""
    if not blocks:
        return store(exact, memory)
    parts = [block.of(exact) for block in blocks]
    room = memory - exact.workspace - exact.nbytes - BYTES_PER_ITEM * exact.n
    room -= sum(part.nbytes for part in parts)
    entries = sum(part.entries for part in parts)
    if entries <= _MOST_JOINED and entries * _BYTES_WHILE_JOINED <= room:
        joined = Sparse.empty(exact, entries)
        computed = ByClass(exact, blocks, list(parts))
        joined.append(computed.take(np.arange(exact.n), exact.zero_levels()))
        return joined
    storages = []
    with progress("benefit matrix", entries) as advance:
        for part in parts:
            fixed = part.workspace + part.nbytes + BYTES_PER_ITEM * part.n
            share = fixed + room * part.entries // entries
            storages.append(store_pairwise(part, share, Ranks(), entries > _MOST_DENSE_BY_CLASS))
            advance(part.entries)
    return ByClass(exact, blocks, storages)


def store_sparse(
    matrix: scipy.sparse.csr_array, units: float, device: torch.device, memory: int
) -> Storage:
    """A canonical matrix of positive entries, boolean or float, times `units`."""
    n, width = matrix.shape
    is_uniform, workspace = matrix.dtype == bool, workspace_of(memory)
    needed = matrix.nnz * (4 if is_uniform else 12) + BYTES_PER_ITEM * n + workspace
    require_memory(needed, memory, f"a matrix of {matrix.nnz:,} entries", "shard it over devices")
    values = np.array(units) if is_uniform else np.rint(matrix.data.astype(np.float64) * units)
    if not is_uniform and 8 * n * width <= 12 * matrix.nnz:
        rounded = scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
        return Dense(to_device(rounded.toarray(), device), workspace)
    targets = to_device(matrix.indices, device, torch.int32)
    return Sparse(matrix.indptr, targets, to_device(values, device), width, workspace)


def _stored_or_bound(exact: Pairwise, room: int, ranks: Ranks, is_thrifty: bool) -> Storage:
    """The bound is projected if the spectrum allows. Every rank must come here."""
    stored, projection = _stored_unless_dear(exact, room, is_thrifty), None
    vectors = exact.n + (0 if exact.share else exact.width)
    if stored is None and room > 4 * vectors * exact.items.shape[1]:
        projection = tight_projection(exact)
    helpers = ranks if all(ranks.gather(projection is not None)) else Ranks()
    if projection is not None:
        directions, error = helpers.agree(projection)
        return bounding(exact, to_device(directions, exact.device), error, helpers)
    return stored or plain_bound(exact) or _stored_or_stepped(exact, room, is_thrifty)


def _stored_unless_dear(exact: Pairwise, room: int, is_thrifty: bool) -> Storage | None:
    d = exact.items.shape[1]
    if exact.link is not None or exact.entries * d < _SCREEN_WORTHWHILE:
        return _stored_or_stepped(exact, room, is_thrifty)
    if d >= _SHORTEST_SCREENED:
        return None
    # Short vectors are cheap to multiply once, so they are screened only if recomputed.
    stored = _stored_or_stepped(exact, room, is_thrifty)
    return None if stored is exact else stored


def _coded_unless_dense(bound: PairwiseBound, exact: Pairwise, room: int) -> CodedBound | None:
    """What int8 adds to the many entries of dense rows costs a long run more than int8 saves.

    It is still used if such a bound cannot be stored, since every pass then saves products.
    """
    coded = coded_if_better(bound, exact, room)
    if coded is None or not SteppedBound.fits(coded, int(room * _SCREEN_SHARE)):
        return coded
    return coded if _is_sparse(coded) else None


def _is_sparse(source: Tiled) -> bool:
    return _count_entries(source)[0] <= _DENSEST_SPARSE * source.entries


def _stored_or_stepped(source: Tiled, room: int, is_thrifty: bool) -> Storage:
    is_short = is_thrifty or source.entries * source.dtype.itemsize > room
    if not (is_short and SteppedBound.fits(source, room)):
        return store(source, room)
    # The test of tightness makes dense rows, which is slow, so it comes last.
    if not _is_sparse(source) and SteppedBound.is_tight_on_a_sample(source):
        return SteppedBound(source)
    return store(source, room)


def _store_mirrored(
    bound: Tiled | None, exact: Pairwise, room: int, ranks: Ranks
) -> MirroredBound | None:
    """Ranks compute entries for each other here, so every one must come, and all must agree.

    In int8, the other half of the products takes less time than mirroring would.
    """
    capacity = most = 0
    if isinstance(bound, PairwiseBound) and exact.share is not None:
        expected, likely_most = _count_entries(bound)
        most = (room - 2 * bound.target_vectors.nbytes) // (bound.dtype.itemsize + 4)
        if expected <= _DENSEST_SPARSE * bound.entries and 2 * likely_most <= most:
            capacity = likely_most
    if not all(ranks.gather(capacity)) or not isinstance(bound, PairwiseBound):
        return None
    return mirrored_bound(bound, exact, capacity, most, ranks)


def _store_small(source: Tiled) -> Storage:
    """It is computed once, since a sample of its rows would take as long as all of them.

    It is kept in float64, so that compiled loops can read it whole.
    """
    matrix = source.rows(slice(0, source.n)).double()
    if np.count_nonzero(to_host(matrix) > 0) > _DENSEST_SPARSE * source.entries:
        return Dense(matrix, source.workspace)
    rows = source.operators.dense_above(matrix, None, source.zero_levels())
    return Sparse(rows.offsets, rows.targets, rows.benefits, source.width, source.workspace)


def _count_entries(source: Tiled) -> tuple[int, int]:
    """An estimate of the positive entries, and a generous one, from a sample of rows."""
    sample = np.random.default_rng(0).permutation(source.n)[:_DENSITY_SAMPLE]
    counts = np.empty(len(sample))

    def count(tile: slice) -> None:
        counts[tile] = source.take(sample[tile], source.zero_levels()).lengths(None)

    in_tiles(len(sample), source.rows_per_tile, count)
    mean, error = counts.mean(), counts.std() / len(sample) ** 0.5
    return int(mean * source.n), int((mean + 3 * error) * source.n)


def _is_packed(source: Tiled) -> bool:
    """Only a CPU makes bounds in int8, and only a CPU has fast loops for packed ones."""
    return isinstance(source, CodedBound) and PackedBound.suits(source.width)


def _compress(source: Tiled, capacity: int, most: int) -> Storage | None:
    sparse = PackedBound(source, capacity) if _is_packed(source) else Sparse.empty(source, capacity)
    tiles = min(max(1, source.entries // (2 * capacity + 1)), _MOST_TILES_AT_ONCE)

    def fill(tile: slice) -> None:
        sparse.append(source.take(np.arange(tile.start, tile.stop), source.zero_levels()), most)
        advance(tile.stop - tile.start)

    with progress("benefit matrix", source.n) as advance:
        try:
            in_tiles(source.n, tiles * source.rows_per_tile, fill)
        except FullError:
            return None
    return sparse


def _fill(source: Tiled) -> Dense:
    matrix = large_empty((source.n, source.width), source.dtype, source.device)
    shared_out(matrix, source.rows_per_tile, source.rows, "benefit matrix")
    return Dense(matrix, source.workspace)
