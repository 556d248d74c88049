"""Facility location, from a similarity matrix or from vectors."""

from typing import Any, Literal, Self

import numpy as np

from gpupro._checks import real_number, whole_number
from gpupro._errors import InputError
from gpupro.matrix.base import Storage
from gpupro.matrix.choice import (
    store_pairwise,
    store_sparse,
    workspace_of,
)
from gpupro.matrix.vectors.neighbors import BYTES_PER_NEIGHBOR, best_of_each_target
from gpupro.objectives.base import Labels
from gpupro.objectives.contract.matrix_objective import MatrixObjective
from gpupro.objectives.inputs.arrays import (
    as_dense,
    as_sparse,
    is_sparse,
    labels_of,
    with_entries,
)
from gpupro.objectives.inputs.benefits import from_dense, from_sparse
from gpupro.objectives.inputs.similarities import similarity_of
from gpupro.objectives.inputs.vectors import read_points
from gpupro.runtime.devices import Device, require_memory
from gpupro.runtime.resources import Memory, ProcessGroup, Resources


class FacilityLocation(MatrixObjective):
    """f(S) = sum over targets t of max over i in S of similarity[i, t].

    `similarity` is [items, targets], dense or sparse. A negative similarity counts as zero: the
    target is better off unserved.

    >>> import gpupro
    >>> f = gpupro.FacilityLocation([[3, 1, -5], [0, 2, 2]])
    >>> f([0]).item(), f([0, 1]).item()
    (4.0, 7.0)
    """

    def __init__(
        self,
        similarity: Any,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(similarity, device, memory, group)
        with resources.ranks.together():
            if is_sparse(similarity):
                matrix = as_sparse(similarity, "the similarity")
                benefits = with_entries(matrix, np.maximum(matrix.data, 0, dtype=np.float64))
                parts = from_sparse(benefits, resources)
            else:
                parts = from_dense(as_dense(similarity, "the similarity"), resources)
        super().__init__(*parts, resources, labels_of(similarity, labels))

    @classmethod
    def from_vectors(
        cls,
        x: Any,
        *,
        metric: Literal["cosine", "dot", "euclidean", "rbf"] = "cosine",
        gamma: float | None = None,
        neighbors: int | None = None,
        targets: Any = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """Each row of `x` is an item and, unless `targets` picks some as in `Exemplar`, a target.

        "euclidean" is D - |s - v|, where D is twice the largest distance from the mean, so the
        best set is the k-medians. "rbf" is exp(-gamma |s - v|^2), and `gamma` defaults to one over
        the total variance. With `neighbors`, only so many most similar items serve each target.

        >>> import gpupro
        >>> f = gpupro.FacilityLocation.from_vectors([[1, 0], [2, 0], [0, 5]])
        >>> f.gains([]).tolist()
        [2.0, 2.0, 1.0]
        """
        if metric not in ("cosine", "dot", "euclidean", "rbf"):
            raise InputError(f"metric must be cosine, dot, euclidean or rbf, not {metric!r}")
        if gamma is not None and metric != "rbf":
            raise InputError(f'gamma has no meaning for {metric}: drop it, or use metric="rbf"')
        gamma = None if gamma is None else real_number("gamma", gamma, 0)
        count = None if neighbors is None else whole_number("neighbors", neighbors, least=1)
        resources = Resources.of(x, device, memory, group)
        is_distance = metric in ("euclidean", "rbf")
        points, chosen = read_points(
            x, targets, seed, resources, normalize=metric == "cosine", may_shift=is_distance
        )
        n, workspace = len(points.vectors), workspace_of(resources.memory)
        similarity = similarity_of(metric, points, chosen, gamma)

        def build(share: slice) -> Storage:
            biases = similarity.bias, chosen.pick(similarity.bias, share)
            if count is None or count >= n:
                operands = chosen.paired_with(points.vectors, share)
                exact = similarity.storage(operands, biases, workspace)
                return store_pairwise(exact, resources.memory, resources.ranks)
            needed = points.vectors.nbytes + len(biases[1]) * count * BYTES_PER_NEIGHBOR
            job = f"keeping {count:,} neighbours of each target"
            require_memory(needed + workspace, resources.memory, job, "keep fewer neighbors")
            vectors = chosen.pick(points.vectors, share), points.vectors
            transposed = similarity.storage(vectors, biases[::-1], workspace)
            return store_sparse(
                best_of_each_target(transposed, count), 1, resources.device, resources.memory
            )

        f = cls.__new__(cls)
        shape = n, chosen.count
        MatrixObjective.__init__(f, shape, build, similarity.scale, resources, labels_of(x, labels))
        f._sample = chosen.sample
        return f
