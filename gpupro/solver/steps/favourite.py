"""A start from the items that the upper bound expects most of."""

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.steps.base import Step


class BoundsFavourite(Step):
    name = "bound's favourite"

    def run(self, board: Board, effort: Effort) -> None:
        if board.bound_search.has_leaders:
            board.enter(board.bound_search.favourite())
