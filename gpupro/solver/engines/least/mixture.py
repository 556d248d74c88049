"""A weighted mean of outcomes. An outcome is one term, once certain hazards have struck.

No outcome depends on the selection, so each is a submodular function, and so is their mean. A
selection keeps at most that mean.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix, Levels
from gpupro.objectives.contract.least_oracle import LeastOracle
from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.contract.shortlist import Shortlist, pick_lazily
from gpupro.objectives.contract.state import HostState, Sets
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.rows import HostRows
from gpupro.solver.greedy.settings import GREEDY


class Outcome(NamedTuple):
    term: int
    hazards: tuple[int, ...]
    survives: np.ndarray  # [items]


class Mixture(Oracle):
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

    def matrix_of(self, term: int) -> BenefitMatrix:
        matrix = self.least.scenarios[term].oracle.matrix
        assert matrix is not None
        return matrix

    def over(self, levels: Sequence[np.ndarray]) -> "Stacks":
        """The gains over each outcome's levels."""
        pairs = self.by_term.items()
        return Stacks(self, {term: np.array([levels[at] for at in own]) for term, own in pairs})

    def batch(self, sets: Sets) -> "_MixtureState":
        return _MixtureState(self, sets)

    @cached_property
    def singles(self) -> np.ndarray:
        own = {
            term: np.broadcast_to(self.least.scenarios[term].oracle.singles, (len(numbers), self.n))
            for term, numbers in self.by_term.items()
        }
        return self.weighed(own, np.arange(self.n))

    def weighed(self, gains: dict[int, np.ndarray], items: np.ndarray) -> np.ndarray:
        """From each term's gains, [its outcomes, items]."""
        total = np.zeros(len(items))
        for term, numbers in self.by_term.items():
            for number, own in zip(numbers, gains[term], strict=True):
                survives = self.outcomes[number].survives[items]
                capped = np.minimum(self.factors[number] * own, self.caps[number])
                total += np.where(survives, capped, 0.0)
        return total


class Stacks:
    """The levels of each term's outcomes, [outcomes, targets]."""

    def __init__(self, mixture: Mixture, levels: dict[int, np.ndarray]) -> None:
        self.mixture, self.levels = mixture, levels

    def total(self) -> float:
        factors, pairs = self.mixture.factors, self.mixture.by_term.items()
        return float(sum((factors[at] * self.levels[term].sum(1)).sum() for term, at in pairs))

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self.mixture.weighed({t: own.gains_of(items) for t, own in self._of_terms}, items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.mixture.weighed({t: own.bounds_of(items) for t, own in self._of_terms}, items)

    @cached_property
    def _of_terms(self) -> list[tuple[int, Levels]]:
        return [(term, self.mixture.matrix_of(term).over(own)) for term, own in self.levels.items()]


class _MixtureState(HostState):
    _oracle: Mixture
    _stacks: Stacks | None = None

    def total(self) -> float:
        return self.stacks.total()

    def totals(self) -> np.ndarray:
        return np.array([self._oracle.state(items).total() for items in self._host_sets])

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self.stacks.gains_of(items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self.stacks.bounds_of(items)

    def shortlist(self, items: np.ndarray) -> "_MixtureShortlist":
        return _MixtureShortlist(items, self)

    @property
    def stacks(self) -> Stacks:
        if self._stacks is None:
            mixture, members = self._oracle, self._members
            widths = [mixture.matrix_of(outcome.term).width for outcome in mixture.outcomes]
            self._stacks = mixture.over([np.zeros(width) for width in widths])
            shortlist = self.shortlist(members)
            for place in range(len(members)):
                shortlist.raise_levels(place)
        return self._stacks

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        self._stacks = None


class _MixtureShortlist(Shortlist):
    _state: _MixtureState

    def __init__(self, items: np.ndarray, state: _MixtureState) -> None:
        super().__init__(items, state)
        self.mixture, self.levels = state._oracle, state.stacks.levels
        self.rows: dict[int, HostRows] = {
            term: self.mixture.matrix_of(term).rows(items, levels.min(0))
            for term, levels in self.levels.items()
        }

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        gains = {}
        for term, levels in self.levels.items():
            gains[term] = np.empty((len(levels), len(places)))
            sparse_gains(*self.rows[term], places, levels, gains[term], 0)
        return self.mixture.weighed(gains, self.items[places])

    def add(self, place: int) -> None:
        super().add(place)
        self.raise_levels(place)

    def raise_levels(self, place: int) -> None:
        for term, numbers in self.mixture.by_term.items():
            for number, levels in zip(numbers, self.levels[term], strict=True):
                if self.mixture.outcomes[number].survives[self.items[place]]:
                    raise_by_row(*self.rows[term], place, levels)
        self._state._stacks = Stacks(self.mixture, self.levels)

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        return pick_lazily(self, bounds, rival, most, GREEDY.refreshed_share)
