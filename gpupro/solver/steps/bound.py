"""Lowering the upper bound."""

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.steps.base import Step


class TightenBound(Step):
    name = "bound"

    def run(self, board: Board, effort: Effort) -> None:
        # Under a time limit the user wants all the time used, however little it gains.
        kept = None if effort.is_timed else board.best.seems_to_keep
        for bound in board.bound_search.tighten(effort, board.intensity, kept):
            board.lower_bound_to(bound)
            if board.is_settled:
                return
