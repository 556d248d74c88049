"""The matrix products among the operators, in plain torch.

Products of float32 vectors can be exact without float64 multiplications (the Ozaki scheme). A
vector's step is 2**-24 times the lowest power of two that is at least its largest coordinate.
Rounded to whole steps, a coordinate is three digits in base 256: the highest at most 256 in size,
and the others at most 128. Digits are exact in float16, bfloat16 and TF32, and a short run of their
products adds up exactly in float32. So a product of vectors is nine exact products of digits.

The vectors of `prepare_points` are whole numbers of steps already, and lose nothing.
"""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from gpupro.core.devices import filled, has_fast_float64, in_tiles
from gpupro.ops.rows import PairTerms

_RUN = 256  # This many products of at most 2**16 add up exactly in float32's 24 bits.
BYTE_RUN = 1 << 10  # This many products of at most 2**14 add up exactly in float32's 24 bits.
MOST_BYTES = 1 << 16  # This many of them add up exactly in int32.

FLOAT16_ROUNDOFF = 2.0**-11
# Hardware may cut the spare digits off instead of rounding them, which doubles the error.
_TF32_ROUNDOFF, _BFLOAT16_ROUNDOFF = 2.0**-10, 2.0**-7
_FEWEST_FOR_DIGITS = 32  # Shorter products spend their time on memory, even in float64.
_MANY_ROWS = 64  # Fewer are multiplied faster from the right, though the result must be turned.


class Products:
    """No temporary has many more than `tile` elements, or than the operands have."""

    def __init__(self, tile: int) -> None:
        self.tile = tile

    def fast_products(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T, where float32 operands may be moved by `roundoff` of themselves."""
        with torch.autocast(left.device.type, enabled=False):
            return left @ right.T

    def roundoff(self, device: torch.device) -> float:
        return operand_roundoff(device)

    def inner_products(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T, as exact as its dtype promises, whatever the caller's TF32 setting."""
        if left.dtype == torch.float32 and self.roundoff(left.device):
            if left.shape[1] >= _FEWEST_FOR_DIGITS:
                return self.digit_products(left, right).float()
            return self.fast_products(left.double(), right.double()).float()
        return self.fast_products(left, right)

    def exact_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        """The map from `left` to left @ right.T in float64, for vectors of `prepare_points`."""
        if not has_fast_float64(right.device) and right.shape[1] >= _FEWEST_FOR_DIGITS:
            return lambda left: self.digit_products(left, right)
        wide = right.T.contiguous().double().T  # the faster layout for a few vectors
        return lambda left: self.fast_products(left.double(), wide)

    def all_products(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T in float64, for two operands of `exact_products` or of `byte_products`."""
        prepare = self.byte_products if left.dtype == torch.int8 else self.exact_products
        step = self.tile // right.shape[1:].numel()
        if len(right) <= step and len(left) >= _MANY_ROWS:
            return prepare(right)(left).double()
        multiply = prepare(left)
        products = left.new_empty(len(right), len(left), dtype=torch.float64)
        return filled(products, step, lambda tile: multiply(right[tile])).T.contiguous()

    def digit_products(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T in float64, from the digits of float32 vectors."""
        products = left.new_empty(len(left), len(right), dtype=torch.float64)
        columns, column_steps = _digits_of(right)

        def fill(part: slice) -> None:
            rows, steps = _digits_of(left[part])
            sums = products.new_zeros(len(rows), len(columns))
            for runs in zip(rows.split(_RUN, 1), columns.split(_RUN, 1), strict=True):
                sums += self.fast_products(*runs)
            # Of 3 x 3 blocks, those on one antidiagonal have the same place value.
            blocks = sums.view(3, len(steps), 3, len(right)).transpose(1, 2)
            high = blocks[0, 0] * 256
            high.add_(blocks[0, 1]).add_(blocks[1, 0]).mul_(256)
            high.add_(blocks[0, 2]).add_(blocks[1, 1]).add_(blocks[2, 0])
            low = (blocks[1, 2] + blocks[2, 1]).mul_(256).add_(blocks[2, 2])
            # Both parts are exact, so their sum is too wherever float64 can hold it.
            products[part] = high.mul_(256**2).add_(low).mul_(steps[:, None]).mul_(column_steps)

        in_tiles(len(left), self.tile // max(4 * len(right), left.shape[1]), fill)
        return products

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        """The exact map from `left` to left @ right.T, for int8 [rows, runs, BYTE_RUN or less]."""
        runs = right.transpose(0, 1).to(torch.float32, memory_format=torch.contiguous_format)

        def multiply(left: Tensor) -> Tensor:
            # TF32 holds 8-bit numbers too, so the fast product is exact.
            first, *rest = map(self.fast_products, (run.float() for run in left.unbind(1)), runs)
            return reduce(Tensor.add_, rest, first.double())

        return multiply

    def listed_products(self, left: Tensor, right: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`all_products` at the cells `rows[j]`, `columns[j]`: [j]. `left` has few rows."""
        multiply = (self.byte_products if left.dtype == torch.int8 else self.exact_products)(left)
        is_used = right.new_zeros(len(right), dtype=torch.bool).index_fill_(0, columns, True)
        used = is_used.nonzero()[:, 0]
        products = left.new_empty(len(used), len(left), dtype=torch.float64)
        step = self.tile // right.shape[1:].numel()
        filled(products, step, lambda part: multiply(right.index_select(0, used[part])))
        return products[is_used.cumsum(0)[columns] - 1, rows]

    def paired_products(self, left: Tensor, right: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`listed_products`, one pair at a time. That is faster where few of all are listed."""
        products = left.new_empty(len(rows), dtype=torch.float64)

        def fill(part: slice) -> None:
            ones, others = left.index_select(0, rows[part]), right.index_select(0, columns[part])
            products[part] = ones.double().mul_(others).flatten(1).sum(1)

        in_tiles(len(rows), self.tile // left.shape[1:].numel(), fill)
        return products

    def screen_sums(self, terms: PairTerms) -> Tensor:
        """The unadjusted sums [items, targets] in float32, by the fastest product at hand.

        They are lower than the true ones by no more than float32's own rounding. Where the product
        has fewer digits, they are raised by as much as it may have lost.
        """
        items = terms.items * (terms.units * terms.factor)
        sums = self.fast_products(items, terms.targets)
        if roundoff := self.roundoff(items.device):
            error = terms.units * terms.factor * tensor_core_error(roundoff, items.shape[1])
            sums.addcmul_(_norms(terms.items)[:, None] * error, _norms(terms.targets))
        return sums.add_(terms.target_bias).add_(terms.item_bias[:, None])


def _digits_of(vectors: Tensor) -> tuple[Tensor, Tensor]:
    """The high, then the middle, then the low digits, [3 * vectors, d], and each vector's step."""
    peaks = torch.linalg.vector_norm(vectors, torch.inf, dim=1)
    exponents = ((peaks.view(torch.int32) + 0x7FFFFF) >> 23).clamp_(min=1)
    scales = (exponents << 23).view(torch.float32)
    digits = vectors.new_empty(3, *vectors.shape)
    rest = torch.div(vectors, scales[:, None], out=digits[2])
    for digit in digits[0], digits[1]:
        rest.sub_(torch.round(rest.mul_(256), out=digit))
    rest.mul_(256).round_()
    return digits.flatten(0, 1), scales.double() * 2.0**-24


def tensor_core_error(roundoff: float, dimensions: int) -> float:
    """How far a product can be from the true one, as a share of the product of the two norms.

    Each operand is moved by `roundoff` of itself. Tensor cores add by cutting digits off, so each
    addition is allowed four times float32's roundoff. The last factor is for the norms' rounding.
    """
    additions = (dimensions + 8) * 2.0**-22
    return (2 * roundoff + additions) * (1.02 + additions)


def operand_roundoff(device: torch.device) -> float:
    """By what share of itself torch may move a float32 operand. It is 0 unless the caller asks."""
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    precision = getattr(getattr(backend, "matmul", None), "fp32_precision", None)
    if precision is None:  # before PyTorch 2.9
        precision = torch.get_float32_matmul_precision()
    if precision in ("none", "ieee", "highest"):
        return 0.0
    return _TF32_ROUNDOFF if precision in ("tf32", "high") else _BFLOAT16_ROUNDOFF


def _norms(vectors: Tensor) -> Tensor:
    """The constant makes up for squares that underflow."""
    return torch.linalg.vector_norm(vectors, dim=1).add_(vectors.shape[1] ** 0.5 * 2.0**-63)
