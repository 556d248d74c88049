"""How the whole-number units of a benefit matrix become the user's values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scale:
    """How a storage's units become the user's values."""

    unit: float  # the value of one unit
    offset: float = 0.0  # what every set but the empty one is worth besides
    step: float = 1.0  # every set is worth a multiple of this many units
    rounding: float = 0.0  # units by which the grid may have moved a set's worth
    checksum: float = 0.0  # of the data, which all ranks must share
