"""The engine for objectives that have a benefit matrix."""

from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import Engine, ExactSearch
from gpupro.solver.engines.matrix.attack.attacker import MatrixAttacker
from gpupro.solver.engines.matrix.bound.search import ThresholdSearch
from gpupro.solver.engines.matrix.exact.by_items import ItemSearch
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.engines.matrix.swaps.neighbourhood import MatrixNeighbourhood
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Neighbourhood


class MatrixEngine(Engine):
    def __init__(self, problem: Problem, matrix: BenefitMatrix[Any]) -> None:
        super().__init__(problem)
        self.matrix = matrix

    def attacker(self, members: np.ndarray) -> Attacker:
        tau = self.problem.losses.tau
        ranking = Ranking.of(self.matrix, members, tau + 1)
        return MatrixAttacker(members, tau, ranking, self.matrix.host_memory, self.problem.settings)

    def bound_search(self, reference: np.ndarray) -> BoundSearch:
        return ThresholdSearch(self.problem, self.matrix, reference)

    def neighbourhood(self, centre: Attacked, hints: BoundSearch, effort: Effort) -> Neighbourhood:
        return MatrixNeighbourhood(self.problem, self.matrix, centre, effort, hints.charges())

    def exact_search(
        self, hints: BoundSearch, to_beat: float, effort: Effort
    ) -> ExactSearch | None:
        assert isinstance(hints, ThresholdSearch)
        return ItemSearch.of(self.problem, self.matrix, hints.best, to_beat)
