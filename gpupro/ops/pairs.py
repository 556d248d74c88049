"""A benefit matrix that is given by vectors, as the operators take it."""

from typing import NamedTuple

import torch
from torch import Tensor

FLOAT32_ROUNDOFF = 2.0**-24


class Adjustment(NamedTuple):
    """Per target: a similarity s becomes the benefit (min(s, cap) - baseline) * weight."""

    caps: Tensor | None = None
    baselines: Tensor | None = None
    weights: Tensor | None = None

    @property
    def is_active(self) -> bool:
        return any(part is not None for part in self)

    def at(self, targets: slice | Tensor) -> "Adjustment":
        return Adjustment(*(None if part is None else part[targets] for part in self))

    def apply(self, rows: Tensor) -> Tensor:
        """In place, on [items, targets], and without rounding."""
        if self.caps is not None:
            torch.minimum(rows, self.caps, out=rows)
        if self.baselines is not None:
            rows.sub_(self.baselines)
        return rows if self.weights is None else rows.mul_(self.weights)

    def generous(self) -> "Adjustment":
        """In float32, with room for its rounding: no positive benefit comes out lower."""
        up, down = 1 + 8 * FLOAT32_ROUNDOFF, 1 - 8 * FLOAT32_ROUNDOFF
        parts = zip(self, (up, down, up), strict=True)
        return Adjustment(*(None if part is None else (part * by).float() for part, by in parts))


UNADJUSTED = Adjustment()


class PairTerms(NamedTuple):
    """The sums factor * units * <item i, target t> + item_bias[i] + target_bias[t], then adjusted.

    The vectors are float32, or int8 in the layout of `byte_products`. The other tensors are float64
    in an exact matrix, and float32 in a screen.
    """

    items: Tensor
    targets: Tensor
    item_bias: Tensor
    target_bias: Tensor
    units: float
    factor: float  # 1 or 2
    adjustment: Adjustment = UNADJUSTED

    def of_items(self, part: slice) -> "PairTerms":
        return self._replace(items=self.items[part], item_bias=self.item_bias[part])


def exact_sums(
    products: Tensor, item_bias: Tensor, target_bias: Tensor, units: float, factor: float
) -> Tensor:
    """Turn exact inner products [items, targets] into sums of whole units, in place."""
    products.mul_(units).round_()
    return torch.add(target_bias, products, alpha=factor, out=products).add_(item_bias[:, None])
