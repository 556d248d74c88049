"""Proving the optimum of a problem that is small, or becomes so once the bound rules items out."""

import heapq
import itertools
import math

import numpy as np

from gpupro.constraints.partial import FREE, IN, SmallRules
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.engine import ExactSearch
from gpupro.solver.engines.matrix.exact.branching import Nodes, explore
from gpupro.solver.engines.matrix.exact.node_bound import Table
from gpupro.solver.engines.matrix.exact.table import Question, quantum_of

_BYTES_PER_THRESHOLD = 4
_BYTES_PER_NODE = 300  # of the Python objects around its arrays


class ItemSearch(ExactSearch):
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(self, question: Question, strategy: Strategy) -> None:
        """The adversary either aims at all that it removes, or removes only by chance."""
        problem, memory = question.problem, question.memory
        self.items = question.items
        self.settings = problem.settings.exact
        self.table = table = _table_of(question, strategy)
        self.extra = strategy.extra
        # Weighted benefits are rounded, so a selection may seem so much better than it is.
        self.rounding = 0.0 if strategy.is_plain else table.needs.sum() / 2
        layers = np.arange(len(strategy.weights)).clip(max=len(question.thresholds) - 1)
        thresholds = np.rint(strategy.weights[:, None] * question.thresholds[layers]).ravel()
        size, width = table.benefits.shape
        self._nodes = Nodes.with_room(problem.k, size, width)
        node_bytes = _BYTES_PER_THRESHOLD * width + size + _BYTES_PER_NODE
        self._most_open = int(memory * self.settings.memory_share) // node_bytes
        self._root_thresholds = thresholds
        self._numbers = itertools.count(0, -1)  # among equal bounds, the latest node comes first
        included = len(problem.include)
        status = np.where(np.arange(size) < included, IN, FREE).astype(np.int8)
        self._open = [(-math.inf, next(self._numbers), status, thresholds)]

        free, places = size - included, problem.places
        if not problem.rules.is_size_only:  # selections may have any size, and half is commonest
            places = min(places, free // 2)
        is_few = math.comb(free, places) <= self.settings.hopeful_selections
        self.may_end_suddenly = table.tau == 0 or is_few

    @property
    def bound(self) -> float:
        highest = -self._open[0][0] if self._open else -math.inf
        quantum = self.table.quantum
        return highest // quantum * quantum + self.extra if math.isfinite(highest) else highest

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        nodes, table = self._nodes, self.table
        negated_bound, _, status, thresholds = heapq.heappop(self._open)
        nodes.statuses[0], nodes.thresholds[0], nodes.bounds[0] = status, thresholds, -negated_bound
        is_root = math.isinf(negated_bound)
        first_updates = self.settings.root_updates if is_root else table.updates
        found = np.zeros(len(self.items), dtype=np.int8)
        most_cells = self.settings.work_a_turn / costs.DENSE_CELL
        to_beat += self.rounding - self.extra
        count, cells = explore(table, nodes, to_beat, first_updates, most_cells, found)
        effort.spend(costs.EXACT_TURN + costs.DENSE_CELL * cells)
        for number in range(count):
            self._reopen(nodes.statuses[number], nodes.thresholds[number], nodes.bounds[number])
        return self.items[found == IN] if found.any() else None

    def _reopen(self, status: np.ndarray, thresholds: np.ndarray, bound: float) -> None:
        # Any thresholds are valid, so they are kept roughly, and only while there is room.
        has_room = len(self._open) < self._most_open
        kept = thresholds.astype(np.float32) if has_room else self._root_thresholds
        heapq.heappush(self._open, (-bound, next(self._numbers), status.copy(), kept))


def _table_of(question: Question, strategy: Strategy) -> Table:
    """Each layer has a copy of the targets, with its weight in their benefits."""
    problem, benefits = question.problem, question.benefits
    needs = np.repeat(np.arange(1.0, len(strategy.weights) + 1), benefits.shape[1])
    if not strategy.is_plain:
        benefits = np.hstack([np.rint(weight * benefits) for weight in strategy.weights])
    spans = benefits.max(0) - benefits.min(0)
    strides = spans / (spans.max(initial=0) or 1)
    strides += problem.settings.exact.least_stride * strides.sum() / max(1, len(strides))
    tau, settings = strategy.aimed, problem.settings.nodes
    updates = settings.updates_with_losses if tau else settings.updates_without_losses
    rules = SmallRules.of(problem.rules, question.items)
    return Table(
        benefits, needs, strides / needs, rules, tau, quantum_of(benefits), updates, settings
    )
