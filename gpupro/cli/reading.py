"""Read FILE as its objective needs it, and settle the options that the file decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from gpupro import io
from gpupro._checks import warn
from gpupro._column_names import words_of
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.features import note_odd_features
from gpupro.cli.flags import flag
from gpupro.cli.idle import possible_objectives
from gpupro.cli.item_columns import ItemColumn, column_in, refuse_columns, set_aside
from gpupro.cli.loaded import Loaded, load
from gpupro.cli.objectives import OBJECTIVES, TABLE_FLAGS, Entry
from gpupro.cli.second_tables import Aliases, read_table
from gpupro.cli.site_clues import (
    has_all_distances,
    has_places,
    holds_distances,
    looks_like_distances,
    may_have_places,
    names_a_distance,
)
from gpupro.cli.sites import Sites, read_sites
from gpupro.cli.targets import (
    Naming,
    best_naming,
    column_names,
    namings_of_columns,
    vectors_like,
)
from gpupro.cli.weights import weights_of
from gpupro.io._frames import Frame
from gpupro.io._tables.names import names_in

Data = io.Graph | io.Vectors | io.Matrix | Sites

_OTHER_VECTORS = ("target_vectors", "query", "avoid")
_WEIGHT_TABLES = ("weights", "element_weights")
_ABOUT_TARGETS = (*_WEIGHT_TABLES, "fair_to")
# The options that each reader takes.
_OF_GRAPHS = (*TABLE_FLAGS, "directed", "weight_column")
_OF_MATRICES = (*TABLE_FLAGS, "label_column")
_OF_SETS = [name for name in TABLE_FLAGS if name != "decimal"]


@dataclass(frozen=True)
class Reading:
    data: Data
    options: DataOptions  # with the objective and the metric filled in
    arguments: dict[str, Any] = field(default_factory=dict)  # of the constructor, read from files
    rows: Frame | None = None  # FILE's own, if it has one for each item and they are needed
    columns: dict[str, ItemColumn] = field(default_factory=dict)  # for --costs and --groups
    aliases: Aliases = field(default_factory=dict)  # the items' codes, where names are shown
    namings: list[Naming] = field(default_factory=list)  # of a matrix's columns, if they are needed
    target_rows: Frame | None = None  # for --fair-to, if the targets have a file of their own


def read_data(
    name: str, options: DataOptions, columns: Mapping[str, str], *, needs_rows: bool
) -> Reading:
    """`columns` are those that --costs and --groups name. They are no part of the objective."""
    holdings = {} if options.objective is None else OBJECTIVES[options.objective].constructors
    if "graph" in holdings:
        refuse_columns(name, columns)
        graph = io.read_graph(name, **options.given(_OF_GRAPHS))
        _note_followers(name, graph, options)
        return _with_weights(Reading(graph, options))
    if "sets" in holdings and not columns and options.skip_columns is None:
        return _with_weights(_read_sets(name, options, needs_rows=needs_rows))

    whole = load(name, options)
    file, options = set_aside(whole, options, columns)
    reading = _read_loaded(file, options)
    data = reading.data
    if isinstance(data, io.Graph):
        refuse_columns(name, columns)
        _note_followers(name, data, options)
        return reading
    if not isinstance(data, Sites):
        found = _item_columns(whole.frame, columns, None) if columns else {}
        return replace(reading, rows=_rows_of(whole) if needs_rows else None, columns=found)
    if data.site_column is not None:
        labels = whole.frame.labels_in(data.site_column) if columns else None
        return replace(reading, columns=_item_columns(whole.frame, columns, labels))
    if data.rows is None or not whole.is_table:
        refuse_columns(name, columns)
        return reading
    if not (needs_rows or columns):
        return reading
    rows = whole.frame.take(data.rows)
    return replace(reading, rows=rows, columns=_item_columns(rows, columns, None))


def _read_sets(name: str, options: DataOptions, *, needs_rows: bool) -> Reading:
    sets = _read_coverage(name, options)
    is_matrix = sets.target_labels is None
    if not (is_matrix and (needs_rows or options.given(_ABOUT_TARGETS))):
        return Reading(sets, options)
    file = load(name, options)  # a matrix never comes through a pipe
    return _with_namings(Reading(sets, options, rows=_rows_of(file) if needs_rows else None), file)


def _item_columns(
    frame: Frame, columns: Mapping[str, str], labels: list[Any] | None
) -> dict[str, ItemColumn]:
    return {
        name: column_in(frame, frame.find(wanted, flag(name)), name, labels)
        for name, wanted in columns.items()
    }


def _read_loaded(file: Loaded, options: DataOptions) -> Reading:
    if _is_for_siting(file, options):
        sites = read_sites(file, options)
        options = replace(options, objective="siting", metric=sites.metric)
        return Reading(sites, options, aliases=sites.aliases, target_rows=sites.target_rows)
    data: Data
    if options.objective is None:
        data = _graph_or_vectors(file)
        objective = "domset" if isinstance(data, io.Graph) else "exemplar"
        options = replace(options, objective=objective)
        _note_if_for_siting(file, data, options)
    elif (entry := OBJECTIVES[options.objective]).metrics:
        data, metric = _read_similarity(file, options, entry)
        options = replace(options, metric=metric)
    elif "sets" in entry.constructors:
        data = _memberships(file.matrix(), file.name)
    else:
        data = file.vectors() if "vectors" in entry.constructors else file.matrix()
    reading = Reading(data, options)
    if isinstance(data, io.Vectors):
        reading = _with_vectors(reading, file, data)
    if isinstance(reading.data, io.Vectors):
        note_odd_features(file, reading.data, options)
    return _with_weights(_with_namings(_with_names(reading, file), file))


def _is_for_siting(file: Loaded, options: DataOptions) -> bool:
    possible = possible_objectives(options)
    if possible == ["siting"]:
        return True
    if "siting" not in possible:
        return False
    if has_places(file, options):
        return True
    if not has_all_distances(file, options):
        return False
    warn(
        f"{file.name} looks like distances between nearly all pairs, so it is read for siting: "
        "pass --objective domset if it is a graph, or --objective siting if this is right"
    )
    return True


def _note_if_for_siting(file: Loaded, data: io.Graph | io.Vectors, options: DataOptions) -> None:
    objective = options.objective
    if holds_distances(file, data):
        roads = ", with --network if they are roads" if isinstance(data, io.Graph) else ""
        warn(
            f"{file.name} looks like distances, and is read for {objective}: pass --objective "
            f"siting if it holds distances{roads}, or --objective {objective} if not"
        )
    elif isinstance(data, io.Vectors) and options.columns is None and may_have_places(file):
        warn(
            f"{file.name} seems to have coordinates, and is read for {objective}: pass --objective "
            f"siting if its rows are places, or --objective {objective} if not"
        )


def _note_followers(name: str, graph: io.Graph, options: DataOptions) -> None:
    """An account reaches its followers, which is against the direction of "a follows b"."""
    tail, head = ("follower" in words_of(end) for end in graph.end_names)
    if tail == head or options.directed is False or options.reverse is not None:
        return
    if not graph.directed:
        flags = "--directed --reverse" if tail else "--directed"
        warn(
            f"{name} lists followers, and each is taken to reach whom they follow as well: pass "
            f"{flags} if an account reaches only its followers, or --undirected if this is right"
        )
    elif tail:
        warn(
            f"{name} lists followers, and each is taken to reach whom they follow: pass --reverse "
            "if an account reaches its followers instead, or --no-reverse if this is right"
        )


def _with_names(reading: Reading, file: Loaded) -> Reading:
    """Show the items by their names, where the file has names as well as codes."""
    data = reading.data
    if not (isinstance(data, io.Vectors | io.Matrix) and file.is_table):
        return reading
    if (names := names_in(file.table, file.options, of_places=False)) is None:
        return reading
    summary = f"{data.summary} Shown by the names in column {names.column}."
    data = replace(data, labels=names.labels, summary=summary)
    return replace(reading, data=data, aliases=names.by_code)


def _graph_or_vectors(file: Loaded) -> io.Graph | io.Vectors:
    try:
        return file.graph_or_vectors()
    except InputError as error:
        if not (names_a_distance(file) or may_have_places(file)):
            raise
        holding = "distances" if names_a_distance(file) else "places"
        raise InputError(f"{error}. If it holds {holding}, pass --objective siting") from None


def _rows_of(file: Loaded) -> Frame | None:
    return file.frame if file.is_table else None


def _with_vectors(reading: Reading, file: Loaded, vectors: io.Vectors) -> Reading:
    """Add the vectors in other files, and the weights in a column of the targets' file."""
    options = reading.options
    shared = options.only(["columns", "image_size"])  # all vectors need the same coordinates
    files = {name: load(path, shared) for name, path in options.given(_OTHER_VECTORS).items()}
    targets = files.get("target_vectors", file)
    arguments: dict[str, Any] = {}
    weights_note = ""
    if options.weight_column is not None:
        column = targets.frame.find(options.weight_column, "--weight-column")
        arguments["weights"] = targets.frame.numbers([column])[:, 0]
        weights_note = f" Weights from column {column!r}."
        rest = targets if options.columns is not None else targets.without(column)
        if targets is file:
            vectors = rest.vectors()
        else:
            files["target_vectors"] = rest

    features = None
    if files and any(file.names):
        features = column_names(file, options, vectors.values.shape[1])
    arguments |= {name: vectors_like(other, features) for name, other in files.items()}
    if targets is file:
        vectors = replace(vectors, summary=vectors.summary + weights_note)
    elif options.fair_to is not None and targets.is_table:
        labels = arguments["target_vectors"].labels
        reading = replace(reading, target_rows=replace(targets.frame, labels=labels))
    return replace(reading, data=vectors, arguments=arguments)


def _with_namings(reading: Reading, file: Loaded) -> Reading:
    matrix, options = reading.data, reading.options
    if not (isinstance(matrix, io.Matrix) and options.given(_ABOUT_TARGETS)):
        return reading
    return replace(reading, namings=namings_of_columns(file, matrix, options, reading.aliases))


def _with_weights(reading: Reading) -> Reading:
    for name, text in reading.options.given(_WEIGHT_TABLES).items():
        table = read_table(text, name)
        naming = best_naming(table, reading.namings or [_own_naming(reading)])
        weights = weights_of(table, *naming).to_numpy()
        return replace(reading, arguments=reading.arguments | {"weights": weights})
    return reading


def _own_naming(reading: Reading) -> Naming:
    """Of targets that have labels of their own: nodes, vectors or the elements of sets."""
    targets = reading.arguments.get("target_vectors", reading.data)
    if isinstance(targets, io.Matrix):
        return Naming(targets.target_labels or [], {})
    return Naming(targets.labels or range(len(targets.values)), reading.aliases)


def _can_be_read_twice(file: str) -> bool:
    return file != "-" and Path(file).is_file()


def _read_similarity(
    file: Loaded, options: DataOptions, entry: Entry
) -> tuple[io.Matrix | io.Vectors, str]:
    metric, takes_matrix = options.metric, "matrix" in entry.constructors
    if metric == "precomputed" or (metric is None and file.is_sparse and takes_matrix):
        matrix = file.matrix()
        if looks_like_distances(matrix.values):
            warn(
                f"{file.name} looks like distances, since its diagonal is 0 and the rest is not. "
                "As similarities they favour the most remote items: pass --objective siting"
            )
        return matrix, "precomputed"
    vectors = file.vectors()
    values = vectors.values
    if metric is None and values.shape[0] == values.shape[1] and np.allclose(values, values.T):
        raise InputError(
            f"{file.name} is square and symmetric: pass --metric precomputed if it holds "
            "similarities, --objective siting if distances, or --metric cosine if its rows are "
            "vectors"
        )
    if metric is None and has_places(file, options):
        warn(
            f"{file.name} has latitudes and longitudes, whose cosine says little about how close "
            "two places are: pass --objective siting instead"
        )
    return vectors, metric or entry.metrics[0]


def _read_coverage(file: str, options: DataOptions) -> io.Matrix:
    """(set, element) lines, unless the only elements would be 0 and 1: that is a matrix."""
    if options.label_column is not None or options.decimal is not None:
        return _read_memberships(file, options)
    try:
        sets = io.read_sets(file, **options.given(_OF_SETS))
        if options.format == "sets" or not set(sets.target_labels or ()) <= {0, 1}:
            return sets
        as_pairs = f"{file} has no elements but 0 and 1"
    except InputError as error:
        if not _can_be_read_twice(file):
            raise
        as_pairs = str(error)
    if not _can_be_read_twice(file):
        raise InputError("a 0/1 matrix cannot come through a pipe: save it as a file")
    try:
        return _read_memberships(file, options)
    except InputError as error:
        if str(error) == as_pairs:
            raise
        raise InputError(f"as (set, element) lines, {as_pairs}. As a 0/1 matrix, {error}") from None


def _read_memberships(file: str, options: DataOptions) -> io.Matrix:
    return _memberships(io.read_matrix(file, **options.given(_OF_MATRICES)), file)


def _memberships(matrix: io.Matrix, file: str) -> io.Matrix:
    entries = matrix.values.data if scipy.sparse.issparse(matrix.values) else matrix.values
    if not np.isin(entries, (0, 1)).all():
        raise InputError(
            f"{file} holds numbers other than 0 and 1: for graded benefits, pass "
            "--objective facility-location --metric precomputed"
        )
    return matrix
