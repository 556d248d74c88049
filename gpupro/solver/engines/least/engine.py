"""The engine for the least of several functions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpupro.objectives.contract.least_oracle import LeastOracle, Scenario
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import Engine, ExactSearch, Relaxation
from gpupro.solver.engines.least.attacker import LeastSelected
from gpupro.solver.engines.least.bound import LeastSearch, MixtureSearch
from gpupro.solver.exhaustive import Exhaustive
from gpupro.solver.problem import Problem
from gpupro.solver.settings.schedule import Allowance
from gpupro.solver.threats.choice import Selected

_ROUNDOFF = 1e-12  # so that weights sum to at least 1


class LeastEngine(Engine):
    bounds: LeastSearch
    has_relaxations = True

    def __init__(self, problem: Problem, oracle: LeastOracle, engines: Sequence[Engine]) -> None:
        """`engines` has one for each term."""
        super().__init__(problem)
        self.oracle = oracle
        self.engines = engines

    def selected(self, members: np.ndarray) -> Selected:
        each = [engine.selected(members) for engine in self.engines]
        return LeastSelected(
            self.problem, members, list(zip(self.oracle.scenarios, each, strict=True))
        )

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        search = MixtureSearch if self.matrix_terms else LeastSearch
        return search(self.problem, self.oracle, reference)

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        return Exhaustive.of(self.problem, effort)

    @property
    def matrix_terms(self) -> Sequence[Scenario]:
        terms = self.oracle.scenarios
        return terms if all(term.oracle.matrix is not None for term in terms) else []

    @property
    def bound_allowance(self) -> Allowance:
        """Where single items are lost, the mixture leaves that out, and only weighs the terms."""
        losses, schedule = self.problem.losses, self.problem.settings.schedule
        return schedule.bound if losses.tau and losses.hazards is None else schedule.mixture_bound

    @property
    def work(self) -> float:
        growth = self.problem.settings.mixture.disc_work if self.problem.losses.has_discs else 1
        return growth * max(engine.work for engine in self.engines)

    def relaxations(self, best: Attacked) -> list[Relaxation]:
        """The term that is worst for `best` alone, and a mean of the terms that matter.

        The least of the terms is at most any mean of them, and a hazard takes some item.
        """
        alone = np.zeros(len(self.engines))
        alone[self.oracle.worst_term(best.members[~best.worst.attacks[0]])] = 1
        weights = self.bounds.term_weights()
        weights[weights < self.problem.settings.mixture.least_term_weight * weights.max()] = 0
        if np.array_equal(weights > 0, alone > 0):
            return [self._relaxed(alone)]
        return [self._relaxed(alone), self._relaxed(weights / weights.sum() * (1 + _ROUNDOFF))]

    def _relaxed(self, weights: np.ndarray) -> Relaxation:
        oracle, factor = self.oracle.mixture(weights)
        losses = self.problem.losses.of_single_items()
        shift = float((weights * [term.shift for term in self.oracle.scenarios]).sum())
        return Relaxation(replace(self.problem, oracle=oracle, losses=losses), factor, shift)
