"""From vectors and a similarity to the benefit matrix of a `MatrixObjective`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from gpupro.core.devices import require_memory, to_device
from gpupro.core.errors import InputError, warn, whole_number
from gpupro.core.ranks import Resources
from gpupro.core.threads import thread_count
from gpupro.matrix.base import Storage, are_whole
from gpupro.matrix.choice import store_by_class, store_pairwise, store_sparse, workspace_of
from gpupro.matrix.vectors.classes import blocks_of
from gpupro.matrix.vectors.lazy import ByteVectors, Vectors, held, subset
from gpupro.matrix.vectors.neighbors import BYTES_PER_NEIGHBOR, Neighbors, best_of_each_target
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.built_in import Benefits, MatrixObjective
from gpupro.objectives.forms.stored_matrix import Scale
from gpupro.objectives.inputs.similarities import Similarity
from gpupro.objectives.inputs.true_benefits import HeldOutTargets, VectorErrors
from gpupro.objectives.inputs.vectors import VectorData
from gpupro.ops.rows import UNADJUSTED, Adjustment

# Rough multiplications a second, for a thread of a CPU or for a GPU. They only word the warning.
_THREAD_RATE, _GPU_RATE = 5e10, 3e12
_READING_COST = 48  # Reading one product takes as long as so many multiplications.
_MANY_MINUTES = 5

_POOR_RECALL = 0.5  # A search that finds a lower share of the true neighbours gets a warning.


def checked_neighbors(neighbors: Any, approximate: Any) -> int | None:
    if not isinstance(approximate, bool | np.bool_):
        raise InputError(f"approximate must be True or False, not {approximate!r}")
    if approximate and neighbors is None:
        raise InputError(
            "approximate is a way to find neighbours: say how many to keep, "
            "such as neighbors=100 (--neighbors 100)"
        )
    return None if neighbors is None else whole_number("neighbors", neighbors, least=1)


class VectorBenefits(NamedTuple):
    """If there are `neighbors`, only so many most similar items serve each target."""

    data: VectorData
    similarity: Similarity
    resources: Resources
    neighbors: int | None = None
    is_approximate: bool = False

    def set_up(self, f: MatrixObjective) -> None:
        """It takes the place of the constructor of `MatrixObjective`."""
        data, resources, targets = self.data, self.resources, self.data.targets
        everyone, exact = self._matrices()
        nearest = self._nearest(exact)

        def build(share: slice) -> Storage:
            if nearest is not None:
                return store_sparse(nearest.matrix, 1, resources.device, resources.memory)
            local = exact.for_targets(share)
            if data.classes is None:
                return store_pairwise(local, resources.memory, resources.ranks)
            blocks = blocks_of(data.classes, data.classes[targets.rows][share])
            return store_by_class(local, blocks, resources.memory)

        benefits = Benefits((data.n, targets.count), build, self._scale(everyone, exact, nearest))
        MatrixObjective.__init__(f, benefits, resources, data.labels)
        f._target_weights, f._target_labels = targets.weights, targets.labels
        f._sample = targets.sample
        if targets.held_out is not None:
            f._held_out = HeldOutTargets(data, self.similarity, everyone, targets.held_out)
        if self.is_approximate:
            whose = targets.sample or f"{targets.count:,} targets"
            recall = 1.0 if nearest is None else math.floor(1000 * nearest.recall) / 1000
            f._sample = (
                f"{whose}, each with the {self.neighbors:,} approximate neighbours kept "
                f"(recall {recall:.3f} on a sample)"
            )

    def _matrices(self) -> tuple[Pairwise, Pairwise]:
        """The similarities of all points to the targets, and the benefits of the items."""
        data, similarity, workspace = (
            self.data,
            self.similarity,
            workspace_of(self.resources.memory),
        )
        vectors, targets, rows = data.points.vectors, data.targets, data.targets.rows
        columns: Vectors | slice = slice(0, data.n)
        if len(vectors) > data.n or not isinstance(rows, slice):
            own = subset(
                vectors, rows if isinstance(rows, slice) else to_device(rows, vectors.device)
            )
            # Every product needs all the targets, so they are never read again.
            columns = own if isinstance(own, ByteVectors) else held(own)

        def matrix(count: int, adjustment: Adjustment) -> Pairwise:
            biases = similarity.bias[:count], similarity.target_bias
            terms = similarity.product_units, similarity.factor, workspace, similarity.link
            return Pairwise((subset(vectors, slice(count)), columns), biases, *terms, adjustment)

        everyone = matrix(len(vectors), UNADJUSTED)
        weights = None if targets.weights is None else targets.relative_weights
        limits = _highest(everyone, data.query), _highest(everyone, data.avoid)
        if len(vectors) == data.n and weights is None:
            return everyone, everyone
        return everyone, matrix(data.n, Adjustment(*limits, weights))

    def _nearest(self, exact: Pairwise) -> Neighbors | None:
        """With this rank's columns of the matrix, and the cutoffs of all ranks' columns."""
        count, ranks = self.neighbors, self.resources.ranks
        if count is None or count >= exact.n:
            self._warn_if_slow(
                "all pairs take {:.1e} products, and so roughly {:,.0f} minutes a pass. Sample the "
                "targets with targets= (--targets), or use facility location with neighbors=100 "
                "and approximate=True (--neighbors 100 --approximate)."
            )
            return None
        with ranks.together():
            share = ranks.share(exact.width)
            needed = (share.stop - share.start) * count * BYTES_PER_NEIGHBOR
            needed += 4 * exact.n * exact.items.shape[1] + exact.workspace
            job = f"keeping {count:,} neighbours of each target"
            require_memory(needed, self.resources.memory, job, "keep fewer neighbors")
            if not self.is_approximate:
                self._warn_if_slow(
                    "the exact neighbours take {:.1e} products, and so roughly {:,.0f} minutes. "
                    "approximate=True (--approximate) finds most of them far sooner."
                )
            found = best_of_each_target(exact, self.data.blocks, count, share, self.is_approximate)
        if found.recall < _POOR_RECALL:
            warn(
                f"the approximate search found only {found.recall:.0%} of the true neighbours of "
                "a sample, since the vectors form no clear clusters. For the true ones, drop "
                "approximate, and sample the targets if that takes too long."
            )
        return found._replace(cutoffs=np.concatenate(ranks.gather(found.cutoffs)))

    def _warn_if_slow(self, message: str) -> None:
        """`message` has places for the number of pairs, and for the minutes that one pass takes."""
        pairs = sum(len(block.items) * len(block.targets) for block in self.data.blocks)
        multiplications = pairs * (self.data.points.vectors.shape[1] + _READING_COST)
        rate = thread_count() * _THREAD_RATE if self.resources.device.type == "cpu" else _GPU_RATE
        if (minutes := multiplications / (60 * rate * self.resources.ranks.size)) >= _MANY_MINUTES:
            warn(message.format(pairs, minutes))

    def _scale(self, everyone: Pairwise, exact: Pairwise, nearest: Neighbors | None) -> Scale:
        data, similarity, weights = self.data, self.similarity, self.data.targets.weights
        is_plain = similarity.targets_serve_themselves and everyone.n == data.n
        total = similarity.ceiling * similarity.value + similarity.offset if is_plain else None
        checksum = data.checksum if self.resources.ranks.size > 1 else 0.0
        unit = similarity.value / similarity.units
        scale = Scale(unit, similarity.offset, checksum=checksum, total=total)
        # A product of 1 is worth so many units.
        step = similarity.units / data.points.scale**2 / max(1.0, data.targets.heaviest)
        if step >= 1 and (weights is None or are_whole(weights)) and similarity.is_whole:
            return replace(scale, step=step)
        errors = VectorErrors(data, similarity, everyone, exact, nearest)
        return replace(scale, rounding=errors.worst, errors=errors)


def _highest(everyone: Pairwise, points: range | None) -> Tensor | None:
    """Each target's highest similarity to `points`, or 0 if that is higher."""
    if points is None:
        return None
    return everyone.levels_of(to_device(np.array([points]), everyone.device))[0, 0]
