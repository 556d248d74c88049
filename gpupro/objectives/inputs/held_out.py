"""What picks are worth to targets that were left out of a sample, and so did not choose them."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpupro._results import HeldOut
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.inputs.similarities import Pairs, SavedDistance, Similarity
from gpupro.objectives.inputs.vectors import Targets, VectorData
from gpupro.runtime.devices import to_device, to_host

_TEMPORARIES = 8  # tiles are this much smaller than usual, since many are alive at once


class HeldOutTargets(torch.nn.Module):
    """It reads their vectors from `everyone` as it needs them. Every rank does so by itself."""

    def __init__(
        self, data: VectorData, others: Targets, similarity: Similarity, everyone: Pairwise
    ) -> None:
        super().__init__()
        self.everyone, self.limits = everyone, similarity.limits
        self.query, self.avoid, self.classes = data.query, data.avoid, data.classes
        # As NumPy arrays, these are out of reach of a parent module's `.half()`.
        self.rows, self.weights = np.asarray(others.rows), others.weights
        self.best = to_host(similarity.best_of(others))
        self.is_distance = isinstance(similarity, SavedDistance)
        # A sum over these targets is scaled to the weight of the sample, so that the two compare.
        self.worth = similarity.value / data.targets.heaviest * data.targets.total_weight

    def score(self, picks: np.ndarray) -> HeldOut:
        benefits = self._highest(picks, self.classes)
        if self.query is not None:
            benefits = np.minimum(benefits, self._highest(_rows_of(self.query)))
        if self.avoid is not None:
            benefits = np.maximum(benefits - self._highest(_rows_of(self.avoid)), 0)
        value, rest = (
            self.worth * float(np.average(part, weights=self.weights))
            for part in (benefits, self.best - benefits)
        )
        return HeldOut(len(self.rows), value, max(rest, 0.0) if self.is_distance else None)

    def _highest(self, points: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        """Each target's highest similarity to `points`, or 0 if that is higher."""
        highest = np.zeros(len(self.rows))
        for tile, targets in self._tiles(self.rows):
            best = to_device(self.best[tile], targets.device)
            for own, items in self._tiles(points):
                similarities = self._similarities(items, targets, best)
                if classes is not None:
                    is_foreign = classes[points[own], None] != classes[self.rows[tile]]
                    similarities.masked_fill_(to_device(is_foreign, targets.device), 0)
                np.maximum(highest[tile], to_host(similarities.amax(0)), out=highest[tile])
        return highest

    def _similarities(self, items: Tensor, targets: Tensor, best: Tensor) -> Tensor:
        squares = items.square().sum(1, keepdim=True), targets.square().sum(1)
        unmoved = best.new_zeros(1)
        pairs = Pairs(items @ targets.T, *squares, unmoved, unmoved, unmoved == 0)
        return self.limits(pairs, best)[1]

    def _tiles(self, rows: np.ndarray) -> Iterator[tuple[slice, Tensor]]:
        vectors, size = self.everyone.items, self.everyone.sizes.tile // _TEMPORARIES
        step = max(1, min(size // vectors.shape[1], math.isqrt(size)))
        for start in range(0, len(rows), step):
            tile = slice(start, start + step)
            yield tile, vectors[to_device(rows[tile], self.everyone.device)].double()


def _rows_of(points: slice) -> np.ndarray:
    return np.arange(points.start, points.stop)
