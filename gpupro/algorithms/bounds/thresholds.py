"""Searching for the thresholds that give a low upper bound. docs/certificate.md has the proof."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.algorithms.run import Run
from gpupro.algorithms.search.lazy import LazyGains, highest
from gpupro.matrix.ranking import Ranking
from gpupro.matrix.rows import SparseRows, row_sums
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.objectives.contract.oracle import Oracle, State
from gpupro.runtime.devices import to_device, to_host
from gpupro.runtime.effort import Effort

_ROUNDS = 8  # each on the items that led after any round before
_STEPS = 100
_FEW_ENTRIES = 1_000  # a block this small settles in a quarter of the steps
_SPARE_ITEMS = 200
_FIRST_RATE, _LAST_RATE = 0.15, 0.002  # of a target's typical gap between benefits
_REACH = 15  # how far a threshold may fall in one round, in that round's first steps
_MOMENTUM = 0.9
_STEEPEST = 8
_DEPTHS = (3, 4, 5)
_PATIENCE = 3  # a descent gives up if this many rounds like its last would not beat the bound


@dataclass(frozen=True)
class Strategy:
    """An adversary that removes the `aimed` members of highest gain, and the rest at random.

    A target then expects at most the sum over j of `weights[j - 1]` times its j best benefits.
    """

    aimed: int
    weights: np.ndarray

    @classmethod
    def of(cls, k: int, tau: int, aimed: int) -> Self | None:
        """None if so many go at random that a few levels of thresholds cannot express it."""
        for depth in _DEPTHS:
            gone = np.arange(min(depth - 1, tau - aimed))
            all_lost = np.cumprod(np.r_[1, (tau - aimed - gone) / (k - aimed - gone)])
            is_best_left = -np.diff(all_lost, append=0)  # the last place stands for all later ones
            if ((weights := -np.diff(is_best_left, append=0)) >= 0).all():
                return cls(aimed, weights)
        return None

    def blend(self, by_level: np.ndarray) -> np.ndarray:
        return (self.weights[:, None] * by_level).sum(0)

    def bound(self, totals: np.ndarray, gains: np.ndarray) -> float:
        """From each level's sum of thresholds, and the blended gains of the k best members."""
        fixed = (self.weights * np.arange(1, len(totals) + 1) * totals).sum()
        return float(fixed + np.sort(gains.clip(min=0))[: len(gains) - self.aimed].sum())


def bound_at(
    run: Run, strategy: Strategy, levels: list[State], spare: int = 0
) -> tuple[float, np.ndarray]:
    """The bound from one state a level, and the free items with the highest gains there."""
    blended, places = _Blended(run.oracle, strategy), run.k - len(run.include)
    lazy = LazyGains(blended, run.is_free)
    leaders = lazy.leaders(levels, places + spare) if places else run.include[:0]
    gains = np.concatenate([blended.gains(levels, run.include), lazy.bounds[leaders[:places]]])
    return strategy.bound(np.array([run.oracle.value(level) for level in levels]), gains), leaders


class _Blended(Oracle):
    """Weighted sums of gains, given a list of states."""

    def __init__(self, oracle: Oracle, strategy: Strategy) -> None:
        self.oracle, self.blend = oracle, strategy.blend
        self.n, self.singles = oracle.n, strategy.blend(oracle.singles)
        self.shortlist_size, self.lookahead = oracle.shortlist_size, oracle.lookahead

    def gains(self, state: list[State], items: np.ndarray) -> np.ndarray:
        return self.blend(np.array([self.oracle.gains(level, items) for level in state]))

    def bounds(self, state: list[State], items: np.ndarray) -> np.ndarray:
        return self.blend(np.array([self.oracle.bounds(level, items) for level in state]))

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        self.oracle.prefetch(items, likely)


def descend(
    run: Run,
    oracle: MatrixOracle,
    strategy: Strategy,
    guide: np.ndarray,
    to_beat: float,
    effort: Effort,
) -> float:
    """Projected subgradient steps on a working set of items, checked against all after a round."""
    depth = len(strategy.weights)
    ranking = Ranking.of(oracle.rows(guide), depth + 2)
    ranked = torch.stack([ranking.level(place) for place in range(depth + 2)])
    mean_gap = oracle.value(ranked[0] - ranked[1]) / max(1, oracle.value(ranked[0].sign()))
    gaps = 0.3 * (ranked[0] - ranked[2]) + 0.7 * mean_gap
    thresholds = ((ranked[:depth] + ranked[1:-1]) / 2).round_()  # [levels, targets]
    bound, before, items = math.inf, math.inf, np.setdiff1d(guide, run.include)
    rates = np.geomspace(_FIRST_RATE, _LAST_RATE, _ROUNDS * _STEPS).reshape(_ROUNDS, _STEPS)
    for done in range(_ROUNDS + 1):
        reached, leaders = bound_at(run, strategy, list(thresholds), run.k + _SPARE_ITEMS)
        bound, items = min(bound, reached), np.union1d(items, leaders)
        if done == _ROUNDS or oracle.ranks.agree(effort.is_exhausted):
            break
        floor = (thresholds.amin(0) - _REACH * rates[done, 0] * gaps).clamp_(min=0).round_()
        block = oracle.rows(np.concatenate([run.include, items]), floor)
        every = 1 if block.entries > _FEW_ENTRIES else 4
        strides = (rate * gaps for rate in rates[done, ::every])
        share = effort.part(1 / (_ROUNDS - done))
        thresholds, working = _steps(run, strategy, block, thresholds, floor, strides, share)
        if working - to_beat > _PATIENCE * max(0, before - working):
            break
        before = working
    return bound


def _steps(
    run: Run,
    strategy: Strategy,
    block: SparseRows,
    start: Tensor,
    floor: Tensor,
    strides: Iterator[Tensor],
    effort: Effort,
) -> tuple[Tensor, float]:
    """The best thresholds met between `floor` and the block's top, and their bound on the block."""
    ceiling = torch.maximum(block.cover(np.ones((1, len(block)), dtype=bool)), start)
    thresholds, best, lowest = start, start, math.inf
    drift, forced = torch.zeros_like(start), len(run.include)
    prices = to_device(np.arange(1.0, len(start) + 1)[:, None], start.device)
    for stride in strides:
        excesses = [block.excess(level) for level in thresholds]
        by_row = torch.stack([row_sums(excess, block.offsets) for excess in excesses])
        sums = to_host(block.ranks.sum(torch.cat([by_row, thresholds.sum(1, keepdim=True)], 1)))
        gains = strategy.blend(sums[:, :-1])
        chosen = np.r_[:forced, forced + highest(gains[forced:], run.k - forced)]
        if (bound := strategy.bound(sums[:, -1], gains[chosen])) < lowest:
            best, lowest = thresholds, bound
        # Raising a threshold of level j costs j, and saves 1 for each survivor that is above it.
        survivors = chosen[np.argsort(-gains[chosen], kind="stable")[strategy.aimed :]]
        counts = to_device(np.bincount(survivors, minlength=len(block)), start.device, start.dtype)
        counts, savings = counts.index_select(0, block.rows), torch.zeros_like(start)
        for saving, excess in zip(savings, excesses, strict=True):
            saving.index_add_(0, block.targets, excess.sign_().mul_(counts))
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * (savings - prices).clamp_(max=_STEEPEST)
        thresholds = (thresholds + stride * drift).round_().clamp_(floor, ceiling)
        effort.spend(len(start) * (500_000 + 20 * block.entries))
        if block.ranks.agree(effort.is_exhausted):
            break
    return best, lowest
