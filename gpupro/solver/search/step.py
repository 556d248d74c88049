"""The one interface of all steps."""

from abc import ABC, abstractmethod

from gpupro.core.effort import Effort
from gpupro.solver.board import Board


class Step(ABC):
    """One way to find better selections or a lower bound. An instance serves one search."""

    name: str  # in the trace, and in `Settings.skipped_steps`
    was_thorough = False  # whether its own search has gone far beyond single swaps

    def supports(self, board: Board) -> bool:
        """Whether it suits the problem, its engine and what is known so far."""
        return True

    @abstractmethod
    def run(self, board: Board, effort: Effort) -> None:
        """Report every find to `board` at once, so that Ctrl-C loses nothing."""


def run_step(step: Step, board: Board, effort: Effort) -> None:
    """Run `step` if it applies, and record in the trace what is known then."""
    if step.name not in board.problem.settings.skipped_steps and step.supports(board):
        step.run(board, effort)
        board.record(step.name)
