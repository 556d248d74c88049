"""What algorithms and adversaries may ask of an objective.

An oracle serves one run and counts its evaluations. Items and answers are NumPy arrays on the
host, in the oracle's own units; states are opaque.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpupro.runtime.effort import Effort
from gpupro.runtime.ranks import Ranks

State = Any

WORK_PER_EVALUATION = 100_000


@dataclass(frozen=True)
class Shortlist:
    """A few items, made cheap to score again and again as the state grows."""

    gains: Callable[[State], np.ndarray]
    add: Callable[[State, int], State]  # takes a position in the shortlist; uses the state up


class Oracle:
    n: int
    shortlist_size: int  # how many items are worth scoring together
    lookahead = 0  # how many more items `prefetch` would like to hear of
    ranks = Ranks()
    evaluations = 0
    roundoff = 0.0  # relative, in the values given so far

    def state(self, items: np.ndarray) -> State:
        raise NotImplementedError

    def value(self, state: State) -> float:
        raise NotImplementedError

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        raise NotImplementedError

    def gains(self, state: State, items: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gains_given(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        """The gain of every item given each set: [sets, n]."""
        return np.stack([self.gains(self.state(items), np.arange(self.n)) for items in sets])

    def bounds(self, state: State, items: np.ndarray) -> np.ndarray:
        """At least `gains`, and maybe much cheaper. No decision may rest on these alone."""
        return self.gains(state, items)

    @cached_property
    def singles(self) -> np.ndarray:
        """`bounds` for all items given the empty set, and so given any set. Read only."""
        return self.gains(self.state(np.arange(0)), np.arange(self.n))

    def shortlist(self, items: np.ndarray, state: State) -> Shortlist:
        """Valid for `state` and for whatever grows from it."""
        raise NotImplementedError

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A hint that exact gains are needed for `items`, and may soon be for `likely`."""

    @property
    def work_per_pass(self) -> float:
        """The cost of all items' gains, in a `Effort`'s terms."""
        return self.n * WORK_PER_EVALUATION

    @contextmanager
    def charged_to(self, effort: Effort) -> Iterator[None]:
        """Spend `effort` on the evaluations made inside, as if each called a Python function."""
        before = self.evaluations
        yield
        effort.spend(WORK_PER_EVALUATION * (self.evaluations - before))

    def is_tight(self, bound: float, units: float) -> bool:
        """Whether no value up to `bound` is higher than `units`, rounding aside."""
        return bound <= units + abs(units) * 1e-12

    def reported(self, units: float, size: int) -> float:
        """The user's value of a set of `size` items that is worth `units`."""
        return float(units)

    def reported_bound(self, units: float, k: int) -> float:
        """The user's value of an upper bound made of k gains, with room for their rounding."""
        return float(units) + abs(float(units)) * (1e-12 + 4 * k * self.roundoff)
