"""A few exact rows of a benefit matrix: the form in which every storage hands them out."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.runtime.devices import SIZES, in_tiles, to_device, to_host
from gpupro.runtime.ranks import Ranks


def row_sums(values: Tensor, offsets: Tensor) -> Tensor:
    """Sum values [..., entries] over each row's run of entries: [..., rows]."""
    batch = values.shape[:-1]
    if values.numel() == 0:
        return values.new_zeros(*batch, len(offsets) - 1)
    runs = offsets.expand(*batch, -1).contiguous() if batch else offsets
    return torch.segment_reduce(values, "sum", offsets=runs, axis=len(batch), unsafe=True)


def at_targets(state: Tensor, targets: Tensor) -> Tensor:
    """state[..., targets], by whichever operator is faster for the shape."""
    if state.ndim == 1:
        return state.index_select(0, targets)
    return state.gather(-1, targets.long().expand(*state.shape[:-1], -1))


def row_gains(state: Tensor, offsets: Tensor, targets: Tensor, benefits: Tensor) -> Tensor:
    """Each row's sum of max(0, benefit - state). A 0-d `benefits` serves every entry."""
    met = at_targets(state, targets)
    if benefits.ndim == 0:  # no state is above it, so there is nothing to clamp
        return offsets.diff() * benefits - row_sums(met, offsets)
    return row_sums(torch.sub(benefits, met, out=met).clamp_(min=0), offsets)


@dataclass(frozen=True)
class SparseRows:
    """Compressed rows: row r has the entries offsets[r] to offsets[r + 1]."""

    offsets: Tensor  # [rows + 1]
    targets: Tensor  # [entries], int64
    benefits: Tensor  # [entries], float64 and positive
    width: int
    ranks: Ranks = field(default_factory=Ranks)

    @classmethod
    def from_dense(cls, rows: Tensor, floor: Tensor | None = None) -> Self:
        count, width = rows.shape
        cells = (rows > (0 if floor is None else floor)).flatten().nonzero()[:, 0]
        starts = torch.arange(count + 1, device=rows.device) * width
        offsets = torch.searchsorted(cells, starts)
        targets = cells - starts[:-1].repeat_interleave(offsets.diff(), output_size=len(cells))
        return cls(offsets, targets, rows.take(cells).double(), width)

    @classmethod
    def stack(cls, blocks: list[Self]) -> Self:
        if len(blocks) == 1:
            return blocks[0]
        starts = np.cumsum([0] + [len(block.targets) for block in blocks]).tolist()
        ends = [block.offsets[1:] + start for block, start in zip(blocks, starts, strict=False)]
        return replace(
            blocks[0],
            offsets=torch.cat([blocks[0].offsets[:1], *ends]),
            targets=torch.cat([block.targets for block in blocks]),
            benefits=torch.cat([block.benefits for block in blocks]),
        )

    def __len__(self) -> int:
        return self.offsets.shape[0] - 1

    @cached_property
    def host_offsets(self) -> np.ndarray:
        return to_host(self.offsets)

    @cached_property
    def rows(self) -> Tensor:
        """The row of each entry."""
        return torch.repeat_interleave(self.offsets.diff(), output_size=len(self.targets))

    @cached_property
    def entries(self) -> int:
        """The number of entries on all ranks, a measure of work."""
        return sum(self.ranks.gather(len(self.targets)))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the entries are known to share one benefit, as those of a 0/1 matrix do."""
        return self.benefits.stride(0) == 0 and self.benefits.numel() > 0

    def above(self, floor: Tensor) -> Self:
        """Without the entries that cannot raise a state of `floor` or more."""
        kept = (self.benefits > at_targets(floor, self.targets)).nonzero().squeeze(1)
        offsets, targets = (
            torch.searchsorted(kept, self.offsets),
            self.targets.index_select(0, kept),
        )
        benefits = (
            self.benefits[: len(kept)] if self.is_uniform else self.benefits.index_select(0, kept)
        )
        return replace(self, offsets=offsets, targets=targets, benefits=benefits)

    def excess(self, state: Tensor) -> Tensor:
        """By how much each entry exceeds the state: [..., entries]."""
        return (self.benefits - at_targets(state, self.targets)).clamp_(min=0)

    def gains(self, state: Tensor) -> Tensor:
        if not self.is_uniform:
            return self.ranks.sum(row_gains(state, self.offsets, self.targets, self.benefits))
        met = row_sums(at_targets(state, self.targets), self.offsets)
        return self.ranks.sum(self._uniform_totals - met)

    @cached_property
    def _uniform_totals(self) -> Tensor:
        return self.offsets.diff() * self.benefits[0]

    def add(self, state: Tensor, row: int) -> Tensor:
        """Raise the state [targets], in place, by one more row."""
        span = slice(*self.host_offsets[row : row + 2].tolist())
        return state.scatter_reduce_(0, self.targets[span], self.benefits[span], "amax")

    def cover(self, chosen: np.ndarray) -> Tensor:
        """The states [sets, targets] of the sets of rows in the mask `chosen` [sets, rows]."""
        mask = to_device(chosen, self.benefits.device)
        states = self.benefits.new_zeros(len(chosen), self.width)

        def fill(sets: slice) -> None:
            benefits = self.benefits * mask[sets].index_select(1, self.rows)
            states[sets].scatter_reduce_(1, self.targets.expand_as(benefits), benefits, "amax")

        in_tiles(len(chosen), SIZES[mask.device.type].tile // max(1, len(self.targets)), fill)
        return states
