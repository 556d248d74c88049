"""The upper bound that given thresholds prove. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. That holds for any L.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpupro.algorithms.bounds.priced import PricedGains, capped
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.lazy import LazyGains, highest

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


@dataclass(frozen=True)
class Proof:
    """An upper bound, with the free items that have the highest gains at its thresholds."""

    bound: float
    leaders: np.ndarray  # from the highest gain down
    ceilings: np.ndarray  # for each of them, a bound on the selections that contain it
    # Under constraints, an item's gain counts up to `cap`, and it leads by that less its charge.
    cap: float = np.inf
    charges: np.ndarray | None = None  # [all items]
    prices: np.ndarray | None = None  # [the rules' rows]


def proof_at(run: Run, strategy: Strategy, state: Any, totals: np.ndarray, spare: int = 0) -> Proof:
    """From a stack of states, one for each level, and their values `totals`.

    With a single level, one state will do. `spare` leaders are listed beyond those that fill k.
    """
    places, levels = run.k - len(run.include), np.arange(1, len(totals) + 1)
    lazy = LazyGains(run.oracle, run.is_free, strategy.weights)
    constant = float((strategy.weights * levels * totals).sum())
    if not run.rules.is_size_only:
        return _proof_within_rules(
            run, strategy.aimed, _FreeGains(run, lazy, state), constant, spare
        )
    leaders = lazy.leaders(state, places + spare) if places else run.include[:0]
    gains = lazy.bounds[leaders].clip(min=0)
    chosen = np.concatenate([lazy.gains(state, run.include).clip(min=0), gains[:places]])
    surviving = np.sort(chosen)[: run.k - strategy.aimed]
    bound = constant + float(surviving.sum())
    margin = _ROUNDOFF * bound if len(totals) > 1 else 0.0
    # An item outside the best k must take the place of the lowest free one among them.
    replaced = min(gains[places - 1], surviving[-1]) if places else 0.0
    return Proof(bound + margin, leaders, bound + margin - (replaced - gains).clip(min=0))


def _proof_within_rules(
    run: Run, aimed: int, free: "_FreeGains", constant: float, spare: int
) -> Proof:
    """Prices come from bounds on the gains, and again once the gains that mattered are exact."""
    rows, held = run.free_rows, free.lazy.gains(free.state, run.include).clip(min=0)
    while True:
        priced = PricedGains(rows, free.bounds, held, aimed)
        worst = priced.highest_interval(constant)
        if not free.make_exact(np.flatnonzero(priced.mattered)):
            break
    count = int((capped(free.bounds, worst.high) > worst.charges).sum()) + spare
    while True:
        leads = capped(free.bounds, worst.high) - worst.charges
        if not free.make_exact(top := highest(leads, count)):
            break
    bound = constant + worst.bound + _ROUNDOFF * (constant + abs(worst.bound))
    # With several caps, an item that trails at one may lead at another.
    ceilings = bound + leads[top].clip(max=0) * (aimed == 0)
    charges = run.rules.amounts @ worst.prices
    return Proof(bound, free.items[top], ceilings, worst.high, charges, worst.prices)


class _FreeGains:
    """Upper bounds on the gains of all free items, of which few need ever be exact."""

    def __init__(self, run: Run, lazy: LazyGains[Any], state: Any) -> None:
        self.lazy, self.state, self.items = lazy, state, np.flatnonzero(run.is_free)
        lazy.refresh(state, self.items)
        self.bounds = lazy.bounds[self.items].clip(min=0)
        self._is_exact = (self.bounds == 0) | run.oracle.has_exact_bounds

    def make_exact(self, places: np.ndarray) -> bool:
        """Returns whether any of them was not exact yet."""
        if len(places := places[~self._is_exact[places]]):
            self.lazy.prefetch(self.items[places])
            self.bounds[places] = self.lazy.gains(self.state, self.items[places])
            self._is_exact[places] = True
        return len(places) > 0
