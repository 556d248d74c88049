"""Random selections that meet the same rules as the one that they are held against."""

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.solver.problem import Problem

_ITEMS_AT_A_TIME = 1024


def random_picks(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """The included items, and the free ones in a random order, each if the rules leave it room."""
    if problem.rules.is_size_only:
        drawn = random.choice(problem.free, problem.k - len(problem.include), replace=False)
        return np.concatenate([problem.include, drawn])
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    order = random.permutation(problem.free)
    for start in range(0, len(order), _ITEMS_AT_A_TIME):
        if len(ledger.picks) == problem.k:
            break
        items = order[start : start + _ITEMS_AT_A_TIME]
        for item in items[ledger.admits(items)]:
            ledger.add(item)
    return np.array([*ledger.picks, *ledger.reserve], dtype=np.int64)
