"""The similarities between vectors, as functions of inner products, and their rounding errors.

Everything here is in the scale of `Points.vectors`, until `Similarity.value` converts it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from gpupro.core.units import Savings
from gpupro.matrix.base import units_per_value
from gpupro.objectives.inputs.vectors import TargetPoints, VectorData

_FLOAT64_SLACK = 2.0**-50  # of the squared norms: what a squared distance may lose in float64
_OUTLYING = 2.0**20  # a vector with so many times the usual squared norm is an outlier
_ROUNDINGS = 4  # of a unit in each benefit, and of float64 in their sum
_REACH = 6.0  # exp(-6**2) is less than any unit


class Pairs(NamedTuple):
    """Items and targets as they were rounded. The tensors broadcast to [items, targets]."""

    products: Tensor
    item_squares: Tensor
    target_squares: Tensor
    item_moves: Tensor  # how far each may be from the vector that the user gave
    target_moves: Tensor
    are_distinct: Tensor  # False where the item is the target, and so was rounded alike

    def distances(self) -> tuple[Tensor, Tensor]:
        """The lowest and the highest that the true distances can be."""
        sums = self.item_squares + self.target_squares
        squares, slack = sums - 2 * self.products, _FLOAT64_SLACK * sums
        moves = self.item_moves + self.target_moves
        low = (squares - slack).clamp_(min=0).sqrt_().sub_(moves).clamp_(min=0)
        return low, (squares + slack).sqrt_().add_(moves).mul_(self.are_distinct)


# The lowest and the highest true similarities of some pairs, given each target's `Similarity.best`.
_Range = Callable[[Pairs, Tensor], tuple[Tensor, Tensor]]


class Similarity(ABC):
    """The parts of a `Pairwise` storage, and what a `Scale` needs to know about it."""

    bias: Tensor  # [points]: each one's bias as an item
    target_bias: Tensor
    factor = 2.0
    link: Callable[[Tensor], Tensor] | None = None
    limits: _Range
    offset = 0.0  # the value that every set but the empty one has besides
    best_error = 0.0  # how far rounding may have moved `best`, and every similarity with it
    targets_serve_themselves = True  # whether a target that is an item gets `best` from itself

    def __init__(self, data: VectorData, best: Tensor, value: float) -> None:
        """No similarity of a target is above its `best`, and one of 1 is worth `value`."""
        self.points, self.targets, self.best = data.points, data.targets, best
        self.value = value * data.targets.heaviest
        self.ceiling = data.targets.weighted_sum(best)
        self.units = self.product_units = units_per_value(self.ceiling)
        self.norms = data.targets.pick(data.points.squares).sqrt()
        self.moves = data.targets.pick(data.points.moved)

    @abstractmethod
    def errors(self) -> Tensor:
        """For each target, how far the vectors' rounding may have moved any of its benefits."""

    def best_of(self, others: TargetPoints) -> Tensor:
        """The `best` with which `limits` gives the whole similarities of other targets."""
        return self.best[:1].repeat(others.count)

    def as_savings(self, *, is_squared: bool) -> Savings:
        """The units of a similarity that is each target's `best` less a distance."""
        everything = self.ceiling * self.value + self.offset
        rounding = math.ulp(everything) + self.targets.count * self.value / self.units
        weight = 1.0 if is_squared else self.targets.total_weight  # Exemplar is a mean already
        return Savings(everything, weight, is_squared, _ROUNDINGS * rounding)

    @property
    def is_whole(self) -> bool:
        """Whether whole-number data gave similarities without any rounding."""
        return self.link is None and self.units >= self.points.scale**2 and self.points.are_whole()


def similarity_of(data: VectorData, metric: str, gamma: float | None) -> Similarity:
    if metric == "rbf":
        return _Gaussian(data, gamma)
    return _Euclidean(data) if metric == "euclidean" else _Product(data, metric == "cosine")


class _Product(Similarity):
    """<s, v>, which is the cosine if the vectors are normalized."""

    factor = 1.0

    def __init__(self, data: VectorData, is_cosine: bool) -> None:
        squares = data.points.squares
        longest = math.sqrt(float(squares[: data.n].max()))
        super().__init__(data, longest * data.targets.pick(squares).sqrt(), data.points.scale**2)
        self.bias, self.target_bias = torch.zeros_like(squares), torch.zeros_like(self.best)
        self.limits, self.targets_serve_themselves = _product_limits, is_cosine

    def errors(self) -> Tensor:
        longest, move = self.points.squares.max().sqrt(), self.points.moved.max()
        return move * self.norms + self.moves * (longest + move)


class SavedDistance(Similarity):
    """|v|^2 - |s - v|^2, divided by the targets' total weight."""

    def __init__(self, data: VectorData) -> None:
        points, targets = data.points, data.targets
        # No squared distance is above `widest`, so every item earns whatever |v|^2 has beyond it.
        # Counting that part as an offset keeps the units fine, however far out the data lies.
        squares, widest = targets.pick(points.from_origin), 4 * float(points.squares.max())
        if data.classes is not None:  # an item earns nothing from the other classes' targets
            widest = math.inf
        super().__init__(data, squares.clamp(max=widest), points.scale**2 / targets.total_weight)
        self.offset = self.value * targets.weighted_sum(squares - self.best)
        self.bias = -torch.round(points.squares * self.units)
        self.target_bias = targets.pick(self.bias) + torch.round(self.best * self.units)
        self.limits = _shifted_saving_limits if points.is_shifted else _saving_limits

    def best_of(self, others: TargetPoints) -> Tensor:
        return others.pick(self.points.from_origin)

    def errors(self) -> Tensor:
        radii = self.best.sqrt()  # an item that is further from the target gives it nothing
        reach = self.norms + radii + 2 * self.moves
        moves = self.points.largest_move_within(reach) + self.moves
        own = 0 if self.points.is_shifted else self.moves * (2 * self.norms + self.moves)
        return moves * (2 * radii + moves) + own + 2 * _FLOAT64_SLACK * reach.square()


class _OfDistance(Similarity):
    """The link is given minus the squared distance, times `product_units`."""

    def __init__(self, data: VectorData, peak: float, value: float) -> None:
        squares = data.points.squares
        super().__init__(data, squares.new_full((data.targets.count,), peak), value)
        # Units that suit an outlier would round the other rows' distances away. In finer units its
        # own sums exceed 2**53 and are rounded by float64, but alike in every tile.
        longest, lengths = math.sqrt(float(squares.max())), squares[squares > 0].sort().values
        usual = float(lengths[len(lengths) // 10]) if len(lengths) else 0.0
        has_outlier = longest**2 > _OUTLYING * usual
        self.product_units = units_per_value(usual if has_outlier else longest**2)
        self.bias = -torch.round(squares * self.product_units)
        self.target_bias = data.targets.pick(self.bias)

    def _square_errors(self, reach: Tensor) -> Tensor:
        """What arithmetic may add to a target's squared distance from an item of norm `reach`."""
        return 2 / self.product_units + _FLOAT64_SLACK * (reach.square() + self.norms.square())


class _Euclidean(_OfDistance):
    """D - |s - v|, where D is twice the largest distance from the items' mean."""

    def __init__(self, data: VectorData) -> None:
        points, moved = data.points, data.points.moved
        peak = 2 * math.sqrt(float(points.squares_from_mean(data.n)[: data.served].max()))
        super().__init__(data, peak, points.scale)
        slope = self.units / math.sqrt(self.product_units)
        self.link = partial(_linear, peak=peak * self.units, slope=slope)
        self.limits = _linear_limits
        self.best_error = 2 * float(moved[: data.served].max() + moved[: data.n].mean())

    def errors(self) -> Tensor:
        of_arithmetic = self._square_errors(self.points.squares.max().sqrt()).sqrt()
        return self.points.moved.max() + self.moves + self.best_error + of_arithmetic


class _Gaussian(_OfDistance):
    """exp(-gamma |s - v|^2), where gamma defaults to one over the items' total variance."""

    def __init__(self, data: VectorData, gamma: float | None) -> None:
        super().__init__(data, 1.0, 1.0)
        points, self.rate_error = data.points, 0.0
        if gamma is None:
            variance = float(points.squares_from_mean(data.n)[: data.n].mean()) or 1
            drift = math.sqrt(float(points.moved[: data.n].square().mean()) / variance)
            self.rate, self.rate_error = 1 / variance, drift * (2 + drift)
        else:
            self.rate = min(gamma * points.scale**2, 1e300)
        self.link = partial(_gaussian, peak=self.units, rate=self.rate / self.product_units)
        self.limits = partial(_gaussian_limits, rate=self.rate)

    def errors(self) -> Tensor:
        if self.rate == 0:
            return torch.zeros_like(self.best)
        steepest = math.sqrt(2 * self.rate / math.e)
        reach = (self.norms + self.moves + _REACH / math.sqrt(self.rate)).clamp_(max=2)
        moves = self.points.largest_move_within(reach) + self.moves
        of_arithmetic = self.rate * self._square_errors(reach)
        return (steepest * moves + of_arithmetic + self.rate_error).clamp_(max=1)


def _linear(closeness: Tensor, peak: float, slope: float) -> Tensor:
    return closeness.neg_().clamp_(min=0).sqrt_().mul_(-slope).add_(peak).round_()


def _gaussian(closeness: Tensor, peak: float, rate: float) -> Tensor:
    return closeness.clamp_(max=0).mul_(rate).exp_().mul_(peak).round_()


def _product_limits(pairs: Pairs, best: Tensor) -> tuple[Tensor, Tensor]:
    errors = pairs.item_moves * (pairs.target_squares.sqrt() + pairs.target_moves)
    errors = errors + pairs.target_moves * pairs.item_squares.sqrt()
    return pairs.products - errors, pairs.products + errors


def _saving_limits(pairs: Pairs, best: Tensor) -> tuple[Tensor, Tensor]:
    """As 2 <s, v> - |s|^2, so that the zero vector saves exactly nothing."""
    saved, moves = 2 * pairs.products - pairs.item_squares, pairs.item_moves
    distances = (pairs.target_squares - saved).clamp_(min=0).sqrt_()
    errors = distances.add_(pairs.target_moves).add_(moves).mul_(2 * moves)
    errors += 2 * pairs.target_moves * pairs.item_squares.sqrt()
    return saved - errors, saved + errors


def _shifted_saving_limits(pairs: Pairs, best: Tensor) -> tuple[Tensor, Tensor]:
    near, far = pairs.distances()
    return best - far.square_(), best - near.square_()


def _linear_limits(pairs: Pairs, best: Tensor) -> tuple[Tensor, Tensor]:
    near, far = pairs.distances()
    return best - far, best - near


def _gaussian_limits(pairs: Pairs, best: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    near, far = pairs.distances()
    return far.square_().mul_(-rate).exp_(), near.square_().mul_(-rate).exp_()
