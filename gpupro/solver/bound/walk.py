"""One round of subgradient updates to thresholds, on the host or on the objective's GPU."""

from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
import torch

from gpupro.core.compiling import compiled, in_numpy, interruptible, span, total_of
from gpupro.core.devices import to_device, to_host
from gpupro.core.threads import own_threads
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.cpu.loops import row_gain
from gpupro.ops.reference import MOMENTUM, STEEPEST, Course
from gpupro.ops.rows import HostRows
from gpupro.solver.bound.search import HighestSurvivors, Strategy, Updates

# On fewer entries, the host makes an update sooner than it can launch one on a GPU.
_FEWEST_ON_DEVICE = 100_000


class Walk(NamedTuple):
    """Where the thresholds are, and how they may move."""

    thresholds: np.ndarray  # [layers, targets]
    drift: np.ndarray  # [layers, targets]: a running mean of the slopes
    best: np.ndarray  # [layers, targets]: the thresholds with the lowest bound so far
    ceiling: np.ndarray  # [targets]
    strides: np.ndarray  # [targets]: the length of an update at the rate 1
    is_safe: np.ndarray  # [rows]: such an item counts as j copies in the layer j


@dataclass
class WalkUpdates(Updates):
    """With no rule but the size, the survivors too are found on the device, and no update waits."""

    matrix: BenefitMatrix
    rows: HostRows
    strategy: Strategy
    walk: Walk

    def _gains_and_constant(self) -> tuple[np.ndarray, float]:
        return gains_and_constant(self.rows, self.strategy.weights, self.walk)

    def _keep_as_best(self) -> None:
        self.walk.best[:] = self.walk.thresholds

    def _move(self, survives: np.ndarray, rate: float) -> None:
        move_thresholds(self.rows, survives, self.walk, rate)

    def _make_all(self, rates: np.ndarray) -> None:
        reader, entries = self.matrix.reader, len(self.strategy.weights) * len(self.rows.targets)
        fits = max(entries, len(rates) * self.walk.thresholds.size) <= reader.sizes.tile
        pays = reader.device.type != "cpu" and entries >= _FEWEST_ON_DEVICE and fits
        if pays and isinstance(self.survivors, HighestSurvivors):
            with suppress(torch.OutOfMemoryError):  # which leaves the walk as it was
                return self._make_on_device(rates, self.survivors)
        return super()._make_all(rates)

    @own_threads()
    def _make_on_device(self, rates: np.ndarray, counted: HighestSurvivors) -> None:
        walk, device, weights = self.walk, self.matrix.device, self.strategy.weights
        # Every copy to a GPU is a wait, so these go together.
        arrays = weights, rates, walk.strides, walk.ceiling, walk.drift, walk.thresholds
        together = to_device(np.concatenate(arrays, axis=None), device)
        *fixed, start = together.split([*map(len, arrays[:4]), 2 * walk.drift.size])
        path = start.new_empty(len(rates) + 3, *walk.drift.shape)
        path[:2] = start.view_as(path[:2])
        course = Course._make([*fixed, *astuple(counted)])
        totals = self.matrix.reader.operators.descend(self.rows.on(device), course, path)
        sums = to_host(torch.cat([path[1:-2].sum(2), totals.double()[:, None]], 1))
        # A running sum adds in the order in which the host's loop does.
        bounds = (sums * np.append(self.strategy.safe_weights, 1)).cumsum(1)[:, -1]
        best = int(bounds.argmin())
        found = to_host(torch.stack([path[1 + best], path[-2], path[-1]]))
        if bounds[best] < self.lowest:
            self.lowest, walk.best[:] = float(bounds[best]), found[0]
        walk.thresholds[:], walk.drift[:] = found[1:]


def _gains_in_numpy(rows: HostRows, weights: np.ndarray, walk: Walk) -> tuple[np.ndarray, float]:
    owners, gains, constant = rows.owners(), np.zeros(len(walk.is_safe)), 0.0
    for copies, (weight, thresholds) in enumerate(zip(weights, walk.thresholds, strict=True), 1):
        above = np.maximum(rows.benefits - thresholds[rows.targets], 0.0)
        gains += weight * np.where(walk.is_safe, copies, 1) * np.bincount(owners, above, len(gains))
        constant += weight * copies * thresholds.sum()
    return gains, constant


def _move_in_numpy(rows: HostRows, survives: np.ndarray, walk: Walk, rate: float) -> None:
    owners, width = rows.owners(), len(walk.strides)
    for copies, (thresholds, drift) in enumerate(zip(walk.thresholds, walk.drift, strict=True), 1):
        counts = (np.where(walk.is_safe, copies, 1) * survives)[owners]
        above = np.bincount(
            rows.targets, counts * (rows.benefits > thresholds[rows.targets]), width
        )
        drift[:] = MOMENTUM * drift + (1 - MOMENTUM) * np.minimum(above - copies, STEEPEST)
        moved = np.rint(thresholds + rate * walk.strides * drift)
        np.minimum(np.where(moved > 0, moved, 0.0), walk.ceiling, out=thresholds)


@interruptible
@in_numpy(_gains_in_numpy)
@compiled
def gains_and_constant(rows: HostRows, weights: np.ndarray, walk: Walk) -> tuple[np.ndarray, float]:
    """Each row's gain, and the part of the bound that the thresholds themselves make."""
    thresholds = walk.thresholds
    gains = np.zeros(len(rows.offsets) - 1)
    for row in range(len(gains)):
        for layer in range(len(weights)):
            gain = row_gain(rows, row, thresholds[layer])
            copies = layer + 1 if walk.is_safe[row] else 1
            gains[row] += weights[layer] * copies * gain
    constant = 0.0
    for layer in range(len(weights)):
        constant += weights[layer] * (layer + 1) * total_of(thresholds[layer])
    return gains, constant


@in_numpy(_move_in_numpy)
@compiled
def move_thresholds(rows: HostRows, survives: np.ndarray, walk: Walk, rate: float) -> None:
    """Raising a threshold of layer j by 1 costs j, and saves 1 for each survivor above it."""
    offsets, targets, benefits = rows
    layers, width = walk.thresholds.shape
    ceiling, strides = walk.ceiling, walk.strides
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
            slope = min(above[target] - (layer + 1.0), STEEPEST)
            drift[target] = MOMENTUM * drift[target] + (1 - MOMENTUM) * slope
            moved = np.rint(thresholds[target] + rate * strides[target] * drift[target])
            thresholds[target] = min(moved if moved > 0 else 0.0, ceiling[target])
            above[target] = 0
