"""Exact products of float32 vectors without float64 multiplications (the Ozaki scheme).

A vector's step is 2**-24 times the lowest power of two that is at least its largest coordinate.
Rounded to whole steps, a coordinate is three digits in base 256: the highest at most 256 in size,
and the others at most 128. Digits are exact in float16, bfloat16 and TF32, and a short run of their
products adds up exactly in float32. So a product of vectors is nine exact products of digits.

The vectors of `prepare_points` are whole numbers of steps already, and lose nothing.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

_RUN = 256  # this many products of at most 2**16 add up exactly in float32's 24 bits


class Digits(NamedTuple):
    digits: Tensor  # [3 * vectors, dimensions] float32: all high digits, then middle, then low
    steps: Tensor  # [vectors] float64

    @classmethod
    def of(cls, vectors: Tensor) -> Self:
        peaks = torch.linalg.vector_norm(vectors, torch.inf, dim=1)
        exponents = ((peaks.view(torch.int32) + 0x7FFFFF) >> 23).clamp_(min=1)
        scales = (exponents << 23).view(torch.float32)
        digits = vectors.new_empty(3, *vectors.shape)
        rest = torch.div(vectors, scales[:, None], out=digits[2])
        for digit in digits[0], digits[1]:
            rest.sub_(torch.round(rest.mul_(256), out=digit))
        rest.mul_(256).round_()
        return cls(digits.flatten(0, 1), scales.double() * 2.0**-24)

    def times(self, other: "Digits") -> Tensor:
        """The vectors' inner products in float64: [own vectors, other's vectors]."""
        sums = self.steps.new_zeros(len(self.digits), len(other.digits))
        runs = zip(self.digits.split(_RUN, 1), other.digits.split(_RUN, 1), strict=True)
        with torch.autocast(sums.device.type, enabled=False):
            for left, right in runs:
                sums += left @ right.T
        # Of 3 x 3 blocks, those on one antidiagonal have the same place value.
        blocks = sums.view(3, len(self.steps), 3, len(other.steps)).transpose(1, 2)
        high = blocks[0, 0] * 256
        high.add_(blocks[0, 1]).add_(blocks[1, 0]).mul_(256)
        high.add_(blocks[0, 2]).add_(blocks[1, 1]).add_(blocks[2, 0])
        low = (blocks[1, 2] + blocks[2, 1]).mul_(256).add_(blocks[2, 2])
        # Both parts are exact, so their sum is too wherever float64 can hold it.
        return high.mul_(256**2).add_(low).mul_(self.steps[:, None]).mul_(other.steps)
