"""A benefit matrix that is computed from inner products whenever it is needed."""

from collections.abc import Callable

import torch
from torch import Tensor

from gpupro.kernels.devices import in_tiles, to_device
from gpupro.kernels.products import inner_products
from gpupro.kernels.tiled import Rows, Tiled


class Pairwise(Tiled):
    """W[i, t] = link(factor * round(units * <item i, target t>) + item_bias[i] + target_bias[t]).

    The vectors come from `prepare_points`, so a row is the same to the last bit however it is
    batched. The link, if any, maps a tile to the grid in place.
    """

    items: Tensor  # [n, d]
    other_targets: Tensor | None  # [width, d], unless the items are the targets
    item_bias: Tensor
    target_bias: Tensor

    def __init__(
        self,
        vectors: tuple[Tensor, Tensor],
        biases: tuple[Tensor, Tensor],
        units: float,
        factor: float,
        workspace: int,
        link: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        items, targets = vectors
        super().__init__(len(items), len(targets), items.device, workspace)
        self.units, self.factor, self.link = units, factor, link
        self.register_buffer("items", items, persistent=False)
        # Registered twice, one tensor would become two copies on `.to(device)`.
        self.register_buffer(
            "other_targets", None if targets is items else targets, persistent=False
        )
        self.register_buffer("item_bias", biases[0], persistent=False)
        self.register_buffer("target_bias", biases[1], persistent=False)

    @property
    def target_vectors(self) -> Tensor:
        return self.items if self.other_targets is None else self.other_targets

    def rows(self, items: Rows) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        item_bias = self.item_bias[index]
        columns = item_bias.new_empty(self.width, len(item_bias))

        def fill(tile: slice) -> None:
            products = self._products(index, tile).round_()
            torch.add(item_bias, products, alpha=self.factor, out=columns[tile])

        in_tiles(self.width, self._targets_per_tile, fill)
        rows = columns.T.contiguous().add_(self.target_bias)
        return rows if self.link is None else self.link(rows)

    def _products(self, index: slice | Tensor, tile: slice) -> Tensor:
        """Inner products times `units`: [targets, items], the faster shape for a few items."""
        items = self.items[index].T.to(torch.float64, memory_format=torch.contiguous_format).T
        return inner_products(self.target_vectors[tile].double(), items).mul_(self.units)

    @property
    def _targets_per_tile(self) -> int:
        return self.sizes.product // 2 // self.items.shape[1]

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // 2 // max(self.width, self.items.shape[1]))


class PairwiseBound(Pairwise):
    """The same sum in float32, for vectors and biases made to bound a `Pairwise` from above."""

    def rows(self, items: Rows) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        rows = inner_products(self.items[index] * (self.units * self.factor), self.target_vectors)
        return rows.add_(self.target_bias).add_(self.item_bias[index, None])

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(self.width, self.items.shape[1]))

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32
