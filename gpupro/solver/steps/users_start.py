"""The selection that the user gave as `start`."""

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.starts import mended
from gpupro.solver.steps.base import Step


class UsersStart(Step):
    name = "start"

    def __init__(self, items: np.ndarray) -> None:
        self.items = items

    def run(self, board: Board, effort: Effort) -> None:
        problem = board.problem
        if problem.allows(self.items):
            board.start = board.enter(self.items)
        members = mended(problem, self.items)
        if board.start is None or len(members) > len(self.items):
            board.enter(members)
