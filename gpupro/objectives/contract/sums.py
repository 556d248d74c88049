"""What an oracle offers if its objective is a sum of concave functions of sums.

    f(S) = sum over targets t of weights[t] g(level[t]), where level = the sum of S's rows

Arrays here are on the host, and span all the targets.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from gpupro.objectives.contract.state import Gains
from gpupro.ops.concave import Curves
from gpupro.ops.rows import HostRows, full_rows

_DENSEST_SPARSE = 0.3  # past this, loops over full rows are faster


class Tangents(NamedTuple):
    """A line above each target's g, which touches it at `levels` and has the slope `slopes`.

    docs/certificate.md says what an item gains over them.
    """

    levels: np.ndarray
    slopes: np.ndarray


class LocalRows(NamedTuple):
    """Some items' rows in float64, over only the targets that they reach."""

    rows: HostRows
    curves: Curves
    targets: np.ndarray  # their numbers among all targets

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, curves: Curves) -> Self:
        is_reached = np.zeros(matrix.shape[1], dtype=bool)
        is_reached[matrix.indices] = True
        reached = np.flatnonzero(is_reached)
        targets = (is_reached.cumsum() - 1).astype(np.int32)[matrix.indices]
        shape = matrix.shape[0], len(reached)
        if matrix.nnz > _DENSEST_SPARSE * shape[0] * shape[1]:
            local = scipy.sparse.csr_array((matrix.data, targets, matrix.indptr), shape)
            return cls(full_rows(local.toarray()), curves.at(reached), reached)
        rows = HostRows(matrix.indptr.astype(np.int64), targets.view(np.uint32), matrix.data)
        return cls(rows, curves.at(reached), reached)


class ConcaveSums(ABC):
    curves: Curves
    lengths: np.ndarray  # [items]: how many positive amounts each has

    @abstractmethod
    def rows(self, items: np.ndarray) -> scipy.sparse.csr_array:
        """The amounts of `items`, in float64 and without zeros: [items, targets]."""

    @abstractmethod
    def over(self, tangents: Tangents) -> Gains:
        """The items' gains over `tangents`."""

    def local(self, items: np.ndarray) -> LocalRows:
        return LocalRows.of(self.rows(items), self.curves)
