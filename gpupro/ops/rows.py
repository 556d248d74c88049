"""What the operators take: compressed rows, and the terms of a matrix of products."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from gpupro.core.devices import in_tiles, to_device, to_host

FLOAT32_ROUNDOFF = 2.0**-24


class HostRows(NamedTuple):
    """Rows for the compiled searches. Row r has the entries offsets[r] to offsets[r + 1]."""

    offsets: np.ndarray  # [rows + 1], int64
    targets: np.ndarray  # [entries], uint32
    benefits: np.ndarray  # [entries], float64

    @classmethod
    def stack(cls, parts: list["HostRows"]) -> "HostRows":
        if len(parts) == 1:
            return parts[0]
        lengths, targets, benefits = map(np.concatenate, _by_field(parts))
        return cls(offsets_of(lengths), targets, benefits)

    def part(self, rows: slice) -> "HostRows":
        """Consecutive rows, which share their entries with these."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        entries = slice(offsets[0], offsets[-1])
        return HostRows(offsets - offsets[0], self.targets[entries], self.benefits[entries])

    def take(self, rows: np.ndarray) -> "HostRows":
        """A copy of some rows, in this order."""
        lengths = np.diff(self.offsets)[rows]
        offsets = offsets_of(lengths)
        entries = np.repeat(self.offsets[rows] - offsets[:-1], lengths) + np.arange(offsets[-1])
        # Rows that are all full may list no targets.
        targets = self.targets[entries] if len(self.targets) else self.targets
        return HostRows(offsets, targets, self.benefits[entries])

    def as_sparse(self, width: int) -> scipy.sparse.csr_array:
        arrays = self.benefits, self.targets.view(np.int32), self.offsets
        return scipy.sparse.csr_array(arrays, (len(self.offsets) - 1, width))

    def owners(self) -> np.ndarray:
        """The row that each entry is in."""
        return np.arange(len(self.offsets) - 1).repeat(self.offsets[1:] - self.offsets[:-1])

    def on(self, device: torch.device) -> "SparseRows":
        targets, benefits = self.targets.view(np.int32), self.benefits
        arrays = (to_device(array, device) for array in (targets, benefits, self.offsets))
        return SparseRows(self.offsets, *arrays)

    @classmethod
    def side_by_side(cls, parts: list["HostRows"]) -> "HostRows":
        """Each row has its entries from the first of `parts`, then from the second, and so on."""
        offsets = np.sum([part.offsets for part in parts], axis=0)
        targets, benefits = np.empty(offsets[-1], np.uint32), np.empty(offsets[-1])
        starts = offsets[:-1].copy()
        for part in parts:
            lengths = np.diff(part.offsets)
            places = np.repeat(starts - part.offsets[:-1], lengths) + np.arange(part.offsets[-1])
            targets[places], benefits[places] = part.targets, part.benefits
            starts += lengths
        return cls(offsets, targets, benefits)


class BestTwo(NamedTuple):
    """Each target's best two benefits after each of some attacks: [attacks, targets]."""

    best: np.ndarray
    second: np.ndarray
    owners: np.ndarray  # int32: the place in the selection that gives the best


@dataclass(frozen=True)
class SparseRows:
    """Row r has the entries offsets[r] to offsets[r + 1]. The tensors may be longer than that.

    The offsets stay on the host, so that sizing a gather never waits for the device.
    """

    offsets: np.ndarray  # [rows + 1], int64
    targets: Tensor  # [entries], int32
    benefits: Tensor  # [entries]; in a stored 0/1 matrix, one 0-d benefit serves every entry
    device_offsets: Tensor | None = None  # a copy, with which a pass over all rows needs no other

    @classmethod
    def stack(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        lengths, targets, benefits = _by_field(parts)
        return cls(offsets_of(np.concatenate(lengths)), torch.cat(targets), torch.cat(benefits))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def lengths(self, rows: np.ndarray | None) -> np.ndarray:
        """The number of entries in each of `rows`, or in every row."""
        offsets = self.offsets
        return np.diff(offsets) if rows is None else offsets[rows + 1] - offsets[rows]

    def offsets_on_device(self, rows: slice) -> Tensor:
        """Where the consecutive `rows` start, and where the last one ends."""
        ends = slice(rows.start, rows.stop + 1)
        if self.device_offsets is None:
            return to_device(self.offsets[ends], self.targets.device)
        return self.device_offsets[ends]

    def on_host(self) -> HostRows:
        benefits = to_host(self.benefits).astype(np.float64, copy=False)
        return HostRows(self.offsets, to_host(self.targets).view(np.uint32), benefits.reshape(-1))


def _by_field(parts: list[Any]) -> Iterator[Any]:
    return zip(*((np.diff(one.offsets), one.targets, one.benefits) for one in parts), strict=True)


class Entries:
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


def in_parts(
    matrix: SparseRows, rows: np.ndarray | None, tile: int, work: Callable[[slice, Entries], None]
) -> None:
    """Call `work` on consecutive slices of `rows` that have about `tile` entries."""
    # Counting one more for each row puts empty rows in a slice too.
    starts = offsets_of(matrix.lengths(rows) + 1)

    def visit(entries: slice) -> None:
        part = slice(*np.searchsorted(starts[:-1], [entries.start, entries.stop]).tolist())
        if part.stop > part.start:
            work(part, Entries(matrix, part if rows is None else rows[part]))

    in_tiles(int(starts[-1]), tile, visit)


def entries_where(matrix: Tensor, is_kept: Tensor) -> SparseRows:
    """The entries of a dense matrix at which the mask `is_kept` is true."""
    cells, width = is_kept.flatten().nonzero()[:, 0], matrix.shape[1]
    starts = torch.arange(len(matrix) + 1, device=cells.device) * width
    offsets = to_host(torch.searchsorted(cells, starts))
    return SparseRows(offsets, (cells % max(1, width)).int(), matrix.take(cells))


def rows_of_entries(lengths: np.ndarray, device: torch.device) -> Tensor:
    """For rows of these lengths, the row that each entry is in."""
    return torch.repeat_interleave(to_device(lengths, device), output_size=int(lengths.sum()))


def full_rows(array: np.ndarray) -> HostRows:
    """A dense matrix, whose rows need no list of targets."""
    offsets = np.arange(len(array) + 1, dtype=np.int64) * array.shape[1]
    return HostRows(offsets, np.empty(0, np.uint32), array.reshape(-1))


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    """Where rows of these lengths start when laid end to end, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


class Adjustment(NamedTuple):
    """Per target: a similarity s becomes the benefit (min(s, cap) - baseline) * weight."""

    caps: Tensor | None = None
    baselines: Tensor | None = None
    weights: Tensor | None = None

    @property
    def is_active(self) -> bool:
        return any(part is not None for part in self)

    def at(self, targets: slice | Tensor) -> "Adjustment":
        return Adjustment(*(None if part is None else part[targets] for part in self))

    def apply(self, rows: Tensor) -> Tensor:
        """In place, on [items, targets], and without rounding."""
        if self.caps is not None:
            torch.minimum(rows, self.caps, out=rows)
        if self.baselines is not None:
            rows.sub_(self.baselines)
        return rows if self.weights is None else rows.mul_(self.weights)

    def generous(self) -> "Adjustment":
        """In float32, with room for its rounding: no positive benefit comes out lower."""
        up, down = 1 + 8 * FLOAT32_ROUNDOFF, 1 - 8 * FLOAT32_ROUNDOFF
        parts = zip(self, (up, down, up), strict=True)
        return Adjustment(*(None if part is None else (part * by).float() for part, by in parts))


UNADJUSTED = Adjustment()


class PairTerms(NamedTuple):
    """The sums factor * units * <item i, target t> + item_bias[i] + target_bias[t], then adjusted.

    The vectors are float32, or int8 in the layout of `byte_products`. The other tensors are float64
    in an exact matrix, and float32 in a screen.
    """

    items: Tensor
    targets: Tensor
    item_bias: Tensor
    target_bias: Tensor
    units: float
    factor: float  # 1 or 2
    adjustment: Adjustment = UNADJUSTED

    def of_items(self, part: slice) -> "PairTerms":
        return self._replace(items=self.items[part], item_bias=self.item_bias[part])


def exact_sums(
    products: Tensor, item_bias: Tensor, target_bias: Tensor, units: float, factor: float
) -> Tensor:
    """Turn exact inner products [items, targets] into sums of whole units, in place."""
    products.mul_(units).round_()
    return torch.add(target_bias, products, alpha=factor, out=products).add_(item_bias[:, None])
