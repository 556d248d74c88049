"""A dense bound in a quarter of the room of `Dense`, since its benefits may be rounded up."""

import numpy as np
import torch
from torch import Tensor

from gpupro._progress import progress
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.projection import late_gain
from gpupro.ops.packing import steps_for
from gpupro.runtime.devices import large_empty, map_tiles, to_device

_LEVEL_BITS = 15
_FEWEST_ENTRIES = 1 << 20  # a smaller matrix is quick to compute again
_TRIAL_ROWS = 128
_LOOSEST = 1.5  # times the gains of the source. A looser bound costs too many exact rows


class SteppedBound(Tiled):
    """Row i is `levels[i] * steps[i]`, which is nowhere under the row of `source`."""

    form = "dense"
    levels: Tensor  # [n, width] int16
    steps: Tensor

    def __init__(self, source: Tiled) -> None:
        super().__init__(source.n, source.width, source.device, source.workspace)
        levels = large_empty((self.n, self.width), torch.int16, self.device)
        steps = large_empty((self.n,), torch.float64, self.device)

        def fill(tile: slice) -> None:
            levels[tile], steps[tile] = _in_steps(source.rows(tile))
            advance(tile.stop - tile.start)

        with progress("benefit matrix", self.n) as advance:
            map_tiles(self.device, self.n, source.rows_per_tile, fill)
        self.register_buffer("levels", levels, persistent=False)
        self.register_buffer("steps", steps, persistent=False)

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
        levels, steps = _in_steps(rows.clone())
        return late_gain(levels * steps[:, None], rows) <= _LOOSEST * late_gain(rows, rows)

    def rows(self, items: Rows) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        return self.levels[index].double().mul_(self.steps[index, None])

    def gains(self, states: Tensor, items: np.ndarray | None = None) -> Tensor:
        rows = np.arange(self.n) if items is None else items
        return self.operators.stepped_gains(self.levels, self.steps, rows, states)


def _in_steps(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Their levels, in place, and their steps."""
    steps = steps_for(rows.clamp_(min=0).amax(1).double(), _LEVEL_BITS)
    return rows.mul_(steps.reciprocal().to(rows.dtype)[:, None]).ceil_(), steps
