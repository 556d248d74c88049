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
        products = self._products(index).T.contiguous().mul_(self.units).round_()
        rows = torch.add(self.target_bias, products, alpha=self.factor, out=products)
        rows += self.item_bias[index, None]
        return rows if self.link is None else self.link(rows)

    def _products(self, index: slice | Tensor) -> Tensor:
        """Inner products as [targets, items], the faster shape and layout for a few items."""
        items = self.items[index].T.contiguous().double().T
        return self._by_targets(
            len(items), lambda tile: inner_products(self.target_vectors[tile].double(), items)
        )

    def _by_targets(self, count: int, product: Callable[[slice], Tensor]) -> Tensor:
        products = self.target_bias.new_empty(self.width, count)
        step = self.sizes.tile // self.items.shape[1]
        in_tiles(self.width, step, lambda tile: products[tile].copy_(product(tile)))
        return products

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // 2 // max(self.width, self.items.shape[1]))


class PairwiseBound(Pairwise):
    """The same sum in float32, for vectors and biases made to bound a `Pairwise` from above."""

    biased_targets: Tensor | None

    def __init__(
        self, vectors: tuple[Tensor, Tensor], biases: tuple[Tensor, Tensor], exact: Pairwise
    ) -> None:
        super().__init__(vectors, biases, exact.units, exact.factor, exact.workspace)
        # Given a copy of the targets, the product adds the biases too, which saves two passes.
        targets, bias = vectors[1], biases[1][:, None]
        is_cheap = 8 * targets.nbytes <= exact.workspace
        copy = torch.cat([targets, torch.ones_like(bias), bias], 1) if is_cheap else None
        self.register_buffer("biased_targets", copy, persistent=False)

    def rows(self, items: Rows) -> Tensor:
        index = items if isinstance(items, slice) else to_device(items, self.device)
        vectors, bias = self.items[index] * (self.units * self.factor), self.item_bias[index, None]
        if self.biased_targets is None:
            return inner_products(vectors, self.target_vectors).add_(self.target_bias).add_(bias)
        return inner_products(
            torch.cat([vectors, bias, torch.ones_like(bias)], 1), self.biased_targets
        )

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(self.width, self.items.shape[1]))

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32
