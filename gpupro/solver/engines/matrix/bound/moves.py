"""Projected subgradient steps on the thresholds, over a few items' rows on the host."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.cpu.order import mark_highest
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, compiled_sums, interruptible, span

_MOMENTUM = 0.9
_STEEPEST = 8.0
_OUTSIDE, _SURVIVOR, _AIMED_AT = 0, 1, 2


class Walk(NamedTuple):
    """Where the steps are, and where they may go."""

    thresholds: np.ndarray  # [levels, targets]
    drift: np.ndarray  # [levels, targets]: a running mean of the slopes
    best: np.ndarray  # [levels, targets]: the thresholds with the lowest bound so far
    floor: np.ndarray  # [targets]
    ceiling: np.ndarray  # [targets]
    gaps: np.ndarray  # [targets]: the length of a step at the rate 1


def take_steps(
    rows: HostRows,
    survivors: Callable[[np.ndarray], tuple[np.ndarray, float]],
    weights: np.ndarray,
    walk: Walk,
    rates: np.ndarray,
    lowest: float,
) -> float:
    """One step for each of `rates`. Returns the lowest bound on these rows, or `lowest`.

    From the rows' gains, `survivors` gives a mask of those that the bound counts, and their sum.
    """
    for rate in rates:
        gains, constant = _gains(rows, weights, walk.thresholds)
        survives, total = survivors(gains)
        if constant + total < lowest:
            lowest, walk.best[:] = constant + total, walk.thresholds
        _step(rows, survives, walk, rate)
    return lowest


@interruptible
@compiled
def highest_survivors(
    k: int, included: int, aimed: int, gains: np.ndarray
) -> tuple[np.ndarray, float]:
    """The first `included` rows and the best others, k in all, without their `aimed` highest."""
    roles, survives, total = np.empty(len(gains), np.int8), np.empty(len(gains), np.bool_), 0.0
    for row in range(len(gains)):
        roles[row] = _SURVIVOR if row < included else _OUTSIDE
    mark_highest(gains, roles, np.int8(_OUTSIDE), np.int8(_SURVIVOR), k - included)
    mark_highest(gains, roles, np.int8(_SURVIVOR), np.int8(_AIMED_AT), aimed)
    for row in range(len(gains)):
        survives[row] = roles[row] == _SURVIVOR
        total += gains[row] * survives[row]
    return survives, total


@interruptible
@compiled
def _gains(rows: HostRows, weights: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's gain, and the part of the bound that the thresholds themselves make."""
    gains, constant = np.zeros(len(rows.offsets) - 1), 0.0
    for row in range(len(gains)):
        for level in range(len(weights)):
            gain = row_gain(rows.offsets, rows.targets, rows.benefits, row, thresholds[level])
            gains[row] += weights[level] * gain
    for level in range(len(weights)):
        constant += weights[level] * (level + 1) * total_of(thresholds[level])
    return gains, constant


@compiled
def _step(rows: HostRows, survives: np.ndarray, walk: Walk, rate: float) -> None:
    """Raising a threshold of level j by 1 costs j, and saves 1 for each survivor above it."""
    (offsets, targets, benefits), (depth, width) = rows, walk.thresholds.shape
    above, floor, ceiling, gaps = np.zeros(width, np.int32), walk.floor, walk.ceiling, walk.gaps
    for level in range(depth):
        thresholds, drift = walk.thresholds[level], walk.drift[level]
        for row in range(len(survives)):
            if survives[row]:
                for entry in span(offsets, row):
                    above[targets[entry]] += benefits[entry] > thresholds[targets[entry]]
        for target in range(width):
            slope = min(above[target] - (level + 1.0), _STEEPEST)
            drift[target] = _MOMENTUM * drift[target] + (1 - _MOMENTUM) * slope
            moved = np.rint(thresholds[target] + rate * gaps[target] * drift[target])
            thresholds[target] = min(max(moved, floor[target]), ceiling[target])
            above[target] = 0


@compiled_sums
def total_of(numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += numbers[place]
    return total
