"""What a selection is held against: plain greedy, chance, and all items together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.errors import InputError
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import plain_of, targets_of, travel_of, undivided, value_of_all
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.points import read_points
from gpupro.objectives.siting.roads import Roads
from gpupro.reporting.explanation import random_value
from gpupro.solver.attack.adversaries import PROOF_WORK, attack_within, greedy_adversary

_ITEMS_AT_A_TIME = 1024
_SIDE_SHARE = 0.1  # of the usual effort, for an attack whose result is only shown for comparison


@dataclass(frozen=True)
class Baselines:
    """Random and greedy picks suffer the same kind of loss as the selection."""

    total: float | None  # None if it would take too long to compute
    random_value: float
    greedy_value: float
    greedy_proved: bool


def baselines_of(
    f: Objective,
    selection: Selection,
    k: int | None,
    threat: Threat,
    limits: Mapping[str, Any],
    *,
    seed: int = 0,
    time_limit: float | None = None,
    is_estimate: bool = False,
) -> Baselines | None:
    """`limits` has `include`, `exclude` and `constraints`, to which the rivals keep too.

    With `is_estimate`, greedy's picks face only the greedy adversary. Greedy serves all groups
    together. Several scenarios have no such whole, and get no baselines.
    """
    if (whole := undivided(f)) is None:
        return None
    plain, tau = greedy(whole, k, **limits), threat.tau
    if threat.is_plain and len(plain.indices) <= tau:  # a budget bought so few that all are lost
        attack = Attack(plain.indices, plain.labels, float(f([])), 0.0, proved=True)
    elif selection.attack is not None and set(plain.indices) == set(selection.indices):
        attack = selection.attack
    elif is_estimate:
        attack = greedy_adversary(f, plain, tau, **threat.keywords)
    else:
        attack = side_attack(f, plain, threat, time_limit)
    draw = partial(random_picks, Problem.constrained(f, k, tau, **limits, **threat.keywords))
    chance = random_value(f, len(selection.indices), threat, seed, draw)
    if selection.upper_bound is not None:  # the greedy adversary may leave too much
        chance = min(chance, selection.upper_bound)
    total = value_of_all(f)
    return Baselines(None if math.isnan(total) else total, chance, attack.value, attack.proved)


def side_attack(
    f: Objective, selection: Selection, threat: Threat, time_limit: float | None = None
) -> Attack:
    """The worst attack that a small part of the usual effort finds."""
    seconds = None if time_limit is None else time_limit * _SIDE_SHARE
    work = PROOF_WORK * _SIDE_SHARE
    return attack_within(f, selection, threat.tau, seconds, work, **threat.keywords)


def random_picks(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """The included items, and the free ones in a random order, each if the rules leave it room."""
    if problem.rules.is_size_only:
        drawn = random.choice(problem.free, problem.k - len(problem.include), replace=False)
        return np.concatenate([problem.include, drawn])
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    order = random.permutation(problem.free)
    for start in range(0, len(order), _ITEMS_AT_A_TIME):
        if len(ledger.picks) == problem.k:
            break
        items = order[start : start + _ITEMS_AT_A_TIME]
        for item in items[ledger.admits(items)]:
            ledger.add(item)
    return np.array([*ledger.picks, *ledger.reserve], dtype=np.int64)


def places_of(f: object, coordinates: Any = None) -> Places | None:
    """The objective's points, if they can be drawn as a map.

    `coordinates` are as `plots.sites` takes them, or the result of an earlier call.
    """
    travel = travel_of(f) if isinstance(f, Objective) else None
    if not isinstance(f, Objective) or travel is None:
        return None
    distances = travel.distances
    if isinstance(coordinates, Places):
        return coordinates
    if coordinates is not None:
        return _given(coordinates, f.labels, targets_of(plain_of(f), distances.shape[1]).labels)
    if isinstance(distances, Roads):
        return distances.places
    return distances if isinstance(distances, Places) and distances.sites.shape[1] == 2 else None


def _given(coordinates: Any, site_labels: Sequence[Any], target_labels: Sequence[Any]) -> Places:
    is_pair = isinstance(coordinates, tuple) and len(coordinates) == 2
    of_sites, of_targets = coordinates if is_pair else (coordinates, coordinates)
    sites = _rows_of(of_sites, site_labels, "site")
    targets = _rows_of(of_targets, target_labels, "target")
    plane = None if latitude_and_longitude(sites.columns) else x_and_y(sites.columns)
    if plane is None or hasattr(sites, "geometry"):
        places = read_points(sites, targets, "haversine", None, None, as_is=True).distances
    else:
        if (target_plane := x_and_y(targets.columns)) is None:
            raise InputError("the sites' coordinates are x and y: give the targets' the same names")
        points = sites[plane].to_numpy(), targets[target_plane].to_numpy()
        places = read_points(*points, "euclidean", None, None, as_is=True).distances
    assert isinstance(places, Places)
    return places


def _rows_of(given: Any, labels: Sequence[Any], noun: str) -> pd.DataFrame:
    """One row for each of `labels`, in their order. An array is in that order already."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(list(given.values()), pd.Index(list(given), tupleize_cols=False))
    if hasattr(given, "crs") and isinstance(given, pd.Series):
        given = given.to_frame("geometry")
    if not isinstance(given, pd.DataFrame):
        if np.shape(given) != (len(labels), 2):
            raise InputError(
                f"the coordinates must be a table, a dict, or one pair for each of the "
                f"{len(labels):,} {noun}s. Give the sites' and the targets' as a tuple of two"
            )
        return pd.DataFrame(np.asarray(given))
    # Labels are matched as they are written, since "7" may be a number in only one table.
    rows = {str(label): row for row, label in enumerate(given.index)}
    if len(rows) < len(given):
        raise InputError("the coordinates list a label twice: give each place one row")
    for label in labels:
        if str(label) not in rows:
            raise InputError(
                f"the coordinates lack the {noun} {label!r}: index them by the labels, "
                "and give the sites' and the targets' as a tuple if they are two tables"
            )
    return given.iloc[[rows[str(label)] for label in labels]]
