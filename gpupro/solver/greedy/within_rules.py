"""Greedy growth under budgets and quotas: the admitted item with the highest gain per price."""

import numpy as np

from gpupro._progress import progress
from gpupro.constraints.feasibility import cheapest_completion
from gpupro.constraints.ledger import Ledger
from gpupro.objectives.contract.shortlist import Candidates, pick_lazily
from gpupro.objectives.contract.state import State
from gpupro.ops.cpu.picks import NO_RIVAL, Picks, Rival
from gpupro.solver.greedy.flaws import lazily_unless_flawed
from gpupro.solver.greedy.growth import Contest
from gpupro.solver.greedy.lazy import LazyGains, highest, highest_once_fresh
from gpupro.solver.greedy.settings import GREEDY
from gpupro.solver.problem import Problem

_NO_GAIN = Rival(0.0, 0)  # it beats every item that gains nothing


def greedy_within_rules(problem: Problem, is_thrifty: bool = False) -> np.ndarray:
    """The better of greedy by gain and by gain per cost. `is_thrifty` is as in `grow`."""
    oracle = problem.oracle

    def run(is_submodular: bool) -> list[int]:
        selections, values = [], []
        for prices in item_costs_to_try(problem):
            ledger = Ledger(problem.rules, problem.include, problem.reserve)
            start = oracle.state(problem.include)
            state = grow(
                problem, ledger, start, prices, is_thrifty=is_thrifty, is_submodular=is_submodular
            )
            selections.append(ledger.picks)
            values.append(state.total())
        return selections[int(np.argmax(values))]

    with progress("greedy"):
        picks = lazily_unless_flawed(problem, run, list)
    return np.array(picks, dtype=np.int64)


def refilled(
    problem: Problem, members: np.ndarray, survivors: np.ndarray, prices: np.ndarray
) -> np.ndarray | None:
    """`members`, and the items that gain most given `survivors`, for as long as any is admitted.

    None if no way is found to meet the lower limits.
    """
    is_free = problem.is_free.copy()
    is_free[members] = False
    reserve = cheapest_completion(problem.rules, members, is_free)
    if reserve is None:
        return None
    ledger = Ledger(problem.rules, members, reserve)
    grow(problem, ledger, problem.oracle.state(survivors), prices)
    return np.array(ledger.picks, dtype=np.int64)


def grow(
    problem: Problem,
    ledger: Ledger,
    state: State,
    prices: np.ndarray,
    *,
    most: float = np.inf,
    cap: float = np.inf,
    is_thrifty: bool = False,
    is_submodular: bool = True,
) -> State:
    """Pick until the ledger has `most` items or admits no more, and return the new state.

    If `is_thrifty`, an item that gains nothing is picked only to meet a lower limit. `cap` and
    `is_submodular` are as in `LazyGains`.
    """
    oracle, size = problem.oracle, problem.oracle.batch_size
    lazy = LazyGains(oracle, problem.is_free, cap=cap, is_submodular=is_submodular)
    lazy.picked(np.array(ledger.picks, dtype=np.int64))
    weakest_rival = _NO_GAIN if is_thrifty else NO_RIVAL
    while len(ledger.picks) < most:
        # An item that the reserve kept out may fit later, so every shortlist is drawn from all.
        scores = np.where(ledger.may_admit(), lazy.bounds / prices, -np.inf)
        ranked = _admitted_contenders(lazy, state, scores, prices, ledger, size + 1)
        if len(ranked) == 0 or scores[ranked[0]] <= weakest_rival.gain:
            break
        items, rival = Contest.of(ranked, size, scores)
        if rival.gain <= weakest_rival.gain:
            rival = weakest_rival
        shortlist = state.shortlist(items)
        bounds = lazy.bounds[items]
        most_now = len(ledger.picks) + lazy.picks_per_shortlist(most - len(ledger.picks))
        picks = add_admitted(shortlist, bounds, prices[items], ledger, rival, most_now)
        lazy.bounds[items] = bounds
        if len(picks.places):
            state = shortlist.state
            lazy.picked(items[picks.places])
    if len(ledger.picks) < most:
        for item in ledger.reserve:
            ledger.add(item)
    return state


def add_admitted(
    shortlist: Candidates,
    bounds: np.ndarray,
    prices: np.ndarray,
    ledger: Ledger,
    rival: Rival = NO_RIVAL,
    most: float = np.inf,
) -> Picks:
    """Pick by gain per price what the ledger admits, until it has `most` items or `rival` leads."""
    missing = most - len(ledger.picks)
    return pick_lazily(shortlist, bounds, rival, missing, GREEDY.refreshed_share, prices, ledger)


def _admitted_contenders(
    lazy: LazyGains,
    state: State,
    scores: np.ndarray,
    prices: np.ndarray,
    ledger: Ledger,
    count: int,
) -> np.ndarray:
    """The `count` admitted items with the highest `scores`, which it brings up to date."""
    is_fresh = np.zeros(len(scores), dtype=bool)

    def refresh(items: np.ndarray) -> None:
        admitted = items[ledger.admits(items)]
        lazy.refresh(state, admitted)
        scores[items] = -np.inf
        scores[admitted] = lazy.bounds[admitted] / prices[admitted]
        is_fresh[admitted] = True

    batch = GREEDY.batches_under_rules * count
    return highest_once_fresh(lambda size: highest(scores, size), is_fresh, refresh, count, batch)


def item_costs_to_try(problem: Problem) -> list[np.ndarray]:
    """The same price for every item and, under a budget, also its share of that."""
    equal = np.ones(problem.f.n)
    return [equal, problem.rules.shares] if problem.rules.budgets else [equal]
