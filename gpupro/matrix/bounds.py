"""Stored upper bounds on a matrix, which take less room or fewer products than it does.

`PackedBound` and `SteppedBound` round each benefit up to a code of a few bits. `MirroredBound`
comes from half of the products, where every item is also a target.

Inner products are symmetric, so W[t, i] = W[i, t] + lead[t] - lead[i], where an item's lead is its
bias as an item less its bias as a target. With the items in falling order of lead, an entry under
the diagonal is at most its mirror image above it: only the positive entries above need mirroring.
"""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, large_empty, map_tiles, to_device, to_host
from gpupro.core.progress import progress
from gpupro.core.ranks import Ranks
from gpupro.matrix.base import Storage
from gpupro.matrix.sparse import FullError, Sparse, with_room_for
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.matrix.vectors.projection import late_gain
from gpupro.ops.rows import FLOAT32_ROUNDOFF, SparseRows, rows_of_entries
from gpupro.ops.screens import WORD_BITS, PackedRows, steps_for

_FEWEST_CODE_BITS = 11  # With so many, rounding adds at most a 512th of a row's highest benefit.
_CODE_BITS = 15  # A stepped code is an int16 that is never negative.
_FEWEST_ENTRIES = 1 << 20  # A smaller matrix is quick to compute again.
_TRIAL_ROWS = 128  # So many rows show how tight a bound is.
_LOOSEST = 1.5  # A bound that overstates gains by more than this costs too many exact rows.
_MIRRORED_COST = 5  # While it is sent and sorted, a mirrored entry takes the room of this many.


class PackedBound(Storage):
    """It starts without rows, and has room for the `like.n` rows that are to be appended."""

    layout = "sparse"

    def __init__(self, like: Storage, capacity: int) -> None:
        super().__init__(0, like.width, like.device, like.workspace)
        self.offsets = np.zeros(1, np.int64)
        self.words = large_empty((capacity,), torch.int32, like.device)
        self.steps = large_empty((like.n,), torch.float64, like.device)

    @staticmethod
    def suits(width: int) -> bool:
        return _code_bits(width) >= _FEWEST_CODE_BITS

    def append(self, rows: SparseRows, most: float = math.inf) -> None:
        """As `Sparse.append`."""
        start, stop = self.entries, self.entries + len(rows.targets)
        self.words = with_room_for(self.words, start, stop, most)
        steps = self.steps[self.n : self.n + len(rows)]
        self.operators.pack(rows, self.words[start:stop], steps, _code_bits(self.width))
        self.offsets = np.concatenate([self.offsets, start + rows.offsets[1:]])
        self.n += len(rows)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        return self.operators.packed_gains(self._rows, rows, levels)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        rows = self.operators.unpacked(self._rows, items)
        return self.operators.sparse_above(rows, np.arange(len(items)), floor)

    @property
    def entries(self) -> int:
        return int(self.offsets[-1])

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.offsets[items + 1] - self.offsets[items]

    @property
    def _rows(self) -> PackedRows:
        return PackedRows(self.offsets, self.words, self.steps, _code_bits(self.width))


def _code_bits(width: int) -> int:
    return WORD_BITS - width.bit_length()


class SteppedBound(Tiled):
    """Row i is `codes[i] * steps[i]`, which is nowhere under the row of `source`."""

    layout = "dense"

    def __init__(self, source: Tiled) -> None:
        super().__init__(source.n, source.width, source.device, source.workspace)
        self.codes = large_empty((self.n, self.width), torch.int16, self.device)
        self.steps = large_empty((self.n,), torch.float64, self.device)

        def fill(tile: slice) -> None:
            self.codes[tile], self.steps[tile] = _in_steps(source.rows(tile))

        map_tiles(self.device, self.n, source.rows_per_tile, fill, "benefit matrix")

    @staticmethod
    def fits(source: Tiled, room: int) -> bool:
        """Only a CPU has a fast loop for it."""
        if source.device.type != "cpu":
            return False
        return _FEWEST_ENTRIES <= source.entries <= (room - 8 * source.n) // 2

    @staticmethod
    def is_tight_on_a_sample(source: Tiled) -> bool:
        count = min(_TRIAL_ROWS, source.rows_per_tile)
        rows = source.rows(np.random.default_rng(0).permutation(source.n)[:count])
        codes, steps = _in_steps(rows.clone())
        return late_gain(codes * steps[:, None], rows) <= _LOOSEST * late_gain(rows, rows)

    def rows(self, items: Rows) -> Tensor:
        index = self._index(items)
        return self.codes[index].double().mul_(self.steps[index, None])

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        return self.operators.stepped_gains(self.codes, self.steps, rows, levels)


def _in_steps(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Their codes, in place, and their steps."""
    steps = steps_for(rows.clamp_(min=0).amax(1).double(), _CODE_BITS)
    return rows.mul_(steps.reciprocal().to(rows.dtype)[:, None]).ceil_(), steps


class MirroredBound(Storage):
    """`upper` plus `lower`. Item i is row `places[i]` of both, and `upper` has columns `order`."""

    layout = "sparse"

    def __init__(self, upper: Sparse, lower: Sparse, places: np.ndarray, order: Tensor) -> None:
        super().__init__(upper.n, upper.width, upper.device, upper.workspace)
        self.upper, self.lower, self.places, self.order = upper, lower, places, order
        self.device_places, self.dtype = to_device(places, upper.device), upper.dtype

    @property
    def entries(self) -> int:
        return self.upper.entries + self.lower.entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.upper.entries_in(self.places[items]) + self.lower.entries_in(self.places[items])

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = None if items is None else self.places[items]
        reordered = levels.index_select(1, self.order)
        gains = self.upper.gains(reordered, rows).add_(self.lower.gains(levels, rows))
        return gains.index_select(1, self.device_places) if items is None else gains

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        upper = self.upper.take(self.places[items], floor.index_select(0, self.order))
        lower = self.lower.take(self.places[items], floor)
        lengths = np.concatenate([upper.lengths(None), lower.lengths(None)])
        targets = torch.cat([self.order.int().index_select(0, upper.targets), lower.targets])
        rows = rows_of_entries(lengths, self.device) % max(1, len(items))
        by_cell = _order_of(rows.mul_(self.width).add_(targets))
        benefits = torch.cat([upper.benefits, lower.benefits])
        return SparseRows(upper.offsets + lower.offsets, targets[by_cell], benefits[by_cell])


def _order_of(cells: Tensor) -> Tensor:
    """NumPy sorts several times as fast as it finds an order, so each cell carries its place."""
    bits = len(cells).bit_length()
    if not cells.is_cpu or cells.numpy().max(initial=0) >> (63 - bits):
        return cells.argsort()
    keys = cells.numpy() << bits | np.arange(len(cells))
    return torch.from_numpy(np.sort(keys) & (2**bits - 1))


def mirrored_bound(
    bound: PairwiseBound, exact: Pairwise, capacity: int, most: int, ranks: Ranks
) -> MirroredBound | None:
    """The positive entries of `bound`, or None if on some rank they need more room than `most`."""
    share, leads = ranks.share(exact.n), torch.zeros_like(exact.item_bias)
    leads[share] = exact.item_bias[share] - exact.target_bias
    triangle, upper = _Triangle(bound, ranks.sum(leads), share), Sparse.empty(bound, capacity)
    if not all(ranks.gather(triangle.fill(upper, most))):
        return None
    targets, rows, benefits = ranks.deliver(exact.n, *triangle.pop_mirrored())
    rows, by_row = rows.sort(stable=True)
    starts = torch.arange(exact.n + 1, dtype=rows.dtype, device=rows.device)
    offsets = to_host(torch.searchsorted(rows, starts))
    lower = Sparse(offsets, targets[by_row], benefits[by_row], upper.width, upper.workspace)
    return MirroredBound(upper, lower, triangle.places, triangle.order)


class _Triangle:
    """The cells on and above the diagonal, in the columns of the targets `share`."""

    def __init__(self, bound: PairwiseBound, leads: Tensor, share: slice) -> None:
        self.items = np.argsort(-to_host(leads), kind="stable")
        self.places = np.argsort(self.items)
        self.order = to_device(np.argsort(self.places[share]), bound.device)
        self.column_places = np.sort(self.places[share])
        self.bound = bound.with_targets_in(self.order)
        self.leads, self.column_leads = leads, leads[share][self.order]
        self.mirrored: list[tuple[Tensor, Tensor, Tensor]] = []

    def fill(self, upper: Sparse, most: int) -> bool:
        """Append every row to `upper`, and keep the mirror images. False if they do not fit."""
        n = len(self.items)

        def strip(tile: slice) -> None:
            above = self._strip(tile)
            images = self._mirror(tile, above)
            held = sum(len(targets) for targets, _, _ in [*self.mirrored, images])
            upper.append(above, most - _MIRRORED_COST * held)
            self.mirrored.append(images)
            advance((n - tile.start) ** 2 - (n - tile.stop) ** 2)

        with progress("benefit matrix", n**2) as advance:
            try:
                in_tiles(n, self.bound.rows_per_tile, strip)
            except FullError:
                return False
        return True

    def pop_mirrored(self) -> list[Tensor]:
        pieces, self.mirrored = self.mirrored, []
        return [torch.cat(column) for column in zip(*pieces, strict=True)]

    def _strip(self, tile: slice) -> SparseRows:
        first, stop = self.column_places.searchsorted([tile.start, tile.stop]).tolist()
        rows = self.bound.rows(self.items[tile], slice(first, None))
        is_under = self.column_places[first:stop] < np.arange(tile.start, tile.stop)[:, None]
        rows[:, : stop - first].masked_fill_(to_device(is_under, rows.device), 0)
        positive = self.bound.operators.dense_above(rows, None, self.bound.zero_levels()[first:])
        positive.targets.add_(first)
        return positive

    def _mirror(self, tile: slice, above: SparseRows) -> tuple[Tensor, Tensor, Tensor]:
        """The targets, rows and benefits of the positive images of a strip's entries."""
        device = above.targets.device
        items = to_device(self.items[tile], device)
        entry_rows = rows_of_entries(above.lengths(None), device)
        benefits = self.column_leads.index_select(0, above.targets)
        benefits.sub_(self.leads[items].index_select(0, entry_rows)).add_(above.benefits)
        kept = (benefits > 0).nonzero()[:, 0]
        own_rows = entry_rows[kept]
        rows = to_device(self.column_places, device)[above.targets[kept]]
        rounded_up = benefits[kept].mul_(1 + 2 * FLOAT32_ROUNDOFF)
        # The diagonal is its own image, and must not count twice.
        rounded_up.masked_fill_(rows == own_rows + tile.start, 0)
        return items[own_rows].int(), rows.int(), rounded_up.float()
