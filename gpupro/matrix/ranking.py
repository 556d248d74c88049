"""Each target's best few members of a set: all that matters when only a few can be removed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from gpupro.matrix.rows import SparseRows, row_sums
from gpupro.runtime.devices import to_device, to_host


@dataclass(frozen=True)
class Ranking:
    """For each target that a block reaches, a run of its members from the best benefit down.

    The entries end with a stand-in, member `len(block)` of benefit 0, for places past a run's end.
    """

    block: SparseRows
    targets: Tensor  # [reached]
    offsets: Tensor  # [reached + 1]
    members: Tensor  # [entries + 1]
    benefits: Tensor  # [entries + 1]
    places: Tensor  # [entries]: the position in the run

    @classmethod
    def of(cls, block: SparseRows, depth: int) -> Self:
        # Stable sorts: tied members keep their order on every device. Integers sort fastest.
        if block.is_uniform:
            targets, order = block.targets.int().sort(stable=True)
        else:
            by_benefit = block.benefits.long().neg_().sort(stable=True).indices
            targets, order = block.targets.int().index_select(0, by_benefit).sort(stable=True)
            order = by_benefit.index_select(0, order)
        reached, run, counts = targets.unique_consecutive(return_inverse=True, return_counts=True)
        places = torch.arange(len(run), device=run.device)
        places -= (counts.cumsum(0) - counts).index_select(0, run)
        kept = (places < depth).nonzero()[:, 0]
        order = order.index_select(0, kept)
        return cls(
            block,
            reached.long(),
            pad(counts.clamp_(max=depth).cumsum(0), (1, 0)),
            pad(block.rows.index_select(0, order), (0, 1), value=len(block)),
            pad(block.benefits.index_select(0, order), (0, 1)),
            places.index_select(0, kept),
        )

    def total(self) -> float:
        return float(self.block.ranks.sum(self.benefits.index_select(0, self.offsets[:-1]).sum()))

    def level(self, place: int) -> Tensor:
        """The state [targets] that holds each target's benefit at `place`, counted from 0."""
        entry = self.offsets[:-1] + place
        entry.masked_fill_(entry >= self.offsets[1:], len(self.places))
        return self._spread(self.benefits.index_select(0, entry))

    def steps(self, tau: int) -> Tensor:
        """What is lost with each entry if those before it are gone; 0 past place tau: [entries]."""
        following = self.benefits[1:] * pad(self.places[1:] > 0, (0, 1))[: len(self.places)]
        return (self.benefits[:-1] - following).masked_fill_(self.places >= tau, 0)

    def even_shares(self, tau: int) -> np.ndarray:
        """Each member's part of the steps, if the members who cause a step split it evenly."""
        parts = pad((self.steps(tau) / (self.places + 1)).ceil_().cumsum(0), (1, 0))
        ends = self.offsets[1:].repeat_interleave(self.offsets.diff(), output_size=len(self.places))
        return self._by_member(self.members[:-1], parts.index_select(0, ends) - parts[:-1])

    def left(self, removed: np.ndarray) -> float:
        return float(self.block.ranks.sum(self._best_two(removed)[1].sum()))

    def sole_losses(self, removed: np.ndarray) -> np.ndarray:
        """What removing each member would cost, once the mask `removed` [members] is gone."""
        owner, best, second = self._best_two(removed)
        return self._by_member(owner, best - second)

    def swap_values(self, removed: np.ndarray, candidates: SparseRows) -> np.ndarray:
        """What is left after each attack if a member gives way to a candidate.

        `removed` is a mask [attacks, members], and the result is [attacks, members, candidates].
        One pass over the candidates' entries serves all members: dropping a member only lowers
        the targets where it was best, from that benefit to the second best.
        """
        size, count = len(self.block) + 1, len(candidates)
        values = self.benefits.new_zeros(len(removed), size, count)
        for attack, table in zip(removed, values, strict=True):
            owner, best, second = self._best_two(attack)
            useful = candidates.above(floor := self._spread(second))
            heir, cap = (self._spread(x).index_select(0, useful.targets) for x in (owner, best))
            restored = torch.minimum(useful.benefits, cap) - floor.index_select(0, useful.targets)
            table.view(-1).index_add_(0, heir * count + useful.rows, restored)
            table += row_sums((useful.benefits - cap).clamp_(min=0), useful.offsets)
            total = best.sum()
            table += total - best.new_zeros(size).index_add_(0, owner, best - second)[:, None]
            # A newcomer in a place that the attack removes is lost with it.
            table[to_device(attack.nonzero()[0], table.device)] = total
        return to_host(self.block.ranks.sum(values[:, :-1]))

    def _best_two(self, removed: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """Each reached target's best surviving member, its benefit, and the next one's benefit."""
        survives = to_device(np.append(~removed, True), self.members.device)
        is_alive = survives.index_select(0, self.members)
        alive = is_alive.nonzero()[:, 0]
        offsets = pad(is_alive.cumsum(0), (1, 0)).index_select(0, self.offsets)
        starts, ends, nobody = offsets[:-1], offsets[1:], len(alive) - 1
        first, second = (
            alive.index_select(0, torch.where(place < ends, place, nobody))
            for place in (starts, starts + 1)
        )
        benefit = self.benefits.index_select
        return self.members.index_select(0, first), benefit(0, first), benefit(0, second)

    def _by_member(self, members: Tensor, amounts: Tensor) -> np.ndarray:
        sums = amounts.new_zeros(len(self.block) + 1).index_add_(0, members, amounts)
        return to_host(self.block.ranks.sum(sums[:-1]))

    def _spread(self, column: Tensor) -> Tensor:
        return column.new_zeros(self.block.width).scatter_(0, self.targets, column)
