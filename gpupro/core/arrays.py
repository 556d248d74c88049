"""What the readers and the objectives both do with arrays of numbers or of labels."""

import re
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gpupro.core.errors import InputError

_SAMPLED_NUMBERS = 2**20  # So many numbers are enough to compare the columns' variances.
_NEARLY_ALL = 0.95  # A column with this share of the variance decides the distances alone.
_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")  # int() refuses much longer text.
_CACHED_SLOTS = 2**18  # Labels repeat, and a hash table as long as the input would miss the cache.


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


class RowNumbers(list[int]):
    """The labels 0 to n - 1 of a pandas table that was never given an index."""


def kept_labels(labels: Iterable[Hashable]) -> Sequence[Any]:
    """`labels` as a list. A `range` stays one, since it stands for items that have no labels."""
    if isinstance(labels, range | RowNumbers):
        return labels
    listed = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if type(labels).__name__ == "RangeIndex" and listed == list(range(len(listed))):
        return RowNumbers(listed)
    return listed


def number_labels(values: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct labels in ascending order, and each value's position among them.

    Labels are any hashable objects. Strings that are all integers sort as numbers.

    >>> labels, codes = number_labels(np.array([["10", "9"], ["9", "007"]]))
    >>> labels, codes.tolist()
    (['007', '9', '10'], [[2, 1], [1, 0]])
    """
    import pandas as pd

    flat = values.ravel()
    if flat.dtype.kind not in "iuf" or not flat.dtype.isnative:
        flat = flat.astype(object, copy=False)
    try:
        codes, distinct = pd.factorize(flat, size_hint=min(flat.size, _CACHED_SLOTS))
    except TypeError as error:
        raise InputError(f"labels must be hashable, such as numbers or strings: {error}") from None
    if codes.min(initial=0) < 0:
        position = [int(i) for i in np.unravel_index(codes.argmin(), values.shape)]
        raise InputError(f"the label at position {position} is missing: fill it in or drop it")

    if distinct.dtype == object:
        plain = [label.item() if isinstance(label, np.generic) else label for label in distinct]
        order = np.array(_ascending(plain), dtype=np.int64)
        labels = [plain[i] for i in order]
    else:
        order = distinct.argsort()
        labels = distinct[order].tolist()
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.arange(len(order))
    return labels, rank[codes].reshape(values.shape)


def _ascending(labels: list[Any]) -> list[int]:
    keys: list[Any]
    if not all(isinstance(label, str) for label in labels):
        keys = [_mixed_key(label) for label in labels]
    elif all(map(_INTEGER.fullmatch, labels)):
        keys = [(int(label), label) for label in labels]
    else:
        keys = labels
    return sorted(range(len(keys)), key=keys.__getitem__)


def _mixed_key(label: Hashable) -> tuple[Any, ...]:
    """A total order over labels of any types: numbers, strings, tuples, sets, then the rest."""
    if isinstance(label, Real):
        return (0, label)
    if isinstance(label, str):
        return (1, label)
    if isinstance(label, tuple):
        return (2, [_mixed_key(part) for part in label])
    if isinstance(label, frozenset):  # its repr changes with the hash seed
        return (3, sorted(_mixed_key(part) for part in label))
    return (4, type(label).__name__, repr(label))
