"""The exact search for items that have near copies.

Ruling one item out achieves nothing where a near copy takes its place. So this search decides how
many picks each cluster gets, from the widest clusters down.
"""

import math

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled_in_place, inlined
from gpupro.core.effort import Effort
from gpupro.core.threads import even_slices, in_parallel
from gpupro.solver.exact.cluster_bound import (
    NO_CLUSTER,
    ClusterTable,
    Forest,
    Room,
    count_from,
    forest_of,
    node_bound,
)
from gpupro.solver.exact.search import ExactSearch, Question, quantum_of

_Nodes = tuple[np.ndarray, np.ndarray]  # [nodes, places], and their bounds

_WORK_A_TURN = 3e7  # A shorter turn would not be worth waking the threads.
_TASKS = 16  # Their number is fixed, so that the number of threads changes no result.
# So many open nodes are kept on top, and at least one in so many, so that sorting out is rare.
_NEAR_THE_TOP, _SHARE_ON_TOP = 5_000, 50
_BYTES_A_PLACE, _BYTES_A_BOUND = 2, 8
_COPIES = 3  # So many of each node exist while they are sorted.
_MOST_UNITS = 2.0**30  # All targets' highest benefits sum to this at most, so gains fit in int32.


class ClusterSearch(ExactSearch):
    """Each turn divides the open nodes of highest bound, on all threads."""

    def __init__(self, question: Question, effort: Effort) -> None:
        problem = question.problem
        self.k = problem.k
        forest = forest_of(question)
        effort.spend(costs.CLUSTER * len(forest.clusters.starts))
        self.items = question.items[forest.order]

        # What every item gives a target is the same in all selections, unless all can be lost.
        benefits = question.benefits[forest.order]
        common = benefits.min(0)
        if problem.rules.least <= problem.losses.tau:
            common[:] = 0
        self.constant = float(common.sum())
        benefits -= common
        # Benefits are rounded up, so bounds stay valid.
        self.quantum = quantum_of(question.benefits)
        room = _MOST_UNITS - benefits.shape[1]
        quanta = max(1, benefits.max(0).sum() / self.quantum)
        self.unit = self.quantum * 2.0 ** math.ceil(math.log2(quanta / room))
        whole = np.ceil(benefits / self.unit).astype(np.int32)
        rules = problem.rules
        strides = whole.max(0).astype(np.float32)
        over_cap = float(np.ceil((problem.least_normal - self.constant) / self.unit)) - 1
        limits = rules.lower, rules.upper, problem.losses.tau, over_cap
        self.table = ClusterTable(whole, strides, forest.clusters, *limits)
        self._open = _OpenNodes(self._roots(forest, rules.least))
        self._most_open = question.memory / (_COPIES * (_BYTES_A_PLACE * self.k + _BYTES_A_BOUND))
        # The selections found, each after its bound, the highest last.
        self._selections: list[tuple[float, list[int]]] = []
        self._work_a_node = _WORK_A_TURN

    @property
    def bound(self) -> float:  # type: ignore[override]
        highest = max([self._open.highest, *(bound for bound, _ in self._selections[-1:])])
        if not math.isfinite(highest):
            return highest
        return (highest * self.unit + self.constant) // self.quantum * self.quantum

    @property
    def can_go_on(self) -> bool:  # type: ignore[override]
        return len(self._open) < self._most_open

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        # A better selection keeps a whole quantum more.
        better = (to_beat // self.quantum + 1) * self.quantum
        units_to_beat = math.ceil((better - self.constant) / self.unit) - 1.0
        if not self._selections:
            self._divide(units_to_beat, effort)
        while self._selections:
            bound, items = self._selections.pop()
            if bound > units_to_beat:
                return self.items[items]
        return None

    def _divide(self, to_beat: float, effort: Effort) -> None:
        count = max(1, int(_WORK_A_TURN / self._work_a_node))
        nodes, bounds = self._open.pop(count, to_beat)

        def children_of(some: slice) -> tuple[np.ndarray, np.ndarray, int]:
            most = len(nodes[some]) * (self.k + 1)
            children, own = np.empty((most, self.k), np.int16), np.empty(most)
            parents, room = (nodes[some], bounds[some]), Room.of(self.table, self.k)
            made, rows = _expand(self.table, parents, to_beat, room, (children, own))
            return children[:made], own[:made], rows

        work = costs.SEARCH_CALL
        for children, own, rows in in_parallel(even_slices(len(nodes), _TASKS), children_of):
            self._open.push(children, own)
            work += rows * (costs.CLUSTER_ROW + costs.CLUSTER_CELL * self.table.benefits.shape[1])
        effort.spend(work)
        self._work_a_node = work / max(1, len(nodes))
        is_selection = self._is_selection(nodes)
        found = map(self._items_in, nodes[is_selection])
        self._selections = sorted(zip(bounds[is_selection].tolist(), found, strict=True))

    def _is_selection(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each node has every item of its clusters, and so was not divided."""
        clusters = self.table.clusters
        is_first = np.diff(nodes, prepend=NO_CLUSTER) != 0
        is_used = nodes != NO_CLUSTER
        sizes = np.where(is_first & is_used, (clusters.stops - clusters.starts)[nodes], 0)
        is_mixed = (is_used & np.isinf(clusters.widths[nodes])).any(1)
        return (sizes.sum(1) == is_used.sum(1)) & ~is_mixed

    def _items_in(self, node: np.ndarray) -> list[int]:
        clusters = self.table.clusters
        each = dict.fromkeys(node[node != NO_CLUSTER].tolist())
        return [item for one in each for item in range(clusters.starts[one], clusters.stops[one])]

    def _roots(self, forest: Forest, least: int) -> np.ndarray:
        """One for each size that a selection may have."""
        most = min(self.k, len(self.items))
        sizes = np.arange(max(least, len(forest.included)), most + 1)
        roots = np.full((len(sizes), self.k), NO_CLUSTER, np.int16)
        roots[np.arange(self.k) < sizes[:, None]] = forest.root
        roots[:, : len(forest.included)] = forest.included
        return roots[[_may_keep_rules(self.table, root) for root in roots]]


class _OpenNodes:
    """The highest are kept apart, so that taking some does not mean going through all."""

    def __init__(self, roots: np.ndarray) -> None:
        self._top: _Nodes = roots, np.full(len(roots), np.inf)
        self._rest: list[_Nodes] = []
        self._rest_count = 0
        self._cutoff = -np.inf  # no bound in the rest is higher, and none in the top is lower

    def __len__(self) -> int:
        return len(self._top[1]) + self._rest_count

    @property
    def highest(self) -> float:
        return float(self._top[1].max(initial=self._cutoff if self._rest_count else -np.inf))

    def push(self, nodes: np.ndarray, bounds: np.ndarray) -> None:
        is_high = bounds >= self._cutoff
        self._top = _joined([self._top, (nodes[is_high], bounds[is_high])])
        self._rest.append((nodes[~is_high], bounds[~is_high]))
        self._rest_count += len(self._rest[-1][1])

    def pop(self, count: int, to_beat: float) -> _Nodes:
        """Up to `count` of the highest, if their bounds are over `to_beat`."""
        size = max(_NEAR_THE_TOP, len(self) // _SHARE_ON_TOP)
        is_short = len(self._top[1]) < count and self._rest_count > 0
        if is_short or len(self._top[1]) > 2 * size:
            self._sort_out(size, to_beat)
        nodes, bounds = self._top
        is_taken = _highest(bounds, count)
        is_open = bounds > to_beat
        self._top = nodes[~is_taken & is_open], bounds[~is_taken & is_open]
        return nodes[is_taken & is_open], bounds[is_taken & is_open]

    def _sort_out(self, size: int, to_beat: float) -> None:
        nodes, bounds = _joined([self._top, *self._rest])
        is_high = _highest(bounds, size)
        is_low = ~is_high & (bounds > to_beat)
        self._top = nodes[is_high], bounds[is_high]
        self._rest = [(nodes[is_low], bounds[is_low])]
        self._rest_count = int(is_low.sum())
        self._cutoff = bounds[is_low].max(initial=-np.inf)


def _joined(parts: list[_Nodes]) -> _Nodes:
    nodes, bounds = zip(*parts, strict=True)
    return np.concatenate(nodes), np.concatenate(bounds)


def _highest(bounds: np.ndarray, count: int) -> np.ndarray:
    """A mask of so many. Among equal bounds it has the latest, which are nearest to a selection."""
    if count >= len(bounds):
        return np.ones(len(bounds), dtype=bool)
    cutoff = np.partition(bounds, -count)[-count]
    is_high = bounds > cutoff
    tied = np.flatnonzero(bounds == cutoff)
    is_high[tied[len(tied) - (count - is_high.sum()) :]] = True
    return is_high


@compiled_in_place
def _expand(
    table: ClusterTable, parents: _Nodes, to_beat: float, room: Room, listed: _Nodes
) -> tuple[int, int]:
    """List the children of `parents` whose bounds are over `to_beat`. Returns how many there are,
    and the rows read. A node that is a single selection has none."""
    clusters, (nodes, bounds), (children, child_bounds) = table.clusters, parents, listed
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
            if not _may_keep_rules(table, child):
                continue
            bound, read = node_bound(table, child, to_beat, room)
            rows += read
            child_bounds[count] = min(bound, bounds[number])
            if child_bounds[count] > to_beat:
                count += 1
    return count, rows


@inlined
def _widest_place(table: ClusterTable, node: np.ndarray) -> int:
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
def _may_keep_rules(table: ClusterTable, node: np.ndarray) -> bool:
    """Whether each rule by itself can be kept. For a single selection, that is exact."""
    for rule in range(len(table.lower)):
        least = most = 0.0
        place = np.int64(0)
        while place < len(node) and node[place] != NO_CLUSTER:
            count = count_from(node, place)
            least += table.clusters.least_used[node[place], count, rule]
            most += table.clusters.most_used[node[place], count, rule]
            place += count
        if least > table.upper[rule] or most < table.lower[rule]:
            return False
    return True
