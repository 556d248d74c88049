"""Tables of places: their coordinates, their weights, and perhaps another table of the demand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gpupro
from gpupro.core import geometry
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.display import counted, listed
from gpupro.core.errors import AmbiguityError, Blank, InputError, Readings
from gpupro.core.flags import refuse
from gpupro.core.geometry import DEGREES
from gpupro.io._file import File
from gpupro.io._results import summarize
from gpupro.io._tables.places import place_column, with_coordinates
from gpupro.io._tables.table import Column, Table, arguments
from gpupro.loading.clues import is_weight_name
from gpupro.loading.options import DataOptions
from gpupro.loading.recipes import Recipe
from gpupro.loading.second_tables import Naming, SecondTable, as_index, open_other

# A total may be off by this share through rounding.
_SAME_TOTAL = 1e-5
# Among fewer different weights, the highest may be their total by chance.
_FEWEST_WEIGHTS = 6
# A question offers at most so many columns of weights by name.
_MOST_OFFERED = 3
_GLOBE_OR_PLANE: Readings = {
    "they are longitudes and latitudes": {"metric": "haversine"},
    "they are on a plane": {"metric": "euclidean"},
}


@dataclass(frozen=True)
class Axes:
    columns: list[Column]  # in degrees the latitude comes first, and on a plane x does
    metric: Any  # of `Siting.from_points`
    system: Any = None  # pyproj's, for a projection

    @property
    def in_degrees(self) -> bool:
        return self.metric == "haversine" and self.system is None

    def __str__(self) -> str:
        if not self.in_degrees:
            return f"coordinates from columns {listed(self.columns)}"
        latitude, longitude = self.columns
        return f"latitude and longitude from columns {latitude} and {longitude}, distances in km"


def read_points(file: File, options: DataOptions, others: Readings) -> Recipe:
    """`others` are the readings that remain if further numbers are no weights."""
    for name, value in options.given(["sites", "directed"]).items():
        refuse(name, "on points: it is for a table of distances, or a --network", value)
    other = options.demand
    demand = file if other is None else with_place_opened(open_other(other, options))
    own = target_columns(demand, options)
    axes = _site_axes(file, options.metric, own.values(), None if demand is file else demand)
    demand_axes = axes if demand is file else _demand_axes(demand, axes)
    further = [c for c in demand.measures if c not in (*demand_axes.columns, *own.values())]
    # Whoever names the only latitude and longitude has said that nothing else is wanted.
    if demand.chosen is None or set(demand.chosen) != set(_named(demand, latitude_and_longitude)):
        ask_about_weights(demand, further, options, others if demand is file else {})

    sites, notes = row_naming(file)
    targets = sites if demand is file else row_naming(demand, shows_names=False)[0]
    figures: dict[str, Any] = target_figures(demand, own, targets, options)
    served, rows, skipped = _located(demand, demand_axes, targets, figures.get("weights"), options)
    notes = [str(axes), *notes, *file.table.notes]
    if demand is file:
        located, notes = served, notes + skipped
        headline = f"{counted(len(located), 'site')}, which are also the demand"
    else:
        located, _, dropped = _located(file, axes, sites, None, options)
        notes += dropped + [f"in {demand.name}, {note}" for note in demand.table.notes + skipped]
        count = counted(len(served), "demand point")
        headline = f"{counted(len(located), 'site')}, and {count} from {demand.name}"
    figures = {"unserved": options.unserved} | {key: of.iloc[rows] for key, of in figures.items()}
    return Recipe(
        "sites",
        partial(gpupro.Siting.from_points, located, served, axes.metric, **figures),
        summarize(headline, notes + column_notes(own)),
        Naming(located.index.tolist(), sites.aliases),
        {"metric": axes.metric},
        item_of_row=sites.labels,
        target_of_row=targets.labels,
        target_file=None if demand is file else demand,
    )


def with_place_opened(file: File) -> File:
    """The file with two columns of coordinates in place of a column of shapes or of positions."""
    table, wanted = file.content, file.options.columns
    if not isinstance(table, Table) or (column := place_column(table, is_expected=True)) is None:
        return file
    if wanted is not None:
        wanted, name = str(wanted).lower(), (column.name or str(column.number)).lower()
        if wanted in (name, str(column.number)):
            file = file.under(columns=None)
        elif not wanted.startswith(f"{name}.") and "latitude" not in wanted:
            return file
    return replace(file, content=with_coordinates(table, column))


def has_coordinates(file: File) -> bool:
    return bool(_stated(file) or _named(file, latitude_and_longitude) or _named(file, x_and_y))


def _named(file: File, pair_among: Any) -> list[Column]:
    """The two columns whose names `pair_among` finds."""
    columns = {column.name: column for column in file.table.columns if column.name}
    return [columns[name] for name in pair_among(columns) or ()]


def _stated(file: File) -> list[Column]:
    """The columns of a format for maps, or those made from a column of shapes or of positions."""
    where = file.table.coordinates
    return _named(file, lambda names: where and set(where.names) <= set(names) and where.names)


def _site_axes(
    file: File, metric: str | None, taken: Collection[Column] = (), demand: File | None = None
) -> Axes:
    """The columns that are `taken` have another use."""
    chosen, stated = file.chosen, _stated(file)
    if stated and set(chosen or stated) == set(stated):
        return _stated_axes(file, stated, metric)
    names = {column.name: column for column in chosen or file.table.columns if column.name}
    is_pair = chosen is None or len(chosen) == 2
    if is_pair and (degrees := [names[name] for name in latitude_and_longitude(names) or ()]):
        return Axes(degrees[::-1], metric) if metric == "euclidean" else Axes(degrees, "haversine")
    if is_pair and (plane := [names[name] for name in x_and_y(names) or ()]):
        metric = metric or _metric_of_x_and_y(file, plane, demand)
        if metric == "haversine" and chosen == plane and not file.options.as_is:
            readings: Readings = {
                f"{plane[0]} is the longitude": {"columns": arguments(plane[::-1])},
                f"{plane[0]} is the latitude": {"as_is": True},
            }
            raise AmbiguityError(f"{plane[0]} comes first, where the latitude belongs", readings)
        return Axes((chosen or plane[::-1]) if metric == "haversine" else plane, metric)

    columns = chosen or [column for column in file.measures if column not in taken]
    if not columns or (chosen is None and any(file.names) and len(columns) != 2):
        raise InputError(f"{file.name}: name the coordinates with --columns, such as --columns x,y")
    if metric is None:
        doubt = f"{file.name} does not say what kind of coordinates {listed(columns)} are"
        raise AmbiguityError(doubt, axes_readings(file, columns))
    if metric == "haversine" and len(columns) != 2:
        raise InputError(f"{file.name}: give --columns a latitude and a longitude, in that order")
    return Axes(columns, metric)


def axes_readings(file: File, columns: list[Column]) -> Readings:
    """What coordinates without telling names can be."""
    readings: Readings = {}
    for pair in (columns, columns[::-1]) if len(columns) == 2 else ():
        if geometry.could_be_degrees(file.numbers(pair)[:, ::-1]):
            meaning = f"columns {pair[0]} and {pair[1]} are latitudes and longitudes"
            readings[meaning] = {"metric": "haversine", "columns": arguments(pair)}
    plane = {"metric": "euclidean", "columns": arguments(columns)}
    return readings | {f"columns {listed(columns)} are points on a plane": plane}


def _stated_axes(file: File, columns: list[Column], metric: str | None) -> Axes:
    where, chosen = file.table.coordinates, file.chosen
    assert where is not None
    if where.in_doubt == "degrees" and metric is None:
        raise AmbiguityError(f"{file.name} names no coordinate system", _GLOBE_OR_PLANE)
    if where.in_doubt == "order" and metric != "euclidean" and chosen is None:
        doubt = f"{file.name} does not say which number of each position is the latitude"
        orders = columns, columns[::-1]
        raise AmbiguityError(doubt, {f"it is {o[0]}": {"columns": arguments(o)} for o in orders})
    metric = metric or ("haversine" if where.in_degrees or where.system else "euclidean")
    if where.in_degrees and metric == "euclidean":
        return Axes(columns[::-1], metric)
    return Axes(chosen if chosen and where.in_doubt == "order" else columns, metric, where.system)


def _metric_of_x_and_y(file: File, plane: list[Column], demand: File | None) -> str:
    points = file.numbers(plane).astype(np.float64)
    if demand is not None and geometry.could_be_degrees(points):
        where = demand.table.coordinates
        has_degrees = latitude_and_longitude(demand.names) and not x_and_y(demand.names)
        if where.in_degrees if where else has_degrees:
            return "haversine"
    is_grid = "ing" in plane[0].title.lower()  # eastings and northings are never degrees
    if not is_grid and geometry.look_like_degrees(points[np.isfinite(points).all(axis=1)]):
        doubt = f"the columns {plane[0]} and {plane[1]} of {file.name} may be degrees"
        raise AmbiguityError(doubt, _GLOBE_OR_PLANE)
    return "euclidean"


def _demand_axes(demand: File, sites: Axes) -> Axes:
    """The demand may name its coordinates in another way, or have another coordinate system."""
    where, is_on_earth = demand.table.coordinates, sites.in_degrees or sites.system is not None
    if where is not None and (where.system is not None or (where.in_degrees and is_on_earth)):
        return _own_axes(demand)
    names = [column.name for column in sites.columns]
    if same := _named(demand, lambda known: set(names) <= set(known) and names):
        return replace(sites, columns=same)
    degrees, plane = _named(demand, latitude_and_longitude), _named(demand, x_and_y)
    if degrees and is_on_earth:
        return Axes(degrees, "haversine")
    if plane and len(names) == 2 and not sites.in_degrees:
        return replace(sites, columns=plane)
    if plane and sites.in_degrees and geometry.could_be_degrees(demand.numbers(plane)):
        return Axes(plane[::-1], "haversine")
    if not any(names) and not any(demand.names) and len(demand.measures) == len(names):
        numbers = [column.number for column in sites.columns]
        return replace(sites, columns=demand.table.select(numbers))
    raise InputError(
        f"{demand.name} has no columns {listed(sites.columns)}: give the demand's coordinates the "
        "same names as the sites'"
    )


def _located(
    file: File, axes: Axes, naming: Naming, weights: pd.Series | None, options: DataOptions
) -> tuple[Any, np.ndarray, list[str]]:
    """The points as `Siting.from_points` takes them, their rows, and a note on the other rows."""
    values = file.numbers(axes.columns).astype(np.float64)
    unplaced = np.isnan(values).any(axis=1)
    if options.skip_missing and axes.in_degrees:
        unplaced |= geometry.at_null_island(values)
    rows, notes = rows_to_keep(file.name, naming.labels, weights, options, unplaced)
    values, labels = values[rows], as_index(naming.labels)[rows]
    if axes.system is None:  # without names, which could reorder the columns
        return pd.DataFrame(values, labels), rows, notes
    geopandas = geometry.geo_library("geopandas", f"{file.name} is in {axes.system.name}")
    return geopandas.GeoSeries.from_xy(*values.T, index=labels, crs=axes.system), rows, notes


def row_naming(file: File, *, shows_names: bool = True) -> tuple[Naming, list[str]]:
    """Where the rows have both codes and names, one kind are the labels and the other aliases."""
    if file.labels is None:
        return Naming(range(len(file.table))), []
    column, names = file.shown_names(of_places=True) or (None, {})
    if column and shows_names:
        note = f"labels from column {column}, or by the codes in {file.label_column}"
        return Naming(list(names.values()), names), [note]
    aliases = dict(zip(names.values(), file.labels, strict=False))
    notes = [] if file.label_column is None else [f"labels from column {file.label_column}"]
    return Naming(file.labels, aliases), notes


def target_columns(file: File, options: DataOptions) -> dict[str, Column]:
    """The columns that --weight-column and --unserved name, by the keyword that takes them."""
    columns, unserved = {}, options.unserved
    if options.weight_column is not None:
        columns["weights"] = file.table.find(options.weight_column, "--weight-column")
    if unserved is None and options.radius is None and "unserved" in file.names:
        unserved = "unserved"
    if isinstance(unserved, str):
        columns["unserved"] = file.table.find(unserved, "--unserved")
    return columns


def target_figures(
    file: File, own: dict[str, Column], targets: Naming, options: DataOptions
) -> dict[str, pd.Series]:
    """From the `own` columns, and from the table of --weights, in which a missing one is NaN."""
    index = as_index(targets.labels)
    figures = {key: pd.Series(file.amounts(c), index, name=c.name) for key, c in own.items()}
    if options.weights is not None:
        column = SecondTable.open(options.weights, "weights", options).column(targets)
        figures["weights"] = column.series(targets.labels, allow_missing=bool(options.skip_missing))
    return figures


def column_notes(own: dict[str, Column]) -> list[str]:
    nouns = {"weights": "weights", "unserved": "the cost of being unserved"}
    return [f"{nouns[keyword]} from column {column}" for keyword, column in own.items()]


def ask_about_weights(
    file: File, further: list[Column], options: DataOptions, others: Readings
) -> None:
    """A further column of numbers may be the weights, and to guess either way would mislead."""
    if not further or options.given(["weight_column", "weights", "unweighted"]):
        return
    plain = [column for column in further if not column.is_list]
    plain.sort(key=lambda column: not is_weight_name(column.name))
    readings: Readings = {
        f"column {column} says how much each place counts": {"weight_column": column.argument}
        for column in plain[:_MOST_OFFERED]
    }
    if len(plain) > _MOST_OFFERED:
        readings["another column does"] = {"weight_column": Blank("COLUMN")}
    readings["all places count the same"] = {"unweighted": True}
    raise AmbiguityError(f"{file.name} also has numbers in {listed(further)}", readings | others)


def rows_to_keep(
    name: str, labels: Sequence[Any], weights: Any, options: DataOptions, unplaced: Any = None
) -> tuple[np.ndarray, list[str]]:
    """The positions that lack nothing, and a note on the others, which need --skip-missing.

    `weights` may be a Series, and for rows of points, `unplaced` marks those without coordinates.
    It refuses a place that stands for all the others, as a country may.
    """
    noun, lacks = ("target", {}) if unplaced is None else ("row", {"coordinates": unplaced})
    if weights is not None:
        is_total = abs(2 * weights.max() - weights.sum()) < _SAME_TOTAL * weights.sum()
        if is_total and weights.nunique() >= _FEWEST_WEIGHTS and not options.as_is:
            raise InputError(
                f"in {name}, the weight of {weights.idxmax()!r} is the total of all the others: "
                "delete that row, or pass --as-is if it is a place"
            )
        lacks["a weight"] = weights.isna().to_numpy()
    if not (lacks := {what: mask for what, mask in lacks.items() if mask.any()}):
        return np.arange(len(labels)), []
    is_lacking = np.logical_or.reduce(list(lacks.values()))
    which = listed((repr(labels[row]) for row in np.flatnonzero(is_lacking).tolist()), 3)
    found = f"{counted(int(is_lacking.sum()), noun)} without {' or '.join(lacks)} ({which})"
    if is_lacking.all():
        raise InputError(f"{name} has only {found}: fill them in, or name other columns")
    if not options.skip_missing:
        readings = {f"leave such {noun}s out": {"skip_missing": True}}
        raise AmbiguityError(f"{name} has {found}, which may still be filled in", readings)
    return np.flatnonzero(~is_lacking), [f"left out {found}"]


def points_for(path: str, wanted: Naming, noun: str, options: DataOptions) -> tuple[Any, bool]:
    """From a table of --coordinates, a point for each label, and whether these are in degrees."""
    file = with_place_opened(open_other(path, options))
    if not file.is_table:
        raise InputError(f"--coordinates needs a table, and {path} is none")
    axes = _own_axes(file)
    points = file.numbers(axes.columns).astype(np.float64)
    table = SecondTable(file, axes.columns[0].argument, "coordinates")
    rows: dict[str, int] = {}
    for row, label in enumerate(table.column(wanted).labels or wanted.labels):
        earlier = rows.setdefault(str(label), row)
        if earlier != row and (points[earlier] != points[row]).any() and label in wanted.labels:
            raise InputError(f"{path} has {label!r} in two places: give it one row")
    for label in wanted.labels:
        if str(label) not in rows or np.isnan(points[rows[str(label)]]).any():
            raise InputError(
                f"{path} has no coordinates for the {noun} {label!r}: add them. If the sites and "
                "the targets have a table each, give --coordinates twice, the sites' first"
            )
    points = points[[rows[str(label)] for label in wanted.labels]]
    if axes.system is not None:
        return geometry.converted(points, axes.system, DEGREES)[:, ::-1], True
    return points, axes.in_degrees


def _own_axes(file: File) -> Axes:
    """Of a table other than FILE, to which no option can give coordinates."""
    where = file.table.coordinates
    try:
        return _site_axes(file, "haversine" if where and where.in_doubt == "degrees" else None)
    except AmbiguityError as error:
        cure = "name its columns latitude and longitude, or easting and northing"
        raise InputError(f"{error.doubt}: {cure}") from None
