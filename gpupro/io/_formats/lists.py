"""Text with a list on each line: adjacency lists, METIS, and one set a line.

These have few marks of their own, so `guess_format` looks for them among text that would otherwise
be read as a table.
"""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from gpupro._errors import InputError
from gpupro.io._catalog import TUPLE
from gpupro.io._content import BY_DEFAULT, Edges, Sets
from gpupro.io._formats.metis import fits_metis
from gpupro.io._formats.or_library import fits_set_cover
from gpupro.io._guards import MEMORY_PER_TREE_BYTE, require_memory
from gpupro.io._options import Options
from gpupro.io._source import Source
from gpupro.io._tables.cells import are_pair_names, endpoint_positions, is_number
from gpupro.io._tables.layout import MAX_TITLE_ROWS, SAMPLE_ROWS, header_doubt, most_common
from gpupro.io._tables.table import coded_labels

_COMMENT = re.compile(r"(?:[#%]|//)(?:\s|$)|#\S*\.py|#-|```|@[A-Z_]+(=|$)")  # the last is SPMF's
_COMMAND_LINE = re.compile(r"\A#.*(?=\n# GMT )")  # networkx's first comment, with no blank
_NAME_ENDS = (re.compile(r":(?:\s|$)"), re.compile(r"\s->(?:\s|$)"))
_WORD = re.compile(TUPLE.decode() + r'(?!\S)|"[^"]*"(?!\S)|\S+')
_ALWAYS_A_TABLE = ("columns", "label_column", "weight_column", "decimal")
_SAMPLE_BYTES = 2**20
_SOME_LINES = 10  # in fewer, a number may equal their count by chance
_MANY_LINES = 20  # in fewer, the first words may all be new by chance


@dataclass
class _Lists:
    lines: list[int]
    rows: list[list[str]]
    is_named: bool  # each row starts with a name that was set apart, as in "a: b c"
    is_grid: bool  # with their empty cells, all rows have one length


def read_adjacency_list(source: Source, options: Options) -> Edges:
    """Each line has a node, and then its neighbours."""
    rows = _all_lists(source, options).rows
    if options.header:
        rows = rows[1:]
    if any(row[-1].endswith("}") for row in rows):
        raise InputError(
            f"{source.name} has attributes in braces, as a multiline adjacency list does: "
            "save the graph with write_adjlist, write_edgelist or write_graphml"
        )
    labels, codes = _coded(chain.from_iterable(rows))
    lengths = np.array([len(row) for row in rows], dtype=np.int64)
    starts = lengths.cumsum() - lengths
    tails, heads = codes[starts].repeat(lengths - 1), np.delete(codes, starts)
    notes = ["read as an adjacency list: a node and its neighbours on each line"]
    return Edges(labels, tails, heads, None, False, BY_DEFAULT, notes)


def read_set_lines(source: Source, options: Options) -> Sets:
    """Each line has the elements of one set, perhaps after its name."""
    lists = _all_lists(source, options)
    lines, rows, notes = lists.lines, lists.rows, ["read one set from each line"]
    if options.header or (options.header is None and _starts_with_counts(source.name, rows)):
        lines, rows = lines[1:], rows[1:]
        notes.append("skipped the first line")
    if lists.is_named or _start_with_names(rows):
        names, codes = _coded(row[0] for row in rows)
        if len(names) < len(rows):
            raise InputError(f"{source.name}: two lines name the same set: join them")
        labels, rows = [names[code] for code in codes], [row[1:] for row in rows]
        notes.append("each line starts with the name of its set")
    else:
        labels = lines
        notes.append("sets go by their line numbers")
    elements, codes = _coded(chain.from_iterable(rows))
    if not elements:
        raise InputError(f"{source.name} has no elements")
    owners = np.arange(len(rows)).repeat([len(row) for row in rows])
    return Sets(labels, elements, owners, codes, notes)


def _coded(words: Iterable[str]) -> tuple[list[Any], np.ndarray]:
    return coded_labels(pa.chunked_array([list(words)], pa.string()))


def _start_with_names(rows: list[list[str]]) -> bool:
    """Whether the first words all differ, never come again, and are unlike the others."""
    firsts = {row[0] for row in rows}
    others = {word for row in rows for word in row[1:]}
    if len(firsts) < len(rows) or not firsts.isdisjoint(others) or any(map(is_number, firsts)):
        return False
    prefix = rows[0][0][:4].rstrip("0123456789")  # such as "test"
    shared = [word.startswith(prefix) for word in firsts]
    has_own_prefix = all(shared) and not any(word.startswith(prefix) for word in others)
    return bool(others) and (
        all(map(is_number, others)) or has_own_prefix or len(rows) >= _MANY_LINES
    )


def _starts_with_counts(name: str, rows: list[list[str]]) -> bool:
    """Whether the first line has the numbers of sets and of elements, in either order."""
    first, *rest = rows
    if len(first) > 2 or str(len(rest)) not in first or not all(map(str.isdecimal, first)):
        return False
    elements = set(chain.from_iterable(rest))
    if sorted(first) == sorted([str(len(rest)), str(len(elements))]):
        return True
    if len(rest) >= _SOME_LINES:
        raise header_doubt(name, first)
    return False


def _all_lists(source: Source, options: Options) -> _Lists:
    require_memory(MEMORY_PER_TREE_BYTE * source.size, f"{source.name}: its lists")
    text = _COMMAND_LINE.sub("", source.read().decode())
    lists = _split_lines(text.split("\n"), options.delimiter)
    if not lists.rows:
        raise InputError(f"{source.name} has no rows of data")
    return lists


def _split_lines(text: Iterable[str], delimiter: str | None) -> _Lists:
    stripped = ((number, line.strip()) for number, line in enumerate(text, start=1))
    kept = {n: line for n, line in stripped if line.strip(",; ") and not _COMMENT.match(line)}
    lines, names = list(kept.values()), None
    for end in _NAME_ENDS:
        if names is None and lines and all(end.search(line) for line in lines):
            parts = [end.split(line, maxsplit=1) for line in lines]
            names, lines = [name.strip() for name, _ in parts], [rest for _, rest in parts]
    delimiter = delimiter or _delimiter(lines[:SAMPLE_ROWS])
    cells = [_split(line, delimiter) for line in lines]
    rows = [list(filter(None, row)) for row in cells]
    if names is not None:
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    filled = {number: row for number, row in zip(kept, rows, strict=True) if row}
    is_grid = len(set(map(len, cells))) == 1
    return _Lists(list(filled), list(filled.values()), names is not None, is_grid)


def _delimiter(lines: list[str]) -> str:
    """The mark on the most lines. Lines of one element have none, so a quarter is enough."""
    bare = [re.sub(TUPLE.decode() + r'|"[^"]*"', "x", line) for line in lines]
    are_numbers = all(re.fullmatch(r"\S++[\d,\s]*+", line) for line in bare)
    if are_numbers and any(re.search(r"^[^\s,]+\t\d+[, ]", line) for line in bare):
        return ""  # a name, a tab, and numbers between blanks or commas
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    mark = max(counts, key=counts.__getitem__)
    return mark if counts[mark] and 4 * counts[mark] >= len(lines) else " "


def _split(line: str, delimiter: str) -> list[str]:
    if not delimiter:
        return line.replace(",", " ").split()
    if delimiter == " ":
        is_plain = "(" not in line and '"' not in line
        return line.split() if is_plain else [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def guess_format(source: Source, options: Options, *, wants_sets: bool) -> str:
    """One of the formats of lists, if the text plainly is one. Or else its format so far."""
    if not wants_sets and options.header is None and fits_metis(source):
        return "metis"
    if options == Options() and fits_set_cover(source):
        return "or-library"
    if any(getattr(options, name) is not None for name in _ALWAYS_A_TABLE):
        return source.format
    head = source.read()[:_SAMPLE_BYTES].rpartition(b"\n")[0].decode().split("\n")
    try:
        sample = _split_lines(islice(head, SAMPLE_ROWS), options.delimiter)
        if len(sample.rows) < 2:
            return source.format
        if wants_sets:
            return "sets" if _are_sets(source, sample) else source.format
        if not (sample.is_named or _are_uneven(sample)):
            return source.format
        if _are_neighbours(sample, is_whole=False):
            whole = _all_lists(source, options)
            if _are_neighbours(whole, is_whole=True):
                return "adjlist"
    except csv.Error:  # the reader of tables names the line
        return source.format
    return "metis" if source.suffix == ".graph" else source.format


def _are_uneven(sample: _Lists) -> bool:
    """Whether the lengths vary more than a table's do, with its titles and a faulty line."""
    widths = [len(row) for row in sample.rows]
    if sample.is_grid:  # lists that a spreadsheet padded; a header would fill its row
        return len(set(widths)) > 2 and widths[0] < max(widths)
    if any(len(row) > 1 and _is_header(row) for row in sample.rows[:MAX_TITLE_ROWS]):
        return False
    usual = most_common(widths)
    if widths.count(usual) == 1:
        return len(widths) > 2
    body = widths[widths.index(usual) :]
    odd = len(body) - body.count(usual)
    if odd == 0:  # only first lines differ: one is a title or counts, and words may be titles
        above = sample.rows[: len(widths) - len(body)]
        return sum(len(row) for row in above if all(map(is_number, row))) > 3
    return 10 * odd > len(body) and (usual > 2 or widths.count(usual) < len(widths) - 1)


def _is_header(row: list[str]) -> bool:
    return endpoint_positions(row) is not None or (
        are_pair_names(*row[:2]) and not row[0][-1].isdecimal()
    )


def _are_neighbours(lists: _Lists, *, is_whole: bool) -> bool:
    """Whether each node has exactly one line. Lists of numbers after "7:" may omit some."""
    nodes = {row[0] for row in lists.rows}
    if len(nodes) < len(lists.rows) or not is_whole:
        return len(nodes) == len(lists.rows)
    words = set(chain.from_iterable(lists.rows))
    are_lists = lists.is_named and any(len(row) > 2 for row in lists.rows)
    return words == nodes or (are_lists and all(map(str.isdecimal, words)))


def _are_sets(source: Source, sample: _Lists) -> bool:
    rows = sample.rows
    if sample.is_named:
        return len({row[0] for row in rows}) == len(rows)
    repeats = sum(len(set(row)) < len(row) for row in rows)  # as in a 0/1 matrix
    fractions = sum(any(re.fullmatch(r"-?\d*\.\d+", word) for word in row) for row in rows)
    if 3 * (repeats + fractions) > len(rows):
        return False
    if _are_uneven(sample):
        return True
    # Lines of one length may as well be a set, an element and more columns. Sets are mostly sorted.
    if min(map(len, rows)) < 3 or not all(re.fullmatch("[0-9]{1,18}", w) for r in rows for w in r):
        return False
    if not all(int(a) < int(b) for row in rows for a, b in pairwise(row)):
        return False
    if len(rows[0]) > 4 or source.suffix == ".dat":
        return True
    if {row[1] for row in rows} & {row[2] for row in rows}:
        raise InputError(
            f"{source.name} may have one set a line, or a set and an element at the start of each "
            "line: pass --format sets, or --columns 1,2"
        )
    return False
