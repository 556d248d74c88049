"""A cheap float32 matrix that bounds a pairwise one from above, rounding included.

Project every vector on a few leading directions, and append the norm of what is left as one more
coordinate. By Cauchy-Schwarz, the short vectors' products are at least the long ones'. That holds
for any linear map that lengthens no vector, so the directions need not be exactly orthonormal.
"""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.vectors.pairwise import Pairwise, PairwiseBound
from gpupro.ops.backends import operators_for
from gpupro.ops.pairs import FLOAT32_ROUNDOFF
from gpupro.runtime.devices import large_empty, large_selection, map_tiles, to_device

_SHRINK = 7  # short vectors have this many times fewer coordinates
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 40, 512
_ROWS_PER_DIRECTION = 4
_RUN = 256  # coordinates summed by one product; short runs keep the worst-case rounding small
_STRETCH = 1e-5
MOST_UNITS = 1e30  # with more, entries could overflow float32
_TRIAL_ITEMS, _TRIAL_TARGETS = 128, 512
_LOOSEST = 4.0  # a bound that overstates gains by more than this screens out too little


def cheapest_bound(exact: Pairwise, may_project: bool) -> PairwiseBound | None:
    """Projected if the spectrum allows, else the plain product; None if neither is tight."""
    if exact.units > MOST_UNITS:
        return None
    trial = _trial_corner(exact)
    rank = min(exact.items.shape[1] // _SHRINK, _MOST_DIRECTIONS)
    is_large = min(exact.n, exact.width) >= _ROWS_PER_DIRECTION * rank
    if may_project and is_large and rank >= _FEWEST_DIRECTIONS:
        directions = _leading_directions(exact.items, rank)
        error = _projection_error(directions)
        if _is_tight(bounding(trial, directions, error), trial):
            return bounding(exact, directions, error)
    return bounding(exact) if _is_tight(bounding(trial), trial) else None


def bounding(
    exact: Pairwise, directions: Tensor | None = None, error: float = 0.0
) -> PairwiseBound:
    """The bound from `directions` [rank, d], or from the vectors themselves.

    `error` is the directions' `_projection_error`.
    """

    def side(vectors: Tensor) -> tuple[Tensor, Tensor]:
        rounded_up = 1 + 1.1 * (vectors.shape[1] + 4) * FLOAT32_ROUNDOFF
        squares = torch.linalg.vector_norm(vectors, dim=1).double().square_().mul_(rounded_up)
        if directions is None:
            return vectors, squares
        short = large_empty((len(vectors), len(directions) + 1), vectors.dtype, vectors.device)
        map_tiles(
            vectors.device,
            len(vectors),
            exact.sizes.product // vectors.shape[1],
            lambda tile: short[tile].copy_(
                _project(vectors[tile], squares[tile], directions, error)
            ),
        )
        return short, squares

    items, item_squares = side(exact.items)
    share = exact.share
    targets, target_squares = (share, item_squares[share]) if share else side(exact.target_vectors)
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


def _leading_directions(vectors: Tensor, rank: int) -> Tensor:
    """One step of subspace iteration on a sample, started from some of its own rows."""
    sample = sample_of(vectors, _ROWS_PER_DIRECTION * rank, seed=0)
    weights = _whitened(_products(sample[:rank], sample))
    return _whitened(_products(weights, sample.T))


def _whitened(rows: Tensor) -> Tensor:
    """Orthonormal rows with the same span, at a quarter of QR's cost. Dependent rows shrink."""
    rows = rows.double()
    gram = _products(rows, rows)
    gram.diagonal().add_(gram.trace() * sum(rows.shape) * 2.0**-51 + 1e-200)  # over its rounding
    identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    inverse = torch.linalg.solve_triangular(torch.linalg.cholesky(gram), identity, upper=False)
    return _products(inverse, rows.T).float()


def _trial_corner(exact: Pairwise) -> Pairwise:
    def corner(items: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        return sample_of(items, _TRIAL_ITEMS, seed=1), sample_of(targets, _TRIAL_TARGETS, seed=2)

    vectors = corner(exact.items, exact.target_vectors)
    biases = corner(exact.item_bias, exact.target_bias)
    return Pairwise(vectors, biases, exact.units, exact.factor, exact.workspace)


def _is_tight(bound: PairwiseBound, exact: Pairwise) -> bool:
    """Compare gains given half of the trial items, as greedy will meet them late in a run."""
    truth, half = exact.rows(slice(None)), exact.n // 2
    state = truth[: half + 1].amax(0).clamp_(min=0)
    true_gain, bound_gain = (
        (rows[half + 1 :] - state).clamp_(min=0).sum() for rows in (truth, bound.rows(slice(None)))
    )
    return bool(bound_gain <= _LOOSEST * true_gain)


def sample_of(rows: Tensor, count: int, seed: int) -> Tensor:
    chosen = np.random.default_rng(seed).choice(len(rows), min(count, len(rows)), replace=False)
    return large_selection(rows, to_device(chosen, rows.device))


def _products(left: Tensor, right: Tensor) -> Tensor:
    """The callers have sized the operands, so temporaries may be as large as those."""
    return operators_for(left.device, left.numel() + right.numel()).inner_products(left, right)
