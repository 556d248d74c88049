"""The optimum of any objective, by trying every selection. Only for very small problems."""

import itertools
import math
from typing import Self

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.engine import ExactSearch
from gpupro.solver.problem import Problem

Items = tuple[int, ...]


class Exhaustive(ExactSearch):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bound = math.inf

    @classmethod
    def of(cls, problem: Problem, effort: Effort) -> Self | None:
        """None if it would take more than `effort`."""
        least, most, tau = problem.rules.least, problem.k, problem.losses.tau
        count = len(problem.allowed)
        sets = sum(math.comb(count, size) for size in range(least - tau, most + 1))
        evaluations = sum(math.comb(count, size - tau) for size in range(least, most + 1))
        if sets > problem.settings.exact.most_sets:
            return None
        if evaluations * problem.oracle.work_per_evaluation > effort.work:
            return None
        return cls(problem)

    @property
    def bound(self) -> float:
        return self._bound

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        best: Items = ()
        most = -math.inf
        for size in range(self.problem.k, self.problem.rules.least - 1, -1):
            allowed = self._allowed(size)
            if not allowed:
                continue
            kept = self._kept_by_each(size, effort)
            if kept is None:
                return None
            leader = max(allowed, key=kept.__getitem__)
            if kept[leader] > most:
                best, most = leader, kept[leader]
        self._bound = -math.inf
        return np.array(best)

    def _allowed(self, size: int) -> list[Items]:
        problem = self.problem
        included = problem.include.tolist()
        if size < len(included):
            return []
        added = itertools.combinations(problem.free.tolist(), size - len(included))
        sets = np.array([(*included, *more) for more in added], dtype=np.int64)
        return list(map(tuple, sets[problem.rules.allows_each(sets)].tolist()))

    def _kept_by_each(self, size: int, effort: Effort) -> dict[Items, float] | None:
        """What every set of `size` keeps, or None if the time runs out."""
        problem, items = self.problem, self.problem.allowed.tolist()
        tau, at_once = problem.losses.tau, problem.settings.exact.sets_at_once
        survivors = list(itertools.combinations(items, size - tau))
        kept: dict[Items, float] = {}
        for start in range(0, len(survivors), at_once):
            if effort.is_late:
                return None
            some = survivors[start : start + at_once]
            with problem.oracle.charged_to(effort):
                values = problem.oracle.values(list(np.array(some)))
            kept.update(zip(some, values.tolist(), strict=True))
        # What a set keeps is the least that it keeps without one member, with one removal fewer.
        for larger in range(size - tau + 1, size + 1):
            kept = {
                chosen: min(map(kept.__getitem__, itertools.combinations(chosen, larger - 1)))
                for chosen in itertools.combinations(items, larger)
            }
        return kept
