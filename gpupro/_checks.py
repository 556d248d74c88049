"""Checks on the numbers that users pass, and warnings about their data."""

import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpupro._errors import InputError

Indices = Iterable[int]


def warn(message: str) -> None:
    """A `UserWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpupro."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < least:
        raise InputError(
            f"{name} must be a whole number (an integer) of {least} or more, not {value!r}"
        )
    return int(number)


def real_number(name: str, value: Any, least: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) < math.inf
    ):
        raise InputError(f"{name} must be a finite number of {least:g} or more, not {value!r}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}")
    return float(value)


def removal_count(tau: Any, k: int) -> int:
    count = whole_number("tau", tau)
    if count and count >= k:
        raise InputError(
            f"tau = {count} would remove all k = {k} items: tau must be less than k, "
            "so lower tau or choose more items"
        )
    return count


def item_indices(name: str, indices: Any, n: int, *, distinct: bool = True) -> np.ndarray:
    """Indices into n items as int64, in the order given and, if `distinct`, once each."""
    if indices is None:
        return np.empty(0, dtype=np.int64)
    cure = "items are indices from 0; f.index(labels) turns labels into them"
    listed = indices.tolist() if hasattr(indices, "tolist") else indices
    if not isinstance(listed, Iterable):
        raise InputError(f"{name} must be a list of indices, such as [{listed!r}]")
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in listed]
    mask_cure = "np.flatnonzero(mask) turns a mask into indices"
    for value in values:
        if type(value) is not int:
            cure = mask_cure if isinstance(value, bool) else cure
            raise InputError(f"{name} holds {value!r}, which is not an integer index: {cure}")
        if not 0 <= value < n:
            raise InputError(f"index {value} in {name} is out of range for {n} items: {cure}")
    if _looks_like_mask(values, n):
        raise InputError(
            f"{name} has a 0 or a 1 for each of the {n} items, so it looks like a mask: {mask_cure}"
        )
    return np.array(list(dict.fromkeys(values)) if distinct else values, dtype=np.int64)


def _looks_like_mask(values: list[int], n: int) -> bool:
    """Without a repeat, as in [0, 1] for two items, it is an ordinary list of indices."""
    return len(values) == n and max(values, default=0) <= 1 and len(set(values)) < n
