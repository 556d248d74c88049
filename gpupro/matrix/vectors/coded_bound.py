"""A bound whose products are made in int8, which some processors do several times as fast."""

import numpy as np
import torch
from torch import Tensor

from gpupro._progress import progress
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.matrix.vectors.projection import bound_corner, late_gain, trial_corner
from gpupro.matrix.vectors.sides import coded_sides, int8_is_faster
from gpupro.ops.pairs import Adjustment
from gpupro.ops.rows import SparseRows
from gpupro.ops.screens import Side
from gpupro.runtime.devices import map_tiles, to_device

_LOOSEST = 1.5  # times the gains of the float32 bound. A looser one costs too many exact rows
_BYTES_PER_VECTOR = 16  # besides its codes: a scale and a bias, and their copies while it is made
_MOST_ROWS_AT_ONCE = 1024  # with more, a block of products would have too few columns to be quick


class CodedBound(Tiled):
    """At least the exact matrix everywhere, as `bound` is."""

    def __init__(self, bound: PairwiseBound) -> None:
        super().__init__(bound.n, bound.width, bound.device, bound.workspace)
        self.units = bound.units * bound.factor
        items, targets = (side._asdict() for side in coded_sides(bound))
        parts = {"items": items, "targets": targets, "adjustment": bound.adjustment._asdict()}
        for kind, tensors in parts.items():
            for name, tensor in tensors.items():
                self.register_buffer(f"{kind}_{name}", tensor, persistent=False)

    def rows(self, items: Rows) -> Tensor:
        sums = self.operators.side_sums(self._items(items), self._side("targets"), self.units)
        return self._adjustment.apply(sums)

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        if self._adjustment.is_active:
            return super().gains(states, items)
        count, targets = self.n if items is None else len(items), self._side("targets")
        gains = states.new_empty(len(states), count)

        def fill(tile: slice) -> None:
            rows = self._items(tile if items is None else items[tile])
            gains[:, tile] = self.operators.side_gains(rows, targets, self.units, states)
            advance(tile.stop - tile.start)

        with progress("gains", count) as advance:
            map_tiles(self.device, count, _MOST_ROWS_AT_ONCE, fill)
        return gains

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        if self._adjustment.is_active or floor.any() or len(items) == 0:
            return super().take(items, floor)

        def positive(tile: slice) -> SparseRows:
            rows = self._items(items[tile])
            floors = torch.zeros_like(rows.bias)
            return self.operators.sums_above(rows, self._side("targets"), self.units, floors)

        return SparseRows.stack(map_tiles(self.device, len(items), _MOST_ROWS_AT_ONCE, positive))

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32

    @property
    def _adjustment(self) -> Adjustment:
        return Adjustment(*(getattr(self, f"adjustment_{name}") for name in Adjustment._fields))

    def _side(self, kind: str) -> Side:
        return Side(*(getattr(self, f"{kind}_{name}") for name in Side._fields))

    def _items(self, items: Rows) -> Side:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        return self._side("items").at(index)


def coded_if_better(bound: PairwiseBound, exact: Pairwise, room: int) -> CodedBound | None:
    """`bound` in int8, if that fits, is faster here, and is nearly as tight on a sample."""
    needed = (bound.n + bound.width) * (bound.items.shape[1] + _BYTES_PER_VECTOR)
    if needed > room or not int8_is_faster(bound):
        return None
    trial = trial_corner(exact)
    truth, plain = trial.rows(slice(None)), bound_corner(bound, trial)
    coded_gain, plain_gain = (
        late_gain(each.rows(slice(None)), truth) for each in (CodedBound(plain), plain)
    )
    return CodedBound(bound) if coded_gain <= _LOOSEST * plain_gain else None
