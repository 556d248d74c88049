"""The public readers."""

import os
from collections.abc import Sequence

from gpupro.io._convert import read_as, to_either, to_graph, to_matrix, to_sets, to_vectors
from gpupro.io._options import Options
from gpupro.io._results import Graph, Matrix, Vectors


def read_graph(
    source: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    columns: str | Sequence[str | int] | None = None,
    weight_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> Graph:
    r"""Read an edge list, an adjacency list or matrix, or a file in a format for graphs.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed.
        directed: Overrides the file. An edge list that does not say is undirected.
        columns: The two columns of nodes, by name or by number counted from 1.
        weight_column: The column or edge attribute with the weights; ``"weight"`` for a matrix.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: Needed for text that is neither Unicode nor Western European Windows (cp1252).
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"edgelist"``, ``"adjlist"`` or ``"metis"``.

    >>> path = getfixture("tmp_path") / "follows.csv"
    >>> _ = path.write_text("from,to\nbob,ann\nbob,007\n")
    >>> graph = read_graph(path, directed=True)
    >>> graph.labels, graph.adjacency.toarray()[2].tolist()
    (['007', 'ann', 'bob'], [1.0, 1.0, 0.0])
    """
    options = Options(
        format=format,
        directed=directed,
        columns=columns,
        weight_column=weight_column,
        key=key,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    return read_as(to_graph, source, options)


def read_vectors(
    source: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    label_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    image_size: int | None = None,
    format: str | None = None,
) -> Vectors:
    r"""Read one vector for each item from a table, an array file or a folder of photos.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed. A folder of shards, or
            a pattern such as ``"train-*.parquet"``, is read as one file.
        columns: The features, by name, by number counted from 1, or as a range such as ``"2-9"``.
            By default, a column of embeddings, or else the numbers that are not ids or classes.
        label_column: The column, or the array in the same file, that names the items.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: Needed for text that is neither Unicode nor Western European Windows (cp1252).
        image_size: The side of the square that photos are scaled to; 32 by default.
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"csv"``, ``"libsvm"`` or ``"glove"``.

    >>> path = getfixture("tmp_path") / "sites.csv"
    >>> _ = path.write_text("id;x;y\n17;0,5;2\n4;1,5;3\n")
    >>> vectors = read_vectors(path)
    >>> vectors.labels, vectors.values.tolist()
    ([17, 4], [[0.5, 2.0], [1.5, 3.0]])
    """
    options = Options(
        format=format,
        columns=columns,
        label_column=label_column,
        key=key,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        image_size=image_size,
    )
    return read_as(to_vectors, source, options)


def read_matrix(
    source: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    label_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> Matrix:
    r"""Read a matrix of items by targets, as :func:`read_vectors` does. A sparse one stays so.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed.
        columns: The targets, by name, by number counted from 1, or as a range such as ``"2-9"``.
        label_column: The column, or the array in the same file, that names the items.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: Needed for text that is neither Unicode nor Western European Windows (cp1252).
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"csv"`` or ``"mtx"``.

    >>> path = getfixture("tmp_path") / "similarity.mtx"
    >>> _ = path.write_text("%%MatrixMarket matrix coordinate real general\n2 3 1\n2 3 0.5\n")
    >>> read_matrix(path).summary
    '2 items by 3 targets, with 1 stored value.'
    """
    options = Options(
        format=format,
        columns=columns,
        label_column=label_column,
        key=key,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
    )
    return read_as(to_matrix, source, options)


def read_sets(
    source: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> Matrix:
    r"""Read (set, element) lines, or one set a line, as a sparse 0/1 matrix of sets by elements.

    Elements are in ascending label order. So are sets, unless each has its own line.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed.
        columns: The columns of the set and of the element, by name or by number counted from 1.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        encoding: Needed for text that is neither Unicode nor Western European Windows (cp1252).
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"csv"`` for pairs, or ``"sets"``.

    >>> path = getfixture("tmp_path") / "skills.csv"
    >>> _ = path.write_text("ann,sql\nann,go\nbob,sql\n")
    >>> sets = read_sets(path)
    >>> sets.labels, sets.target_labels, sets.values.toarray().tolist()
    (['ann', 'bob'], ['go', 'sql'], [[1.0, 1.0], [0.0, 1.0]])
    """
    options = Options(
        format=format,
        columns=columns,
        key=key,
        header=header,
        delimiter=delimiter,
        encoding=encoding,
    )
    return read_as(to_sets, source, options)


def read(
    source: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    columns: str | Sequence[str | int] | None = None,
    label_column: str | int | None = None,
    weight_column: str | int | None = None,
    key: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    image_size: int | None = None,
    format: str | None = None,
) -> Graph | Vectors:
    r"""Read a graph or vectors, whichever the file or the options make plain.

    Raises ``InputError`` where it could be either, as three columns of integers could.
    ``directed`` and ``weight_column`` ask for a graph, and ``label_column`` for vectors.

    Args:
        source: A path, or ``-`` for standard input. It may be compressed.
        directed: Overrides the file. An edge list that does not say is undirected.
        columns: The two columns of nodes, or the features, by name or by number counted from 1.
        label_column: The column, or the array in the same file, that names the items.
        weight_column: The column or edge attribute with the weights; ``"weight"`` for a matrix.
        key: The array, sheet, layer or archive member to read, where the file has several.
        header: Whether the first row names the columns, or counts what follows.
        delimiter: One character. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: Needed for text that is neither Unicode nor Western European Windows (cp1252).
        image_size: The side of the square that photos are scaled to; 32 by default.
        format: Overrides the file's marks and suffix. One of the names in the manual's page on
            files, such as ``"edgelist"`` or ``"libsvm"``.

    >>> path = getfixture("tmp_path") / "data.txt"
    >>> _ = path.write_text("1 2\n2 3\n")
    >>> type(read(path)).__name__
    'Graph'
    """
    options = Options(
        format=format,
        directed=directed,
        columns=columns,
        label_column=label_column,
        weight_column=weight_column,
        key=key,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        image_size=image_size,
    )
    return read_as(to_either, source, options)
