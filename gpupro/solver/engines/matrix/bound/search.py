"""Searching for a low upper bound, among the adversary's strategies and their thresholds."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engines.matrix.bound.cases import CaseSearch
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.problem import Problem


class ThresholdSearch(BoundSearch):
    """Several descents take turns, and those that fall behind drop out."""

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        reference: np.ndarray,
        strategies: list[Strategy] | None = None,
    ) -> None:
        """By default, the adversary has the `strategies` that suit what may be lost."""
        super().__init__(problem, reference)
        self.matrix = matrix
        self.settings = problem.settings.bound
        self.strategies = strategies or self._usual_strategies()
        self.bound += self.strategies[0].extra
        self.best: Descent | None = None  # as it was when it gave the lowest bound

    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        if effort.is_exhausted:
            return
        descents = self._started(effort)
        yield self.bound
        while descents:
            for descent in descents:
                if effort.is_exhausted:
                    return
                if descent.is_behind(descents, self.scale(self.bound)):
                    continue
                turns_left = self.settings.rounds - descent.rounds + len(descents) - 1
                descent.advance(self.items, intensity, effort.part(1 / turns_left))
                self.check(descent, effort)
                yield self.bound
            descents = self._promising(descents, kept)
        yield from self._tighten_cases(effort, intensity)

    def matters(self, members: np.ndarray) -> np.ndarray:
        if self.best is None:
            return super().matters(members)
        return np.isin(np.arange(self.problem.f.n), np.concatenate([self.items, members]))

    def _started(self, effort: Effort) -> list[Descent]:
        if self.best is not None:
            descent = copy.copy(self.best)
            descent.restart()
            return [descent]
        tau = self.problem.losses.tau
        strategies = self.strategies
        descents = self._descents_near(self.reference, strategies)
        if 0 < tau < len(self.reference):
            # Aiming has several local minima. This start ignores the picks that are aimed at.
            descents += self._descents_near(self.reference[tau:], strategies[:1])
        for descent in descents[: self.settings.checked_at_start]:
            if not effort.is_late:
                self.check(descent, effort)
        return descents

    def _usual_strategies(self) -> list[Strategy]:
        """Aiming at the highest gains suits data in which a few items stand out. Removing at
        random suits data in which every item has a near copy. So both are tried, and mixtures."""
        problem, tau = self.problem, self.problem.losses.tau
        k = len(problem.include[problem.losses.can_lose(problem.include)]) + problem.places
        if k <= tau:
            return [Strategy.aiming(tau)]
        aims = [tau, 0]
        aims += [tau // divisor for divisor, least in self.settings.aim_divisors if tau >= least]
        found = [Strategy.of(k, tau, aimed, self.settings.depths) for aimed in dict.fromkeys(aims)]
        return [strategy for strategy in found if strategy is not None]

    def _descents_near(self, members: np.ndarray, strategies: list[Strategy]) -> list[Descent]:
        layers = max(len(strategy.weights) for strategy in strategies)
        ranking = Ranking.of(self.matrix, members, Descent.ranking_depth(layers))
        size = len(self.reference)
        return [Descent(self.problem, self.matrix, one, ranking, size) for one in strategies]

    def check(self, descent: Descent, effort: Effort) -> None:
        """Evaluate the descent's thresholds on all items, and add their leaders to `items`."""
        if self._record(descent.proof(), effort):
            self.best = copy.copy(descent)

    def _promising(self, descents: list[Descent], kept: float | None) -> list[Descent]:
        """Those that may still close a worthwhile share of the gap."""
        scale = self.scale(self.bound)
        gap = 0.0
        if kept is not None:
            gap = max(0.0, min(self.bound - kept, self.settings.wide_gap * scale))
        worthwhile = self.bound - self.settings.worthwhile * gap
        # A first estimate has seen few items, so it may be far too low, and is left out here.
        leading = min((one.estimate for one in descents if one.rounds > 1), default=math.inf)
        promising = []
        for descent in descents:
            is_judged = descent.rounds > self.problem.settings.thresholds.rounds_before_judging
            to_beat = min(leading, worthwhile if is_judged else self.bound)
            if descent.rounds_left > 0 and descent.outlook(scale) <= to_beat:
                promising.append(descent)
        return promising

    def _tighten_cases(self, effort: Effort, intensity: int) -> Iterator[float]:
        best, pricing = self.best, self.proof.pricing
        if best is None or pricing is None or not best.has_cases:
            return
        cases = CaseSearch(best, pricing, self.scale(self.bound))
        for _ in range(self.problem.settings.cases.most_rounds * intensity):
            if effort.is_exhausted or not cases.advance(intensity, effort):
                return
            self.bound = min(self.bound, max(0.0, cases.bounds.max()))
            yield self.bound
