"""Every inner loop in plain torch: its definition, and what runs where no back end is faster.

`levels` is a float64 tensor [sets, targets], and `floor` one of [targets]. `rows` is an int64
array on the host; where it may be None, that means every row. A matrix is float32
or float64, and the negative entries of a dense one stand for zero.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device, to_host
from gpupro.ops.rows import PairTerms, SparseRows, exact_sums, offsets_of
from gpupro.ops.screens import Packing, Rounding, Screens
from gpupro.ops.sets import SetOperators


class Operators(Screens, Rounding, Packing, SetOperators):
    """The loops, on any device. No temporary has many more than `tile` elements."""

    name = "reference"
    fuses_products = False  # whether the gains from `PairTerms` beat scoring tiles of rows

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        """Each row's sum over t of max(0, W[row, t] - levels[set, t]): [sets, rows]."""
        gains = levels.new_zeros(len(levels), len(matrix if rows is None else rows))

        def fill(part: slice, entries: _Entries) -> None:
            excess = levels.index_select(1, entries.targets).neg_().add_(entries.benefits)
            gains[:, part] = entries.row_sums(excess.clamp_(min=0))

        _in_parts(matrix, rows, self.tile // max(1, len(levels)), fill)
        return gains

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        """As `sparse_gains`."""
        gains = levels.new_empty(len(levels), len(matrix if rows is None else rows))

        def fill(part: slice) -> None:
            excess = _dense_rows(matrix, rows, part) - levels[:, None]
            gains[:, part] = excess.clamp_(min=0).sum(2)

        in_tiles(gains.shape[1], self.tile // max(1, levels.numel()), fill)
        return gains

    def exact_gains(self, terms: PairTerms, levels: Tensor) -> Tensor:
        """As `sparse_gains`, where W is `exact_sums`, adjusted and then rounded down."""

        def rows(part: slice) -> Tensor:
            products = self._with_all_targets(self.exact_products, terms.of_items(part))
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
            products = self._with_all_targets(self.byte_products, terms.of_items(part))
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
        gains = levels.new_empty(len(levels), len(terms.items))

        def fill(part: slice) -> None:
            gains[:, part] = self.dense_gains(rows(part), None, levels)

        longest = max(len(terms.targets), terms.targets.shape[1:].numel())
        in_tiles(len(terms.items), self.tile // 2 // longest, fill)
        return gains

    def _with_all_targets(
        self, products_with: Callable[[Tensor], Callable[[Tensor], Tensor]], terms: PairTerms
    ) -> Tensor:
        multiply = products_with(terms.items)
        products = terms.item_bias.new_empty(len(terms.items), len(terms.targets))
        in_tiles(
            len(terms.targets),
            self.tile // terms.items.shape[1:].numel(),
            lambda part: products[:, part].copy_(multiply(terms.targets[part]).T),
        )
        return products

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        """What each row adds to a selection after each attack: [attacks, 1 + places, rows].

        After attack a, target t has the benefit `best[a, t]` from the place `owners[a, t]` (int32),
        and `second[a, t]` without it. Line 0 of a table has the rows' gains. Line 1 + p has how
        much more they gain once place p is empty.
        """
        tables = best.new_zeros(len(best), 1 + places, len(matrix))

        def fill(part: slice, entries: _Entries) -> None:
            high, low, owner = (t.index_select(1, entries.targets) for t in (best, second, owners))
            rows = entries.repeated(torch.arange(part.start, part.stop, device=best.device))
            cells = owner.long().add_(1).mul_(len(matrix)).add_(rows)
            refunds = torch.minimum(high, entries.benefits).sub_(low).clamp_(min=0)
            tables[:, 0, part] = entries.row_sums(high.neg_().add_(entries.benefits).clamp_(min=0))
            tables.flatten(1).scatter_add_(1, cells, refunds)

        _in_parts(matrix, None, self.tile // max(1, len(best)), fill)
        return tables

    def sparse_above(self, matrix: SparseRows, rows: np.ndarray, floor: Tensor) -> SparseRows:
        """The entries of `rows` that are above their target's floor, in their order."""
        parts = [_no_rows(matrix.benefits)]

        def fill(part: slice, entries: _Entries) -> None:
            benefits = entries.benefits.expand_as(entries.targets)
            kept = (benefits > floor.index_select(0, entries.targets)).nonzero()[:, 0]
            offsets = to_host(torch.searchsorted(kept, entries.offsets))
            parts.append(SparseRows(offsets, entries.targets[kept], benefits[kept]))

        _in_parts(matrix, rows, self.tile, fill)
        return SparseRows.stack(parts[1:] or parts)

    def dense_above(self, matrix: Tensor, rows: np.ndarray | None, floor: Tensor) -> SparseRows:
        """As `sparse_above`."""
        parts, width = [_no_rows(matrix)], matrix.shape[1]

        def fill(part: slice) -> None:
            benefits = _dense_rows(matrix, rows, part)
            cells = (benefits > floor).flatten().nonzero()[:, 0]
            starts = torch.arange(len(benefits) + 1, device=cells.device) * width
            offsets = to_host(torch.searchsorted(cells, starts))
            parts.append(SparseRows(offsets, (cells % max(1, width)).int(), benefits.take(cells)))

        in_tiles(len(matrix if rows is None else rows), self.tile // max(1, width), fill)
        return SparseRows.stack(parts[1:] or parts)


class _Entries:
    """Some rows of a sparse matrix, gathered end to end."""

    def __init__(self, matrix: SparseRows, rows: np.ndarray | slice) -> None:
        positions: Tensor | slice
        if isinstance(rows, slice):
            positions = slice(int(matrix.offsets[rows.start]), int(matrix.offsets[rows.stop]))
            self.count = positions.stop - positions.start
            self.offsets = matrix.offsets_on_device(rows) - positions.start
        else:
            offsets = offsets_of(matrix.lengths(rows))
            shifts = matrix.offsets[rows] - offsets[:-1]
            # Every copy to a GPU is a wait, so the two arrays go together.
            both = to_device(np.concatenate([offsets, shifts]), matrix.targets.device)
            self.count, self.offsets = int(offsets[-1]), both[: len(offsets)]
            positions = self.repeated(both[len(offsets) :])
            positions += torch.arange(self.count, device=positions.device)
        self.targets = matrix.targets[positions]
        is_shared = matrix.benefits.ndim == 0
        self.benefits = matrix.benefits if is_shared else matrix.benefits[positions]

    def repeated(self, by_row: Tensor) -> Tensor:
        """One number a row, as one for each of the row's entries."""
        return by_row.repeat_interleave(self.offsets.diff(), output_size=self.count)

    def row_sums(self, values: Tensor) -> Tensor:
        """From [sets, entries] to [sets, rows]."""
        if values.numel() == 0:
            return values.new_zeros(len(values), len(self.offsets) - 1)
        offsets = self.offsets.expand(len(values), -1).contiguous()
        return torch.segment_reduce(values, "sum", offsets=offsets, axis=1, unsafe=True)


def _in_parts(
    matrix: SparseRows, rows: np.ndarray | None, tile: int, work: Callable[[slice, _Entries], None]
) -> None:
    """Call `work` on consecutive slices of `rows` that have about `tile` entries."""
    # Counting one more for each row puts empty rows in a slice too.
    starts = offsets_of(matrix.lengths(rows) + 1)

    def visit(entries: slice) -> None:
        part = slice(*np.searchsorted(starts[:-1], [entries.start, entries.stop]).tolist())
        if part.stop > part.start:
            work(part, _Entries(matrix, part if rows is None else rows[part]))

    in_tiles(int(starts[-1]), tile, visit)


def _exact_rows(products: Tensor, terms: PairTerms) -> Tensor:
    sums = exact_sums(products, terms.item_bias, terms.target_bias, terms.units, terms.factor)
    return terms.adjustment.apply(sums).floor_()


def _dense_rows(matrix: Tensor, rows: np.ndarray | None, part: slice) -> Tensor:
    if rows is None:
        return matrix[part]
    return matrix.index_select(0, to_device(rows[part], matrix.device))


def _no_rows(like: Tensor) -> SparseRows:
    return SparseRows(
        np.zeros(1, np.int64), like.new_empty(0, dtype=torch.int32), like.new_empty(0)
    )
