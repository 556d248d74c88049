"""How far each target is from the nearest of some sites, and how far a loss can leave it.

A loss moves a target only by taking its nearest picks, from the first on. So the question for each
target is how many of those one loss can take.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from gpupro.core.units import Reach
from gpupro.objectives.siting.distances import Distances

# Whether tau hazards can take certain picks is a set cover. This many hazards are tried in all,
# which takes about a second.
_MOST_TRIALS = 2_000_000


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
            np.minimum(nearest, self.penalties, out=nearest)
        return float(np.average(nearest, weights=self.weights))

    def reach(self, sites: np.ndarray) -> Reach:
        nearest = self.distances.nearest(sites)
        weights = np.ones(len(nearest)) if self.weights is None else self.weights
        is_unreached = (weights > 0) & ~self.is_served(nearest)
        known = nearest[(weights > 0) & np.isfinite(nearest)]
        counted_as = None
        if self.radius is None and is_unreached.any():
            penalties = self.penalties[is_unreached]
            counted_as = float(np.average(penalties, weights=weights[is_unreached]))
        return Reach(
            unreached=int(is_unreached.sum()),
            unreached_weight=float(weights[is_unreached].sum()),
            counted_as=counted_as,
            farthest=float(known.max()) if len(known) else None,
        )

    @property
    def penalties(self) -> np.ndarray:
        """The distance that each target counts as if no site serves it."""
        if self.unserved is None:
            return np.full(self.distances.shape[1], self.distances.largest)
        return self.unserved


class Farthest(NamedTuple):
    distance: float  # infinite if no pick that is left has a distance to the target
    target: int
    lost: np.ndarray  # the picks that are nearer to it


def farthest_after_any_loss(
    distances: Distances,
    targets: np.ndarray,
    picks: np.ndarray,
    can_lose: np.ndarray,
    tau: int,
    reach: np.ndarray | None,
) -> Farthest | None:
    """None if the hazards overlap in too many ways to tell.

    A loss is any tau of the picks that it `can_lose`. With `reach`, which says whether each
    hazard takes each pick, it is any tau hazards.
    """
    most_lost = tau if reach is None else int(np.sort(reach.sum(1))[::-1][:tau].sum())
    ways, places = distances.nearest_few(picks, min(most_lost + 1, len(picks)))
    # A last column stands for having no pick at all.
    ways = np.pad(ways[targets], ((0, 0), (0, 1)), constant_values=np.inf)
    places = places[targets]
    may_go = can_lose[places] & (ways[:, :-1] < np.inf)
    depths = np.logical_and.accumulate(may_go[:, :most_lost], axis=1).sum(1)
    if reach is None:
        row = int(ways[np.arange(len(ways)), depths].argmax())
        depth = int(depths[row])
    else:
        try:
            row, depth = _under_hazards(ways, places, depths, _HazardCover(reach, tau))
        except _TooManyTrialsError:
            return None
    return Farthest(float(ways[row, depth]), int(targets[row]), picks[places[row, :depth]])


def _under_hazards(
    ways: np.ndarray, places: np.ndarray, depths: np.ndarray, cover: "_HazardCover"
) -> tuple[int, int]:
    """The target that can be left farthest, and how many picks it loses: at most its `depths`.

    To beat the farthest so far, a target must lose all picks within that distance. Targets that
    share those picks are tried as one, and in a random order few of them set a record.
    """
    random = np.random.default_rng(0)
    marks = random.integers(2**64, size=places.max() + 1, dtype=np.uint64)
    keys = np.bitwise_xor.accumulate(marks[places], axis=1)  # equal for equal sets of picks
    limits = ways[np.arange(len(ways)), depths]
    row, depth = int(ways[:, 0].argmax()), 0
    rivals = random.permutation(len(ways))
    while len(rivals := rivals[limits[rivals] > ways[row, depth]]):
        needed = (ways[rivals] <= ways[row, depth]).sum(1)
        _, firsts, sets = np.unique(
            keys[rivals, needed - 1], return_index=True, return_inverse=True
        )
        is_safe = np.zeros(len(firsts), dtype=bool)
        for first in np.sort(firsts):
            if cover.takes(places[rivals[first], : needed[first]]):
                row, depth = int(rivals[first]), int(needed[first])
                while depth < depths[row] and cover.takes(places[row, : depth + 1]):
                    depth += 1
                break
            is_safe[sets[first]] = True
        rivals = rivals[~is_safe[sets]]
    return row, depth


class _TooManyTrialsError(Exception):
    pass


class _HazardCover:
    """Whether tau hazards can take certain picks. A set of picks is the bits of an integer."""

    def __init__(self, reach: np.ndarray, tau: int) -> None:
        self.tau, self.trials = tau, 0
        packed = np.packbits(reach, axis=1, bitorder="little")

        @cache
        def hazards_of(pick: int) -> set[int]:
            return {int.from_bytes(row.tobytes(), "little") for row in packed[reach[:, pick]]}

        @cache
        def companions(pick: int) -> int:
            """The picks that some hazard takes with this one."""
            return reduce(or_, hazards_of(pick))

        self.hazards_of, self.companions = hazards_of, companions
        self.failures: dict[int, int] = {}  # how many hazards are known to be too few for a set

    def takes(self, picks: np.ndarray) -> bool:
        wanted = sum(1 << pick for pick in picks.tolist())
        # A depth-first search, in which each level has the sets that one more hazard may leave.
        path = [(wanted, iter([wanted]))]
        while path:
            spare = self.tau + 1 - len(path)
            left = next(path[-1][1], None)
            if left is None:
                self.failures[path.pop()[0]] = min(spare + 1, self.tau)
            elif left.bit_count() <= spare:
                return True
            elif self.failures.get(left, 0) < spare and self._least_hazards(left) <= spare:
                path.append((left, self._remainders(left)))
        return False

    def _least_hazards(self, picks: int) -> int:
        """A lower bound: the count of some picks of which no two share a hazard."""
        count = 0
        while picks:
            picks &= ~self.companions(picks.bit_length() - 1)
            count += 1
        return count

    def _remainders(self, picks: int) -> Iterator[int]:
        """What each hazard leaves that takes the most isolated pick, unless another leaves less."""
        members = [pick for pick in range(picks.bit_length()) if picks >> pick & 1]
        loneliest = min(members, key=lambda pick: (self.companions(pick) & picks).bit_count())
        remainders = {picks & ~hazard for hazard in self.hazards_of(loneliest)}
        least: list[int] = []
        for left in sorted(remainders, key=int.bit_count):
            self.trials += len(least)
            if all(other & ~left for other in least):
                least.append(left)
        self.trials += picks.bit_length() + len(self.hazards_of(loneliest))
        if self.trials > _MOST_TRIALS:
            raise _TooManyTrialsError
        return iter(least)
