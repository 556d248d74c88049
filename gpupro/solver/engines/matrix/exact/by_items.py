"""Proving the optimum of a problem that is small, or becomes so once the bound rules items out."""

import heapq
import itertools
import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.constraints.partial import FREE, IN, SmallRules
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.engine import ExactSearch
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.exact.branching import Nodes, explore
from gpupro.solver.engines.matrix.exact.node_bound import Table
from gpupro.solver.problem import Problem

_BYTES_PER_THRESHOLD = 4
_BYTES_PER_NODE = 300  # of the Python objects around its arrays


class ItemSearch(ExactSearch):
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(
        self, problem: Problem, table: Table, items: np.ndarray, thresholds: np.ndarray, memory: int
    ) -> None:
        self.table = table
        self.items = items
        self.settings = problem.settings.exact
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
        self.is_hopeful = table.tau == 0 or is_few

    @classmethod
    def of(
        cls, problem: Problem, matrix: BenefitMatrix[Any], descent: Descent | None, to_beat: float
    ) -> Self | None:
        """On the items that may be in a selection that beats `to_beat`; None if they are many."""
        settings = problem.settings.exact
        most_items = min(settings.most_items, settings.most_cells // max(1, matrix.width))
        most_free = most_items - len(problem.include)
        free = problem.free
        if descent is not None and problem.places <= most_free:
            # One leader more than would fit shows whether too many are still in question.
            proof = descent.proof(descent.counting.spare_to_list(most_free + 1))
            in_question = np.count_nonzero(proof.ceilings >= to_beat + matrix.step)
            free = proof.leaders[: max(problem.places, in_question)]
        if len(free) > most_free:
            return None
        items = np.concatenate([problem.include, free])
        thresholds = np.zeros(matrix.width) if descent is None else descent.thresholds[0]
        return cls(
            problem, _table_of(problem, matrix, items), items, thresholds, matrix.host_memory
        )

    @property
    def bound(self) -> float:
        highest = -self._open[0][0] if self._open else -math.inf
        quantum = self.table.quantum
        return highest // quantum * quantum if math.isfinite(highest) else highest

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        nodes, table = self._nodes, self.table
        negated_bound, _, status, thresholds = heapq.heappop(self._open)
        nodes.statuses[0], nodes.thresholds[0], nodes.bounds[0] = status, thresholds, -negated_bound
        is_root = math.isinf(negated_bound)
        first_updates = self.settings.root_updates if is_root else table.updates
        found = np.zeros(len(self.items), dtype=np.int8)
        most_cells = self.settings.work_a_turn / costs.DENSE_CELL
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


def _table_of(problem: Problem, matrix: BenefitMatrix[Any], items: np.ndarray) -> Table:
    offsets, targets, entries = matrix.rows(items)
    shape = len(items), matrix.width
    benefits = scipy.sparse.csr_array((entries, targets, offsets), shape).toarray()
    quantum = float(np.gcd.reduce(entries.astype(np.int64))) or 1.0
    highest = benefits.max(0)
    strides = (highest - benefits.min(0)) / (highest.max(initial=0) or 1)
    strides += problem.settings.exact.least_stride * strides.sum() / max(1, len(strides))
    tau, settings = problem.losses.tau, problem.settings.nodes
    updates = settings.updates_with_losses if tau else settings.updates_without_losses
    rules = SmallRules.of(problem.rules, items)
    return Table(benefits, strides, rules, tau, quantum, updates, settings)
