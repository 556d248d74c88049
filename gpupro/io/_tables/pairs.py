"""Tables whose rows are pairs: the edges of a graph, or sets and their elements."""

import re
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupro.core.column_names import (
    are_pair_names,
    endpoint_positions,
    is_key_name,
    is_pair_header,
    matcher,
    words_of,
)
from gpupro.core.display import counted
from gpupro.core.errors import AmbiguityError, Blank, InputError, Readings
from gpupro.io._catalog import Options
from gpupro.io._graph import direction_doubt, matrix_edges
from gpupro.io._results import AS_STATED, BY_DEFAULT, Edges, Sets
from gpupro.io._tables import heading
from gpupro.io._tables.cells import as_labels
from gpupro.io._tables.features import ends_in_total, without_totals
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.table import Column, Table, arguments, parts_of, refuse_rounded_ids

# An edge list without a header has at most two nodes, a weight and a time.
_MAX_UNNAMED_COLUMNS = 4
# In fewer lines, the first nodes often all differ by chance.
_FEWEST_NUMBERED = 6
# Two columns that have this share of their labels in common may be the ends of edges.
_SHARED_LABELS = 0.2
# The ends are looked for only in the first columns, since each pair of them costs a pass.
_MOST_CANDIDATES = 6
_MARKS = {"true": 1, "yes": 1, "x": 1, "false": 0, "no": 0, "": 0}
_TYPE_NAME = re.compile(r"(?i)type?|tipo|(is_?)?directed|direction")
_is_row_index = matcher(r"(?i)|index|unnamed: 0")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_DIRECTION = re.compile(
    r"(?i)\b(un|non-?|not (?:a )?)?directed(?: \w+)?(?: graph| network| edge|$)"
)


def table_edges(table: Table, options: Options) -> Edges:
    """Read a table as an edge list or, where it plainly is one, as an adjacency matrix."""
    if options.columns is None and is_adjacency(table):
        columns, names = table.columns[-len(table) :], table.names[-len(table) :]
        labels = as_labels(names) if all(names) else list(range(len(table)))
        if len(set(labels)) < len(labels):
            raise InputError(f"{table.name}: two columns of the adjacency matrix have one name")
        matrix = table_numbers(table, columns, options.decimal).astype(np.float64)
        return matrix_edges(matrix, labels, None, ["read as an adjacency matrix"])
    table = _settle_header(heading.split_edge_counts(table, options), options)
    # A node may be named "Total", so only a row that lacks an end can be one of totals.
    ends = _pair_columns(table, options) if ends_in_total(table) else []
    if any(column.first_missing == len(table) - 1 for column in ends):
        amounts = [column for column in table.columns if column.is_numeric and column not in ends]
        table = without_totals(table, amounts, options.decimal)
    table, ends = _with_both_ends(table, options)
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

    kind, stated = _stated_directions(table, options)
    notes += table.note_skipped([*ends, weight, kind]) + table.notes + _note_count(table)
    one_way, reason = (False, BY_DEFAULT) if stated is None else (stated, AS_STATED)
    edges = Edges(labels, tails, heads, weights, one_way, reason, notes)
    edges.end_names = ends[0].title, ends[1].title
    return heading.apply_edge_counts(table, edges, options) if table.counts else edges


def _with_both_ends(table: Table, options: Options) -> tuple[Table, list[Column]]:
    """The rows that are pairs, and the two columns that hold these."""
    ends = _pair_columns(table, options)
    if gaps := [column for column in ends if column.first_missing >= 0]:
        if not options.skip_missing:
            cause = "the label is missing: fill it in, or pass --skip-missing to drop such rows"
            raise table.fault(gaps[0].first_missing, gaps[0], cause)
        is_full = np.all([[text is not None for text in column.texts()] for column in gaps], axis=0)
        table.note(f"left out {counted(int((~is_full).sum()), 'row')} with an empty end")
        table = table.take(np.flatnonzero(is_full))
        ends = [table.find(column.number, "--columns") for column in ends]
    for column in () if options.as_is else ends:
        refuse_rounded_ids(table.name, column)
    return table, ends


def table_sets(table: Table, options: Options) -> Sets:
    """Read a table as lines of a set and one of its elements."""
    if options.label_column is not None:
        raise InputError(f"{table.name}: --label-column needs --format sets; pairs take --columns")
    heading.check_pair_counts(table, options)
    table = _settle_header(table, options)
    if options.columns is None and len(table.columns) > 3 and is_membership_matrix(table):
        raise InputError(
            f"{table.name} looks like a 0/1 matrix of sets by elements: read it with read_matrix, "
            "or say which two columns hold the pairs, such as --columns 1,2"
        )
    table, ends = _with_both_ends(table, options)
    first, second = (set(words_of(end.name or "")) for end in ends)
    is_reversed = (first - second) & {"element", "elements"} or (second - first) & {"set", "sets"}
    if is_reversed and options.columns is None:
        ends.reverse()
    (sets, (rows,)), (elements, (columns,)) = (table.labels([column]) for column in ends)
    notes = [f"sets from column {ends[0]} and elements from column {ends[1]}"]
    notes += table.note_skipped(ends) + table.notes
    return Sets(sets, elements, rows, columns, notes)


def with_marks_as_numbers(table: Table) -> Table:
    """A table of nothing but labels and marks such as True, yes or x is one of 0 and 1."""
    body = table.with_header() if table.header_in_doubt and len(table) > 1 else table
    first, *others = body.columns
    if len(others) < 2 or not all(set(map(str.lower, c.sample)) <= _MARKS.keys() for c in others):
        return table
    if not all(column.is_text for column in others) or not first.is_distinct:
        return table
    marks, numbers = pa.array(_MARKS), pa.array(_MARKS.values(), pa.uint8())
    cells = (pc.take(numbers, pc.index_in(pc.utf8_lower(column.cells), marks)) for column in others)
    columns = [replace(c, cells=new) for c, new in zip(others, cells, strict=True)]
    return replace(body, columns=[first, *columns])


def is_membership_matrix(table: Table) -> bool:
    """Whether there is nothing but 0 and 1 after the first column, apart from further names."""
    others = [column for column in table.columns[1:] if not column.is_distinct or column.is_numeric]
    return bool(others) and all(map(_is_zero_or_one, others))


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


def _stated_directions(table: Table, options: Options) -> tuple[Column | None, Any]:
    """Gephi's column and each edge's direction in it, or else what the comments say."""
    for column in table.columns[2:]:
        if not _TYPE_NAME.fullmatch(column.title) or column.distinct_count > 3:
            continue
        words = pc.utf8_lower(column.cells.cast(pa.string()))
        if set(words.unique().to_pylist()) <= {"directed", "undirected", "mutual"}:
            return column, pc.equal(words, "directed").to_numpy()
        if options.directed is None:  # it may say the same in another language
            doubt = f"has {column.sample[0]!r} in column {column}, which may be a direction"
            raise direction_doubt(table.name, doubt)
    return None, stated_direction(table)


def _settle_header(table: Table, options: Options) -> Table:
    """Over labels that are text, a header is a first row whose words never come again."""
    if not table.header_in_doubt:
        return table
    first = table.first_row
    wanted = parts_of(options.columns)
    if any(name in first and not str(name).isdecimal() for name in wanted):
        return table.with_header()
    ends = table.select(wanted)[:2] if wanted else table.columns[:2]
    words = [column.sample[0] for column in ends]
    if len(table) == 1 and is_pair_header(words):
        raise InputError(f"{table.name} has a header but no rows of data")
    if len(ends) < 2 or any(map(_has_one_pattern, ends)):
        return table
    recurs = any(column.cells.index(word, 1).as_py() > 0 for column in ends for word in words)
    if recurs == are_pair_names(*words):
        raise heading.header_doubt(table.name, first)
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
    """The first two columns, unless two others look more like the ends of a pair."""
    columns = table.columns
    if len(columns) < 2:
        raise InputError(f"{table.name} has one column, and pairs need two: check --delimiter")
    if len(columns) > 2 and _is_row_index(columns[0].name):
        columns = columns[1:]
    first, second, *rest = columns
    if not rest:
        return [first, second]
    if first.name is None:
        # "Ann knows Bob", "New York Boston" and "1 -> 2" do not start with their pair.
        words_follow = not first.is_numeric and any(not column.is_numeric for column in rest)
        is_split = not any(map(str.isalnum, "".join(second.sample)))
        is_doubtful = words_follow or is_split or len(columns) > _MAX_UNNAMED_COLUMNS
    else:
        is_doubtful = first.name.lower() in ("id", "edge_id") and first.is_distinct
    may_be_key = len(table) >= _FEWEST_NUMBERED and first.is_distinct
    if not (is_doubtful or may_be_key or set(first.sample).isdisjoint(second.sample)):
        return [first, second]

    pairs = combinations([c for c in columns[:_MOST_CANDIDATES] if not c.is_list], 2)
    shares = {pair: _shared(*pair) for pair in pairs if pair != (first, second)}
    rivals = [pair for pair, share in shares.items() if share >= _SHARED_LABELS]
    if may_be_key:
        rivals = [pair for pair in rivals if first not in pair]
    elif _shared(first, second) >= _SHARED_LABELS:
        rivals = []
    if not (rivals or is_doubtful):
        return [first, second]
    if len(rivals) == 1 and may_be_key:
        tail, head = (column.title for column in rivals[0])
        if len(tail) == len(head) and sum(map(str.__ne__, tail, head)) == 1:  # as FNODE and TNODE
            return list(rivals[0])
    readings: Readings = {
        f"the pairs are in columns {one} and {other}": {"columns": arguments([one, other])}
        for one, other in [*sorted(rivals, key=shares.__getitem__, reverse=True), (first, second)]
    }
    if first.name is None:
        readings["each line is a node and its neighbours"] = {"format": "adjlist"}
    elif not rivals:
        readings["they are in two others"] = {"columns": Blank("A,B")}
    raise AmbiguityError(f"{table.name} does not say which two columns hold its pairs", readings)


def _shared(one: Column, other: Column) -> float:
    """The share of their labels that both columns have."""
    if one.is_list or other.is_list:
        return 0.0
    starts, ends = (pc.unique(column.cells).cast(pa.string()) for column in (one, other))
    both = pc.sum(pc.is_in(starts, ends)).as_py()
    return float(both / (len(starts) + len(ends) - both))


def is_adjacency(table: Table) -> bool:
    """Whether the table is square, and is either 0s and 1s or named alike down and across."""
    columns, n = table.columns, len(table)
    down = columns[0].sample
    is_labelled = len(columns) == n + 1 and table.names[1 : len(down) + 1] == down
    if is_labelled and (n > _MAX_UNNAMED_COLUMNS or not columns[0].is_numeric):
        return True  # a few rows and columns that are merely numbered may well be an edge list
    width = len(columns) - 1 if is_labelled else len(columns)
    return width == n > 2 and all(map(_is_zero_or_one, columns[-n:]))


def _is_zero_or_one(column: Column) -> bool:
    return column.is_whole and set(as_labels(column.sample)) <= {0, 1}


def holds_edges(table: Table, options: Options) -> bool | None:
    """True for a graph and False for rows of numbers, or None if the table may be either."""
    if stated_direction(table) is not None:
        return True
    if options.columns is None:
        table = heading.split_edge_counts(table, options)
    # The last node confirms a line `n m` even if m is wrong, unless that is like 0 1 or two years.
    n, m = table.counts if len(table.counts) == len(table.columns) == 2 else (0, 0)
    has_counts = len(table) in table.counts[1:] or (m > n + 1 and heading.ends_at_node(table, n))
    if has_counts and all(column.is_whole for column in table.columns[:2]):
        return True
    if options.columns is not None:
        if table.header_in_doubt:  # there are no numbers
            return True
        columns = table.select(options.columns)
        if len(columns) != 2:
            return False
    elif is_adjacency(table):
        return None
    else:
        columns = [column for column in table.columns if column.name != ""] or table.columns
    names = [column.name or "" for column in columns]
    if endpoint_positions(names):
        return True
    if len(columns) > 1 and all(c.is_list and c.sample[0].startswith("(") for c in columns[:2]):
        return True  # tuples as nodes
    if len(columns) < 2 or any(column.is_list for column in columns):
        return False

    first, second, *rest = columns
    if any(column.is_numeric and not column.is_whole for column in (first, second)):
        return False
    if first.is_numeric and second.is_numeric:
        if not rest:
            return True if first.name is None or are_pair_names(*names) else None
        names_rows = first.name and is_key_name(first.name)
        is_keyed = names_rows and first.is_distinct and not are_pair_names(*names[:2])
        return False if is_keyed or len(columns) > _MAX_UNNAMED_COLUMNS else None
    shares_labels = not set(first.sample).isdisjoint(second.sample)
    if not (first.is_numeric or second.is_numeric) and (shares_labels or not rest):
        return True
    if not rest:
        return True if shares_labels else None
    has_features = sum(column.is_numeric for column in columns) > 1
    return False if has_features and (first.is_distinct or len(rest) > 1) else None
