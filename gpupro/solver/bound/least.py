"""Bounding the least of several functions by a mean of them. docs/certificate.md has the proof.

Thresholds move as in a `Descent`, and weight moves to the outcomes whose own bounds are lowest.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import Losses
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.least import LeastForm
from gpupro.solver.attack.ranking import Ranking
from gpupro.solver.bound.mixture import InPart, Mixture, Outcome
from gpupro.solver.bound.search import (
    ROUNDOFF,
    Bounds,
    BoundSearch,
    Proof,
    Strategy,
    Thresholds,
    quick_bound,
)
from gpupro.solver.bound.thresholds import (
    FIRST_RATE,
    SPARE_ITEMS,
    UPDATES_A_ROUND,
    Descent,
)
from gpupro.solver.bound.walk import gains_and_constant, move_thresholds
from gpupro.solver.working_set import WorkingSet, working_sets

_ROUNDS = 12  # Weights settle more slowly than thresholds. While outcomes are new, it is twice so.
# Once all outcomes are known, it stops if so many rounds gain under this share of the scale.
_ROUNDS_JUDGED, _LEAST_PROGRESS = 3, 5e-4
_LAST_RATE = 0.005  # The rates fall evenly to this, at which thresholds hardly move.
_GOAL_RATE = 0.2  # In each update, the value to be ruled out moves this share of the way.
# After a round, halving finds the lowest value that is ruled out, by this relative margin.
_BISECTIONS, _MARGIN = 30, 1e-10
# A weight changes by this many times the rate for a surplus of one standard deviation. Earlier
# surpluses damp that, and none counts as more than the steepest.
_WEIGHT_RATE, _MOMENTUM, _STEEPEST = 0.5, 0.8, 3.0
_LEAST_WEIGHT = 1e-4  # No weight falls under this, so that each can recover soon.
# Each outcome slows every update. So a round adds few, and twice the first number are kept at most.
_FIRST_OUTCOMES, _NEW_OUTCOMES = 20, 4
_NEW_WEIGHT = 0.1  # A new outcome starts with this share of the mean weight, so it upsets little.

_ONE_LAYER = np.ones(1)


@dataclass
class _Component:
    """One outcome of the mixture, with the thresholds that bound it."""

    outcome: Outcome
    descent: Descent
    weight: float
    surplus: float = 0.0  # a running mean of how far its bound is above the mixture's


class LeastSearch(BoundSearch):
    """For terms of any kind it has only a first bound, which the relaxations then lower."""

    def __init__(self, problem: Problem, least: LeastForm, reference: np.ndarray) -> None:
        self.least = least
        term = least.scenarios[least.worst_term(reference)]
        alone = replace(problem, form=term.form, losses=problem.losses.of_single_items())
        bound = float(term.value(quick_bound(alone, reference))) * (1 + ROUNDOFF)
        # Outcomes have their losses in them, so their mean is counted as if nothing were lost.
        super().__init__(replace(problem, losses=Losses()), reference, bound)

    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
        yield self.bound

    def term_weights(self) -> np.ndarray:
        """How much each term matters to the bound."""
        return np.ones(len(self.least.scenarios))


class MixtureSearch(LeastSearch):
    """For terms with a matrix. Between rounds, worse outcomes replace those without weight."""

    def __init__(self, problem: Problem, least: LeastForm, reference: np.ndarray) -> None:
        super().__init__(problem, least, reference)
        self.threatened = problem
        self.mixture: Mixture | None = None  # that gave the lowest bound
        self.parts: list[_Component] = []

    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
        if effort.is_exhausted:
            return
        if not self.parts:
            self._add_outcomes(self.reference, np.ones(len(self.reference)), effort)
            self._check(math.inf, effort)
            yield self.bound
        rounds = _ROUNDS if self._knows_all_outcomes else 2 * _ROUNDS
        updates = UPDATES_A_ROUND * intensity
        rates = np.geomspace(FIRST_RATE, _LAST_RATE, rounds).astype(np.float32)
        bounds = []
        for done, rate in enumerate(rates.tolist()):
            if effort.is_exhausted:
                return
            part = effort.part(1 / (rounds - done))
            one = _Round(self, rate, part)
            one.run(self.bound, updates, part)
            self._check(one.lowest_goal_out_of_reach(self.bound), effort)
            yield self.bound
            bounds.append(self.bound)
            if self._knows_all_outcomes and self._has_settled(bounds, kept):
                return
            if done + 1 < rounds and not self._knows_all_outcomes:
                is_used = one.usage > 0
                self._add_outcomes(one.items[is_used], one.usage[is_used], effort)

    def _has_settled(self, bounds: list[float], kept: float | None) -> bool:
        """Whether the last few rounds together gained too little. A time limit overrules that."""
        if kept is None or len(bounds) <= _ROUNDS_JUDGED:
            return False
        return 0 < bounds[-1 - _ROUNDS_JUDGED] - bounds[-1] < _LEAST_PROGRESS * self.scale(kept)

    @property
    def _knows_all_outcomes(self) -> bool:
        losses = self.threatened.losses
        attacks = 1 if losses.hazards is None else losses.attack_count(self.threatened.k)
        return len(self.parts) >= len(self.least.scenarios) * attacks

    def term_weights(self) -> np.ndarray:
        if self.mixture is None:
            return super().term_weights()
        terms = [outcome.term for outcome in self.mixture.outcomes]
        return np.bincount(terms, self.mixture.weights, len(self.least.scenarios))

    def _add_outcomes(self, items: np.ndarray, amounts: np.ndarray, effort: Effort) -> None:
        """The worst for a selection that has these `amounts` of `items`."""
        count = _NEW_OUTCOMES if self.parts else _FIRST_OUTCOMES
        known = {part.outcome[:2] for part in self.parts}
        in_part = InPart(self.threatened, self.least, items, amounts, effort)
        unknown = (one for one in in_part.worst_outcomes() if one[:2] not in known)
        new = list(itertools.islice(unknown, count))
        weight = _NEW_WEIGHT / len(self.parts) if self.parts else 1.0
        self.parts.sort(key=lambda part: -part.weight)
        del self.parts[2 * _FIRST_OUTCOMES - len(new) :]
        is_first = not self.parts
        for outcome in new:
            descent = self._descent(outcome)
            if not is_first:  # the reference is by now a much poorer guess
                descent.thresholds = in_part.thresholds(outcome)[None]
            self.parts.append(_Component(outcome, descent, weight))

    def _descent(self, outcome: Outcome) -> Descent:
        """It starts near the members of the reference that survive."""
        matrix = self.least.scenarios[outcome.term].matrix
        survivors = self.reference[outcome.survives[self.reference]]
        ranking = Ranking.of(matrix, survivors, Descent.ranking_depth(layers=1))
        return Descent(self.problem, matrix, Strategy.aiming(0), ranking, len(self.reference))

    def _check(self, goal: float, effort: Effort) -> None:
        """Try on all items to prove that no selection reaches `goal`, or else any bound."""
        targets = sum(part.descent.matrix.width for part in self.parts)
        effort.spend(costs.CHECKED_TARGET * targets)
        if math.isfinite(goal):
            mixture = self._mixture(goal)
            proof = self._proof(mixture)
            is_out_of_reach = proof.bound < mixture.mean_goal * (1 - ROUNDOFF)
            bound = self.least.attainable(goal) if is_out_of_reach else math.inf
            if self._record(replace(proof, bound=bound), effort):
                self.mixture = self._mixture(math.inf)
            if is_out_of_reach:
                return
        mixture = self._mixture(math.inf)
        if self._record(self._proof(mixture), effort):
            self.mixture = mixture

    def _mixture(self, goal: float) -> Mixture:
        weights = np.array([part.weight for part in self.parts])
        outcomes = [part.outcome for part in self.parts]
        mixture = Mixture(self.least, outcomes, weights / weights.sum())
        if math.isfinite(goal):
            mixture.cap_at(goal, np.array([part.descent.thresholds.sum() for part in self.parts]))
        return mixture

    def _proof(self, mixture: Mixture) -> Proof:
        state = mixture.over([part.descent.thresholds[0] for part in self.parts])
        constant = mixture.base + state.total()
        thresholds = Thresholds(Strategy.aiming(0), state, np.array([constant]))
        spare = len(self.reference) + SPARE_ITEMS
        self.counting.problem = replace(self.problem, form=mixture)
        proof = self.counting.proof(thresholds, spare)
        return replace(proof, bound=proof.bound * (1 + ROUNDOFF))


class _OutcomeBounds(NamedTuple):
    """An outcome is worth at most its constant plus its members' gains."""

    constants: np.ndarray  # [outcomes]
    gains: np.ndarray  # [outcomes, items]
    weights: np.ndarray  # [outcomes]


class _Round:
    """Updates of thresholds and weights, on as many of the leaders as there is room for."""

    def __init__(self, search: MixtureSearch, rate: float, effort: Effort) -> None:
        problem, counting = search.problem, search.counting
        self.least = least = search.least
        self.parts = parts = search.parts
        items = problem.with_required(search.items)
        self.rate = rate
        self.terms = np.array([part.outcome.term for part in parts])
        by_term = _working_sets(parts, items, rate, effort)
        self.working = [by_term[term] for term in self.terms]
        self.items = self.working[0].items
        self.walks = [part.descent.walk_on(by_term[part.outcome.term]) for part in parts]
        self.survives = np.array([part.outcome.survives[self.items] for part in parts])
        self.factors = np.array([least.scenarios[term].factor for term in self.terms])
        bases = {
            term: least.scenarios[term].value(own.floor.sum()) for term, own in by_term.items()
        }
        self.bases = np.array([bases[term] for term in self.terms])
        self.survivors = counting.survivors(self.items, 0)
        width = sum(len(own.targets) for own in self.working)
        entries = sum(len(own.rows.targets) for own in self.working) + costs.UPDATED_TARGET * width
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
            goal += _GOAL_RATE * excess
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
        for _ in range(_BISECTIONS):
            goal = (reached + missed) / 2
            if self._excesses(self._best, goal)[2] < -_MARGIN * goal:
                missed = goal
            else:
                reached = goal
        return missed

    def _bounds(self, weights: np.ndarray) -> _OutcomeBounds:
        pairs = zip(self.working, self.walks, strict=True)
        each = [gains_and_constant(own.rows, _ONE_LAYER, walk) for own, walk in pairs]
        gains, constants = map(np.array, zip(*each, strict=True))
        surviving = np.where(self.survives, self.factors[:, None] * gains, 0.0)
        return _OutcomeBounds(self.bases + self.factors * constants, surviving, weights)

    def _excesses(
        self, bounds: _OutcomeBounds, goal: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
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
        deviations = excesses - (weights * excesses).sum()
        spread = math.sqrt((weights * deviations * deviations).sum())
        if spread == 0:
            return weights, surplus
        relative = (deviations / spread).clip(-_STEEPEST, _STEEPEST)
        surplus = _MOMENTUM * surplus + (1 - _MOMENTUM) * relative
        change = 1 + _WEIGHT_RATE * self.rate * abs(surplus)
        weights = np.where(surplus > 0, weights / change, weights * change)
        return weights.clip(min=_LEAST_WEIGHT), surplus


def _working_sets(
    parts: Sequence[_Component], items: np.ndarray, rate: float, effort: Effort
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
    each = working_sets(sources.values(), items, min(parts[0].descent.size, len(items)), effort)
    return dict(zip(sources, each, strict=True))
