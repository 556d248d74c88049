"""What a result was made under, in the user's own terms."""

from dataclasses import dataclass, replace
from typing import Any, Self

from gpupro._checks import Indices, item_indices, removal_count, whole_number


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
