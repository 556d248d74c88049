"""The upper bound that given thresholds prove. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. That holds for any L.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpupro.solver.bounds.all_gains import AllGains, Pricing
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem

_DEPTHS = (3, 4, 5)
_ROUNDOFF = 1e-12  # of a weighted sum of gains, relatively


@dataclass(frozen=True)
class Strategy:
    """An adversary that removes the `aimed` members of highest gain, and the rest at random.

    A target then expects at most the sum over j of `weights[j - 1]` times its j best benefits. Each
    j is a level, with thresholds of its own.
    """

    aimed: int
    weights: np.ndarray

    @classmethod
    def of(cls, k: int, tau: int, aimed: int) -> Self | None:
        """None if so many go at random that a few levels cannot express it."""
        for depth in _DEPTHS:
            gone = np.arange(min(depth - 1, tau - aimed))
            all_lost = np.cumprod(np.r_[1, (tau - aimed - gone) / (k - aimed - gone)])
            is_best_left = -np.diff(all_lost, append=0)  # the last place stands for all later ones
            if ((weights := -np.diff(is_best_left, append=0)) >= 0).all():
                return cls(aimed, weights)
        return None

    def constant(self, totals: np.ndarray) -> float:
        """The part of a bound that thresholds make whose sums, level by level, are `totals`."""
        return float((self.weights * np.arange(1, len(totals) + 1) * totals).sum())


@dataclass(frozen=True)
class Proof:
    """An upper bound, with the free items that have the highest gains at its thresholds."""

    bound: float
    leaders: np.ndarray  # from the highest gain down
    ceilings: np.ndarray  # for each of them, a bound on the selections that contain it
    pricing: Pricing | None = None  # under constraints

    @classmethod
    def of(cls, pricing: Pricing) -> Self:
        bound = max(0.0, float(pricing.bounds.max()))
        # With several cases, an item that trails in one may lead in another.
        ceilings = bound + pricing.leads.clip(max=0) * (len(pricing.removed) == 0)
        return cls(bound, pricing.leaders, ceilings, pricing)

    @property
    def prices(self) -> np.ndarray | None:
        return None if self.pricing is None else self.pricing.case.prices


def proof_at(
    problem: Problem,
    strategy: Strategy,
    state: Any,
    totals: np.ndarray,
    spare: int = 0,
    prices: np.ndarray | None = None,
) -> Proof:
    """From a stack of states, one for each level, and their values `totals`.

    With a single level, one state will do. `spare` leaders are listed beyond those that fill k.
    Under constraints, the search for good prices starts at `prices`.
    """
    if not problem.rules.is_size_only:
        gains = all_gains(problem, strategy, state, totals)
        start = np.zeros(len(problem.rules.lower)) if prices is None else prices
        return Proof.of(gains.priced(gains.in_order(), start, spare))
    places, constant = problem.k - len(problem.include), strategy.constant(totals)
    lazy = LazyGains(problem.oracle, problem.is_free, strategy.weights)
    leaders = lazy.leaders(state, places + spare) if places else problem.include[:0]
    gains = lazy.bounds[leaders].clip(min=0)
    chosen = np.concatenate([lazy.gains(state, problem.include).clip(min=0), gains[:places]])
    surviving = np.sort(chosen)[: problem.k - strategy.aimed]
    bound = constant + float(surviving.sum())
    margin = _ROUNDOFF * bound if len(totals) > 1 else 0.0
    # An item outside the best k must take the place of the lowest free one among them.
    replaced = min(gains[places - 1], surviving[-1]) if places else 0.0
    return Proof(bound + margin, leaders, bound + margin - (replaced - gains).clip(min=0))


def all_gains(problem: Problem, strategy: Strategy, state: Any, totals: np.ndarray) -> AllGains:
    """From the arguments of `proof_at`."""
    lazy = LazyGains(problem.oracle, problem.is_free, strategy.weights)
    return AllGains(problem, lazy, state, strategy.constant(totals), strategy.aimed)
