"""The penalty, `unserved`, for a target that no pick serves, and the codes for "no route".

Benefits are counted down from that penalty, and float64 has 16 digits. So under a penalty of 1e15,
ordinary distances would lose all of theirs. Such a penalty is lowered to one that still keeps the
search from leaving a target unserved.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpupro.core.errors import AmbiguityError, Blank, Readings, warn
from gpupro.matrix.base import are_whole
from gpupro.objectives.siting.distances import Distances
from gpupro.objectives.siting.measure import MOST_EXACT_TOTAL

_USUAL_CODE = re.compile(r"9{3,}(\.9+)?|32767|65535")
_NINES = 9999.0, 99999.0, 999999.0  # codes that real distances in metres may well exceed
_NEARBY = 0.01  # within this share of a code, real distances are about as frequent as at it
_FEWEST_REPEATS = 3  # a symmetric matrix has each distance twice
_APART = 2.0  # a usual code is at least this many times the next lower distance
_LEAST_CODE = 9999.0  # a lower number is no code unless it is a usual one
_LONE = 100.0  # any other code is at least this many times the next lower distance
_SAME_CODE = 1e-6  # within this share, values are one code that rounding has moved
_NO_DISTANCE = 1e12  # from here up, values within a factor of `_LONE` are sums of one code
_MOST_CODES = 3  # such as one for "no route" and another for "not computed"

_LEAST_LOWERED = 1e6  # a penalty under this may be a real distance, and always stays as it is
# The next three are multiples of the longest ordinary distance.
_ALWAYS_KEPT = 1e5  # a penalty up to here stays as it is
_KEPT_PER_TARGET = 1e7  # so does one up to this over the targets, whose roundings add up
_MOST_NEEDED = 1e8  # beyond this, a mean distance would keep fewer than about five digits


class _Codes(NamedTuple):
    highest: float
    longest_other: float


def usual_codes(distances: Distances) -> list[float]:
    """The numbers such as 9999 that stand above all distances, or are far too frequent for one."""
    codes: list[float] = []
    top = distances.largest
    while _USUAL_CODE.fullmatch(f"{top:.7g}") or _USUAL_CODE.fullmatch(f"{top:.15g}"):
        below = _highest_under(top, distances, np.zeros(0), enough=top / _APART)
        if not 0 < below <= top / _APART:
            break
        codes, top = [*codes, top], below
    return codes + [code for code in _NINES if code <= top and _is_too_frequent(code, distances)]


def _is_too_frequent(code: float, distances: Distances) -> bool:
    repeats = sum(np.count_nonzero(part == code) for part in distances.in_parts())
    if repeats < _FEWEST_REPEATS:
        return False
    nearby = (np.abs(part - code) <= _NEARBY * code for part in distances.in_parts())
    return bool(2 * repeats > sum(map(np.count_nonzero, nearby)))


def _question(doubt: str, *, is_of_code: bool) -> AmbiguityError:
    """Only the user knows what it costs to leave a target with no site."""
    readings: Readings = {
        "the distance that a target counts as if no pick reaches it": {
            "unserved": Blank("DISTANCE")
        }
    }
    if is_of_code:
        readings["it is a real distance"] = {"as_is": True}
    return AmbiguityError(doubt, readings)


def no_distance(site: Any, target: Any, codes: Sequence[float]) -> AmbiguityError:
    cause = f"site {site!r} has no distance to target {target!r}"
    if codes:
        cause = f"the distance {codes[0]:.7g} looks like a code for no route"
    return _question(f"{cause}, so a target may be left with no site", is_of_code=bool(codes))


def penalties_of(
    distances: Distances, weights: np.ndarray, unserved: np.ndarray | None, as_is: bool
) -> np.ndarray | None:
    """Each target's penalty, or None for the largest distance. It warns if it lowers one."""
    if unserved is None and not distances.may_hold_codes:
        return None
    penalties = np.full(len(weights), distances.largest) if unserved is None else unserved
    codes = _codes_among(distances, penalties)
    if codes is None:
        return unserved

    highest, longest = codes
    others = f"the other distances are at most {longest:.7g}"
    if unserved is None and not as_is:
        doubt = f"the distance {highest:.12g} looks like a code for no route, since {others}"
        raise _question(doubt, is_of_code=True)
    lowered = _high_enough(longest, weights)
    kept = longest * max(_ALWAYS_KEPT, _KEPT_PER_TARGET / len(weights))
    is_too_high = highest > max(kept, lowered, _LEAST_LOWERED)
    if not is_too_high or _is_exact(distances, weights, penalties):
        return unserved
    warn(
        f"unserved = {highest:.12g} counts as {lowered:g}, since {others} and would lose their "
        "digits beside it. Give a lower unserved="
    )
    return np.minimum(penalties, lowered)


def _codes_among(distances: Distances, penalties: np.ndarray) -> _Codes | None:
    """The few values that stand far above all others, if the highest penalty is one of them."""
    codes = None
    highest = top = float(penalties.max())
    for _ in range(_MOST_CODES):
        if top < _LEAST_CODE:
            break
        start = top / _LONE if top >= _NO_DISTANCE else top * (1 - _SAME_CODE)
        below = _highest_under(start, distances, penalties, enough=start / _LONE)
        if not 0 < below <= start / _LONE:
            break
        codes, top = _Codes(highest, below), below
    return codes


def _highest_under(
    limit: float, distances: Distances, penalties: np.ndarray, enough: float
) -> float:
    """It stops at any value over `enough`, so ordinary distances cost only their first part."""
    highest = float(penalties.max(where=penalties < limit, initial=0))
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


def _is_exact(distances: Distances, weights: np.ndarray, penalties: np.ndarray) -> bool:
    if float(penalties.max()) * float(weights.sum()) > MOST_EXACT_TOTAL:
        return False
    return are_whole(weights) and are_whole(penalties) and all(map(are_whole, distances.in_parts()))
