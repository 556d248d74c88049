"""How the whole-number units of a benefit matrix become the user's values, and how exactly."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpupro.objectives.contract.oracle import NEGLIGIBLE


class RoundingErrors(Protocol):
    """What is known about the rounding of single rows of the matrix."""

    def uncertainty(self, members: np.ndarray, left: float, negligible: float) -> float:
        """`Scale.uncertainty`, where an error of up to `negligible` units counts as none."""


@dataclass(frozen=True)
class Scale:
    """How a storage's units become the user's values."""

    unit: float  # the value of one unit
    offset: float = 0.0  # what every set but the empty one is worth besides
    step: float = 1.0  # every set is worth a multiple of this many units
    rounding: float = 0.0  # units by which any set's true worth may differ from the matrix's
    checksum: float = 0.0  # of the data, which all ranks must share
    total: float | None = None  # the value of all items, if known without a pass over the matrix
    errors: RoundingErrors | None = None

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        """The units by which a subset of `members` that is worth `left` units may truly differ.

        No subset that is worth more is truly under `left` less this, either. It is 0 where the
        figure is good to about seven digits. Every rank gives the same answer by itself.
        """
        negligible = NEGLIGIBLE * (left + (self.offset and self.offset / self.unit))
        if self.rounding <= negligible or len(members) == 0:
            return 0.0
        if self.errors is None:
            return self.rounding
        return min(self.rounding, self.errors.uncertainty(np.asarray(members), left, negligible))
