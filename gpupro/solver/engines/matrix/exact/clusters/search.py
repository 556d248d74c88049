"""The exact search for items that have near copies.

Ruling one item out achieves nothing where a near copy takes its place. So this search decides how
many picks each cluster gets, from the widest clusters down.
"""

import math

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.runtime.threads import even_slices, in_parallel
from gpupro.solver.engine import ExactSearch
from gpupro.solver.engines.matrix.exact.clusters.branching import expand, may_keep_rules
from gpupro.solver.engines.matrix.exact.clusters.node_bound import NO_CLUSTER, Room, Table
from gpupro.solver.engines.matrix.exact.clusters.open_nodes import OpenNodes
from gpupro.solver.engines.matrix.exact.clusters.tree import Forest, forest_of
from gpupro.solver.engines.matrix.exact.table import Question, quantum_of

_MOST_UNITS = 2.0**30  # in all targets' highest benefits, so that any gain fits in int32


class ClusterSearch(ExactSearch):
    """Each turn divides the open nodes of highest bound, on all threads."""

    def __init__(self, question: Question, effort: Effort) -> None:
        problem = question.problem
        self.k = problem.k
        self.settings = problem.settings.clusters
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
        self.unit = self.quantum * 2.0 ** math.ceil(
            math.log2(max(1, benefits.max(0).sum() / self.quantum) / room)
        )
        whole = np.ceil(benefits / self.unit).astype(np.int32)
        rules = problem.rules
        strides = whole.max(0).astype(np.float32)
        self.table = Table(
            whole,
            strides,
            forest.clusters,
            rules.lower,
            rules.upper,
            problem.losses.tau,
            problem.settings.cluster_nodes,
        )
        self._open = OpenNodes(self._roots(forest, rules.least), self.settings.nodes_near_the_top)
        self._most_open = (
            question.memory * problem.settings.exact.memory_share / OpenNodes.bytes_a_node(self.k)
        )
        # The selections found, each after its bound, the highest last.
        self._selections: list[tuple[float, list[int]]] = []
        self._work_a_node = self.settings.work_a_turn

    @property
    def bound(self) -> float:
        highest = max([self._open.highest, *(bound for bound, _ in self._selections[-1:])])
        if not math.isfinite(highest):
            return highest
        return (highest * self.unit + self.constant) // self.quantum * self.quantum

    @property
    def can_go_on(self) -> bool:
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
        count = max(1, int(self.settings.work_a_turn / self._work_a_node))
        nodes, bounds = self._open.pop(count, to_beat)

        def children_of(some: slice) -> tuple[np.ndarray, np.ndarray, int]:
            most = len(nodes[some]) * (self.k + 1)
            children, own = np.empty((most, self.k), np.int16), np.empty(most)
            room = Room.of(self.table, self.k)
            made, rows = expand(self.table, nodes[some], bounds[some], to_beat, room, children, own)
            return children[:made], own[:made], rows

        work = costs.EXACT_TURN
        for children, own, rows in in_parallel(
            even_slices(len(nodes), self.settings.tasks), children_of
        ):
            self._open.push(children, own)
            work += rows * (costs.CLUSTER_ROW + costs.CLUSTER_CELL * self.table.benefits.shape[1])
        effort.spend(work)
        self._work_a_node = work / max(1, len(nodes))
        is_selection = self._is_selection(nodes)
        found = zip(
            bounds[is_selection].tolist(), map(self._items_in, nodes[is_selection]), strict=True
        )
        self._selections = sorted(found)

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
        roots = np.where(np.arange(self.k) < sizes[:, None], forest.root, NO_CLUSTER).astype(
            np.int16
        )
        roots[:, : len(forest.included)] = forest.included
        return roots[[may_keep_rules(self.table, root) for root in roots]]
