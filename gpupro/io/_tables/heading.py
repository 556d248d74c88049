"""What stands above a table's data: a title, a header, a row of units, or a line of counts."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.column_names import endpoint_positions, is_key_name, is_pair_header, matcher
from gpupro.core.display import counted
from gpupro.core.errors import AmbiguityError, InputError
from gpupro.io._catalog import Options
from gpupro.io._graph import numbered_nodes
from gpupro.io._results import Edges
from gpupro.io._tables.cells import (
    are_numbers,
    counts_up,
    is_list,
    is_missing,
    is_number,
    is_position,
)
from gpupro.io._tables.table import Table, columns_of

# A header is not looked for further down than this.
MAX_TITLE_ROWS = 12
# So many numbers that count up would hardly be chance in a row of data.
_LONG_RUN = 8
# Fewer numbers often all differ, or match a column, by chance.
_FEWEST_IDS = 3
_is_set_apart = matcher(r"(?i)units?:?|\[[^\d].*\]|\([^\d].*\)")
_is_unit = matcher(r"(?![-+.\u2212(<>$€£]? ?\d(?!/)|#|(?i:-?inf)).{1,20}")  # not a faulty number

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

    def table(self, name: str, cells: Any, noun: str, number: Callable[[int], int]) -> Table:
        """The file's filled lines or rows, as `noun` calls them, each have a `number` there."""
        columns = columns_of(cells, self.names)
        table = Table(name, columns, lambda row: f"{noun} {number(self.start + row)}")
        table.header_in_doubt, table.counts = self.header_in_doubt, self.counts
        table.counts_place = f"{noun} {number(0)}"
        if self.titles:
            table.note(f"skipped {counted(self.titles, noun)} of title")
        if self.names and self.start > self.titles + 1:
            table.note(f"skipped a {noun} of units")
        return table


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
    above = rows[top - 1] if top else []
    may_be_short = header or (header is None and not found)
    if may_be_short and (names := _short_header(above, [first, *below])):
        return Heading(width, top - 1, top, names)
    if found:
        start = top + 2 if _are_units(first, rows[top + 1 :]) else top + 1
        if len(above) == width:  # a matrix may have its places' names above their positions
            first = [a if a and is_position(b) else b for a, b in zip(above, first, strict=True)]
        return Heading(width, top, start, first)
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
    fit = (_is_set_apart(cell) or (_is_unit(cell) and are_numbers(c)) for cell, c in filled)
    return not are_pairs and any(are_numbers(column) for _, column in filled) and all(fit)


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
    return last[0] == "0" and counts_up(last) if are_numbers(last) else len(set(last)) == len(last)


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
    counts_rows = starts[0] == "1" and counts_up(starts)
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

    is_run = len(numbers) > 1 and counts_up(numbers)  # pandas' 0, 1, 2, or years
    fractions = not any(cell.isdecimal() for i in numeric[-len(numbers) :] for cell in columns[i])
    if is_run and (is_key_name(first[0]) or (fractions and numbers[0] == "0")):
        return True
    years = all(len(cell) == 4 and "1800" < cell < "2200" for cell in numbers)
    names_like = is_run and len(numbers) > 2 and (fractions or years or len(numbers) >= _LONG_RUN)
    are_ids = _are_different_numbers(numbers) and all(map(str.isdecimal, numbers))
    if words or names_like or (fractions and len(below) > 1 and are_ids):
        raise header_doubt(name, first)
    return False


def _heads_with_ids(name: str, first: list[str], below: list[list[str]]) -> bool:
    """Whether `first` has a corner above the rows' labels, and then the ids of the columns."""
    corner, *ids = first
    labels = [row[0] for row in below]
    has_labels = all(labels) and len(set(labels)) == len(labels)
    if is_number(corner) or not (has_labels and _are_different_numbers(ids)):
        return False
    is_alike, are_whole = are_named_alike(labels, ids), all(map(str.isdecimal, ids))
    if not is_missing(corner):
        stands_out = are_numbers(labels) or any(is_number(c) and "." in c for c in below[0][1:])
        return is_alike or (is_key_name(corner) and are_whole and stands_out)

    # A matrix without any labels also starts with an empty cell if its whole diagonal is empty.
    diagonal = [row[place] for place, row in enumerate(below[: len(ids)], start=1)]
    if are_numbers(labels) and all(map(is_missing, diagonal)):
        if is_alike:
            raise header_doubt(name, first)
        return False
    return corner == "" and (is_alike or are_whole)


def are_named_alike(down: list[str], across: list[str]) -> bool:
    """Whether the rows and the columns start with the same numbers, which may be like 4001.02."""
    shared = min(len(down), len(across))
    return down[:shared] == across[:shared] and _are_different_numbers(across[:shared])


def _are_different_numbers(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) >= _FEWEST_IDS and all(map(is_number, cells))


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
    if len(counts) < 2:
        return table
    rest = replace(table.take(slice(1, None)), counts=counts)
    if (verdict := _fits_edge_counts(rest)) is None:
        raise header_doubt(table.name, table.first_row, "counts of nodes and edges")
    return rest if verdict else table


def _fits_edge_counts(table: Table) -> bool | None:
    """Whether the line that was taken off counts the edges, or None if it may also be one."""
    counts, rows = table.counts, len(table)
    is_of_matrix = len(counts) == 3 and counts[0] == counts[1] and counts[2] >= counts[0] // 2
    n, m = counts[1:] if is_of_matrix else counts[:2]
    # As an edge, the line `m n` would start at a node beyond all the others.
    if len(counts) == 2 and n == rows >= max(_FEW_ROWS, m + 2) and ends_at_node(table, m):
        return True
    if m != rows:
        could_be = m > n + 1 and rows >= _FEW_ROWS and ends_at_node(table, n)
        return could_be and (m == 2 * rows or rows == 2 * m or None)
    nodes, codes = table.labels(table.columns[:2])
    if not isinstance(nodes[-1], int) or (nodes[-1] > n and len(nodes) != n):
        return len(nodes) == n
    if m in nodes:  # as in a tree; a list that counts down from its last node starts so too
        return (rows >= _MANY_ROWS and nodes[codes[0, 0]] < n - 1) or None
    return rows >= _FEW_ROWS or (rows > 2 and nodes[-1] in (n - 1, n)) or None


def ends_at_node(table: Table, count: int) -> bool:
    """Whether the highest number in the first two columns is the last of `count` nodes."""
    try:
        highest = max(pc.max(c.cells.cast(pa.int64())).as_py() for c in table.columns[:2])
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return False
    return highest in (count - 1, count)


def apply_edge_counts(table: Table, edges: Edges, options: Options) -> Edges:
    """Check the edges against the counts, and add the nodes that no edge names."""
    (n, *more), found, rows = table.counts, len(edges.labels), len(table)
    low, high = edges.labels[0], edges.labels[-1]
    first = 0 if low == 0 else 1
    # The line is `n`, `n m`, `n m p` or a matrix's `n n m`. The edges may also be counted first.
    agrees = found <= n and (not more or any(map(edges.has_count, more[: 1 + (more[0] == n)])))
    if not more and n == rows and high not in (n - 1, n):
        n, agrees = found, True
    elif more and n == rows and not agrees:
        n, agrees = more[0], found <= more[0]
    if not (agrees or options.header):
        raise _mismatch(table, f"{counted(found, 'node')} and {counted(rows, 'edge')}")
    verdict = "the first line has counts, which agree"
    notes = [*edges.notes, verdict if agrees else "skipped the first line, whose counts differ"]
    # The count of edges may be wrong by itself. The last node then confirms that of the nodes.
    if found >= n or not (agrees or high == n + first - 1):
        return replace(edges, notes=notes)
    if not isinstance(low, int) or low < 0 or high >= n + first:
        return replace(edges, notes=[*notes, f"left out {n - found:,} nodes that it never names"])
    notes.append(f"kept {counted(n - found, 'node')} without edges, counting from {first}")
    tails, heads = np.take(edges.labels, [edges.tails, edges.heads]) - first
    labels = numbered_nodes(table.name, n, first)
    return replace(edges, labels=labels, tails=tails, heads=heads, notes=notes)


def apply_row_counts(table: Table, options: Options) -> Table:
    """Check a line such as word2vec's, of the numbers of rows and of dimensions."""
    width = len(table.columns)
    if not table.counts:
        may_count = options.header is None and not any(table.names) and len(table) > 3
        if not (may_count and table.first_row == [str(len(table) - 1), str(width)]):
            return table
        rest = table.take(slice(1, None))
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
