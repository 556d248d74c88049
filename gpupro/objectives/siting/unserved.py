"""What a target that no pick serves is charged, where distances hold codes for "no route".

Benefits are counted down from that charge, and float64 has 16 digits. So under a charge of 1e15,
ordinary distances would lose all of theirs. Such a charge is lowered to one that still keeps the
search from leaving a target unserved.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro._checks import warn
from gpupro.matrix.units import are_whole
from gpupro.objectives.siting.distances import Distances
from gpupro.objectives.siting.rounding import MOST_EXACT_TOTAL

_LEAST_CODE = 9999.0  # no usual code is lower
_LONE = 100.0  # a code is at least this many times the next lower distance
_SAME_CODE = 1e-6  # within this share, values are one code that rounding has moved
_NO_DISTANCE = 1e12  # from here up, values within a factor of `_LONE` are sums of one code
_MOST_CODES = 3  # such as one for "no route" and another for "not computed"

_LEAST_LOWERED = 1e6  # a charge under this may be a real distance, and always stays as it is
# The next three are multiples of the longest ordinary distance.
_ALWAYS_KEPT = 1e5  # a charge up to here stays as it is
_KEPT_PER_TARGET = 1e7  # so does one up to this over the targets, whose roundings add up
_MOST_NEEDED = 1e8  # beyond this, a mean distance would keep fewer than about five digits


class _Codes(NamedTuple):
    highest: float
    longest_other: float


def charges_of(
    distances: Distances, weights: np.ndarray, unserved: np.ndarray | None
) -> np.ndarray | None:
    """Each target's charge, or None for the largest distance. It warns of codes and of changes."""
    if unserved is None and not distances.may_hold_codes:
        return None
    charges = np.full(len(weights), distances.largest) if unserved is None else unserved
    codes = _codes_among(distances, charges)
    if codes is None:
        return unserved

    highest, longest = codes
    lowered = _high_enough(longest, weights)
    kept = longest * max(_ALWAYS_KEPT, _KEPT_PER_TARGET / len(weights))
    is_too_high = highest > max(kept, lowered, _LEAST_LOWERED)
    is_lowered = is_too_high and not _is_exact(distances, weights, charges)
    others = f"the other distances are at most {longest:.7g}"
    if unserved is None:
        counted = f"as {lowered:g}, so that they keep their digits" if is_lowered else "as it is"
        warn(
            f"the distance {highest:.12g} looks like a code for no route, since {others}. It "
            f"counts {counted}. Set unserved= (--unserved) to what a target without a route "
            "should count as"
        )
    elif is_lowered:
        warn(
            f"unserved = {highest:.12g} counts as {lowered:g}, since {others} and would lose "
            "their digits beside it. Give a lower unserved= (--unserved)"
        )
    return np.minimum(charges, lowered) if is_lowered else charges


def _codes_among(distances: Distances, charges: np.ndarray) -> _Codes | None:
    """The few values that stand far above all others, if the highest charge is one of them."""
    codes = None
    highest = top = float(charges.max())
    for _ in range(_MOST_CODES):
        if top < _LEAST_CODE:
            break
        start = top / _LONE if top >= _NO_DISTANCE else top * (1 - _SAME_CODE)
        below = _highest_under(start, distances, charges, enough=start / _LONE)
        if not 0 < below <= start / _LONE:
            break
        codes, top = _Codes(highest, below), below
    return codes


def _highest_under(limit: float, distances: Distances, charges: np.ndarray, enough: float) -> float:
    """It stops at any value over `enough`, so ordinary distances cost only their first part."""
    highest = float(charges.max(where=charges < limit, initial=0))
    for values in distances.in_parts():
        highest = max(highest, float(values.max(where=values < limit, initial=0)))
        if highest > enough:
            break
    return highest


def _high_enough(longest: float, weights: np.ndarray) -> float:
    """A power of ten at which serving the lightest target outweighs all savings in distance."""
    total_over_lightest = weights.sum() / weights[weights > 0].min()
    needed = longest * min(total_over_lightest, _MOST_NEEDED)
    return float(10.0 ** (math.floor(math.log10(needed)) + 1))


def _is_exact(distances: Distances, weights: np.ndarray, charges: np.ndarray) -> bool:
    if float(charges.max()) * float(weights.sum()) > MOST_EXACT_TOTAL:
        return False
    return are_whole(weights) and are_whole(charges) and all(map(are_whole, distances.in_parts()))
