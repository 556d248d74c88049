"""A graph, vectors, a matrix or sets, as a call of the objective's constructor."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

import gpupro
from gpupro.core.column_names import latitude_and_longitude
from gpupro.core.display import listed
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.io import Graph, Matrix, Vectors
from gpupro.io._file import File
from gpupro.io._graph import attribute_names
from gpupro.io._results import Edges, Sets
from gpupro.io._tables.cells import distinct_labels
from gpupro.io._tables.pairs import is_membership_matrix
from gpupro.io._tables.table import Column, Table
from gpupro.loading.clues import NEARLY_ALL
from gpupro.loading.objectives import OBJECTIVES, Holding
from gpupro.loading.options import DataOptions, defaults_for
from gpupro.loading.second_tables import Naming, SecondTable, open_other

_PROBABILITY_NAME = re.compile(r"(?i)(.*[ _])?(probability|probab?|prob|chance|likelihood)|p")
_FIRST_ATTRIBUTES = re.compile(rb"\{'.*")


@dataclass(frozen=True)
class Recipe:
    """What FILE was read as."""

    holding: Holding
    build: partial[Any]  # the constructor, with all the arguments that come from files
    summary: str
    items: Naming
    settled: dict[str, Any] = field(default_factory=dict)  # the options that FILE decided
    data: Graph | Vectors | Matrix | None = None
    item_of_row: Sequence[Any] | None = None  # if each row of FILE is about one item
    target_of_row: Sequence[Any] | None = None  # of `target_file`, or else of FILE
    target_file: File | None = None
    namings: list[Naming] = field(default_factory=list)  # how a second table may name the targets


def recipe_for(file: File, options: DataOptions) -> Recipe:
    """For any objective but siting."""
    holdings = OBJECTIVES[str(options.objective)].constructors
    if "graph" in holdings:
        recipe = _of_graph(file, options)
    elif "sets" in holdings:
        recipe = _of_sets(file, options)
    elif "vectors" not in holdings or options.metric == "precomputed":
        recipe = _of_matrix(file, options, "matrix")
    elif options.metric is None and "matrix" in holdings and file.is_sparse:
        recipe = replace(_of_matrix(file, options, "matrix"), settled={"metric": "precomputed"})
    else:
        recipe = _of_vectors(file, options)
    for name, text in options.given(["weights", "element_weights"]).items():
        table = SecondTable.open(text, name, options)
        targets = table.best_of(recipe.namings or [recipe.items])
        weights = table.column(targets).series(targets.labels).to_numpy()
        recipe = replace(recipe, build=partial(recipe.build, weights=weights))
    return recipe


def edge_figures(file: File) -> list[str]:
    """The names of the numbers that a graph may have on its edges."""
    content = file.content
    if isinstance(content, Edges):
        return attribute_names(content.edge_attributes)
    if file.has_attributes:
        found = _FIRST_ATTRIBUTES.search(file.source.read())
        return re.findall(r"'([^']+)': ", found[0].decode()) if found else []
    columns = content.columns if isinstance(content, Table) else []
    return [column.argument for column in columns if column.is_numeric and len(columns) > 2]


def looks_like_distances(values: Any) -> bool:
    """Whether a matrix is square, with 0 on its diagonal and hardly anywhere else."""
    n = values.shape[0]
    if not isinstance(values, np.ndarray) or values.shape != (n, n) or n < 2:
        return False
    return not (values.diagonal() > 0).any() and np.count_nonzero(values) > NEARLY_ALL * n * (n - 1)


def _call(options: DataOptions, holding: Holding, *data: Any, **more: Any) -> partial[Any]:
    constructor = OBJECTIVES[str(options.objective)].constructors[holding]
    return partial(attrgetter(constructor.name)(gpupro), *data, **more)


def _of_graph(file: File, options: DataOptions) -> Recipe:
    column = options.weight_column
    if options.objective == "influence" and column is None and options.probability is None:
        column = _probabilities(file, defaults_for(options).probability)
    graph = file.under(weight_column=column).graph()
    more = {} if column is None else {"probability": graph.adjacency}
    build = _call(options, "graph", graph.adjacency, labels=graph.labels, **more)
    items = Naming(graph.labels)
    return Recipe("graph", build, graph.summary, items, {"weight_column": column}, graph)


def _probabilities(file: File, default: object) -> str | None:
    """The name under which the edges have their chances, if they have any."""
    names = edge_figures(file) or ["weight"]
    if len(named := list(filter(_PROBABILITY_NAME.fullmatch, names))) == 1:
        return named[0]
    readings: Readings = {}
    for name in names:
        with suppress(InputError):  # it is an end of the edges, or no number
            values = file.under(weight_column=name).edges().weights
            if values is not None and ((values > 0) & (values < 1)).any() and values.max() <= 1:
                readings[f"{name!r} is each edge's chance"] = {"weight_column": name}
    if not readings:
        return None
    readings["they are no chances"] = {"probability": default}
    raise AmbiguityError(f"{file.name} has numbers from 0 to 1 on its edges", readings)


def _of_sets(file: File, options: DataOptions) -> Recipe:
    """(set, element) lines or one set a line, unless the file is a matrix of 0 and 1."""
    content = file.content
    if isinstance(content, Table):
        chosen = None if options.columns is None else file.chosen
        is_matrix = is_membership_matrix(content) if chosen is None else len(chosen) != 2
        is_matrix = is_matrix or options.label_column is not None
    else:
        is_matrix = not isinstance(content, Sets)
    if not is_matrix:
        sets = file.sets()
        build = _call(options, "sets", sets.values, labels=sets.labels)
        elements = [Naming(sets.target_labels or [])]
        return Recipe("sets", build, sets.summary, Naming(sets.labels or []), namings=elements)
    recipe = _of_matrix(file, options, "sets")
    values = recipe.build.args[0]
    if not np.isin(values.data if file.is_sparse else values, (0, 1)).all():
        raise InputError(
            f"{file.name} holds numbers other than 0 and 1: for graded benefits, pass "
            "--objective facility-location --metric precomputed"
        )
    return recipe


def _of_matrix(file: File, options: DataOptions, holding: Holding) -> Recipe:
    array = file.array()
    matrix = file.matrix(array)
    is_checked = options.metric == "precomputed" and not options.as_is
    if is_checked and looks_like_distances(matrix.values):
        raise InputError(
            f"{file.name} looks like distances, since its diagonal is 0 and the rest is not. As "
            "similarities they would favour the most remote items: pass --objective siting, or "
            "--as-is if they are similarities"
        )
    recipe = _of_rows(file, options, holding, matrix)
    count, width = matrix.values.shape
    namings = [Naming(distinct_labels(names))] if any(names := array.column_names or []) else []
    namings += [recipe.items] if count == width else []
    return replace(recipe, namings=[*namings, Naming(range(width))])


def _of_rows(
    file: File, options: DataOptions, holding: Holding, data: Vectors | Matrix, **more: Any
) -> Recipe:
    """The items are shown by their names, where the file has names as well as codes."""
    column, aliases = file.shown_names(of_places=False) or (None, {})
    if column:
        summary = f"{data.summary} Shown by the names in column {column}."
        data = replace(data, labels=list(aliases.values()), summary=summary)
    build = _call(options, holding, data.values, labels=data.labels, **more)
    items = Naming(data.labels or range(data.values.shape[0]), aliases)
    rows = items.labels if file.is_table else None
    return Recipe(holding, build, data.summary, items, data=data, item_of_row=rows)


def _of_vectors(file: File, options: DataOptions) -> Recipe:
    """With the vectors in other files, and the weights in a column of the targets' file."""
    others = {
        name: open_other(path, options, "columns", "image_size")
        for name, path in options.given(["target_vectors", "query", "avoid"]).items()
    }
    targets, more, note = others.get("target_vectors", file), dict[str, Any](), ""
    if options.weight_column is not None:
        column = targets.table.find(options.weight_column, "--weight-column")
        more["weights"] = targets.amounts(column)
        rest = targets if options.columns is not None else targets.without([column])
        if targets is file:
            file, note = rest, f" Weights from column {column}."
        else:
            others["target_vectors"] = rest
    array = file.array(as_vectors=True)
    more |= {name: _vectors_like(other, array.column_names) for name, other in others.items()}
    recipe = _of_rows(file, options, "vectors", vectors := file.vectors(array), **more)
    recipe = replace(recipe, summary=recipe.summary + note)
    if (metrics := OBJECTIVES[str(options.objective)].metrics) and options.metric is None:
        _require_plain_vectors(file, vectors.values, metrics[0])
        recipe = replace(recipe, settled={"metric": metrics[0]})
    if "target_vectors" not in more:
        return recipe
    labels = more["target_vectors"].labels or range(len(more["target_vectors"].values))
    return replace(recipe, namings=[Naming(labels)], target_of_row=labels, target_file=targets)


def _require_plain_vectors(file: File, values: np.ndarray, metric: str) -> None:
    readings: Readings = {}
    if values.shape[0] == values.shape[1] and np.allclose(values, values.T):
        cause = "is square and symmetric"
        readings["it holds similarities"] = {"metric": "precomputed"}
        readings["it holds distances"] = {"objective": "siting"}
        if looks_like_distances(values):
            del readings["it holds similarities"]
    elif values.shape[1] == 2 and latitude_and_longitude(file.names):
        cause = "has latitudes and longitudes, whose cosine says little about how close places are"
        readings["its rows are places"] = {"objective": "siting"}
    if readings:
        readings["its rows are vectors"] = {"metric": metric}
        raise AmbiguityError(f"{file.name} {cause}", readings)


def _vectors_like(other: File, features: list[str] | None) -> Vectors:
    """The vectors of `other`, in the order of FILE's `features` if it has columns so named."""
    if not (features and all(features) and other.is_table) or other.options.columns is not None:
        return other.under(as_is=True).vectors()
    # As for --columns, the letters' case does not matter.
    if {name.lower() for name in features} <= {name.lower() for name in other.names}:
        return other.under(columns=features).vectors()
    own: list[Column] = [] if other.options.as_is else other.measures
    for column, feature in zip(own, features, strict=False):
        if column.name != feature and column.name in features:
            raise InputError(
                f"{other.name} has only some of FILE's columns ({listed(features)}), so its "
                f"{column} would stand for {feature!r}: name them as FILE does, or pass --as-is"
            )
    return other.under(as_is=True).vectors()
