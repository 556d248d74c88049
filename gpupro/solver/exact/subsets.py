"""The optimum of a small matrix, from the values of all sets that could survive an attack.

A selection keeps more than the incumbent only if each of its subsets does that has k - tau items
or more. So sets grow by one item at a time, and only while all their subsets pass, as in Apriori
(Agrawal and Srikant 1994). This needs no compiled loop, so a first run is as quick as any other.

A set is one number, whose digits in base n are its items, with the highest item as the highest
digit. In ascending order, the sets among the first few items then come before all others.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.exact.search import Question

# The goals are these quantiles of the sets that beat the incumbent. Each halves those that pass.
_GOALS = 1 - 0.5 ** np.arange(8)
_CELLS_A_SET = 4  # Its number and its value are each held twice while they are joined.


class Best(NamedTuple):
    members: np.ndarray | None  # None if no selection beats the incumbent
    kept: float


class _Sets(NamedTuple):
    size: int
    numbers: np.ndarray  # ascending
    kept: np.ndarray  # by each, if only k - tau of its items survive


def best_selection(question: Question, to_beat: float, effort: Effort) -> Best | None:
    """None if finding it takes more than `effort`."""
    problem, (n, width) = question.problem, question.benefits.shape
    survivors, included = problem.k - problem.losses.tau, len(problem.include)
    work = math.comb(n + 1, survivors) * (costs.SUBSET + costs.SUBSET_CELL * width)
    cells = math.comb(n - 1, survivors - 1) * width + math.comb(n, survivors) * _CELLS_A_SET
    fits = cells * question.benefits.itemsize <= question.memory
    if work > effort.work or not fits or n**problem.k > np.iinfo(np.int64).max:
        return None
    effort.spend(work)
    smallest = _valued(question.benefits, survivors)
    smallest = _where(smallest, smallest.kept > to_beat)
    # The incumbent may be poor, so higher goals come first. The first that is reached suffices.
    goals = np.quantile(smallest.kept, _GOALS) if len(smallest.kept) else []
    for goal in np.unique(goals)[::-1]:
        sets = _where(smallest, smallest.kept >= goal)
        while sets.size < problem.k:
            grown = _grown(sets, n, effort)
            if grown is None:
                return None
            sets = grown
        items = sets.numbers[:, None] // n ** np.arange(sets.size) % n
        allowed = np.flatnonzero((items[:, :included] == np.arange(included)).all(1))
        if len(allowed):
            best = allowed[sets.kept[allowed].argmax()]
            return Best(question.items[items[best]], float(sets.kept[best]))
    return Best(None, to_beat)


def _valued(benefits: np.ndarray, size: int) -> _Sets:
    """All sets of `size` rows."""
    n, width = benefits.shape
    numbers, levels = np.zeros(1, np.int64), np.zeros((width, 1))
    for place in range(size):
        # An item in this place has so many sets before it, and leaves room for the later places.
        counts = {item: math.comb(item, place) for item in range(place, n - size + place + 1)}
        numbers = np.concatenate([numbers[:at] + item * n**place for item, at in counts.items()])
        each = (np.maximum(levels[:, :at], benefits[item, :, None]) for item, at in counts.items())
        is_last = place == size - 1
        levels = np.hstack([some.sum(0) if is_last else some for some in each])
    return _Sets(size, numbers, levels)


def _grown(sets: _Sets, n: int, effort: Effort) -> _Sets | None:
    """The sets of one item more whose subsets are all among `sets`, if `effort` allows."""
    # Each is the union of two sets that differ only in their lowest item.
    starts = sets.numbers.searchsorted(sets.numbers // n * n)
    counts = np.arange(len(starts)) - starts
    effort.spend(costs.CALL + costs.SUBSET_LOOKUP * counts.sum())
    if effort.is_exhausted:
        return None
    later = np.repeat(np.arange(len(starts)), counts)
    earlier = np.arange(len(later)) - (counts.cumsum() - counts - starts)[later]
    numbers = sets.numbers[later] * n + sets.numbers[earlier] % n
    grown = _Sets(sets.size + 1, numbers, np.minimum(sets.kept[later], sets.kept[earlier]))
    for place in range(2, grown.size):
        subsets = grown.numbers // n ** (place + 1) * n**place + grown.numbers % n**place
        at = sets.numbers.searchsorted(subsets).clip(max=len(sets.numbers) - 1)
        grown = grown._replace(kept=np.minimum(grown.kept, sets.kept[at]))
        grown = _where(grown, sets.numbers[at] == subsets)
    return grown


def _where(sets: _Sets, mask: np.ndarray) -> _Sets:
    return _Sets(sets.size, sets.numbers[mask], sets.kept[mask])
