"""What an exact search offers, the items that it must consider, and the simplest one."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.bound.thresholds import ThresholdSearch

_MOST_ITEMS, _MOST_CELLS = 2_000, 2_000_000  # Each node reads the whole table, so it must be small.
_MEMORY_SHARE = 0.25  # The open nodes leave the rest of the memory budget to the matrix.
_MOST_SETS = 70_000  # Trying every set stops here, which allows 16 items.
_SETS_AT_ONCE = 200  # So many are evaluated between two looks at the clock.

_Items = tuple[int, ...]


class ExactSearch(ABC):
    """A search that would prove the optimum if it were left to finish."""

    may_end_suddenly = False  # whether it may well finish while its bound hardly moves
    can_go_on = True  # False once its memory is full
    bound: float  # No selection keeps more, but those that `advance` has returned or passed over.

    @abstractmethod
    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        """Search for a short while, and pass over selections that keep `to_beat` or less.

        Returns a selection that may keep more, if it meets one.
        """


@dataclass(frozen=True)
class Question:
    """The items that are still in question, with their benefits as a dense table."""

    problem: Problem
    items: np.ndarray  # the included ones first
    benefits: np.ndarray  # [items, targets]
    thresholds: np.ndarray  # [layers, targets]: good ones for all selections
    memory: float  # that the open nodes may hold

    @classmethod
    def of(cls, bounds: ThresholdSearch, to_beat: float, layers: int = 1) -> Self | None:
        """On the items that may be in a selection that beats `to_beat`; None if they are many."""
        problem, matrix, descent = bounds.problem, bounds.matrix, bounds.best
        most_items = min(_MOST_ITEMS, _MOST_CELLS // max(1, layers * matrix.width))
        most_free = most_items - len(problem.include)
        free = problem.free
        if descent is not None and problem.places <= most_free:
            # One leader more than would fit shows whether too many are still in question.
            proof = descent.proof(descent.counting.spare_to_list(most_free + 1))
            step = matrix.step if layers == 1 else 0
            in_question = np.count_nonzero(proof.ceilings >= to_beat + step)
            free = proof.leaders[: max(problem.places, in_question)]
        if len(free) > most_free:
            return None
        items = np.concatenate([problem.include, free])
        benefits = matrix.rows(items).as_sparse(matrix.width).toarray()
        thresholds = np.zeros((1, matrix.width)) if descent is None else descent.thresholds
        return cls(problem, items, benefits, thresholds, _MEMORY_SHARE * matrix.host_memory)


def quantum_of(benefits: np.ndarray) -> float:
    """Every selection keeps a multiple of this."""
    return float(np.gcd.reduce(benefits.astype(np.int64).ravel())) or 1.0


class Exhaustive(ExactSearch):
    """The optimum of any objective, by trying every selection of a very small problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.bound = problem, math.inf

    @classmethod
    def of(cls, problem: Problem, effort: Effort) -> Self | None:
        """None if it would take more than `effort`."""
        least, most, losses = problem.rules.least, problem.k, problem.losses
        count = len(problem.allowed)
        smallest = 0 if losses.hazards is not None else max(0, least - losses.tau)
        largest_left = most - losses.tau if losses.is_plain else most
        sets = sum(math.comb(count, size) for size in range(smallest, most + 1))
        evaluations = sum(math.comb(count, size) for size in range(smallest, largest_left + 1))
        if sets > _MOST_SETS:
            return None
        if losses.has_discs and count > losses.items_for_discs:
            return None
        if evaluations * problem.form.work.per_evaluation > effort.work:
            return None
        return cls(problem)

    def advance(self, to_beat: float, effort: Effort) -> np.ndarray | None:
        problem = self.problem
        sizes = range(problem.k, problem.rules.least - 1, -1)
        allowed = [items for size in sizes for items in self._allowed(size)]
        if problem.is_capped:
            normal = self._values(allowed, effort)
            if normal is None:
                return None
            allowed = [items for items in allowed if normal[items] >= problem.least_normal]
        kept = self._kept_by_each(allowed, effort)
        if kept is None:
            return None
        self.bound = -math.inf
        return np.array(max(allowed, key=kept.__getitem__), dtype=np.int64) if allowed else None

    def _allowed(self, size: int) -> list[_Items]:
        problem = self.problem
        included = problem.include.tolist()
        if not len(included) <= size <= len(problem.allowed):
            return []
        added = itertools.combinations(problem.free.tolist(), size - len(included))
        sets = np.array([(*included, *more) for more in added], dtype=np.int64)
        return list(map(tuple, sets[problem.rules.allows_each(sets)].tolist()))

    def _kept_by_each(self, sets: list[_Items], effort: Effort) -> dict[_Items, float] | None:
        """None if the time runs out.

        What a set keeps is the least that it keeps after one hazard, with one hazard fewer to come.
        """
        stages: list[dict[_Items, list[_Items]]] = []  # what each further hazard can leave of a set
        for _ in range(self.problem.losses.tau):
            stages.append({})
            for number, items in enumerate(sets):
                if number % _SETS_AT_ONCE == 0 and effort.is_late:
                    return None
                stages[-1][items] = self._after_one_hazard(items)
            sets = list(dict.fromkeys(itertools.chain.from_iterable(stages[-1].values())))
        kept = self._values(sets, effort)
        if kept is None:
            return None
        for stage in reversed(stages):
            kept = {items: min(map(kept.__getitem__, after)) for items, after in stage.items()}
        return kept

    def _after_one_hazard(self, items: _Items) -> list[_Items]:
        alike: list[tuple[_Items, int]] = [((), -1)]  # what is left, and by which hazards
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

    def _values(self, sets: list[_Items], effort: Effort) -> dict[_Items, float] | None:
        form = self.problem.form
        values: dict[_Items, float] = {}
        for start in range(0, len(sets), _SETS_AT_ONCE):
            if effort.is_late:
                return None
            some = sets[start : start + _SETS_AT_ONCE]
            with form.counted_in(effort):
                found = form.values([np.array(items, dtype=np.int64) for items in some])
            values.update(zip(some, found.tolist(), strict=True))
        return values
