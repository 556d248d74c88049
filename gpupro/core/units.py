"""A result's figures in the user's own terms: units, reach and the threat."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from gpupro.core.display import format_value
from gpupro.core.errors import Indices, InputError, item_indices, removal_count, whole_number

if TYPE_CHECKING:
    import pandas as pd

# For an objective of mean distances, `compare` adds columns that state these in distances.
IN_DISTANCES = {
    "value": "mean_distance",
    "robust_value": "robust_mean_distance",
    "upper_bound": "least_mean_distance",
}


@dataclass(frozen=True)
class Units:
    """Plain values, of which more is better. A subclass states them in other terms.

    Every method takes values as `f(indices)` gives them. Results keep their units and are pickled
    with them, so a subclass holds only a few numbers and words, and stays in its module.
    """

    @property
    def is_distance(self) -> bool:
        """Whether the user's figure is a mean distance, which falls as the value rises."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether the user's figure is the value itself, which has no other name."""
        return self.name == "value"

    @property
    def name(self) -> str:
        """What `of` gives, as the title of an axis."""
        return "value"

    @property
    def condition(self) -> str | None:
        """What a target must meet to count, such as "within 5 km", if the user set that."""
        return None

    def of(self, value: float) -> float:
        """The user's figure for a set that is worth `value`."""
        return value

    def value_of(self, mean_distance: float) -> float:
        """What a set with this mean distance is worth."""
        raise InputError(
            "only Siting without a radius has a mean distance: ask for a share or a value instead"
        )

    def gap(self, kept: float, bound: float) -> float:
        """How far picks that keep `kept` may be from the best, if none keep more than `bound`."""
        if kept >= bound or bound <= 0:
            return 0.0
        return 1 - kept / bound

    def premium(self, value: float, best: float) -> float:
        """The share by which the user's figure for `value` is worse than that for `best`."""
        if self.is_distance:
            return excess_over(self.of(value), self.of(best))
        return (best - value) / best if best > max(value, 0) else 0.0

    def least_within(self, premium: float, best: float) -> float:
        """The lowest value that has no more than this `premium`."""
        if self.is_distance:
            return self.value_of(self.of(best) * (1 + premium))
        return best - premium * abs(best)

    def figure(self, value: float) -> str:
        """The bare figure, for a sentence that has already said what it measures."""
        return format_value(value)

    def at_most(self, value: float) -> str:
        """The figure of an upper bound. If it is cut to a few digits, it must stay a bound."""
        return self.figure(value)

    def at_least(self, value: float) -> str:
        """The figure of a lower bound, likewise."""
        return self.figure(value)

    def describe(self, value: float) -> str:
        """The figure, with what it measures."""
        return self.figure(value)

    def distance(self, distance: float) -> str:
        """One distance, such as "11.6 km"."""
        return format_value(distance)

    def weight(self, weight: float) -> str:
        """The weight of some targets, such as "4,200 people"."""
        return format_value(weight)


@dataclass(frozen=True)
class Savings(Units):
    """A value that is a constant less the distances from the targets to their nearest picks.

    Any pick may earn nearly all of the constant, so the distance says more about a selection.
    """

    constant: float
    total_weight: float  # It turns a sum into a mean.
    is_squared: bool
    resolution: float = field(compare=False)  # A smaller shortfall is only the rounding of a 0.
    is_blurred: bool = False  # The constant is so large that a value has no digits for distances.

    @property
    def distance_name(self) -> str:
        return "mean squared distance" if self.is_squared else "mean distance"

    def distance_left(self, value: float) -> float:
        shortfall = self.constant - value
        return shortfall / self.total_weight if shortfall > self.resolution else 0.0

    def gap(self, kept: float, bound: float) -> float:
        if self.is_blurred:
            return math.inf
        excess = excess_over(self.distance_left(kept), self.distance_left(bound))
        return max(super().gap(kept, bound), excess)


def excess_over(distance: float, least: float) -> float:
    """The share by which `distance` is above `least`."""
    if distance <= least:
        return 0.0
    return distance / least - 1 if least > 0 else math.inf


@dataclass(frozen=True)
class RecordedUnits(Units):
    """Of a result that version 0.2.0 pickled, which holds only a text for each of its values."""

    texts: dict[float, str] = field(default_factory=dict)

    @property
    def hides_distances(self) -> bool:
        """Whether the texts are of mean distances, which cannot be computed from the values."""
        return any(text.startswith("mean distance") for text in self.texts.values())

    def figure(self, value: float) -> str:
        return self.texts.get(value) or format_value(value)


@dataclass(frozen=True)
class Reach:
    """How far some sites reach. Targets that weigh nothing are left out of it.

    Attributes:
        unreached: How many targets no site serves.
        unreached_weight: Their total weight.
        counted_as: The mean distance that they count at. None with a radius, where they count
            for nothing, and if there are none.
        farthest: The longest distance from a target to its nearest site, whatever the radius.
            None if no distance from these sites is known.
        farthest_after_any_loss: Of an attack: the longest such distance after any allowed loss,
            which need not be this one. It is infinite if a target can be left with no site that
            has a distance to it, and None if hazards overlap in too many ways to tell.
        farthest_target: The label of the target that is left that far away.
        farthest_loss: The labels of the sites that it has then lost, the nearest first.
    """

    unreached: int
    unreached_weight: float
    counted_as: float | None
    farthest: float | None
    farthest_after_any_loss: float | None = None
    farthest_target: Any = None
    farthest_loss: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Threat:
    """The arguments `tau`, `protected` and `hazards`. An `Attack` is pickled with its own."""

    tau: int = 0
    protected: tuple[int, ...] = ()
    hazards: Any = None  # `Hazards`, which results may not import

    @property
    def is_plain(self) -> bool:
        """Whether any tau picks may be lost, and no more."""
        return not self.protected and self.hazards is None

    @property
    def keywords(self) -> dict[str, Any]:
        """For a function that takes tau by itself."""
        return {"protected": list(self.protected) or None, "hazards": self.hazards}

    def of_size(self, tau: int) -> Self:
        return replace(self, tau=whole_number("tau", tau))

    def changed(self, n: int, protected: Indices | None, hazards: Any) -> Self:
        """With those of the two arguments that are given. There are `n` items."""
        threat = self if hazards is None else replace(self, hazards=hazards)
        if protected is None:
            return threat
        items = sorted(item_indices("protected", protected, n).tolist())
        return replace(threat, protected=tuple(items))

    def check(self, size: int) -> None:
        """Refuse a loss that is sure to take all of `size` picks."""
        if self.is_plain:
            removal_count(self.tau, size)


def as_shown(frame: "pd.DataFrame") -> "pd.DataFrame":
    """A table from `compare`, with its mean distances in place of its values if it has any."""
    return frame.assign(**{name: frame[own] for name, own in IN_DISTANCES.items() if own in frame})
