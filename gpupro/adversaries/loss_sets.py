"""An attack as a small problem on the host: choose tau members that contain the heaviest groups.

Removing a target's best j members loses the step from its j-th benefit to the next. So those j
members are a group with that weight, and a removal loses the weight of the groups it contains.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.runtime.effort import Effort

_COARSE_SIZES = 12
_MOST_SWAPS = 1 << 22  # scored at once
_FILLED_SINGLY = 8  # an attack further than this from tau takes several members a round


@dataclass(frozen=True)
class LossSets:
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
        chosen, weights = _merge(members, last + 1 - sizes, last + 1, steps, k)
        is_exact = bool(sizes[chosen].sum() <= most_entries)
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
        self, removed: np.ndarray, tau: int, effort: Effort
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill the masks [attacks, members] up to tau, then swap members while that loses more.

        Returns the new masks and their losses. At the effort's deadline it hurries to an end.
        """
        removed = removed.copy()
        while len(short := np.flatnonzero(removed.sum(1) < tau)):
            masks = removed[short]
            lacks_one = np.flatnonzero(self._missing(masks, effort) == 1)
            gained = self._gained(*np.divmod(lacks_one, len(masks)), masks)[0]
            for attack, gains in zip(short, gained, strict=True):
                lack = tau - removed[attack].sum()
                count = lack if effort.is_late else 1 + lack // _FILLED_SINGLY
                removed[attack, np.argsort(-gains, kind="stable")[:count]] = True
        losses = np.zeros(len(removed))
        step = max(1, _MOST_SWAPS // (removed.shape[1] * tau))
        for start in range(0, len(removed), step):
            active = np.arange(len(removed))[start : start + step]
            while len(active):
                masks = removed[active]
                losses[active], swaps = self._swap(masks, tau, effort)
                removed[active] = masks
                active = active[swaps]
        return removed, losses

    def _swap(self, masks: np.ndarray, tau: int, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        """Make each attack's best swap in place: the losses before it, and where one paid."""
        missing = self._missing(masks, effort)
        group, attack = np.divmod(np.flatnonzero(missing == 0), len(masks))
        losses = np.bincount(attack, self.weights[group], len(masks))
        if effort.is_late:
            return losses, np.zeros(len(masks), dtype=bool)
        # Sparing a member gives back the lost groups that it is in.
        entry, member = self._entries(group)
        slot_of = masks.cumsum(1) - 1
        cells = attack[entry] * tau + slot_of[attack[entry], member]
        spared = np.bincount(cells, self.weights[group[entry]], len(masks) * tau).reshape(
            -1, 1, tau
        )
        # Removing another completes the groups that lack only it, unless the spared one is in them.
        group, attack = np.divmod(np.flatnonzero(missing == 1), len(masks))
        gained, completed = self._gained(group, attack, masks)
        entry, member = self._entries(group)
        entry, member = (column[masks[attack[entry], member]] for column in (entry, member))
        cells = completed[entry] * tau + slot_of[attack[entry], member]
        undone = np.bincount(cells, self.weights[group[entry]], masks.size * tau)
        change = (gained[:, :, None] - spared - undone.reshape(*masks.shape, tau)).reshape(
            len(masks), -1
        )
        effort.spend(10 * change.size)
        pays = change.max(1) > 0
        enters, slot = np.divmod(change[pays].argmax(1), tau)
        leaves = masks.nonzero()[1].reshape(-1, tau)[pays, slot]
        masks[pays, enters], masks[pays, leaves] = True, False
        return losses, pays

    def _missing(self, masks: np.ndarray, effort: Effort) -> np.ndarray:
        """How many members of each group survive each attack: [groups, attacks]."""
        nnz = self.incidence.nnz
        effort.spend(600_000 + 2 * nnz + len(masks) * (nnz // 2 + 8 * len(self.weights)))
        return self.incidence @ (~masks).T.astype(np.float32)

    def _gained(
        self, group: np.ndarray, attack: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the groups that an attack leaves one member of: the weight that removing each
        survivor would add, [attacks, members], and each such group's cell in that table."""
        entry, member = self._entries(group)
        cells = attack * masks.shape[1] + member[~masks[attack[entry], member]]
        gained = np.bincount(cells, self.weights[group], masks.size).reshape(masks.shape)
        return np.where(masks, -np.inf, gained), cells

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
