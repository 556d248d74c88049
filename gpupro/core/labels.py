"""Labels: how they are kept, and how they are numbered whatever the order of the input."""

import re
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gpupro.core.errors import InputError

_INTEGER = re.compile(r"[+-]?[0-9]{1,4000}")  # int() refuses much longer text
_CACHED_SLOTS = 2**18  # labels repeat, so a hash table as long as the input mostly misses the cache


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
