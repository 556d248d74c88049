"""A file that is parsed once, and can then be read as a graph, vectors, a matrix or sets."""

import math
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from gpupro.core.display import counted, listed
from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.io._catalog import FORMATS, Options
from gpupro.io._formats.arrays import check_array
from gpupro.io._formats.lists import list_format
from gpupro.io._formats.sheets import frame_table
from gpupro.io._graph import (
    build_graph,
    matrix_edges,
    numbered_nodes,
    pairs_to_matrix,
    with_weights,
)
from gpupro.io._results import BY_DEFAULT, Array, Edges, Graph, Matrix, Sets, Vectors, summarize
from gpupro.io._shards import Shard, joined_shards, shard_paths
from gpupro.io._source import (
    NoRowsError,
    Source,
    open_source,
    parsing,
    require_memory,
    within_memory,
)
from gpupro.io._tables import features
from gpupro.io._tables.cells import refuse_letter_case
from gpupro.io._tables.numbers import table_amounts, table_numbers
from gpupro.io._tables.pairs import holds_edges, table_edges, table_sets, with_marks_as_numbers
from gpupro.io._tables.table import Column, Table, table_from_array, with_nested_columns

Content = Table | Array | Edges | Sets


@dataclass(frozen=True, eq=False)
class File:
    source: Source
    content: Content
    options: Options

    @classmethod
    def open(cls, path: Any, options: Options, *, wants_sets: bool = False) -> Self:
        """`path` may also be a DataFrame or a Series."""
        options = options.tidied()
        if hasattr(path, "iloc"):
            source = Source("the DataFrame", "", b"", "parquet")
            options.check(source.name, source.format)
            table = with_nested_columns(frame_table(source.name, path), options)
            return cls(source, table, options)
        with within_memory(str(path)):
            if paths := shard_paths(path, options.format):
                formats: list[str] = []
                content = joined_shards(os.fspath(path), _shards(paths, options, formats))
                return cls(Source(os.fspath(path), "", b"", formats[0]), content, options)
            source = _source(path, options, wants_sets=wants_sets)
            return cls(source, _load(source, options), options)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, Table)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.content, Array) and sparse.issparse(self.content.values)

    @property
    def has_attributes(self) -> bool:
        """Whether it is an edge list in which networkx may have written `{'weight': 3}`."""
        return self.source.format == "edgelist" and len(self.names) == 2

    @property
    def names(self) -> list[str]:
        """The header, if the file is a table."""
        return self.content.names if isinstance(self.content, Table) else []

    def under(self, **changes: Any) -> Self:
        """The same content, read under other options."""
        return replace(self, options=replace(self.options, **changes))

    @cached_property
    def table(self) -> Table:
        """Of any table or dense 2-D array, the rows that are items."""
        table = self.whole_table()
        if table.header_in_doubt and len(table) > 1:  # only text, which mostly has a header
            table = table.with_header()
        return features.item_rows(table, self.options)

    @cached_property
    def label_column(self) -> Column | None:
        has_own = isinstance(self.content, Array) and self.content.labels
        return None if has_own else features.label_column(self.table, self.options)

    @cached_property
    def labels(self) -> list[Any] | None:
        """What the rows of `table` are called."""
        if self.label_column is not None:
            return features.row_labels(self.table, self.label_column, self.options)
        return self.content.labels if isinstance(self.content, Array) else None

    def shown_names(self, *, of_places: bool) -> tuple[Column, dict[str, str]] | None:
        """Where the rows have names beside their codes: that column, and the name of each code."""
        if not self.is_table or self.options.label_column is not None or not self.label_column:
            return None
        column = features.names_in(self.table, self.label_column, of_places=of_places)
        names = column and features.names_by_code(column, self.labels or [])
        return (column, names) if column and names else None

    @cached_property
    def measures(self) -> list[Column]:
        """The columns of numbers that are neither ids nor classes."""
        found, label = features.measures(self.table), self.options.label_column
        return found if label is None else [c for c in found if c is not self.label_column]

    @property
    def chosen(self) -> list[Column] | None:
        """The columns that the option `columns` names."""
        return None if self.options.columns is None else self.table.select(self.options.columns)

    @property
    def skipped(self) -> list[Column]:
        if self.options.skip_columns is None:
            return []
        if not self.is_table:
            raise InputError(f"--skip-columns needs a table, unlike {self.name}: use --columns")
        return self.table.select(self.options.skip_columns, "--skip-columns")

    def without(self, columns: Collection[Column]) -> Self:
        """The same file without some columns of `table`."""
        if not columns:
            return self
        if not (others := [column for column in self.table.columns if column not in columns]):
            raise InputError(f"{self.name} has no other columns than {listed(columns)}")
        return replace(self, content=replace(self.table, columns=others))

    def numbers(self, columns: list[Column]) -> np.ndarray:
        """These columns as [rows, columns], with NaN where a value is missing."""
        return table_numbers(self.table, columns, self.options.decimal, allow_missing=True)

    def amounts(self, column: Column) -> np.ndarray:
        """As `numbers`, for one column that may name a currency."""
        return table_amounts(self.table, column, self.options.decimal)

    def holds_graph(self) -> bool | None:
        """True for a graph and False for rows of numbers, or None if the file may be either."""
        content, options, holds = self.content, self.options, FORMATS[self.source.format].holds
        for_graph = options.given(["directed", "weight_column"])
        if for_graph and options.label_column is not None:
            raise InputError("--label-column is for vectors; directions and weights are for graphs")
        if for_graph or isinstance(content, Edges | Sets):
            return True
        if options.label_column is not None or holds is not None:
            return options.label_column is None and holds == "graph"
        return _is_graph(content) if isinstance(content, Array) else holds_edges(content, options)

    def edges(self) -> Edges:
        """Every edge as the file lists it, also one that is repeated."""
        content, wanted = self.content, self.options.weight_column
        if wanted is not None and self.has_attributes:  # they are parsed only on request
            content = _load(self.source, self.options)
        if isinstance(content, Sets):
            raise self._is_not("a graph")
        if isinstance(content, Array):
            content = _array_edges(self.name, content, self.options)
        edges = table_edges(content, self.options) if isinstance(content, Table) else content
        # The formats for graphs declare each node, so there two spellings are two nodes.
        if not self.options.as_is and (isinstance(content, Table) or edges.reason == BY_DEFAULT):
            refuse_letter_case(self.name, edges.labels)
        if wanted is None or edges.weights is not None:
            return edges
        return with_weights(self.name, edges, str(wanted))

    def graph(self) -> Graph:
        return build_graph(self.name, self.edges(), self.options)

    def array(self, *, as_vectors: bool = False) -> Array:
        content, options, labels = self.content, self.options, None
        if isinstance(content, Edges | Sets):
            raise self._is_not("rows of numbers")
        if isinstance(content, Array):
            if (labels := content.labels) is not None:  # label_column named another array, if any
                options = replace(options, label_column=None)
            if options.columns is None and options.label_column is None:
                return content
        found = features.table_features(self.whole_table(), options, as_vectors=as_vectors)
        return replace(found, labels=labels or found.labels)

    def vectors(self, array: Array | None = None) -> Vectors:
        array = array or self.array(as_vectors=True)
        values = array.values
        if sparse.issparse(values):
            size = math.prod(values.shape) * values.dtype.itemsize
            require_memory(size, f"{self.name}: its sparse matrix, as dense vectors,")
            values = values.toarray()
        image_shape = values.shape[1:] if values.ndim > 2 else None
        values = values.reshape(len(values), -1)
        headline = f"{counted(len(values), 'item')} of {counted(values.shape[1], 'dimension')}"
        if image_shape:
            headline += f", flattened from {' x '.join(map(str, image_shape))}"
        return Vectors(values, array.labels, image_shape, summarize(headline, array.notes))

    def matrix(self, array: Array | None = None) -> Matrix:
        array = array or self.array()
        values = array.values
        values = values.tocsr() if self.is_sparse else values.reshape(len(values), -1)
        headline = f"{counted(values.shape[0], 'item')} by {counted(values.shape[1], 'target')}"
        if self.is_sparse:
            headline += f", with {counted(values.nnz, 'stored value')}"
        return Matrix(values, array.labels, None, summarize(headline, array.notes))

    def sets(self) -> Matrix:
        content = self.content
        sets = table_sets(content, self.options) if isinstance(content, Table) else content
        if not isinstance(sets, Sets):
            raise self._is_not("(set, element) lines or one set a line")
        for labels in () if self.options.as_is else (sets.labels, sets.elements):
            refuse_letter_case(self.name, labels)
        shape = len(sets.labels), len(sets.elements)
        values = pairs_to_matrix(sets.set_of, sets.element_of, shape)
        headline = f"{counted(shape[0], 'set')} of {counted(shape[1], 'element')}, "
        headline += f"with {counted(values.nnz, 'distinct pair')}"
        return Matrix(values, sets.labels, sets.elements, summarize(headline, sets.notes))

    def whole_table(self) -> Table:
        content = self.content
        if isinstance(content, Array) and not self.is_sparse and content.values.ndim == 2:
            return table_from_array(self.name, content.values, content.notes)
        if not isinstance(content, Table):
            raise self._is_not("a table or a dense 2-D array with columns")
        return content

    def _is_not(self, wanted: str) -> InputError:
        held = {Edges: "a graph", Sets: "sets"}.get(type(self.content), "an array")
        cure = ": pass --objective coverage" if held == "sets" else ""
        return InputError(f"{self.name} holds {held} ({self.source.title}), not {wanted}{cure}")


def _source(path: str | os.PathLike[str], options: Options, *, wants_sets: bool) -> Source:
    source = open_source(path, options)
    if source.format in ("csv", "edgelist") and options.format is None:
        for_parser = options.without(["reverse", "skip_missing", "as_is"])
        source = replace(source, format=list_format(source, for_parser, wants_sets=wants_sets))
        options.without(["key"]).check(source.name, source.format)  # a key chose the archive's file
    return source


def _shards(paths: list[Path], options: Options, formats: list[str]) -> Iterator[Shard]:
    """It adds the format of each to `formats`."""
    with progress("Reading shards", len(paths)) as advance:
        for path in paths:
            with suppress(NoRowsError):  # a partition that got no rows
                source = _source(path, options, wants_sets=False)
                formats.append(source.format)
                yield source.name, _load(source, options)
            advance(1)


def _load(source: Source, options: Options) -> Content:
    module, function = FORMATS[source.format].reader.split(".")
    reader = getattr(import_module(f"gpupro.io._formats.{module}"), function)
    with parsing(source.name, source.title):
        content: Content = reader(source, options)
        if isinstance(content, Array):
            check_array(source.name, content)
    if isinstance(content, Table):
        content = with_marks_as_numbers(with_nested_columns(content, options))
    content.notes += source.notes
    return content


def _array_edges(name: str, array: Array, options: Options) -> Edges | Table:
    values = array.values
    is_sparse = sparse.issparse(values)
    if (count := array.node_count) is not None and not options.given(["columns", "weight_column"]):
        # PyTorch Geometric's `edge_index` numbers its `num_nodes` from 0.
        labels = numbered_nodes(name, count, first=0)
        if values.min() < 0 or values.max() >= count:
            raise InputError(f"{name} has {count:,} nodes, but its edges exceed 0 to {count - 1}")
        tails, heads = (values if len(values) == 2 else values.T).astype(np.int64)
        return Edges(labels, tails, heads, None, False, BY_DEFAULT, array.notes)
    if values.ndim == 2 and values.shape[0] == values.shape[1] and options.columns is None:
        labels = array.labels or list(range(values.shape[0]))
        if not is_sparse:  # SciPy cannot convert half precision
            where = values.nonzero()
            values = sparse.coo_array((values[where].astype(np.float64), where), values.shape)
        return matrix_edges(values, labels, array.symmetric, array.notes)
    if values.ndim == 2 and not is_sparse:
        if options.columns is not None or (values.shape[1] in (2, 3) and len(values) != 2):
            return table_from_array(name, values, array.notes)
        if len(values) == 2:
            return table_from_array(name, values.T, [*array.notes, "each column is an edge"])
    raise InputError(
        f"{name} has the shape {values.shape}, and a graph needs a square matrix, or an array "
        "with two --columns of nodes"
    )


def _is_graph(array: Array) -> bool | None:
    if array.node_count is not None:
        return True
    values = array.values
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1]
    if sparse.issparse(values):
        return True if is_square else None
    may_be_adjacency = is_square and (
        np.array_equal(values, values.T) or (values.min() == 0 and not values.diagonal().any())
    )
    return None if array.may_be_edges or may_be_adjacency else False
