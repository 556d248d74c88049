"""The optimum of any objective, by trying every selection. Only for very small problems."""

import itertools
import math

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.solver.problem import Problem

_MOST_SETS = 70_000  # over all sizes, which allows every problem on 16 items
_SETS_AT_ONCE = 200


def best_of_all(problem: Problem, tau: int, effort: Effort) -> tuple[np.ndarray, float] | None:
    """The best selection and what it keeps; None if that would take more than `effort`."""
    items = [*problem.include.tolist(), *np.flatnonzero(problem.is_free).tolist()]
    sizes = range(problem.rules.least, problem.k + 1)
    counts = [math.comb(len(items), size) for size in range(sizes[0] - tau, problem.k + 1)]
    evaluations = sum(counts[: len(sizes)])
    if sum(counts) > _MOST_SETS or evaluations * problem.oracle.work_per_evaluation > effort.work:
        return None
    best: tuple[int, ...] = ()
    most = -np.inf
    for size in reversed(sizes):
        added = itertools.combinations(
            items[len(problem.include) :], max(0, size - len(problem.include))
        )
        sets = np.array([(*problem.include, *more) for more in added], dtype=np.int64)
        if sets.shape[1] != size or not len(sets := sets[problem.rules.allows_each(sets)]):
            continue
        if (kept := _kept_by_each(problem, items, size, tau, effort)) is None:
            return None
        leader = max(map(tuple, sets.tolist()), key=kept.__getitem__)
        best, most = (leader, kept[leader]) if kept[leader] > most else (best, most)
    return np.array(best), most


def _kept_by_each(
    problem: Problem, items: list[int], size: int, tau: int, effort: Effort
) -> dict[tuple[int, ...], float] | None:
    """What every set of `size` keeps, or None if the time runs out."""
    survivors = list(itertools.combinations(items, size - tau))
    kept: dict[tuple[int, ...], float] = {}
    for start in range(0, len(survivors), _SETS_AT_ONCE):
        if effort.is_late:
            return None
        some = survivors[start : start + _SETS_AT_ONCE]
        with problem.oracle.charged_to(effort):
            kept.update(
                zip(some, problem.oracle.values(list(np.array(some))).tolist(), strict=True)
            )
    # What a set keeps is the least that it keeps without one member, with one removal fewer.
    for larger in range(size - tau + 1, size + 1):
        kept = {
            chosen: min(map(kept.__getitem__, itertools.combinations(chosen, larger - 1)))
            for chosen in itertools.combinations(items, larger)
        }
    return kept
