"""The public readers."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from gpupro.core.errors import InputError
from gpupro.io._catalog import Options
from gpupro.io._file import File
from gpupro.io._results import Graph, Matrix, Vectors
from gpupro.io._source import within_memory

T = TypeVar("T")
Path = str | os.PathLike[str]
Columns = str | Sequence[str | int] | None


def read_graph(
    source: Path,
    *,
    directed: bool | None = None,
    columns: Columns = None,
    weight_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
    reverse: bool | None = None,
    skip_missing: bool | None = None,
    as_is: bool | None = None,
) -> Graph:
    r"""Read an edge list, an adjacency list or matrix, or a file in a format for graphs.

    `source`, `directed`, `columns`, `weight_column`, `key`, `header`, `delimiter`, `decimal`,
    `encoding`, `format`, `reverse`, `skip_missing` and `as_is` are as for `read`.

    >>> path = getfixture("tmp_path") / "follows.csv"
    >>> _ = path.write_text("from,to\nbob,ann\nbob,007\n")
    >>> graph = read_graph(path, directed=True)
    >>> graph.labels, graph.adjacency.toarray()[2].tolist()
    (['007', 'ann', 'bob'], [1.0, 1.0, 0.0])
    """
    return _read(File.graph, **locals())


def read_vectors(
    source: Path,
    *,
    columns: Columns = None,
    label_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    image_size: int | None = None,
    format: str | None = None,
    skip_columns: Columns = None,
    as_is: bool | None = None,
) -> Vectors:
    r"""Read one vector for each item from a table, an array file or a folder of photos.

    `source`, `columns`, `label_column`, `key`, `header`, `delimiter`, `decimal`, `encoding`,
    `image_size`, `format`, `skip_columns` and `as_is` are as for `read`.

    >>> path = getfixture("tmp_path") / "sites.csv"
    >>> _ = path.write_text("id;x;y\n17;0,5;2\n4;1,5;3\n")
    >>> vectors = read_vectors(path)
    >>> vectors.labels, vectors.values.tolist()
    ([17, 4], [[0.5, 2.0], [1.5, 3.0]])
    """
    return _read(File.vectors, **locals())


def read_matrix(
    source: Path,
    *,
    columns: Columns = None,
    label_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
    skip_columns: Columns = None,
    as_is: bool | None = None,
) -> Matrix:
    r"""Read a matrix of items by targets, as :func:`read_vectors` does. A sparse one stays so.

    `source`, `columns`, `label_column`, `key`, `header`, `delimiter`, `decimal`, `encoding`,
    `format`, `skip_columns` and `as_is` are as for `read`.

    >>> path = getfixture("tmp_path") / "similarity.mtx"
    >>> _ = path.write_text("%%MatrixMarket matrix coordinate real general\n2 3 1\n2 3 0.5\n")
    >>> read_matrix(path).summary
    '2 items by 3 targets, with 1 stored value.'
    """
    return _read(File.matrix, **locals())


def read_sets(
    source: Path,
    *,
    columns: Columns = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
    label_column: str | int | None = None,
    skip_missing: bool | None = None,
    as_is: bool | None = None,
) -> Matrix:
    r"""Read (set, element) lines, or one set a line, as a sparse 0/1 matrix of sets by elements.

    Elements are in ascending label order. So are sets, unless each has its own line.

    `source`, `columns`, `key`, `header`, `delimiter`, `encoding`, `format`, `skip_missing` and
    `as_is` are as for `read`. With ``format="sets"``, a `label_column` of 1 says that the first
    word of a line names its set.

    >>> path = getfixture("tmp_path") / "skills.csv"
    >>> _ = path.write_text("ann,sql\nann,go\nbob,sql\n")
    >>> sets = read_sets(path)
    >>> sets.labels, sets.target_labels, sets.values.toarray().tolist()
    (['ann', 'bob'], ['go', 'sql'], [[1.0, 1.0], [0.0, 1.0]])
    """
    return _read(File.sets, **locals())


def read(
    source: Path,
    *,
    directed: bool | None = None,
    columns: Columns = None,
    label_column: str | int | None = None,
    weight_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    image_size: int | None = None,
    format: str | None = None,
    reverse: bool | None = None,
    skip_columns: Columns = None,
    skip_missing: bool | None = None,
    as_is: bool | None = None,
) -> Graph | Vectors:
    r"""Read a graph or vectors, whichever the file or the options make plain.

    Raises ``InputError`` where it could be either, as three columns of integers could.
    ``directed`` and ``weight_column`` ask for a graph, and ``label_column`` for vectors.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed. A folder of shards, or
            a pattern such as ``"train-*.parquet"``, is read as one file.
        directed: Whether edges lead one way. It overrides the file.
        columns: The two columns of a pair, or the features: names, numbers counted from 1, or a
            range such as ``"2-9"``.
        label_column: The column, or the array in the same file, that names the items.
        weight_column: The column or edge attribute with the weights; ``"weight"`` for a matrix.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``, where the numbers leave it open.
        encoding: The text's. By default it is detected.
        image_size: The side of the square that photos are scaled to; 32 by default.
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"edgelist"`` or ``"libsvm"``.
        reverse: Whether every directed edge is turned around.
        skip_columns: Columns that are neither features nor labels.
        skip_missing: Leave out pairs that lack an end.
        as_is: The data is meant, although it looks like a mistake, as ids among features do.

    >>> path = getfixture("tmp_path") / "data.txt"
    >>> _ = path.write_text("1 2\n2 3\n")
    >>> type(read(path)).__name__
    'Graph'
    """
    return _read(_graph_or_vectors, **locals())


def _read(convert: Callable[[File], T], source: Path, **keywords: Any) -> T:
    with Options.naming_keywords(keywords), within_memory(str(source)):
        file = File.open(source, Options(**keywords), wants_sets=convert is File.sets)
        return convert(file.without(file.skipped))


def _graph_or_vectors(file: File) -> Graph | Vectors:
    is_graph = file.holds_graph()
    if is_graph is None:
        raise InputError(
            f"{file.name} may hold a graph or vectors: call read_graph or read_vectors"
        )
    return file.graph() if is_graph else file.vectors()
