"""Starts for a benefit matrix at tau = 0, where the bound is nearly tight.

While the thresholds settle, the items that the bound counts make better and better starts. So after
each few updates, every swap that pays is made from those, and from the items counted most often.
"""

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.proof import Strategy
from gpupro.solver.engine import Finds
from gpupro.solver.engines.matrix.anneal.descent import SwapDescent
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.engines.matrix.bound.search import ThresholdSearch
from gpupro.solver.greedy.lazy import highest


def swap_from_thresholds(
    search: ThresholdSearch, start: np.ndarray, intensity: int, finds: Finds, effort: Effort
) -> None:
    problem, matrix = search.problem, search.matrix
    settings = problem.settings.no_loss
    # If not all items fit, those that do should be a fair sample.
    candidates = np.random.default_rng([problem.seed, intensity]).permutation(problem.free)
    # The floor is as deep as the entries allow. Each rank adds about n / k of them for each target.
    a_rank = matrix.width * len(problem.allowed) / problem.k
    floor_rank = int(np.clip(settings.entries / a_rank, settings.least_rank, settings.most_rank))
    swaps = SwapDescent(problem, matrix, start, candidates, floor_rank, effort)
    finds.offer(*swaps.descend(swaps.centre_rows, effort))

    working = swaps.working
    descent = Descent(problem, matrix, Strategy.aiming(0), swaps.ranking, problem.k)
    walk = descent.walk_on(working)
    survivors = descent.counting.survivors(working.items, 0, np.zeros(0))
    usage = np.zeros(len(working.items))  # how often each item was counted, lately
    counted_last = np.zeros(len(working.items), dtype=bool)

    def counted(gains: np.ndarray) -> tuple[np.ndarray, float]:
        is_counted, total = survivors(gains)
        usage[:] = settings.usage_memory * usage + is_counted
        counted_last[:] = is_counted
        return is_counted, total

    lowest = np.inf
    rounds = settings.rounds * intensity
    # Rounding drops the last bits of a logarithm, in which machines differ.
    falling = np.geomspace(settings.first_rate, settings.last_rate, rounds).astype(np.float32)
    for rate in falling:
        rates = np.full(settings.updates_a_round, float(rate))
        lowest = descent.update(working, walk, counted, rates, lowest, effort)
        usage[: len(problem.include)] = np.inf
        for rows in np.flatnonzero(counted_last), highest(usage, problem.k):
            finds.offer(*swaps.descend(rows, effort))
        if finds.suffice_under(lowest + working.floor.sum()) or effort.is_exhausted:
            break
    descent.finish(working, walk)
    search.check(descent, effort)
