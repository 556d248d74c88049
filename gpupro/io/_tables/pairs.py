"""Tables whose rows are pairs: the edges of a graph, or sets and their elements."""

import re

import numpy as np

from gpupro._checks import warn
from gpupro._errors import InputError
from gpupro.io._content import AS_STATED, BY_DEFAULT, Edges, Sets
from gpupro.io._graph import matrix_edges, wants_values
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._tables.cells import are_pair_names, as_labels, endpoint_positions
from gpupro.io._tables.counts import apply_edge_counts, check_pair_counts, split_edge_counts
from gpupro.io._tables.layout import header_doubt
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.table import Column, Table
from gpupro.io._tables.totals import ends_in_total, without_totals

MAX_UNNAMED_COLUMNS = 4  # two nodes, a weight and a time
_FEWEST_NUMBERED = 6  # lines. In fewer, the first nodes often all differ by chance
_SHARED_LABELS = 0.2  # of those in either of two columns, for both to have the nodes of one graph
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_DIRECTION = re.compile(
    r"(?i)\b(un|non-?|not (?:a )?)?directed(?: \w+)?(?: graph| network| edge|$)"
)


def table_edges(table: Table, options: Options) -> Edges:
    """Read a table as an edge list or, where it plainly is one, as an adjacency matrix."""
    if options.columns is None and is_adjacency(table):
        return _adjacency_edges(table, options)
    table = _settle_header(split_edge_counts(table, options), options)
    table = _without_totals(table, options)
    ends = _pair_columns(table, options)
    # Under --header, a line of counts stands where the columns' names would.
    first, second = (column.number if table.counts else column for column in ends)
    notes = [f"edges from columns {first} and {second}"]
    weight, weights = None, None
    if options.weight_column is not None:
        weight = table.find(options.weight_column, "--weight-column")
        if weight in ends or weight.is_list:
            raise InputError(f"{table.name}: column {weight} cannot be the --weight-column")
        weights = table_numbers(table, [weight], options.decimal)[:, 0]
        notes.append(f"weights from column {weight}")

    if _konect_kind(table) == "bip":  # each side numbers its nodes from 1
        (left, (tails,)), (right, (heads,)) = (table.labels([column]) for column in ends)
        labels = [f"L{label}" for label in left] + [f"R{label}" for label in right]
        heads += len(left)
        notes.append("it is bipartite, so labels start with L or R for their side")
    else:
        labels, (tails, heads) = table.labels(ends)

    kind = next(filter(_is_gephi_type, table.columns), None)
    stated = stated_direction(table) if kind is None else _directions(table, kind)
    notes += table.note_skipped([*ends, weight, kind]) + table.notes + _note_count(table)
    if stated is None:
        edges = Edges(labels, tails, heads, weights, False, BY_DEFAULT, notes)
    else:
        edges = Edges(labels, tails, heads, weights, stated, AS_STATED, notes)
    edges.end_names = (ends[0].name or "", ends[1].name or "")
    return apply_edge_counts(table, edges, options) if table.counts else edges


def _without_totals(table: Table, options: Options) -> Table:
    """A node may be named "Total", so only a row that lacks an end can be one of totals."""
    if not ends_in_total(table):
        return table
    ends = _pair_columns(table, options)
    if all(column.first_missing != len(table) - 1 for column in ends):
        return table
    amounts = [column for column in table.columns if column.is_numeric and column not in ends]
    return without_totals(table, amounts, options.decimal)


def table_sets(table: Table, options: Options) -> Sets:
    """Read a table as lines of a set and one of its elements."""
    check_pair_counts(table, options)
    table = _settle_header(table, options)
    after_first = table.columns[1:]
    if options.columns is None and len(after_first) > 2 and all(map(_is_zero_or_one, after_first)):
        raise InputError(
            f"{table.name} looks like a 0/1 matrix of sets by elements: read it from a file with "
            "read_matrix, or say which two columns hold the pairs, such as --columns 1,2"
        )
    ends = _pair_columns(table, options)
    (sets, (rows,)), (elements, (columns,)) = (table.labels([column]) for column in ends)
    notes = [f"sets from column {ends[0]} and elements from column {ends[1]}"]
    notes += table.note_skipped(ends) + table.notes
    return Sets(sets, elements, rows, columns, notes)


def stated_direction(table: Table) -> bool | None:
    """Whether the comments above the data say that the graph is directed, or None."""
    if kind := _konect_kind(table):
        return kind == "asym"
    said = next(filter(None, map(_DIRECTION.search, table.comments)), None)
    return None if said is None else said[1] is None


def _konect_kind(table: Table) -> str | None:
    match = _KONECT.match(table.comments[0]) if table.comments else None
    return match[1] if match else None


def _note_count(table: Table) -> list[str]:
    """Only a note, because people cut samples from such files and keep the comments."""
    pattern = r"(?m)^% (\d{1,18}) \d+ \d+$" if _konect_kind(table) else r"\bEdges: (\d{1,18})\b"
    claim = re.search(pattern, "\n".join(table.comments))
    if claim and len(table) < int(claim[1]):
        return [f"its comments promise {int(claim[1]):,} edges, so it may be cut short"]
    return []


def _is_gephi_type(column: Column) -> bool:
    is_type = (column.name or "").lower() == "type"
    return is_type and column.sample[0].lower() in ("directed", "undirected", "mutual")


def _directions(table: Table, column: Column) -> np.ndarray:
    words, (codes,) = table.labels([column])
    return np.array([word.lower() == "directed" for word in words])[codes]


def _settle_header(table: Table, options: Options) -> Table:
    """Over labels that are text, a header is a first row whose words never come again."""
    if not table.header_in_doubt:
        return table
    first = table.first_row
    wanted = options.columns.split(",") if isinstance(options.columns, str) else options.columns
    if any(name in first and not str(name).isdecimal() for name in wanted or ()):
        return table.with_header()
    ends = table.select(wanted)[:2] if wanted else table.columns[:2]
    words = [column.sample[0] for column in ends]
    if len(ends) < 2 or any(map(_has_one_pattern, ends)):
        return table
    recurs = any(column.cells.index(word, 1).as_py() > 0 for column in ends for word in words)
    if recurs == are_pair_names(*words):
        raise header_doubt(table.name, first)
    return table if recurs else table.with_header()


def _has_one_pattern(column: Column) -> bool:
    """Whether the first cell is written like the others, as u1 is above u7 and u12."""
    return len({re.sub(r"\d+", "0", cell) for cell in column.sample}) == 1


def _pair_columns(table: Table, options: Options) -> list[Column]:
    if options.columns is not None:
        ends = table.select(options.columns)
        if len(ends) != 2:
            raise InputError(f"{table.name}: --columns must name two columns, not {len(ends)}")
    elif named := endpoint_positions(table.names):
        ends = [table.columns[position] for position in named]
    else:
        ends = _leading_pair(table)
    if all(column.is_text and column.name for column in ends):
        repeats = [column.cells.index(column.name).as_py() for column in ends]
        if repeats[0] == repeats[1] >= 0:
            raise table.fault(repeats[0], ends[0], "the header comes again: delete that line")
    return ends


def _leading_pair(table: Table) -> list[Column]:
    columns = table.columns
    if len(columns) < 2:
        raise InputError(f"{table.name} has one column, and pairs need two: check --delimiter")
    if len(columns) > 2 and columns[0].name is not None and _is_row_index(columns[0]):
        columns = columns[1:]
    first, second, *rest = columns
    if first.name is None:
        # "Ann knows Bob", "New York Boston" and "1 -> 2" do not start with their pair.
        words_follow = not first.is_numeric and any(not column.is_numeric for column in rest)
        is_split = bool(rest) and not any(map(str.isalnum, "".join(second.sample)))
        doubtful = words_follow or is_split or len(columns) > MAX_UNNAMED_COLUMNS
    else:
        doubtful = bool(rest) and first.name.lower() in ("id", "edge_id") and first.is_distinct
    if doubtful:
        raise InputError(
            f"{table.name} has the columns {listed(table.columns)}: say which two hold the pairs, "
            "such as --columns 1,2; if each line is a list, pass --format adjlist or --format sets"
        )
    if not (rest and _may_number_the_pairs(first, second, rest[0])):
        return [first, second]
    if _are_named_as_a_pair(second, rest[0]) and not _are_named_as_a_pair(first, second):
        return [second, rest[0]]
    warn(
        f"the pairs of {table.name} are taken from its columns {first} and {second}: pass "
        f"--columns {second.number},{rest[0].number} if the first only names each line, or "
        f"--columns {first.number},{second.number} if this is right"
    )
    return [first, second]


def _may_number_the_pairs(first: Column, second: Column, third: Column) -> bool:
    """Whether `first` never repeats, while the next two have many of the same labels."""
    # The sample settles most edge lists, without a pass over their millions of lines.
    may_be_distinct = len(set(first.sample)) == len(first.sample) >= _FEWEST_NUMBERED
    if not (may_be_distinct and first.is_distinct) or second.is_list or third.is_list:
        return False
    starts, ends = (set(map(str, column.cells.unique().to_pylist())) for column in (second, third))
    return len(starts & ends) >= _SHARED_LABELS * len(starts | ends)


def _are_named_as_a_pair(one: Column, other: Column) -> bool:
    """As A and B are, or FNODE and TNODE."""
    if not (one.name and other.name and len(one.name) == len(other.name)):
        return False
    return sum(a != b for a, b in zip(one.name, other.name, strict=True)) == 1


def _is_row_index(column: Column) -> bool:
    return (column.name or "").lower() in ("", "index", "unnamed: 0")


def is_adjacency(table: Table) -> bool:
    """Whether the table is square, and is either 0s and 1s or named alike down and across."""
    columns, n = table.columns, len(table)
    down = columns[0].sample
    is_labelled = len(columns) == n + 1 and table.names[1 : len(down) + 1] == down
    if is_labelled and (n > MAX_UNNAMED_COLUMNS or not columns[0].is_numeric):
        return True  # a few rows and columns that are merely numbered may well be an edge list
    width = len(columns) - 1 if is_labelled else len(columns)
    return width == n > 2 and all(map(_is_zero_or_one, columns[-n:]))


def _is_zero_or_one(column: Column) -> bool:
    return column.is_whole and set(as_labels(column.sample)) <= {0, 1}


def _adjacency_edges(table: Table, options: Options) -> Edges:
    columns = table.columns[-len(table) :]
    names = table.names[-len(table) :]
    labels = as_labels(names) if all(names) else list(range(len(table)))
    if len(set(labels)) < len(labels):
        raise InputError(f"{table.name}: two columns of the adjacency matrix have the same name")
    matrix = table_numbers(table, columns, options.decimal).astype(np.float64)
    weighted = wants_values(table.name, options.weight_column)
    return matrix_edges(matrix, labels, weighted, None, ["read as an adjacency matrix"])
