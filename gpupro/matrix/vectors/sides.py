"""The two sides of a `PairwiseBound`, as they are or in int8, with all rounding in the biases.

Rounding to int8 moves vectors z and w by e and e', and so their product by at most
|e| N' + N |e'|, where N is |z| + |e|. For any s > 0, that is at most
(|e|^2 / s + s N^2) / 2 + (|e'|^2 / s + s N'^2) / 2, which has one term for each bias.
"""

import math

import torch
from torch import Tensor

from gpupro.matrix.vectors.lazy import Vectors, held
from gpupro.matrix.vectors.pairwise import PairwiseBound
from gpupro.matrix.vectors.projection import random_rotation, sample_of
from gpupro.ops.pairs import FLOAT32_ROUNDOFF
from gpupro.ops.products import MOST_BYTES
from gpupro.ops.screens import Side
from gpupro.runtime.devices import large_empty, map_tiles, to_device

_HIGHEST_CODE = 127
_USUAL_ERROR = 2.0**-7  # |e| / N for a normal vector. As s above, it makes the bound tightest
_SMALLEST_SCALE = 1e-30
_SAMPLE = 256
_FEWEST_CODED = 24  # dimensions; with fewer, reading the products takes longer than making them
_MOST_ROTATED = 1024  # dimensions; with more, rotating takes much of what int8 saves
_NORMAL_PEAK = 4.5  # a normal vector's coordinates are rarely over this many times their usual size


def plain_sides(bound: PairwiseBound) -> tuple[Side, Side]:
    """The items and the targets."""
    return (
        Side(held(bound.items), torch.ones_like(bound.item_bias), bound.item_bias),
        Side(held(bound.target_vectors), torch.ones_like(bound.target_bias), bound.target_bias),
    )


def int8_is_faster(bound: PairwiseBound) -> bool:
    return _FEWEST_CODED <= bound.items.shape[1] <= MOST_BYTES and bound.operators.prefers_int8


def coded_sides(bound: PairwiseBound) -> tuple[Side, Side]:
    """`plain_sides` in int8. No sum is under the exact matrix's, but most are further above it."""
    coder = _Coder(bound)
    items = coder.side(bound.items)
    targets = items.at(bound.share) if bound.share else coder.side(bound.target_vectors)
    return _with_bias(items, bound.item_bias), _with_bias(targets, bound.target_bias)


class _Coder:
    """Vectors are centred, and rotated if a few coordinates dominate. Both make the steps finer."""

    def __init__(self, bound: PairwiseBound) -> None:
        self.units, self.operators = bound.units * bound.factor, bound.operators
        sample, d = sample_of(bound.items, _SAMPLE, seed=3), bound.items.shape[1]
        self.centre = sample.mean(0)
        self.rotation = None
        # As a share of a squared norm: what norms, products and the screen's sums may lose.
        self.roundoff = 2 * (d + 16) * FLOAT32_ROUNDOFF
        if d <= _MOST_ROTATED and _has_peaks(sample - self.centre):
            self.rotation = to_device(random_rotation(d), bound.device)
            self.roundoff += 1.1 * math.sqrt(d) * (d + 2) * FLOAT32_ROUNDOFF

    def side(self, vectors: Vectors) -> Side:
        """Its bias is what centring took from the products, and the most that rounding can take."""
        codes = large_empty(tuple(vectors.shape), torch.int8, vectors.device)
        scales, bias = (self.centre.new_empty(len(vectors)) for _ in range(2))
        centre_square = self.centre.double().square().sum()

        def fill(tile: slice) -> None:
            rows = vectors[tile] - self.centre
            centring = (rows * self.centre).sum(1) + centre_square / 2
            if self.rotation is not None:
                rows = self.operators.inner_products(rows, self.rotation)
            steps = rows.abs().amax(1, keepdim=True).div_(_HIGHEST_CODE).clamp_(min=_SMALLEST_SCALE)
            whole = torch.div(rows, steps).round_()
            codes[tile], scales[tile] = whole, steps[:, 0]
            norms = torch.linalg.vector_norm(rows, dim=1).double()
            errors = torch.linalg.vector_norm(rows.sub_(whole.mul_(steps)), dim=1).double()
            squares = (norms + errors).square_()
            rounding = (errors.square() / _USUAL_ERROR + _USUAL_ERROR * squares) / 2
            arithmetic = self.roundoff * (squares + rounding + centre_square)
            bias[tile] = (rounding + arithmetic + centring) * self.units

        step = self.operators.tile // (4 * vectors.shape[1])
        map_tiles(vectors.device, len(vectors), step, fill)
        return Side(codes, scales, bias)


def _with_bias(side: Side, bias: Tensor) -> Side:
    """`bias` has room for the rounding of a float32 sum of several terms already."""
    return side._replace(bias=side.bias + bias)


def _has_peaks(rows: Tensor) -> bool:
    usual = torch.linalg.vector_norm(rows, dim=1).sum() / math.sqrt(rows.shape[1])
    return bool(rows.abs().amax(1).sum() > _NORMAL_PEAK * usual)
