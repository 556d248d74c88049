"""The optimum of any objective, by trying every selection. Only for very small problems."""

import itertools
import math
from functools import cached_property
from typing import Self

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.engine import ExactSearch

Items = tuple[int, ...]


class Exhaustive(ExactSearch):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._bound = math.inf

    @classmethod
    def of(cls, problem: Problem, effort: Effort) -> Self | None:
        """None if it would take more than `effort`."""
        least, most, losses = problem.rules.least, problem.k, problem.losses
        count = len(problem.allowed)
        smallest = 0 if losses.hazards is not None else max(0, least - losses.tau)
        largest_left = most - losses.tau if losses.is_plain else most
        sets = sum(math.comb(count, size) for size in range(smallest, most + 1))
        evaluations = sum(math.comb(count, size) for size in range(smallest, largest_left + 1))
        if sets > problem.settings.exact.most_sets:
            return None
        if losses.has_discs and count > problem.settings.attacks.items_for_discs:
            return None
        if evaluations * problem.form.work.per_evaluation > effort.work:
            return None
        return cls(problem)

    @property
    def bound(self) -> float:
        return self._bound

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        problem = self.problem
        sizes = range(problem.k, problem.rules.least - 1, -1)
        allowed = [items for size in sizes for items in self._allowed(size)]
        kept = self._kept_by_each(allowed, effort)
        if kept is None:
            return None
        self._bound = -math.inf
        return np.array(max(allowed, key=kept.__getitem__), dtype=np.int64)

    def _allowed(self, size: int) -> list[Items]:
        problem = self.problem
        included = problem.include.tolist()
        if not len(included) <= size <= len(problem.allowed):
            return []
        added = itertools.combinations(problem.free.tolist(), size - len(included))
        sets = np.array([(*included, *more) for more in added], dtype=np.int64)
        return list(map(tuple, sets[problem.rules.allows_each(sets)].tolist()))

    def _kept_by_each(self, sets: list[Items], effort: Effort) -> dict[Items, float] | None:
        """None if the time runs out.

        What a set keeps is the least that it keeps after one hazard, with one hazard fewer to come.
        """
        stages: list[dict[Items, list[Items]]] = []  # what each further hazard can leave of a set
        for _ in range(self.problem.losses.tau):
            stages.append({})
            for number, items in enumerate(sets):
                if number % self.problem.settings.exact.sets_at_once == 0 and effort.is_late:
                    return None
                stages[-1][items] = self._after_one_hazard(items)
            sets = list(dict.fromkeys(itertools.chain.from_iterable(stages[-1].values())))
        kept = self._values(sets, effort)
        if kept is None:
            return None
        for stage in reversed(stages):
            kept = {items: min(map(kept.__getitem__, after)) for items, after in stage.items()}
        return kept

    def _after_one_hazard(self, items: Items) -> list[Items]:
        alike: list[tuple[Items, int]] = [((), -1)]  # what is left, and by which hazards
        for item in items:
            takers = self._hazards_of[item]
            spared = [((*left, item), hazards & ~takers) for left, hazards in alike]
            taken = [(left, hazards & takers) for left, hazards in alike]
            alike = [(left, hazards) for left, hazards in spared + taken if hazards]
        return [left for left, _ in alike if left != items] or [items]

    @cached_property
    def _hazards_of(self) -> dict[int, int]:
        """Those that take each item, as the bits of a number."""
        items = self.problem.allowed
        _, reach = self.problem.losses.reach_among(items)
        pairs = zip(items.tolist(), np.packbits(reach.T, axis=1), strict=True)
        return {item: int.from_bytes(bits.tobytes()) for item, bits in pairs}

    def _values(self, sets: list[Items], effort: Effort) -> dict[Items, float] | None:
        form, at_once = self.problem.form, self.problem.settings.exact.sets_at_once
        values: dict[Items, float] = {}
        for start in range(0, len(sets), at_once):
            if effort.is_late:
                return None
            some = sets[start : start + at_once]
            with form.counted_in(effort):
                found = form.values([np.array(items, dtype=np.int64) for items in some])
            values.update(zip(some, found.tolist(), strict=True))
        return values
