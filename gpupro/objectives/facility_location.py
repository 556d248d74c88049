"""Facility location, from a matrix, vectors or neighbours, and exemplar-based clustering."""

import math
from collections.abc import Sized
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse

from gpupro.core.devices import Device, resolve_device
from gpupro.core.errors import InputError, warn, whole_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources, ranks_of
from gpupro.core.threads import own_threads
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import MatrixObjective, from_dense, from_sparse
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_matrix,
    is_sparse,
    names_of,
    on_host,
    require_within,
    with_entries,
)
from gpupro.objectives.inputs.labelled import target_weights
from gpupro.objectives.inputs.similarities import SavedDistance, similarity_of
from gpupro.objectives.inputs.vector_benefits import VectorBenefits, checked_neighbors
from gpupro.objectives.inputs.vectors import checked_gamma, read_vectors

# Whether a square matrix holds distances is judged on so many of its items, at most and at least.
_SAMPLED_ITEMS, _FEWEST_TO_JUDGE = 64, 5
_NEARLY_ALL = 0.9  # with a lower share of positive entries, the matrix may be a graph
_CLEAR_CORRELATION = 0.4  # a similarity's entries fall as rows differ, and distances rise

# A value's last digit may stand for at most this share of the vectors' variance.
_COARSEST = 1e-3

_MISSING = -1  # the index of no neighbour
# The numbers are taken for distances if this share of so many rows looks like them.
_MOST_ROWS, _SAMPLED_ROWS = 0.9, 1_000
_FROM_PADDING = 1e18  # faiss pads its distances with 3.4e38, whose square root is still above this
_CONVERSION = (
    "1 - distances for the cosine, and otherwise distances[indices >= 0].max() - distances"
)


class _NeighborMatrix(scipy.sparse.csr_array):
    """A target is often left out of its own neighbours, so a zero diagonal is no fault here."""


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

    @own_threads()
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
        if isinstance(similarity, VectorBenefits):  # from `from_vectors`
            similarity.set_up(self)
            return
        resources = Resources.of(similarity, device, memory, group)
        with resources.ranks.together():
            matrix = as_matrix(similarity, "the similarity")
            labels, columns = names_of(similarity, matrix.shape, labels)
            weights = None if weights is None else target_weights(weights, columns)
            if is_sparse(matrix):
                positive = with_entries(matrix, np.maximum(matrix.data, 0, dtype=np.float64))
                benefits = from_sparse(positive, resources, weights)
            else:
                benefits = from_dense(matrix, resources, weights)
        super().__init__(benefits, resources, labels)
        self._target_weights, self._target_labels = weights, columns

        serves_itself = self.n == len(columns) and not isinstance(similarity, _NeighborMatrix)
        cure = "For distances, where lower is better, use gpupro.Siting (--objective siting)"
        if not self._total and (weights is None or weights.all()):
            warn(
                "the similarity has no positive entry, and a negative one counts as zero, so every "
                f"selection is worth nothing. {cure}."
            )
        elif self._total and serves_itself and not matrix.diagonal().any():
            if _are_distances(matrix):
                raise InputError(
                    "the similarity holds distances: its diagonal is 0, and items with like rows "
                    f"have low entries. The most remote items would be picked. {cure}"
                )
            warn(
                "the similarity has a zero diagonal under positive entries, so a pick does not "
                f"serve itself. If that is not meant, fill the diagonal in. {cure}."
            )

    @classmethod
    @own_threads()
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

        `labels`, `device`, `memory` and `group` are as for `FacilityLocation`.

        >>> import gpupro
        >>> x = [[1, 0], [2, 0], [0, 5]]
        >>> gpupro.FacilityLocation.from_vectors(x).gains([]).tolist()
        [2.0, 2.0, 1.0]
        >>> gpupro.FacilityLocation.from_vectors(x, query=[0, 1]).gains([]).tolist()
        [0.0, 0.0, 1.0]
        """
        gamma = checked_gamma(metric, gamma, ("cosine", "dot", "euclidean", "rbf"))
        neighbors = checked_neighbors(neighbors, approximate)
        resources = Resources.of(x, device, memory, group)
        data = read_vectors(
            x,
            resources,
            others={"target_vectors": target_vectors, "query": query, "avoid": avoid},
            weights=weights,
            classes=classes,
            targets=targets,
            seed=seed,
            labels=labels,
            normalize=metric == "cosine",
            may_shift=metric in ("euclidean", "rbf"),
        )
        similarity = similarity_of(data, metric, gamma)
        f = cls(VectorBenefits(data, similarity, resources, neighbors, approximate))
        limits = neighbors, data.classes, data.query, data.avoid
        if metric == "euclidean" and all(limit is None for limit in limits):
            f.units = similarity.as_savings(is_squared=False)
        return f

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

        `weights`, `labels`, `device`, `memory` and `group` are as for `FacilityLocation`.

        >>> import gpupro
        >>> indices, similarities = [[0, 1], [1, 0], [2, -1]], [[4, 3], [4, 1], [4, 0]]
        >>> gpupro.FacilityLocation.from_neighbors(indices, similarities).gains([]).tolist()
        [5.0, 7.0, 4.0]
        """
        if n is None and isinstance(labels, Sized):
            n = len(labels)
        device = resolve_device(device, similarities)
        with ranks_of(group, device).together():
            matrix = _NeighborMatrix(_neighbor_matrix(indices, similarities, n))
        return cls(
            matrix, weights=weights, labels=labels, device=device, memory=memory, group=group
        )


def _are_distances(matrix: Any) -> bool:
    """Two items that are close have like rows. A similarity is then high, and a distance low."""
    some = np.arange(0, matrix.shape[0], math.ceil(matrix.shape[0] / _SAMPLED_ITEMS))
    block = on_host(matrix[some[:, None], some]).astype(np.float64)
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

    @own_threads()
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
        data = read_vectors(
            x,
            resources,
            others={"target_vectors": target_vectors},
            weights=weights,
            classes=classes,
            targets=targets,
            seed=seed,
            labels=labels,
            center=center,
            normalize=normalize,
            may_shift=True,
        )
        with resources.ranks.together():
            if data.targets.total_weight == 0:
                raise InputError("every target has the weight 0: a mean needs a positive one")
        saved = SavedDistance(data)
        VectorBenefits(data, saved, resources).set_up(self)
        variance = float(data.points.squares.mean()) * data.points.scale**2
        is_blurred = math.ulp(saved.offset) > _COARSEST * variance > 0
        self.units = replace(saved.as_savings(is_squared=True), is_blurred=is_blurred)


def _neighbor_matrix(indices: Any, similarities: Any, n: int | None) -> scipy.sparse.csr_array:
    """[items, targets], with only the positive similarities."""
    indices = on_host(as_dense(indices, "indices"))
    values = on_host(as_dense(similarities, "similarities"))
    n = _item_count(indices, values, n)
    is_listed = indices != _MISSING
    require_within(np.where(is_listed, values, 0), "similarities")
    listed = values[is_listed]
    if not is_listed.all() and listed.size and float(listed.min()) > _FROM_PADDING:
        raise InputError(
            f"the similarities are near {listed[0]:.2g}, the distance with which an index "
            f"pads its lists. Leave the padding out: pass {_CONVERSION}"
        )
    if _look_like_distances(indices, values):
        raise InputError(
            "the nearest neighbours have the lowest similarities, which look like distances, "
            f"and the most remote items would be picked. Pass {_CONVERSION}. If they are "
            "similarities, list each target's highest first"
        )
    is_kept = is_listed & (values > 0)
    starts = np.concatenate([[0], is_kept.sum(1).cumsum()])
    columns = values[is_kept].astype(np.float64), indices[is_kept], starts
    return _without_repeats(scipy.sparse.csc_array(columns, (n, len(indices))).tocsr())


def _item_count(indices: np.ndarray, values: np.ndarray, n: int | None) -> int:
    if indices.dtype.kind not in "iu":
        raise InputError(
            f"indices must be integers, not {indices.dtype}: pass the indices first, "
            "although faiss and scikit-learn return them second"
        )
    if indices.shape != values.shape:
        raise InputError(
            f"indices has the shape {indices.shape} and similarities {values.shape}: "
            "give both with one row for each target"
        )
    lowest, highest = int(indices.min()), int(indices.max())
    if lowest < _MISSING:
        raise InputError(f"indices holds {lowest}: count from 0, and use -1 for no neighbour")
    n = max(len(indices), highest + 1) if n is None else whole_number("n", n, least=1)
    if highest >= n:
        raise InputError(f"indices holds {highest:,}, but there are {n:,} items: count from 0")
    if n >= 2**31:
        raise InputError(f"{n:,} items are too many: give positions as indices, and not ids")
    return n


def _look_like_distances(indices: np.ndarray, values: np.ndarray) -> bool:
    """An index lists the nearest first, and nothing is nearer to a target than itself."""
    rows = np.arange(0, len(indices), max(1, len(indices) // _SAMPLED_ROWS))
    listed = np.where(indices[rows] == _MISSING, np.nan, values[rows].astype(np.float64))
    steps = np.diff(listed, axis=1)
    rises, falls = (steps > 0).any(1), (steps < 0).any(1)
    is_self = indices[rows] == rows[:, None]
    is_self_lowest, is_self_highest = (
        (is_self & (listed == extreme.reduce(listed, 1)[:, None])).any(1)
        for extreme in (np.fmin, np.fmax)
    )
    varied = rises | falls
    signs = rises & ~falls & ~is_self_highest, varied & is_self_lowest
    return bool(max(sign.sum() for sign in signs) > _MOST_ROWS * varied.sum())


def _without_repeats(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """A neighbour that is listed twice counts once, with its higher similarity."""
    if matrix.has_canonical_format:
        return matrix
    rows = matrix.tocoo().row.astype(np.int64)
    firsts = np.flatnonzero(np.diff(rows * matrix.shape[1] + matrix.indices, prepend=-1))
    highest = np.maximum.reduceat(matrix.data, firsts)
    return scipy.sparse.csr_array((highest, (rows[firsts], matrix.indices[firsts])), matrix.shape)
