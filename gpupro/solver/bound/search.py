"""What every engine's search for a low upper bound has in common.

The upper bound that given thresholds prove. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. That holds for any L.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.algorithms.losses import leaders_first
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.state import Gains
from gpupro.solver.bound.constrained import (
    AllGains,
    Pricing,
    Survivors,
    WorstCaseSurvivors,
    highest_survivors,
    survivors_beside,
)

_ROUNDOFF = 1e-12  # of a weighted sum of gains, relatively

_LEAST_SCALE = 1e-9  # of a value; less may be rounding
_LEAST_COST = 1e-9  # of the highest, so that an item that costs nothing has a gain per cost


@dataclass(frozen=True)
class Strategy:
    """An adversary that aims at the `aimed` members of highest gain, and removes others at random.

    A target then expects at most the sum over j of `weights[j - 1]` times its j best benefits. Each
    j is a layer, with thresholds of its own.
    """

    aimed: int
    weights: np.ndarray
    extra: float = 0.0  # what a selection is worth besides

    @classmethod
    def aiming(cls, tau: int) -> Self:
        """It leaves nothing to chance, and so needs only one layer."""
        return cls(tau, np.ones(1))

    @classmethod
    def of(cls, k: int, tau: int, aimed: int, depths: Sequence[int]) -> Self | None:
        """With the first of `depths` that can express it; None if too many go at random."""
        at_random, others = tau - aimed, k - aimed
        for depth in depths:
            gone = np.arange(min(depth - 1, at_random))
            all_lost = np.cumprod(np.r_[1, (at_random - gone) / (others - gone)])
            is_best_left = -np.diff(all_lost, append=0)  # the last place stands for all later ones
            weights = -np.diff(is_best_left, append=0)
            if (weights >= 0).all():
                return cls(aimed, weights)
        return None

    @property
    def is_plain(self) -> bool:
        """Whether it has one layer, which counts in full."""
        return self.weights.tolist() == [1]

    @property
    def safe_weights(self) -> np.ndarray:
        """Of a safe item's gains. It cannot be removed, so it counts as j copies in the layer j."""
        return self.weights * np.arange(1, len(self.weights) + 1)

    def constant(self, totals: np.ndarray) -> float:
        """The part of a bound that thresholds make whose sums, layer by layer, are `totals`."""
        return self.extra + float((self.safe_weights * totals).sum())


class Thresholds(NamedTuple):
    """Thresholds as the form takes them."""

    strategy: Strategy
    state: Gains  # a stack of states, one for each of `weights`. Without those, one state
    totals: np.ndarray  # the value of each

    @property
    def weights(self) -> np.ndarray | None:
        """Of the layers' gains, if they need any."""
        return None if self.strategy.is_plain else self.strategy.weights

    @property
    def constant(self) -> float:
        return self.strategy.constant(self.totals)


@dataclass(frozen=True)
class Proof:
    """An upper bound, with its leaders: the free items that gain most at its thresholds."""

    bound: float
    leaders: np.ndarray  # from the highest gain down
    ceilings: np.ndarray  # for each of them, a bound on the selections that contain it
    cases: Pricing | None = None  # under constraints

    @classmethod
    def of(cls, pricing: Pricing) -> Self:
        bound = max(0.0, float(pricing.bounds.max()))
        if pricing.has_cases:  # with several cases, an item that trails in one may lead another
            ceilings = np.full(len(pricing.leaders), bound)
        else:
            ceilings = bound + pricing.leads.clip(max=0)
        return cls(bound, pricing.leaders, ceilings, pricing)

    @property
    def prices(self) -> np.ndarray | None:
        return None if self.cases is None else self.cases.case.prices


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
        lazy = LazyGains(problem.form, problem.is_free, thresholds.weights)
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

    update_cost = costs.CONSTRAINED_UPDATE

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
    lazy = LazyGains(problem.form, problem.is_free, weights)
    return AllGains(problem, lazy, thresholds.state, thresholds.constant, strategy.aimed)


def quick_bound(problem: Problem, reference: np.ndarray) -> float:
    """From the states of the empty set and of the good selection `reference`."""
    return min(bound_given(problem, items) for items in (reference[:0], reference))


def bound_given(problem: Problem, items: np.ndarray) -> float:
    """With the state of `items` as the thresholds."""
    state = problem.form.state(items)
    totals = np.array([state.total()])
    thresholds = Thresholds(Strategy.aiming(min(problem.losses.tau, problem.k)), state, totals)
    return counting_for(problem).proof(thresholds).bound


class BoundSearch(ABC):
    """`bound` is always valid, and only falls. `reference` is a good selection to search near."""

    mixture: Form | None = None  # the mean of outcomes that gave the bound, if one did

    def __init__(self, problem: Problem, reference: np.ndarray, bound: float | None = None) -> None:
        """By default, the first `bound` is the quick one."""
        self.problem = problem
        self.reference = reference
        self.counting = counting_for(problem)
        self.bound = quick_bound(problem, reference) if bound is None else bound
        self.items = np.setdiff1d(reference, problem.include)  # that have led, the latest first
        self.proof = Proof(math.inf, reference[:0], np.zeros(0))  # the lowest that has leaders

    @abstractmethod
    def tighten(
        self, effort: Effort, intensity: int = 1, kept: float | None = None
    ) -> Iterator[float]:
        """Search until the effort is spent, or more is unlikely to pay. Yields the bound so far.

        If a selection is known to keep `kept`, the gap to that decides what still pays.
        """

    def scale(self, value: float) -> float:
        """What progress near `value` is measured against. No constant in the benefits changes it.

        It is what still lacks to the value of all items or, if less, what `value` exceeds a weak
        single item by.
        """
        weak, everything = self._extremes
        lacking = everything - value if everything > value else math.inf
        return max(min(abs(value - weak), lacking), _LEAST_SCALE * abs(value)) or 1.0

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The least value of one member of the reference, and that of all items or else NaN."""
        form, total = self.problem.form, self.problem.f._total
        last = self.reference[-self.problem.settings.bound.weak_items :]
        weak = float(form.values(list(last[:, None])).min())
        return weak, math.nan if total is None else (total - form.offset) / form.unit

    def _record(self, proof: Proof, effort: Effort) -> bool:
        """Returns whether `proof` is the lowest so far."""
        effort.spend(costs.CHECKED_BOUND)
        is_lowest = proof.bound < self.proof.bound
        if is_lowest:
            self.proof = proof
        self.bound = min(self.bound, proof.bound)
        self.items = leaders_first(proof.leaders, self.items)
        return is_lowest

    # Hints for the steps that look for selections.

    @property
    def has_leaders(self) -> bool:
        return len(self.proof.leaders) > 0

    @cached_property
    def has_near_copies(self) -> bool:
        """Whether good items are typically much more like some others than like each other.

        Two items differ by what each gains given the other. It is judged on the leaders so far.
        """
        form, settings = self.problem.form.stand_in, self.problem.settings.bound
        items = np.union1d(self.items[: settings.compared_items], self.reference)
        members = items.searchsorted(self.reference)
        if len(members) < 2 or len(items) <= settings.copies * len(members):
            return False
        alone = form.state(items[:0]).gains_of(items)
        to_copies, to_members = [], []
        for member in members[:: math.ceil(len(members) / settings.compared_members)]:
            gains = form.state(items[member : member + 1]).gains_of(items)
            differences = 2 * gains + alone[member] - alone
            to_copies.append(np.sort(differences)[settings.copies])
            to_members.append(differences[members].sum() / (len(members) - 1))
        return bool(np.median(to_copies) < settings.near_share * np.median(to_members))

    def favourite(self) -> np.ndarray:
        """The selection that the bound expects most of."""
        return self.counting.selection_from(self.proof.leaders)

    def matters(self, members: np.ndarray) -> np.ndarray:
        """[items]: whether each is worth considering near the selection `members`."""
        return np.ones(self.problem.f.n, dtype=bool)

    def penalties(self) -> np.ndarray | None:
        """[items]: what each is charged at the bound's prices, under constraints."""
        prices = self.proof.prices
        return None if prices is None else self.problem.rules.amounts @ prices

    def item_costs(self) -> np.ndarray:
        """[items]: what each costs a selection in budgets and places. It is always above 0."""
        rules = self.problem.rules
        if self.proof.prices is None:
            return rules.shares
        rows = slice(rules.size_row + 1)
        prices = self.proof.prices[rows].clip(min=0)
        if not prices.any():
            return rules.shares
        charges = rules.amounts[:, rows] @ prices
        return charges + _LEAST_COST * charges.max()
