"""A benefit matrix that is computed from inner products whenever it is needed."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.lazy import ByteVectors, Vectors, held, subset
from gpupro.ops.rows import (
    UNADJUSTED,
    Adjustment,
    PairTerms,
    SparseRows,
    exact_sums,
    rows_of_entries,
)

Columns = slice | Tensor
Operands = tuple[Vectors, Vectors | slice]  # items, and targets or their range among the items

_FUSED_PAIRS = 1 << 28  # One launch multiplies no more, so that Ctrl-C acts soon.


class Pairwise(Tiled):
    """W[i, t] = link(factor * round(units * <item i, target t>) + item_bias[i] + target_bias[t]).

    The vectors come from `prepare_points`, so a row is the same to the last bit however it is
    batched. The link, if any, maps a tile to whole units in place. The `adjustment` comes last,
    and its result is rounded down. 8-bit vectors are multiplied as codes.
    """

    def __init__(
        self,
        vectors: Operands,
        biases: tuple[Tensor, Tensor],
        units: float,
        factor: float,
        workspace: int,
        link: Callable[[Tensor], Tensor] | None = None,
        adjustment: Adjustment = UNADJUSTED,
    ) -> None:
        items, targets = vectors
        if isinstance(targets, slice) and adjustment.is_active:
            # The matrix has lost its symmetry, so `share` must be None.
            targets = subset(items, targets)
        super().__init__(len(items), len(biases[1]), items.device, workspace)
        self.units, self.factor, self.link = units, factor, link
        self.share = targets if isinstance(targets, slice) else None
        self.items = items
        self.other_targets = None if isinstance(targets, slice) else targets
        self.item_bias, self.target_bias = biases
        self.caps, self.baselines, self.weights = adjustment

    @property
    def adjustment(self) -> Adjustment:
        return Adjustment(self.caps, self.baselines, self.weights)

    @property
    def target_vectors(self) -> Vectors:
        if self.other_targets is not None:
            return self.other_targets
        return subset(self.items, self.share or slice(None))

    def part(self, items: Columns, targets: Columns, are_same: bool = False) -> "Pairwise":
        """Some rows and some columns. If they `are_same` points, they share their vectors."""
        rows = subset(self.items, items)
        columns = slice(0, len(rows)) if are_same else subset(self.target_vectors, targets)
        return self._with((rows, columns), items, targets)

    def with_held_vectors(self) -> "Pairwise":
        """The same matrix, with tensors for vectors."""
        return self._with((held(self.items), self.share or held(self.target_vectors)))

    def for_targets(self, share: slice) -> "Pairwise":
        """The columns in `share`, a range of all the targets."""
        if share == slice(0, self.width):
            return self
        columns = share if self.share else subset(self.target_vectors, share)
        return self._with((self.items, columns), targets=share)

    def _with(
        self, vectors: Operands, items: Columns = slice(None), targets: Columns = slice(None)
    ) -> "Pairwise":
        biases = self.item_bias[items], self.target_bias[targets]
        terms = self.units, self.factor, self.workspace, self.link, self.adjustment.at(targets)
        return Pairwise(vectors, biases, *terms)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        """A GPU may have one kernel for them that writes no rows. It knows no links."""
        if self.link is not None or not self.operators.fuses_products:
            return super().gains(levels, items)
        step = self.sizes.tile // max(self.items.shape[1], len(levels))
        step = min(step, _FUSED_PAIRS // max(1, self.width))
        return self._gains_by(lambda rows: self._fused_gains(rows, levels), step, levels, items)

    def _fused_gains(self, items: Rows, levels: Tensor) -> Tensor:
        terms, corrections = self._terms(items)
        if corrections is None:
            return self.operators.exact_gains(terms, levels)
        return self.operators.byte_gains(terms, *corrections, levels)

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        return self.finish(self.sums(items, targets), targets)

    def sums(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        """The link's arguments, [items, targets]."""
        terms, corrections = self._terms(items, targets)
        products = self.operators.all_products(terms.items, terms.targets)
        for by_item, by_target in zip(*corrections or (), strict=True):
            products.addr_(by_item, by_target)
        return exact_sums(products, terms.item_bias, terms.target_bias, terms.units, terms.factor)

    def finish(self, sums: Tensor, targets: Columns = slice(None)) -> Tensor:
        """Turn `sums` into benefits, in place."""
        rows = self.adjustment.at(targets).apply(sums if self.link is None else self.link(sums))
        return rows if self.weights is None else rows.floor_()

    def take_among(self, items: np.ndarray, cells: SparseRows, floor: Tensor) -> SparseRows:
        """`take`, where only the entries of `cells` can be above `floor`."""
        rows, targets = rows_of_entries(cells.lengths(None), self.device), cells.targets.long()
        sums = self.listed_sums(items, rows, targets, self.operators.listed_products)
        every = SparseRows(cells.offsets, cells.targets, self.finish(sums, targets))
        return self.operators.sparse_above(every, np.arange(len(items)), floor)

    def listed_sums(
        self, items: np.ndarray, rows: Tensor, targets: Tensor, multiply: Callable[..., Tensor]
    ) -> Tensor:
        """The `sums` of the item `items[rows[j]]` and the target `targets[j]`: [j]."""
        terms, corrections = self._terms(items)
        products = multiply(terms.items, terms.targets, rows, targets)
        for by_item, by_target in zip(*corrections or (), strict=True):
            products += by_target.take(targets).mul_(by_item.take(rows))
        products.mul_(terms.units).round_().mul_(self.factor).add_(self.target_bias.take(targets))
        return products.add_(terms.item_bias.take(rows))

    def _terms(
        self, items: Rows, targets: Columns = slice(None)
    ) -> tuple[PairTerms, tuple[Tensor, Tensor] | None]:
        """For 8-bit vectors, the terms have their codes, whose products need the corrections."""
        index, columns = self._index(items), subset(self.target_vectors, targets)
        if isinstance(self.items, ByteVectors) and isinstance(columns, ByteVectors):
            rows = self.items.subset(index)
            vectors, corrections = (rows.codes, columns.codes), rows.corrections(columns)
            units = self.units * rows.quantum**2
        else:
            vectors, corrections, units = (self.items[index], held(columns)), None, self.units
        biases, adjustment = (self.item_bias[index], self.target_bias[targets]), self.adjustment
        return PairTerms(*vectors, *biases, units, self.factor, adjustment.at(targets)), corrections

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // 2 // max(self.width, self.items.shape[1]))


class PairwiseBound(Pairwise):
    """The same sum in float32, for vectors and biases made to bound a `Pairwise` from above."""

    dtype = torch.float32

    def __init__(self, vectors: Operands, biases: tuple[Tensor, Tensor], like: Pairwise) -> None:
        adjustment = like.adjustment.generous()
        super().__init__(vectors, biases, like.units, like.factor, like.workspace, None, adjustment)

    def with_targets_in(self, order: Tensor) -> "PairwiseBound":
        targets = subset(self.target_vectors, order)
        return PairwiseBound((self.items, targets), (self.item_bias, self.target_bias[order]), self)

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        terms, _ = self._terms(items, targets)
        return terms.adjustment.apply(self.operators.screen_sums(terms))

    def _fused_gains(self, items: Rows, levels: Tensor) -> Tensor:
        return self.operators.screen_gains(self._terms(items)[0], levels)

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(self.width, self.items.shape[1]))
