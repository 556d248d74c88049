"""The value of a siting objective, in the units that its user thinks in."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR

import numpy as np

from gpupro.core.arrays import matmul
from gpupro.core.column_names import words_of
from gpupro.core.display import format_brief, format_value
from gpupro.core.units import Units, excess_over
from gpupro.objectives.forms.form import NEGLIGIBLE
from gpupro.objectives.forms.stored_matrix import Scale
from gpupro.objectives.siting.distances import Distances

_PEOPLE = {"pop", "population", "people", "persons", "inhabitants", "residents"}
_DIGITS_SHOWN = 3  # of a distance
SHOWN_AS_ZERO = 1e-13  # of `unserved`: a mean distance under this is only the rounding of a 0

# Up to this total of whole penalties times whole weights, no figure is rounded or shown as zero.
MOST_EXACT_TOTAL = 2.0**43

_UNITS_OF_A_SUM = 8  # by which float64 may round a sum that comes to 2**50 units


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
    if scale.errors is None and total <= MOST_EXACT_TOTAL:
        return scale
    return _DistanceScale(
        **vars(scale),
        at_zero=total / scale.unit,
        distances=distances,
        weights=weights / scale.unit,
        penalties=penalties,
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
