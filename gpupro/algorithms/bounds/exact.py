"""Proving the optimum of a problem that is small, or becomes so once the bound rules items out."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.algorithms.bounds.branching import Nodes, Problem, explore
from gpupro.algorithms.bounds.descent import Descent
from gpupro.algorithms.run import Run
from gpupro.constraints.partial import FREE, IN, SmallRules
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort

_MOST_ITEMS = 2_000
_MOST_CELLS = 2_000_000
_ROOT_STEPS = 600
_RESUMED_STEPS = 40
_HOPEFUL = 1e14  # selections; with a removal, a search among more is unlikely to end soon


class ExactSearch:
    """Open nodes wait by their bounds. Each turn searches under the highest for a short while."""

    def __init__(
        self,
        run: Run,
        problem: Problem,
        items: np.ndarray,
        thresholds: np.ndarray,
        memory: int,
    ) -> None:
        self.problem, self.items, self._root_thresholds = problem, items, thresholds
        size, width = problem.benefits.shape
        room, included = run.k + 2, len(run.include)
        self._nodes = Nodes(
            np.empty((room, size), np.int8), np.empty((room, width)), np.empty(room)
        )
        self._most_open = memory // 4 // (4 * width + size + 300)
        self._numbers = itertools.count(0, -1)  # among equal bounds, the latest node comes first
        status = np.where(np.arange(size) < included, IN, FREE).astype(np.int8)
        self._open = [(-math.inf, next(self._numbers), status, thresholds)]
        free, places = size - included, run.k - included
        places = places if run.rules.is_size_only else min(places, free // 2)
        self.is_hopeful = problem.tau == 0 or math.comb(free, places) <= _HOPEFUL

    @classmethod
    def of(
        cls, run: Run, matrix: BenefitMatrix[Any], tau: int, descent: Descent | None, to_beat: float
    ) -> Self | None:
        """On the items that may be in a selection that beats `to_beat`; None if they are many."""
        most = min(_MOST_ITEMS, _MOST_CELLS // max(1, matrix.width)) - len(run.include)
        places, free = run.k - len(run.include), np.flatnonzero(run.is_free)
        if descent is not None and places <= most:
            proof = descent.proof(spare=most + 1 - places * run.rules.is_size_only)
            free = proof.leaders[
                : max(places, np.count_nonzero(proof.ceilings >= to_beat + matrix.step))
            ]
        if len(free) > most:
            return None
        items = np.concatenate([run.include, free])
        offsets, targets, entries = matrix.rows(items)
        benefits = scipy.sparse.csr_array(
            (entries, targets, offsets), (len(items), matrix.width)
        ).toarray()
        step = float(np.gcd.reduce(entries.astype(np.int64))) or 1.0
        highest = benefits.max(0)
        scales = (highest - benefits.min(0)) / (highest.max(initial=0) or 1)
        thresholds = np.zeros(matrix.width) if descent is None else descent.thresholds[0]
        scales += 0.01 * scales.sum() / max(1, len(scales))
        problem = Problem(benefits, scales, SmallRules.of(run.rules, items), tau, step)
        return cls(run, problem, items, thresholds, matrix.host_memory)

    @property
    def bound(self) -> float:
        """No selection keeps more than this, apart from those that `search` has entered."""
        highest = -self._open[0][0] if self._open else -math.inf
        return (
            highest // self.problem.step * self.problem.step if math.isfinite(highest) else highest
        )

    def search(self, to_beat: float, enter: Callable[[np.ndarray], float], effort: Effort) -> float:
        """One turn. `enter` takes a selection, and returns the most that any is proved to keep.

        Returns that value too.
        """
        nodes, found = self._nodes, np.zeros(len(self.items), dtype=np.int8)
        bound, _, nodes.statuses[0], nodes.thresholds[0] = heapq.heappop(self._open)
        nodes.bounds[0] = -bound
        steps = _ROOT_STEPS if math.isinf(bound) else _RESUMED_STEPS if self.problem.tau == 0 else 6
        most_cells = costs.LONGEST_CALL / costs.DENSE_CELL
        count, cells = explore(self.problem, nodes, to_beat, steps, most_cells, found)
        effort.spend(2 * costs.CALL + costs.DENSE_CELL * cells)
        for status, thresholds, bound in zip(*(column[:count] for column in nodes), strict=True):
            # Any thresholds are valid, so they are kept roughly, and only while there is room.
            has_room = len(self._open) < self._most_open
            kept = thresholds.astype(np.float32) if has_room else self._root_thresholds
            heapq.heappush(self._open, (-bound, next(self._numbers), status.copy(), kept))
        return max(to_beat, enter(self.items[found > 0])) if found.any() else to_beat
