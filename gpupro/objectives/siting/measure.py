"""The value of a siting objective, in the units that its user thinks in."""

from dataclasses import dataclass

from gpupro._display import format_value
from gpupro.objectives.siting.places import words_of

_PEOPLE = {"pop", "population", "people", "persons", "inhabitants", "residents"}
_DIGITS_KEPT = 13  # of a difference, relative to the two numbers that it is taken between


@dataclass(frozen=True)
class Measure:
    """With a radius, the weight within reach. Without one, the mean distance."""

    total_weight: float
    mean_unserved: float | None  # the mean distance if nothing is picked; None with a radius
    radius: float | None
    distance_unit: str  # what follows a distance, such as " km"
    weight_unit: str  # what follows a weight, such as " people"

    def of(self, value: float) -> float:
        """The weight within reach, or the mean distance, of a set that is worth `value`."""
        if self.mean_unserved is None:
            return value
        mean = self.mean_unserved - value / self.total_weight
        return mean if mean > self.mean_unserved * 10.0**-_DIGITS_KEPT else 0.0

    def figure(self, value: float) -> str:
        """Such as "11.6 km" or "713,020 of 955,113 people"."""
        if self.radius is None:
            return f"{format_value(self.of(value))}{self.distance_unit}"
        return f"{format_value(value)} of {format_value(self.total_weight)}{self.weight_unit}"

    def describe(self, value: float) -> str:
        if self.radius is None:
            return f"mean distance {self.figure(value)}"
        return f"{self.figure(value)} {self.reach}"

    @property
    def reach(self) -> str:
        """Such as "within 5 km"."""
        return f"within {format_value(self.radius or 0)}{self.distance_unit}"

    @property
    def name(self) -> str:
        """What `of` gives, as the title of an axis."""
        if self.radius is None:
            return f"mean distance{' (km)' if self.distance_unit == ' km' else self.distance_unit}"
        return f"{self.weight_unit.strip(' ()') or 'weight'} {self.reach}"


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
