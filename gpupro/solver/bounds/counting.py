"""Which items' gains a bound adds up. This is the bound's only branch on the kind of rules."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from gpupro.constraints.ledger import Ledger
from gpupro.runtime import costs
from gpupro.solver.bounds.all_gains import AllGains
from gpupro.solver.bounds.proof import Proof, Thresholds
from gpupro.solver.bounds.survivors import (
    Survivors,
    WorstCaseSurvivors,
    highest_survivors,
    survivors_beside,
)
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem

_ROUNDOFF = 1e-12  # of a weighted sum of gains, relatively


class Counting(ABC):
    update_cost: float  # of finding the survivors once

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def proof(
        self, thresholds: Thresholds, spare: int = 0, prices: np.ndarray | None = None
    ) -> Proof:
        """From the gains of all items. It lists `spare` leaders beyond those that it counts.

        Any search for good prices starts at `prices`.
        """

    @abstractmethod
    def survivors(self, items: np.ndarray, aimed: int, prices: np.ndarray) -> Survivors:
        """For the gains of only `items`, of which the included ones come first."""

    @abstractmethod
    def selection_from(self, leaders: np.ndarray) -> np.ndarray:
        """An allowed selection with as many of the first `leaders` as fit."""

    @abstractmethod
    def spare_to_list(self, count: int) -> int:
        """The `spare` with which a proof lists at least `count` leaders."""


def counting_for(problem: Problem) -> Counting:
    is_simple = problem.rules.is_size_only and problem.losses.is_safe is None
    return _BySize(problem) if is_simple else _ByPrices(problem)


class _BySize(Counting):
    """The k highest gains count, apart from those that are aimed at."""

    update_cost = costs.PLAIN_UPDATE

    def proof(
        self, thresholds: Thresholds, spare: int = 0, prices: np.ndarray | None = None
    ) -> Proof:
        problem, (strategy, state, _) = self.problem, thresholds
        places = problem.places
        lazy = LazyGains(problem.oracle, problem.is_free, thresholds.weights)
        leaders = lazy.leaders(state, places + spare) if places else problem.include[:0]
        gains = lazy.bounds[leaders].clip(min=0)
        chosen = np.concatenate([lazy.gains(state, problem.include).clip(min=0), gains[:places]])
        surviving = np.sort(chosen)[: max(0, problem.k - strategy.aimed)]
        bound = thresholds.constant + float(surviving.sum())
        if not strategy.is_plain:
            bound += _ROUNDOFF * bound
        # An item outside the best k must take the place of the lowest free one among them.
        replaced = min(gains[places - 1], surviving[-1]) if places and len(surviving) else 0.0
        return Proof(bound, leaders, bound - (replaced - gains).clip(min=0))

    def survivors(self, items: np.ndarray, aimed: int, prices: np.ndarray) -> Survivors:
        return partial(highest_survivors, self.problem.k, len(self.problem.include), aimed)

    def selection_from(self, leaders: np.ndarray) -> np.ndarray:
        return np.concatenate([self.problem.include, leaders])[: self.problem.k]

    def spare_to_list(self, count: int) -> int:
        return count - self.problem.places


class _ByPrices(Counting):
    """Each rule gets a price, and the gains count that exceed what their items are charged.

    It also serves where some items are safe, since it can put those last in the order of aiming.
    """

    update_cost = costs.PRICED_UPDATE

    def proof(
        self, thresholds: Thresholds, spare: int = 0, prices: np.ndarray | None = None
    ) -> Proof:
        gains = all_gains(self.problem, thresholds)
        start = np.zeros(len(self.problem.rules.lower)) if prices is None else prices
        return Proof.of(gains.priced(gains.in_order(), start, spare))

    def survivors(self, items: np.ndarray, aimed: int, prices: np.ndarray) -> Survivors:
        if aimed == 0:
            return survivors_beside(self.problem, items, items[:0], prices)
        return WorstCaseSurvivors(self.problem, items, aimed, prices)

    def selection_from(self, leaders: np.ndarray) -> np.ndarray:
        problem = self.problem
        ledger = Ledger(problem.rules, problem.include, problem.reserve)
        for item in leaders:
            ledger.add(item)
        return np.concatenate([ledger.picks, ledger.reserve]).astype(np.int64)

    def spare_to_list(self, count: int) -> int:
        return count


def all_gains(problem: Problem, thresholds: Thresholds) -> AllGains:
    strategy = thresholds.strategy
    weights, is_safe = thresholds.weights, problem.losses.is_safe
    if is_safe is not None and weights is not None:
        weights = np.where(is_safe, strategy.safe_weights[:, None], weights[:, None])
    lazy = LazyGains(problem.oracle, problem.is_free, weights)
    return AllGains(problem, lazy, thresholds.state, thresholds.constant, strategy.aimed)
