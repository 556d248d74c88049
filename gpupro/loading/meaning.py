"""What a file holds: which objective it is for and, for siting, whether points or distances."""

import re
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from gpupro.core.column_names import (
    degree_pairs,
    endpoint_positions,
    latitude_and_longitude,
    words_of,
    x_and_y,
)
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.io._catalog import FORMATS
from gpupro.io._file import File
from gpupro.io._results import Array, Edges, Sets
from gpupro.io._tables.cells import counts_up
from gpupro.io._tables.features import numbered_alike
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.pairs import is_adjacency, stated_direction
from gpupro.io._tables.places import place_column
from gpupro.io._tables.table import Column, Table, arguments
from gpupro.loading import clues, points
from gpupro.loading.distances import beside_places, read_matrix, read_pairs
from gpupro.loading.objectives import idle_options, possible_objectives
from gpupro.loading.options import DataOptions
from gpupro.loading.recipes import Recipe, edge_figures, looks_like_distances
from gpupro.loading.roads import read_roads

_MEANINGS = {
    "domset": "a graph, in which a pick reaches its neighbours",
    "exemplar": "one vector of features a row",
    "siting": "places or distances",
    "coverage": "sets and their elements",
    "facility-location": "similarities",
}
_MATRIX = "a matrix of distances"
_FEATURE_NAME = re.compile(r"(?i).*(emb|vec|feat|dim|pixel|pc|comp|latent|tsne|umap).*\d")
_EDGE_FIGURE = re.compile(r"(?i).*(weight|count|prob|time|date|year|type|_id).*|id|n|p|")
_UNTELLING_NAME = re.compile(r"[A-Za-z]?_?\d*")  # such as 0, V1 or x
# The first rows show what kind of numbers a table has.
_SAMPLED_ROWS = 500
# A place has at most three coordinates.
_WIDEST_POINTS = 3
# So many columns of numbers are likelier features than facts about a place.
_MANY_FEATURES = 10
# The means of the columns of a table of distances usually lie within this factor.
_SAME_SCALE = 4
# A connected graph has at most one node for each edge, and points on a plane have nearly two.
_NODES_PER_EDGE = 1.25


def objective_of(file: File, options: DataOptions) -> str:
    """The only one that suits both the file and the options that are given."""
    possible = possible_objectives(options)
    if len(possible) == 1:
        return possible[0]
    if "siting" in possible and _holds_sites(file, options):
        return "siting"
    candidates = _candidates(file, options)
    readings: Readings = {}
    for objective in candidates:
        reading: dict[str, Any] = {"objective": objective}
        reading |= {"metric": "precomputed"} if objective == "facility-location" else {}
        if not idle_options(replace(options, **reading)):
            readings[_MEANINGS[objective]] = reading
    if len(readings) > 1:
        raise AmbiguityError(f"{file.name} does not say what it holds", readings)
    return next((str(reading["objective"]) for reading in readings.values()), candidates[0])


def _holds_sites(file: File, options: DataOptions) -> bool:
    """Whether the file says that it has places, or the distances between them."""
    table = file.content
    if not isinstance(table, Table):
        return False
    if options.columns is not None:
        return _chooses_a_place(file, table)
    if table.holds_distances or (options.directed is None and _has_places(table, options)):
        return True
    if not any(map(clues.is_distance_name, file.names)) or len(clues.distance_columns(file)) != 1:
        return False
    ends = clues.pair_ends(file)
    return bool(ends and (clues.site_and_target(ends) or clues.has_nearly_all_pairs(*ends)))


def _has_places(table: Table, options: DataOptions) -> bool:
    """Whether the rows are places, rather than vectors or edges that come with a place."""
    if clues.start_and_end(table.columns):
        return False
    if table.coordinates or latitude_and_longitude(table.names):
        return True
    column = place_column(table, is_expected=False)
    if column is None or any(other.is_embedding for other in table.columns if other is not column):
        return False
    is_weighted = options.weight_column is not None or options.weights is not None
    numbers = sum(other.is_numeric for other in table.columns)
    return column.geo is not None or is_weighted or numbers < _MANY_FEATURES


def _chooses_a_place(file: File, table: Table) -> bool:
    wanted = file.options.columns
    known = table.coordinates.names if table.coordinates else None
    if known or degree_pairs(table.names) or latitude_and_longitude(table.names):
        chosen = [column.name for column in file.chosen or ()]
        is_known = set(chosen) == set(known or ()) or latitude_and_longitude(chosen)
        return len(chosen) == 2 and bool(is_known)
    column = place_column(table, is_expected=True)
    if column is None or column.parts:
        return False
    is_whole_column = wanted == column.name and not column.is_list  # a list is also two features
    return is_whole_column or str(wanted).startswith(f"{column.name}.")


def _candidates(file: File, options: DataOptions) -> list[str]:
    """The objectives whose data could look like this, the likeliest first."""
    content = file.content
    if isinstance(content, Sets):
        return ["coverage"]
    if FORMATS[file.source.format].holds == "vectors" and file.source.format != "tsplib":
        return ["exemplar"]
    is_graph = file.holds_graph()
    if isinstance(content, Edges):
        has_lengths = any(map(clues.is_distance_name, edge_figures(file)))
        return ["siting", "domset"] if has_lengths else ["domset"]
    if isinstance(content, Array):
        return _of_array(file, content, is_graph)
    if is_graph is False or (options.columns is None and is_adjacency(content)):
        found = _of_table(file)
        return found if is_graph is False or "domset" in found else [*found, "domset"]
    return _of_pairs(file, content, is_graph)


def _of_pairs(file: File, table: Table, is_graph: bool | None) -> list[str]:
    """For a table that is a list of edges, or may be one."""
    has_lengths = any(map(clues.is_distance_name, edge_figures(file)))
    if has_lengths and (len(table.columns) == 2 or clues.distance_columns(file)):
        return ["siting", "domset"]
    is_stated = stated_direction(table) is not None or file.options.given(["directed", "columns"])
    if is_graph and (is_stated or table.counts or file.source.format == "edgelist"):
        return ["domset"]
    named = endpoint_positions(table.names)
    ends = [table.columns[position] for position in named or (0, 1)]
    numbers = [column for column in table.columns if column.is_numeric and column not in ends]
    # Any number that is not known as a graph's may be a length in another language.
    is_plain = named and ends[0].argument.lower() == "source"
    may_be_roads = not is_plain and not all(_EDGE_FIGURE.fullmatch(c.argument) for c in numbers)
    doubts = ["siting", "exemplar"] if not is_graph else ["siting"] if may_be_roads else []
    if numbers and clues.has_nearly_all_pairs(*ends):
        return ["siting", "domset", *doubts[1:]]
    if named:
        return ["domset", *doubts]
    if not all(end.is_numeric for end in ends):
        starts, others = (set(end.cells.unique().to_pylist()) for end in ends)
        return [*["coverage"] * starts.isdisjoint(others), "domset", *doubts]
    # The numbers of nodes come again and again, as those of points on a plane do not.
    are_many = len({*ends[0].sample, *ends[1].sample}) > _NODES_PER_EDGE * len(ends[0].sample) + 2
    nodes = (end.cells.unique().cast("string") for end in ends)
    are_many = are_many and len(pa.chunked_array(nodes).unique()) > _NODES_PER_EDGE * len(table) + 2
    if are_many or (numbers and ends[0].is_distinct):
        return ["siting", "exemplar", "domset"]
    has_roles = words_of(ends[0].name or "")[:1] != words_of(ends[1].name or "")[:1]
    return [*["coverage"] * has_roles, "domset", *doubts]


def _of_array(file: File, array: Array, is_graph: bool | None) -> list[str]:
    values = array.values
    if file.is_sparse:
        is_binary = bool((values.data == 1).all())
        is_stated = array.symmetric is not None or file.options.directed is not None
        if is_graph and (is_binary or is_stated):
            return ["domset"]
        graded = ["coverage"] if is_binary else ["facility-location", "siting"]
        return ["domset", *graded] if is_graph else [*graded, "exemplar"]
    if is_graph or values.ndim != 2:
        return ["domset" if is_graph else "exemplar"]
    if file.options.columns is not None:
        return _of_table(file)
    found = _of_numbers(values[:_SAMPLED_ROWS], len(values), may_be_embedding=True)
    may_be_edges = values.dtype.kind == "i" and (values.shape[1] in (2, 3) or len(values) == 2)
    return ["domset", *found] if may_be_edges and "domset" not in found else found


def _of_table(file: File) -> list[str]:
    table, columns = file.table, file.chosen or file.measures
    if any(column.is_embedding for column in columns):
        return ["exemplar"]
    is_open = file.options.columns is None
    has_axes = x_and_y(table.names) or len(degree_pairs(table.names)) > 1
    if is_open and (has_axes or place_column(table, is_expected=True)):
        return ["siting", "exemplar"]
    if not columns or any(column.is_list for column in columns):
        return ["exemplar"]
    try:
        top = replace(table, columns=[column.take(slice(_SAMPLED_ROWS)) for column in columns])
        values = table_numbers(top, top.columns, file.options.decimal, allow_missing=True)
    except InputError:  # a later row may settle the decimal mark
        values = file.numbers(columns)[:_SAMPLED_ROWS]
    names = [column.name or "" for column in numbered_alike(columns)]
    if _FEATURE_NAME.fullmatch(names[0]) and len(names) > 1:
        return ["exemplar"]
    if not is_open and len(columns) > 2 and latitude_and_longitude(c.name for c in columns):
        return ["exemplar"]
    is_named = not all(_UNTELLING_NAME.fullmatch(column.name or "") for column in columns)
    is_long = not is_named and len(columns) >= _MANY_FEATURES
    return _of_numbers(values, len(table), may_be_embedding=is_long or not file.is_table)


def _of_numbers(values: np.ndarray, count: int, *, may_be_embedding: bool) -> list[str]:
    """`values` are the first of `count` rows."""
    width, corner = values.shape[1], values[:, : len(values)]
    known = values[~np.isnan(values)]
    is_square = count == width > 2
    if width < 2 or not known.size:
        return ["exemplar"]
    if np.isin(known, (0, 1)).all():
        return ["domset", "coverage", "exemplar"] if is_square else ["coverage", "exemplar"]
    negative = known[known < 0]
    # One whole negative number, such as -1, may stand for no route.
    has_one_sign = not negative.size or negative.min() == negative.max() == np.rint(negative[0])
    if is_square and has_one_sign and not (corner.diagonal() > 0).any():
        graph = [] if looks_like_distances(corner) else ["domset"]
        return [*graph, "siting", "exemplar"]
    if is_square and np.allclose(corner, corner.T):
        return ["facility-location", "domset", "exemplar"]
    if values.dtype == np.uint8:
        return ["exemplar"]
    if clues.likely_degrees(values) is not None:
        return ["siting", "exemplar"]
    # Embeddings without negative numbers have small ones, and distances hardly do.
    could_be_distances = has_one_sign and (not may_be_embedding or np.median(known) > 1)
    if not (could_be_distances or width == 2):
        return ["exemplar"]
    scales = np.nan_to_num(values).mean(axis=0)
    is_even = could_be_distances and scales.max() <= _SAME_SCALE * scales.min()
    return ["siting", "exemplar"] if is_even else ["exemplar", "siting"]


def read_sites(file: File, options: DataOptions) -> Recipe:
    """As roads, points, a table of pairs or a matrix."""
    content, metric = file.content, options.metric
    if options.network or isinstance(content, Edges) or file.has_attributes:
        return read_roads(file, options)
    is_stated = content.holds_distances if isinstance(content, Table) else file.is_sparse
    if metric == "precomputed" or is_stated:
        return read_matrix(file, options)
    shape = content.values.shape if isinstance(content, Array) else (0, 0)
    is_wide = len(shape) != 2 or shape[1] > _WIDEST_POINTS
    if is_wide and not (metric or options.columns):
        return read_matrix(file, options)

    opened = points.with_place_opened(file)
    others: Readings = {}
    if options.objective is None and len(possible_objectives(options)) > 1:
        others[_MEANINGS["exemplar"]] = {"objective": "exemplar"}
    if metric is not None or len(opened.chosen or ()) == 2:
        return points.read_points(opened, options, others)
    if chosen := opened.chosen:
        if len(chosen) != 3:
            raise InputError(
                "--columns takes two coordinates, or a site, a target and a distance; for more "
                "coordinates pass --metric euclidean, and for a matrix --metric precomputed"
            )
        return read_pairs(opened, options, chosen)

    taken = () if options.demand is not None else points.target_columns(file, options).values()
    ends = None if options.demand is not None else clues.pair_ends(file, taken)
    distances = [column for column in clues.distance_columns(file) if column not in taken]
    has_places = points.has_coordinates(opened)
    if ends and len(distances) == 1 and not (has_places and any(c.is_distinct for c in ends)):
        return read_pairs(file, options, [*ends, *distances])
    if has_places:
        names = [column.name for column in beside_places(opened)]
        is_weighted = options.given(["weight_column", "weights", "unweighted"])
        has_sites = len(names) > 2 and clues.likeness_to_sites(clues.words_for(None, names)) > 0
        if options.demand is None and len(names) > 1:
            if options.sites is not None or (has_sites and not is_weighted):
                return read_matrix(opened, options)
            others["they are distances to those places"] = {"sites": "columns"}
        return points.read_points(opened, options, others)
    readings = _siting_readings(file, options, [c for c in file.measures if c not in taken], ends)
    if list(readings) in ([], [_MATRIX]):
        return read_matrix(file, options)
    raise AmbiguityError(f"{file.name} does not say what its numbers are", readings)


def _siting_readings(
    file: File, options: DataOptions, numbers: list[Column], ends: list[Column] | None
) -> Readings:
    """What a table for siting can be, where the names of its columns do not tell."""
    table, readings = file.table, Readings()
    if options.sites is None and len(pairs := degree_pairs(table.names)) > 1:
        return {f"the sites are at {a!r} and {b!r}": {"columns": f"{a},{b}"} for a, b in pairs}
    may_have_ids = file.label_column is None and 2 < len(numbers) <= _WIDEST_POINTS + 1
    if may_have_ids and numbers[0].sample[0] in ("0", "1") and counts_up(numbers[0].sample):
        label = {"label_column": numbers[0].argument}
        readings = {
            text: label | more for text, more in points.axes_readings(file, numbers[1:3]).items()
        }
    elif ends and options.sites not in ("rows", "columns"):
        is_network = clues.share_labels(*ends) and not clues.has_nearly_all_pairs(*ends)
        lengths = clues.distance_columns(file) or [c for c in numbers if c not in ends]
        for length, pair in product(lengths, [ends] if is_network else [ends, ends[::-1]]):
            meaning = f"pairs from column {pair[0]} to {pair[1]}, with distances in {length}"
            readings[meaning] = {"columns": arguments([*pair, length])}
        if not all(column.is_numeric for column in ends) or clues.has_nearly_all_pairs(*ends):
            return readings
    if options.sites is not None or any(column.is_list for column in numbers):
        return readings
    is_labelled = clues.likeness_to_sites(clues.words_for(None, [c.name for c in numbers])) != 0
    if len(numbers) < 2 or is_labelled or len(numbers) == len(table):
        return readings | {_MATRIX: {"metric": "precomputed"}}
    values = file.numbers(numbers)
    first = clues.likely_degrees(values)
    is_matrix = options.demand is None and not (values < -1).any()
    matrix: Readings = {_MATRIX: {"metric": "precomputed"}} if is_matrix else {}
    if first is not None or len(numbers) == 2:
        return readings | points.axes_readings(file, numbers[first or 0 :][:2]) | matrix
    may_be_points = len(numbers) <= _WIDEST_POINTS and not ends
    return readings | matrix | (points.axes_readings(file, numbers) if may_be_points else {})
