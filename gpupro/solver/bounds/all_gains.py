"""The bound under constraints, from the gains of all items, of which few need be exact."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupro.solver.bounds.priced import Case, PricedCases
from gpupro.solver.greedy.lazy import LazyGains, highest
from gpupro.solver.problem import Problem

_RANKED = 300  # items that are put in order of their gains, besides those aimed at
_ROUNDOFF = 1e-12  # of a bound


@dataclass(frozen=True)
class Pricing:
    """The bounds of all cases, and what the prices say of one case."""

    order: np.ndarray  # of the places in `problem.allowed`
    bounds: np.ndarray  # [cases]
    case: Case
    removed: np.ndarray  # the items that are aimed at in it
    cap: float  # the lowest gain among them
    leaders: np.ndarray  # free items: the removed, and then the highest gains beyond their charges
    leads: np.ndarray  # by that much


class AllGains:
    """Upper bounds on the gains of `problem.allowed` given `state`. A bound adds `constant`."""

    def __init__(
        self, problem: Problem, lazy: LazyGains[Any], state: Any, constant: float, aimed: int
    ) -> None:
        self.problem, self.lazy, self.state = problem, lazy, state
        self.constant, self.aimed = constant, aimed
        lazy.refresh(state, problem.free)
        self.bounds = np.concatenate(
            [lazy.gains(state, problem.include), lazy.bounds[problem.free]]
        )
        self.bounds.clip(min=0, out=self.bounds)
        self._is_exact = (self.bounds == 0) | problem.oracle.has_exact_bounds
        self._is_exact[: len(problem.include)] = True

    def in_order(self) -> np.ndarray:
        """The items that lead by gain or by gain per price, by falling gain. Then the others, the
        dearest first, since ranking those too would take all their exact gains."""
        problem, count = self.problem, _RANKED + self.aimed
        is_ranked = np.zeros(len(self.bounds), dtype=bool)
        if self.aimed:
            shares = problem.rules.shares[problem.allowed]
            is_ranked[self._highest(lambda: self.bounds, count)] = True
            is_ranked[self._highest(lambda: self.bounds / shares, count)] = True
        ranked, others = np.flatnonzero(is_ranked), problem.dearest_first
        ranked = ranked[np.argsort(-self.bounds[ranked], kind="stable")]
        return np.concatenate([ranked, others[~is_ranked[others]]])

    def priced(
        self,
        order: np.ndarray,
        start: np.ndarray,
        spare: int,
        number: int | None = None,
        known: np.ndarray | None = None,
    ) -> Pricing:
        """For the case `number`, or the worst. It lists `spare` leaders beyond those it would buy.

        Given the `known` bounds, it also prices other cases to lower those. Prices come from bounds
        on the gains, from `start` on, and again once the gains that mattered are exact.
        """
        problem, included = self.problem, len(self.problem.include)
        while True:
            cases = PricedCases(problem.allowed_rows, self.bounds, order, self.aimed, start[None])
            case = cases.worst(self.constant) if number is None else cases.price(number)
            if known is not None:
                cases.worst(self.constant, known)
            if not self._make_exact(np.union1d(np.flatnonzero(cases.mattered), case.removed)):
                break
        # An earlier item could only stand in for a removed one, so its gain counts no higher.
        cap, caps = self.bounds[case.removed].min(initial=np.inf), np.full(len(order), np.inf)
        caps[order[: case.number]] = cap

        def leads() -> np.ndarray:
            beyond = np.minimum(self.bounds, caps) - case.charges
            beyond[case.removed], beyond[:included] = np.inf, -np.inf
            return beyond

        top = self._highest(leads, int((leads() > 0).sum()) + spare)
        sums = np.where(cases.bounds > 0, cases.bounds * (1 + _ROUNDOFF), cases.bounds)
        bounds, items = self.constant * (1 + _ROUNDOFF) + sums, problem.allowed
        return Pricing(order, bounds, case, items[case.removed], cap, items[top], leads()[top])

    def _highest(self, keys: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """The places with the highest `keys`, which never rise as gains become exact."""
        while self._make_exact(top := highest(keys(), count)):
            pass
        return top

    def _make_exact(self, places: np.ndarray) -> bool:
        """Returns whether any of them was not exact yet."""
        if len(places := places[~self._is_exact[places]]):
            self.lazy.prefetch(self.problem.allowed[places])
            self.bounds[places] = self.lazy.gains(self.state, self.problem.allowed[places])
            self._is_exact[places] = True
        return len(places) > 0
