"""Text with a list on each line: adjacency lists, METIS, one set a line, and OR-Library.

These have few marks of their own, so `list_format` looks for them among text that would otherwise
be read as a table.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from gpupro.core.column_names import is_pair_header
from gpupro.core.errors import AmbiguityError, InputError, Readings
from gpupro.io._catalog import TUPLE, Options
from gpupro.io._graph import node_numbers, numbered_nodes, pairs_to_matrix
from gpupro.io._results import AS_STATED, BY_DEFAULT, Edges, Sets
from gpupro.io._source import MEMORY_PER_TREE_BYTE, Source, line_at, require_memory
from gpupro.io._tables.cells import SAMPLE_ROWS, is_number
from gpupro.io._tables.heading import MAX_TITLE_ROWS, header_doubt, most_common
from gpupro.io._tables.table import coded_labels

_COMMENT = re.compile(r"(?:[#%]|//)(?:\s|$)|#\S*\.py|#-|```|@[A-Z_]+(=|$)")  # the last is SPMF's
_COMMAND_LINE = re.compile(r"\A#.*(?=\n# GMT )")  # networkx's first comment, with no blank
_NAME_ENDS = (re.compile(r":(?:\s|$)"), re.compile(r"\s->(?:\s|$)"))
_WORD = re.compile(TUPLE.decode() + r'(?!\S)|"[^"]*"(?!\S)|\S+')
_COUNTS = re.compile(  # of METIS: `n m [fmt [ncon]]`
    rb"(?:\s*+%.*+)*+\s*+(\d{1,18})[ \t]+(\d{1,18})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,9}))?)?[ \t]*\n"
)
_TWO_COUNTS = re.compile(rb"\s*[1-9]\d*[ \t]+[1-9]\d*[ \t]*\n")
# Lines of up to so many numbers may be a set, an element and further columns.
_WIDEST_PAIRS = 4
# The first lines tell the format, so a large file is not split whole.
_SAMPLE_BYTES = 2**20
# In fewer lines, the first words may all be new by chance.
_MANY_LINES = 20


@dataclass
class _Lists:
    lines: list[int]
    rows: list[list[str]]
    is_named: bool  # each row starts with a name that was set apart, as in "a: b c"
    is_grid: bool  # with their empty cells, all rows have one length
    delimiter: str


def read_neighbours(source: Source, options: Options) -> Edges:
    """Each line has a node, and then its neighbours."""
    lists = _all_lists(source, options)
    rows = lists.rows[1:] if options.header else lists.rows
    if any(row[-1].endswith("}") for row in rows):
        raise InputError(
            f"{source.name} has attributes in braces, as a multiline adjacency list does: "
            "save the graph with write_adjlist, write_edgelist or write_graphml"
        )
    if lists.delimiter == " " and options.delimiter is None and (word := _part_of_a_name(rows)):
        raise InputError(
            f"in {source.name}, {word!r} seems to be part of a name with spaces, so the nodes "
            "cannot be told apart: save the lists with tabs or commas as the delimiter, or pass "
            "--delimiter space if each word is a node"
        )
    labels, codes = _coded(chain.from_iterable(rows))
    owners = _owners(rows)
    is_first = np.diff(owners, prepend=-1) > 0
    tails, heads = codes[is_first][owners[~is_first]], codes[~is_first]
    notes = ["read as an adjacency list: a node and its neighbours on each line"]
    return Edges(labels, tails, heads, None, False, BY_DEFAULT, notes)


def _part_of_a_name(rows: list[list[str]]) -> str | None:
    """A first word that starts several lines, or that comes again and again with the same next."""
    starts = Counter(row[0] for row in rows if not is_number(row[0]))
    words = Counter(chain.from_iterable(rows) if starts else ())
    pairs = Counter(pair for row in rows for pair in pairwise(row) if pair[0] in starts)
    for first, *rest in rows:
        is_bound = rest and rest[0] not in starts and pairs[first, rest[0]] == words[first] > 1
        if starts[first] > 1 or is_bound:
            return first
    return None


def read_set_lines(source: Source, options: Options) -> Sets:
    """Each line has the elements of one set, perhaps after its name."""
    lists = _all_lists(source, options)
    lines, rows, notes = lists.lines, lists.rows, ["read one set from each line"]
    if options.header or (options.header is None and _starts_with_counts(source.name, rows)):
        lines, rows = lines[1:], rows[1:]
        notes.append("skipped the first line")
    if lists.is_named or _start_with_names(source.name, rows, options):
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
    return Sets(labels, elements, _owners(rows), codes, notes)


def _coded(words: Iterable[str]) -> tuple[list[Any], np.ndarray]:
    return coded_labels(pa.chunked_array([list(words)], pa.string()))


def _start_with_names(name: str, rows: list[list[str]], options: Options) -> bool:
    """Names all differ and never come again, but so do the first elements of a few sets."""
    if options.label_column is not None:
        if str(options.label_column) != "1":
            raise InputError(f"{name}: only a line's first word can name its set: --label-column 1")
        return True
    firsts = {row[0] for row in rows}
    others = {word for row in rows for word in row[1:]}
    is_unique = len(firsts) == len(rows) > 1 and firsts.isdisjoint(others)
    if not (is_unique and others) or any(map(is_number, firsts)):
        return False
    if len(rows) >= _MANY_LINES or all(map(is_number, others)):
        return True
    if options.as_is:
        return False
    readings: Readings = {
        "it is the set's name": {"format": "sets", "label_column": "1"},
        "it is an element": {"format": "sets", "as_is": True},
    }
    raise AmbiguityError(f"{name} starts each line with a new word, like {rows[0][0]!r}", readings)


def _starts_with_counts(name: str, rows: list[list[str]]) -> bool:
    """Whether the first line has the numbers of sets and of elements, in either order."""
    first, *rest = rows
    if len(first) > 2 or str(len(rest)) not in first or not all(map(str.isdecimal, first)):
        return False
    elements = set(chain.from_iterable(rest))
    if sorted(first) == sorted([str(len(rest)), str(len(elements))]):
        return True
    raise header_doubt(name, first, "counts of sets and elements")


def _all_lists(source: Source, options: Options) -> _Lists:
    text = _COMMAND_LINE.sub("", source.text())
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
    return _Lists(list(filled), list(filled.values()), names is not None, is_grid, delimiter)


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


def list_format(source: Source, options: Options, *, wants_sets: bool) -> str:
    """One of the formats of lists, if the text plainly is one. Or else its format so far."""
    if not wants_sets and options.header is None and _fits_metis(source):
        return "metis"
    if options == Options() and _fits_set_cover(source):
        return "or-library"
    if options.given(["columns", "label_column", "weight_column", "decimal"]):
        return source.format
    head = source.read()[:_SAMPLE_BYTES].rpartition(b"\n")[0].decode().split("\n")
    with suppress(csv.Error):  # the reader of tables names the line
        sample = _split_lines(head[:SAMPLE_ROWS], options.delimiter)
        if len(sample.rows) > 1 and wants_sets:
            return "sets" if _are_sets(source, sample) else source.format
        may_be_lists = len(sample.rows) > 1 and (sample.is_named or _are_uneven(sample))
        if may_be_lists and _start_apart(sample) and _are_neighbours(_all_lists(source, options)):
            return "adjlist"
    return source.format


def _are_uneven(sample: _Lists) -> bool:
    """Whether the lengths vary more than a table's do, with its titles and a faulty line."""
    widths = [len(row) for row in sample.rows]
    if sample.is_grid:  # lists that a spreadsheet padded; a header would fill its row
        return len(set(widths)) > 2 and widths[0] < max(widths)
    if any(map(is_pair_header, sample.rows[:MAX_TITLE_ROWS])):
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


def _start_apart(lists: _Lists) -> bool:
    return len({row[0] for row in lists.rows}) == len(lists.rows)


def _are_neighbours(lists: _Lists) -> bool:
    """Whether each node has exactly one line. Lists of numbers after "7:" may omit some."""
    words = set(chain.from_iterable(lists.rows))
    are_lists = lists.is_named and any(len(row) > 2 for row in lists.rows)
    has_all = len(words) == len(lists.rows) or (are_lists and all(map(str.isdecimal, words)))
    return has_all and _start_apart(lists)


def _are_sets(source: Source, sample: _Lists) -> bool:
    rows = sample.rows
    if sample.is_named:
        return _start_apart(sample)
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
    if len(rows[0]) > _WIDEST_PAIRS:
        return True
    readings = {"one set a line": {"format": "sets"}, "a set and an element": {"columns": "1,2"}}
    raise AmbiguityError(f"each line of {source.name} has a few ascending numbers", readings)


def read_metis(source: Source, options: Options) -> Edges:
    name, text = source.name, source.read()
    require_memory(MEMORY_PER_TREE_BYTE * len(text), f"{name}: its lists")

    def fault(cause: str) -> InputError:
        cure = "if it is not a METIS graph, name its --format, such as adjlist or edgelist"
        return InputError(f"{name} {cause}: {cure}")

    if (counts := _COUNTS.match(text)) is None:
        raise fault("does not start with the numbers of nodes and edges")
    n, m = int(counts[1]), int(counts[2])
    has_size, has_node_weights, has_weights = map(int, (counts[3] or b"0").decode().zfill(3))
    skipped = has_size + has_node_weights * int(counts[4] or 1)  # they precede a node's neighbours
    numbered = enumerate(text[counts.end() :].rstrip().split(b"\n"), line_at(text, counts.end()))
    # An empty line is a node without neighbours.
    lines = {number: line for number, line in numbered if not line.lstrip().startswith(b"%")}
    if len(lines) > n:
        raise fault(f"promises {n:,} nodes and has {len(lines):,} lines")
    rows = []
    for number, line in lines.items():
        try:
            rows.append(np.array(line.split()[skipped:], float).reshape(-1, 1 + has_weights))
        except ValueError:
            raise fault(f"has a word, or lacks a weight, on line {number}") from None
    entries, tails = np.concatenate(rows), _owners(rows)
    heads = node_numbers(name, entries[:, 0], n, lambda i: f"line {list(lines)[tails[i]]}")
    if len(heads) not in (m, 2 * m):
        raise fault(f"promises {m:,} edges, each listed twice, and lists {len(heads):,} neighbours")
    labels, numbers = numbered_nodes(name, n, first=1), entries[:, 1] if has_weights else None
    return Edges(labels, tails, heads, None, False, AS_STATED, ["read as a METIS graph"], numbers)


def _owners(lists: Sequence[Sized]) -> np.ndarray:
    """For all the entries of the lists, the position of the list that has each."""
    return np.arange(len(lists)).repeat(list(map(len, lists)))


def _fits_metis(source: Source) -> bool:
    """Whether the counts hold and each edge is listed from both ends, as no other file has it."""
    text = source.read()
    if (counts := _COUNTS.match(text)) is None:
        return False
    n, m = int(counts[1]), int(counts[2])
    if not (0 < 4 * m <= len(text) and n // 2 <= text.count(b"\n", counts.end()) <= 2 * n + 10):
        return False
    try:
        edges = read_metis(source, Options())
    except InputError:
        return False
    arcs = pairs_to_matrix(edges.tails, edges.heads, (n, n))
    return arcs.nnz == 2 * m and not arcs.diagonal().any() and (arcs != arcs.T).nnz == 0


def read_set_cover(source: Source, options: Options) -> Sets:
    """Beasley's OR-Library: the numbers of elements and of sets, and lists after their lengths.

    The `scp` files have each set's cost, and then each element's list of sets. The `rail` files
    have each set's cost with its list of elements.
    """
    if (sets := _set_cover(source.read())) is None:
        raise InputError(
            f"{source.name} is cut short, or is no set cover file of OR-Library: its lists do "
            "not add up to the counts on its first line"
        )
    return sets


def _fits_set_cover(source: Source) -> bool:
    """Whether every count in the file holds. No other file of uneven lines does that by chance."""
    text = source.read()
    if not _TWO_COUNTS.match(text):
        return False
    lines = text[: 2**16].split(b"\n")[1:-1][:SAMPLE_ROWS]
    is_edge_list = {len(line.split()) for line in lines} - {0} in ({2}, {3})
    return not is_edge_list and _set_cover(text) is not None


def _set_cover(text: bytes) -> Sets | None:
    if re.search(rb"[^\d\s]|\d{19}", text):
        return None
    numbers = np.array(text.split(), dtype=np.int64)
    if len(numbers) < 2 or not 0 < numbers[:2].min() <= numbers[:2].max() < len(numbers):
        return None
    elements, sets = numbers[:2].tolist()
    if found := _counted_lists(numbers[2 + sets :], count=elements, highest=sets, before_each=0):
        element_of, set_of = found
    elif found := _counted_lists(numbers[2:], count=sets, highest=elements, before_each=1):
        set_of, element_of = found
    else:
        return None
    notes = ["read as a set cover problem of OR-Library, without the costs of its sets"]
    return Sets(list(range(1, sets + 1)), list(range(1, elements + 1)), set_of, element_of, notes)


def _counted_lists(
    numbers: np.ndarray, *, count: int, highest: int, before_each: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each entry's list and value, both from 0, if `numbers` are just `count` such lists."""
    lists, position = [], 0
    for _ in range(count):
        start = position + before_each + 1
        if start > len(numbers):
            return None
        position = start + int(numbers[start - 1])
        lists.append(numbers[start:position])
    values = np.concatenate(lists)
    if position != len(numbers) or not len(values) or values.min() < 1 or values.max() > highest:
        return None
    return _owners(lists), values - 1
