"""Greedy growth under budgets and quotas: the admitted item with the highest gain per price."""

from typing import Any, Protocol

import numpy as np

from gpupro._progress import progress
from gpupro.adversaries.attacks import attacker_of
from gpupro.constraints.feasibility import cheapest_completion
from gpupro.constraints.ledger import Ledger
from gpupro.solver.greedy.lazy import LazyGains, highest
from gpupro.solver.problem import Problem

_NO_RIVAL = (-np.inf, 0)
_FIRST_WINDOW = 0.95  # stale gains down to this share of the highest are computed at once


class Growing(Protocol):
    """The part of a `Shortlist` that growth needs."""

    items: np.ndarray

    def gains_at(self, places: np.ndarray) -> np.ndarray: ...

    def add(self, place: int) -> None: ...


def greedy_within_rules(problem: Problem, is_thrifty: bool = False) -> np.ndarray:
    """The better of greedy by gain and by gain per cost. `is_thrifty` is as in `grow`."""
    grown = []
    with progress("greedy"):
        for prices in _pricings(problem):
            ledger = Ledger(problem.rules, problem.include, problem.reserve)
            state = grow(
                problem,
                ledger,
                problem.oracle.state(problem.include),
                prices,
                is_thrifty=is_thrifty,
            )
            grown.append((problem.oracle.value(state), np.array(ledger.picks, dtype=np.int64)))
    return max(grown, key=lambda pair: pair[0])[1]


def oblivious_within_rules(problem: Problem, tau: int) -> tuple[list[int], list[int]]:
    """The tau best single items, and the rest grown afresh, by whichever pricing keeps more."""
    oracle, included, grown = problem.oracle, len(problem.include), []
    for prices in _pricings(problem):
        ledger = Ledger(problem.rules, problem.include, problem.reserve)
        for size in range(included + 1, included + tau + 1):
            grow(problem, ledger, oracle.state(problem.include[:0]), prices, most=size)
        singles = ledger.picks[included:]
        grow(problem, ledger, oracle.state(problem.include), prices)
        rest = ledger.picks[:included] + ledger.picks[included + len(singles) :]
        _, kept = attacker_of(oracle, np.array(singles + rest, dtype=np.int64), tau).greedy()
        grown.append((kept, (singles, rest)))
    return max(grown, key=lambda pair: pair[0])[1]


def refilled(
    problem: Problem, members: np.ndarray, survivors: np.ndarray, prices: np.ndarray
) -> np.ndarray | None:
    """`members`, and the items that gain most given `survivors`, for as long as any is admitted.

    None if no way is found to meet the lower limits.
    """
    is_free = problem.is_free.copy()
    is_free[members] = False
    if (reserve := cheapest_completion(problem.rules, members, is_free)) is None:
        return None
    ledger = Ledger(problem.rules, members, reserve)
    grow(problem, ledger, problem.oracle.state(survivors), prices)
    return np.array(ledger.picks, dtype=np.int64)


def grow(
    problem: Problem,
    ledger: Ledger,
    state: Any,
    prices: np.ndarray,
    *,
    most: float = np.inf,
    cap: float = np.inf,
    is_thrifty: bool = False,
) -> Any:
    """Pick until the ledger has `most` items or admits no more, and return the new state.

    If `is_thrifty`, an item that gains nothing is picked only to meet a lower limit. No gain counts
    as more than `cap`.
    """
    oracle, rules = problem.oracle, problem.rules
    lazy, size = LazyGains(oracle, problem.is_free), oracle.batch_size
    gains, last_rival = lazy.bounds, (0.0, 0) if is_thrifty else _NO_RIVAL
    gains.clip(max=cap, out=gains)[ledger.picks] = -np.inf
    while len(ledger.picks) < most:
        # An item that the reserve kept out may fit later, so every shortlist is drawn from all.
        has_room = rules.has_room_for(np.array(ledger.picks, dtype=np.int64))
        keys = np.where(has_room, gains / prices, -np.inf)
        top = _contenders(lazy, state, keys, prices, ledger, size + 1)
        if not len(top) or (is_thrifty and keys[top[0]] <= 0):
            break
        items = np.sort(top[:size])
        rival = (keys[top[size]], items.searchsorted(top[size])) if len(top) > size else _NO_RIVAL
        rival = last_rival if rival[0] <= last_rival[0] else rival
        shortlist, bounds, before = oracle.shortlist(items, state), gains[items], len(ledger.picks)
        add_admitted(shortlist, bounds, prices[items], ledger, rival, most)
        gains[items] = bounds
        if len(ledger.picks) > before:
            state = shortlist.state
            lazy.is_fresh.fill(False)
    for item in ledger.reserve if len(ledger.picks) < most else ():
        ledger.add(item)
    return state


def add_admitted(
    shortlist: Growing,
    bounds: np.ndarray,
    prices: np.ndarray,
    ledger: Ledger,
    rival: tuple[float, Any] = _NO_RIVAL,
    most: float = np.inf,
) -> None:
    """As `Shortlist.add_greedily`, but by gain per price, and only what the ledger admits."""
    keys, is_stale, window = bounds / prices, np.ones(len(bounds), dtype=bool), _FIRST_WINDOW
    while len(ledger.picks) < most:
        best = int(keys.argmax())
        if keys[best] < rival[0] or (keys[best] == rival[0] and best >= rival[1]):
            return
        if is_stale[best]:
            (stale,) = (is_stale & (keys >= min(keys[best], keys[best] * window))).nonzero()
            bounds[stale] = fresh = np.minimum(bounds[stale], shortlist.gains_at(stale))
            keys[stale], is_stale[stale], window = fresh / prices[stale], False, window * window
        elif ledger.add(shortlist.items[best]):
            shortlist.add(best)
            keys[best] = bounds[best] = -np.inf
            is_stale[:], window = True, _FIRST_WINDOW
        else:  # some limit has been reached, so others are out too
            keys[~ledger.admits(shortlist.items)] = -np.inf


def _contenders(
    lazy: LazyGains[Any],
    state: Any,
    keys: np.ndarray,
    prices: np.ndarray,
    ledger: Ledger,
    count: int,
) -> np.ndarray:
    """The `count` admitted items with the highest `keys`, which it brings up to date."""
    batch = 4 * count
    while True:
        top = highest(keys, batch)
        is_admitted = ledger.admits(top)
        if (is_admitted & lazy.is_fresh[top])[:count].all():
            return top[:count]
        keys[top], top = -np.inf, top[is_admitted]
        lazy.refresh(state, top)
        keys[top], batch = lazy.bounds[top] / prices[top], 2 * batch


def _pricings(problem: Problem) -> list[np.ndarray]:
    return [np.ones(problem.f.n), *([problem.rules.shares] if problem.rules.budgets else [])]
