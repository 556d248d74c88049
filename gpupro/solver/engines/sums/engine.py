"""The engine for sums of concave functions."""

import numpy as np

from gpupro.objectives.contract.sums import ConcaveSums
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engine import Engine, ExactSearch
from gpupro.solver.engines.sums.attacker import SumSelected
from gpupro.solver.engines.sums.neighbourhood import SumNeighbourhood
from gpupro.solver.engines.sums.tangents import TangentSearch
from gpupro.solver.exhaustive import Exhaustive
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Neighbourhood
from gpupro.solver.threats.choice import Selected


class SumEngine(Engine):
    def __init__(self, problem: Problem, sums: ConcaveSums) -> None:
        super().__init__(problem)
        self.sums = sums

    def selected(self, members: np.ndarray) -> Selected:
        return SumSelected(self.problem, members, self.sums.local(members))

    def _new_bounds(self, reference: np.ndarray) -> BoundSearch:
        return TangentSearch(self.problem, self.sums, reference)

    def neighbourhood(self, centre: Attacked, effort: Effort) -> Neighbourhood:
        return SumNeighbourhood(self.problem, self.sums, centre, self.bounds.proof.leaders, effort)

    def exact_search(self, best: Attacked, effort: Effort) -> ExactSearch | None:
        return Exhaustive.of(self.problem, effort)
