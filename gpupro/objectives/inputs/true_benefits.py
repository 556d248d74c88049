"""What a few items are worth to the targets, by the vectors as the user gave them.

Each true benefit lies in a range that the rounded vectors give. That shows how far rounding can
have moved a value, and scores picks on targets outside a sample. Every rank does both by itself.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.core.results import HeldOut
from gpupro.matrix.base import DeviceData
from gpupro.matrix.vectors.neighbors import Neighbors
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.inputs.similarities import Pairs, SavedDistance, Similarity
from gpupro.objectives.inputs.vectors import TargetPoints, VectorData
from gpupro.ops.sets import slices_of

_CANCELLING = 10  # Over many targets, errors of either sign are taken to cancel by up to this.
_TEMPORARIES = 4  # Tiles are this much smaller than usual, since many are alive at once.
_ROUNDINGS = 4  # One entry may lose so many units where its terms are rounded to whole numbers.


class _TrueBenefits(DeviceData):
    """`everyone` has a row for every point. No similarity of a target is above its `best`."""

    def __init__(
        self,
        data: VectorData,
        similarity: Similarity,
        everyone: Pairwise,
        targets: TargetPoints,
        best: Tensor,
    ) -> None:
        super().__init__(everyone.device)
        self.everyone, self.limits, self.best = everyone, similarity.limits, best
        self.query, self.avoid, self.classes = data.query, data.avoid, data.classes
        # With points to avoid, an error in `best` is on both sides of the difference.
        self.best_error = 0.0 if data.avoid else similarity.best_error
        self.squares, self.moved = data.points.squares, data.points.moved
        self.targets = targets.pick(torch.arange(len(self.moved), device=self.device))

    def _benefits(self, items: np.ndarray, share: float) -> Iterator[tuple[np.ndarray, Tensor]]:
        """Some of `items`, and their lowest and highest unweighted benefits [2, items, targets].

        That is if the vectors had moved only this `share` of their way.
        """
        caps, baselines = self._highest(self.query, share), self._highest(self.avoid, share)
        for some, limits in self._similarities(items, share):
            limits = limits if caps is None else torch.minimum(limits, caps)
            limits = limits if baselines is None else limits - baselines.flip(0)
            yield some, self._within_classes(some, limits.clamp_(min=0))

    def _within_classes(self, items: np.ndarray, benefits: Tensor) -> Tensor:
        if self.classes is None:
            return benefits
        classes = to_device(self.classes, self.device)
        is_own = classes[to_device(items, self.device), None] == classes[self.targets]
        return benefits.mul_(is_own)

    def _highest(self, points: range | None, share: float) -> Tensor | None:
        """The range [2, 1, targets] of each target's highest similarity to `points`, or of 0."""
        if points is None:
            return None
        highest = self.best.new_zeros(2, 1, len(self.best))
        for _, limits in self._similarities(np.array(points), share):
            torch.maximum(highest, limits.amax(1, keepdim=True), out=highest)
        return highest

    def _similarities(self, rows: np.ndarray, share: float) -> Iterator[tuple[np.ndarray, Tensor]]:
        vectors, targets, sizes = self.everyone.items, self.targets, self.everyone.sizes
        longest, multiply = (
            max(len(targets), vectors.shape[1]),
            self.everyone.operators.all_products,
        )
        for tile in slices_of(len(rows), sizes.product // (2 * _TEMPORARIES * longest)):
            items = to_device(rows[tile], self.device)
            own, parts = vectors[items], targets.split(max(1, sizes.tile // vectors.shape[1]))
            pairs = Pairs(
                torch.cat([multiply(own, vectors[part]) for part in parts], 1),
                self.squares[items, None],
                self.squares[targets],
                share * self.moved[items, None],
                share * self.moved[targets],
                items[:, None] != targets,
            )
            (low, high), shift = self.limits(pairs, self.best), share * self.best_error
            yield rows[tile], torch.stack([low - shift, high + shift])


class HeldOutTargets(_TrueBenefits):
    def __init__(
        self, data: VectorData, similarity: Similarity, everyone: Pairwise, others: TargetPoints
    ) -> None:
        super().__init__(data, similarity, everyone, others, similarity.best_of(others))
        self.weights, self.is_distance = others.weights, isinstance(similarity, SavedDistance)
        # A sum over these targets is scaled to the weight of the sample, so that the two compare.
        self.worth = similarity.value / data.targets.heaviest * data.targets.total_weight

    def score(self, picks: np.ndarray) -> HeldOut:
        levels = torch.zeros_like(self.best)
        for _, (_, high) in self._benefits(picks, share=0):
            torch.maximum(levels, high.amax(0), out=levels)
        value, rest = (
            self.worth * float(np.average(to_host(part), weights=self.weights))
            for part in (levels, self.best - levels)
        )
        return HeldOut(len(levels), value, max(rest, 0.0) if self.is_distance else None)


class VectorErrors(_TrueBenefits):
    """The `RoundingErrors` of `exact`, or of the `nearest` neighbours in it. They are in units."""

    def __init__(
        self,
        data: VectorData,
        similarity: Similarity,
        everyone: Pairwise,
        exact: Pairwise,
        nearest: Neighbors | None,
    ) -> None:
        super().__init__(data, similarity, everyone, data.targets, similarity.best)
        self.exact, self.units = exact, similarity.units
        self.cutoffs = None if nearest is None else to_device(nearest.cutoffs, self.device)
        self.has_gaps = nearest is not None and nearest.has_gaps
        # This share of a vector's error is likely to lie along any given direction.
        self.likely_share = 0.5 / math.sqrt(exact.items.shape[1])
        terms = 1 if data.avoid is None else 2  # a difference has the errors of both its terms
        of_vectors = terms * self.units * data.targets.weighted_sum(similarity.errors())
        of_units = terms * _ROUNDINGS * data.targets.count
        # The error of any set's worth, at worst and as it is to be expected at most.
        self.worst = of_vectors + of_units if similarity.ceiling or of_vectors else 0.0
        self.likely = of_vectors * self.likely_share + of_units

    def uncertainty(self, members: np.ndarray, left: float, negligible: float) -> float:
        """Whether rounding matters is decided by its likely size; the result is its worst case."""
        if self.likely <= negligible:
            return 0.0
        likely = self._target_errors(members, left, self.likely_share)
        if likely.sum() <= negligible:
            return 0.0
        # The vectors' errors partly cancel. Those of a coarse unit, which remain here, may not.
        cancelled = max(math.sqrt(np.square(likely).sum()), likely.sum() / _CANCELLING)
        if cancelled <= negligible and self._target_errors(members, left, 0).sum() <= negligible:
            return 0.0
        return float(self._target_errors(members, left, 1).sum())

    def _target_errors(self, members: np.ndarray, left: float, share: float) -> np.ndarray:
        """Each target's largest error, in whole units."""
        exact, errors = self.exact, self.exact.zero_levels()
        per_unit = self.units if exact.weights is None else self.units * exact.weights
        for items, limits in self._benefits(members, share):
            (low, high), sums = limits.mul_(per_unit), exact.sums(items)
            margins = None if self.cutoffs is None else sums - self.cutoffs
            stored = self._within_classes(items, exact.finish(sums).clamp_(min=0))
            gaps = torch.maximum(high - stored, stored - low).ceil_()
            surely = torch.minimum(low.floor(), stored)
            if margins is not None:  # an entry under its target's cutoff was dropped
                gaps.masked_fill_(margins < 0, 0)
                surely.masked_fill_((margins <= 0) | self.has_gaps, 0)
            # A subset with an item that is surely worth more than `left` cannot be the worst.
            gaps.masked_fill_(surely.sum(1, keepdim=True) > left, 0)
            torch.maximum(errors, gaps.amax(0), out=errors)
        return to_host(errors)
