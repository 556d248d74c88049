"""Small jobs on NumPy arrays that the readers and the objectives share."""

from typing import Any

import numpy as np

_SAMPLED_NUMBERS = 2**20
_NEARLY_ALL = 0.95  # of the variance


def matmul(left: Any, right: Any, out: np.ndarray | None = None) -> Any:
    """`left @ right` for dense arrays. The package uses `@` only on tensors and sparse matrices.

    Apple's Accelerate sets the processor's error flags in products of finite numbers. NumPy then
    warns of an overflow or a division by zero that never happened.
    """
    with np.errstate(all="ignore"):
        return np.matmul(left, right, out=out)


class Stack:
    """An array that grows at its end. The system extends a large one without moving its bytes."""

    def __init__(self, first: np.ndarray) -> None:
        self._rows = np.array(first, order="C")

    def fits(self, block: np.ndarray) -> bool:
        return block.shape[1:] == self._rows.shape[1:]

    def append(self, block: np.ndarray) -> None:
        start = len(self._rows)
        self._rows = self._rows.astype(np.result_type(self._rows, block), copy=False)
        # No view of the rows exists before `finished`, so none can be left dangling.
        self._rows.resize((start + len(block), *block.shape[1:]), refcheck=False)
        self._rows[start:] = block

    def finished(self) -> np.ndarray:
        """All rows. The stack takes no more after this."""
        rows = self._rows
        del self._rows
        return rows


def deciding_column(values: np.ndarray) -> int | None:
    """The position of the column with nearly all the variance, if there is one.

    >>> deciding_column(np.array([[0.1, 900, 0.3], [0.7, 20, 0.2]]))
    1
    """
    if values.shape[1] < 3:  # of two, such as x and y along a coast, one may well vary more
        return None
    sample = values[:: 1 + values.size // _SAMPLED_NUMBERS].astype(np.float64)
    if not np.isfinite(sample).all():
        return None
    variances = (sample / (np.abs(sample).max() or 1)).var(axis=0)
    return int(variances.argmax()) if variances.max() > _NEARLY_ALL * variances.sum() else None
