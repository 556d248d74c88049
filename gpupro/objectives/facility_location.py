"""Facility location, from a matrix, vectors or neighbours, and exemplar-based clustering."""

import math
from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from torch import Tensor

from gpupro.core.devices import Device, to_host
from gpupro.core.errors import InputError, real_number, warn
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.core.threads import own_threads
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_sparse,
    column_labels_of,
    is_sparse,
    labels_of,
    listed_labels,
    with_entries,
)
from gpupro.objectives.inputs.benefits import from_dense, from_sparse
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.objectives.inputs.neighbor_lists import NeighborLists
from gpupro.objectives.inputs.similarities import (
    Euclidean,
    Gaussian,
    Product,
    SavedDistance,
    Similarity,
)
from gpupro.objectives.inputs.vector_benefits import Kept, from_vectors
from gpupro.objectives.inputs.vectors import VectorData, VectorInput

_SAMPLED_ITEMS, _FEWEST_TO_JUDGE = 64, 5
_NEARLY_ALL = 0.9  # of the pairs. With more zeros, the matrix may be a graph
_CLEAR_CORRELATION = 0.4

_COARSEST = 1e-3  # of the vectors' variance: the most that a value's last digit may stand for


class FacilityLocation(MatrixObjective):
    """f(S) = sum over targets t of weights[t] times the max over i in S of similarity[i, t].

    Args:
        similarity: [items, targets], dense or sparse. Higher is better: for distances, use
            `Siting`. A negative entry counts as zero, since the target is better off unserved.
        weights: What each target is worth, 1 by default: a sequence, or a dict or Series keyed by
            the column names. A square matrix without column names goes by the items' labels.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> f = gpupro.FacilityLocation([[3, 1, -5], [0, 2, 2]])
    >>> f([0]).item(), f([0, 1]).item()
    (4.0, 7.0)
    """

    def __init__(
        self,
        similarity: Any,
        *,
        weights: Any = None,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        data = similarity.data if isinstance(similarity, _OfVectors | NeighborLists) else similarity
        resources = Resources.of(data, device, memory, group)
        with own_threads():
            if isinstance(similarity, _OfVectors):
                self._set_up_vectors(similarity, weights, labels, resources)
            else:
                self._set_up_matrix(similarity, weights, labels_of(similarity, labels), resources)

    @classmethod
    def from_vectors(
        cls,
        x: Any,
        *,
        metric: Literal["cosine", "dot", "euclidean", "rbf"] = "cosine",
        gamma: float | None = None,
        neighbors: int | None = None,
        approximate: bool = False,
        weights: Any = None,
        classes: Any = None,
        target_vectors: Any = None,
        query: Any = None,
        avoid: Any = None,
        targets: Any = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From the similarities between vectors, which are never all held unless they fit.

        Args:
            x: The items' vectors, as for `Exemplar`.
            metric: "euclidean" is D - |s - v|, where D is twice the largest distance of an item or
                a target from the items' mean, so that the best set is the k-medians. "rbf" is
                exp(-gamma |s - v|^2).
            gamma: For "rbf". By default it is one over the items' total variance.
            neighbors: Only so many most similar items serve each target.
            approximate: Look for them only in nearby clusters, in a time that grows about linearly.
                Results then give the share of the true neighbours that were found, in `sample`.
            weights: What each target is worth, as for `Exemplar`.
            classes: Each item's class, as for `Exemplar`. An item serves only its own class.
            target_vectors: The targets, if they are not the items.
            query: One or more vectors. A target is covered only up to its highest similarity to
                them (FLVMI in Kothawade et al. 2022).
            avoid: One or more vectors, not indices. A target counts only beyond its highest
                similarity to them (FLCG there).
            targets: None for all targets, a count to sample from them, or indices.
            seed: Decides that sample.
            labels: As for `FacilityLocation`.
            device: As for `FacilityLocation`.
            memory: As for `FacilityLocation`.
            group: As for `FacilityLocation`.

        >>> import gpupro
        >>> x = [[1, 0], [2, 0], [0, 5]]
        >>> gpupro.FacilityLocation.from_vectors(x).gains([]).tolist()
        [2.0, 2.0, 1.0]
        >>> gpupro.FacilityLocation.from_vectors(x, query=[0, 1]).gains([]).tolist()
        [0.0, 0.0, 1.0]
        """
        if metric not in ("cosine", "dot", "euclidean", "rbf"):
            raise InputError(f"metric must be cosine, dot, euclidean or rbf, not {metric!r}")
        if gamma is not None and metric != "rbf":
            raise InputError(f'gamma has no meaning for {metric}: drop it, or use metric="rbf"')
        similarity = _OfVectors(
            VectorInput(x, target_vectors, targets, seed, query, avoid, classes),
            metric,
            None if gamma is None else real_number("gamma", gamma, 0),
            Kept.of(neighbors, approximate),
        )
        return cls(
            similarity, weights=weights, labels=labels, device=device, memory=memory, group=group
        )

    @classmethod
    def from_neighbors(
        cls,
        indices: Any,
        similarities: Any,
        *,
        n: int | None = None,
        weights: Any = None,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From each target's nearest items, as a search index such as faiss's returns them.

        Args:
            indices: [targets, neighbours]: the items that may serve each target, or -1 for none.
            similarities: [targets, neighbours]: how well they do. Higher is better.
            n: The number of items. By default it is that of the labels, else that of the targets,
                or more if the indices go higher.
            weights: As for `FacilityLocation`.
            labels: As for `FacilityLocation`.
            device: As for `FacilityLocation`.
            memory: As for `FacilityLocation`.
            group: As for `FacilityLocation`.

        >>> import gpupro
        >>> indices, similarities = [[0, 1], [1, 0], [2, -1]], [[4, 3], [4, 1], [4, 0]]
        >>> gpupro.FacilityLocation.from_neighbors(indices, similarities).gains([]).tolist()
        [5.0, 7.0, 4.0]
        """
        if n is None and isinstance(labels, Sized):
            n = len(labels)
        lists = NeighborLists(indices, similarities, n)
        return cls(lists, weights=weights, labels=labels, device=device, memory=memory, group=group)

    def _set_up_matrix(
        self, similarity: Any, weights: Any, labels: Labels, resources: Resources
    ) -> None:
        with resources.ranks.together():
            if is_listed := isinstance(similarity, NeighborLists):
                similarity = similarity.matrix()
            as_matrix = as_sparse if is_sparse(similarity) else as_dense
            matrix = as_matrix(similarity, "the similarity")
            n, width = matrix.shape
            labels = None if labels is None else listed_labels(labels, n)
            columns = column_labels_of(similarity, width)
            if n == width and labels is not None and isinstance(columns, range):
                columns = labels
            weights = None if weights is None else target_weights(weights, columns)
            if is_sparse(matrix):
                positive = with_entries(matrix, np.maximum(matrix.data, 0, dtype=np.float64))
                benefits = from_sparse(positive, resources, weights)
            else:
                benefits = from_dense(matrix, resources, weights)
        super().__init__(*benefits, resources, labels)
        self._target_weights, self._target_labels = weights, columns

        cure = "For distances, where lower is better, use gpupro.Siting (--objective siting)"
        if not self._total and (weights is None or weights.all()):
            warn(
                "the similarity has no positive entry, and a negative one counts as zero, so every "
                f"selection is worth nothing. {cure}."
            )
        # A target is often left out of its own neighbours, so that is no sign of distances.
        elif self._total and n == width and not is_listed and not matrix.diagonal().any():
            if _are_distances(matrix):
                raise InputError(
                    "the similarity holds distances: its diagonal is 0, and items with like rows "
                    f"have low entries. The most remote items would be picked. {cure}"
                )
            warn(
                "the similarity has a zero diagonal under positive entries, so a pick does not "
                f"serve itself. If that is not meant, fill the diagonal in. {cure}."
            )

    def _set_up_vectors(
        self, given: "_OfVectors", weights: Any, labels: Labels, resources: Resources
    ) -> None:
        is_cosine, is_distance = given.metric == "cosine", given.metric in ("euclidean", "rbf")
        data = given.vectors.read(
            weights, labels, resources, normalize=is_cosine, may_shift=is_distance
        )
        similarity = given.similarity(data)
        benefits, sample, held_out = from_vectors(data, similarity, resources, given.kept)
        super().__init__(*benefits, resources, data.labels)
        self._target_weights, self._target_labels = data.targets.weights, data.targets.labels
        self._sample, self._held_out = sample, held_out
        limits = given.kept, data.classes, data.query, data.avoid
        if given.metric == "euclidean" and all(limit is None for limit in limits):
            self.units = similarity.as_savings(is_squared=False)


def _are_distances(matrix: Any) -> bool:
    """Two items that are close have like rows. A similarity is then high, and a distance low."""
    some = np.arange(0, matrix.shape[0], math.ceil(matrix.shape[0] / _SAMPLED_ITEMS))
    block = matrix[some[:, None], some]
    block = block.toarray() if is_sparse(block) else block
    block = to_host(block.double()) if isinstance(block, Tensor) else block.astype(np.float64)
    is_pair = ~np.eye(len(some), dtype=bool)
    if len(some) < _FEWEST_TO_JUDGE or (block[is_pair] > 0).mean() < _NEARLY_ALL:
        return False
    block /= block.max()
    # The columns of the two items themselves are left out, since they differ by their own entry.
    differences = np.abs(block[:, None] - block) * (is_pair[:, None] & is_pair)
    entries, unlikeness = block[is_pair], differences.sum(2)[is_pair]
    if not (entries.std() and unlikeness.std()):
        return False
    return bool(np.corrcoef(entries, unlikeness)[0, 1] > _CLEAR_CORRELATION)


@dataclass(frozen=True)
class _OfVectors:
    """What `from_vectors` gives the constructor in place of a matrix."""

    vectors: VectorInput
    metric: str
    gamma: float | None
    kept: Kept | None

    @property
    def data(self) -> Any:
        return self.vectors.x

    def similarity(self, data: VectorData) -> Similarity:
        if self.metric == "rbf":
            return Gaussian(data, self.gamma)
        if self.metric == "euclidean":
            return Euclidean(data)
        return Product(data, is_cosine=self.metric == "cosine")


class Exemplar(MatrixObjective):
    """f(S) = mean over targets v of |v|^2 - min |s - v|^2, with s in S or the zero vector.

    A result also has the `mean_squared_distance` that is left, and its `gap` covers that too.

    Args:
        x: [items, dimensions]; further axes, as of images, are flattened. It may also be a column
            of arrays, or what `gpupro.io.read_vectors` returns.
        center: Shift each row, or each column, to zero mean. Columns use the means of `x`.
        normalize: Then scale each row to unit norm.
        weights: The targets' weights in the mean: one for each row of `target_vectors`, or else
            of `x`, as a sequence, or as a dict or Series by label.
        classes: Each item's class, given as the weights are. A pick then stands only for targets of
            its own class, and no other pairs are computed.
        target_vectors: The targets, if they are not the items. They are centred and normalized too.
        targets: None for all targets, a count to sample from them, or indices.
        seed: Decides that sample.
        labels: A name for each item, in place of the data's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the targets.

    >>> import gpupro
    >>> f = gpupro.Exemplar([[2.0, 0.0], [3.0, 0.0], [0.0, -4.0], [0.0, -4.0]])
    >>> f([0]).item(), gpupro.greedy(f, 2).indices
    (3.0, [2, 0])
    """

    def __init__(
        self,
        x: Any,
        *,
        center: Literal["rows", "columns"] | None = None,
        normalize: bool = False,
        weights: Any = None,
        classes: Any = None,
        target_vectors: Any = None,
        targets: Any = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(x, device, memory, group)
        given = VectorInput(x, target_vectors, targets, seed, classes=classes)
        with own_threads():
            data = given.read(
                weights, labels, resources, center=center, normalize=normalize, may_shift=True
            )
            with resources.ranks.together():
                if data.targets.total_weight == 0:
                    raise InputError("every target has the weight 0: a mean needs a positive one")
            saved = SavedDistance(data)
            benefits, sample, held_out = from_vectors(data, saved, resources)
        super().__init__(*benefits, resources, data.labels)
        self._target_weights, self._target_labels = data.targets.weights, data.targets.labels
        self._sample, self._held_out = sample, held_out
        variance = float(data.points.squares.mean()) * data.points.scale**2
        is_blurred = math.ulp(saved.offset) > _COARSEST * variance > 0
        self.units = replace(saved.as_savings(is_squared=True), is_blurred=is_blurred)
