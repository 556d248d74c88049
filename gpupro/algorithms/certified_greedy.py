"""Greedy's selection with a certificate, where a search could improve on it very little."""

from gpupro._results import Selection
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.solver.loop import new_board
from gpupro.solver.problem import Problem
from gpupro.solver.report import selection_of
from gpupro.solver.steps.attack import AttackBest
from gpupro.solver.steps.base import run_step
from gpupro.solver.steps.greedy import Greedy
from gpupro.solver.stopping import WithinGap


def certified_greedy(
    f: Objective, k: int, tau: int, seed: int, constraints: Constraints
) -> Selection:
    """Only the first step of `select`, which gives a bound too, and one attack."""
    problem = Problem.constrained(f, k, tau, None, None, constraints).seeded(seed)
    board = new_board(problem, None, WithinGap(problem))
    run_step(Greedy(), board, board.effort)
    run_step(AttackBest(), board, board.effort_for(problem.settings.schedule.first_attack))
    return selection_of(board, "greedy")
