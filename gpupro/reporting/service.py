"""Which pick serves each target and from where, and so what each pick is needed for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpupro.core.results import Selection
from gpupro.core.units import Units
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import Targets, labels_of, plain_of, targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.roads import Roads
from gpupro.objectives.siting.travel import Travel

NOBODY = -1


def picks_table(f: Objective, selection: Selection) -> pd.DataFrame:
    """The `picks` of an `Explanation`. Every rank must call this, since it evaluates `f`."""
    return service_tables(f, np.array(selection.indices, np.int64), [])[0]


def service_tables(
    f: Objective, members: np.ndarray, removed: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `picks` and `targets` of an `Explanation`."""
    plain = plain_of(f, members[~np.isin(members, removed)])
    picks, targets = _plain_tables(plain, members, removed)
    if plain is not f and len(members):
        others = [np.delete(members, pick) for pick in range(len(members))]
        picks["loss"] = float(f(members)) - f(others).cpu().numpy()
    return picks, targets


def _plain_tables(
    f: Objective, members: np.ndarray, removed: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    form, k, labels = form_of(f), len(members), labels_of(f, members.tolist())
    matrix = form.matrix
    count = 0 if matrix is None else matrix.width
    best, second, after = (_Servers.none(count) for _ in range(3))
    is_removed = np.isin(members, removed)
    travel = travel_of(f)
    for pick, row in enumerate(_rows(matrix, members)):
        targets, benefits = _served(*row, travel, members[pick])
        second.offer(pick, targets, benefits)
        taken = targets[best.is_beaten(targets, benefits)]
        second.picks[taken], second.benefits[taken] = best.picks[taken], best.benefits[taken]
        best.offer(pick, targets, benefits)
        if not is_removed[pick]:
            after.offer(pick, targets, benefits)

    weights, target_labels = targets_of(f, count) if count else Targets(np.ones(0), range(0))
    if matrix is None:
        serves, whole = np.full(k, np.nan), form.values([members])[0]
        left = np.array([form.values([np.delete(members, pick)])[0] for pick in range(k)])
    else:
        serves, whole = _sum_by(best.picks, weights, k), best.benefits.sum()
        left = whole - _sum_by(best.picks, best.benefits - second.benefits, k)
    losses = [form.reported(whole, k) - form.reported(units, k - 1) for units in left]
    backups = _backups(best.picks, second.picks, weights, k)
    picks = pd.DataFrame({"label": as_column(labels), "serves": serves, "loss": np.array(losses)})
    picks["backup"] = named(backups, labels)

    table = pd.DataFrame({"label": as_column(target_labels)})
    table["weight"] = weights
    table["before"], table["after"] = named(best.picks, labels), named(after.picks, labels)
    if travel is not None:
        table["distance_before"] = travel.distances.nearest(members)
        table["distance_after"] = travel.distances.nearest(members[~is_removed])
    return picks, table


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


def _rows(matrix: Any, members: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each member's targets and benefits. Only a few rows are in memory at a time."""
    for part in matrix.parts(members) if matrix is not None and len(members) else ():
        rows = matrix.rows(members[part])
        for start, stop in zip(rows.offsets[:-1], rows.offsets[1:], strict=True):
            yield rows.targets[start:stop].astype(np.intp), rows.benefits[start:stop]


def _served(
    targets: np.ndarray, benefits: np.ndarray, travel: Travel | None, member: int
) -> tuple[np.ndarray, np.ndarray]:
    """The part of a row that the member serves.

    A site also serves a target at the largest distance, or of weight 0, which gains nothing by it.
    """
    if travel is None:
        return targets[benefits > 0], benefits[benefits > 0]
    distances = travel.distances.nearest(np.array([member]))
    row = np.zeros(len(distances))
    row[targets] = benefits
    served = np.flatnonzero(travel.is_served(distances) | (row > 0))
    return served, row[served]


def _sum_by(picks: np.ndarray, amounts: np.ndarray, k: int) -> np.ndarray:
    return np.bincount(picks - NOBODY, amounts, k + 1)[1:].astype(np.float64)


def _backups(best: np.ndarray, second: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """For each pick, the one that is second best for most of its targets' weight."""
    is_backed = second != NOBODY
    pairs, which = np.unique(best[is_backed] * k + second[is_backed], return_inverse=True)
    heaviest_first = pairs[np.argsort(-np.bincount(which, weights[is_backed]), kind="stable")]
    picks, first = np.unique(heaviest_first // max(k, 1), return_index=True)
    backups = np.full(k, NOBODY)
    backups[picks] = heaviest_first[first] % max(k, 1)
    return backups


def as_column(labels: Sequence[Any]) -> pd.Series:
    try:
        return pd.Series(labels)
    except UnicodeError:  # A file's name may not be valid text, which pandas' strings must be.
        return pd.Series(labels, dtype=object)


def named(picks: np.ndarray, labels: list[Any]) -> pd.Series:
    """Labels in place of positions, and None for nobody."""
    return pd.Series(np.fromiter([*labels, None], object)[picks], dtype=object)


@dataclass
class _Servers:
    """For each target, the best pick so far, as its position in the selection, and its benefit."""

    picks: np.ndarray
    benefits: np.ndarray

    @classmethod
    def none(cls, count: int) -> "_Servers":
        return cls(np.full(count, NOBODY), np.zeros(count))

    def is_beaten(self, targets: np.ndarray, benefits: np.ndarray) -> np.ndarray:
        """An earlier pick keeps a target unless this one is strictly better."""
        return (benefits > self.benefits[targets]) | (self.picks[targets] == NOBODY)

    def offer(self, pick: int, targets: np.ndarray, benefits: np.ndarray) -> None:
        is_better = self.is_beaten(targets, benefits)
        self.picks[targets[is_better]] = pick
        self.benefits[targets[is_better]] = benefits[is_better]
