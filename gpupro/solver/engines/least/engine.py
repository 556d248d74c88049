"""The engine for the least of several functions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.objectives.contract.least_oracle import LeastOracle, Scenario
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import Engine, ExactSearch
from gpupro.solver.engines.least.attacker import LeastSelected
from gpupro.solver.engines.least.bound import LeastSearch, MixtureSearch
from gpupro.solver.exhaustive import Exhaustive
from gpupro.solver.problem import Problem
from gpupro.solver.settings.schedule import Allowance
from gpupro.solver.threats.choice import Selected


class Relaxation(NamedTuple):
    """An easier problem, in which every selection keeps at least as much."""

    problem: Problem
    factor: float
    shift: float

    def bound_from(self, bound: float) -> float:
        """From its own units to those of the harder problem."""
        return self.factor * self.problem.reported_bound(bound) + self.shift


class LeastEngine(Engine):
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

    def bound_search(self, reference: np.ndarray) -> BoundSearch:
        search = MixtureSearch if self.matrix_terms else LeastSearch
        return search(self.problem, self.oracle, reference)

    def exact_search(
        self, hints: BoundSearch, best: Attacked, effort: Effort
    ) -> ExactSearch | None:
        return Exhaustive.of(self.problem, effort)

    @property
    def matrix_terms(self) -> Sequence[Scenario]:
        terms = self.oracle.scenarios
        return terms if all(term.oracle.matrix is not None for term in terms) else []

    @property
    def bound_allowance(self) -> Allowance:
        return self.problem.settings.schedule.mixture_bound

    @property
    def work(self) -> float:
        return max(engine.work for engine in self.engines)

    def relaxations(self, hints: BoundSearch) -> Iterator[Relaxation]:
        """The least of the terms is at most any mean of them, and a hazard takes some item."""
        assert isinstance(hints, LeastSearch)
        shifts = np.array([term.shift for term in self.oracle.scenarios])
        losses = self.problem.losses.of_single_items()
        for weights in hints.weights_to_try():
            oracle, factor = self.oracle.mixture(weights)
            relaxed = replace(self.problem, oracle=oracle, losses=losses)
            yield Relaxation(relaxed, factor, float((weights * shifts).sum()))
