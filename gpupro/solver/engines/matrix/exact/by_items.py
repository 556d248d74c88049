"""Proving the optimum of a problem that is small, or becomes so once the bound rules items out."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.constraints.partial import FREE, IN, SmallRules
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.exact.branching import Nodes, Table, explore
from gpupro.solver.problem import Problem

_MOST_ITEMS = 2_000
_MOST_CELLS = 2_000_000
_ROOT_STEPS = 600
_RESUMED_STEPS = 40
_HOPEFUL = 1e14  # selections; with a removal, a search among more is unlikely to end soon


class ExactSearch:
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(
        self,
        problem: Problem,
        table: Table,
        items: np.ndarray,
        thresholds: np.ndarray,
        memory: int,
    ) -> None:
        self.table, self.items, self._root_thresholds = table, items, thresholds
        size, width = table.benefits.shape
        room, included = problem.k + 2, len(problem.include)
        self._nodes = Nodes(
            np.empty((room, size), np.int8), np.empty((room, width)), np.empty(room)
        )
        self._most_open = memory // 4 // (4 * width + size + 300)
        self._numbers = itertools.count(0, -1)  # among equal bounds, the latest node comes first
        status = np.where(np.arange(size) < included, IN, FREE).astype(np.int8)
        self._open = [(-math.inf, next(self._numbers), status, thresholds)]
        free, places = size - included, problem.k - included
        places = places if problem.rules.is_size_only else min(places, free // 2)
        self.is_hopeful = table.tau == 0 or math.comb(free, places) <= _HOPEFUL

    @classmethod
    def of(
        cls,
        problem: Problem,
        matrix: BenefitMatrix[Any],
        tau: int,
        descent: Descent | None,
        to_beat: float,
    ) -> Self | None:
        """On the items that may be in a selection that beats `to_beat`; None if they are many."""
        most = min(_MOST_ITEMS, _MOST_CELLS // max(1, matrix.width)) - len(problem.include)
        places, free = problem.k - len(problem.include), np.flatnonzero(problem.is_free)
        if descent is not None and places <= most:
            proof = descent.proof(spare=most + 1 - places * problem.rules.is_size_only)
            free = proof.leaders[
                : max(places, np.count_nonzero(proof.ceilings >= to_beat + matrix.step))
            ]
        if len(free) > most:
            return None
        items = np.concatenate([problem.include, free])
        offsets, targets, entries = matrix.rows(items)
        benefits = scipy.sparse.csr_array(
            (entries, targets, offsets), (len(items), matrix.width)
        ).toarray()
        step = float(np.gcd.reduce(entries.astype(np.int64))) or 1.0
        highest = benefits.max(0)
        scales = (highest - benefits.min(0)) / (highest.max(initial=0) or 1)
        thresholds = np.zeros(matrix.width) if descent is None else descent.thresholds[0]
        scales += 0.01 * scales.sum() / max(1, len(scales))
        table = Table(benefits, scales, SmallRules.of(problem.rules, items), tau, step)
        return cls(problem, table, items, thresholds, matrix.host_memory)

    @property
    def bound(self) -> float:
        """No selection keeps more than this, apart from those that `search` has entered."""
        highest = -self._open[0][0] if self._open else -math.inf
        return highest // self.table.step * self.table.step if math.isfinite(highest) else highest

    def search(self, to_beat: float, enter: Callable[[np.ndarray], float], effort: Effort) -> float:
        """One turn. `enter` takes a selection, and returns the most that any is proved to keep.

        Returns that value too.
        """
        nodes, found = self._nodes, np.zeros(len(self.items), dtype=np.int8)
        bound, _, nodes.statuses[0], nodes.thresholds[0] = heapq.heappop(self._open)
        nodes.bounds[0] = -bound
        steps = _ROOT_STEPS if math.isinf(bound) else _RESUMED_STEPS if self.table.tau == 0 else 6
        most_cells = costs.LONGEST_CALL / costs.DENSE_CELL
        count, cells = explore(self.table, nodes, to_beat, steps, most_cells, found)
        effort.spend(2 * costs.CALL + costs.DENSE_CELL * cells)
        for status, thresholds, bound in zip(*(column[:count] for column in nodes), strict=True):
            # Any thresholds are valid, so they are kept roughly, and only while there is room.
            has_room = len(self._open) < self._most_open
            kept = thresholds.astype(np.float32) if has_room else self._root_thresholds
            heapq.heappush(self._open, (-bound, next(self._numbers), status.copy(), kept))
        return max(to_beat, enter(self.items[found > 0])) if found.any() else to_beat
