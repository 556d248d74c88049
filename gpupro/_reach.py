"""Which targets some sites leave out, which a mean distance alone would hide."""

from dataclasses import dataclass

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
    """

    unreached: int
    unreached_weight: float
    counted_as: float | None
    farthest: float | None

    def describe_unreached(self, units: Units) -> str:
        """Such as "2 targets (4,200 people), counted as 90 km away"."""
        text = "1 target" if self.unreached == 1 else f"{self.unreached:,} targets"
        if self.unreached_weight != self.unreached:
            text += f" ({units.weight(self.unreached_weight)})"
        if self.counted_as is None:
            return f"{text}, counted as not covered"
        return f"{text}, counted at a distance of {units.distance(self.counted_as)}"

    def facts(self, units: Units, when: str = "") -> dict[str, str]:
        """For a result's summary. `when` follows the name of each fact."""
        facts = {}
        if self.farthest is not None:
            facts[f"farthest{when}"] = units.distance(self.farthest)
        if self.unreached:
            facts[f"unreached{when}"] = self.describe_unreached(units)
        return facts
