"""The first selections of a search: greedy's, the user's and the published algorithms'."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro.algorithms.growth import greedy_within_rules, grow, grown_greedily, item_costs_to_try
from gpupro.algorithms.pro import oblivious_greedy_parts, osu_parts, pro_parts
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.core.effort import Effort
from gpupro.core.errors import DoesNotFitError
from gpupro.solver.board import Board
from gpupro.solver.search.step import Step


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
    return 0 < problem.losses.tau < problem.k and len(problem.form.submodular_parts) == 1


def greedy_start(problem: Problem) -> np.ndarray:
    """It is finished however short the time, since a search needs some selection to return."""
    problem = replace(problem.for_greedy, effort=Effort())
    if problem.rules.is_size_only:
        return np.array(grown_greedily(problem).items, dtype=np.int64)
    return greedy_within_rules(problem)


def mended(problem: Problem, items: np.ndarray) -> np.ndarray:
    """An allowed selection with the best of `items` that fit, and then with greedy's picks."""
    problem = problem.for_greedy
    is_wanted = np.zeros(problem.f.n, dtype=bool)
    is_wanted[items] = True
    item_costs = item_costs_to_try(problem)[-1]
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    if not problem.rules.allows(np.union1d(problem.include, items[problem.is_free[items]])):
        # Not all may fit, so the order in which they are offered matters.
        items = _in_greedy_order(problem, problem.is_free & is_wanted)
    for item in items[problem.is_free[items]]:
        ledger.add(item)
    picks = np.array(ledger.picks, dtype=np.int64)
    grow(problem, ledger, problem.form.state(picks), item_costs)
    return np.array(ledger.picks, dtype=np.int64)


def _in_greedy_order(problem: Problem, is_wanted: np.ndarray) -> np.ndarray:
    everything = problem.of_size(len(problem.include) + int(is_wanted.sum()))
    return greedy_start(replace(everything, is_free=is_wanted))


class Greedy(Step):
    name = "greedy"

    def run(self, board: Board, effort: Effort) -> None:
        members = greedy_start(board.problem)
        board.enter(members)
        if board.problem.k == 0:
            board.tighten_bound(0.0)
            return
        board.tighten_bound(board.engine.bound_search(members).bound)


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
