"""What stands above a table's data: a title, a header, a row of units, or a line of counts."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.display import counted
from gpupro.core.errors import AmbiguityError, InputError
from gpupro.io._catalog import Options
from gpupro.io._graph import numbered_nodes
from gpupro.io._results import Edges
from gpupro.io._tables.cells import (
    are_numbers,
    endpoint_positions,
    is_id_name,
    is_label_name,
    is_list,
    is_missing,
    is_number,
    is_pair_header,
    is_position,
)
from gpupro.io._tables.table import Column, Table

# A header is not looked for further down than this.
MAX_TITLE_ROWS = 12
# So many numbers that count up would hardly be chance in a row of data.
_LONG_RUN = 8
# Fewer numbers often all differ, or match a column, by chance.
_FEWEST_IDS = 3
_SET_APART = re.compile(r"(?i)units?:?|\[[^\d].*\]|\([^\d].*\)")
_UNIT = re.compile(r"(?![-+.\u2212(<>$€£]? ?\d(?!/)|#|(?i:-?inf)).{1,20}")  # not a faulty number

Row = list[str]

# A first edge fits the counts by chance in a few rows, and in a tree even in many.
_FEW_ROWS = 5
_MANY_ROWS = 20


@dataclass(frozen=True)
class Heading:
    """``start`` counts the rows above the data; ``titles`` those above the header, if any."""

    width: int
    titles: int
    start: int
    names: Row | None = None
    header_in_doubt: bool = False  # the first row is text like the rest, and was kept as data
    counts: list[int] = field(default_factory=list)  # from a first line such as "n m"
    has_units: bool = False

    def notes(self, row_word: str) -> list[str]:
        notes = [f"skipped {counted(self.titles, row_word)} of title"] if self.titles else []
        if self.has_units:
            notes.append(f"skipped a {row_word} of units")
        return notes


def find_heading(name: str, rows: list[Row], header: bool | None) -> Heading:
    """From a table's first non-empty rows. ``header`` is the user's word, if any."""
    width = most_common(map(len, rows))
    if header is not False and (counted_heading := _counted_heading(rows, width)):
        return counted_heading
    top = _first_full_row(rows, width)
    first, below = rows[top], [row for row in rows[top + 1 :] if len(row) == width]
    found = _is_header(name, first, below) if header is None else header
    if found is None and top and is_pair_header(first):  # the short rows above it are a title
        found = True
    if top and header is not False and not (header is None and found):
        names = _short_header(rows[top - 1], [first, *below])
        if names:
            return Heading(width, top - 1, top, names)
    if found:
        has_units = _are_units(first, rows[top + 1 :])
        names = _with_names_above(first, rows[top - 1]) if top else first
        start = top + 2 if has_units else top + 1
        return Heading(width, top, start, names, has_units=has_units)
    if not all(_is_title(row, first) for row in rows[:top]):
        return Heading(width, 0, 0)  # they may be faulty data, and are reported as such
    return Heading(width, top, top, header_in_doubt=found is None)


def most_common(values: Iterable[int]) -> int:
    """The commonest value. A tie goes to the last, which is the furthest from any title."""
    return Counter(reversed(list(values))).most_common(1)[0][0]


def _as_counts(row: Row) -> list[int]:
    """The whole numbers of a line such as "n", "n m" or "n m 0.1", or none if it is not such."""
    line = " ".join(" ".join(row).split())
    found = re.fullmatch(r"([0-9]{1,18})(?: ([0-9]{1,18})(?: ([0-9]{1,18})| [\d.e-]+)?)?", line)
    return [int(count) for count in found.groups() if count] if found else []


def _counted_heading(rows: list[Row], width: int) -> Heading | None:
    """Counts above rows of another width, on one line or on two. Their user checks them."""
    start = 2 if width > 1 and [len(row) for row in rows[:2]] == [1, 1] else 1
    if len(rows) <= start or len(rows[0]) == width or len(rows[start]) != width:
        return None
    counts = _as_counts([cell for row in rows[:start] for cell in row])
    has_header = len(rows) > start + 1 and not any(map(is_number, rows[start]))
    if not counts or (has_header and any(map(is_number, rows[start + 1]))):
        return None
    return Heading(width, 0, start, counts=counts)


def _are_units(names: Row, rows: list[Row]) -> bool:
    """Whether the first row has short words above numbers, and nothing above text."""
    below = [row for row in rows[1:] if len(row) == len(names)]
    if not below or len(rows[0]) != len(names):
        return False
    if any(rows[0][end] for end in endpoint_positions(names) or ()):  # it is an edge
        return False
    if set(rows[0]) <= {"", "-"}:  # no column has a unit
        return True
    cells = zip(rows[0], zip(*below, strict=True), strict=True)
    filled = [(cell, column) for cell, column in cells if not is_missing(cell)]
    are_pairs = len(names) == 2 and all(cell.isdecimal() for row in below for cell in row)
    return (
        any(are_numbers(column) for _, column in filled)
        and not are_pairs
        and all(
            _SET_APART.fullmatch(cell) or (_UNIT.fullmatch(cell) and are_numbers(column))
            for cell, column in filled
        )
    )


def _with_names_above(header: Row, above: Row) -> Row:
    """A matrix of distances may have its places' names in one row, and their positions below."""
    if len(above) != len(header):
        return header
    cells = zip(header, above, strict=True)
    return [name if name and is_position(cell) else cell for cell, name in cells]


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _first_full_row(rows: list[Row], width: int) -> int:
    candidates = [index for index, row in enumerate(rows) if len(row) == width]
    for index in candidates[:MAX_TITLE_ROWS]:
        if endpoint_positions(rows[index]):
            return index
        if all(is_number(cell) for cell in rows[index] if cell):
            break
    usual = most_common(_filled(rows[index]) for index in candidates)
    for index in candidates:
        row = rows[index]
        heads_numbers = any(is_number(cell) for below in rows[index + 1 :][:1] for cell in below)
        heads_a_series = width == 2 and heads_numbers  # pandas writes ",people" above one
        starts_unnamed = row[0] == "" and (_filled(row) > 1 or heads_a_series)
        unnamed_index = starts_unnamed or _heads_last_index(row, rows[index + 1 :])
        lacks_one_name = unnamed_index or (_filled(row) > 2 and heads_numbers)
        needed = usual - 1 if lacks_one_name else usual
        if _filled(row) >= needed or sum(map(is_number, row)) > 1:
            return index
    return candidates[0]


def _heads_last_index(row: Row, below: list[Row]) -> bool:
    """Whether the row names all columns but a last one of labels or row numbers.

    A title in a sheet also ends in an empty cell, but it is not followed by such a column.
    """
    below = [cells for cells in below if len(cells) == len(row)]
    named = _filled(row)
    if not below or named == len(row) or not all(row[:named]) or any(map(is_number, row)):
        return False
    if not any(map(is_number, below[0][:named])) or any(below[0][named + 1 :]):
        return False
    last = [cells[named] for cells in below]
    if not are_numbers(last):
        return len(set(last)) == len(last)
    return last == [str(number) for number in range(len(last))]


def _is_title(row: Row, data: Row) -> bool:
    """Words above numbers are a title. Words above words may be a row with a cell missing."""
    return not any(map(is_number, row)) and all(is_number(cell) for cell in data if cell)


def _short_header(row: Row, data: list[Row]) -> Row | None:
    """A header one name short: of an empty last column, or of the row names that R writes."""
    if len(row) != len(data[0]) - 1 or len(row) < 2 or any(map(is_number, row)):
        return None
    if not any(cells[-1] for cells in data):
        return [*row, ""]
    starts = [cells[0] for cells in data]
    counts_rows = starts == [str(number + 1) for number in range(len(data))]
    if endpoint_positions(row):  # the third column may as well be an unnamed weight
        return [*row, ""] if not counts_rows else None
    names_rows = not are_numbers(starts) and all(map(is_number, data[0][1:]))
    return ["", *row] if counts_rows or names_rows else None


def _is_header(name: str, first: Row, below: list[Row]) -> bool | None:
    """Whether the first row names the columns, or None if only the whole table can tell."""
    if endpoint_positions(first):
        return True
    if not below:
        return False if any(map(is_number, first)) else None
    if _heads_with_ids(name, first, below):
        return True
    columns = list(zip(*below, strict=True))
    if lists := [index for index, column in enumerate(columns) if all(map(is_list, column[:3]))]:
        return not is_list(first[lists[0]])
    numeric = [index for index, column in enumerate(columns) if are_numbers(column)]
    nodes = {cell for row in below for cell in row[:2]}  # in an edge list, labels come again
    numbers = [first[index] for index in numeric if is_number(first[index])]
    words = [first[index] for index in numeric if index > 1 or first[index] not in nodes]
    words = [word for word in words if not is_number(word) and not is_missing(word)]
    if not numbers:
        return True if words else None

    counts_up = all(cell.isdecimal() and len(cell) < 9 for cell in numbers) and all(
        int(cell) == int(numbers[0]) + step for step, cell in enumerate(numbers)
    )
    fractions = all(
        not cell.isdecimal() for index in numeric[-len(numbers) :] for cell in columns[index]
    )
    if counts_up and len(numbers) > 1:  # pandas' 0, 1, 2, or years
        corner = not is_number(first[0]) and (is_id_name(first[0]) or is_label_name(first[0]))
        if corner or (fractions and numbers[0] == "0"):
            return True
    years = all(len(cell) == 4 and "1800" < cell < "2200" for cell in numbers)
    names_like = (
        counts_up and len(numbers) > 2 and (fractions or years or len(numbers) >= _LONG_RUN)
    )
    if words or names_like or (fractions and len(below) > 1 and _are_ids(numbers)):
        raise header_doubt(name, first)
    return False


def _heads_with_ids(name: str, first: list[str], below: list[list[str]]) -> bool:
    """Whether `first` has a corner above the rows' labels, and then the ids of the columns."""
    corner, *ids = first
    labels = [row[0] for row in below]
    has_labels = all(labels) and len(set(labels)) == len(labels)
    if is_number(corner) or not (has_labels and _are_different_numbers(ids)):
        return False
    is_alike = are_named_alike(labels, ids)
    if not is_missing(corner):
        is_id_corner = is_id_name(corner) or is_label_name(corner)
        stands_out = are_numbers(labels) or _has_fractions(below[0][1:])
        return is_alike or (is_id_corner and _are_ids(ids) and stands_out)

    # A matrix without any labels also starts with an empty cell if its whole diagonal is empty.
    diagonal = [row[place] for place, row in enumerate(below[: len(ids)], start=1)]
    if are_numbers(labels) and all(map(is_missing, diagonal)):
        if is_alike:
            raise header_doubt(name, first)
        return False
    return corner == "" and (is_alike or _are_ids(ids))


def _are_ids(cells: Sequence[str]) -> bool:
    return _are_different_numbers(cells) and all(map(str.isdecimal, cells))


def are_named_alike(down: list[str], across: list[str]) -> bool:
    """Whether the rows and the columns start with the same numbers, which may be like 4001.02."""
    shared = min(len(down), len(across))
    return down[:shared] == across[:shared] and _are_different_numbers(across[:shared])


def _are_different_numbers(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) >= _FEWEST_IDS and all(map(is_number, cells))


def _has_fractions(cells: list[str]) -> bool:
    return any(is_number(cell) and "." in cell for cell in cells)


def header_doubt(name: str, first: Row, meaning: str = "a header") -> AmbiguityError:
    shown = ", ".join(first[:4]) + (", ..." if len(first) > 4 else "")
    return AmbiguityError(
        f"{name}: the first row ({shown}) may be {meaning} or data",
        {f"the first row is {meaning}": {"header": True}, "it is data": {"header": False}},
    )


def split_edge_counts(table: Table, options: Options) -> Table:
    """Take off a line of counts that is as wide as an edge, so that only its values tell."""
    if table.counts or options.header is False or len(table.columns) not in (2, 3):
        return table
    if options.header:
        return replace(table, counts=_as_counts(table.names))
    counts = [] if any(table.names) or len(table) < 3 else _as_counts(table.first_row)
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
