"""A matrix of items by items, for objectives that read only small blocks of it.

Such an objective reads one row for each pick, which is too little work for a GPU. So the matrix
stays on the host, whatever the device. Its entries may be negative, and are not rounded.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse

from gpupro.core.threads import even_slices, in_parallel, thread_count
from gpupro.ops.cpu.determinants import vector_block

_FEWEST_IN_A_TASK = 1 << 20  # multiplications


class SquareMatrix(ABC):
    n: int
    diagonal: np.ndarray
    nbytes: int
    layout: str
    depth = 1  # the operations that one entry takes

    @abstractmethod
    def block(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        """A new float64 array [rows, columns]. None stands for all the columns."""


class StoredSquare(SquareMatrix):
    def __init__(self, matrix: np.ndarray | scipy.sparse.csr_array) -> None:
        self.matrix, self.n = matrix, matrix.shape[0]
        self.diagonal = matrix.diagonal().astype(np.float64)
        self.layout = "dense" if isinstance(matrix, np.ndarray) else "sparse"
        self.nbytes = matrix.nbytes if isinstance(matrix, np.ndarray) else 12 * matrix.nnz

    def block(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        if not isinstance(self.matrix, np.ndarray):
            return (
                self.matrix[rows] if columns is None else self.matrix[rows][:, columns]
            ).toarray()
        return self.matrix[rows if columns is None else np.ix_(rows, columns)].astype(np.float64)

    def transposed(self) -> "StoredSquare":
        is_dense = isinstance(self.matrix, np.ndarray)
        return StoredSquare(self.matrix.T if is_dense else scipy.sparse.csr_array(self.matrix.T))


class VectorSquare(SquareMatrix):
    """The inner products of float64 vectors or, with a `gamma`, exp(-gamma |s - v|^2)."""

    layout = "computed from vectors"

    def __init__(self, vectors: np.ndarray, gamma: float | None) -> None:
        self.vectors, self.gamma, (self.n, self.depth) = vectors, gamma, vectors.shape
        self.nbytes = vectors.nbytes
        self.diagonal = np.square(vectors).sum(1) if gamma is None else np.ones(self.n)

    def block(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        columns = np.arange(self.n) if columns is None else np.ascontiguousarray(columns, np.int64)
        block, left = np.empty((len(rows), len(columns))), self.vectors[rows]
        gamma = -1.0 if self.gamma is None else self.gamma
        tasks = min(thread_count(), block.size * self.depth // _FEWEST_IN_A_TASK)
        in_parallel(
            even_slices(len(columns), tasks),
            lambda part: vector_block(left, self.vectors, columns[part], gamma, block, part.start),
        )
        return block
