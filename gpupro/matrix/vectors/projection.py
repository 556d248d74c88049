"""Cheap matrices that bound a pairwise one from above, in float32 or in int8.

Project every vector on a few leading directions, and append the norm of what is left as one more
coordinate. By Cauchy-Schwarz, the short vectors' products are at least the long ones'. That holds
for any linear map that lengthens no vector, so the directions need not be exactly orthonormal.

Rounding to int8 moves vectors z and w by e and e', and so their product by at most
|e| N' + N |e'|, where N is |z| + |e|. For any s > 0, that is at most
(|e|^2 / s + s N^2) / 2 + (|e'|^2 / s + s N'^2) / 2, which has one term for each bias.
"""

import math
from functools import reduce

import numpy as np
import scipy  # which loads `fft` only when it is used
import torch
from torch import Tensor

from gpupro.core.devices import large_empty, map_tiles, to_device, to_host
from gpupro.core.ranks import Ranks
from gpupro.matrix.tiled import Rows, Tiled
from gpupro.matrix.vectors.lazy import ByteVectors, Vectors, held
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.ops.backends import operators_for
from gpupro.ops.products import MOST_BYTES
from gpupro.ops.rows import FLOAT32_ROUNDOFF, Adjustment, SparseRows
from gpupro.ops.screens import ScreenSide

MOST_UNITS = 1e30  # With more, entries could overflow float32.
_ALONE = Ranks()

# Short vectors have so many times fewer coordinates. In int8, more make up for the rounding.
_SHRINK, _SHRINK_FOR_INT8 = 7, 6
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 40, 511  # Fewer bound too loosely, and more cost too much.
# The directions come from this share of the items, but within so many rows for each direction.
_SAMPLED_SHARE, _FEWEST_ROWS, _MOST_ROWS = 0.125, 4, 8
_RUN = 256  # One product sums only so many coordinates, which keeps the worst rounding small.
_FLOATS_IN_A_LOAD = 4
_STRETCH = 1e-5  # Directions in float32 may lengthen a squared norm by this share.
_TRIAL_ITEMS, _TRIAL_TARGETS = 128, 512  # A corner of this size shows how tight a bound is.
_LOOSEST = 4.0  # A bound that overstates gains by more than this screens out too little.

_HIGHEST_CODE = 127
_USUAL_ERROR = 2.0**-7  # This is |e| / N for a normal vector. As s, it makes the bound tightest.
_SMALLEST_SCALE = 1e-30  # A vector of zeros needs a scale too.
_SAMPLE = 256  # So many vectors show their centre and their peaks.
_FEWEST_CODED = 24  # In fewer dimensions, reading the products takes longer than making them.
_MOST_ROTATED = 1024  # In more dimensions, rotating takes much of what int8 saves.
_NORMAL_PEAK = 4.5  # A normal vector's coordinates rarely exceed their usual size so many times.
_LOOSEST_IN_INT8 = 1.5  # If int8 raises a bound's gains by more, it costs too many exact rows.
_BYTES_PER_VECTOR = 16  # Besides its codes, a vector has a scale, a bias and their copies.
_MOST_ROWS_AT_ONCE = 1024  # With more, a block of products would have too few columns to be quick.


def tight_projection(exact: Pairwise) -> tuple[np.ndarray, float] | None:
    """Directions and their error, as `bounding` takes them, if the spectrum falls fast enough."""
    shrink = _SHRINK_FOR_INT8 if exact.operators.prefers_int8 else _SHRINK
    # With its last coordinate, a short vector fills whole loads of a GPU.
    rank = min(exact.items.shape[1] // shrink, _MOST_DIRECTIONS) | (_FLOATS_IN_A_LOAD - 1)
    is_large = min(exact.n, exact.width) >= _FEWEST_ROWS * rank
    if exact.units > MOST_UNITS or not is_large or rank < _FEWEST_DIRECTIONS:
        return None
    directions = _leading_directions(exact.items, rank)
    error = _projection_error(directions)
    return (to_host(directions), error) if _is_tight(exact, directions, error) else None


def plain_bound(exact: Pairwise) -> PairwiseBound | None:
    """The bound from the vectors themselves, if it is tight."""
    return bounding(exact) if exact.units <= MOST_UNITS and _is_tight(exact) else None


def bounding(
    exact: Pairwise, directions: Tensor | None = None, error: float = 0.0, ranks: Ranks = _ALONE
) -> PairwiseBound:
    """The bound from `directions` [rank, d], or from the vectors themselves.

    `error` is the directions' `_projection_error`. Each of `ranks` projects some of the items.
    """

    def side(vectors: Vectors, helpers: Ranks) -> tuple[Vectors, Tensor]:
        (n, d), own = vectors.shape, helpers.share(len(vectors))
        squares = exact.item_bias.new_zeros(n)
        width = 0 if directions is None else len(directions) + 1
        short = large_empty((n, width), torch.float32, exact.device)
        short[: own.start] = short[own.stop :] = 0

        def fill(tile: slice) -> None:
            tile = slice(own.start + tile.start, own.start + tile.stop)
            rows, rounded_up = vectors[tile], 1 + 1.1 * (d + 4) * FLOAT32_ROUNDOFF
            norms = torch.linalg.vector_norm(rows, dim=1)
            squares[tile] = norms.double().square_().mul_(rounded_up)
            if directions is not None:
                short[tile] = _project(rows, squares[tile], directions, error)

        map_tiles(exact.device, own.stop - own.start, exact.sizes.product // d, fill)
        if directions is not None:
            return helpers.sum(short), helpers.sum(squares)
        return held(vectors) if isinstance(vectors, ByteVectors) else vectors, squares

    items, item_squares = side(exact.items, ranks)
    targets: Vectors | slice
    if exact.share:
        targets, target_squares = exact.share, item_squares[exact.share]
    else:
        targets, target_squares = side(exact.target_vectors, _ALONE)
    # All errors are at most a multiple of |s| |v| <= (|s|^2 + |v|^2) / 2, so biases absorb them.
    roundoff = 1.1 * (items.shape[1] + 8) * FLOAT32_ROUNDOFF
    slack = exact.units * exact.factor * (2.1 * error + roundoff) / 2
    item_bias, target_bias = (
        (bias + roundoff * bias.abs() + slack * squares + exact.factor).float()
        for bias, squares in ((exact.item_bias, item_squares), (exact.target_bias, target_squares))
    )
    return PairwiseBound((items, targets), (item_bias, target_bias), exact)


def _project(vectors: Tensor, squares: Tensor, directions: Tensor, error: float) -> Tensor:
    along = reduce(Tensor.add_, map(_products, vectors.split(_RUN, 1), directions.split(_RUN, 1)))
    left = squares * (1 + 2.1 * error) - along.double().square_().sum(1)
    return torch.cat([along, left.clamp_(min=0).sqrt_().float()[:, None]], 1)


def _projection_error(directions: Tensor) -> float:
    """How far a computed projection can be from one that lengthens nothing, relative to |v|."""
    rank, d = directions.shape
    gap = _products(directions.double(), directions.double()).neg_()
    gap.diagonal().add_(1 + _STRETCH)
    # It has a Cholesky factor only if no squared length grows by more than `_STRETCH`.
    stretch = _STRETCH if torch.linalg.cholesky_ex(gap).info == 0 else float(gap.abs().sum())
    return stretch + 1.1 * math.sqrt(rank) * (_RUN + d / _RUN + 1) * FLOAT32_ROUNDOFF


def _leading_directions(vectors: Vectors, rank: int) -> Tensor:
    """One step of subspace iteration on a sample, started from some of its own rows."""
    size = min(max(_FEWEST_ROWS * rank, int(_SAMPLED_SHARE * len(vectors))), _MOST_ROWS * rank)
    sample = _sample_of(vectors, size, seed=0)
    weights = _whitened(_products(sample[:rank], sample))
    directions = _whitened(_products(weights, sample.T))
    # Mixed, they give coordinates of like size, which lose least when they are rounded to int8.
    return _products(to_device(_random_rotation(rank), directions.device), directions.T)


def _random_rotation(d: int) -> np.ndarray:
    """The cosine transform, which spreads any one coordinate over all, after random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], d)
    return scipy.fft.dct(np.diag(signs), norm="ortho", axis=0).astype(np.float32)


def _whitened(rows: Tensor) -> Tensor:
    """Orthonormal rows with the same span, at a quarter of QR's cost. Dependent rows shrink."""
    rows = rows.double()
    gram = _products(rows, rows)
    gram.diagonal().add_(gram.trace() * sum(rows.shape) * 2.0**-51 + 1e-200)  # over its rounding
    identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    inverse = torch.linalg.solve_triangular(torch.linalg.cholesky(gram), identity, upper=False)
    return _products(inverse, rows.T).float()


def _corner(matrix: Pairwise) -> Pairwise:
    """A sample of the items and the targets, without any adjustment."""

    def both(items: Vectors, targets: Vectors) -> tuple[Tensor, Tensor]:
        return _sample_of(items, _TRIAL_ITEMS, seed=1), _sample_of(targets, _TRIAL_TARGETS, seed=2)

    parts = both(matrix.items, matrix.target_vectors), both(matrix.item_bias, matrix.target_bias)
    return Pairwise(*parts, matrix.units, matrix.factor, matrix.workspace)


def _is_tight(exact: Pairwise, directions: Tensor | None = None, error: float = 0.0) -> bool:
    trial = _corner(exact)
    bound, truth = (each.rows(slice(None)) for each in (bounding(trial, directions, error), trial))
    return late_gain(bound, truth) <= _LOOSEST * late_gain(truth, truth)


def late_gain(rows: Tensor, truth: Tensor) -> float:
    """What half of `rows` gain given the other half of `truth`, as they would late in a run."""
    half = len(truth) // 2 + 1
    levels = truth[:half].amax(0).clamp_(min=0)
    return float((rows[half:] - levels).clamp_(min=0).sum())


def _sample_of(rows: Vectors, count: int, seed: int) -> Tensor:
    chosen = np.random.default_rng(seed).choice(len(rows), min(count, len(rows)), replace=False)
    return rows[to_device(chosen, rows.device)]


def _products(left: Tensor, right: Tensor) -> Tensor:
    """The callers have sized the operands, so temporaries may be as large as those."""
    return operators_for(left.device, left.numel() + right.numel()).inner_products(left, right)


def plain_sides(bound: PairwiseBound) -> tuple[ScreenSide, ScreenSide]:
    """The items and the targets."""
    sides = (bound.items, bound.item_bias), (bound.target_vectors, bound.target_bias)
    items, targets = (ScreenSide(held(rows), torch.ones_like(bias), bias) for rows, bias in sides)
    return items, targets


def int8_is_faster(bound: PairwiseBound) -> bool:
    return _FEWEST_CODED <= bound.items.shape[1] <= MOST_BYTES and bound.operators.prefers_int8


def coded_sides(bound: PairwiseBound) -> tuple[ScreenSide, ScreenSide]:
    """`plain_sides` in int8. No sum is under the exact matrix's, but most are further above it."""
    coder = _Coder(bound)
    items = coder.side(bound.items)
    targets = items.at(bound.share) if bound.share else coder.side(bound.target_vectors)
    # The bound's biases already have room for the rounding of these float32 sums.
    item_bias, target_bias = items.bias + bound.item_bias, targets.bias + bound.target_bias
    return items._replace(bias=item_bias), targets._replace(bias=target_bias)


class _Coder:
    """Vectors are centred, and rotated if a few coordinates dominate. Both make the steps finer."""

    def __init__(self, bound: PairwiseBound) -> None:
        self.units, self.operators = bound.units * bound.factor, bound.operators
        sample, d = _sample_of(bound.items, _SAMPLE, seed=3), bound.items.shape[1]
        self.centre = sample.mean(0)
        self.rotation = None
        # As a share of a squared norm: what norms, products and the screen's sums may lose.
        self.roundoff = 2 * (d + 16) * FLOAT32_ROUNDOFF
        if d <= _MOST_ROTATED and _has_peaks(sample - self.centre):
            self.rotation = to_device(_random_rotation(d), bound.device)
            self.roundoff += 1.1 * math.sqrt(d) * (d + 2) * FLOAT32_ROUNDOFF

    def side(self, vectors: Vectors) -> ScreenSide:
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
        return ScreenSide(codes, scales, bias)


def _has_peaks(rows: Tensor) -> bool:
    usual = torch.linalg.vector_norm(rows, dim=1).sum() / math.sqrt(rows.shape[1])
    return bool(rows.abs().amax(1).sum() > _NORMAL_PEAK * usual)


class CodedBound(Tiled):
    """At least the exact matrix everywhere, as `bound` is."""

    dtype = torch.float32

    def __init__(self, bound: PairwiseBound) -> None:
        super().__init__(bound.n, bound.width, bound.device, bound.workspace)
        self.units = bound.units * bound.factor
        items, targets = coded_sides(bound)
        self.item_codes, self.item_scales, self.item_bias = items
        self.target_codes, self.target_scales, self.target_bias = targets
        self.caps, self.baselines, self.weights = bound.adjustment

    def rows(self, items: Rows) -> Tensor:
        return self._adjustment.apply(self.operators.side_sums(*self._sides(items), self.units))

    def gains(self, levels: Tensor, items: np.ndarray | None = None) -> Tensor:
        if self._adjustment.is_active:
            return super().gains(levels, items)

        def score(rows: Rows) -> Tensor:
            return self.operators.side_gains(*self._sides(rows), self.units, levels)

        return self._gains_by(score, _MOST_ROWS_AT_ONCE, levels, items)

    def take(self, items: np.ndarray, floor: Tensor) -> SparseRows:
        if self._adjustment.is_active or floor.any() or len(items) == 0:
            return super().take(items, floor)

        def positive(tile: slice) -> SparseRows:
            rows, columns = self._sides(items[tile])
            return self.operators.sums_above(rows, columns, self.units, torch.zeros_like(rows.bias))

        return SparseRows.stack(map_tiles(self.device, len(items), _MOST_ROWS_AT_ONCE, positive))

    @property
    def _adjustment(self) -> Adjustment:
        return Adjustment(self.caps, self.baselines, self.weights)

    def _sides(self, items: Rows) -> tuple[ScreenSide, ScreenSide]:
        rows = ScreenSide(self.item_codes, self.item_scales, self.item_bias).at(self._index(items))
        return rows, ScreenSide(self.target_codes, self.target_scales, self.target_bias)


def coded_if_better(bound: PairwiseBound, exact: Pairwise, room: int) -> CodedBound | None:
    """`bound` in int8, if that fits, is faster here, and is nearly as tight on a sample."""
    needed = (bound.n + bound.width) * (bound.items.shape[1] + _BYTES_PER_VECTOR)
    if needed > room or not int8_is_faster(bound):
        return None
    truth, trial = _corner(exact).rows(slice(None)), _corner(bound)
    vectors, biases = (trial.items, trial.target_vectors), (trial.item_bias, trial.target_bias)
    plain = PairwiseBound(vectors, biases, trial)
    coded_gain, plain_gain = (
        late_gain(each.rows(slice(None)), truth) for each in (CodedBound(plain), plain)
    )
    return CodedBound(bound) if coded_gain <= _LOOSEST_IN_INT8 * plain_gain else None
