"""A cheap float32 matrix that bounds a pairwise one from above, rounding included.

Project every vector on a few leading directions, and append the norm of what is left as one more
coordinate. By Cauchy-Schwarz, the short vectors' products are at least the long ones'. That holds
for any linear map that lengthens no vector, so the directions need not be exactly orthonormal.
"""

import math

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from gpupro.matrix.vectors.codes import Codes
from gpupro.matrix.vectors.lazy import Vectors, gathered, held
from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.ops.backends import operators_for
from gpupro.ops.pairs import FLOAT32_ROUNDOFF
from gpupro.runtime.devices import large_empty, map_tiles, to_device, to_host
from gpupro.runtime.ranks import Ranks

_SHRINK = 7  # short vectors have this many times fewer coordinates
_SHRINK_FOR_INT8 = 6  # more of them make up for what rounding to int8 adds to the bound
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 40, 511
_FEWEST_ROWS, _MOST_ROWS = 4, 8  # in the sample, for each direction. More give a tighter bound
_SAMPLED_SHARE = 0.125  # of the items, within those limits
_RUN = 256  # coordinates summed by one product; short runs keep the worst-case rounding small
_FLOATS_IN_A_LOAD = 4
_STRETCH = 1e-5
MOST_UNITS = 1e30  # with more, entries could overflow float32
_TRIAL_ITEMS, _TRIAL_TARGETS = 128, 512
_LOOSEST = 4.0  # a bound that overstates gains by more than this screens out too little
_ALONE = Ranks()


def tight_projection(exact: Pairwise) -> tuple[np.ndarray, float] | None:
    """Directions and their error, as `bounding` takes them, if the spectrum falls fast enough."""
    shrink = _SHRINK_FOR_INT8 if exact.operators.prefers_int8 else _SHRINK
    # With its last coordinate, a short vector fills whole loads of a GPU.
    rank = min(exact.items.shape[1] // shrink, _MOST_DIRECTIONS) | (_FLOATS_IN_A_LOAD - 1)
    is_large = min(exact.n, exact.width) >= _FEWEST_ROWS * rank
    if exact.units > MOST_UNITS or not is_large or rank < _FEWEST_DIRECTIONS:
        return None
    directions, trial = _leading_directions(exact.items, rank), trial_corner(exact)
    error = _projection_error(directions)
    is_tight = _is_tight(bounding(trial, directions, error), trial)
    return (to_host(directions), error) if is_tight else None


def plain_bound(exact: Pairwise) -> PairwiseBound | None:
    """The bound from the vectors themselves, if it is tight."""
    if exact.units > MOST_UNITS:
        return None
    trial = trial_corner(exact)
    return bounding(exact) if _is_tight(bounding(trial), trial) else None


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
        return held(vectors) if isinstance(vectors, Codes) else vectors, squares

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
    runs = zip(vectors.split(_RUN, 1), directions.split(_RUN, 1), strict=True)
    along = _products(*next(runs))
    for run in runs:
        along += _products(*run)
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
    sample = sample_of(vectors, size, seed=0)
    weights = _whitened(_products(sample[:rank], sample))
    directions = _whitened(_products(weights, sample.T))
    # Mixed, they give coordinates of like size, which lose least when they are rounded to int8.
    return _products(to_device(random_rotation(rank), directions.device), directions.T)


def random_rotation(d: int) -> np.ndarray:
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


def trial_corner(exact: Pairwise) -> Pairwise:
    """A sample of the items and the targets, without any adjustment."""
    return Pairwise(*_corner(exact), exact.units, exact.factor, exact.workspace)


def bound_corner(bound: PairwiseBound, trial: Pairwise) -> PairwiseBound:
    """The part of `bound` that bounds `trial`, which is the `trial_corner` of the exact matrix."""
    return PairwiseBound(*_corner(bound), trial)


def _corner(matrix: Pairwise) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """Its vectors and its biases."""

    def both(items: Vectors, targets: Vectors) -> tuple[Tensor, Tensor]:
        return sample_of(items, _TRIAL_ITEMS, seed=1), sample_of(targets, _TRIAL_TARGETS, seed=2)

    return both(matrix.items, matrix.target_vectors), both(matrix.item_bias, matrix.target_bias)


def _is_tight(bound: PairwiseBound, exact: Pairwise) -> bool:
    truth = exact.rows(slice(None))
    return late_gain(bound.rows(slice(None)), truth) <= _LOOSEST * late_gain(truth, truth)


def late_gain(rows: Tensor, truth: Tensor) -> float:
    """What half of `rows` gain given the other half of `truth`, as they would late in a run."""
    half = len(truth) // 2 + 1
    state = truth[:half].amax(0).clamp_(min=0)
    return float((rows[half:] - state).clamp_(min=0).sum())


def sample_of(rows: Vectors, count: int, seed: int) -> Tensor:
    chosen = np.random.default_rng(seed).choice(len(rows), min(count, len(rows)), replace=False)
    return gathered(rows, to_device(chosen, rows.device))


def _products(left: Tensor, right: Tensor) -> Tensor:
    """The callers have sized the operands, so temporaries may be as large as those."""
    return operators_for(left.device, left.numel() + right.numel()).inner_products(left, right)
