"""A table of points, with perhaps another one of the demand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gpupro
from gpupro._geometry import at_null_island, geo_library
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import refuse
from gpupro.cli.loaded import Loaded, load
from gpupro.cli.sites.axes import Axes, demand_axes, site_axes
from gpupro.cli.sites.common import (
    RowLabels,
    Sites,
    column_notes,
    is_weighting_settled,
    row_labels,
    rows_to_keep,
    target_columns,
    weights_question,
    weights_table,
)
from gpupro.cli.weights import as_index, weights_of
from gpupro.io._results import counted, summarize
from gpupro.io._tables.places import place_column, with_coordinates


@dataclass(frozen=True)
class _Points:
    """The rows of one file that lack nothing."""

    located: Any  # as `Siting.from_points` takes them
    rows: np.ndarray
    per_target: dict[str, pd.Series]  # the weights and `unserved`
    notes: list[str]


def with_place_opened(file: Loaded) -> Loaded:
    """The file with two columns of coordinates in place of a column of shapes or of positions."""
    column = place_column(file.table, is_expected=True) if file.is_table else None
    if column is None:
        return file
    options = file.options
    if options.columns is not None:
        wanted, name = str(options.columns).lower(), (column.name or str(column.number)).lower()
        if wanted in (name, str(column.number)):
            options = replace(options, columns=None)
        elif not wanted.startswith(f"{name}.") and "latitude" not in wanted:
            return file
    return Loaded(file.source, with_coordinates(file.table, column), options)


def points_in(file: Loaded) -> tuple[pd.DataFrame, Axes]:
    """The coordinates of any table of places by label, with NaN where they are missing."""
    file = with_place_opened(file)
    axes = site_axes(file, None, [], DataOptions())
    values = file.frame.numbers(axes.names, allow_missing=True)
    return pd.DataFrame(values, as_index(row_labels(file).labels), axes.names), axes


def read_points(file: Loaded, options: DataOptions) -> Sites:
    for name, value in options.given(["sites", "directed"]).items():
        refuse(name, "on points: it is for a table of distances, or a --network", value)
    labels = row_labels(file)
    if options.demand is None:
        own = target_columns(file.frame, options)
        axes = site_axes(file, None, own.values(), options)
        if file.options.columns is None:
            _refuse_further(file, [*axes.names, *own.values()], options)
        sites = demand = _points(file, axes, labels, options, is_demand=True)
        headline = f"{counted(len(sites.rows), 'site')}, which are also the demand"
        notes, target_rows = [], None
    else:
        other = with_place_opened(load(options.demand))
        own = target_columns(other.frame, options)
        axes = site_axes(file, other, [], options)
        other_axes = demand_axes(other, axes, options)
        _refuse_further(other, [*other_axes.names, *own.values()], options)
        sites = _points(file, axes, labels, options, is_demand=False)
        other_labels = row_labels(other, shows_names=False)
        demand = _points(other, other_axes, other_labels, options, is_demand=True)
        target_rows = None if options.fair_to is None else other.frame.take(demand.rows)
        headline = (
            f"{counted(len(sites.rows), 'site')}, and {counted(len(demand.rows), 'demand point')} "
            f"from {other.name}"
        )
        notes = [f"in {other.name}, {note}" for note in other.frame.notes + demand.notes]
    notes = [axes.description, *labels.notes, *file.frame.notes, *sites.notes, *notes]
    arguments = {"unserved": options.unserved, **demand.per_target}
    constructor = gpupro.Siting.from_points
    build = partial(constructor, sites.located, demand.located, axes.metric, **arguments)
    summary = summarize(headline, notes + column_notes(own))
    return Sites(
        build, summary, axes.metric, sites.rows, aliases=labels.aliases, target_rows=target_rows
    )


def _refuse_further(file: Loaded, used: list[str], options: DataOptions) -> None:
    further = [name for name in file.frame.measures if name not in used]
    if further and not is_weighting_settled(options):
        more = "" if options.demand else ", or --objective exemplar if all are features"
        if len(further) > 1 and not options.demand:
            more += ", or --sites rows or --sites columns if they are a matrix of distances"
        raise weights_question(file.name, further, more)


def _points(
    file: Loaded, axes: Axes, labels: RowLabels, options: DataOptions, *, is_demand: bool
) -> _Points:
    values = file.frame.numbers(axes.names, allow_missing=True).astype(np.float64)
    lacks = {"coordinates": np.asarray(np.isnan(values).any(axis=1))}
    if options.skip_missing and axes.in_degrees:
        lacks["coordinates"] |= at_null_island(values)
    per_target = _per_target(file, labels, options) if is_demand else {}
    if "weights" in per_target:
        lacks["a weight"] = per_target["weights"].isna().to_numpy()
    rows, notes = rows_to_keep(file.name, labels.labels, lacks, options, "row")
    located = _located(file.name, values[rows], as_index(labels.labels)[rows], axes)
    per_target = {keyword: numbers.iloc[rows] for keyword, numbers in per_target.items()}
    return _Points(located, rows, per_target, notes)


def _per_target(file: Loaded, labels: RowLabels, options: DataOptions) -> dict[str, pd.Series]:
    frame, index = file.frame, as_index(labels.labels)
    per_target = {
        keyword: pd.Series(frame.numbers_or_prices(name), index, name=name)
        for keyword, name in target_columns(frame, options).items()
    }
    if (table := weights_table(options)) is not None:
        may_lack = bool(options.skip_missing)
        weights = weights_of(table, labels.labels, labels.aliases, allow_missing=may_lack)
        per_target["weights"] = weights
    return per_target


def _located(name: str, values: np.ndarray, labels: Sequence[Any], axes: Axes) -> Any:
    if axes.system is None:
        return pd.DataFrame(values, labels)  # without names, which could reorder the columns
    geopandas = geo_library("geopandas", f"{name} is in {axes.system.name}")
    return geopandas.GeoSeries.from_xy(*values.T, index=labels, crs=axes.system)
