"""The errors that a user can cure, and the checks on the numbers that users pass."""

import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

Readings = dict[str, dict[str, Any]]  # from what the data may mean to the options that say so
Indices = Iterable[int]


class InputError(ValueError):
    """A mistake in the data or the options. The message names the cause and the cure.

    >>> import gpupro
    >>> try:
    ...     gpupro.greedy(gpupro.Coverage(["a", "b"]), 3)
    ... except gpupro.InputError as error:
    ...     print(error)
    k = 3 is more than the 2 items there are: lower k
    """


class TooLargeError(InputError, MemoryError):
    """A job or file that would not fit in memory, refused before it starts.

    >>> import gpupro
    >>> try:
    ...     gpupro.Exemplar([[1.0, 2.0], [3.0, 4.0]], memory=10)
    ... except gpupro.TooLargeError as error:
    ...     print(str(error).partition(" needs")[0])
    holding 2 vectors of 2 dimensions
    """


class DoesNotFitError(InputError):
    """Valid arguments that one algorithm cannot take on, though another may."""


class Blank(str):
    """In a reading, the place of a value that only the user knows, such as DISTANCE."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class AmbiguityError(InputError):
    """Data that can be read in several ways. The likeliest of its `readings` comes first."""

    def __init__(self, doubt: str, readings: Readings) -> None:
        super().__init__(doubt, readings)
        self.doubt, self.readings = doubt, readings

    def __str__(self) -> str:
        lines = [f"{self.doubt}. Pass the keywords that say what is meant:"]
        for meaning, options in self.readings.items():
            keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
            lines.append(f"  {keywords}  # {meaning}")
        return "\n".join(lines)


def warn(message: str) -> None:
    """A `UserWarning` that points at the first caller outside this package and its decorators."""
    frame, level, inside = sys._getframe(), 1, ("gpupro.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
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
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= float(value) < math.inf):
        raise InputError(f"{name} must be a finite number of {least:g} or more, not {value!r}")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}")
    return float(value)


def not_finite(name: str | None, row: int, value: float) -> InputError:
    fault, whose = "NaN" if math.isnan(value) else "infinity", f" of {name}" if name else ""
    return InputError(f"row {row}{whose} holds {fault}: drop that row or fill in its values")


def require_squarable(largest: float) -> None:
    if largest and not 1e-130 < largest < 1e130:
        raise InputError(
            f"the largest entry is {largest:.0e}, too near the edge of float64's range "
            "to be squared: rescale the data"
        )


def removal_count(tau: Any, k: int) -> int:
    count = whole_number("tau", tau)
    if count and count >= k:
        raise InputError(
            f"tau = {count} would remove all k = {k} items: tau must be less than k, "
            "so lower tau or choose more items"
        )
    return count


def item_indices(name: str, indices: Any, n: int, *, distinct: bool = True) -> "np.ndarray":
    """Indices into n items as int64, in the order given and, if `distinct`, once each."""
    import numpy as np  # `gpupro --help` needs the errors, and must not wait for NumPy.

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
    # Without a repeat, as in [0, 1] for two items, it is an ordinary list of indices.
    if len(values) == n and max(values, default=0) <= 1 and len(set(values)) < n:
        raise InputError(
            f"{name} has a 0 or a 1 for each of the {n} items, so it looks like a mask: {mask_cure}"
        )
    return np.array(list(dict.fromkeys(values)) if distinct else values, dtype=np.int64)
