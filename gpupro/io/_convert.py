"""Load a file in whatever form it has, and convert that to the result that was asked for."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy import sparse

from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._variance import deciding_column
from gpupro.io._catalog import FORMATS
from gpupro.io._content import (
    BY_DEFAULT,
    Array,
    Edges,
    Sets,
    attribute_values,
    check_array,
    numbered_nodes,
)
from gpupro.io._folders import shard_paths
from gpupro.io._formats.lists import guess_format
from gpupro.io._graph import build_graph, matrix_edges, pairs_to_matrix, wants_values
from gpupro.io._guards import parsing, require_memory, within_memory
from gpupro.io._infer import array_is_graph, table_is_graph
from gpupro.io._options import Options
from gpupro.io._results import Graph, Matrix, Vectors, counted, summarize
from gpupro.io._shards import Shard, joined_shards
from gpupro.io._source import Source, open_source
from gpupro.io._tables.features import table_features
from gpupro.io._tables.nested import with_nested_columns
from gpupro.io._tables.pairs import table_edges, table_sets
from gpupro.io._tables.table import NoRowsError, Table, table_from_array

Content = Table | Array | Edges | Sets
_Result = TypeVar("_Result")


def read_as(
    convert: Callable[[Source, Content, Options], _Result],
    path: str | os.PathLike[str],
    options: Options,
) -> _Result:
    with within_memory(str(path)):
        if paths := shard_paths(path, options.format):
            return convert(*_load_shards(os.fspath(path), paths, options), options)
        source = _open(path, options, wants_sets=convert is to_sets)
        return convert(source, _load(source, options), options)


def _open(path: str | os.PathLike[str], options: Options, *, wants_sets: bool) -> Source:
    source = open_source(path, options)
    if source.format in ("csv", "edgelist") and options.format is None:
        guess = guess_format(source, options, wants_sets=wants_sets)
        source = replace(source, format=guess)
        replace(options, key=None).check(source.name, guess)  # a key chose the archive's file
    return source


def _load_shards(name: str, paths: list[Path], options: Options) -> tuple[Source, Content]:
    formats = []

    def shards() -> Iterator[Shard]:
        with progress("Reading shards", len(paths)) as advance:
            for path in paths:
                with suppress(NoRowsError):  # a partition that got no rows
                    source = _open(path, options, wants_sets=False)
                    formats.append(source.format)
                    yield source.name, _load(source, options)
                advance(1)

    content = joined_shards(name, shards())
    return Source(name, "", b"", formats[0]), content


def _load(source: Source, options: Options) -> Content:
    module, function = FORMATS[source.format].reader.split(".")
    reader = getattr(import_module(f"gpupro.io._formats.{module}"), function)
    with parsing(source.name, source.title):
        content: Content = reader(source, options)
        if isinstance(content, Array):
            check_array(source.name, content)
    if isinstance(content, Table):
        content = with_nested_columns(content, options)
    content.notes += source.notes
    return content


def to_graph(source: Source, content: Content, options: Options) -> Graph:
    return build_graph(source.name, to_edges(source, content, options), options.directed)


def to_edges(source: Source, content: Content, options: Options) -> Edges:
    if options.weight_column is not None:
        content = _with_weights(source, content, options)
    if isinstance(content, Sets):
        raise _holds_sets(source)
    if isinstance(content, Array):
        content = _array_edges(source.name, content, options)
    return table_edges(content, options) if isinstance(content, Table) else content


def _with_weights(source: Source, content: Content, options: Options) -> Content:
    """The file may have been loaded before it was known which weights are wanted."""
    if isinstance(content, Table):
        may_have_attributes = source.format == "edgelist" and len(content.columns) == 2
        return _load(source, options) if may_have_attributes else content
    if not isinstance(content, Edges) or content.weights is not None:
        return content
    if not content.edge_attributes:
        options.check(source.name, source.format)
        return _load(source, options)
    weights = attribute_values(source.name, content.edge_attributes, str(options.weight_column))
    return replace(content, weights=weights)


def _holds_sets(source: Source) -> InputError:
    return InputError(f"{source.name} holds sets ({source.title}): pass --objective coverage")


def _array_edges(name: str, array: Array, options: Options) -> Edges | Table:
    values = array.values
    is_sparse = sparse.issparse(values)
    if array.node_count is not None and options.columns is None and options.weight_column is None:
        return _indexed_edges(name, array, array.node_count)
    if values.ndim == 2 and values.shape[0] == values.shape[1] and options.columns is None:
        labels = array.labels or list(range(values.shape[0]))
        weighted = wants_values(name, options.weight_column)
        if not is_sparse:  # SciPy cannot convert half precision
            rows, columns = np.nonzero(values)
            entries = values[rows, columns].astype(np.float64)
            values = sparse.coo_array((entries, (rows, columns)), values.shape)
        return matrix_edges(values, labels, weighted, array.symmetric, array.notes)
    if values.ndim == 2 and not is_sparse:
        if options.columns is not None or (values.shape[1] in (2, 3) and len(values) != 2):
            return table_from_array(name, values, array.notes)
        if len(values) == 2:
            return table_from_array(name, values.T, [*array.notes, "each column is an edge"])
    raise InputError(
        f"{name} has the shape {values.shape}, and a graph needs a square matrix, or an array "
        "with two --columns of nodes"
    )


def _indexed_edges(name: str, array: Array, count: int) -> Edges:
    """PyTorch Geometric's `edge_index`, whose nodes count from 0, with its `num_nodes`."""
    ends = array.values if len(array.values) == 2 else array.values.T
    labels = numbered_nodes(name, count, first=0)
    if ends.min() < 0 or ends.max() >= count:
        raise InputError(f"{name} has {count:,} nodes, but its edges exceed 0 to {count - 1}")
    tails, heads = ends.astype(np.int64)
    return Edges(labels, tails, heads, None, False, BY_DEFAULT, array.notes)


def to_vectors(source: Source, content: Content, options: Options) -> Vectors:
    array = _to_array(source, content, options)
    values = array.values
    if sparse.issparse(values):
        size = math.prod(values.shape) * values.dtype.itemsize
        require_memory(size, f"{source.name}: its sparse matrix, as dense vectors,")
        values = values.toarray()
    image_shape = values.shape[1:] if values.ndim > 2 else None
    values = values.reshape(len(values), -1)
    headline = f"{counted(len(values), 'item')} of {counted(values.shape[1], 'dimension')}"
    if image_shape:
        headline += f", flattened from {' x '.join(map(str, image_shape))}"
    notes = array.notes
    if array.column_names and (column := deciding_column(values)) is not None:
        notes = [*notes, f"column {array.column_names[column]} has nearly all the variance"]
    return Vectors(values, array.labels, image_shape, summarize(headline, notes))


def to_matrix(source: Source, content: Content, options: Options) -> Matrix:
    array = _to_array(source, content, options)
    values = array.values
    is_sparse = sparse.issparse(values)
    values = values.tocsr() if is_sparse else values.reshape(len(values), -1)
    headline = f"{counted(values.shape[0], 'item')} by {counted(values.shape[1], 'target')}"
    if is_sparse:
        headline += f", with {counted(values.nnz, 'stored value')}"
    return Matrix(values, array.labels, None, summarize(headline, array.notes))


def _to_array(source: Source, content: Content, options: Options) -> Array:
    if isinstance(content, Edges):
        raise InputError(f"{source.name} holds a graph ({source.title}), not rows of numbers")
    if isinstance(content, Sets):
        raise _holds_sets(source)
    labels = None
    if isinstance(content, Array):
        labels = content.labels
        if labels is not None:  # label_column, if given, named another array
            options = replace(options, label_column=None)
        if options.columns is None and options.label_column is None:
            return content
        if sparse.issparse(content.values) or content.values.ndim != 2:
            raise InputError(f"{source.name}: --columns and --label-column need a dense 2-D array")
        content = table_from_array(source.name, content.values, content.notes)
    features = table_features(content, options)
    return replace(features, labels=labels or features.labels)


def to_sets(source: Source, content: Content, options: Options) -> Matrix:
    if isinstance(content, Table):
        content = table_sets(content, options)
    if not isinstance(content, Sets):
        raise InputError(
            f"{source.name} has neither (set, element) lines nor one set a line; "
            f"its format is {source.title}"
        )
    shape = len(content.labels), len(content.elements)
    values = pairs_to_matrix(content.set_of, content.element_of, shape)
    headline = (
        f"{counted(shape[0], 'set')} of {counted(shape[1], 'element')}, "
        f"with {counted(values.nnz, 'distinct pair')}"
    )
    return Matrix(values, content.labels, content.elements, summarize(headline, content.notes))


def to_either(source: Source, content: Content, options: Options) -> Graph | Vectors:
    for_graph = options.directed is not None or options.weight_column is not None
    if for_graph and options.label_column is not None:
        raise InputError("--label-column is for vectors; directions and weights are for graphs")
    holds = FORMATS[source.format].holds
    if for_graph or isinstance(content, Edges | Sets):
        is_graph: bool | None = True
    elif options.label_column is not None:
        is_graph = False
    elif holds is not None:
        is_graph = holds == "graph"
    elif isinstance(content, Array):
        is_graph = array_is_graph(content)
    else:
        is_graph = table_is_graph(content, options)
    if is_graph is None:
        raise InputError(
            f"{source.name} may hold a graph or vectors: pass --objective domset for a graph, "
            "or --objective exemplar for one vector a row"
        )
    return to_graph(source, content, options) if is_graph else to_vectors(source, content, options)
