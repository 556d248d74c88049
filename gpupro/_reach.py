"""Which targets some sites leave out, which a mean distance alone would hide."""

from dataclasses import dataclass
from typing import Any

from gpupro._units import Units


@dataclass(frozen=True)
class Reach:
    """How far some sites reach. Targets that weigh nothing are left out of it.

    Attributes:
        unreached: How many targets no site serves.
        unreached_weight: Their total weight.
        counted_as: The mean distance that they are charged. None with a radius, where they count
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

    def describe_unreached(self, units: Units) -> str:
        """Such as "2 targets (4,200 people), counted as 90 km away"."""
        text = "1 target" if self.unreached == 1 else f"{self.unreached:,} targets"
        if self.unreached_weight != self.unreached:
            text += f" ({units.weight(self.unreached_weight)})"
        if self.counted_as is None:
            return f"{text}, counted as not covered"
        return f"{text}, counted at a distance of {units.distance(self.counted_as)}"
