"""The operators that pick a few entries out of a large product, in plain torch."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.pairs import PairTerms
from gpupro.ops.products import Products
from gpupro.ops.rows import SparseRows
from gpupro.runtime.devices import in_tiles, to_device, to_host


class Side(NamedTuple):
    """The rows or the columns of a screen. Vector i stands for `scales[i] * vectors[i]`.

    A row and a column have the sum `units` * their inner product + both biases, in float32.
    """

    vectors: Tensor  # [count, d]: int8, or float32 with scales of 1
    scales: Tensor
    bias: Tensor

    def at(self, index: slice | Tensor) -> "Side":
        if isinstance(index, slice):
            return Side(*(part[index] for part in self))
        return Side(*(part.index_select(0, index) for part in self))

    @property
    def size(self) -> int:
        return len(self.bias)

    def in_float32(self) -> Tensor:
        return self.vectors * self.scales[:, None] if self.is_coded else self.vectors

    @property
    def is_coded(self) -> bool:
        return self.vectors.dtype == torch.int8


class Screens(Products):
    @property
    def prefers_int8(self) -> bool:
        """Whether sides in int8 are faster. A GPU's tensor cores round float32 by themselves."""
        return False

    def side_sums(self, rows: Side, columns: Side, units: float) -> Tensor:
        """The sums [rows, columns], rounded as `screen_sums` rounds."""
        vectors = rows.in_float32(), columns.in_float32()
        return self.screen_sums(PairTerms(*vectors, rows.bias, columns.bias, units, 1.0))

    def side_gains(self, rows: Side, columns: Side, units: float, states: Tensor) -> Tensor:
        """By how much the `side_sums` of each row exceed each state in all: [states, rows]."""
        gains = states.new_empty(len(states), rows.size)

        def fill(tile: slice) -> None:
            sums = self.side_sums(rows.at(tile), columns, units)
            for state, own in zip(states, gains, strict=True):
                own[tile] = (sums - state).clamp_(min=0).sum(1)

        in_tiles(rows.size, self.tile // max(1, columns.size), fill)
        return gains

    def sums_above(self, rows: Side, columns: Side, units: float, floors: Tensor) -> SparseRows:
        """Row r's `side_sums` that are above `floors[r]`."""
        parts, device = [], floors.device

        def fill(tile: slice) -> None:
            sums = self.side_sums(rows.at(tile), columns, units)
            is_kept = sums > floors[tile, None]
            cells = is_kept.flatten().nonzero()[:, 0]
            starts = torch.arange(len(sums) + 1, device=device) * columns.size
            offsets = to_host(torch.searchsorted(cells, starts))
            parts.append(
                SparseRows(offsets, (cells % max(1, columns.size)).int(), sums.take(cells))
            )

        in_tiles(rows.size, self.tile // max(1, columns.size), fill)
        return SparseRows.stack(parts)

    def highest_columns(self, matrix: Tensor) -> Tensor:
        """The column of each row's highest entry. Of tied entries, the first wins."""
        return matrix.argmax(1)

    def highest_in_rows(self, offsets: np.ndarray, values: Tensor, count: int) -> Tensor:
        """The positions in `values` of each row's `count` highest, ascending: [rows, count].

        Row r is `values[offsets[r]:offsets[r + 1]]`, in float64, and has at least `count` entries.
        Of tied entries, the first win.
        """
        ends = to_device(offsets, values.device)
        places = ends[:-1, None] + torch.arange(int(np.diff(offsets).max()), device=values.device)
        padded = values.take(places.clamp(max=len(values) - 1))
        padded.masked_fill_(places >= ends[1:, None], -torch.inf)
        cutoff = padded.topk(count, sorted=False).values.amin(1, keepdim=True)
        # Which of several tied entries topk returns differs by device, so ties are settled here.
        above, tied = padded > cutoff, padded == cutoff
        room = count - above.sum(1, keepdim=True)
        is_kept = above | (tied & (tied.cumsum(1, dtype=torch.int32) <= room))
        return places[is_kept].reshape(-1, count)
