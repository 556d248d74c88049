"""Choosing the engine, which is the solver's only branch on the kind of objective."""

from dataclasses import replace

from gpupro.objectives.contract.expected_oracle import ExpectedOracle
from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.objectives.contract.oracle import Oracle
from gpupro.solver.engine import Engine
from gpupro.solver.engines.expected.engine import ExpectedEngine
from gpupro.solver.engines.general.engine import GeneralEngine
from gpupro.solver.engines.least.engine import LeastEngine
from gpupro.solver.engines.matrix.engine import MatrixEngine
from gpupro.solver.engines.sums.engine import SumEngine
from gpupro.solver.problem import Problem


def engine_for(problem: Problem) -> Engine:
    """The fastest that the objective allows."""
    oracle = problem.oracle

    def engine_of(part: Oracle) -> Engine:
        return engine_for(replace(problem, oracle=part))

    if isinstance(oracle, LeastOracle):
        return LeastEngine(problem, oracle, [engine_of(one.oracle) for one in oracle.scenarios])
    if isinstance(oracle, ExpectedOracle) and problem.losses.tau == 0:
        return ExpectedEngine(problem, oracle)
    if oracle.sums is not None:
        return SumEngine(problem, oracle.sums)
    if oracle.matrix is not None:
        return MatrixEngine(problem, oracle.matrix)
    return GeneralEngine(problem, [(factor, engine_of(term)) for factor, term in oracle.terms])
