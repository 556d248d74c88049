"""Random swaps, which give a search a new start near a good selection."""

import numpy as np

from gpupro.solver.problem import Problem


def allowed_in(
    problem: Problem, place: int, members: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """The candidates that may replace the member in `place`."""
    items = np.setdiff1d(candidates, members)
    if problem.rules.is_size_only:
        return items
    return items[problem.rules.allows_swaps(members, items)[place]]


def disturbed(
    problem: Problem,
    members: np.ndarray,
    candidates: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> np.ndarray:
    """`members`, with up to `count` of the free ones replaced by random candidates."""
    members = members.copy()
    for place in random.permutation(np.flatnonzero(problem.is_free[members]))[:count]:
        items = allowed_in(problem, place, members, candidates)
        if len(items):
            members[place] = random.choice(items)
    return members
