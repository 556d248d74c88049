"""Updates of the bound's thresholds on a device, in plain torch. None of them waits for it.

They give the same numbers as the host's loops in `solver/bound/walk.py`, to the last bit. So
every sum is of whole numbers or in a fixed order, and no product is fused with an addition.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.rows import Entries, SparseRows, in_parts

MOMENTUM = 0.9  # This weight on earlier slopes damps the zigzag of the updates.
STEEPEST = 8.0  # No slope counts as more, so that one crowded target cannot overshoot.


class Course(NamedTuple):
    """What stays the same from one update to the next."""

    weights: Tensor  # [layers]
    rates: Tensor  # [updates]
    strides: Tensor  # [targets]: the length of an update at the rate 1
    ceiling: Tensor  # [targets]
    k: int  # so many rows are chosen: the first `included`, and the others of highest gain
    included: int
    aimed: int  # so many of those, of highest gain, do not survive


class ThresholdOperators(ABC):
    tile: int

    @abstractmethod
    def sparse_gains(
        self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor
    ) -> Tensor: ...

    def descend(self, matrix: SparseRows, course: Course, path: Tensor) -> Tensor:
        """The sum of the survivors' gains, each rounded down, before each update: int64 [updates].

        `path` is [updates + 3, layers, targets]. It starts with the drift and the thresholds. Each
        update writes the next thresholds, and the last one also the drift that it leaves.
        """
        totals: list[Tensor] = []
        drift = path[0]
        layers = torch.arange(1, path.shape[1] + 1, device=path.device)[:, None]
        for update, rate in enumerate(course.rates, 1):
            thresholds = path[update]
            gains = sum(self.sparse_gains(matrix, None, thresholds) * course.weights[:, None])
            assert isinstance(gains, Tensor)
            survives = _survivors(gains, course)
            totals.append((gains.long() * survives).sum())
            slopes = self._counts_above(matrix, survives, thresholds).sub_(layers)
            drift = drift * MOMENTUM + slopes.clamp_(max=STEEPEST).mul_(1 - MOMENTUM)
            moved = (drift * (rate * course.strides)).add_(thresholds).round_()
            torch.minimum(moved.clamp_(min=0), course.ceiling, out=path[update + 1])
        path[-1] = drift
        return torch.stack(totals)

    def _counts_above(self, matrix: SparseRows, survives: Tensor, thresholds: Tensor) -> Tensor:
        counts = torch.zeros_like(thresholds)

        def fill(part: slice, entries: Entries) -> None:
            benefits = entries.repeated(survives[part]) * entries.benefits
            is_above = benefits > thresholds.index_select(1, entries.targets)
            counts.index_add_(1, entries.targets, is_above.double())

        in_parts(matrix, None, self.tile // len(thresholds), fill)
        return counts


def _survivors(gains: Tensor, course: Course) -> Tensor:
    """Ties go to the first row."""
    order = gains.argsort(descending=True, stable=True)
    is_other = order >= course.included
    is_chosen = ~is_other | (is_other.cumsum(0) <= course.k - course.included)
    survives = is_chosen & (is_chosen.cumsum(0) > course.aimed)
    return torch.empty_like(survives).scatter_(0, order, survives)
