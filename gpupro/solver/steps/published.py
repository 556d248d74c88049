"""The published robust algorithms, as starts. Each is left out if its buckets do not fit in k, or
if it does not finish in time."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro._errors import DoesNotFitError
from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.buckets import oblivious_greedy_parts, osu_parts, pro_parts
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step


class _Published(Step):
    def supports(self, board: Board) -> bool:
        """Buckets cost more than they can save where greedy's picks lose little."""
        problem = board.problem
        is_slight = board.greedy_loss < problem.settings.schedule.slight_loss
        return _is_defined(problem) and problem.rules.is_size_only and not is_slight

    def run(self, board: Board, effort: Effort) -> None:
        with suppress(DoesNotFitError):
            items = self._picks(replace(board.problem.for_greedy, effort=effort))
            board.enter(np.array(items, dtype=np.int64))

    @abstractmethod
    def _picks(self, problem: Problem) -> list[int]: ...


class ObliviousGreedy(_Published):
    name = "oblivious greedy"

    def supports(self, board: Board) -> bool:
        return _is_defined(board.problem)

    def _picks(self, problem: Problem) -> list[int]:
        return oblivious_greedy_parts(problem).items


class Pro(_Published):
    name = "pro"

    def _picks(self, problem: Problem) -> list[int]:
        return pro_parts(problem).items


class Osu(_Published):
    name = "osu"

    def _picks(self, problem: Problem) -> list[int]:
        return osu_parts(problem).items


def _is_defined(problem: Problem) -> bool:
    return 0 < problem.losses.tau < problem.k and len(problem.oracle.submodular_parts) == 1
