"""The selections from which the search may start."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpupro._errors import DoesNotFitError
from gpupro.algorithms.bucketed import run_equal_buckets, run_pro
from gpupro.algorithms.greedy import greedy
from gpupro.constraints.ledger import Ledger
from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.search import BoundSearch
from gpupro.solver.engines.matrix.expecting import greedy_expecting
from gpupro.solver.engines.matrix.ranking import Ranking, level
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.greedy.growth import grown_greedily
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.greedy.within_rules import greedy_within_rules, grow, oblivious_within_rules
from gpupro.solver.problem import Problem

_TIME_FOR_BUCKETS = 0.4  # of what is left
_CHANCES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.87, 0.93)
_MOST_CAPS, _FINEST_STEP, _MOSTLY_SPENT = 12, 0.125, 0.9
_FAR_BEHIND = 0.85  # of the best start; under that, small changes of the cap will not catch up
_DOOMED_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)  # of tau


def greedy_start(problem: Problem) -> np.ndarray:
    if problem.rules.is_size_only:
        return np.array(grown_greedily(problem).items, dtype=np.int64)
    return greedy_within_rules(problem)


def published(problem: Problem, tau: int, effort: Effort) -> Iterator[np.ndarray]:
    """Greedy's selection, then those of Oblivious-Greedy, PRo and OSU where their buckets fit.

    Those are left out if they do not finish within the time of `effort`.
    """
    yield greedy_start(problem)
    if not problem.rules.is_size_only:
        if tau:
            yield np.concatenate(oblivious_within_rules(problem, tau)).astype(np.int64)
        return
    problem = replace(problem, effort=effort.part(_TIME_FOR_BUCKETS))
    bucketed = (
        lambda: run_equal_buckets(problem, "oblivious_greedy", tau, 1, greedy),
        lambda: run_pro(problem, tau, 1, greedy),
        lambda: run_equal_buckets(problem, "osu", tau, tau, greedy),
    )
    for algorithm in bucketed if tau else ():
        with suppress(DoesNotFitError):
            yield np.array(algorithm().items, dtype=np.int64)


def try_capped_gains(
    problem: Problem,
    bounds: BoundSearch,
    enter: Callable[[np.ndarray], float],
    to_beat: float,
    effort: Effort,
) -> None:
    """Give `enter` the selections of a greedy by gain per price that counts gains up to a cap.

    The largest items are the ones that get lost, so money spent on gains above the cap is wasted.
    The search for a good cap starts at the bound's own, and takes longer steps while they pay.
    """
    pricing, prices = bounds.proof.pricing, bounds.prices()
    if pricing is None or not 0 < pricing.cap < np.inf:
        return
    tried: dict[float, tuple[float, float]] = {}

    def kept(octaves: float) -> float:
        if octaves not in tried and len(tried) < _MOST_CAPS and not effort.is_exhausted:
            ledger, cap = (
                Ledger(problem.rules, problem.include, problem.reserve),
                pricing.cap * 2**octaves,
            )
            grow(problem, ledger, problem.oracle.state(problem.include), prices, cap=cap)
            effort.spend(100 * costs.CALL + costs.FETCHED_ENTRY * 10 * problem.f.n)
            members = np.array(ledger.picks, dtype=np.int64)
            tried[octaves] = enter(members), problem.rules.shares[members].sum()
        return tried.get(octaves, (-np.inf, 1))[0]

    kept(0)
    if tried and (spent := tried[0][1]) < _MOSTLY_SPENT:  # the places ran out before the money
        for share in 1, 0.5:  # a cap raised in proportion may be too high
            kept(-share * math.log2(spent))
    best, step = max(tried, key=kept, default=0), 0.25
    step = 1.0 if kept(best) < _FAR_BEHIND * to_beat else step
    while step >= (1.0 if kept(best) < _FAR_BEHIND * to_beat else _FINEST_STEP):
        better = next((best + s for s in (step, -step) if kept(best + s) > kept(best)), None)
        best, step = (best, step / 2) if better is None else (better, step * 2)


def try_expecting_failures(
    problem: Problem,
    matrix: BenefitMatrix[Any],
    tau: int,
    bounds: BoundSearch,
    enter: Callable[[np.ndarray], float],
    effort: Effort,
) -> None:
    """Give `enter`, which returns what a selection keeps, those of a greedy that expects failures.

    The best chance of failure depends on the data, and so does how many of the largest items to
    count as lost. So each is raised in turn for as long as that pays.
    """
    guide = bounds.favourite()
    places = len(guide) - len(problem.include)
    largest = LazyGains(problem.oracle, problem.is_free).leaders(
        problem.oracle.state(guide[:0]), len(guide)
    )
    # Under a budget the largest items may be far too dear, so the bound's own are tried first.
    first = guide[len(problem.include) :] if problem.rules.budgets else largest
    most = min(tau, places)
    needed = np.concatenate([problem.include, first[:most], guide, problem.reserve, largest[:most]])
    listed = np.concatenate([needed, bounds.items, largest])
    items = listed[np.sort(np.unique(listed, return_index=True)[1])]
    floor = level(Ranking.of(matrix, guide, tau + 5), tau + 4)
    working = WorkingSet.of(matrix, items, len(np.unique(needed)), floor, effort)
    prices = bounds.prices()

    def kept(chance: float, doomed: np.ndarray) -> float:
        if effort.is_exhausted:
            return -np.inf
        members = greedy_expecting(problem, working, doomed, chance, prices, effort)
        return -np.inf if members is None else enter(members)

    chance = _best_of(_CHANCES, lambda chance: kept(chance, first[:0]))
    counts = sorted({min(places, round(share * tau)) for share in _DOOMED_SHARES} - {0})
    doomed = _best_of(counts, lambda count: kept(chance, first[: int(count)])) if counts else 0
    lower = [other for other in _CHANCES[::-1] if other < chance]
    _best_of(lower, lambda other: kept(other, first[: int(doomed)]))
    if problem.rules.budgets and most:  # dear items may pay only if they take all tau losses
        _best_of(_CHANCES, lambda other: kept(other, largest[:most]))


def _best_of(options: Any, kept: Callable[[float], float]) -> float:
    """Try `options` in order, until two in a row are no better than the best."""
    best, most, misses = 0.0, -np.inf, 0
    for option in options:
        value = kept(option)
        best, most, misses = (option, value, 0) if value > most else (best, most, misses + 1)
        if misses == 2:
            break
    return best
