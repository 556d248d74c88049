"""The steps for a benefit matrix at tau = 0, where the bound is nearly tight."""

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engine import Finds
from gpupro.solver.engines.matrix.anneal.descent import SwapDescent
from gpupro.solver.steps.base import Step


class SwapsFromThresholds(Step):
    name = "swaps from thresholds"

    def supports(self, board: Board) -> bool:
        return board.engine.has_quick_swaps

    def run(self, board: Board, effort: Effort) -> None:
        def offer(members: np.ndarray, value: float) -> None:
            if value > board.best.seems_to_keep:  # entering is slow
                board.enter(members)

        def suffice_under(bound: float) -> bool:
            is_proved = board.problem.oracle.is_tight(bound, board.best.seems_to_keep)
            return is_proved or board.is_settled

        finds = Finds(offer, suffice_under)
        board.engine.swap_from_bound(board.best.members, board.intensity, finds, effort)
        board.lower_bound_to(board.bound_search.bound)
        self.was_thorough = True


def make_every_swap(board: Board, effort: Effort) -> None:
    """Until the best selection is a local optimum by the exact values."""
    problem, engine = board.problem, board.engine
    assert engine.matrix is not None
    untried = problem.free
    while len(untried) and not effort.is_late:
        best = board.best
        rank = problem.settings.no_loss.least_rank
        swaps = SwapDescent(problem, engine.matrix, best.members, untried, rank, effort)
        # Several swaps may only seem to pay, but the first is sure to.
        for most_swaps in np.inf, 1:
            members, value = swaps.descend(swaps.centre_rows, effort, most_swaps)
            if value <= best.seems_to_keep or board.enter(members) is board.best:
                break
        tried = swaps.working.items
        untried = np.setdiff1d(untried, tried) if board.best is best else problem.free
        if len(tried) == len(best.members):  # memory has no room for any candidate
            return
