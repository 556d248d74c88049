"""The engine for any objective. It asks only for values and gains."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.bounds.search import BoundSearch, bound_given
from gpupro.solver.engine import Engine, ExactSearch
from gpupro.solver.engines.general.attacker import GeneralAttacker
from gpupro.solver.engines.general.terms import TermsAttacker
from gpupro.solver.exhaustive import Exhaustive
from gpupro.solver.problem import Problem
from gpupro.solver.threats.choice import Selected


class GeneralEngine(Engine):
    def __init__(self, problem: Problem, terms: Sequence[tuple[float, Engine]] = ()) -> None:
        """`terms` has the factors and the engines of a weighted sum."""
        super().__init__(problem)
        self.terms = terms

    def selected(self, members: np.ndarray) -> Selected:
        return _GeneralSelected(self.problem, members, self.terms)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return _PrefixSearch(self.problem, reference)

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        return Exhaustive.of(self.problem, effort)

    @property
    def work(self) -> float:
        settings = self.problem.settings.schedule
        return settings.work * settings.uncompiled_growth


class _GeneralSelected(Selected):
    def __init__(
        self, problem: Problem, members: np.ndarray, terms: Sequence[tuple[float, Engine]]
    ) -> None:
        super().__init__(problem, members)
        self.terms = terms

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        losable, safe = self.members[is_losable], self.members[~is_losable]
        if not self.terms:
            return GeneralAttacker(self.problem, losable, safe)
        terms = [
            (factor, engine.selected(self.members).attacker_of(is_losable))
            for factor, engine in self.terms
        ]
        return TermsAttacker(self.problem, losable, safe, terms)


class _PrefixSearch(BoundSearch):
    """Thresholds are sets here: beginnings of the reference, with and without its first tau."""

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        problem = self.problem
        stops = np.linspace(1, len(self.reference), problem.settings.bound.prefixes).astype(int)
        for stop in np.unique(stops)[::-1]:
            for start in sorted({0, min(problem.losses.tau, stop)}):
                if effort.is_exhausted:
                    return
                with problem.oracle.charged_to(effort):
                    bound = bound_given(problem, self.reference[start:stop])
                self.bound = min(self.bound, bound)
                yield self.bound
