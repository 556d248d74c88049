"""A matrix of items by items on the host: a similarity, or a kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import ArpackError, eigsh

from gpupro.core.devices import require_memory, to_host
from gpupro.core.errors import InputError
from gpupro.core.ranks import Resources
from gpupro.matrix.square import StoredSquare, VectorSquare
from gpupro.objectives.base import Labels
from gpupro.objectives.inputs.amounts import Matrix, bytes_of, host_matrix, require_finite
from gpupro.objectives.inputs.arrays import as_dense, as_sparse, is_instance, is_sparse, labels_of
from gpupro.objectives.inputs.graphs import aligned

NOT_A_KERNEL = (
    "the kernel is not positive semidefinite, so the log-determinant is not monotone. Clipping or "
    "thinning a similarity causes that. Use LogDet.from_vectors, or add to the kernel's diagonal"
)
_TRIAL_ITEMS = 400
_MOST_DENSE = 4_000  # items; a larger sparse kernel is tested by its lowest eigenvalue


def host_square(
    data: Any, name: str, labels: Labels, resources: Resources
) -> tuple[Matrix, Labels]:
    """A DataFrame's columns are put in the order of its rows, if they have the same names."""
    data = aligned(data) if is_instance(data, "pandas", "DataFrame") else data
    matrix = host_matrix(data, name)
    if (n := matrix.shape[0]) != matrix.shape[1]:
        raise InputError(
            f"{name} is {n:,} x {matrix.shape[1]:,}, and must be square: "
            "give a row and a column for each item, and not the items' vectors"
        )
    job = f"a {n:,} x {n:,} matrix"
    require_memory(bytes_of(matrix), resources.host_memory, job, "use fewer items")
    return matrix.copy(), labels_of(data, labels)


@dataclass(frozen=True)
class OfVectors:
    """What `from_vectors` gives the constructor in place of a kernel."""

    x: Any
    metric: str
    gamma: float | None

    def square(self, memory: int) -> VectorSquare:
        x: Any = (
            as_sparse(self.x, "x") if is_sparse(self.x) else as_dense(self.x, "x", flatten=True)
        )
        job = f"holding {x.shape[0]:,} vectors of {x.shape[1]:,} dimensions"
        require_memory(16 * x.shape[0] * x.shape[1], memory, job, "use fewer items or dimensions")
        x = x.toarray() if is_sparse(x) else x if isinstance(x, np.ndarray) else to_host(x.double())
        vectors = np.array(x, np.float64, order="C")
        require_finite(vectors, "x")
        if (peak := np.abs(vectors).max()) and not 1e-130 < peak < 1e130:
            raise InputError(f"the largest entry is {peak:.0e}, too extreme: rescale the data")
        if self.metric == "cosine":
            norms = np.sqrt(np.square(vectors).sum(1, keepdims=True))
            np.divide(vectors, norms, out=vectors, where=norms > 0)
        if self.metric != "rbf":
            return VectorSquare(vectors, None)
        variance = float(vectors.var(0).sum())
        return VectorSquare(vectors, 1 / (variance or 1) if self.gamma is None else self.gamma)


def stored_kernel(matrix: Matrix, roundoff: float) -> tuple[StoredSquare, float]:
    """The kernel, and how far under zero its own `roundoff` may have put an eigenvalue.

    Only a sample of the items is tested here, because the full test takes n**3 steps.
    """
    require_finite(matrix, "the kernel")
    square = StoredSquare(matrix)
    noise = 4 * roundoff * square.n**0.5 + 64 * square.n * 2.0**-52  # the test's own comes second
    slack = noise * float(np.abs(square.diagonal).max())
    sample = np.arange(0, square.n, -(-square.n // _TRIAL_ITEMS))
    block = square.block(sample, sample)
    if np.abs(block - block.T).max() > slack:
        raise InputError("the kernel is not symmetric: give (K + K.T) / 2, or use from_vectors")
    if square.diagonal.min() < 0 or not _has_factor(block, slack):
        raise InputError(NOT_A_KERNEL)
    return square, slack


def is_kernel(square: StoredSquare, slack: float) -> bool:
    """Whether it is symmetric and positive semidefinite, up to `slack`."""
    matrix = square.matrix
    if abs(matrix - matrix.T).max() > slack:
        return False
    if (2 * square.diagonal + slack >= abs(matrix).sum(1)).all():  # Gershgorin's theorem
        return True
    if isinstance(matrix, np.ndarray) or square.n <= _MOST_DENSE:
        return _has_factor(square.block(np.arange(square.n), None), slack)
    try:
        start = np.random.default_rng(0).normal(size=square.n)
        lowest = eigsh(matrix, 1, which="SA", v0=start, maxiter=300, return_eigenvectors=False)
    except ArpackError:
        return False
    return bool(lowest[0] >= -slack)


def _has_factor(block: np.ndarray, slack: float) -> bool:
    """It overwrites `block`."""
    block.flat[:: len(block) + 1] += slack or np.finfo(np.float64).tiny
    return scipy.linalg.lapack.dpotrf(block.T, overwrite_a=True, clean=False)[1] == 0
