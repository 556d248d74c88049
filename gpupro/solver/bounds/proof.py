"""The upper bound that given thresholds prove. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. That holds for any L.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpupro.objectives.contract.state import Gains
from gpupro.solver.bounds.all_gains import Pricing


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
    """Thresholds as the oracle takes them."""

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
    pricing: Pricing | None = None  # under constraints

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
        return None if self.pricing is None else self.pricing.case.prices
