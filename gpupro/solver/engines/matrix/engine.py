"""The engine for objectives that have a benefit matrix."""

from collections.abc import Sequence

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.objectives.contract.least_oracle import Scenario
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import Engine, ExactSearch, Finds
from gpupro.solver.engines.matrix.attack.selected import MatrixSelected
from gpupro.solver.engines.matrix.bound.search import ThresholdSearch
from gpupro.solver.engines.matrix.exact.by_items import ItemSearch
from gpupro.solver.engines.matrix.exact.clusters.search import ClusterSearch
from gpupro.solver.engines.matrix.exact.table import Question
from gpupro.solver.engines.matrix.no_loss import swap_from_thresholds
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.engines.matrix.swaps.neighbourhood import MatrixNeighbourhood
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Neighbourhood
from gpupro.solver.threats.choice import Selected


class MatrixEngine(Engine):
    bounds: ThresholdSearch
    matrix: BenefitMatrix

    def __init__(self, problem: Problem, matrix: BenefitMatrix) -> None:
        super().__init__(problem)
        self.matrix = matrix

    def selected(self, members: np.ndarray) -> Selected:
        ranking = Ranking.of(self.matrix, members, self.problem.losses.most_removed(members) + 1)
        return MatrixSelected(self.problem, members, ranking, self.matrix.host_memory)

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return ThresholdSearch(self.problem, self.matrix, reference)

    def neighbourhood(self, centre: Attacked, effort: Effort) -> Neighbourhood:
        return MatrixNeighbourhood(self.problem, self.matrix, centre, effort, self.bounds.charges())

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        losses = self.problem.losses
        question = Question.of(self.problem, self.matrix, self.bounds.best, best.surely_keeps)
        if question is None:
            return None
        # With no loss, the search over items has a nearly tight bound. It knows no safe items.
        if losses.tau and (not losses.is_plain or self.bounds.has_near_copies):
            return ClusterSearch(question, effort)
        return ItemSearch(question, Strategy.aiming(losses.tau))

    def swap_from_bound(
        self, start: np.ndarray, intensity: int, finds: Finds, effort: Effort
    ) -> None:
        swap_from_thresholds(self.bounds, start, intensity, finds, effort)

    @property
    def matrix_terms(self) -> Sequence[Scenario]:
        return [Scenario.alone(self.problem.oracle)]
