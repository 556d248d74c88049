"""Projected subgradient steps on the thresholds, over a few items' rows on the host."""

from typing import NamedTuple

import numpy as np

from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.cpu.order import mark_highest
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, compiled_sums, span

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


@compiled
def take_steps(
    rows: HostRows,
    counts: tuple[int, int, int],
    weights: np.ndarray,
    walk: Walk,
    rates: np.ndarray,
    lowest: float,
) -> float:
    """One step for each of `rates`. Returns the lowest bound on these rows, or `lowest`.

    `counts` are k, how many of the first rows are included, and how many are aimed at.
    """
    (offsets, targets, benefits), (k, included, aimed) = rows, counts
    size, (depth, width) = len(offsets) - 1, walk.thresholds.shape
    gains, roles = np.empty(size), np.empty(size, np.int8)
    above = np.zeros(width, np.int32)
    for rate in rates:
        for row in range(size):
            gains[row], roles[row] = 0.0, _SURVIVOR if row < included else _OUTSIDE
            for level in range(depth):
                gain = row_gain(offsets, targets, benefits, row, walk.thresholds[level])
                gains[row] += weights[level] * gain
        mark_highest(gains, roles, np.int8(_OUTSIDE), np.int8(_SURVIVOR), k - included)
        mark_highest(gains, roles, np.int8(_SURVIVOR), np.int8(_AIMED_AT), aimed)

        bound = 0.0
        for row in range(size):
            bound += gains[row] * (roles[row] == _SURVIVOR)
        for level in range(depth):
            bound += weights[level] * (level + 1) * total_of(walk.thresholds[level])
        if bound < lowest:
            lowest = bound
            for level in range(depth):
                copy_into(walk.best[level], walk.thresholds[level])

        # Raising a threshold of level j by 1 costs j, and saves 1 for each survivor above it.
        for level in range(depth):
            thresholds, drift = walk.thresholds[level], walk.drift[level]
            for row in range(size):
                if roles[row] == _SURVIVOR:
                    for entry in span(offsets, row):
                        above[targets[entry]] += benefits[entry] > thresholds[targets[entry]]
            floor, ceiling, gaps = walk.floor, walk.ceiling, walk.gaps
            for target in range(width):
                slope = min(above[target] - (level + 1.0), _STEEPEST)
                drift[target] = _MOMENTUM * drift[target] + (1 - _MOMENTUM) * slope
                moved = np.rint(thresholds[target] + rate * gaps[target] * drift[target])
                thresholds[target] = min(max(moved, floor[target]), ceiling[target])
                above[target] = 0
    return lowest


@compiled_sums
def total_of(numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += numbers[place]
    return total


@compiled
def copy_into(copy: np.ndarray, numbers: np.ndarray) -> None:
    """Numba takes seconds to compile an assignment to a slice."""
    for place in range(len(numbers)):
        copy[place] = numbers[place]
