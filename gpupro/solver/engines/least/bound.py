"""Bounding the least of several functions by a mean of them. docs/certificate.md has the proof."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.counting import counting_for
from gpupro.solver.bounds.proof import Strategy, Thresholds
from gpupro.solver.bounds.search import BoundSearch, quick_bound
from gpupro.solver.engines.least.mixture import Mixture, Outcome
from gpupro.solver.engines.least.outcomes import worst_outcomes
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.bound.updates import gains_and_constant, move_thresholds
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.losses import Losses
from gpupro.solver.problem import Problem

_ROUNDOFF = 1e-12  # of a weighted mean
_ONE_LAYER = np.ones(1)


class LeastSearch(BoundSearch):
    """For terms of any kind it has only a first bound, which the relaxations then lower."""

    def __init__(self, problem: Problem, least: LeastOracle, reference: np.ndarray) -> None:
        self.least = least
        values = least.values_by_term([reference])[:, 0]
        self.worst_term = int(values.argmin())
        term = least.scenarios[self.worst_term]
        alone = replace(problem, oracle=term.oracle, losses=problem.losses.of_single_items())
        bound = float(term.value(quick_bound(alone, reference))) * (1 + _ROUNDOFF)
        super().__init__(replace(problem, losses=Losses()), reference, bound)

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        yield self.bound

    def weights_to_try(self) -> list[np.ndarray]:
        """Of the terms, for relaxations. Each sums to at least 1, despite rounding."""
        count = len(self.least.scenarios)
        weights = self._term_weights()
        alone = np.where(np.arange(count) == self.worst_term, 1.0, 0.0)
        if weights[self.worst_term] >= 1 - self.problem.settings.mixture.least_term_weight:
            return [alone]
        return [weights / weights.sum() * (1 + _ROUNDOFF), alone]

    def _term_weights(self) -> np.ndarray:
        count = len(self.least.scenarios)
        return np.full(count, 1 / count)


@dataclass
class _Part:
    """One outcome of the mixture, with the thresholds that bound it."""

    outcome: Outcome
    descent: Descent
    weight: float
    surplus: float = 0.0  # a running mean of how far its bound is above the mixture's


class MixtureSearch(LeastSearch):
    """For terms with a matrix. Thresholds move as in a `Descent`, and weight moves to the outcomes
    whose own bounds are lowest. Between rounds, worse outcomes replace those without weight."""

    def __init__(self, problem: Problem, least: LeastOracle, reference: np.ndarray) -> None:
        super().__init__(problem, least, reference)
        self.threatened = problem
        self.settings = problem.settings.mixture
        self.mixture: Mixture | None = None  # that gave the lowest bound
        self._parts: list[_Part] = []
        self._prices = np.zeros(len(problem.rules.lower))

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        settings = self.settings
        if effort.is_exhausted:
            return
        if not self._parts:
            self._add_outcomes(self.reference, np.ones(len(self.reference)), effort)
            self._check(effort)
            yield self.bound
        rate = settings.first_rate
        for done in range(settings.rounds):
            if effort.is_exhausted:
                return
            updates = self.problem.settings.thresholds.updates_a_round * intensity
            items, usage = self._advance(rate, updates, effort.part(1 / (settings.rounds - done)))
            self._check(effort)
            yield self.bound
            is_last = done + 1 == settings.rounds
            if not is_last and len(self._parts) < self._outcome_count:
                self._add_outcomes(items[usage > 0], usage[usage > 0], effort)
            rate *= settings.cooling

    @property
    def _outcome_count(self) -> int:
        losses = self.threatened.losses
        hazards = 0 if losses.hazards is None else losses.hazards.shape[0]
        return len(self.least.scenarios) * math.comb(hazards, min(hazards, losses.tau))

    def _term_weights(self) -> np.ndarray:
        if self.mixture is None:
            return super()._term_weights()
        terms = [outcome.term for outcome in self.mixture.outcomes]
        factors = np.array([term.factor for term in self.least.scenarios])
        weights = np.bincount(terms, self.mixture.factors, len(factors)) / factors
        self.worst_term = int(weights.argmax())
        return np.where(weights >= self.settings.least_term_weight * weights.max(), weights, 0.0)

    def _add_outcomes(self, items: np.ndarray, amounts: np.ndarray, effort: Effort) -> None:
        settings = self.settings
        count = settings.new_outcomes if self._parts else settings.first_outcomes
        known = {part.outcome[:2] for part in self._parts}
        worst = worst_outcomes(self.threatened, self.least, items, amounts, effort)
        new = [one for one in itertools.islice(worst, count + len(known)) if one[:2] not in known]
        new = new[:count]
        weight = settings.new_weight / len(self._parts) if self._parts else 1.0
        self._parts.sort(key=lambda part: -part.weight)
        del self._parts[settings.most_outcomes - len(new) :]
        self._parts += [_Part(outcome, self._descent(outcome), weight) for outcome in new]

    def _descent(self, outcome: Outcome) -> Descent:
        """It starts near the members of the reference that survive."""
        matrix = self.least.scenarios[outcome.term].oracle.matrix
        assert matrix is not None
        survivors = self.reference[outcome.survives[self.reference]]
        ranking = Ranking.of(matrix, survivors, Descent.ranking_depth(layers=1))
        size = len(self.reference)
        return Descent(self.problem, matrix, Strategy.aiming(0), ranking, size)

    def _mixed(self) -> Mixture:
        weights = np.array([part.weight for part in self._parts])
        return Mixture(self.least, [part.outcome for part in self._parts], weights / weights.sum())

    def _check(self, effort: Effort) -> None:
        """Evaluate the thresholds and weights on all items."""
        mixture = self._mixed()
        state = mixture.state_at([part.descent.thresholds[0] for part in self._parts])
        constant = mixture.base + mixture.value(state)
        thresholds = Thresholds(Strategy.aiming(0), state, np.array([constant]))
        spare = len(self.reference) + self.problem.settings.thresholds.spare_items
        counting = counting_for(replace(self.problem, oracle=mixture))
        proof = counting.proof(thresholds, spare, self._prices)
        if proof.prices is not None:
            self._prices = proof.prices
        if self._record(replace(proof, bound=proof.bound * (1 + _ROUNDOFF)), effort):
            self.mixture = mixture

    def _advance(self, rate: float, updates: int, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        """One round. Returns its items, and how often the bound counted each."""
        parts = self._parts
        for part in parts:
            part.descent.rate = rate
        working = self._working_sets(effort)
        items = next(iter(working.values())).items
        walks = [part.descent.walk_on(working[part.outcome.term]) for part in parts]
        terms = [self.least.scenarios[part.outcome.term] for part in parts]
        rows = [working[part.outcome.term].rows for part in parts]
        factors = np.array([term.factor for term in terms])
        bases = np.array(
            [
                t.value(working[p.outcome.term].floor.sum())
                for t, p in zip(terms, parts, strict=True)
            ]
        )
        survives = np.array([part.outcome.survives[items] for part in parts])
        survivors = self.counting.survivors(items, 0, self._prices)
        cost = sum(costs.PYTHON_STEP + costs.SCANNED_ENTRY * len(own.targets) for own in rows)

        weights = np.array([part.weight for part in parts])
        surplus = np.array([part.surplus for part in parts])
        lowest, best_weights = math.inf, weights
        usage = np.zeros(len(items))
        done = 0
        while done < updates and not (done and effort.is_exhausted):
            weights = weights / weights.sum()
            each = [gains_and_constant(r, _ONE_LAYER, w) for r, w in zip(rows, walks, strict=True)]
            gains = np.where(survives, factors[:, None] * np.array([own for own, _ in each]), 0.0)
            constants = bases + factors * [constant for _, constant in each]
            is_counted, total = survivors((weights[:, None] * gains).sum(0))
            bound = float((weights * constants).sum()) + total
            if bound < lowest:
                lowest, best_weights = bound, weights
                for walk in walks:
                    walk.best[:] = walk.thresholds
            for own, walk, is_alive in zip(rows, walks, survives, strict=True):
                move_thresholds(own, is_counted & is_alive, walk, rate)
            bounds = constants + gains[:, is_counted].sum(1)
            weights, surplus = self._reweighed(weights, surplus, bounds, rate)
            usage += is_counted
            done += 1
            effort.spend(self.counting.update_cost + cost)

        for part, walk, weight, own in zip(parts, walks, best_weights, surplus, strict=True):
            part.descent.finish(working[part.outcome.term], walk)
            part.weight, part.surplus = weight, own
        return items, usage / done

    def _reweighed(
        self, weights: np.ndarray, surplus: np.ndarray, bounds: np.ndarray, rate: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move weight to the outcomes whose `bounds` have lately been the lowest."""
        settings = self.settings
        deviations = bounds - (weights * bounds).sum()
        spread = math.sqrt((weights * deviations * deviations).sum())
        if spread == 0:
            return weights, surplus
        relative = (deviations / spread).clip(-settings.steepest, settings.steepest)
        surplus = settings.momentum * surplus + (1 - settings.momentum) * relative
        change = settings.weight_rate * rate * surplus
        factors = np.where(change > 0, 1 / (1 + abs(change)), 1 + abs(change))
        return (weights * factors).clip(min=settings.least_weight), surplus

    def _working_sets(self, effort: Effort) -> dict[int, WorkingSet]:
        """For each term that has an outcome, on the same items."""
        floors: dict[int, np.ndarray] = {}
        for part in self._parts:
            floor = part.descent.floor()
            floors[part.outcome.term] = np.minimum(floors.get(part.outcome.term, floor), floor)
        items = self.problem.with_required(self.items)
        needed = min(len(self.reference), len(items))
        matrix_of = self._mixed().matrix_of
        return WorkingSet.of_each(
            self.problem, {t: (matrix_of(t), f) for t, f in floors.items()}, items, needed, effort
        )
