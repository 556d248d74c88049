"""An attack as a small problem on the host: choose tau members that contain the heaviest groups.

Removing a target's best j members loses the step from its j-th benefit to the next. So those j
members are a group with that weight, and a removal loses the weight of the groups it contains.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro._budget import Budget

_COARSE_SIZES = 12
_FILLED_SINGLY = 8  # an attack further than this from tau takes several members a round


@dataclass(frozen=True)
class Groups:
    incidence: scipy.sparse.csr_array  # [groups, members], of ones
    weights: np.ndarray  # [groups], whole numbers
    is_exact: bool  # otherwise losses are overstated

    @classmethod
    def of(
        cls, members: np.ndarray, places: np.ndarray, steps: np.ndarray, k: int, most_entries: float
    ) -> Self:
        """From the entries of a ranking; coarsened if the groups would pass `most_entries`."""
        last = np.flatnonzero(steps)  # the entry of each group's last member
        sizes, steps = places[last] + 1, steps[last]
        is_exact = bool(sizes.sum() <= most_entries)
        if not is_exact:
            # A group counts as lost with its first few members, so that only some sizes occur.
            kept = np.unique(np.geomspace(1, sizes.max(), _COARSE_SIZES).round()).astype(np.int64)
            shorter = kept[np.searchsorted(kept, sizes, "right") - 1]
            last, sizes = last - sizes + shorter, shorter
        chosen, weights = _merge(members, last + 1 - sizes, last + 1, steps, k)
        group, place = runs(sizes[chosen])
        columns = members[(last + 1 - sizes)[chosen][group] + place]
        offsets = np.concatenate([[0], sizes[chosen].cumsum()])
        rows = np.ones(len(columns), np.float32), columns, offsets
        return cls(scipy.sparse.csr_array(rows, (len(chosen), k)), weights, is_exact)

    def heaviest(self, count: int) -> np.ndarray:
        """The heaviest groups of several members, as masks: attacks that greedy overlooks."""
        several = np.flatnonzero(np.diff(self.incidence.indptr) > 1)
        chosen = several[np.argsort(-self.weights[several], kind="stable")[:count]]
        return self.incidence[chosen].toarray() > 0

    def improve(
        self, removed: np.ndarray, tau: int, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill the masks [attacks, members] up to tau, then swap members while that loses more.

        Returns the new masks and their losses. It stops swapping at the budget's deadline.
        """
        removed, k = removed.copy(), removed.shape[1]
        losses, active = np.zeros(len(removed)), np.arange(len(removed))
        while len(active):
            masks = removed[active]
            missing = self.incidence @ (~masks).T.astype(np.float32)  # [groups, attacks]
            lost, losses[active] = self._tally(missing == 0, masks)
            gained, shared = self._completions(missing == 1, masks, tau)
            slots = np.argsort(~masks, axis=1, kind="stable")[:, :tau]
            change = gained[:, :, None] - shared - np.take_along_axis(lost, slots, 1)[:, None]
            change = change.reshape(len(masks), -1)
            enters, slot = np.divmod(change.argmax(1), tau)
            fills = masks.sum(1) < tau
            swaps = ~fills & (change.max(1) > 0) & (not budget.is_late)
            for attack, gains in zip(active[fills], gained[fills], strict=True):
                count = 1 + (tau - removed[attack].sum()) // _FILLED_SINGLY
                removed[attack, np.argsort(-gains, kind="stable")[:count]] = True
            removed[active[swaps], enters[swaps]] = True
            removed[active[swaps], slots[swaps, slot[swaps]]] = False
            active = active[fills | swaps]
            each = self.incidence.nnz // 2 + 8 * len(missing) + 10 * k * tau
            budget.spend(600_000 + 2 * self.incidence.nnz + len(masks) * each)
        return removed, losses

    def _tally(self, is_lost: np.ndarray, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lost weight that each member has a part in, [attacks, members], and in all."""
        group, attack = np.divmod(np.flatnonzero(is_lost), len(masks))
        entry, member = self._entries(group)
        cells = attack[entry] * masks.shape[1] + member
        parts = np.bincount(cells, self.weights[group[entry]], masks.size).reshape(masks.shape)
        return parts, np.bincount(attack, self.weights[group], len(masks))

    def _completions(
        self, lacks_one: np.ndarray, masks: np.ndarray, tau: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weight that removing each survivor completes, [attacks, members], and the part of
        it that needs each removed member to stay removed, [attacks, members, tau]."""
        group, attack = np.divmod(np.flatnonzero(lacks_one), len(masks))
        entry, member = self._entries(group)
        is_gone = masks[attack[entry], member]
        cells = attack * masks.shape[1] + member[~is_gone]
        gained = np.bincount(cells, self.weights[group], masks.size).reshape(masks.shape)
        entry, member = entry[is_gone], member[is_gone]
        slot = (masks.cumsum(1) - 1)[attack[entry], member]
        shared = np.bincount(
            cells[entry] * tau + slot, self.weights[group[entry]], masks.size * tau
        )
        return np.where(masks, -np.inf, gained), shared.reshape(*masks.shape, tau)

    def _entries(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each member of these groups, with the position of its group among them."""
        starts = self.incidence.indptr[groups]
        entry, place = runs(self.incidence.indptr[groups + 1] - starts)
        return entry, self.incidence.indices[starts[entry] + place]


def runs(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths laid end to end: each element's run, and its place in the run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (lengths.cumsum() - lengths)[run]


def _merge(
    members: np.ndarray, starts: np.ndarray, stops: np.ndarray, steps: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """One of each distinct set members[start:stop], and the sum of that set's steps."""
    if len(steps) == 0:
        return starts, steps
    # A set's signature is a sum of random 64-bit keys. With two, a collision is a 2**-128 chance.
    keys = np.random.default_rng(0).integers(2**64, size=(2, k), dtype=np.uint64)
    sums = [np.concatenate([key[:1] * 0, key[members].cumsum()]) for key in keys]
    first, second = (running[stops] - running[starts] for running in sums)
    order = first.argsort()
    is_new = np.concatenate([[True], (np.diff(first[order]) | np.diff(second[order])) != 0])
    heads = np.flatnonzero(is_new)
    return np.minimum.reduceat(order, heads), np.add.reduceat(steps[order], heads)
