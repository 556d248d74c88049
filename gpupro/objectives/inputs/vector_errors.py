"""How far the rounding of vectors can move what a few items are worth.

Each entry of their rows is compared with the range in which its true value must lie. Every rank
holds all the vectors, and so does this for all targets by itself.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.objectives.inputs.similarities import Pairs, Similarity
from gpupro.objectives.inputs.vectors import VectorData
from gpupro.runtime.devices import to_device, to_host

_CANCELLING = 10  # over many targets, errors of either sign are taken to cancel by up to this
_TEMPORARIES = 4  # tiles are this much smaller than usual, since many are alive at once


class VectorErrors(torch.nn.Module):
    """The `RoundingErrors` of `exact`, whose columns are all the targets.

    `everyone` has the same columns unadjusted, and a row for every point. With `cutoffs`, an entry
    whose `Pairwise.sums` is under its target's cutoff was dropped from the matrix, and if
    `has_gaps`, so were some others. `likely` is the error to be expected at most of any set's
    worth, in units.
    """

    # An objective that version 0.2.0 pickled has neither.
    classes: np.ndarray | None = None
    has_gaps = False

    def __init__(
        self,
        data: VectorData,
        similarity: Similarity,
        exact: Pairwise,
        everyone: Pairwise,
        cutoffs: np.ndarray | None,
        has_gaps: bool,
        likely: float,
    ) -> None:
        super().__init__()
        self.exact, self.everyone, self.cutoffs, self.likely = exact, everyone, cutoffs, likely
        self.limits, self.units = similarity.limits, similarity.units
        self.best_error, self.query, self.avoid = similarity.best_error, data.query, data.avoid
        # As NumPy arrays, these are out of reach of a parent module's `.half()`.
        self.squares, self.moved = to_host(data.points.squares), to_host(data.points.moved)
        self.best = to_host(similarity.best)
        self.classes, self.has_gaps = data.classes, has_gaps
        self.target_rows = np.arange(len(self.squares))[data.targets.rows]

    def uncertainty(self, members: np.ndarray, left: float, negligible: float) -> float:
        """Whether rounding matters is decided by its likely size; the result is its worst case."""
        if self.likely <= negligible:
            return 0.0
        likely = self._target_errors(members, left, likely_share(self.exact.items.shape[1]))
        if likely.sum() <= negligible:
            return 0.0
        # The vectors' errors partly cancel. Those of a coarse unit, which remain here, may not.
        cancelled = max(math.sqrt(np.square(likely).sum()), likely.sum() / _CANCELLING)
        if cancelled <= negligible and self._target_errors(members, left, 0).sum() <= negligible:
            return 0.0
        return float(self._target_errors(members, left, 1).sum())

    def _target_errors(self, members: np.ndarray, left: float, share: float) -> np.ndarray:
        """Each target's largest error in whole units, had vectors moved `share` of their way."""
        exact, errors = self.exact, self.exact.empty_state()
        caps, baselines = self._highest(self.query, share), self._highest(self.avoid, share)
        for items in self._tiles(members):
            low, high = self._true_range(items, share)
            if caps is not None:
                low, high = torch.minimum(low, caps[0]), torch.minimum(high, caps[1])
            if baselines is not None:
                low, high = low - baselines[1], high - baselines[0]
            per_unit = self.units if exact.weights is None else self.units * exact.weights
            low, high = low.clamp_(min=0).mul_(per_unit), high.clamp_(min=0).mul_(per_unit)
            sums = exact.sums(items)
            margins = None if self.cutoffs is None else sums - self._on_device(self.cutoffs)
            stored = exact.finish(sums).clamp_(min=0)
            gaps = torch.maximum(high - stored, stored - low).ceil_()
            surely = torch.minimum(low.floor_(), stored)
            if margins is not None:
                gaps.masked_fill_(margins < 0, 0)
                surely.masked_fill_(margins <= 0, 0)
            if self.classes is not None:
                is_foreign = self.classes[items, None] != self.classes[self.target_rows]
                for part in gaps, surely:
                    part.masked_fill_(self._on_device(is_foreign), 0)
            if self.has_gaps:
                surely.zero_()
            # A subset with an item that is surely worth more than `left` cannot be the worst.
            gaps.masked_fill_(surely.sum(1, keepdim=True) > left, 0)
            torch.maximum(errors, gaps.amax(0), out=errors)
        return to_host(errors)

    def _highest(self, points: slice | None, share: float) -> tuple[Tensor, Tensor] | None:
        """The range of each target's highest similarity to `points`."""
        if points is None:
            return None
        least, most = self.exact.empty_state(), self.exact.empty_state()
        for rows in self._tiles(np.arange(points.start, points.stop)):
            low, high = self._true_range(rows, share)
            least, most = torch.maximum(least, low.amax(0)), torch.maximum(most, high.amax(0))
        return least, most

    def _true_range(self, rows: np.ndarray, share: float) -> tuple[Tensor, Tensor]:
        """The lowest and the highest similarities [rows, targets] that the given data can have."""
        items, targets = rows[:, None], self.target_rows
        pairs = Pairs(
            self.everyone.products(rows),
            self._on_device(self.squares[items]),
            self._on_device(self.squares[targets]),
            self._on_device(share * self.moved[items]),
            self._on_device(share * self.moved[targets]),
            self._on_device(items) != self._on_device(targets),
        )
        low, high = self.limits(pairs, self._on_device(self.best))
        # With points to avoid, an error in `best` is on both sides of the difference.
        shift = 0 if self.avoid else share * self.best_error
        return low.sub_(shift), high.add_(shift)

    def _tiles(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        step = max(1, self.exact.rows_per_tile // _TEMPORARIES)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _on_device(self, array: np.ndarray) -> Tensor:
        return to_device(array, self.exact.device)


def likely_share(dimensions: int) -> float:
    """The part of a vector's rounding error that is likely to lie along any given direction."""
    return 0.5 / math.sqrt(dimensions)
