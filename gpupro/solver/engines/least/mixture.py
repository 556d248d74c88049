"""A weighted mean of outcomes. An outcome is one term, once certain hazards have struck.

No outcome depends on the selection, so each is a submodular function, and so is their mean. A
selection keeps at most that mean.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.objectives.contract.oracle import BenefitMatrix, Oracle, Shortlist
from gpupro.objectives.contract.picking import pick_lazily
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.rows import HostRows
from gpupro.solver.greedy.settings import GREEDY


class Outcome(NamedTuple):
    term: int
    hazards: tuple[int, ...]
    survives: np.ndarray  # [items]


class Stacks:
    """The levels of each term's outcomes, [outcomes, targets], and those as its oracle's state."""

    def __init__(self, levels: dict[int, np.ndarray]) -> None:
        self.levels = levels
        self.states: dict[int, Any] = {}


class Mixture(Oracle[Stacks]):
    """It leaves out what the terms are worth besides their matrices, which is `base`."""

    def __init__(
        self, least: LeastOracle, outcomes: Sequence[Outcome], weights: np.ndarray
    ) -> None:
        self.least = least
        self.outcomes = outcomes
        self.weights = weights
        self.mean_goal = np.inf
        self.caps = np.full(len(outcomes), np.inf)  # on each outcome's weighted gains
        terms = [least.scenarios[outcome.term] for outcome in outcomes]
        self.base = float((weights * [term.base for term in terms]).sum())
        self.factors = weights * [term.factor for term in terms]
        self.by_term: dict[int, list[int]] = {}  # the numbers of each term's outcomes
        for number, outcome in enumerate(outcomes):
            self.by_term.setdefault(outcome.term, []).append(number)
        self.n, self.batch_size, self._ranks = least.n, least.batch_size, least._ranks
        self.has_exact_bounds = all(term.oracle.has_exact_bounds for term in terms)

    def cap_at(self, goal: float, totals: np.ndarray) -> None:
        """For a proof that no selection reaches `goal`, from thresholds that sum to `totals`.

        One that did would reach `mean_goal`, even if no gain counted for more than is lacking.
        """
        terms = [self.least.scenarios[outcome.term] for outcome in self.outcomes]
        goals = self.least.goals_of_terms(goal)[[outcome.term for outcome in self.outcomes]]
        constants = np.array([term.value(total) for term, total in zip(terms, totals, strict=True)])
        self.caps = self.weights * (goals - constants).clip(min=0)
        self.mean_goal = float((self.weights * goals).sum())

    def matrix_of(self, term: int) -> BenefitMatrix[Any]:
        matrix = self.least.scenarios[term].oracle.matrix
        assert matrix is not None
        return matrix

    def state_at(self, levels: Sequence[np.ndarray]) -> Stacks:
        """From each outcome's levels."""
        pairs = self.by_term.items()
        return Stacks({term: np.array([levels[at] for at in numbers]) for term, numbers in pairs})

    def state(self, items: np.ndarray) -> Stacks:
        empty = [np.zeros(self.matrix_of(outcome.term).width) for outcome in self.outcomes]
        return self.extended(self.state_at(empty), items)

    def extended(self, state: Stacks, items: np.ndarray) -> Stacks:
        shortlist = self.shortlist(items, state)
        for place in range(len(items)):
            shortlist.add(place)
        return shortlist.state

    def value(self, state: Stacks) -> float:
        pairs = self.by_term.items()
        return float(
            sum((self.factors[at] * state.levels[term].sum(1)).sum() for term, at in pairs)
        )

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([self.value(self.state(items)) for items in sets])

    def gains(self, state: Stacks, items: np.ndarray) -> np.ndarray:
        own = {term: oracle.gains(stack, items) for term, oracle, stack in self._stacks(state)}
        return self.weighed(own, items)

    def bounds(self, state: Stacks, items: np.ndarray) -> np.ndarray:
        own = {term: oracle.bounds(stack, items) for term, oracle, stack in self._stacks(state)}
        return self.weighed(own, items)

    @cached_property
    def singles(self) -> np.ndarray:
        own = {
            term: np.broadcast_to(self.least.scenarios[term].oracle.singles, (len(numbers), self.n))
            for term, numbers in self.by_term.items()
        }
        return self.weighed(own, np.arange(self.n))

    def shortlist(self, items: np.ndarray, state: Stacks) -> Shortlist[Stacks]:
        return _MixtureShortlist(self, items, state)

    def weighed(self, gains: dict[int, np.ndarray], items: np.ndarray) -> np.ndarray:
        """From each term's gains, [its outcomes, items]."""
        total = np.zeros(len(items))
        for term, numbers in self.by_term.items():
            for number, own in zip(numbers, gains[term], strict=True):
                survives = self.outcomes[number].survives[items]
                capped = np.minimum(self.factors[number] * own, self.caps[number])
                total += np.where(survives, capped, 0.0)
        return total

    def _stacks(self, state: Stacks) -> list[tuple[int, Oracle[Any], Any]]:
        if not state.states:
            state.states = {t: self.matrix_of(t).state_at(state.levels[t]) for t in self.by_term}
        return [(t, self.least.scenarios[t].oracle, state.states[t]) for t in self.by_term]


class _MixtureShortlist(Shortlist[Stacks]):
    oracle: Mixture

    def __init__(self, oracle: Mixture, items: np.ndarray, state: Stacks) -> None:
        super().__init__(oracle, items, state)
        self.rows: dict[int, HostRows] = {
            term: oracle.matrix_of(term).rows(items, levels.min(0))
            for term, levels in state.levels.items()
        }

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        gains = {}
        for term, levels in self.state.levels.items():
            gains[term] = np.empty((len(levels), len(places)))
            sparse_gains(*self.rows[term], places, levels, gains[term], 0)
        return self.oracle.weighed(gains, self.items[places])

    def add(self, place: int) -> None:
        for term, numbers in self.oracle.by_term.items():
            for number, levels in zip(numbers, self.state.levels[term], strict=True):
                if self.oracle.outcomes[number].survives[self.items[place]]:
                    raise_by_row(*self.rows[term], place, levels)
        self.state.states = {}

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        return pick_lazily(self, bounds, rival, most, GREEDY.refreshed_share)
