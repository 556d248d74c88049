"""Lowering the bound under a budget, by giving each case of `priced.py` thresholds of its own.

Money may go on a few large items that are then lost, or on many small ones. Thresholds that must
bound both ways of spending are tight for neither.
"""

import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.all_gains import Pricing
from gpupro.solver.bounds.survivors import survivors_beside
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.item_lists import leaders_first

_SHARED = -1  # stands for the thresholds that were found for all cases together


class _Branch(NamedTuple):
    """The work on one case."""

    descent: Descent
    bound: float  # of that case, at the descent's thresholds
    prices: np.ndarray
    removed: np.ndarray
    items: np.ndarray  # that have led, the latest first

    @classmethod
    def of(cls, descent: Descent, pricing: Pricing, earlier: np.ndarray) -> "_Branch":
        bound = pricing.bounds[pricing.case.number]
        items = leaders_first(pricing.leaders, earlier)
        return cls(descent, bound, pricing.case.prices, pricing.removed, items)


class CaseSearch:
    """Each round works on the case with the highest bound. The items keep their order."""

    def __init__(self, descent: Descent, pricing: Pricing, scale: float) -> None:
        """`pricing` is at the thresholds of `descent`, and `scale` is the search's."""
        self.scale = scale
        self.problem = descent.problem
        self.settings = descent.problem.settings.cases
        self.order = pricing.order
        self.bounds = pricing.bounds.copy()
        self._spare = descent.size + self.settings.spare_items
        self._branches = {_SHARED: _Branch.of(descent, pricing, pricing.leaders)}  # by case
        self._owners = np.full(len(self.bounds), _SHARED)  # whose thresholds gave each bound

    def advance(self, intensity: int, effort: Effort) -> bool:
        """Returns False once the highest case has had all its rounds."""
        problem = self.problem
        number = int(self.bounds.argmax())
        descent, _, prices, removed, items = self._branches.get(number) or self._started(number)
        listed = problem.with_required(items)
        earlier = problem.allowed[self.order[:number]]
        later = listed[~np.isin(listed, earlier[problem.losses.can_lose(earlier)])]
        if descent.rounds > self.settings.rounds_a_case or not len(later):
            return False
        survivors_of = partial(survivors_beside, problem, removed=removed, start=prices)
        descent.advance_on(later, survivors_of, self.settings.updates_a_round * intensity, effort)
        pricing = descent.gains().priced(self.order, prices, self._spare, number, self.bounds)
        effort.spend(costs.CHECKED_CASE + costs.CHECKED_CASE_ITEM * problem.f.n)
        self._branches[number] = _Branch.of(descent, pricing, items)
        self._owners[pricing.bounds < self.bounds] = number
        np.minimum(self.bounds, pricing.bounds, out=self.bounds)
        return True

    def _started(self, number: int) -> _Branch:
        """From the thresholds that bound the case best so far."""
        owner = self._branches[self._owners[number]]
        descent = copy.copy(owner.descent)
        is_far = self.bounds[number] > owner.bound + self.settings.far_thresholds * self.scale
        if is_far or self._owners[number] == _SHARED:
            descent.restart()
        pricing = descent.gains().priced(self.order, owner.prices, self._spare, number)
        inherited = owner.items[: self.settings.inherited_lists * self._spare]
        return _Branch.of(descent, pricing, inherited)
