"""Every inner loop in plain torch: its definition, and what runs where no back end is faster.

`levels` is a float64 tensor [sets, targets], with each target's best benefit from each set, and
`floor` is one of [targets]. `rows` is an int64 array on the host, and None means every row. A
matrix is float32 or float64, and the negative entries of a dense one stand for zero.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import filled, in_tiles, to_device, to_host
from gpupro.ops.rows import (
    Entries,
    PairTerms,
    SparseRows,
    entries_where,
    exact_sums,
    in_parts,
)
from gpupro.ops.screens import PackedRows, Screens, ScreenSide
from gpupro.ops.sets import SetOperators

MOMENTUM = 0.9  # This weight on earlier slopes damps the zigzag of the thresholds' updates.
STEEPEST = 8.0  # No slope counts as more, so that one crowded target cannot overshoot.


class Course(NamedTuple):
    """What stays the same from one update of the thresholds to the next."""

    weights: Tensor  # [layers]
    rates: Tensor  # [updates]
    strides: Tensor  # [targets]: the length of an update at the rate 1
    ceiling: Tensor  # [targets]
    k: int  # so many rows are chosen: the first `included`, and the others of highest gain
    included: int
    aimed: int  # so many of those, of highest gain, do not survive


class Operators(Screens, SetOperators):
    """The loops, on any device. No temporary has many more than `tile` elements."""

    name = "reference"
    fuses_products = False  # whether the gains from `PairTerms` beat scoring tiles of rows

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        """Each row's sum over t of max(0, W[row, t] - levels[set, t]): [sets, rows]."""
        gains = levels.new_zeros(len(levels), len(matrix if rows is None else rows))

        def fill(part: slice, entries: Entries) -> None:
            excess = levels.index_select(1, entries.targets).neg_().add_(entries.benefits)
            gains[:, part] = entries.row_sums(excess.clamp_(min=0))

        in_parts(matrix, rows, self.tile // max(1, len(levels)), fill)
        return gains

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        """As `sparse_gains`."""

        def score(part: slice) -> Tensor:
            return (_dense_rows(matrix, rows, part) - levels[:, None]).clamp_(min=0).sum(2)

        count = len(matrix if rows is None else rows)
        return _tiled_gains(levels, count, self.tile // max(1, levels.numel()), score)

    def packed_gains(self, matrix: PackedRows, rows: np.ndarray, levels: Tensor) -> Tensor:
        """As `sparse_gains`."""
        longest = int(np.diff(matrix.offsets).max(initial=1))

        def score(part: slice) -> Tensor:
            return self.sparse_gains(self.unpacked(matrix, rows[part]), None, levels)

        return _tiled_gains(levels, len(rows), self.tile // longest, score)

    def stepped_gains(
        self, codes: Tensor, steps: Tensor, rows: np.ndarray, levels: Tensor
    ) -> Tensor:
        """As `dense_gains`, for the matrix whose row r is `codes[r] * steps[r]`."""

        def benefits(part: slice) -> Tensor:
            index = to_device(rows[part], levels.device)
            return codes[index] * steps[index, None]

        return self._gains_of(benefits, len(rows), codes.shape[1], levels)

    def side_gains(
        self, rows: ScreenSide, columns: ScreenSide, units: float, levels: Tensor
    ) -> Tensor:
        """As `dense_gains`, where W is `side_sums`."""

        def sums(part: slice) -> Tensor:
            return self.side_sums(rows.at(part), columns, units)

        return self._gains_of(sums, rows.size, columns.size, levels)

    def exact_gains(self, terms: PairTerms, levels: Tensor) -> Tensor:
        """As `sparse_gains`, where W is `exact_sums`, adjusted and then rounded down."""

        def rows(part: slice) -> Tensor:
            products = self.all_products(terms.items[part], terms.targets)
            return _exact_rows(products, terms.of_items(part))

        return self._pair_gains(terms, levels, rows)

    def byte_gains(
        self, terms: PairTerms, item_factors: Tensor, target_factors: Tensor, levels: Tensor
    ) -> Tensor:
        """As `exact_gains`, for int8 vectors whose products lack a term of rank two.

        That term is item_factors.T @ target_factors, of float64 [2, items] and [2, targets]. A
        vector has at most MOST_BYTES coordinates.
        """

        def rows(part: slice) -> Tensor:
            products = self.all_products(terms.items[part], terms.targets)
            for by_item, by_target in zip(item_factors[:, part], target_factors, strict=True):
                products += torch.outer(by_item, by_target)
            return _exact_rows(products, terms.of_items(part))

        return self._pair_gains(terms, levels, rows)

    def screen_gains(self, terms: PairTerms, levels: Tensor) -> Tensor:
        """At least the gains where W is `screen_sums`, adjusted."""

        def rows(part: slice) -> Tensor:
            return terms.adjustment.apply(self.screen_sums(terms.of_items(part)))

        return self._pair_gains(terms, levels, rows)

    def _pair_gains(
        self, terms: PairTerms, levels: Tensor, rows: Callable[[slice], Tensor]
    ) -> Tensor:
        longest = max(len(terms.targets), terms.targets.shape[1:].numel())
        return self._gains_of(rows, len(terms.items), 2 * longest, levels)

    def _gains_of(
        self, rows: Callable[[slice], Tensor], count: int, row_size: int, levels: Tensor
    ) -> Tensor:
        """The `dense_gains` of `count` rows that are made a tile at a time."""
        step = self.tile // max(1, row_size)
        return _tiled_gains(
            levels, count, step, lambda at: self.dense_gains(rows(at), None, levels)
        )

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        """What each row adds to a selection after each attack: [attacks, 1 + places, rows].

        After attack a, target t has the benefit `best[a, t]` from the place `owners[a, t]` (int32),
        and `second[a, t]` without it. Line 0 of a table has the rows' gains. Line 1 + p has how
        much more they gain once place p is empty.
        """
        tables = best.new_zeros(len(best), 1 + places, len(matrix))

        def fill(part: slice, entries: Entries) -> None:
            high, low, owner = (t.index_select(1, entries.targets) for t in (best, second, owners))
            rows = entries.repeated(torch.arange(part.start, part.stop, device=best.device))
            cells = owner.long().add_(1).mul_(len(matrix)).add_(rows)
            refunds = torch.minimum(high, entries.benefits).sub_(low).clamp_(min=0)
            tables[:, 0, part] = entries.row_sums(high.neg_().add_(entries.benefits).clamp_(min=0))
            tables.flatten(1).scatter_add_(1, cells, refunds)

        in_parts(matrix, None, self.tile // max(1, len(best)), fill)
        return tables

    def descend(self, matrix: SparseRows, course: Course, path: Tensor) -> Tensor:
        """The sum of the survivors' gains, each rounded down, before each update: int64 [updates].

        `path` is [updates + 3, layers, targets]. It starts with the drift and the thresholds. Each
        update writes the next thresholds, and the last one also the drift that it leaves.

        It gives the bits of `solver/bound/walk.py`. So every sum is of whole numbers or in a fixed
        order, and no product is fused with an addition. The matrix must fit in a tile.
        """
        entries, totals, drift = Entries(matrix, slice(0, len(matrix))), [], path[0]
        layers = torch.arange(1, path.shape[1] + 1, device=path.device)[:, None]
        for update, rate in enumerate(course.rates, 1):
            thresholds = path[update]
            above = (entries.benefits - thresholds.index_select(1, entries.targets)).clamp_(min=0)
            gains = reduce(torch.add, entries.row_sums(above) * course.weights[:, None])
            survives = _survivors(gains, course)
            totals.append((gains.long() * survives).sum())
            is_above = above.sign_().mul_(entries.repeated(survives))
            slopes = torch.zeros_like(drift).index_add_(1, entries.targets, is_above).sub_(layers)
            drift = drift * MOMENTUM + slopes.clamp_(max=STEEPEST).mul_(1 - MOMENTUM)
            moved = (drift * (rate * course.strides)).add_(thresholds).round_()
            torch.minimum(moved.clamp_(min=0), course.ceiling, out=path[update + 1])
        path[-1] = drift
        return torch.stack(totals)

    def sparse_above(self, matrix: SparseRows, rows: np.ndarray, floor: Tensor) -> SparseRows:
        """The entries of `rows` that are above their target's floor, in their order."""
        parts = [_no_rows(matrix.benefits)]

        def fill(part: slice, entries: Entries) -> None:
            benefits = entries.benefits.expand_as(entries.targets)
            kept = (benefits > floor.index_select(0, entries.targets)).nonzero()[:, 0]
            offsets = to_host(torch.searchsorted(kept, entries.offsets))
            parts.append(SparseRows(offsets, entries.targets[kept], benefits[kept]))

        in_parts(matrix, rows, self.tile, fill)
        return SparseRows.stack(parts[1:] or parts)

    def dense_above(self, matrix: Tensor, rows: np.ndarray | None, floor: Tensor) -> SparseRows:
        """As `sparse_above`."""
        parts, width = [_no_rows(matrix)], matrix.shape[1]

        def fill(part: slice) -> None:
            benefits = _dense_rows(matrix, rows, part)
            parts.append(entries_where(benefits, benefits > floor))

        in_tiles(len(matrix if rows is None else rows), self.tile // max(1, width), fill)
        return SparseRows.stack(parts[1:] or parts)


def _tiled_gains(levels: Tensor, count: int, step: int, score: Callable[[slice], Tensor]) -> Tensor:
    return filled(levels.new_empty(len(levels), count).T, step, lambda part: score(part).T).T


def _exact_rows(products: Tensor, terms: PairTerms) -> Tensor:
    sums = exact_sums(products, terms.item_bias, terms.target_bias, terms.units, terms.factor)
    return terms.adjustment.apply(sums).floor_()


def _dense_rows(matrix: Tensor, rows: np.ndarray | None, part: slice) -> Tensor:
    if rows is None:
        return matrix[part]
    return matrix.index_select(0, to_device(rows[part], matrix.device))


def _no_rows(like: Tensor) -> SparseRows:
    return SparseRows(np.zeros(1, np.int64), like.new_empty(0).int(), like.new_empty(0))


def _survivors(gains: Tensor, course: Course) -> Tensor:
    """Ties go to the first row."""
    order = gains.argsort(descending=True, stable=True)
    is_other = order >= course.included
    is_chosen = ~is_other | (is_other.cumsum(0) <= course.k - course.included)
    survives = is_chosen & (is_chosen.cumsum(0) > course.aimed)
    return torch.empty_like(survives).scatter_(0, order, survives)
