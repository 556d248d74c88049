"""Bounding the least of several functions by a mean of them. docs/certificate.md has the proof."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.counting import counting_for
from gpupro.solver.bounds.proof import Proof, Strategy, Thresholds
from gpupro.solver.bounds.search import BoundSearch, quick_bound
from gpupro.solver.engines.least.mixture import Mixture, Outcome
from gpupro.solver.engines.least.outcomes import InPart
from gpupro.solver.engines.least.round import Part, Round
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.losses import Losses
from gpupro.solver.problem import Problem

_ROUNDOFF = 1e-12  # of a weighted mean


class LeastSearch(BoundSearch):
    """For terms of any kind it has only a first bound, which the relaxations then lower."""

    def __init__(self, problem: Problem, least: LeastOracle, reference: np.ndarray) -> None:
        self.least = least
        term = least.scenarios[least.worst_term(reference)]
        alone = replace(problem, oracle=term.oracle, losses=problem.losses.of_single_items())
        bound = float(term.value(quick_bound(alone, reference))) * (1 + _ROUNDOFF)
        # Outcomes have their losses in them, so their mean is counted as if nothing were lost.
        super().__init__(replace(problem, losses=Losses()), reference, bound)

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        yield self.bound

    def term_weights(self) -> np.ndarray:
        """How much each term matters to the bound."""
        return np.ones(len(self.least.scenarios))


class MixtureSearch(LeastSearch):
    """For terms with a matrix. Between rounds, worse outcomes replace those without weight."""

    def __init__(self, problem: Problem, least: LeastOracle, reference: np.ndarray) -> None:
        super().__init__(problem, least, reference)
        self.threatened = problem
        self.settings = problem.settings.mixture
        self.mixture: Mixture | None = None  # that gave the lowest bound
        self._parts: list[Part] = []
        self._prices = np.zeros(len(problem.rules.lower))

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        settings = self.settings
        if effort.is_exhausted:
            return
        if not self._parts:
            self._add_outcomes(self.reference, np.ones(len(self.reference)), effort)
            self._check(math.inf, effort)
            yield self.bound
        rounds = settings.rounds if self._knows_all_outcomes else settings.rounds_with_new_outcomes
        updates = self.problem.settings.thresholds.updates_a_round * intensity
        rates = np.geomspace(settings.first_rate, settings.last_rate, rounds).astype(np.float32)
        bounds = []
        for done, rate in enumerate(rates.tolist()):
            if effort.is_exhausted:
                return
            items = self.problem.with_required(self.items)
            part = effort.part(1 / (rounds - done))
            one = Round(self.problem, self.least, self._parts, items, rate, self._prices, part)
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
        window = self.settings.rounds_judged
        if kept is None or len(bounds) <= window:
            return False
        return (
            0 < bounds[-1 - window] - bounds[-1] < self.settings.least_progress * self.scale(kept)
        )

    @property
    def _knows_all_outcomes(self) -> bool:
        losses = self.threatened.losses
        attacks = 1 if losses.hazards is None else losses.attack_count(self.threatened.k)
        return len(self._parts) >= len(self.least.scenarios) * attacks

    @cached_property
    def _discs(self) -> np.ndarray:
        """Those among a sample of all items, which also take items that are not yet in use."""
        problem = self.threatened
        if not problem.losses.has_discs:
            return np.arange(0)
        sample = np.random.default_rng(problem.seed).permutation(problem.allowed)
        limits = problem.settings.attacks
        return problem.losses.discs_among_first(sample, limits.items_for_discs, limits.most_discs)[
            1
        ]

    def term_weights(self) -> np.ndarray:
        if self.mixture is None:
            return super().term_weights()
        terms = [outcome.term for outcome in self.mixture.outcomes]
        return np.bincount(terms, self.mixture.weights, len(self.least.scenarios))

    def _add_outcomes(self, items: np.ndarray, amounts: np.ndarray, effort: Effort) -> None:
        """The worst for a selection that has these `amounts` of `items`."""
        settings = self.settings
        count = settings.new_outcomes if self._parts else settings.first_outcomes
        known = {part.outcome[:2] for part in self._parts}
        in_part = InPart(self.threatened, self.least, items, amounts, self._discs, effort)
        unknown = (one for one in in_part.worst_outcomes() if one[:2] not in known)
        new = list(itertools.islice(unknown, count))
        weight = settings.new_weight / len(self._parts) if self._parts else 1.0
        self._parts.sort(key=lambda part: -part.weight)
        del self._parts[settings.most_outcomes - len(new) :]
        is_first = not self._parts
        for outcome in new:
            descent = self._descent(outcome)
            if not is_first:  # the reference is by now a much poorer guess
                descent.thresholds = in_part.thresholds(outcome)[None]
            self._parts.append(Part(outcome, descent, weight))

    def _descent(self, outcome: Outcome) -> Descent:
        """It starts near the members of the reference that survive."""
        matrix = self.least.scenarios[outcome.term].oracle.matrix
        assert matrix is not None
        survivors = self.reference[outcome.survives[self.reference]]
        return Descent.near(self.problem, matrix, survivors, len(self.reference))

    def _check(self, goal: float, effort: Effort) -> None:
        """Try on all items to prove that no selection reaches `goal`, or else any bound."""
        targets = sum(part.descent.matrix.width for part in self._parts)
        effort.spend(costs.CHECKED_TARGET * targets)
        if math.isfinite(goal):
            mixture = self._mixture(goal)
            proof = self._proof(mixture)
            is_out_of_reach = proof.bound < mixture.mean_goal * (1 - _ROUNDOFF)
            bound = self.least.attainable(goal) if is_out_of_reach else math.inf
            if self._record(replace(proof, bound=bound), effort):
                self.mixture = self._mixture(math.inf)
            if is_out_of_reach:
                return
        mixture = self._mixture(math.inf)
        if self._record(self._proof(mixture), effort):
            self.mixture = mixture

    def _mixture(self, goal: float) -> Mixture:
        weights = np.array([part.weight for part in self._parts])
        outcomes = [part.outcome for part in self._parts]
        mixture = Mixture(self.least, outcomes, weights / weights.sum())
        if math.isfinite(goal):
            mixture.cap_at(goal, np.array([part.descent.thresholds.sum() for part in self._parts]))
        return mixture

    def _proof(self, mixture: Mixture) -> Proof:
        state = mixture.over([part.descent.thresholds[0] for part in self._parts])
        constant = mixture.base + state.total()
        thresholds = Thresholds(Strategy.aiming(0), state, np.array([constant]))
        spare = len(self.reference) + self.problem.settings.thresholds.spare_items
        counting = counting_for(replace(self.problem, oracle=mixture))
        proof = counting.proof(thresholds, spare, self._prices)
        if proof.prices is not None:
            self._prices = proof.prices
        return replace(proof, bound=proof.bound * (1 + _ROUNDOFF))
