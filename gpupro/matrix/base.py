"""What every storage of a benefit matrix can do."""

from collections.abc import Callable
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.rows import SparseRows
from gpupro.runtime.devices import Sizes, sizes_within
from gpupro.runtime.ranks import Ranks

FLOAT32_ROUNDOFF = 2.0**-24


class Storage(torch.nn.Module):
    """A matrix of `n` items by `width` targets.

    Buffers are derived data, so none is persistent: a parent's checkpoint does not carry them.
    """

    form: str  # its name in summaries
    ranks = Ranks()
    _anchor: Tensor  # empty, and wherever `.to(device)` last put it

    def __init__(self, n: int, width: int, device: torch.device, workspace: int) -> None:
        super().__init__()
        self.register_buffer("_anchor", torch.empty(0, device=device), persistent=False)
        self.n = n
        self.width = width
        self.workspace = workspace  # bytes for temporaries

    def gains(self, state: Tensor, items: np.ndarray | None = None) -> Tensor:
        """Sum over t of max(0, W[i, t] - state[..., t]), for `items` or all: [..., items]."""
        return self.score(state, items)

    def bounds(self, state: Tensor, items: np.ndarray | None = None) -> Tensor:
        """Upper bounds on `gains`, from float32 arithmetic where the matrix is float32."""
        if self.dtype != torch.float32 or self.width * FLOAT32_ROUNDOFF > 0.01:
            return self.gains(state, items)
        rounded_down = (state * (1 - 2 * FLOAT32_ROUNDOFF)).float()
        margin = 1 + 1.02 * (self.width + 2) * FLOAT32_ROUNDOFF
        return self.score(rounded_down, items).double().mul_(margin)

    def singles(self) -> Tensor:
        """`bounds` for all items, given the empty set."""
        return self.bounds(self.empty_state())

    def score(self, state: Tensor, items: np.ndarray | None) -> Tensor:
        """`gains`, computed in the state's dtype."""
        raise NotImplementedError

    def take(self, items: np.ndarray, floor: Tensor | None = None) -> SparseRows:
        """The exact rows of `items`, without the entries at or under `floor` [targets]."""
        raise NotImplementedError

    def take_for_growth(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        """`take`, for a caller whose floor will only rise, as a growing set's state does."""
        return self.take(items, floor)

    def peaks(self, items: np.ndarray) -> Tensor:
        """Each target's highest benefit in the rows of `items`."""
        block = self.take(items)
        return self.empty_state().scatter_reduce_(0, block.targets, block.benefits, "amax")

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A hint that `items` are about to be taken, and probably the first of `likely` next."""

    def empty_state(self) -> Tensor:
        return torch.zeros(self.width, dtype=torch.float64, device=self.device)

    @property
    def device(self) -> torch.device:
        return self._anchor.device

    @property
    def dtype(self) -> torch.dtype:
        return torch.float64

    @property
    def shortlist(self) -> tuple[int, int]:
        """How many items to take at a time, and how many more `prefetch` would like to hear of."""
        return self.sizes.shortlist, 0

    @property
    def entries(self) -> int:
        """How many benefits one pass over the matrix touches."""
        return self.n * self.width

    def entries_in(self, items: np.ndarray) -> int:
        """How many of them are in the rows of `items`."""
        return len(items) * self.width

    @property
    def nbytes(self) -> int:
        storages = (buffer.untyped_storage() for buffer in self.buffers())
        return sum({storage.data_ptr(): storage.nbytes() for storage in storages}.values())

    @property
    def sizes(self) -> Sizes:
        return sizes_within(self.device, self.workspace)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow `.to(device)`, but not a parent module's `.half()`, which would ruin the grid."""

        def keeping_dtype(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            return moved if moved.dtype == tensor.dtype else tensor.to(moved.device)

        return super()._apply(keeping_dtype, recurse)
