"""Dividing the places of a node's widest cluster between its halves, in every way."""

import numpy as np

from gpupro.runtime.compiling import Whole, compiled_in_place, inner
from gpupro.solver.engines.matrix.exact.clusters.node_bound import (
    NO_CLUSTER,
    Room,
    Table,
    count_from,
    node_bound,
)


@compiled_in_place
def expand(
    table: Table,
    nodes: np.ndarray,
    bounds: np.ndarray,
    to_beat: float,
    room: Room,
    children: np.ndarray,
    child_bounds: np.ndarray,
) -> tuple[int, int]:
    """List the children of `nodes` whose bounds are over `to_beat`. Returns how many there are,
    and the rows read. A node that is a single selection has none."""
    clusters = table.clusters
    count = rows = 0
    for number in range(len(nodes)):
        node = nodes[number]
        place = _widest_place(table, node)
        if place < 0:
            continue
        places = count_from(node, place)
        first, second = clusters.halves[node[place], 0], clusters.halves[node[place], 1]
        fewest = max(0, places - (clusters.stops[second] - clusters.starts[second]))
        most = min(places, clusters.stops[first] - clusters.starts[first])
        for in_first in range(fewest, most + 1):
            child = children[count]
            for other in range(len(node)):
                child[other] = node[other]
            for other in range(places):
                child[place + other] = first if other < in_first else second
            if not may_keep_rules(table, child):
                continue
            bound, read = node_bound(table, child, to_beat, room)
            rows += read
            child_bounds[count] = min(bound, bounds[number])
            if child_bounds[count] > to_beat:
                count += 1
    return count, rows


@inner
def _widest_place(table: Table, node: np.ndarray) -> int:
    """The first place of the widest cluster that leaves a choice, or -1 if none does."""
    clusters = table.clusters
    widest, width = -1, -1.0
    place = np.int64(0)
    while place < len(node) and node[place] != NO_CLUSTER:
        cluster, count = node[place], count_from(node, place)
        has_choice = count < clusters.stops[cluster] - clusters.starts[cluster]
        # A full cluster of safe and other items must still be divided, so that it can be attacked.
        if (has_choice or clusters.widths[cluster] == np.inf) and clusters.widths[cluster] > width:
            widest, width = int(place), clusters.widths[cluster]
        place += count
    return widest


@compiled_in_place
def may_keep_rules(table: Table, node: np.ndarray) -> bool:
    """Whether each rule by itself can be kept. For a single selection, that is exact."""
    for rule in range(len(table.lower)):
        least, most = _used(table, node, rule)
        if least > table.upper[rule] or most < table.lower[rule]:
            return False
    return True


@inner
def _used(table: Table, node: np.ndarray, rule: Whole) -> tuple[float, float]:
    least = most = 0.0
    place = np.int64(0)
    while place < len(node) and node[place] != NO_CLUSTER:
        count = count_from(node, place)
        least += table.clusters.least_used[node[place], count, rule]
        most += table.clusters.most_used[node[place], count, rule]
        place += count
    return least, most
