"""A value that no selection can keep. docs/certificate.md has the proof.

For thresholds L >= 0 on the targets, let c be every item's gain given the state L. No k items keep
more than sum(L) plus the (tau + 1)-th to k-th largest c. Any L will do, so we search for a low one.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpupro._budget import Budget
from gpupro._checks import Indices, removal_count
from gpupro._progress import progress
from gpupro.algorithms.greedy import greedy_run
from gpupro.algorithms.lazy import LazyGains, highest
from gpupro.algorithms.run import Run
from gpupro.kernels.block import Block, row_sums
from gpupro.kernels.devices import to_device, to_host
from gpupro.kernels.ranking import Ranking
from gpupro.objectives.base import Objective
from gpupro.objectives.matrix import MatrixOracle
from gpupro.objectives.oracle import State

BOUND_WORK = 10e9

_ROUNDS = 8  # each on the items that led after any round before
_STEPS = 100
_FEW_ENTRIES = 1_000  # a block this small settles in a quarter of the steps
_SPARE_ITEMS = 200
_FIRST_RATE, _LAST_RATE = 0.15, 0.002  # of a target's typical gap between benefits
_REACH = 15  # how far a threshold may fall in one round, in that round's first steps
_MOMENTUM = 0.9
_STEEPEST = 8
_PREFIXES = 8


def upper_bound(
    f: Objective,
    k: int,
    tau: int,
    *,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> float:
    """No k items keep more than this once the worst tau of them are removed.

    Work is bounded and repeatable. A `time_limit` in seconds may cut it short, for a looser bound.

    >>> import gpupro
    >>> gpupro.upper_bound(gpupro.Coverage(["abcd", "abc", "ab", "e"]), 2, 1)
    3.0
    """
    run = Run.of(f, k, include, exclude)
    tau, budget = removal_count(tau, run.k), Budget.of(time_limit).part(1, BOUND_WORK)
    if run.k == 0:
        return 0.0
    with progress("upper bound") as advance:
        guide, budget.on_spend = np.array(greedy_run(run).indices), advance
        bound = min(quick_bound(run, tau, guide), refined_bound(run, tau, guide, budget))
    return run.oracle.reported_bound(bound, run.k)


def quick_bound(run: Run, tau: int, guide: np.ndarray) -> float:
    """In the oracle's units, from the states of the empty set and of the good selection `guide`."""
    return min(_bound_at(run, tau, run.oracle.state(items))[0] for items in (guide[:0], guide))


def refined_bound(run: Run, tau: int, guide: np.ndarray, budget: Budget) -> float:
    """The lowest bound that a search near `guide` finds within the budget, if any."""
    oracle, bound = run.oracle, math.inf
    if isinstance(oracle, MatrixOracle):
        return _descend(run, oracle, tau, guide, budget)
    # Without a matrix the states are sets: parts of the guide, with and without its first tau.
    for stop in np.unique(np.linspace(1, len(guide), _PREFIXES).astype(int))[::-1]:
        for start in sorted({0, min(tau, stop)}):
            if not budget.is_exhausted:
                with oracle.charged_to(budget):
                    bound = min(bound, _bound_at(run, tau, oracle.state(guide[start:stop]))[0])
    return bound


def _bound_at(run: Run, tau: int, state: State, spare: int = 0) -> tuple[float, np.ndarray]:
    """The bound from one state, and the free items with the highest gains there."""
    lazy, places = LazyGains(run.oracle, run.is_free), run.k - len(run.include)
    leaders = lazy.leaders(state, places + spare) if places else run.include[:0]
    gains = np.concatenate([run.oracle.gains(state, run.include), lazy.bounds[leaders[:places]]])
    return run.oracle.value(state) + np.sort(gains.clip(min=0))[: run.k - tau].sum(), leaders


def _descend(run: Run, oracle: MatrixOracle, tau: int, guide: np.ndarray, budget: Budget) -> float:
    """Projected subgradient steps on a working set of items, checked against all after a round."""
    if oracle.peers.agree(budget.is_exhausted):
        return math.inf
    ranking = Ranking.of(oracle.rows(guide), 3)
    best, second, third = map(ranking.level, range(3))
    mean_gap = oracle.value(best - second) / max(1, oracle.value(best.sign()))
    gaps = 0.3 * (best - third) + 0.7 * mean_gap
    thresholds = ((best + second) / 2).round_()
    bound, items = math.inf, np.setdiff1d(guide, run.include)
    rates = np.geomspace(_FIRST_RATE, _LAST_RATE, _ROUNDS * _STEPS).reshape(_ROUNDS, _STEPS)
    for done in range(_ROUNDS + 1):
        reached, leaders = _bound_at(run, tau, thresholds, run.k + _SPARE_ITEMS)
        bound, items = min(bound, reached), np.union1d(items, leaders)
        if done == _ROUNDS or oracle.peers.agree(budget.is_exhausted):
            break
        floor = (thresholds - _REACH * rates[done, 0] * gaps).clamp_(min=0).round_()
        block = oracle.rows(np.concatenate([run.include, items]), floor)
        every = 1 if block.entries > _FEW_ENTRIES else 4
        strides = (rate * gaps for rate in rates[done, ::every])
        share = budget.part(1 / (_ROUNDS - done))
        thresholds = _steps(run, tau, block, thresholds, floor, strides, share)
    return bound


def _steps(
    run: Run,
    tau: int,
    block: Block,
    start: Tensor,
    floor: Tensor,
    strides: Iterator[Tensor],
    budget: Budget,
) -> Tensor:
    """The best thresholds met, each kept between `floor` and the block's highest benefit."""
    ceiling = torch.maximum(block.cover(np.ones((1, len(block)), dtype=bool))[0], start)
    thresholds, best, lowest = start, start, math.inf
    drift, forced = torch.zeros_like(start), len(run.include)
    for stride in strides:
        excess = block.excess(thresholds)
        sums = torch.cat([row_sums(excess, block.offsets), thresholds.sum()[None]])
        gains, total = np.split(to_host(block.peers.sum(sums)), [-1])
        chosen = np.r_[:forced, forced + highest(gains[forced:], run.k - forced)]
        survivors = chosen[np.argsort(-gains[chosen], kind="stable")[tau:]]
        if (bound := total[0] + gains[survivors].sum()) < lowest:
            best, lowest = thresholds, bound
        # Raising a threshold costs 1, and saves 1 for each survivor whose benefit is above it.
        counts = to_device(np.bincount(survivors, minlength=len(block)), start.device, start.dtype)
        above = excess.sign_().mul_(counts.index_select(0, block.rows))
        saving = (
            torch.full_like(start, -1).index_add_(0, block.targets, above).clamp_(max=_STEEPEST)
        )
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * saving
        thresholds = (thresholds + stride * drift).round_().clamp_(floor, ceiling)
        budget.spend(500_000 + 20 * block.entries)
        if block.peers.agree(budget.is_exhausted):
            break
    return best
