"""A sparse bound from half of the products, where every item is also a target.

Inner products are symmetric, so W[t, i] = W[i, t] + lead[t] - lead[i], where an item's lead is its
bias as an item less its bias as a target. With the items in falling order of lead, an entry under
the diagonal is at most its mirror image above it: only the positive entries above need mirroring.
"""

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device, to_host
from gpupro.core.progress import progress
from gpupro.core.ranks import Ranks
from gpupro.matrix.base import Storage
from gpupro.matrix.sparse import FullError, Sparse
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.ops.rows import FLOAT32_ROUNDOFF, SparseRows

_MIRRORED_COST = 5  # while it is sent and sorted, a mirrored entry takes the room of this many


class MirroredBound(Storage):
    """`upper` plus `lower`. Item i is row `places[i]` of both, and `upper` has columns `order`."""

    layout = "sparse"
    order: Tensor

    def __init__(self, upper: Sparse, lower: Sparse, places: np.ndarray, order: Tensor) -> None:
        super().__init__(upper.n, upper.width, upper.device, upper.workspace)
        self.upper, self.lower, self.places = upper, lower, places
        self.register_buffer("order", order, persistent=False)

    @property
    def dtype(self) -> torch.dtype:
        return self.upper.dtype

    @property
    def entries(self) -> int:
        return self.upper.entries + self.lower.entries

    def entries_in(self, items: np.ndarray) -> np.ndarray:
        return self.upper.entries_in(self.places[items]) + self.lower.entries_in(self.places[items])

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = self.places if items is None else self.places[items]
        reordered = states.index_select(1, self.order)
        return self.upper.gains(reordered, rows).add_(self.lower.gains(states, rows))

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        upper = self.upper.take(self.places[items], floor.index_select(0, self.order))
        lower = self.lower.take(self.places[items], floor)
        lengths = to_device(np.concatenate([upper.lengths(None), lower.lengths(None)]), self.device)
        targets = torch.cat([self.order.int().index_select(0, upper.targets), lower.targets])
        rows = torch.repeat_interleave(lengths, output_size=len(targets)) % max(1, len(items))
        by_cell = rows.mul_(self.width).add_(targets).argsort()
        benefits = torch.cat([upper.benefits, lower.benefits])
        return SparseRows(upper.offsets + lower.offsets, targets[by_cell], benefits[by_cell])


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
        positive = self.bound.operators.dense_above(rows, None, self.bound.empty_state()[first:])
        positive.targets.add_(first)
        return positive

    def _mirror(self, tile: slice, above: SparseRows) -> tuple[Tensor, Tensor, Tensor]:
        """The targets, rows and benefits of the positive images of a strip's entries."""
        device = above.targets.device
        items = to_device(self.items[tile], device)
        lengths = to_device(above.lengths(None), device)
        entry_rows = torch.repeat_interleave(lengths, output_size=len(above.targets))
        benefits = self.column_leads.index_select(0, above.targets)
        benefits.sub_(self.leads[items].index_select(0, entry_rows)).add_(above.benefits)
        kept = (benefits > 0).nonzero()[:, 0]
        own_rows = entry_rows[kept]
        rows = to_device(self.column_places, device)[above.targets[kept]]
        rounded_up = benefits[kept].mul_(1 + 2 * FLOAT32_ROUNDOFF)
        # The diagonal is its own image, and must not count twice.
        rounded_up.masked_fill_(rows == own_rows + tile.start, 0)
        return items[own_rows].int(), rows.int(), rounded_up.float()
