"""Each target's best few members of a set: all that matters when only a few can be removed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpupro.kernels.block import Block, row_sums
from gpupro.kernels.devices import to_device, to_host


@dataclass(frozen=True)
class Ranking:
    """For each target that the set reaches, its members from the best benefit down.

    Where fewer than `depth` members reach it, the rest are a stand-in, `len(block)`, of benefit 0.
    """

    block: Block
    targets: Tensor  # [reached]
    members: Tensor  # [reached, depth]
    benefits: Tensor  # [reached, depth]

    @classmethod
    def of(cls, block: Block, depth: int) -> Self:
        # Stable sorts: tied members keep their order on every device. Integers sort fastest.
        by_benefit = (-block.benefits.long()).sort(stable=True).indices
        targets, by_target = block.targets.int().index_select(0, by_benefit).sort(stable=True)
        order = by_benefit.index_select(0, by_target)
        reached, counts = targets.unique_consecutive(return_counts=True)
        places = torch.arange(depth, device=counts.device)
        is_padding = places >= counts[:, None]
        slots = ((counts.cumsum(0) - counts)[:, None] + places).masked_fill_(is_padding, 0)
        entries = order.take(slots)
        members = block.rows.take(entries).masked_fill_(is_padding, len(block))
        return cls(
            block, reached.long(), members, block.benefits.take(entries).masked_fill_(is_padding, 0)
        )

    def total(self) -> float:
        return float(self.block.peers.sum(self.benefits[:, 0].sum()))

    def level(self, place: int) -> Tensor:
        """The state [targets] that holds each target's benefit at `place`, counted from 0."""
        return self._spread(self.benefits[:, place])

    def sole_losses(self, removed: np.ndarray) -> np.ndarray:
        """What removing each member would cost, once the mask `removed` [members] is gone."""
        owner, best, second = self._best_two(removed)
        losses = best.new_zeros(len(self.block) + 1).index_add_(0, owner, best - second)
        return to_host(self.block.peers.sum(losses[:-1]))

    def swap_values(self, removed: np.ndarray, candidates: Block) -> Tensor:
        """What is left after each attack if a member gives way to a candidate.

        `removed` is a mask [attacks, members], and the result is [attacks, members, candidates].
        One pass over the candidates' entries serves all members: dropping a member only lowers
        the targets where it was best, from that benefit to the second best.
        """
        size, count = len(self.block) + 1, len(candidates)
        values = self.benefits.new_empty(len(removed), size, count)
        for attack, table in zip(removed, values, strict=True):
            owner, best, second = (self._spread(column) for column in self._best_two(attack))
            useful = candidates.above(second)
            cap = best.index_select(0, useful.targets)
            restored = torch.minimum(useful.benefits, cap) - second.index_select(0, useful.targets)
            cells = owner.index_select(0, useful.targets) * count + useful.rows
            table.zero_().view(-1).index_add_(0, cells, restored)
            table += row_sums((useful.benefits - cap).clamp_(min=0), useful.offsets)
            table += best.sum() - best.new_zeros(size).index_add_(0, owner, best - second)[:, None]
        return self.block.peers.sum(values[:, :-1])

    def _best_two(self, removed: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """Each reached target's best surviving member, its benefit, and the next one's benefit."""
        survives = to_device(np.append(~removed, True), self.members.device)
        surviving = self.benefits * survives.take(self.members)
        best, place = surviving.max(1, keepdim=True)
        second = surviving.scatter_(1, place, 0).amax(1)
        return self.members.gather(1, place)[:, 0], best[:, 0], second

    def _spread(self, column: Tensor) -> Tensor:
        return column.new_zeros(self.block.width).index_copy_(0, self.targets, column)
