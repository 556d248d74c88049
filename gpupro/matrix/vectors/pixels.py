"""8-bit data, such as pixels, whose exact inner products come at float32's speed, or int8's."""

import math
from typing import Self

import torch
from torch import Tensor

from gpupro.matrix.vectors.pairwise import Columns, Pairwise
from gpupro.ops.products import BYTE_RUN, MOST_BYTES
from gpupro.runtime.devices import large_empty, map_tiles

_FEWEST_DIMENSIONS = 512  # with fewer, the correction costs more than the product saves
_TRIAL_ROWS = 16


class Codes(torch.nn.Module):
    """Vectors of the form `quantum * (codes + shift)`, with int8 codes and one shift a row."""

    codes: Tensor  # [n, runs, length], padded with zeros
    shifts: Tensor
    sums: Tensor  # of each row's codes

    def __init__(self, codes: Tensor, shifts: Tensor, sums: Tensor) -> None:
        super().__init__()
        self.register_buffer("codes", codes, persistent=False)
        self.register_buffer("shifts", shifts, persistent=False)
        self.register_buffer("sums", sums, persistent=False)

    @classmethod
    def of(cls, vectors: Tensor, quantum: float, step: int) -> Self | None:
        n, d = vectors.shape
        runs = math.ceil(d / BYTE_RUN)
        codes = large_empty((n, runs, math.ceil(d / runs)), torch.int8, vectors.device)
        codes.flatten(1)[:, d:] = 0
        shifts, sums, errors = vectors.new_empty(3, len(vectors), dtype=torch.float64)

        def fill(tile: slice) -> None:
            lowest = vectors[tile].amin(1, keepdim=True)
            levels = (vectors[tile] - lowest).div_(quantum)
            whole = levels.round().clamp_(max=255)
            errors[tile] = levels.sub_(whole).abs_().amax(1)
            codes.flatten(1)[tile, :d] = whole.sub_(128)
            shifts[tile] = lowest[:, 0].double() / quantum + 128
            sums[tile] = whole.sum(1)

        map_tiles(vectors.device, len(vectors), step, fill)
        return None if errors.any() else cls(codes, shifts, sums)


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


def with_fast_products(plain: Pairwise) -> Pairwise:
    """`plain`, or its twin if every vector has at most 256 evenly spaced levels."""
    d = plain.items.shape[1]
    if not _FEWEST_DIMENSIONS <= d <= MOST_BYTES:
        return plain
    trial = plain.items[:: max(1, plain.n // _TRIAL_ROWS)]
    gaps = trial.sort(1).values.diff(dim=1)
    quantum = float(gaps.masked_fill_(gaps == 0, 1).amin())
    step = plain.sizes.tile // d
    if math.frexp(quantum)[0] != 0.5 or Codes.of(trial, quantum, step) is None:
        return plain
    items = targets = Codes.of(plain.items, quantum, step)
    if items is not None and plain.other_targets is not None:
        targets = Codes.of(plain.other_targets, quantum, step)
    return (
        plain if items is None or targets is None else PixelPairwise(plain, quantum, items, targets)
    )
