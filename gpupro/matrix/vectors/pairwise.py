"""A benefit matrix that is computed from inner products whenever it is needed."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, large_empty, to_device
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.lazy import (
    TRIAL_ROWS,
    ByteVectors,
    Vectors,
    are_worth_coding,
    gathered,
    held,
    quantum_of,
    view_of,
)
from gpupro.ops.cpu.products import HostProducts
from gpupro.ops.rows import UNADJUSTED, Adjustment, PairTerms, SparseRows

Columns = slice | Tensor
Operands = tuple[Vectors, Vectors | slice]  # items, and targets or their range among the items
_Factors = tuple[Tensor, Tensor]

_FUSED_PAIRS = 1 << 28  # One launch multiplies no more, so that Ctrl-C acts soon.
_COPIES = 8  # A copy of the targets is kept only if the workspace could hold this many.


class Pairwise(Tiled):
    """W[i, t] = link(factor * round(units * <item i, target t>) + item_bias[i] + target_bias[t]).

    The vectors come from `prepare_points`, so a row is the same to the last bit however it is
    batched. The link, if any, maps a tile to whole units in place. The `adjustment` comes last,
    and its result is rounded down.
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
            targets = view_of(items, targets)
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
        return view_of(self.items, self.share or slice(None))

    def with_held_vectors(self) -> "Pairwise":
        """The same matrix, with tensors for vectors."""
        if isinstance(self.items, Tensor):
            return self
        return self.part((held(self.items), self.share or held(self.target_vectors)))

    def part(
        self, vectors: Operands, items: Columns = slice(None), targets: Columns = slice(None)
    ) -> "Pairwise":
        """The rows `items` and the columns `targets`, which have these `vectors`."""
        biases, adjustment = (
            (self.item_bias[items], self.target_bias[targets]),
            self.adjustment.at(targets),
        )
        return Pairwise(
            vectors, biases, self.units, self.factor, self.workspace, self.link, adjustment
        )

    def for_targets(self, share: slice) -> "Pairwise":
        """The columns in `share`, a range of the targets."""
        if share == slice(0, self.width):
            return self
        first = 0 if self.share is None else self.share.start
        among_items = slice(first + share.start, first + share.stop)
        others = self.other_targets
        targets = among_items if others is None else view_of(others, share)
        return self.part((self.items, targets), targets=share)

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        """A GPU may have one kernel for them that writes no rows. It knows no links."""
        if self.link is not None or not self.operators.fuses_products:
            return super().gains(levels, items)

        def score(rows: Rows) -> Tensor:
            return self._fused_gains(self._index(rows), levels)

        step = self.sizes.tile // max(self.items.shape[1], len(levels))
        return self._gains_by(score, min(step, _FUSED_PAIRS // max(1, self.width)), levels, items)

    def _fused_gains(self, index: slice | Tensor, levels: Tensor) -> Tensor:
        return self.operators.exact_gains(self._terms(index), levels)

    def _terms(self, index: slice | Tensor, targets: Columns = slice(None)) -> PairTerms:
        vectors = self.items[index], self.target_vectors[targets]
        biases = self.item_bias[index], self.target_bias[targets]
        return PairTerms(*vectors, *biases, self.units, self.factor, self.adjustment.at(targets))

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        return self.finish(self.sums(items, targets), targets)

    def take_among(self, items: np.ndarray, cells: SparseRows, floor: Tensor) -> SparseRows:
        """`take`, where only the entries of `cells` can be above `floor`."""
        index, offsets = to_device(items, self.device), to_device(cells.offsets, self.device)
        rows = torch.repeat_interleave(offsets.diff(), output_size=len(cells.targets))
        targets = cells.targets.long()
        sums = self._listed_sums(self._listed_products(index, rows, targets), index, rows, targets)
        every = SparseRows(cells.offsets, cells.targets, self.finish(sums, targets))
        return self.operators.sparse_above(every, np.arange(len(items)), floor)

    def paired_sums(self, items: np.ndarray, rows: Tensor, targets: Tensor) -> Tensor:
        """The link's argument for the item `items[rows[j]]` and the target `targets[j]`: [j]."""
        index = to_device(items, self.device)
        vectors = self.items[index], held(self.target_vectors)
        products = self.operators.paired_products(*vectors, rows, targets)
        return self._listed_sums(products, index, rows, targets)

    def _listed_sums(
        self, products: Tensor, index: Tensor, rows: Tensor, targets: Tensor
    ) -> Tensor:
        products.mul_(self.units).round_().mul_(self.factor).add_(self.target_bias.take(targets))
        return products.add_(self.item_bias[index].take(rows))

    def products(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        """The exact inner products, [items, targets]."""
        return self._products(self._index(items), targets).T.contiguous()

    def sums(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        """The link's arguments, [items, targets]."""
        index = self._index(items)
        products = self._products(index, targets).T.contiguous()
        biases = self.item_bias[index], self.target_bias[targets]
        return self.operators.sums_of_products(products, biases, self.units, self.factor)

    def finish(self, sums: Tensor, targets: Columns = slice(None)) -> Tensor:
        """Turn `sums` into benefits, in place."""
        rows = self.adjustment.at(targets).apply(sums if self.link is None else self.link(sums))
        return rows if self.weights is None else rows.floor_()

    def _products(self, index: slice | Tensor, targets: Columns) -> Tensor:
        """Inner products as [targets, items], the faster shape and layout for a few items."""
        items = self.items[index]
        if self._is_all_pairs(index, targets):
            return self.operators.exact_gram(items).T  # the same numbers, in the layout of rows
        multiply = self.operators.exact_products(items)
        return self._by_targets(self.target_vectors, targets, len(items), multiply)

    def _is_all_pairs(self, index: slice | Tensor, targets: Columns) -> bool:
        """Whether these are all the items, and so are the targets, and they fit in one tile."""
        if not (isinstance(index, slice) and isinstance(targets, slice) and self.share):
            return False
        every = range(self.n)
        is_all = every[index] == every[self.share][targets] == every
        return is_all and self.n * self.items.shape[1] <= self.sizes.tile

    def _listed_products(self, index: Tensor, rows: Tensor, targets: Tensor) -> Tensor:
        """The inner product of the item `index[rows[j]]` and the target `targets[j]`: [j]."""
        vectors = self.items[index], held(self.target_vectors)
        return self.operators.listed_products(*vectors, rows, targets)

    def _by_targets(
        self, vectors: Vectors, targets: Columns, count: int, product: Callable[[Tensor], Tensor]
    ) -> Tensor:
        """`product` of the `targets` among `vectors`, gathered no more than a tile at a time."""
        products = self.target_bias.new_empty(len(self.target_bias[targets]), count)

        def fill(tile: slice) -> None:
            if isinstance(targets, slice):
                products[tile] = product(view_of(vectors, targets)[tile])
            else:
                products[tile] = product(gathered(vectors, targets[tile]))

        in_tiles(len(products), self.sizes.tile // self.items.shape[1], fill)
        return products

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // 2 // max(self.width, self.items.shape[1]))


class PairwiseBound(Pairwise):
    """The same sum in float32, for vectors and biases made to bound a `Pairwise` from above."""

    def __init__(self, vectors: Operands, biases: tuple[Tensor, Tensor], like: Pairwise) -> None:
        adjustment = like.adjustment.generous()
        super().__init__(vectors, biases, like.units, like.factor, like.workspace, None, adjustment)
        self.biased_targets: Tensor | None = None

    def _biased_targets(self) -> Tensor | None:
        """Given this copy of the targets, the product adds the biases too, which saves two passes.

        Tensor cores would round the biases, so only the CPU does this.
        """
        d = self.items.shape[1]
        is_cheap = self.device.type == "cpu" and _COPIES * 4 * self.width * d <= self.workspace
        if self.biased_targets is None and is_cheap:
            copy = large_empty((self.width, d + 2), torch.float32, self.device)
            bias = self.target_bias[:, None]
            torch.cat([held(self.target_vectors), torch.ones_like(bias), bias], 1, out=copy)
            self.biased_targets = copy
        return self.biased_targets

    def with_targets_in(self, order: Tensor) -> "PairwiseBound":
        targets = gathered(self.target_vectors, order)
        return PairwiseBound((self.items, targets), (self.item_bias, self.target_bias[order]), self)

    def rows(self, items: Rows, targets: Columns = slice(None)) -> Tensor:
        terms, operators = self._terms(self._index(items), targets), self.operators
        if not isinstance(operators, HostProducts) or (copy := self._biased_targets()) is None:
            return terms.adjustment.apply(operators.screen_sums(terms))
        vectors, bias = terms.items * (self.units * self.factor), terms.item_bias[:, None]
        biased = torch.cat([vectors, bias, torch.ones_like(bias)], 1)
        sums = operators.inner_products(biased, copy[targets])
        return terms.adjustment.apply(sums)

    def _fused_gains(self, index: slice | Tensor, levels: Tensor) -> Tensor:
        return self.operators.screen_gains(self._terms(index), levels)

    @property
    def rows_per_tile(self) -> int:
        return max(1, self.sizes.product // max(self.width, self.items.shape[1]))

    @property
    def dtype(self) -> torch.dtype:
        return torch.float32


class PixelPairwise(Pairwise):
    """The same matrix for 8-bit data, from the codes' products and a correction for the shifts."""

    def __init__(
        self, plain: Pairwise, quantum: float, items: ByteVectors, targets: ByteVectors
    ) -> None:
        vectors = plain.items, plain.share or plain.target_vectors
        biases = plain.item_bias, plain.target_bias
        terms = plain.units, plain.factor, plain.workspace, plain.link, plain.adjustment
        super().__init__(vectors, biases, *terms)
        self.quantum, self.item_codes, self.target_codes = quantum, items, targets

    def _fused_gains(self, index: slice | Tensor, levels: Tensor) -> Tensor:
        codes = self.item_codes.codes[index], self.target_codes.codes[self.share or slice(None)]
        biases, units = (self.item_bias[index], self.target_bias), self.units * self.quantum**2
        terms = PairTerms(*codes, *biases, units, self.factor, self.adjustment)
        by_item, by_target = self._factors(index, slice(None))
        return self.operators.byte_gains(
            terms, torch.stack(by_item), torch.stack(by_target), levels
        )

    def _factors(self, index: slice | Tensor, targets: Columns) -> tuple[_Factors, _Factors]:
        """The items' and the targets' sides of the correction. In this order, adding is exact."""
        items, others, share = self.item_codes, self.target_codes, self.share or slice(None)
        shifts, sums = others.shifts[share][targets], others.sums[share][targets]
        totals = sums + shifts * self.items.shape[1]
        return (items.sums[index], items.shifts[index]), (shifts, totals)

    def _products(self, index: slice | Tensor, targets: Columns) -> Tensor:
        codes, share = self.item_codes.codes[index], self.share or slice(None)
        multiply = self.operators.byte_products(codes)
        products = self._by_targets(self.target_codes.codes[share], targets, len(codes), multiply)
        for by_item, by_target in zip(*self._factors(index, targets), strict=True):
            products += torch.outer(by_target, by_item)
        return products.mul_(self.quantum**2)

    def _listed_products(self, index: Tensor, rows: Tensor, targets: Tensor) -> Tensor:
        codes = self.item_codes.codes[index], self.target_codes.codes[self.share or slice(None)]
        products = self.operators.listed_products(*codes, rows, targets)
        for by_item, by_target in zip(*self._factors(index, slice(None)), strict=True):
            products += by_target.take(targets).mul_(by_item.take(rows))
        return products.mul_(self.quantum**2)


def with_fast_products(plain: Pairwise, room: int) -> Pairwise:
    """`plain`, or its twin if its vectors are codes, or have codes that fit in `room` bytes."""
    quantum = _quantum_of_items(plain, room)
    if quantum is None:
        return plain
    step = plain.sizes.tile // plain.items.shape[1]

    def coded(vectors: Vectors) -> ByteVectors | None:
        if isinstance(vectors, Tensor):
            return ByteVectors.of(vectors, quantum, step)
        return vectors if isinstance(vectors, ByteVectors) else None

    items = targets = coded(plain.items)
    if items is not None and plain.other_targets is not None:
        targets = coded(plain.other_targets)
    return (
        plain if items is None or targets is None else PixelPairwise(plain, quantum, items, targets)
    )


def _quantum_of_items(plain: Pairwise, room: int) -> float | None:
    if isinstance(plain.items, ByteVectors):
        return plain.items.quantum
    if not are_worth_coding(plain.items.shape[1]) or room <= 2 * plain.nbytes:
        return None
    return quantum_of(plain.items[:: max(1, plain.n // TRIAL_ROWS)])
