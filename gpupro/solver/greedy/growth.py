"""A set that grows to k items, as every kind of greedy builds one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpupro._errors import DoesNotFitError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem

_NO_RIVAL = (-np.inf, 0)
_LIKELY_FOR_A_PICK, _STRIDE = 40, 16


class Growth:
    def __init__(self, problem: Problem, advance: Callable[[int], object]) -> None:
        self.problem, self.oracle, self.advance = problem, problem.oracle, advance
        self.items: list[int] = problem.include.tolist()
        self.state = problem.oracle.state(problem.include)
        self.lazy = LazyGains(problem.oracle, problem.is_free)
        self.lazy.is_fresh.fill(not self.items)
        advance(len(self.items))

    @property
    def missing(self) -> int:
        return self.problem.k - len(self.items)

    def selection(self, algorithm: str) -> Selection:
        return self.problem.selection(algorithm, self.items, self.oracle.value(self.state))

    def best_gain(self) -> float:
        return float(self.lazy.bounds[self.lazy.leaders(self.state, 1)[0]])

    def add(self, items: np.ndarray) -> None:
        self._added(items, self.oracle.extended(self.state, items))

    def finish_greedily(self) -> None:
        """Pick from a shortlist while its best gain beats every bound outside it; then renew it."""
        # A short run is likely one bucket of many, and the next will want the same rows.
        will_repeat = 4 * self.missing < self.oracle.batch_size
        leading = self._leading() if self.oracle.shortlists_cost_nothing else None
        while self.missing:
            if self.problem.effort.is_late:
                raise DoesNotFitError("the time ran out")
            (items, rival), leading = leading or self._shortlisted(will_repeat), None
            shortlist, bounds = self.oracle.shortlist(items, self.state), self.lazy.bounds[items]
            places = shortlist.add_greedily(bounds, rival, self.missing)
            self.lazy.bounds[items] = bounds
            if places:
                self._added(items[places], shortlist.state)

    def sweep(self, threshold: float) -> None:
        """Go through the items in order, adding each whose gain reaches `threshold`."""
        lazy, size = self.lazy, self.oracle.batch_size
        ahead = np.flatnonzero(lazy.bounds >= threshold)
        while self.missing and len(ahead):
            lazy.refresh(self.state, ahead[: size * size])
            ahead = ahead[lazy.bounds[ahead] >= threshold]
            items, ahead = ahead[:size], ahead[size:]
            shortlist = self.oracle.shortlist(items, self.state)
            while self.missing and (lazy.bounds[items] >= threshold).any():
                lazy.record(items, shortlist.gains())
                if len(passing := np.flatnonzero(lazy.bounds[items] >= threshold)):
                    shortlist.add(int(passing[0]))
                    self._added(items[passing[:1]], shortlist.state)

    def _leading(self) -> tuple[np.ndarray, tuple[float, int]] | None:
        """A first shortlist that likely holds all the picks. It spares a heap of all items."""
        bounds, count = self.lazy.bounds, _LIKELY_FOR_A_PICK * (self.missing + 20) // _STRIDE
        if 4 * count >= len(sample := bounds[::_STRIDE]):
            return None
        cutoff = float(np.partition(sample, -count)[-count])
        return np.flatnonzero(bounds > cutoff), (cutoff, 0)

    def _shortlisted(self, will_repeat: bool) -> tuple[np.ndarray, tuple[float, int]]:
        """The items with the highest bounds, sorted, and the best of the others as their rival."""
        lazy, oracle = self.lazy, self.oracle
        if oracle.shortlists_cost_nothing:
            return np.flatnonzero(lazy.bounds > -np.inf), _NO_RIVAL
        size = min(oracle.batch_size, 4 * self.missing)
        top = lazy.contenders(self.state, size + 1 + will_repeat * oracle.lookahead)
        items = np.sort(top[:size])
        if will_repeat:
            lazy.prefetch(items)
        if len(top) <= size:
            return items, _NO_RIVAL
        return items, (float(lazy.bounds[top[size]]), int(items.searchsorted(top[size])))

    def _added(self, items: np.ndarray, state: Any) -> None:
        self.state = state
        self.items += items.tolist()
        self.lazy.picked(items)
        self.advance(len(items))


def grown_greedily(problem: Problem) -> Growth:
    with progress("greedy", problem.k) as advance:
        growth = Growth(problem, advance)
        growth.finish_greedily()
    return growth
