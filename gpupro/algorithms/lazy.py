"""Finding the highest gains without computing most of them (Minoux 1978, in batches).

A lazy run takes an old gain for a bound on the present one. Where a user's function is seen to
break that, any pick may differ from the textbook's, so it starts again and computes every gain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.state import Gains

Result = TypeVar("Result")

# A shortlist refreshes its stale scores down to this share of the highest, to save calls.
REFRESHED_SHARE = 0.95
# Stale gains are refreshed for this many times the items wanted, which saves round trips.
_EXTRA_BATCHES = 7
# `highest` finds a first cutoff from the maxima of this many groups for each value wanted.
_GROUPS_PER_VALUE = 4
# With fewer values in a group, the maxima would take as long as the search that they shorten.
_SMALLEST_GROUP = 4
# After a lazy run on a user's function, so many gains are computed again to look for a flaw.
_RECHECKED_GAINS = 64


@dataclass(eq=False)
class LazyGains:
    """Upper bounds on the gains of a growing set. By submodularity an old gain is such a bound."""

    form: Form
    is_free: np.ndarray
    # With these, [states] or [states, items], a gain is the weighted sum over a stack of states.
    weights: np.ndarray | None = None
    penalties: np.ndarray | None = None  # [items]: each gain is less its own
    cap: float = np.inf  # no gain counts as more
    is_submodular: bool = True  # or else each pick discards all bounds

    def __post_init__(self) -> None:
        self.bounds = np.where(self.is_free, self._net(self.form.singles, slice(None)), -np.inf)
        if self.cap < np.inf:
            self.bounds.clip(max=self.cap, out=self.bounds)
        self.is_fresh = np.zeros(self.form.n, dtype=bool)  # bounded at the current state

    def picked(self, items: np.ndarray) -> None:
        self.bounds[items] = -np.inf
        self.is_fresh.fill(False)
        if not self.is_submodular:
            self.bounds[self.bounds > -np.inf] = self.cap

    def record(self, items: np.ndarray, gains: np.ndarray) -> None:
        self.bounds[items] = np.minimum(self.bounds[items], gains)
        self.is_fresh[items] = True

    def gains(self, state: Gains, items: np.ndarray) -> np.ndarray:
        return self._net(state.gains_of(items), items)

    def refresh(self, state: Gains, items: np.ndarray) -> None:
        stale = items[~self.is_fresh[items]]
        if len(stale):
            self.record(stale, self._net(state.bounds_of(stale), stale))

    def contenders(self, state: Gains, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items, of the sorted `among` or of all, with the highest fresh bounds."""
        batch_size = self.form.batch_size
        extra_batches = min(_EXTRA_BATCHES, batch_size - 1)
        return highest_once_fresh(
            lambda size: self._highest(size, among),
            self.is_fresh,
            lambda items: self.refresh(state, items),
            count,
            batch=count + extra_batches * min(count, batch_size),
        )

    def leaders(self, state: Gains, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """The `count` items with the highest gains, in order. Their `bounds` are then exact."""
        is_exact = np.full(self.form.n, self.form.has_exact_bounds)
        wanted = count
        while True:
            top = self.contenders(state, wanted, among)
            if is_exact[top[:count]].all():
                return top[:count]
            inexact = top[~is_exact[top]]
            self.prefetch(inexact)
            self.record(inexact, self.gains(state, inexact))
            is_exact[inexact] = True
            wanted += min(wanted // 2, self.form.batch_size) + 1

    def prefetch(self, items: np.ndarray) -> None:
        if self.form.lookahead:
            likely = highest(self.bounds, len(items) + self.form.lookahead)
            self.form.prefetch(items, likely)

    def _net(self, gains: np.ndarray, items: np.ndarray | slice) -> np.ndarray:
        if self.weights is not None:
            by_item = self.weights[:, None] if self.weights.ndim == 1 else self.weights[:, items]
            gains = (by_item * gains).sum(0)
        if self.penalties is not None:
            gains = gains - self.penalties[items]
        return gains

    def _highest(self, count: int, among: np.ndarray | None) -> np.ndarray:
        if among is None:
            return highest(self.bounds, count)
        return among[highest(self.bounds[among], count)]


def lazily_unless_flawed(
    problem: Problem, run: Callable[[bool], Result], picks_of: Callable[[Result], Sequence[int]]
) -> Result:
    """The result of `run(is_submodular)`, where that is True unless a flaw shows."""
    form = problem.form
    if form.is_trusted:  # to ask a built-in objective for flaws can take longer than greedy
        return run(True)
    if form.observed_flaw() is None:
        result = run(True)
        _recheck_gains(problem, picks_of(result))
        if form.observed_flaw() is None:
            return result
    return run(False)


def _recheck_gains(problem: Problem, picks: Sequence[int]) -> None:
    """Show the form some gains that the last pick may have skipped. It notes any that rose."""
    earlier = np.array(picks[:-1], dtype=np.int64)
    others = np.setdiff1d(problem.free, picks)
    if len(earlier) == 0 or len(others) == 0:
        return
    count = min(len(others), _RECHECKED_GAINS)
    evenly_spaced = others[np.arange(count) * len(others) // count]
    problem.form.state(earlier).gains_of(evenly_spaced)


def highest_once_fresh(
    ranked: Callable[[int], np.ndarray],
    is_fresh: np.ndarray,
    refresh: Callable[[np.ndarray], None],
    count: int,
    batch: int,
) -> np.ndarray:
    """The `count` items that lead once their scores are up to date, which only lowers them.

    `ranked(size)` gives the items with the highest scores so far, in order. `refresh(items)` brings
    their scores up to date, and marks them in `is_fresh`. The first call has `batch` items, and
    each later one twice as many.
    """
    while True:
        top = ranked(batch)
        if is_fresh[top[:count]].all():
            return top[:count]
        refresh(top)
        batch *= 2


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` highest values above -inf, in order; ties go to the lowest."""
    cutoff = _reached_by(values, count)
    above = np.flatnonzero(values > cutoff)
    if len(above) < count and cutoff > -np.inf:
        tied = np.flatnonzero(values == cutoff)
        above = np.concatenate([above, tied[: count - len(above)]])
    return above[_stable_order(-values[above])[:count]]


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """NumPy's default sort is several times faster than its stable one, but it may reorder ties."""
    order = np.argsort(keys)
    in_order = keys[order]
    has_ties = (in_order[1:] == in_order[:-1]).any()
    return np.argsort(keys, kind="stable") if has_ties else order


def _reached_by(values: np.ndarray, count: int) -> float:
    """A number that `count` of the values reach, and few more. Or -inf, if there are few in all."""
    groups = _GROUPS_PER_VALUE * count
    if 0 < _SMALLEST_GROUP * groups <= len(values):
        # The groups' maxima are distinct entries, so a cutoff for them holds for all the values.
        grouped = len(values) // groups * groups
        values = values[:grouped].reshape(-1, groups).max(0)
    if 0 < count < len(values):
        return np.partition(values, -count)[-count]
    return -np.inf
