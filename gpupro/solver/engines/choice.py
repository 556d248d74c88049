"""Choosing the engine, which is the solver's only branch on the kind of objective."""

from dataclasses import replace

from gpupro.solver.engine import Engine
from gpupro.solver.engines.general.engine import GeneralEngine
from gpupro.solver.engines.matrix.engine import MatrixEngine
from gpupro.solver.engines.sums.engine import SumEngine
from gpupro.solver.problem import Problem


def engine_for(problem: Problem) -> Engine:
    """The fastest that the objective allows."""
    oracle = problem.oracle
    if oracle.sums is not None:
        return SumEngine(problem, oracle.sums)
    if oracle.matrix is not None:
        return MatrixEngine(problem, oracle.matrix)
    terms = [(factor, engine_for(replace(problem, oracle=term))) for factor, term in oracle.terms]
    return GeneralEngine(problem, terms)
