"""The concave functions for compiled loops. Each does exactly as its twin in `ops/concave.py`."""

import numpy as np

from gpupro.ops.concave import (
    ATANH_SERIES,
    CAPPED,
    CERTAIN,
    DOUBLINGS,
    EXP_SERIES,
    LOG,
    LOG_2,
    ROOT,
    TINY,
)
from gpupro.runtime.compiling import compiled, compiled_in_place, inlined

_FRACTION_BITS = (1 << 52) - 1
_BITS_OF_ONE = 1023 << 52


@compiled_in_place
def room(kind: int, level: float, cap: float) -> float:
    """The part of `rise` that depends on the level alone."""
    if kind == ROOT:
        return max(np.sqrt(level), TINY)
    if kind == LOG:
        return 1 / (1 + level)
    if kind == CAPPED:
        return max(cap - level, 0.0)
    return 1 / (1 + _expm1(level))


@compiled_in_place
def rise(kind: int, level: float, room: float, amount: float) -> float:
    """g(level + amount) - g(level)."""
    if kind == ROOT:
        return root_rise(level, room, amount)
    if kind == LOG:
        return log_rise(level, room, amount)
    if kind == CAPPED:
        return capped_rise(level, room, amount)
    return chance_rise(level, room, amount)


@inlined
def root_rise(level: float, room: float, amount: float) -> float:
    return amount / (np.sqrt(level + amount) + room)


@inlined
def log_rise(level: float, room: float, amount: float) -> float:
    """log(1 + x) is e log(2) + 2 atanh(v / (2 + v)), where 1 + x = 2**e (1 + v) and v < 1."""
    x = amount * room
    bits = np.float64(1 + x).view(np.int64)
    exponent = np.float64(np.int32(bits >> 52) - np.int32(1023))
    leading = np.int64((bits & _FRACTION_BITS) | _BITS_OF_ONE).view(np.float64)
    excess = x if exponent == 0 else leading - 1
    ratio = 1 / (1 + 2 * (1 / excess))
    square, series = ratio * ratio, 0.0
    for coefficient in ATANH_SERIES:
        series = series * square + coefficient
    return min(exponent * LOG_2 + ratio * series, (exponent + 1) * LOG_2)


@inlined
def capped_rise(level: float, room: float, amount: float) -> float:
    return min(amount, room)


@inlined
def chance_rise(level: float, room: float, amount: float) -> float:
    grown = _expm1(amount)
    return room * (grown / (1 + grown))


@inlined
def _expm1(x: float) -> float:
    """A series for a small part of x, and then exp(2 y) - 1 = (exp(y) - 1) (exp(y) + 1)."""
    small, grown = min(x, CERTAIN) * 2.0**-DOUBLINGS, 0.0
    for coefficient in EXP_SERIES:
        grown = (grown + coefficient) * small
    for _ in range(DOUBLINGS):
        grown *= grown + 2
    return grown


@compiled
def rises(kind: int, levels: np.ndarray, amounts: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """g(level + amount) - g(level) for each target."""
    result = np.empty(len(levels))
    for target in range(len(levels)):
        level = levels[target]
        result[target] = rise(kind, level, room(kind, level, caps[target]), amounts[target])
    return result
