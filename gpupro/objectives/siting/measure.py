"""The value of a siting objective in its user's units, and the penalty for an unserved target.

Benefits are counted down from that penalty, and float64 has 16 digits. So under a penalty of 1e15,
ordinary distances would lose all of theirs. Such a penalty, like a code for "no route", is lowered
to one that still keeps the search from leaving a target unserved.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np

from gpupro.core.arrays import matmul
from gpupro.core.column_names import words_of
from gpupro.core.display import format_brief, format_value
from gpupro.core.errors import AmbiguityError, Blank, Readings, warn
from gpupro.core.units import Units, excess_over
from gpupro.matrix.base import are_whole
from gpupro.objectives.forms.form import NEGLIGIBLE
from gpupro.objectives.forms.stored_matrix import Scale
from gpupro.objectives.siting.distances import Distances

_PEOPLE = {"pop", "population", "people", "persons", "inhabitants", "residents"}
_DIGITS_SHOWN = 3  # few distances are measured more finely
SHOWN_AS_ZERO = 1e-13  # of `unserved`: a mean distance under this is only the rounding of a 0

# Up to this total of whole penalties times whole weights, no figure is rounded or shown as zero.
_MOST_EXACT_TOTAL = 2.0**43

_UNITS_OF_A_SUM = 8  # by which float64 may round a sum that comes to 2**50 units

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


@dataclass(frozen=True)
class Measure(Units):
    """With a radius, the weight within reach. Without one, the mean distance."""

    total_weight: float
    mean_unserved: float | None  # the mean distance if nothing is picked; None with a radius
    radius: float | None
    distance_unit: str  # what follows a distance, such as " km"
    weight_unit: str  # what follows a weight, such as " people"

    @property
    def is_distance(self) -> bool:
        return self.radius is None

    @property
    def name(self) -> str:
        if self.is_distance:
            unit = self.distance_unit.strip()
            is_bare = unit != "" and not unit.startswith("(")
            return f"mean distance ({unit})" if is_bare else f"mean distance{self.distance_unit}"
        return f"{self.weight_unit.strip(' ()') or 'weight'} {self.condition}"

    @property
    def condition(self) -> str | None:
        if self.radius is None:
            return None
        return f"within {format_value(self.radius)}{self.distance_unit}"

    def of(self, value: float) -> float:
        if self.mean_unserved is None:
            return value
        # Divided last, so that whole distances and weights give an exact figure.
        mean = (self.mean_unserved * self.total_weight - value) / self.total_weight
        return mean if mean > SHOWN_AS_ZERO * self.mean_unserved else 0.0

    def value_of(self, mean_distance: float) -> float:
        if self.mean_unserved is None:
            return super().value_of(mean_distance)
        return (self.mean_unserved - mean_distance) * self.total_weight

    def gap(self, kept: float, bound: float) -> float:
        if not self.is_distance:
            return super().gap(kept, bound)
        return excess_over(self.of(kept), self.of(bound))

    def figure(self, value: float) -> str:
        return self.distance(self.of(value)) if self.is_distance else format_value(value)

    def at_most(self, value: float) -> str:
        return self._limit(value, ROUND_FLOOR)  # a high value is a short distance

    def at_least(self, value: float) -> str:
        return self._limit(value, ROUND_CEILING)

    def _limit(self, value: float, rounding: str) -> str:
        if not self.is_distance:
            return self.figure(value)
        return f"{format_brief(self.of(value), _DIGITS_SHOWN, rounding)}{self.distance_unit}"

    def describe(self, value: float) -> str:
        """Such as "mean distance 11.6 km" or "713,020 of 955,113 people within 5 km"."""
        if self.is_distance:
            return f"mean distance {self.figure(value)}"
        total = f"{format_value(self.total_weight)}{self.weight_unit}"
        return f"{self.figure(value)} of {total} {self.condition}"

    def distance(self, distance: float) -> str:
        return f"{format_brief(distance, _DIGITS_SHOWN)}{self.distance_unit}"

    def weight(self, weight: float) -> str:
        if self.weight_unit == " people":
            return f"{format_value(weight)} people"
        return f"{self.weight_unit.strip(' ()') or 'weight'} {format_value(weight)}"


def distance_unit(column: object) -> str:
    """A column's name may be all that says what its distances are, as "minutes" does."""
    return "" if words_of(column) in (["distance"], ["dist"], []) else f" ({column})"


def weight_unit(weights: object) -> str:
    """From the name of the column or the Series of weights, where they have one."""
    name = weights if isinstance(weights, str) else getattr(weights, "name", None)
    if weights is None:
        return " targets"
    if not isinstance(name, str):
        return ""
    return " people" if set(words_of(name)) - {"total"} in [{w} for w in _PEOPLE] else f" ({name})"


def judged_as_distances(
    scale: Scale, distances: Distances, weights: np.ndarray, penalties: np.ndarray
) -> Scale:
    """`scale`, with rounding judged against the distances that remain, and not those saved."""
    total = float(matmul(weights, penalties))
    if scale.errors is None and total <= _MOST_EXACT_TOTAL:
        return scale
    at_zero, weights = total / scale.unit, weights / scale.unit
    return _DistanceScale(
        **vars(scale), at_zero=at_zero, distances=distances, weights=weights, penalties=penalties
    )


@dataclass(frozen=True, kw_only=True)
class _DistanceScale(Scale):
    at_zero: float  # the units that a set with a mean distance of 0 is worth
    distances: Distances
    weights: np.ndarray  # [targets]: the units that a distance of 1 is worth
    penalties: np.ndarray  # [targets]

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        error, remaining = self.rounding + _UNITS_OF_A_SUM, abs(self.at_zero - left)
        if len(members) == 0 or error <= NEGLIGIBLE * remaining:
            return 0.0
        # No rounding is small beside a mean distance of 0, but any other distance would show.
        unseen = error + SHOWN_AS_ZERO * self.at_zero
        if remaining <= unseen and self._least_detour(np.asarray(members)) > 2 * unseen:
            return 0.0
        return error

    def _least_detour(self, members: np.ndarray) -> float:
        """The least in units that a target can lose, if `members` leave it any way to go."""
        least = np.inf
        for tile in self.distances.tiles(len(members)):
            losses = np.minimum(self.distances.block(members[tile]), self.penalties) * self.weights
            least = min(least, losses.min(where=losses > 0, initial=np.inf))
        return least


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
    meaning = "the distance that a target counts as if no pick reaches it"
    readings: Readings = {meaning: {"unserved": Blank("DISTANCE")}}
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


def _codes_among(distances: Distances, penalties: np.ndarray) -> tuple[float, float] | None:
    """The highest penalty and the longest ordinary distance, if a few codes stand far above it."""
    codes = None
    highest = top = float(penalties.max())
    for _ in range(_MOST_CODES):
        if top < _LEAST_CODE:
            break
        start = top / _LONE if top >= _NO_DISTANCE else top * (1 - _SAME_CODE)
        below = _highest_under(start, distances, penalties, enough=start / _LONE)
        if not 0 < below <= start / _LONE:
            break
        codes, top = (highest, below), below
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
    if float(penalties.max()) * float(weights.sum()) > _MOST_EXACT_TOTAL:
        return False
    return are_whole(weights) and are_whole(penalties) and all(map(are_whole, distances.in_parts()))
