"""The upper bound that given thresholds prove, and what all searches for a low one share.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. That holds for any L, as
docs/certificate.md proves.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.algorithms.losses import leaders_first
from gpupro.algorithms.problem import Problem
from gpupro.constraints.ledger import Ledger
from gpupro.core import costs
from gpupro.core.compiling import compiled, in_numpy, interruptible
from gpupro.core.effort import Effort
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.state import Gains
from gpupro.ops.cpu.picks import mark_highest
from gpupro.ops.sets import slices_of
from gpupro.solver.bound.constrained import (
    AllGains,
    CaseBounds,
    Survivors,
    WorstCaseSurvivors,
    survivors_beside,
)

ROUNDS = 8  # Each round updates the bound on a few leading items, and then checks it on all.
ROUNDOFF = 1e-12  # A weighted sum of gains may be off by this share.

# Removals at random are bounded by so many of a target's best members. The least number that can
# express them is taken, because each adds a layer of thresholds.
_DEPTHS = 3, 4, 5

_WEAK_ITEMS = 4  # Greedy's last few picks are evaluated alone, to find a weak item for the scale.
_LEAST_SCALE = 1e-9  # A smaller share of a value may be rounding.
_LEAST_COST = 1e-9  # With this share of the highest cost, even a free item has a gain per cost.

# Items have near copies if a member's third nearest is within this share of the mean difference
# between members. A sample of the members and leaders is enough to judge that.
_COPIES, _NEAR_SHARE = 3, 0.3
_COMPARED_MEMBERS, _COMPARED_ITEMS = 12, 1_000

_OUTSIDE, _SURVIVOR, _AIMED_AT = 0, 1, 2

Bounds = Iterator[float]  # each at most the one before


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
    def of(cls, k: int, tau: int, aimed: int) -> Self | None:
        """With the fewest layers that can express it; None if too many go at random."""
        at_random, others = tau - aimed, k - aimed
        for depth in _DEPTHS:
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
    cases: CaseBounds | None = None  # under constraints


class Counting:
    """Which gains a bound counts. With no rule but the size, it is the k highest, apart from those
    that are aimed at."""

    update_cost: float = costs.COMPILED_PASS  # of finding the survivors once

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def proof(self, thresholds: Thresholds, spare: int = 0) -> Proof:
        """From the gains of all items. It lists `spare` leaders beyond those that it counts."""
        problem, (strategy, state, _) = self.problem, thresholds
        places = problem.places
        lazy = LazyGains(problem.form, problem.is_free, thresholds.weights)
        leaders = lazy.leaders(state, places + spare) if places else problem.include[:0]
        gains = lazy.bounds[leaders].clip(min=0)
        chosen = np.concatenate([lazy.gains(state, problem.include).clip(min=0), gains[:places]])
        surviving = np.sort(chosen)[: max(0, problem.k - strategy.aimed)]
        bound = thresholds.constant + float(surviving.sum())
        if not strategy.is_plain:
            bound += ROUNDOFF * bound
        # An item outside the best k must take the place of the lowest free one among them.
        replaced = min(gains[places - 1], surviving[-1]) if places and len(surviving) else 0.0
        return Proof(bound, leaders, bound - (replaced - gains).clip(min=0))

    def survivors(self, items: np.ndarray, aimed: int) -> Survivors:
        """For the gains of only `items`, of which the included ones come first."""
        return HighestSurvivors(self.problem.k, len(self.problem.include), aimed)

    def selection_from(self, leaders: np.ndarray) -> np.ndarray:
        """An allowed selection with as many of the first `leaders` as fit."""
        return np.concatenate([self.problem.include, leaders])[: self.problem.k]

    def spare_to_list(self, count: int) -> int:
        """The `spare` with which a proof lists at least `count` leaders."""
        return count - self.problem.places


class _ByMultipliers(Counting):
    """Each rule gets a multiplier, and the gains count that exceed their items' penalties.

    It also serves where some items are safe, since it can put those last in the order of aiming.
    """

    update_cost = costs.SEARCH_CALL

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._start = np.zeros(len(problem.rules.lower))  # the multipliers of the last proof

    def proof(self, thresholds: Thresholds, spare: int = 0) -> Proof:
        gains = AllGains(self.problem, thresholds)
        cases = gains.bounds_by_case(gains.in_order(), self._start, spare)
        self._start = cases.case.multipliers
        bound = max(0.0, float(cases.bounds.max()))
        if gains.aimed:  # With several cases, an item that trails in one may lead another.
            return Proof(bound, cases.leaders, np.full(len(cases.leaders), bound), cases)
        return Proof(bound, cases.leaders, bound + cases.leads.clip(max=0), cases)

    def survivors(self, items: np.ndarray, aimed: int) -> Survivors:
        if aimed == 0:
            return survivors_beside(self.problem, items, items[:0], self._start)
        return WorstCaseSurvivors(self.problem, items, aimed, self._start)

    def selection_from(self, leaders: np.ndarray) -> np.ndarray:
        ledger = Ledger(self.problem.rules, self.problem.include, self.problem.reserve)
        for item in leaders:
            ledger.add(item)
        return np.concatenate([ledger.picks, ledger.reserve]).astype(np.int64)

    def spare_to_list(self, count: int) -> int:
        return count


def counting_for(problem: Problem) -> Counting:
    is_simple = problem.rules.is_size_only and problem.losses.is_safe is None
    return Counting(problem) if is_simple else _ByMultipliers(problem)


@dataclass(frozen=True)
class HighestSurvivors:
    """The first `included` items and the best others, k in all, without their `aimed` highest."""

    k: int
    included: int
    aimed: int

    def __call__(self, gains: np.ndarray) -> tuple[np.ndarray, float]:
        """Each gain is rounded down, so that a GPU gets the same sum in any order."""
        return _highest_survivors(self.k, self.included, self.aimed, gains)


def _survivors_in_numpy(
    k: int, included: int, aimed: int, gains: np.ndarray
) -> tuple[np.ndarray, float]:
    others = included + np.argsort(-gains[included:], kind="stable")
    chosen, survives = np.append(np.arange(included), others)[:k], np.zeros(len(gains), dtype=bool)
    survives[chosen[np.argsort(-gains[chosen], kind="stable")[aimed:]]] = True
    return survives, float(gains[survives].astype(np.int64).sum())


@interruptible
@in_numpy(_survivors_in_numpy)
@compiled
def _highest_survivors(
    k: int, included: int, aimed: int, gains: np.ndarray
) -> tuple[np.ndarray, float]:
    roles = np.empty(len(gains), np.int8)
    for item in range(len(gains)):
        roles[item] = _SURVIVOR if item < included else _OUTSIDE
    mark_highest(gains, roles, np.int8(_OUTSIDE), np.int8(_SURVIVOR), k - included)
    mark_highest(gains, roles, np.int8(_SURVIVOR), np.int8(_AIMED_AT), aimed)
    survives = np.empty(len(gains), np.bool_)
    total = np.int64(0)
    for item in range(len(gains)):
        survives[item] = roles[item] == _SURVIVOR
        if survives[item]:
            total += np.int64(gains[item])
    return survives, float(total)


@dataclass
class Updates(ABC):
    """A round of updates to thresholds or tangents, on the rows of a few items."""

    survivors: Survivors
    cost: float  # of one update
    lowest = math.inf  # the bound on those rows, at the best point so far

    @abstractmethod
    def _gains_and_constant(self) -> tuple[np.ndarray, float]:
        """Each row's gain at the present point, and the rest of the bound."""

    @abstractmethod
    def _keep_as_best(self) -> None: ...

    @abstractmethod
    def _move(self, survives: np.ndarray, rate: float) -> None: ...

    def make(self, rates: np.ndarray, effort: Effort) -> None:
        """One for each of `rates`, for as long as the effort lasts."""
        for some in slices_of(len(rates), int(costs.LONGEST_CALL // (self.cost + 1))):
            self._make_all(rates[some])
            effort.spend(costs.CALL + self.cost * len(rates[some]))
            if effort.is_exhausted:
                return

    def _make_all(self, rates: np.ndarray) -> None:
        for rate in rates:
            gains, constant = self._gains_and_constant()
            survives, total = self.survivors(gains)
            if constant + total < self.lowest:
                self.lowest = constant + total
                self._keep_as_best()
            self._move(survives, rate)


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
    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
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
        weak = min(form.state(item).total() for item in self.reference[-_WEAK_ITEMS:, None])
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
        form = self.problem.form.stand_in
        items = np.union1d(self.items[:_COMPARED_ITEMS], self.reference)
        members = items.searchsorted(self.reference)
        if len(members) < 2 or len(items) <= _COPIES * len(members):
            return False
        alone = form.state(items[:0]).gains_of(items)
        to_copies, to_members = [], []
        for member in members[:: math.ceil(len(members) / _COMPARED_MEMBERS)]:
            gains = form.state(items[member : member + 1]).gains_of(items)
            differences = 2 * gains + alone[member] - alone
            to_copies.append(np.sort(differences)[_COPIES])
            to_members.append(differences[members].sum() / (len(members) - 1))
        return bool(np.median(to_copies) < _NEAR_SHARE * np.median(to_members))

    def favourite(self) -> np.ndarray:
        """The selection that the bound expects most of."""
        return self.counting.selection_from(self.proof.leaders)

    def matters(self, members: np.ndarray) -> np.ndarray:
        """[items]: whether each is worth considering near the selection `members`."""
        return np.ones(self.problem.f.n, dtype=bool)

    def outstanding(self) -> np.ndarray:
        """The items that gain far more than any that the bound lets survive."""
        return self.reference[:0]

    def penalties(self) -> np.ndarray | None:
        """[items]: the penalty of each at the bound's multipliers, under constraints."""
        cases = self.proof.cases
        return None if cases is None else self.problem.rules.amounts @ cases.case.multipliers

    def item_costs(self) -> np.ndarray:
        """[items]: what each costs a selection in budgets and places. It is always above 0."""
        rules, cases = self.problem.rules, self.proof.cases
        rows = slice(rules.size_row + 1)
        if cases is None or not (cases.case.multipliers[rows] > 0).any():
            return rules.shares
        penalties = rules.amounts[:, rows] @ cases.case.multipliers[rows].clip(min=0)
        return penalties + _LEAST_COST * penalties.max()
