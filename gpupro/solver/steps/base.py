"""The one interface of all steps."""

from abc import ABC, abstractmethod

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engine import Engine
from gpupro.solver.problem import Problem


class Step(ABC):
    """One way to find better selections or a lower bound. An instance serves one search."""

    name: str  # in the trace, and in `Settings.skipped_steps`
    needs: type = Engine  # the kind of engine

    def supports(self, problem: Problem) -> bool:
        return True

    @abstractmethod
    def run(self, board: Board, effort: Effort) -> None:
        """Report every find to `board` at once, so that Ctrl-C loses nothing."""


def run_step(step: Step, board: Board, effort: Effort) -> None:
    """Run `step` if it applies, and record in the trace what is known then."""
    problem = board.problem
    if step.name in problem.settings.skipped_steps:
        return
    if isinstance(board.engine, step.needs) and step.supports(problem):
        step.run(board, effort)
        board.record(step.name)
