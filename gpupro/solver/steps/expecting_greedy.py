"""Starts from a greedy that expects each pick to fail by chance.

That gives each target as many backups as its worth deserves, which is a good start at a large tau.
The best chance depends on the data, and so does how many of the largest items to count as sure to
fail. So each is raised in turn for as long as that pays.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.board import Board
from gpupro.solver.engines.matrix.engine import MatrixEngine
from gpupro.solver.engines.matrix.expecting import greedy_expecting
from gpupro.solver.engines.matrix.ranking import Ranking, levels_at
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.item_lists import without_repeats
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step

Option = TypeVar("Option", int, float)


class ExpectingGreedy(Step):
    name = "expecting greedy"
    needs = MatrixEngine

    def supports(self, problem: Problem) -> bool:
        return problem.losses.tau > 0 or bool(problem.rules.budgets)

    def run(self, board: Board, effort: Effort) -> None:
        if board.intensity > 1 or not board.bound_search.has_leaders or effort.is_exhausted:
            return
        problem, settings = board.problem, board.problem.settings.starts
        favourite = board.bound_search.favourite()
        places = len(favourite) - len(problem.include)
        most_lost = problem.losses.most_removed(places)
        nobody = favourite[:0]
        lazy = LazyGains(problem.oracle, problem.is_free)
        largest = lazy.leaders(problem.oracle.state(nobody), len(favourite))
        # Under a budget the largest items may cost far too much, so the bound's own go first.
        likely_lost = favourite[len(problem.include) :] if problem.rules.budgets else largest

        needed = [problem.include, likely_lost[:most_lost], favourite, problem.reserve]
        needed.append(largest[:most_lost])
        working = _working_set(board, np.concatenate(needed), largest, favourite, effort)
        item_costs = board.bound_search.item_costs()

        def kept(chance: float, sure_to_fail: np.ndarray) -> float:
            if effort.is_exhausted:
                return -np.inf
            members = greedy_expecting(problem, working, sure_to_fail, chance, item_costs, effort)
            return -np.inf if members is None else board.enter(members).seems_to_keep

        def best_of(options: Sequence[Option], value_of: Callable[[Option], float]) -> Option:
            return _best_of(options, value_of, settings.patience)

        chance = best_of(settings.chances, lambda chance: kept(chance, nobody))
        tau = problem.losses.tau
        counts = {min(places, round(share * tau)) for share in settings.sure_to_fail_shares}
        count = 0
        if positive := sorted(counts - {0}):
            count = best_of(positive, lambda count: kept(chance, likely_lost[:count]))
        if lower := [other for other in reversed(settings.chances) if other < chance]:
            best_of(lower, lambda other: kept(other, likely_lost[:count]))
        if problem.rules.budgets and most_lost:
            # Costly items may pay only if they take all the losses.
            best_of(settings.chances, lambda other: kept(other, largest[:most_lost]))


def _working_set(
    board: Board, needed: np.ndarray, largest: np.ndarray, favourite: np.ndarray, effort: Effort
) -> WorkingSet:
    problem, engine = board.problem, board.engine
    assert isinstance(engine, MatrixEngine)
    items = without_repeats(np.concatenate([needed, board.bound_search.items, largest]))
    rank = problem.losses.most_removed(problem.k) + problem.settings.starts.spare_depth
    floor = levels_at(Ranking.of(engine.matrix, favourite, rank + 1), rank)
    return WorkingSet.of(problem, engine.matrix, items, len(np.unique(needed)), floor, effort)


def _best_of(
    options: Sequence[Option], value_of: Callable[[Option], float], patience: int
) -> Option:
    """Try `options` in order, until so many in a row are no better than the best."""
    best, highest, misses = options[0], -np.inf, 0
    for option in options:
        value = value_of(option)
        if value > highest:
            best, highest, misses = option, value, 0
        else:
            misses += 1
        if misses == patience:
            break
    return best
