"""A matrix of items by items, for objectives that read only small blocks of it.

Such an objective reads one row for each pick, which is too little work for a GPU. So the matrix
stays on the host, whatever the device. Its entries may be negative, and are not rounded.

For such a matrix K, log det(I + K[S, S]) comes from the Cholesky factor L. An item's residual is
its entry of K's diagonal, less the squares of its entries in L so far, and its gain is
log(1 + residual). The order of every sum is fixed, so that all machines agree to the bit.
"""

import numpy as np
import scipy.sparse

from gpupro.core.compiling import compiled, compiled_in_place
from gpupro.core.devices import as_indices
from gpupro.core.threads import in_parallel, thread_slices
from gpupro.ops.concave import CHANCE
from gpupro.ops.cpu.concave import log_rise, room

_FEWEST_MULTIPLICATIONS = 1 << 20  # Fewer take less time than waking a thread.


class StoredSquare:
    depth = 1  # the operations that one entry takes

    def __init__(self, matrix: np.ndarray | scipy.sparse.csr_array) -> None:
        self.matrix, self.n = matrix, matrix.shape[0]
        self.diagonal = matrix.diagonal().astype(np.float64)
        self.layout = "dense" if isinstance(matrix, np.ndarray) else "sparse"
        self.nbytes = matrix.nbytes if isinstance(matrix, np.ndarray) else 12 * matrix.nnz

    def block(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        """A new float64 array [rows, columns]. None stands for all the columns."""
        if not isinstance(self.matrix, np.ndarray):
            chosen = self.matrix[rows]
            return (chosen if columns is None else chosen[:, columns]).toarray()
        return self.matrix[rows if columns is None else np.ix_(rows, columns)].astype(np.float64)

    def transposed(self) -> "StoredSquare":
        is_dense = isinstance(self.matrix, np.ndarray)
        return StoredSquare(self.matrix.T if is_dense else scipy.sparse.csr_array(self.matrix.T))


class VectorSquare:
    """The inner products of float64 vectors or, with a `gamma`, exp(-gamma |s - v|^2)."""

    layout = "computed from vectors"

    def __init__(self, vectors: np.ndarray, gamma: float | None) -> None:
        self.vectors, self.gamma, (self.n, self.depth) = vectors, gamma, vectors.shape
        self.nbytes = vectors.nbytes
        self.diagonal = np.square(vectors).sum(1) if gamma is None else np.ones(self.n)

    def block(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        columns = as_indices(columns, self.n)
        block, left = np.empty((len(rows), len(columns))), self.vectors[rows]
        gamma = -1.0 if self.gamma is None else self.gamma
        in_parallel(
            thread_slices(len(columns), block.size * self.depth, _FEWEST_MULTIPLICATIONS),
            lambda part: _vector_block(left, self.vectors, columns[part], gamma, block[:, part]),
        )
        return block


SquareMatrix = StoredSquare | VectorSquare


@compiled_in_place
def _vector_block(
    left: np.ndarray, vectors: np.ndarray, columns: np.ndarray, gamma: float, block: np.ndarray
) -> None:
    """Fill `block`: with inner products if `gamma` is negative."""
    dimensions = vectors.shape[1]
    for place in range(len(columns)):
        v = vectors[columns[place]]
        for row in range(len(left)):
            # Four sums that do not wait for each other are several times as fast as one.
            s, a, b, c, d = left[row], 0.0, 0.0, 0.0, 0.0
            for j in range(0, dimensions - 3, 4):
                a += _term(s[j], v[j], gamma)
                b += _term(s[j + 1], v[j + 1], gamma)
                c += _term(s[j + 2], v[j + 2], gamma)
                d += _term(s[j + 3], v[j + 3], gamma)
            for j in range(dimensions - dimensions % 4, dimensions):
                a += _term(s[j], v[j], gamma)
            total = (a + b) + (c + d)
            block[row, place] = total if gamma < 0 else room(CHANCE, gamma * total, 0.0)


@compiled_in_place
def _term(a: float, b: float, gamma: float) -> float:
    return a * b if gamma < 0 else (a - b) * (a - b)


@compiled_in_place
def eliminate(
    factor: np.ndarray, size: int, pivot: int, row: np.ndarray, residuals: np.ndarray
) -> None:
    """Add the item in the column `pivot`, whose row of K is `row`, as row `size` of `factor`.

    `factor` is L transposed: [members, columns]. The columns of members become meaningless.
    """
    new, scale = factor[size], 1 / np.sqrt(1 + max(residuals[pivot], 0.0))
    for column in range(len(new)):
        new[column] = row[column]
    for earlier in range(size):
        old, weight = factor[earlier], factor[earlier, pivot]
        for column in range(len(new)):
            new[column] -= weight * old[column]
    for column in range(len(new)):
        new[column] *= scale
        residuals[column] -= new[column] * new[column]


@compiled
def factorize(block: np.ndarray, residuals: np.ndarray) -> None:
    """Turn the rows of K of the items in the first columns into their rows of the factor.

    A member's residual is left as it was just before it was added.
    """
    pivots = np.empty(len(block))
    for member in range(len(block)):
        pivots[member] = residuals[member]
        eliminate(block, member, member, block[member], residuals)
    for member in range(len(block)):
        residuals[member] = pivots[member]


@compiled
def log_gains(residuals: np.ndarray) -> np.ndarray:
    gains = np.empty(len(residuals))
    for place in range(len(residuals)):
        gains[place] = log_rise(0.0, 1.0, max(residuals[place], 0.0))
    return gains
