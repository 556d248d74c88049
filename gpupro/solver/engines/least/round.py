"""One round of updates to a mixture's thresholds and weights, on a few items' rows.

Thresholds move as in a `Descent`, and weight moves to the outcomes whose own bounds are lowest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.counting import counting_for
from gpupro.solver.engines.least.mixture import Outcome
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.bound.updates import gains_and_constant, move_thresholds
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.problem import Problem

_ONE_LAYER = np.ones(1)


@dataclass
class Part:
    """One outcome of the mixture, with the thresholds that bound it."""

    outcome: Outcome
    descent: Descent
    weight: float
    surplus: float = 0.0  # a running mean of how far its bound is above the mixture's


class _Bounds(NamedTuple):
    """An outcome is worth at most its constant plus its members' gains."""

    constants: np.ndarray  # [outcomes]
    gains: np.ndarray  # [outcomes, items]
    weights: np.ndarray  # [outcomes]


class Round:
    def __init__(
        self,
        problem: Problem,
        least: LeastOracle,
        parts: Sequence[Part],
        items: np.ndarray,
        rate: float,
        prices: np.ndarray,
        effort: Effort,
    ) -> None:
        """On as many of `items` as there is room for."""
        self.settings = problem.settings.mixture
        self.least = least
        self.parts = parts
        self.rate = rate
        self.terms = np.array([part.outcome.term for part in parts])
        by_term = _working_sets(problem, parts, items, rate, effort)
        self.working = [by_term[term] for term in self.terms]
        self.items = self.working[0].items
        self.walks = [part.descent.walk_on(by_term[part.outcome.term]) for part in parts]
        self.survives = np.array([part.outcome.survives[self.items] for part in parts])
        self.factors = np.array([least.scenarios[term].factor for term in self.terms])
        floors = {
            term: least.scenarios[term].value(own.floor.sum()) for term, own in by_term.items()
        }
        self.bases = np.array([floors[term] for term in self.terms])
        counting = counting_for(problem)
        self.survivors = counting.survivors(self.items, 0, prices)
        entries = sum(
            len(own.rows.targets) + costs.UPDATED_TARGET * len(own.targets) for own in self.working
        )
        self.update_cost = counting.update_cost + costs.PYTHON_STEP * len(parts)
        self.update_cost += costs.SCANNED_ENTRY * entries
        self.usage = np.zeros(len(self.items))  # how often the bound has counted each item

    def run(self, goal: float, updates: int, effort: Effort) -> None:
        """The parts get the best thresholds and weights found. `goal` is a guess at the bound."""
        weights = np.array([part.weight for part in self.parts])
        surplus = np.array([part.surplus for part in self.parts])
        lowest = math.inf
        done = 0
        while done < updates and not (done and effort.is_exhausted):
            bounds = self._bounds(weights / weights.sum())
            is_counted, excesses, excess = self._excesses(bounds, goal)
            if goal + excess < lowest:
                lowest = goal + excess
                self._best = bounds
                for walk in self.walks:
                    walk.best[:] = walk.thresholds
            goal += self.settings.goal_rate * excess
            for own, walk, survives in zip(self.working, self.walks, self.survives, strict=True):
                move_thresholds(own.rows, is_counted & survives, walk, self.rate)
            weights, surplus = self._reweighed(bounds.weights, surplus, excesses)
            self.usage += is_counted
            done += 1
            effort.spend(self.update_cost)
        self.usage /= done
        for number, part in enumerate(self.parts):
            part.descent.finish(self.working[number], self.walks[number])
            part.weight, part.surplus = self._best.weights[number], surplus[number]

    def lowest_goal_out_of_reach(self, known: float) -> float:
        """On this round's items, and at most `known`. It is infinite if even that is not shown."""
        if self._excesses(self._best, known)[2] >= 0:
            return math.inf
        reached, missed = 0.0, known
        for _ in range(self.settings.bisections):
            goal = (reached + missed) / 2
            if self._excesses(self._best, goal)[2] < -self.settings.margin * goal:
                missed = goal
            else:
                reached = goal
        return missed

    def _bounds(self, weights: np.ndarray) -> _Bounds:
        pairs = zip(self.working, self.walks, strict=True)
        gains, constants = zip(
            *(gains_and_constant(own.rows, _ONE_LAYER, walk) for own, walk in pairs), strict=True
        )
        surviving = np.where(self.survives, self.factors[:, None] * np.array(gains), 0.0)
        return _Bounds(self.bases + self.factors * np.array(constants), surviving, weights)

    def _excesses(self, bounds: _Bounds, goal: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The items that the bound counts, and how far it is over `goal`: by outcome, and in all.

        No gain counts for more than its outcome lacks.
        """
        lacking = self.least.goals_of_terms(goal)[self.terms] - bounds.constants
        gains = np.minimum(bounds.gains, lacking.clip(min=0)[:, None])
        is_counted, total = self.survivors((bounds.weights[:, None] * gains).sum(0))
        excesses = gains[:, is_counted].sum(1) - lacking
        return is_counted, excesses, total - float((bounds.weights * lacking).sum())

    def _reweighed(
        self, weights: np.ndarray, surplus: np.ndarray, excesses: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        settings = self.settings
        deviations = excesses - (weights * excesses).sum()
        spread = math.sqrt((weights * deviations * deviations).sum())
        if spread == 0:
            return weights, surplus
        relative = (deviations / spread).clip(-settings.steepest, settings.steepest)
        surplus = settings.momentum * surplus + (1 - settings.momentum) * relative
        change = 1 + settings.weight_rate * self.rate * abs(surplus)
        weights = np.where(surplus > 0, weights / change, weights * change)
        return weights.clip(min=settings.least_weight), surplus


def _working_sets(
    problem: Problem, parts: Sequence[Part], items: np.ndarray, rate: float, effort: Effort
) -> dict[int, WorkingSet]:
    """For each term that has an outcome, above the lowest of their floors."""
    sources: dict[int, tuple[BenefitMatrix, np.ndarray]] = {}
    for part in parts:
        term, descent = part.outcome.term, part.descent
        descent.rate = rate
        floor = descent.floor()
        if term in sources:
            floor = np.minimum(floor, sources[term][1])
        sources[term] = descent.matrix, floor
    needed = min(parts[0].descent.size, len(items))
    return WorkingSet.of_each(problem, sources, items, needed, effort)
