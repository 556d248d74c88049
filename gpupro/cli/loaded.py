"""A file that is parsed once and then read in several ways, since a pipe cannot be read twice."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import scipy.sparse

from gpupro import io
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.io import _convert, _options
from gpupro.io._content import Array, Edges
from gpupro.io._frames import Frame, to_frame
from gpupro.io._guards import within_memory
from gpupro.io._results import listed
from gpupro.io._source import Source
from gpupro.io._tables.table import Table

T = TypeVar("T")

# The command's --weight-column means more than the readers', so it is never passed on here.
_READING = [field.name for field in fields(_options.Options) if field.name != "weight_column"]


@dataclass
class Loaded:
    source: Source
    content: _convert.Content
    options: _options.Options

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, Table)

    @property
    def table(self) -> Table:
        """For a caller that has asked `is_table`."""
        assert isinstance(self.content, Table)
        return self.content

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.content, Array) and scipy.sparse.issparse(self.content.values)

    @property
    def names(self) -> list[str]:
        """The header, if the file is a table."""
        return self.content.names if isinstance(self.content, Table) else []

    @cached_property
    def frame(self) -> Frame:
        return self._as(to_frame)

    def without(self, *names: str) -> "Loaded":
        """The same file without some columns of `frame`."""
        if set(self.frame.names) <= set(names):
            raise InputError(f"{self.name} has no other columns than {listed(map(repr, names))}")
        return Loaded(self.source, self.frame.table_without(names), self.options)

    def labelled_by(self, name: str) -> "Loaded":
        """The same file, with a column of `frame` for its labels."""
        options = replace(self.options, label_column=self.frame.as_argument(name))
        return Loaded(self.source, self.content, options)

    def graph_or_vectors(self) -> io.Graph | io.Vectors:
        return self._as(_convert.to_either)

    def vectors(self, **changes: Any) -> io.Vectors:
        return self._as(_convert.to_vectors, **changes)

    def matrix(self) -> io.Matrix:
        return self._as(_convert.to_matrix)

    def edges(self, **changes: Any) -> Edges:
        """Every edge as the file lists it, also one that is repeated."""
        return self._as(_convert.to_edges, **changes)

    def _as(self, convert: Callable[..., T], **changes: Any) -> T:
        content = replace(self.content, notes=list(self.content.notes))  # each adds its own notes
        with within_memory(self.name):
            return convert(self.source, content, replace(self.options, **changes))


def load(file: str, options: DataOptions | None = None) -> Loaded:
    keywords = {} if options is None else options.given(_READING)
    return _convert.read_as(Loaded, file, _options.Options(**keywords))
