"""Projected subgradient updates of the thresholds, over a few items' rows on the host."""

from typing import NamedTuple

import numpy as np

from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.rows import HostRows
from gpupro.runtime.compiling import compiled, compiled_sums, interruptible, span
from gpupro.solver.bounds.survivors import Survivors


class Walk(NamedTuple):
    """Where the thresholds are, and how they may move. The last two are as in the settings."""

    thresholds: np.ndarray  # [layers, targets]
    drift: np.ndarray  # [layers, targets]: a running mean of the slopes
    best: np.ndarray  # [layers, targets]: the thresholds with the lowest bound so far
    ceiling: np.ndarray  # [targets]
    strides: np.ndarray  # [targets]: the length of an update at the rate 1
    is_safe: np.ndarray  # [rows]: such an item counts as j copies in the layer j
    momentum: float
    steepest: float


def update_thresholds(
    rows: HostRows,
    survivors: Survivors,
    weights: np.ndarray,
    walk: Walk,
    rates: np.ndarray,
    lowest: float,
) -> float:
    """One update for each of `rates`. Returns the lowest bound on these rows, or `lowest`."""
    for rate in rates:
        gains, constant = gains_and_constant(rows, weights, walk)
        survives, total = survivors(gains)
        if constant + total < lowest:
            lowest = constant + total
            walk.best[:] = walk.thresholds
        move_thresholds(rows, survives, walk, rate)
    return lowest


@interruptible
@compiled
def gains_and_constant(rows: HostRows, weights: np.ndarray, walk: Walk) -> tuple[np.ndarray, float]:
    """Each row's gain, and the part of the bound that the thresholds themselves make."""
    thresholds = walk.thresholds
    gains = np.zeros(len(rows.offsets) - 1)
    for row in range(len(gains)):
        for layer in range(len(weights)):
            gain = row_gain(rows.offsets, rows.targets, rows.benefits, row, thresholds[layer])
            copies = layer + 1 if walk.is_safe[row] else 1
            gains[row] += weights[layer] * copies * gain
    constant = 0.0
    for layer in range(len(weights)):
        constant += weights[layer] * (layer + 1) * total_of(thresholds[layer])
    return gains, constant


@compiled
def move_thresholds(rows: HostRows, survives: np.ndarray, walk: Walk, rate: float) -> None:
    """Raising a threshold of layer j by 1 costs j, and saves 1 for each survivor above it."""
    offsets, targets, benefits = rows
    layers, width = walk.thresholds.shape
    ceiling, strides, momentum = walk.ceiling, walk.strides, walk.momentum
    above = np.zeros(width, np.int32)
    for layer in range(layers):
        thresholds, drift = walk.thresholds[layer], walk.drift[layer]
        for row in range(len(survives)):
            if survives[row]:
                copies = layer + 1 if walk.is_safe[row] else 1
                for _ in range(copies):  # a plain count lets the inner loop do without a branch
                    for entry in span(offsets, row):
                        above[targets[entry]] += benefits[entry] > thresholds[targets[entry]]
        for target in range(width):
            slope = min(above[target] - (layer + 1.0), walk.steepest)
            drift[target] = momentum * drift[target] + (1 - momentum) * slope
            moved = np.rint(thresholds[target] + rate * strides[target] * drift[target])
            thresholds[target] = min(max(moved, 0.0), ceiling[target])
            above[target] = 0


@compiled_sums
def total_of(numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += numbers[place]
    return total
