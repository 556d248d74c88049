"""The unit in which benefits are counted."""

import math
import sys

import numpy as np

from gpupro._errors import InputError

# Float64 holds whole numbers up to 2**53. The spare bits are for sums of several values.
_BITS = 50


def units_per_value(ceiling: float) -> float:
    """The largest power of two that keeps `ceiling`, a bound on any set's value, under 2**50."""
    if ceiling != 0 and not 1e-290 < ceiling < 1e290:
        raise InputError(
            f"values of about {ceiling:.0e} are at the edge of float64's range: rescale the data"
        )
    return math.ldexp(1.0, _BITS - math.frexp(ceiling)[1])


def power_of_two_from(value: float) -> float:
    """The least power of two that is at least `value`, or else the highest that there is."""
    fraction, exponent = math.frexp(value)
    if fraction == 0.5:
        return value
    return math.ldexp(1.0, min(exponent, sys.float_info.max_exp - 1))


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())
