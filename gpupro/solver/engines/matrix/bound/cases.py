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

_ROUNDS, _STEPS = 5, 30  # for one case, and in a round
_SPARE_ITEMS = 400  # late cases choose among many items that are much alike
_FAR = 0.005  # thresholds that bound a case this much worse than their own are far from its best
_SHARED = -1  # stands for the thresholds that were found for all cases together


class _Branch(NamedTuple):
    """The work on one case."""

    descent: Descent
    bound: float  # of that case, at the descent's thresholds
    prices: np.ndarray
    removed: np.ndarray
    items: np.ndarray  # that have led, latest first

    @classmethod
    def of(cls, descent: Descent, pricing: Pricing, earlier: np.ndarray) -> "_Branch":
        bound, items = pricing.bounds[pricing.case.number], leaders_first(pricing.leaders, earlier)
        return cls(descent, bound, pricing.case.prices, pricing.removed, items)


class CaseSearch:
    """Each round takes steps on the case with the highest bound. The items keep their order."""

    def __init__(self, descent: Descent, pricing: Pricing) -> None:
        """`pricing` is at the thresholds of `descent`."""
        self.run = descent.problem
        self.order, self.bounds = pricing.order, pricing.bounds.copy()
        self._spare = descent.size + _SPARE_ITEMS
        self._branches = {_SHARED: _Branch.of(descent, pricing, pricing.leaders)}  # by case
        self._owners = np.full(len(self.bounds), _SHARED)  # whose thresholds gave each bound

    def advance(self, steps_factor: int, effort: Effort) -> bool:
        """Returns False once the highest case has had all its rounds."""
        run, number = self.run, int(self.bounds.argmax())
        descent, _, prices, removed, items = self._branches.get(number) or self._started(number)
        listed = run.with_required(items)
        later = listed[~np.isin(listed, run.allowed[self.order[:number]])]
        if descent.rounds > _ROUNDS or not len(later):
            return False
        survivors_of = partial(survivors_beside, run, removed=removed, start=prices)
        descent.advance_on(later, survivors_of, _STEPS * steps_factor, effort)
        pricing = descent.gains().priced(self.order, prices, self._spare, number, self.bounds)
        effort.spend(40 * costs.CALL + 10 * costs.FETCHED_ENTRY * run.f.n)
        self._branches[number] = _Branch.of(descent, pricing, items)
        self._owners[pricing.bounds < self.bounds] = number
        np.minimum(self.bounds, pricing.bounds, out=self.bounds)
        return True

    def _started(self, number: int) -> _Branch:
        """From the thresholds that bound the case best so far."""
        owner = self._branches[self._owners[number]]
        descent = copy.copy(owner.descent)
        if self._owners[number] == _SHARED or self.bounds[number] > owner.bound * (1 + _FAR):
            descent.restart()
        pricing = descent.gains().priced(self.order, owner.prices, self._spare, number)
        return _Branch.of(descent, pricing, owner.items[: 2 * self._spare])


def leaders_first(leaders: np.ndarray, items: np.ndarray) -> np.ndarray:
    """`leaders`, and then the others of `items`."""
    return np.concatenate([leaders, np.setdiff1d(items, leaders)])
