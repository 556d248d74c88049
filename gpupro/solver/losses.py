"""What may be lost. Attacks, swaps and bounds all ask this object.

An attack is a row of booleans, which marks the members that it removes.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Losses:
    """Any `tau` members of a selection."""

    tau: int = 0

    def most_removed(self, size: int) -> int:
        """The most members that an attack takes from a selection of `size`."""
        return min(self.tau, size)

    def attack_count(self, members: np.ndarray) -> int:
        """How many different attacks there are on `members`."""
        return math.comb(len(members), self.tau)

    def removed_by(self, attacks: np.ndarray, members: np.ndarray) -> np.ndarray:
        """[attacks, members]: whether each attack removes each member."""
        return attacks

    def carried_over(self, attacks: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """`attacks` on the members `old`, as attacks on the members `new`. They may be short."""
        return np.array([np.isin(new, old[attack]) for attack in attacks])

    def __str__(self) -> str:
        return f"the loss of {self.tau}"
