"""8-bit data, such as pixels, whose exact inner products come at float32's speed, or int8's."""

import torch
from torch import Tensor

from gpupro.matrix.vectors.codes import TRIAL_ROWS, Codes, are_worth_coding, quantum_of
from gpupro.matrix.vectors.lazy import Vectors
from gpupro.matrix.vectors.pairwise import Columns, Pairwise
from gpupro.ops.rows import PairTerms

Factors = tuple[Tensor, Tensor]


class PixelPairwise(Pairwise):
    """The same matrix, from the codes' products and a rank-two correction for the shifts."""

    def __init__(self, plain: Pairwise, quantum: float, items: Codes, targets: Codes) -> None:
        vectors = plain.items, plain.share or plain.target_vectors
        biases = plain.item_bias, plain.target_bias
        super().__init__(
            vectors,
            biases,
            plain.units,
            plain.factor,
            plain.workspace,
            plain.link,
            plain.adjustment,
        )
        self.quantum, self.item_codes, self.target_codes = quantum, items, targets

    def _fused_gains(self, index: slice | Tensor, states: Tensor) -> Tensor:
        codes = self.item_codes.codes[index], self.target_codes.codes[self.share or slice(None)]
        biases, units = (self.item_bias[index], self.target_bias), self.units * self.quantum**2
        terms = PairTerms(*codes, *biases, units, self.factor, self.adjustment)
        by_item, by_target = self._factors(index, slice(None))
        return self.operators.byte_gains(
            terms, torch.stack(by_item), torch.stack(by_target), states
        )

    def _factors(self, index: slice | Tensor, targets: Columns) -> tuple[Factors, Factors]:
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

    def coded(vectors: Vectors) -> Codes | None:
        if isinstance(vectors, Tensor):
            return Codes.of(vectors, quantum, step)
        return vectors if isinstance(vectors, Codes) else None

    items = targets = coded(plain.items)
    if items is not None and plain.other_targets is not None:
        targets = coded(plain.other_targets)
    return (
        plain if items is None or targets is None else PixelPairwise(plain, quantum, items, targets)
    )


def _quantum_of_items(plain: Pairwise, room: int) -> float | None:
    if isinstance(plain.items, Codes):
        return plain.items.quantum
    if not are_worth_coding(plain.items.shape[1]) or room <= 2 * plain.nbytes:
        return None
    return quantum_of(plain.items[:: max(1, plain.n // TRIAL_ROWS)])
