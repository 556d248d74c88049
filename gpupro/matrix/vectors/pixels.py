"""8-bit data, such as pixels, whose exact inner products come at float32's speed, or int8's."""

import torch
from torch import Tensor

from gpupro.matrix.vectors.codes import TRIAL_ROWS, Codes, are_worth_coding, quantum_of
from gpupro.matrix.vectors.lazy import Vectors
from gpupro.matrix.vectors.pairwise import Columns, Pairwise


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

    @property
    def is_fused(self) -> bool:
        """The fused kernel makes nine products of digits, where the codes need one."""
        return False

    def _products(self, index: slice | Tensor, targets: Columns) -> Tensor:
        items, others, share = self.item_codes, self.target_codes, self.share or slice(None)
        sums, multiply = items.sums[index], self.operators.byte_products(items.codes[index])
        products = self._by_targets(others.codes[share], targets, len(sums), multiply)
        shifts, other_sums = others.shifts[share][targets], others.sums[share][targets]
        # In this order every partial result is exact.
        products += torch.outer(shifts, sums)
        products += torch.outer(other_sums + shifts * self.items.shape[1], items.shifts[index])
        return products.mul_(self.quantum**2)

    def _listed_products(self, index: Tensor, rows: Tensor, targets: Tensor) -> Tensor:
        items, others, share = self.item_codes, self.target_codes, self.share or slice(None)
        codes, shifts = others.codes[share], others.shifts[share]
        products = self.operators.listed_products(items.codes[index], codes, rows, targets)
        totals = others.sums[share] + shifts * self.items.shape[1]
        products += shifts.take(targets).mul_(items.sums[index].take(rows))
        products += totals.take(targets).mul_(items.shifts[index].take(rows))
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
