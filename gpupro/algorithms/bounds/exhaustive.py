"""The optimum of any objective, by trying every selection. Only for very small problems."""

import itertools
import math

import numpy as np

from gpupro.algorithms.run import Run
from gpupro.runtime.effort import Effort

_MOST_SETS = 70_000  # over all sizes, which allows every problem on 16 items
_SETS_AT_ONCE = 200


def best_of_all(run: Run, tau: int, effort: Effort) -> tuple[np.ndarray, float] | None:
    """The best selection and what it keeps; None if that would take more than `effort`."""
    items = [*run.include.tolist(), *np.flatnonzero(run.is_free).tolist()]
    counts = [math.comb(len(items), size) for size in range(run.k - tau, run.k + 1)]
    if sum(counts) > _MOST_SETS or counts[0] * run.oracle.work_per_evaluation > effort.work:
        return None
    survivors = list(itertools.combinations(items, run.k - tau))
    kept: dict[tuple[int, ...], float] = {}
    for start in range(0, len(survivors), _SETS_AT_ONCE):
        if effort.is_late:
            return None
        some = survivors[start : start + _SETS_AT_ONCE]
        with run.oracle.charged_to(effort):
            kept.update(zip(some, run.oracle.values(list(np.array(some))).tolist(), strict=True))
    # What a set keeps is the least that it keeps without one member, with one removal fewer.
    for size in range(run.k - tau + 1, run.k + 1):
        kept = {
            chosen: min(map(kept.__getitem__, itertools.combinations(chosen, size - 1)))
            for chosen in itertools.combinations(items, size)
        }
    included = tuple(run.include.tolist())
    best = max(
        (chosen for chosen in kept if chosen[: len(included)] == included), key=kept.__getitem__
    )
    return np.array(best), kept[best]
