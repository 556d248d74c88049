"""The first selection and the first bound, which every search gets however short its time."""

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.starts import greedy_start
from gpupro.solver.steps.base import Step


class Greedy(Step):
    name = "greedy"

    def run(self, board: Board, effort: Effort) -> None:
        members = greedy_start(board.problem)
        board.enter(members)
        if board.problem.k == 0:
            board.lower_bound_to(0.0)
            return
        board.lower_bound_to(board.engine.bound_search(members).bound)
