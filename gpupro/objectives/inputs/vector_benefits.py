"""From vectors and a similarity to the arguments of `MatrixObjective`."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.base import Storage
from gpupro.matrix.choice import store_by_class, store_pairwise, store_sparse, workspace_of
from gpupro.matrix.units import are_whole
from gpupro.matrix.vectors.classes import blocks_of
from gpupro.matrix.vectors.lazy import Vectors, gathered, held, view_of
from gpupro.matrix.vectors.neighbors import Neighbors
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.matrix.vectors.reading import Reread
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.inputs.benefits import Benefits
from gpupro.objectives.inputs.held_out import HeldOutTargets
from gpupro.objectives.inputs.similarities import Similarity
from gpupro.objectives.inputs.vector_errors import VectorErrors, likely_share
from gpupro.objectives.inputs.vector_neighbors import Kept
from gpupro.objectives.inputs.vector_time import warn_if_slow
from gpupro.objectives.inputs.vectors import VectorData
from gpupro.ops.pairs import UNADJUSTED, Adjustment
from gpupro.runtime.devices import in_tiles, to_device
from gpupro.runtime.resources import Resources

_ROUNDINGS = 4  # units that one entry may lose where its terms are rounded to whole numbers


def from_vectors(
    data: VectorData, similarity: Similarity, resources: Resources, kept: Kept | None = None
) -> tuple[Benefits, str | None, HeldOutTargets | None]:
    """The second result says what the figures are about, if they are estimates."""
    everyone, exact = _matrices(data, similarity, workspace_of(resources.memory))
    nearest, sample = None, data.targets.sample
    if kept is not None and kept.count < data.n:
        nearest = kept.search(exact, data.blocks, resources)
    else:
        warn_if_slow(exact, data.blocks, resources.ranks.size, keeps_all=True)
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
    held_out = None if others is None else HeldOutTargets(data, others, similarity, everyone)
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
    highest, rows = everyone.empty_state(), np.arange(points.start, points.stop)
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
