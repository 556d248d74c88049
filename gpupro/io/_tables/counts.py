"""A first line of counts, such as `n m`: find it, check it, and keep the nodes that it implies."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.errors import InputError
from gpupro.io._content import Edges, numbered_nodes
from gpupro.io._options import Options
from gpupro.io._results import counted
from gpupro.io._tables.layout import as_counts, header_doubt
from gpupro.io._tables.table import Column, Table

_FEW_ROWS = 5  # in fewer, an edge often matches the counts by chance
_MANY_ROWS = 20


def split_edge_counts(table: Table, options: Options) -> Table:
    """Take off a line of counts that is as wide as an edge, so that only its values tell."""
    if table.counts or options.header is False or len(table.columns) not in (2, 3):
        return table
    if options.header:
        return replace(table, counts=as_counts(table.names))
    counts = [] if any(table.names) or len(table) < 3 else as_counts(table.first_row)
    if not counts:
        return table
    if not (
        _counts_edges_first(table, counts) or _are_edge_counts(table, *_nodes_and_edges(counts))
    ):
        return table
    return replace(table.without_first_row(), counts=counts)


def _nodes_and_edges(counts: list[int]) -> tuple[int, int | None]:
    """The forms are `n`, `n m`, `n m p`, and `n n m` as for a matrix."""
    if len(counts) == 3 and counts[0] == counts[1] and counts[2] >= counts[0] // 2:
        return counts[0], counts[2]
    return counts[0], counts[1] if counts[1:] else None


def _counts_edges_first(table: Table, counts: list[int]) -> bool:
    """Whether the line is `m n`. As an edge it would start at a node beyond all the others."""
    rows = len(table) - 1
    if len(counts) != 2 or counts[0] != rows or rows < _FEW_ROWS or rows <= counts[1] + 1:
        return False
    nodes = _integers([column.rows(slice(1, None)) for column in table.columns[:2]])
    return nodes is not None and counts[1] - 1 <= nodes.max() <= counts[1]


def _are_edge_counts(table: Table, n: int, m: int | None) -> bool:
    rows = len(table) - 1
    if m is None or (m != rows and (m <= n + 1 or rows < _FEW_ROWS)):
        return False
    nodes = _integers([column.rows(slice(1, None)) for column in table.columns[:2]])
    if nodes is None:
        return m == rows and len(table.without_first_row().labels(table.columns[:2])[0]) == n
    top = int(nodes.max())
    is_tight = n - 1 <= top <= n
    if m != rows:
        if not is_tight:
            return False
        is_sure = m == 2 * rows or rows == 2 * m
    elif top > n and len(np.unique(nodes)) != n:
        return False
    elif m in nodes:  # as in a tree; a list that counts down from its last node starts so too
        is_sure = rows >= _MANY_ROWS and nodes[0] < n - 1
    else:
        is_sure = rows >= _FEW_ROWS or (is_tight and rows > 2)
    if not is_sure:
        raise header_doubt(table.name, table.first_row, "counts of nodes and edges")
    return True


def counts_the_nodes(table: Table) -> bool:
    """Whether two columns end at the node n of a line `n m`, even if m is wrong."""
    if len(table.counts) != 2 or len(table.columns) != 2:
        return False
    n, m = table.counts
    if m <= n + 1:  # such as the names 0 and 1, or two years
        return False
    nodes = _integers(table.columns)
    return nodes is not None and n - 1 <= nodes.max() <= n


def _integers(columns: list[Column]) -> np.ndarray | None:
    try:
        return np.concatenate([pc.cast(column.cells, pa.int64()).to_numpy() for column in columns])
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def apply_edge_counts(table: Table, edges: Edges, options: Options) -> Edges:
    """Check the edges against the counts, and add the nodes that no edge names."""
    n, m = _nodes_and_edges(table.counts)
    found, rows = len(edges.labels), len(table)
    may_count_nodes = n in (found, edges.labels[-1], _after(edges.labels[-1]))
    if m is None and n == rows and not may_count_nodes:
        n, m = found, n  # the one count is of the edges
    elif m is not None and n == rows and (found > n or not edges.has_count(m)):
        n, m = m, n  # the edges are counted first
    elif m is not None and not edges.has_count(m) and edges.has_count(table.counts[1]):
        m = table.counts[1]  # it is `n m p` with m = n, and not a matrix's `n n m`
    if found > n or (m is not None and not edges.has_count(m)):
        if not options.header:
            raise _mismatch(table, f"{counted(found, 'node')} and {counted(rows, 'edge')}")
        notes = [*edges.notes, "skipped the first line, whose counts differ"]
        # The count of edges may be wrong by itself. The last node then confirms that of the nodes.
        if found > n or not _ends_at_node_count(edges.labels, n):
            return replace(edges, notes=notes)
    else:
        notes = [*edges.notes, "the first line has counts, which agree"]
    if found == n:
        return replace(edges, notes=notes)
    low, high = edges.labels[0], edges.labels[-1]
    first = 0 if low == 0 else 1
    if not isinstance(low, int) or low < 0 or high >= n + first:
        return replace(edges, notes=[*notes, f"left out {n - found:,} nodes that it never names"])
    notes.append(f"kept {counted(n - found, 'node')} without edges, counting from {first}")
    position = np.array(edges.labels) - first
    labels = numbered_nodes(table.name, n, first)
    tails, heads = position[edges.tails], position[edges.heads]
    return replace(edges, labels=labels, tails=tails, heads=heads, notes=notes)


def _ends_at_node_count(labels: list[Any], n: int) -> bool:
    return labels[-1] == (n - 1 if labels[0] == 0 else n)


def _after(label: Any) -> int | None:
    return label + 1 if isinstance(label, int) else None


def apply_row_counts(table: Table, options: Options) -> Table:
    """Check a line such as word2vec's, of the numbers of rows and of dimensions."""
    width = len(table.columns)
    if not table.counts:
        may_count = options.header is None and not any(table.names) and len(table) > 3
        if not (may_count and table.first_row == [str(len(table) - 1), str(width)]):
            return table
        rest = table.without_first_row()
        if all(column.is_whole for column in rest.columns):
            raise header_doubt(table.name, table.first_row, "counts of rows and columns")
        table = replace(rest, counts=[len(rest), width])
    has_words = table.counts[1:] == [width - 1]
    if has_words:
        table.columns[0].is_category = True
    if table.counts[0] != len(table):
        if not (has_words or options.header):
            raise _mismatch(table, counted(len(table), "row"))
        table.note(f"its first line promises {table.counts[0]:,} rows, so it may be cut short")
    table.note("skipped the first line, which has counts")
    return table


def check_pair_counts(table: Table, options: Options) -> None:
    if table.counts and not options.header and len(table) not in table.counts:
        raise _mismatch(table, counted(len(table), "pair"))


def _mismatch(table: Table, found: str) -> InputError:
    return InputError(
        f"{table.name}, {table.counts_place}: {counted(len(table.counts), 'field')} "
        f"({' '.join(map(str, table.counts))}) that may be counts, but the file has {found}: "
        "it may be cut short; pass --header to skip that line"
    )
