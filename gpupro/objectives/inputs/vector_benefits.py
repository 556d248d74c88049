"""From vectors and a similarity to the `Benefits` of a `MatrixObjective`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, require_memory, to_device, to_host
from gpupro.core.errors import InputError, warn, whole_number
from gpupro.core.ranks import Resources
from gpupro.core.results import HeldOut
from gpupro.core.threads import thread_count
from gpupro.matrix.base import DeviceData, Storage, are_whole
from gpupro.matrix.choice import store_by_class, store_pairwise, store_sparse, workspace_of
from gpupro.matrix.vectors.classes import Block, blocks_of
from gpupro.matrix.vectors.lazy import Vectors, gathered, held, view_of
from gpupro.matrix.vectors.neighbors import BYTES_PER_NEIGHBOR, Neighbors, best_of_each_target
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.matrix.vectors.reading import Reread
from gpupro.objectives.built_in import Benefits
from gpupro.objectives.forms.stored_matrix import Scale
from gpupro.objectives.inputs.similarities import (
    Pairs,
    SavedDistance,
    Similarity,
    VectorErrors,
    likely_share,
)
from gpupro.objectives.inputs.vectors import TargetPoints, VectorData
from gpupro.ops.rows import UNADJUSTED, Adjustment

# Rough multiplications a second, for a thread of a CPU or for a GPU. They only word the warning.
_FLOAT64_RATE, _FLOAT32_RATE, _INT8_RATE, _GPU_RATE = 2.5e10, 5e10, 2.5e11, 3e12
_READING_COST = 48  # multiplications that take as long as reading one product
_MANY_MINUTES = 5

_POOR_RECALL = 0.5  # a search that finds a lower share of the true neighbours gets a warning

_TEMPORARIES = 8  # tiles are this much smaller than usual, since many are alive at once

_ROUNDINGS = 4  # units that one entry may lose where its terms are rounded to whole numbers


def from_vectors(
    data: VectorData, similarity: Similarity, resources: Resources, kept: "Kept | None" = None
) -> tuple[Benefits, str | None, "_HeldOutTargets | None"]:
    """The second result says what the figures are about, if they are estimates."""
    everyone, exact = _matrices(data, similarity, workspace_of(resources.memory))
    nearest, sample = None, data.targets.sample
    if kept is not None and kept.count < data.n:
        nearest = kept.search(exact, data.blocks, resources)
    else:
        _warn_if_slow(exact, data.blocks, resources.ranks.size, keeps_all=True)
    if kept is not None and kept.is_approximate:
        sample = kept.described(data.targets, 1.0 if nearest is None else nearest.recall)

    def build(share: slice) -> Storage:
        if nearest is not None:
            return store_sparse(nearest.matrix, 1, resources.device, resources.memory)
        local = exact.for_targets(share)
        if data.classes is None:
            return store_pairwise(local, resources.memory, resources.ranks)
        blocks = blocks_of(data.classes, data.classes[data.targets.rows][share])
        return store_by_class(local, blocks, resources.memory)

    scale = _scale(data, similarity, exact, everyone, nearest)
    if resources.ranks.size > 1:
        scale = replace(scale, checksum=data.checksum)
    others = data.targets.held_out
    held_out = None if others is None else _HeldOutTargets(data, others, similarity, everyone)
    return Benefits((data.n, data.targets.count), build, scale), sample, held_out


def _matrices(
    data: VectorData, similarity: Similarity, workspace: int
) -> tuple[Pairwise, Pairwise]:
    """The similarities of all points to the targets, and the benefits of the items."""
    vectors, targets = data.points.vectors, data.targets
    columns: Vectors | slice
    if not isinstance(targets.rows, slice):
        columns = gathered(vectors, to_device(targets.rows, vectors.device))
    elif len(vectors) == data.n:
        columns = targets.rows
    elif isinstance(vectors, Reread):  # every product needs all the targets
        columns = held(view_of(vectors, targets.rows))
    else:
        columns = view_of(vectors, targets.rows)

    def matrix(count: int, adjustment: Adjustment) -> Pairwise:
        return Pairwise(
            (view_of(vectors, slice(count)), columns),
            (similarity.bias[:count], similarity.target_bias),
            similarity.product_units,
            similarity.factor,
            workspace,
            similarity.link,
            adjustment,
        )

    everyone = matrix(len(vectors), UNADJUSTED)
    weights = None if targets.weights is None else targets.relative_weights
    adjustment = Adjustment(_highest(everyone, data.query), _highest(everyone, data.avoid), weights)
    is_same = len(vectors) == data.n and not adjustment.is_active
    return everyone, everyone if is_same else matrix(data.n, adjustment)


def _highest(everyone: Pairwise, points: slice | None) -> Tensor | None:
    """Each target's highest similarity to `points`, or 0 if that is higher."""
    if points is None:
        return None
    highest, rows = everyone.zero_levels(), _rows_of(points)
    in_tiles(
        len(rows),
        everyone.rows_per_tile,
        lambda tile: torch.maximum(highest, everyone.rows(rows[tile]).amax(0), out=highest),
    )
    return highest


def _scale(
    data: VectorData,
    similarity: Similarity,
    exact: Pairwise,
    everyone: Pairwise,
    nearest: Neighbors | None,
) -> Scale:
    targets, units = data.targets, similarity.units
    is_plain = similarity.targets_serve_themselves and len(data.points.vectors) == data.n
    total = similarity.ceiling * similarity.value + similarity.offset if is_plain else None
    unit = similarity.value / units

    step = units / data.points.scale**2 / max(1.0, targets.heaviest)  # for a product of 1
    if (
        similarity.is_whole
        and step >= 1
        and (targets.weights is None or are_whole(targets.weights))
    ):
        return Scale(unit, similarity.offset, step, total=total)

    terms = 1 if data.avoid is None else 2  # a difference has the errors of both its terms
    of_vectors = terms * units * targets.weighted_sum(similarity.errors())
    of_units = terms * _ROUNDINGS * targets.count
    likely = of_vectors * likely_share(exact.items.shape[1]) + of_units
    cutoffs = None if nearest is None else nearest.cutoffs
    has_gaps = nearest is not None and nearest.has_gaps
    errors = VectorErrors(data, similarity, exact, everyone, cutoffs, has_gaps, likely)
    rounding = of_vectors + of_units if similarity.ceiling or of_vectors else 0.0
    return Scale(unit, similarity.offset, 1.0, rounding, total=total, errors=errors)


@dataclass(frozen=True)
class Kept:
    """Only the `count` most similar items serve each target."""

    count: int
    is_approximate: bool

    @classmethod
    def of(cls, neighbors: Any, approximate: Any) -> "Kept | None":
        if not isinstance(approximate, bool | np.bool_):
            raise InputError(f"approximate must be True or False, not {approximate!r}")
        if neighbors is not None:
            return cls(whole_number("neighbors", neighbors, least=1), bool(approximate))
        if approximate:
            raise InputError(
                "approximate is a way to find neighbours: say how many to keep, "
                "such as neighbors=100 (--neighbors 100)"
            )
        return None

    def search(self, exact: Pairwise, blocks: list[Block], resources: Resources) -> Neighbors:
        """With this rank's columns of the matrix, and the cutoffs of all ranks' columns."""
        ranks = resources.ranks
        with ranks.together():
            share = ranks.share(exact.width)
            needed = (share.stop - share.start) * self.count * BYTES_PER_NEIGHBOR
            needed += 4 * exact.n * exact.items.shape[1] + exact.workspace
            job = f"keeping {self.count:,} neighbours of each target"
            require_memory(needed, resources.memory, job, "keep fewer neighbors")
            if not self.is_approximate:
                _warn_if_slow(exact, blocks, ranks.size, keeps_all=False)
            found = best_of_each_target(exact, blocks, self.count, share, self.is_approximate)
        if found.recall < _POOR_RECALL:
            warn(
                f"the approximate search found only {found.recall:.0%} of the true neighbours of "
                "a sample, since the vectors form no clear clusters. For the true ones, drop "
                "approximate, and sample the targets if that takes too long."
            )
        return found._replace(cutoffs=np.concatenate(ranks.gather(found.cutoffs)))

    def described(self, targets: TargetPoints, recall: float) -> str:
        whose = targets.sample or f"{targets.count:,} targets"
        rounded_down = math.floor(1000 * recall) / 1000
        return (
            f"{whose}, each with the {self.count:,} approximate neighbours kept "
            f"(recall {rounded_down:.3f} on a sample)"
        )


def _warn_if_slow(exact: Pairwise, blocks: list[Block], ranks: int, keeps_all: bool) -> None:
    """For one pass over all pairs, to keep all of them or else to find the exact neighbours."""
    pairs = sum(len(block.items) * len(block.targets) for block in blocks)
    multiplications = pairs * (exact.items.shape[1] + _READING_COST) / ranks
    if multiplications < 60 * _MANY_MINUTES * _FLOAT64_RATE:  # on any device, without a trial
        return
    minutes = multiplications / _rate(exact, keeps_all) / 60
    if minutes < _MANY_MINUTES:
        return
    if keeps_all:
        warn(
            f"all pairs take {pairs:.1e} products, and so roughly {minutes:,.0f} minutes a pass. "
            "Sample the targets with targets= (--targets), or use facility location with "
            "neighbors=100 and approximate=True (--neighbors 100 --approximate)."
        )
    else:
        warn(
            f"the exact neighbours take {pairs:.1e} products, and so roughly {minutes:,.0f} "
            "minutes. approximate=True (--approximate) finds most of them far sooner."
        )


def _rate(exact: Pairwise, keeps_all: bool) -> float:
    if exact.device.type != "cpu":
        return _GPU_RATE
    if keeps_all and exact.link is not None:  # which no screen bounds
        return thread_count() * _FLOAT64_RATE
    return thread_count() * (_INT8_RATE if exact.operators.prefers_int8 else _FLOAT32_RATE)


class _HeldOutTargets(DeviceData):
    """It reads their vectors from `everyone` as it needs them. Every rank does so by itself."""

    def __init__(
        self, data: VectorData, others: TargetPoints, similarity: Similarity, everyone: Pairwise
    ) -> None:
        super().__init__(everyone.device)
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
