"""What every engine's search for a low upper bound has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.counting import counting_for
from gpupro.solver.bounds.proof import Proof, Strategy, Thresholds
from gpupro.solver.item_lists import leaders_first
from gpupro.solver.problem import Problem

_LEAST_SCALE = 1e-9  # of a value; less may be rounding
_LEAST_COST = 1e-9  # of the highest, so that an item that costs nothing has a gain per cost


def quick_bound(problem: Problem, reference: np.ndarray) -> float:
    """From the states of the empty set and of the good selection `reference`."""
    return min(bound_given(problem, items) for items in (reference[:0], reference))


def bound_given(problem: Problem, items: np.ndarray) -> float:
    """With the state of `items` as the thresholds."""
    state = problem.oracle.state(items)
    totals = np.array([state.total()])
    thresholds = Thresholds(Strategy.aiming(min(problem.losses.tau, problem.k)), state, totals)
    return counting_for(problem).proof(thresholds).bound


class BoundSearch(ABC):
    """`bound` is always valid, and only falls. `reference` is a good selection to search near."""

    mixture: Oracle | None = None  # the mean of outcomes that gave the bound, if one did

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
        oracle, total = self.problem.oracle, self.problem.f._total
        last = self.reference[-self.problem.settings.bound.weak_items :]
        weak = float(oracle.values(list(last[:, None])).min())
        return weak, math.nan if total is None else (total - oracle.offset) / oracle.unit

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
        oracle, settings = self.problem.oracle.stand_in, self.problem.settings.bound
        items = np.union1d(self.items[: settings.compared_items], self.reference)
        members = items.searchsorted(self.reference)
        if len(members) < 2 or len(items) <= settings.copies * len(members):
            return False
        alone = oracle.state(items[:0]).gains_of(items)
        to_copies, to_members = [], []
        for member in members[:: math.ceil(len(members) / settings.compared_members)]:
            gains = oracle.state(items[member : member + 1]).gains_of(items)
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

    def charges(self) -> np.ndarray | None:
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
