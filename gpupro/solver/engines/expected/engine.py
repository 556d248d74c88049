"""The engine for `Expected`. Its bound is that for an adversary who removes at random."""

from dataclasses import replace

import numpy as np

from gpupro.objectives.contract.expected_oracle import ExpectedOracle, chances_that_all_fail
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import ExactSearch
from gpupro.solver.engines.general.engine import GeneralEngine
from gpupro.solver.engines.matrix.bound.search import ThresholdSearch
from gpupro.solver.engines.matrix.exact.by_items import ItemSearch
from gpupro.solver.engines.matrix.exact.table import Question
from gpupro.solver.exhaustive import Exhaustive
from gpupro.solver.problem import Problem


class ExpectedEngine(GeneralEngine):
    bounds: ThresholdSearch

    def __init__(self, problem: Problem, oracle: ExpectedOracle) -> None:
        super().__init__(problem)
        self.oracle = oracle
        self.without_failures = replace(problem, oracle=oracle.source)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        settings = self.problem.settings.bound
        likely = chances_that_all_fail(
            self.oracle.failure, settings.negligible_chance, settings.most_layers
        )
        strategy = self._strategy(len(likely))
        return ThresholdSearch(self.without_failures, self.oracle.source, reference, [strategy])

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        # The matrix's search counts the offset of k items, which overrates smaller selections.
        if self.oracle.source.offset and not self.problem.rules.is_size_only:
            return Exhaustive.of(self.problem, effort)
        strategy = self._strategy(len(self.oracle.all_fail))
        problem, matrix = self.without_failures, self.oracle.source
        question = Question.of(
            problem, matrix, self.bounds.best, best.surely_keeps, len(strategy.weights)
        )
        return None if question is None else ItemSearch(question, strategy)

    @property
    def work(self) -> float:
        return self.problem.settings.schedule.work

    def _strategy(self, layers: int) -> Strategy:
        """It is exact if no selection has more members than `layers`, and else a little high."""
        oracle, k = self.oracle, self.problem.k
        all_fail = oracle.all_fail[: min(layers, k)]
        weights = -np.diff((1 - oracle.failure) * all_fail, append=0)
        if len(all_fail) < k:  # a later member gives no more than the mean of those counted
            weights[-1] += all_fail[-1] * oracle.failure / len(all_fail)
        return Strategy(0, weights, oracle.offset_expected(k))
