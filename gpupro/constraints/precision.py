"""How exact costs and limits are. In float32, 0.1 is a little more than a tenth."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch


class Precision(NamedTuple):
    """Of a floating-point type that is coarser than float64."""

    epsilon: float  # the gap between 1 and the next number
    smallest_normal: float  # under this the gaps stop shrinking


def precision_of(numbers: Any) -> Precision | None:
    """For one number, an array, a Series, a list or a dict. None means float64, or better."""
    dtypes = {getattr(numbers, "dtype", np.dtype(object))}
    if isinstance(numbers, Mapping):
        numbers = list(numbers.values())
    if dtypes == {np.dtype(object)} and np.iterable(numbers):
        dtypes = {getattr(number, "dtype", None) for number in numbers}
    return max(filter(None, map(_precision_of_dtype, dtypes)), default=None)


def rounding_error(numbers: np.ndarray, precision: Precision | None) -> np.ndarray:
    """How far each number may be from the one that was meant. Whole numbers count as exact."""
    if precision is None:
        return np.zeros_like(numbers)
    _, exponents = np.frexp(np.maximum(numbers, precision.smallest_normal))
    gaps = np.ldexp(precision.epsilon, exponents - 1)
    is_exact = (numbers == np.floor(numbers)) & (gaps <= 1)
    return np.where(is_exact, 0.0, gaps / 2)


def _precision_of_dtype(dtype: Any) -> Precision | None:
    dtype = getattr(dtype, "numpy_dtype", dtype)  # of a nullable or an Arrow column in pandas
    limits: Any
    if isinstance(dtype, torch.dtype) and dtype.is_floating_point:
        limits = torch.finfo(dtype)
    elif isinstance(dtype, np.dtype) and dtype.kind == "f":
        limits = np.finfo(dtype)
    else:
        return None
    if limits.eps <= np.finfo(np.float64).eps:
        return None
    return Precision(float(limits.eps), float(limits.smallest_normal))
