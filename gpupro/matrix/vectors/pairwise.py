"""A benefit matrix that is computed from inner products whenever it is needed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.rows import SparseRows
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.products import inner_products
from gpupro.runtime.devices import in_tiles, to_device

Columns = slice | Tensor
Operands = tuple[Tensor, Tensor | slice]  # items, and targets or their range among the items


class Pairwise(Tiled):
    """W[i, t] = link(factor * round(units * <item i, target t>) + item_bias[i] + target_bias[t]).

    The vectors come from `prepare_points`, so a row is the same to the last bit however it is
    batched. The link, if any, maps a tile to the grid in place.
    """

    items: Tensor  # [n, d]
    other_targets: Tensor | None  # [width, d], unless the targets are the items in `share`
    item_bias: Tensor
    target_bias: Tensor

    def __init__(
        self,
        vectors: Operands,
        biases: tuple[Tensor, Tensor],
        units: float,
        factor: float,
        workspace: int,
        link: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        items, targets = vectors
        super().__init__(len(items), len(biases[1]), items.device, workspace)
        self.units, self.factor, self.link = units, factor, link
        self.share = targets if isinstance(targets, slice) else None
        self.register_buffer("items", items, persistent=False)
        others = targets if isinstance(targets, Tensor) else None
        self.register_buffer("other_targets", others, persistent=False)
        self.register_buffer("item_bias", biases[0], persistent=False)
        self.register_buffer("target_bias", biases[1], persistent=False)

    @property
    def target_vectors(self) -> Tensor:
        return self.items[self.share] if self.other_targets is None else self.other_targets

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        products = self._products(index, targets).T.contiguous().mul_(self.units).round_()
        rows = torch.add(self.target_bias[targets], products, alpha=self.factor, out=products)
        rows += self.item_bias[index, None]
        return rows if self.link is None else self.link(rows)

    def take_at(self, items: np.ndarray, targets: Tensor, floor: Tensor) -> SparseRows:
        """`take` for one tile of items, with no entries outside `targets`."""
        block = SparseRows.from_dense(self.rows(items, targets), floor[targets])
        return replace(block, targets=targets[block.targets], width=self.width)

    def _products(self, index: slice | Tensor, targets: Columns) -> Tensor:
        """Inner products as [targets, items], the faster shape and layout for a few items."""
        items = self.items[index].T.contiguous().double().T
        return self._by_targets(
            self.target_vectors, targets, len(items), lambda v: inner_products(v.double(), items)
        )

    def _by_targets(
        self, vectors: Tensor, targets: Columns, count: int, product: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """`product` of the `targets` among `vectors`, gathered no more than a tile at a time."""
        products = self.target_bias.new_empty(len(self.target_bias[targets]), count)

        def fill(tile: slice) -> None:
            if isinstance(targets, slice):
                products[tile] = product(vectors[targets][tile])
            else:
                products[tile] = product(vectors.index_select(0, targets[tile]))

        in_tiles(len(products), self.sizes.tile // self.items.shape[1], fill)
        return products

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // 2 // max(self.width, self.items.shape[1]))


class PairwiseBound(Pairwise):
    """The same sum in float32, for vectors and biases made to bound a `Pairwise` from above."""

    biased_targets: Tensor | None

    def __init__(self, vectors: Operands, biases: tuple[Tensor, Tensor], like: Pairwise) -> None:
        super().__init__(vectors, biases, like.units, like.factor, like.workspace)
        # Given a copy of the targets, the product adds the biases too, which saves two passes.
        targets, bias = self.target_vectors, biases[1][:, None]
        is_cheap = 8 * targets.nbytes <= like.workspace
        copy = torch.cat([targets, torch.ones_like(bias), bias], 1) if is_cheap else None
        self.register_buffer("biased_targets", copy, persistent=False)

    def with_targets_in(self, order: Tensor) -> "PairwiseBound":
        targets, bias = self.target_vectors.index_select(0, order), self.target_bias[order]
        return PairwiseBound((self.items, targets), (self.item_bias, bias), self)

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        vectors, bias = self.items[index] * (self.units * self.factor), self.item_bias[index, None]
        if self.biased_targets is None:
            products = inner_products(vectors, self.target_vectors[targets])
            return products.add_(self.target_bias[targets]).add_(bias)
        return inner_products(
            torch.cat([vectors, bias, torch.ones_like(bias)], 1), self.biased_targets[targets]
        )

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(self.width, self.items.shape[1]))

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32
