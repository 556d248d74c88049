"""Allowed selections to start a search from."""

from dataclasses import replace

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.runtime.effort import Effort
from gpupro.solver.greedy.growth import grown_greedily
from gpupro.solver.greedy.within_rules import greedy_within_rules, grow, item_costs_to_try
from gpupro.solver.problem import Problem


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
    grow(problem, ledger, problem.oracle.state(picks), item_costs)
    return np.array(ledger.picks, dtype=np.int64)


def _in_greedy_order(problem: Problem, is_wanted: np.ndarray) -> np.ndarray:
    everything = problem.of_size(len(problem.include) + int(is_wanted.sum()))
    return greedy_start(replace(everything, is_free=is_wanted))
