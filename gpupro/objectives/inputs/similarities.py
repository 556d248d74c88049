"""The similarities that `FacilityLocation.from_vectors` offers, as functions of inner products."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from gpupro.matrix.units import units_per_value
from gpupro.matrix.vectors.pairwise import Operands, Pairwise
from gpupro.matrix.vectors.points import Points
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.inputs.vectors import Targets


@dataclass(frozen=True)
class Similarity:
    """The parts of a `Pairwise` storage. A vector has one bias, as an item and as a target."""

    scale: Scale
    bias: Tensor
    units: float
    factor: float
    link: Callable[[Tensor], Tensor] | None = None

    def storage(self, vectors: Operands, biases: tuple[Tensor, Tensor], workspace: int) -> Pairwise:
        return Pairwise(vectors, biases, self.units, self.factor, workspace, self.link)


def similarity_of(metric: str, points: Points, targets: Targets, gamma: float | None) -> Similarity:
    longest = math.sqrt(float(points.squares.max()))
    if metric in ("cosine", "dot"):
        ceiling = longest * float(targets.pick(points.squares).sqrt().sum())
        units = units_per_value(ceiling)
        rounding = 3 * points.roundoff * ceiling * units + targets.count
        scale = Scale(points.scale**2 / units, rounding=rounding, checksum=targets.checksum(points))
        return Similarity(scale, torch.zeros_like(points.squares), units, 1)

    fine = units_per_value(longest**2)  # the link is given minus the squared distance, times this
    spread = points.squares_from_mean()
    if metric == "euclidean":
        peak, unit, slope = 2 * math.sqrt(float(spread.max())), points.scale, 1.0
        units = units_per_value(peak * targets.count)
        link = partial(_linear, peak=peak * units, slope=units / math.sqrt(fine))
    else:
        rate = 1 / (float(spread.mean()) or 1) if gamma is None else gamma * points.scale**2
        peak, unit, slope = 1.0, 1.0, math.sqrt(rate)
        units = units_per_value(targets.count)
        link = partial(_gaussian, peak=units, rate=rate / fine)
    rounding = (4 * points.roundoff * longest * slope * units + 1) * targets.count
    bias = -torch.round(points.squares * fine)
    return Similarity(
        Scale(unit / units, rounding=rounding, checksum=targets.checksum(points)),
        bias,
        fine,
        2,
        link,
    )


def _linear(closeness: Tensor, peak: float, slope: float) -> Tensor:
    return closeness.neg_().clamp_(min=0).sqrt_().mul_(-slope).add_(peak).round_()


def _gaussian(closeness: Tensor, peak: float, rate: float) -> Tensor:
    return closeness.clamp_(max=0).mul_(rate).exp_().mul_(peak).round_()
