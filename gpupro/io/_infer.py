"""Tell a graph from vectors where the content makes it plain: True, False, or None for neither."""

import numpy as np
from scipy import sparse

from gpupro.io._content import Array
from gpupro.io._options import Options
from gpupro.io._tables.cells import are_pair_names, endpoint_positions, is_id_name, is_label_name
from gpupro.io._tables.counts import counts_the_nodes, split_edge_counts
from gpupro.io._tables.pairs import MAX_UNNAMED_COLUMNS, is_adjacency, stated_direction
from gpupro.io._tables.table import Table


def array_is_graph(array: Array) -> bool | None:
    if array.node_count is not None:
        return True
    values = array.values
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1]
    if sparse.issparse(values):
        return True if is_square else None
    may_be_edges = values.ndim == 2 and 2 in values.shape and values.dtype.kind in "iu"
    may_be_adjacency = is_square and (
        np.array_equal(values, values.T) or (values.min() == 0 and not values.diagonal().any())
    )
    return None if may_be_edges or may_be_adjacency else False


def table_is_graph(table: Table, options: Options) -> bool | None:
    if stated_direction(table) is not None:
        return True
    if options.columns is None:
        table = split_edge_counts(table, options)
    has_counts = len(table) in table.counts[1:] or counts_the_nodes(table)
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
        names_rows = first.name and (is_id_name(first.name) or is_label_name(first.name))
        is_keyed = names_rows and first.is_distinct and not are_pair_names(*names[:2])
        return False if is_keyed or len(columns) > MAX_UNNAMED_COLUMNS else None
    shares_labels = not set(first.sample).isdisjoint(second.sample)
    if not (first.is_numeric or second.is_numeric) and (shares_labels or not rest):
        return True
    if not rest:
        return True if shares_labels else None
    has_features = sum(column.is_numeric for column in columns) > 1
    return False if has_features and (first.is_distinct or len(rest) > 1) else None
