"""Whether rounding matters to a mean distance, which may be a tiny part of the value."""

from dataclasses import dataclass

import numpy as np

from gpupro._matmul import matmul
from gpupro.objectives.contract.oracle import NEGLIGIBLE
from gpupro.objectives.contract.scale import Scale
from gpupro.objectives.siting.distances import Distances
from gpupro.objectives.siting.measure import SHOWN_AS_ZERO

# Up to this total of whole charges times whole weights, no figure is rounded or shown as zero.
MOST_EXACT_TOTAL = 2.0**43

_UNITS_OF_A_SUM = 8  # by which float64 may round a sum that comes to 2**50 units


def judged_as_distances(
    scale: Scale, distances: Distances, weights: np.ndarray, charges: np.ndarray
) -> Scale:
    """`scale`, with rounding judged against the distances that remain, and not those saved."""
    total = float(matmul(weights, charges))
    if scale.errors is None and total <= MOST_EXACT_TOTAL:
        return scale
    return _DistanceScale(
        **vars(scale),
        at_zero=total / scale.unit,
        distances=distances,
        weights=weights / scale.unit,
        charges=charges,
    )


@dataclass(frozen=True, kw_only=True)
class _DistanceScale(Scale):
    at_zero: float  # the units that a set with a mean distance of 0 is worth
    distances: Distances
    weights: np.ndarray  # [targets]: the units that a distance of 1 is worth
    charges: np.ndarray  # [targets]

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
            losses = np.minimum(self.distances.block(members[tile]), self.charges) * self.weights
            least = min(least, losses.min(where=losses > 0, initial=np.inf))
        return least
