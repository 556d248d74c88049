"""The first selections of a search: greedy's, the user's and the published algorithms'."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpupro.algorithms.growth import Growth, greedy_within_rules, grown_greedily, item_costs_to_try
from gpupro.algorithms.pro import Parts, oblivious_greedy_parts, osu_parts, pro_parts
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.core.errors import DoesNotFitError
from gpupro.solver.board import Board, Step

# If greedy's picks lose less than this share of the scale, buckets cost more than they can save.
_SLIGHT_LOSS = 0.1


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
        members = _mended(problem, self.items)
        if board.start is None or len(members) > len(self.items):
            board.enter(members)


class _Published(Step):
    _parts: Callable[..., Parts]

    def supports(self, board: Board) -> bool:
        problem = board.problem
        return _has_buckets(problem) and problem.rules.is_size_only and _may_buckets_pay(board)

    def run(self, board: Board, effort: Effort) -> None:
        with suppress(DoesNotFitError):
            parts = self._parts(replace(board.problem.for_greedy, effort=effort))
            board.enter(np.array(parts.items, dtype=np.int64))


class Pro(_Published):
    name = "pro"
    _parts = staticmethod(pro_parts)


class Osu(_Published):
    name = "osu"
    _parts = staticmethod(osu_parts)


class ObliviousGreedy(_Published):
    name = "oblivious greedy"
    _parts = staticmethod(oblivious_greedy_parts)

    def supports(self, board: Board) -> bool:
        return _has_buckets(board.problem)


def _has_buckets(problem: Problem) -> bool:
    return 0 < problem.losses.tau < problem.k and len(problem.form.submodular_parts) == 1


def _may_buckets_pay(board: Board) -> bool:
    """On a large matrix they are dear, and so are left out where the smallest ones have not paid.

    Those are oblivious greedy's, whose step comes first.
    """
    best, search = board.incumbent, board.bound_search
    if not board.engine.can_read_all_rows and np.array_equal(best.members, search.reference):
        return best.loss >= _SLIGHT_LOSS * search.scale(best.upper_bound)
    return board.greedy_loss >= _SLIGHT_LOSS


def greedy_start(problem: Problem) -> np.ndarray:
    """It is finished however short the time, since a search needs some selection to return."""
    problem = replace(problem.for_greedy, effort=Effort())
    if problem.rules.is_size_only:
        return np.array(grown_greedily(problem).items, dtype=np.int64)
    return greedy_within_rules(problem)


def _mended(problem: Problem, items: np.ndarray) -> np.ndarray:
    """An allowed selection with the best of `items` that fit, and then with greedy's picks."""
    problem = problem.for_greedy
    item_costs = item_costs_to_try(problem)[-1]
    ledger = problem.ledger()
    if not problem.rules.allows(np.union1d(problem.include, items[problem.is_free[items]])):
        # Not all may fit, so the order in which they are offered matters.
        is_wanted = problem.is_free & np.isin(np.arange(problem.f.n), items)
        everything = problem.of_size(len(problem.include) + int(is_wanted.sum()))
        items = greedy_start(replace(everything, is_free=is_wanted))
    for item in items[problem.is_free[items]]:
        ledger.add(item)
    return Growth(problem, np.array(ledger.picks, dtype=np.int64)).finish_within(ledger, item_costs)
