"""How far each target is from the nearest of some sites, and whether that serves it."""

from dataclasses import dataclass

import numpy as np

from gpupro._reach import Reach
from gpupro.objectives.siting.distances import Distances


@dataclass(frozen=True)
class Travel:
    """The distances themselves, which the benefits no longer tell. Every rank has them all."""

    distances: Distances
    weights: np.ndarray | None  # None is 1 each
    unserved: np.ndarray | None  # None is the largest distance
    radius: float | None

    @property
    def total_weight(self) -> float:
        return float(self.distances.shape[1] if self.weights is None else self.weights.sum())

    def is_served(self, nearest: np.ndarray) -> np.ndarray:
        """Which targets a site serves from these distances, one for each target."""
        if self.radius is not None:
            return self.distances.is_within(nearest, self.radius)
        return nearest < np.inf if self.unserved is None else nearest < self.unserved

    def mean_distance(self, sites: np.ndarray) -> float:
        nearest = self.distances.nearest(sites)
        # No distance is above the default, so it is computed only if some pair is missing.
        if self.unserved is not None or np.isinf(nearest).any():
            np.minimum(nearest, self.charges, out=nearest)
        return float(np.average(nearest, weights=self.weights))

    def reach(self, sites: np.ndarray) -> Reach:
        nearest = self.distances.nearest(sites)
        weights = np.ones(len(nearest)) if self.weights is None else self.weights
        is_unreached = (weights > 0) & ~self.is_served(nearest)
        known = nearest[(weights > 0) & np.isfinite(nearest)]
        counted_as = None
        if self.radius is None and is_unreached.any():
            charges = self.charges[is_unreached]
            counted_as = float(np.average(charges, weights=weights[is_unreached]))
        return Reach(
            unreached=int(is_unreached.sum()),
            unreached_weight=float(weights[is_unreached].sum()),
            counted_as=counted_as,
            farthest=float(known.max()) if len(known) else None,
        )

    @property
    def charges(self) -> np.ndarray:
        """The distance that each target is charged if no site serves it."""
        if self.unserved is None:
            return np.full(self.distances.shape[1], self.distances.largest)
        return self.unserved
