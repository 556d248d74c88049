"""Read FILE for --objective siting: as points, as a table of pairs, or as a matrix."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gpupro
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import flag, refuse
from gpupro.cli.loaded import Loaded, load
from gpupro.cli.second_tables import read_table
from gpupro.cli.site_clues import coordinates, distance_columns, site_then_target
from gpupro.cli.weights import weights_of
from gpupro.io._frames import Frame
from gpupro.io._results import counted, listed, summarize

_ONLY_FOR_POINTS = "unless FILE holds points: here it holds the distances themselves"


@dataclass(frozen=True)
class Sites:
    """What was read, as a call that lacks only the radius and the resources."""

    build: partial[Any]
    summary: str
    metric: str | None
    site_column: str | None = None  # in a table of pairs, which has several rows for a site


def read_sites(file: Loaded, options: DataOptions) -> Sites:
    metric, has_columns = options.metric, options.columns is not None
    if metric == "precomputed" or not (file.is_table or metric or has_columns):
        return _matrix(file, options)
    frame = file.frame
    chosen = None if options.columns is None else frame.select(options.columns)
    if metric is not None or (chosen is not None and len(chosen) == 2):
        return _points(file, chosen, options)
    if chosen is not None or distance_columns(frame):
        return _pairs(file, chosen, options)
    if coordinates(frame.rows.columns):
        return _points(file, None, options)
    return _matrix(file, options)


def _points(file: Loaded, chosen: list[str] | None, options: DataOptions) -> Sites:
    frame = file.frame
    own = _target_columns(frame, options) if options.demand is None else {}
    names, metric = _site_coordinates(file, chosen, own, options)
    sites = demand = _table_of(frame, names, own)
    headline = counted(len(sites), "site")
    notes = [f"{_called(names, metric)}", *_label_note(frame), *frame.notes]
    if options.demand is not None:
        other = load(options.demand)
        own = _target_columns(other.frame, options)
        where = _demand_coordinates(other, names, metric)
        _refuse_further(other, [*where, *own.values()], options)
        demand = _table_of(other.frame, where, own).rename(
            columns=dict(zip(where, names, strict=True))
        )
        headline += f", and {counted(len(demand), 'demand point')} from {other.name}"
        notes += [f"in {other.name}, {note}" for note in other.frame.notes]
    else:
        if chosen is None:
            _refuse_further(file, [*names, *own.values()], options)
        headline += ", which are also the demand"
    if metric == "haversine":  # so that the names, whatever they are, cannot reorder the columns
        standard = dict(zip(names, ("latitude", "longitude"), strict=True))
        sites, demand = sites.rename(columns=standard), demand.rename(columns=standard)
    numbers = _per_target(own, options, demand.index.tolist())
    build = partial(gpupro.Siting.from_points, sites, demand, metric, **numbers)
    return Sites(build, summarize(headline, notes + _column_notes(own)), metric)


def _site_coordinates(
    file: Loaded, chosen: list[str] | None, own: dict[str, str], options: DataOptions
) -> tuple[list[str], Any]:
    frame, metric = file.frame, options.metric
    named = coordinates(chosen or frame.rows.columns)
    if named and (chosen is None or len(chosen) == 2):
        if named[1] == "euclidean" and metric == "haversine" and chosen is None:
            return named[0][::-1], metric  # x is the longitude
        if named[1] == "haversine" or chosen is None or metric is None:
            return named[0], metric or named[1]
    names = chosen or [name for name in frame.measures if name not in own.values()]
    if metric is None:
        raise InputError(
            f"{file.name}: pass --metric haversine if the columns {listed(map(repr, names))} are a "
            "latitude and a longitude, in that order, or --metric euclidean if they are on a plane"
        )
    if chosen is None and frame.has_header and len(names) != 2:
        raise InputError(f"{file.name}: name the coordinates with --columns, such as --columns x,y")
    if metric == "haversine" and len(names) != 2:
        raise InputError(f"{file.name}: give --columns a latitude and a longitude, in that order")
    return names, metric


def _demand_coordinates(demand: Loaded, names: list[str], metric: str) -> list[str]:
    columns = demand.frame.rows.columns
    if set(names) <= set(columns):
        return names
    if len(names) == 2 and (named := coordinates(columns)) and named[1] == metric:
        return named[0]
    raise InputError(
        f"{demand.name} has no columns {listed(map(repr, names))}: give the demand's coordinates "
        "the same names as the sites'"
    )


def _called(names: list[str], metric: str) -> str:
    if metric == "haversine":
        return f"latitude and longitude from columns {names[0]!r} and {names[1]!r}, distances in km"
    return f"coordinates from columns {listed(map(repr, names))}"


def _table_of(frame: Frame, names: list[str], own: dict[str, str]) -> pd.DataFrame:
    columns = list(dict.fromkeys([*names, *own.values()]))
    return pd.DataFrame(frame.numbers(columns), frame.labels, columns)


def _refuse_further(file: Loaded, used: list[str], options: DataOptions) -> None:
    """A further column of numbers may be the weights, and to guess either way would mislead."""
    further = [name for name in file.frame.measures if name not in used]
    if further and not (options.weight_column or options.weights or options.unweighted):
        raise InputError(
            f"{file.name} has coordinates, and also numbers in {listed(map(repr, further))}: pass "
            f"--weight-column {further[0] if len(further) == 1 else 'COLUMN'} if that says how "
            "much each place counts, or --unweighted if all count the same"
            + ("" if options.demand else ", or --objective exemplar if all are features")
        )


def _pairs(file: Loaded, chosen: list[str] | None, options: DataOptions) -> Sites:
    for name in options.given(["demand", "label_column"]):
        refuse(name, "on a table of pairs, whose columns name both the sites and the targets")
    frame = file.frame
    own = _target_columns(frame, options)
    if chosen is None:
        chosen = _pair_columns(file, own)
    if len(chosen) != 3:
        raise InputError(
            "--columns takes two coordinates, or a site, a target and a distance; for more "
            "coordinates pass --metric euclidean, and for a matrix --metric precomputed"
        )
    site, target, distance = chosen
    table = frame.rows[[site, target]].replace("", None)
    for name in (distance, *own.values()):
        table[name] = frame.numbers([name], allow_missing=True)[:, 0]
    targets = table[target].dropna().unique().tolist()
    numbers = _per_target(own, options, targets, is_open=True)
    build = partial(
        gpupro.Siting.from_table, table, site, target, distance, numbers.pop("weights"), **numbers
    )
    sites = counted(table[site].nunique(), "site")
    headline = f"{counted(len(table), 'pair')} of {sites} and {counted(len(targets), 'target')}"
    roles = f"sites from column {site!r}, targets from {target!r}, distances from {distance!r}"
    notes = [roles, *_column_notes(own), *frame.notes]
    return Sites(build, summarize(headline, notes), None, site)


def _pair_columns(file: Loaded, own: dict[str, str]) -> list[str]:
    distances = [name for name in distance_columns(file.frame) if name not in own.values()]
    ends = [name for name in file.frame.rows.columns if name not in (*distances, *own.values())]
    if len(distances) != 1 or len(ends) != 2:
        raise InputError(
            f"{file.name} has the columns {listed(map(repr, file.frame.rows.columns), 12)}: name "
            "them with --columns SITE,TARGET,DISTANCE, and any weights with --weight-column"
        )
    return [*site_then_target(*ends), *distances]


def _matrix(file: Loaded, options: DataOptions) -> Sites:
    if options.demand is not None:
        refuse("demand", _ONLY_FOR_POINTS)
    if options.weight_column is not None or isinstance(options.unserved, str):
        name, cure = "weight_column", "--weights FILE"
        if options.weight_column is None:
            name, cure = "unserved", "one number"
        raise InputError(f"{flag(name)} cannot name a column of a matrix, a target: give {cure}")
    targets, notes = None, []
    values: Any
    if file.is_table:
        frame, columns = file.frame, options.columns
        names = frame.measures if columns is None else frame.select(columns)
        if not names:
            raise InputError(f"{file.name} has no columns of numbers: check --delimiter")
        values, labels = frame.numbers(names, allow_missing=True), frame.labels
        targets, notes = names if frame.has_header else None, [*_label_note(frame), *frame.notes]
    else:
        matrix = file.matrix()
        values, labels = matrix.values, matrix.labels
    n, count = values.shape
    if options.metric is None and count <= 3 and n != count and isinstance(values, np.ndarray):
        raise InputError(
            f"{file.name} may hold points, pairs or a matrix of distances: pass --metric haversine "
            "or euclidean for points, --columns SITE,TARGET,DISTANCE for pairs, or --metric "
            "precomputed for a matrix"
        )
    numbers = _per_target({}, options, targets or range(count))
    if numbers["weights"] is not None:
        numbers["weights"] = numbers["weights"].reset_index(drop=True)
    headline = f"the distances from {counted(n, 'site')} to {counted(count, 'target')}"
    build = partial(gpupro.Siting, values, labels=labels, **numbers)
    return Sites(build, summarize(headline, notes), "precomputed")


def _target_columns(frame: Frame, options: DataOptions) -> dict[str, str]:
    """The columns that --weight-column and --unserved name, by the keyword that takes them."""
    columns = {}
    if options.weight_column is not None:
        columns["weights"] = frame.find(options.weight_column, "--weight-column")
    if isinstance(options.unserved, str):
        columns["unserved"] = frame.find(options.unserved, "--unserved")
    return columns


def _per_target(
    own: dict[str, str], options: DataOptions, targets: Any, *, is_open: bool = False
) -> dict[str, Any]:
    """The arguments `weights` and `unserved`."""
    weights = None
    if options.weights is not None:
        weights = weights_of(read_table(options.weights, "weights"), targets, is_open=is_open)
    return {"weights": weights, "unserved": options.unserved} | own


def _label_note(frame: Frame) -> list[str]:
    return [] if frame.label_column is None else [f"labels from column {frame.label_column!r}"]


def _column_notes(own: dict[str, str]) -> list[str]:
    nouns = {"weights": "weights", "unserved": "the cost of being unserved"}
    return [f"{nouns[keyword]} from column {name!r}" for keyword, name in own.items()]
