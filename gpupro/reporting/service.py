"""Which pick serves each target, and so what each pick is needed for."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpupro.core.results import Selection
from gpupro.core.units import Units
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import Targets, labels_of, plain_of, targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.roads import Roads

NOBODY = -1


class Service:
    """For each target, the places among `members` of its `best` pick, its `second`, and its best
    `after` a loss. A site serves those to whom it is nearest, and ties go to the earliest pick."""

    def __init__(self, f: Objective, members: np.ndarray, is_removed: np.ndarray) -> None:
        travel = travel_of(f)
        matrix = form_of(f).matrix if travel is None else None
        count = travel.distances.shape[1] if travel else matrix.width if matrix else 0
        self.targets = targets_of(f, count) if count else Targets(np.ones(0), range(0))
        self.best, self.second, self.after = np.full((3, count), NOBODY)
        first, second, left = np.full((3, count), -np.inf)
        for place, (targets, merits) in enumerate(_merits(f, members) if count else ()):
            taken = targets[merits > first[targets]]
            _offer(self.second, second, place, targets, merits)
            self.second[taken], second[taken] = self.best[taken], first[taken]
            _offer(self.best, first, place, targets, merits)
            if not is_removed[place]:
                _offer(self.after, left, place, targets, merits)
        self._count = len(members)

    def loads(self, places: np.ndarray) -> np.ndarray:
        """The weight that each pick serves, if the targets go to these `places`."""
        if len(places) == 0:
            return np.full(self._count, np.nan)
        return np.bincount(places - NOBODY, self.targets.weights, self._count + 1)[1:]

    def backups(self) -> np.ndarray:
        """For each pick, the one that is second best for most of its targets' weight."""
        pairs = pd.DataFrame({"best": self.best, "second": self.second})
        pairs = pairs.assign(weight=self.targets.weights)[self.second != NOBODY]
        weights = pairs.groupby(["best", "second"], as_index=False).sum()
        heaviest = weights.loc[weights.groupby("best")["weight"].idxmax()]
        backups = np.full(self._count, NOBODY)
        backups[heaviest["best"]] = heaviest["second"]
        return backups


def _offer(
    places: np.ndarray, highest: np.ndarray, place: int, targets: np.ndarray, merits: np.ndarray
) -> None:
    is_better = merits > highest[targets]
    places[targets[is_better]], highest[targets[is_better]] = place, merits[is_better]


def _merits(f: Objective, members: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The targets that each member can serve, and how well. Few rows are in memory at a time."""
    if (travel := travel_of(f)) is not None:
        for member in members:
            distances = travel.distances.nearest(np.array([member]))
            served = np.flatnonzero(travel.is_served(distances))
            yield served, -distances[served]
    elif (matrix := form_of(f).matrix) is not None and len(members):
        for part in matrix.parts(members):
            offsets, targets, benefits = matrix.rows(members[part])
            for start, stop in pairwise(offsets):
                served = start + np.flatnonzero(benefits[start:stop])
                yield targets[served], benefits[served]


def picks_table(f: Objective, selection: Selection) -> pd.DataFrame:
    """The `picks` of an `Explanation`. Every rank must call this, since it evaluates `f`."""
    removed = [] if selection.attack is None else selection.attack.removed
    return service_tables(f, np.array(selection.indices, np.int64), removed)[0]


def service_tables(
    f: Objective, members: np.ndarray, removed: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `picks` and `targets` of an `Explanation`."""
    is_removed, labels = np.isin(members, removed), labels_of(f, members.tolist())
    plain = plain_of(f, members[~is_removed])
    service = Service(plain, members, is_removed)
    picks = pd.DataFrame({"label": as_column(labels), "serves": service.loads(service.best)})
    picks["loss"] = f.losses(members).cpu().numpy()
    picks["backup"] = named(service.backups(), labels)
    if removed:
        picks["serves_after"] = service.loads(service.after)

    targets = pd.DataFrame({"label": as_column(service.targets.labels)})
    targets["weight"] = service.targets.weights
    targets["before"], targets["after"] = named(service.best, labels), named(service.after, labels)
    if (travel := travel_of(plain)) is not None:
        targets["distance_before"] = travel.distances.nearest(members)
        targets["distance_after"] = travel.distances.nearest(members[~is_removed])
    return picks, targets


def added_distances(units: Units, value: float, losses: Iterable[float]) -> list[str]:
    """What each loss adds to the mean distance of picks that are worth `value`, as "+4.2 km"."""
    return [f"+{units.distance(units.of(value - loss) - units.of(value))}" for loss in losses]


def places_of(f: Objective) -> Places | None:
    """Where the sites and the targets are, if that can be drawn as a map."""
    if (travel := travel_of(f)) is None:
        return None
    distances = travel.distances
    if isinstance(distances, Roads):
        return distances.places
    return distances if isinstance(distances, Places) and distances.sites.shape[1] == 2 else None


def as_column(labels: Sequence[Any]) -> pd.Series:
    try:
        return pd.Series(labels)
    except UnicodeError:  # A file's name may not be valid text, which pandas' strings must be.
        return pd.Series(labels, dtype=object)


def named(picks: np.ndarray, labels: list[Any]) -> pd.Series:
    """Labels in place of positions, and None for nobody."""
    return pd.Series(np.fromiter([*labels, None], object)[picks], dtype=object)
