"""The bound under constraints, from the gains of all items, of which few need be exact."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpupro.objectives.contract.state import Gains
from gpupro.solver.bounds.priced import Aiming, Case, PricedCases, safe_last
from gpupro.solver.greedy.lazy import LazyGains, highest
from gpupro.solver.problem import Problem

_ROUNDOFF = 1e-12  # of a bound


@dataclass(frozen=True)
class Pricing:
    """The bounds of all cases, and what the prices say of one case."""

    aimed: int
    order: np.ndarray  # of the places in `problem.allowed`
    bounds: np.ndarray  # [cases]
    case: Case
    removed: np.ndarray  # the items that are aimed at in it
    cap: float  # the lowest gain among them
    leaders: np.ndarray  # free items: the removed, and then the highest gains beyond their charges
    leads: np.ndarray  # by that much

    @property
    def has_cases(self) -> bool:
        return self.aimed > 0


class AllGains:
    """Upper bounds on the gains of `problem.allowed` given `state`. A bound adds `constant`."""

    def __init__(
        self, problem: Problem, lazy: LazyGains, state: Gains, constant: float, aimed: int
    ) -> None:
        self.problem = problem
        self.lazy = lazy
        self.state = state
        self.constant = constant
        self.aimed = aimed
        lazy.refresh(state, problem.free)
        of_included = lazy.gains(state, problem.include)
        self.gains = np.concatenate([of_included, lazy.bounds[problem.free]]).clip(min=0)
        self._is_exact = (self.gains == 0) | problem.oracle.has_exact_bounds
        self._is_exact[: len(problem.include)] = True

    def in_order(self) -> np.ndarray:
        """The items that lead by gain or by gain per cost, by falling gain. Then the others, the
        dearest first, since ranking those too would take all their exact gains."""
        problem = self.problem
        count = problem.settings.cases.ranked + self.aimed
        is_ranked = np.zeros(len(self.gains), dtype=bool)
        if self.aimed:
            shares = problem.rules.shares[problem.allowed]
            is_ranked[self._highest(lambda: self.gains, count)] = True
            is_ranked[self._highest(lambda: self.gains / shares, count)] = True
        ranked, others = np.flatnonzero(is_ranked), problem.dearest_first
        ranked = ranked[np.argsort(-self.gains[ranked], kind="stable")]
        order = np.concatenate([ranked, others[~is_ranked[others]]])
        return safe_last(order, problem.losses.can_lose(problem.allowed))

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
        problem, settings = self.problem, self.problem.settings.cases
        rows = problem.allowed_rows
        aiming = Aiming(order, self.aimed, int(problem.losses.can_lose(problem.allowed).sum()))
        while True:
            cases = PricedCases(rows, self.gains, aiming, start[None], settings)
            if number is None:
                case = cases.worst(self.constant)
            else:
                case = cases.price(number, settings.sweeps)
            if known is not None:
                cases.worst(self.constant, known)
            if not self._make_exact(np.union1d(np.flatnonzero(cases.mattered), case.removed)):
                break
        # An earlier item could only stand in for a removed one, so its gain counts no higher.
        cap = self.gains[case.removed].min(initial=np.inf)
        if case.number == aiming.only_safe_survive:
            cap = 0.0
        caps = np.full(len(order), np.inf)
        caps[aiming.earlier(case.number)] = cap

        def leads() -> np.ndarray:
            beyond = np.minimum(self.gains, caps) - case.charges
            beyond[case.removed] = np.inf
            beyond[: len(problem.include)] = -np.inf
            return beyond

        top = self._highest(leads, int((leads() > 0).sum()) + spare)
        sums = np.where(cases.bounds > 0, cases.bounds * (1 + _ROUNDOFF), cases.bounds)
        bounds = self.constant * (1 + _ROUNDOFF) + sums
        items = problem.allowed
        return Pricing(
            self.aimed, order, bounds, case, items[case.removed], cap, items[top], leads()[top]
        )

    def _highest(self, keys: Callable[[], np.ndarray], count: int) -> np.ndarray:
        """The places with the highest `keys`, which never rise as gains become exact."""
        while self._make_exact(top := highest(keys(), count)):
            pass
        return top

    def _make_exact(self, places: np.ndarray) -> bool:
        """Returns whether any of them was not exact yet."""
        if len(places := places[~self._is_exact[places]]):
            self.lazy.prefetch(self.problem.allowed[places])
            self.gains[places] = self.lazy.gains(self.state, self.problem.allowed[places])
            self._is_exact[places] = True
        return len(places) > 0
