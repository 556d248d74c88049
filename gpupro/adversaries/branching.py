"""Branch and bound for the tau members that contain the heaviest groups.

Spread each group's weight over ordered pairs of its members, in any proportions. A member's share
is then its own loss plus its r - 1 heaviest pairs, and the top r shares bound what r more removals
can take. Multiplicative updates move weight off the pairs that the bound counts, which leaves
trees of tens of nodes where an even spread needs millions.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.adversaries.loss_sets import LossSets, runs
from gpupro.runtime.effort import Effort

_MOST_PAIRS = 4_000_000
_MOST_PAIRED = 2_000  # members; a limited search has no time for larger tables of pairs
_ROUNDS = 60  # of updates, for one node
_PATIENCE = 6  # a node branches if, at its present pace, it would need more rounds than this
_STEP = 2.0
_SHARPNESS = 6.0
_ROUNDOFF = 2.0**-52


@dataclass(frozen=True)
class _Node:
    """Some members are removed, some kept, and `remaining` of the `free` ones have yet to go."""

    removed: tuple[int, ...]
    lost: float
    remaining: int
    free: np.ndarray
    own: np.ndarray  # [free]: the weight of the groups that lack only this member
    sizes: np.ndarray  # [groups]: how many free members each of the other groups has
    members: np.ndarray  # those members, group after group, as positions in `free`
    weights: np.ndarray  # [groups]
    spread: np.ndarray | None  # [free, free]: the proportions; None for even ones
    bound: float

    def without(self, leaving: np.ndarray, *, are_removed: bool) -> Self:
        """The node in which the free members in the mask `leaving` are removed, or else kept."""
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        leaves = leaving[self.members]
        sizes = self.sizes - np.bincount(group[leaves], minlength=len(self.sizes))
        node = self
        if are_removed:
            node = replace(
                self,
                removed=self.removed + tuple(self.free[leaving]),
                lost=self.lost + self.own[leaving].sum() + self.weights[sizes == 0].sum(),
                remaining=self.remaining - int(leaving.sum()),
            )
        is_alive = (sizes <= node.remaining) & (are_removed | (sizes == self.sizes))
        is_single, is_several = is_alive & (sizes == 1), is_alive & (sizes > 1)
        last = self.members[is_single[group] & ~leaves]
        stays = ~leaving
        return replace(
            node,
            free=self.free[stays],
            own=(self.own + np.bincount(last, self.weights[is_single], len(stays)))[stays],
            sizes=sizes[is_several],
            members=(stays.cumsum() - 1)[self.members[is_several[group] & ~leaves]],
            weights=self.weights[is_several],
            spread=None if self.spread is None else self.spread[np.ix_(stays, stays)],
        )

    def pairs(self) -> scipy.sparse.csr_array:
        """[groups, free * free], each pair once. Huge groups pair only members close in rank."""
        reach = max(1, _MOST_PAIRS // len(self.members))
        group, place = runs(self.sizes)
        partners = np.minimum(self.sizes[group] - 1 - place, reach)
        first, distance = runs(partners)
        cells = self.members[first] * len(self.free) + self.members[first + distance + 1]
        offsets = np.concatenate([[0], partners.cumsum()[self.sizes.cumsum() - 1]])
        shape = len(self.sizes), len(self.free) ** 2
        return scipy.sparse.csr_array((np.ones(len(cells)), cells, offsets), shape)


class Tree:
    """A depth-first search for an attack that loses more than `loss`.

    `found` lists the attacks that did, as masks over the members, each better than the one before.
    """

    def __init__(self, groups: LossSets, tau: int, loss: float) -> None:
        self.loss = loss
        self.found = np.zeros((0, groups.incidence.shape[1]), dtype=bool)
        # Losses are multiples of this, so a bound short of the next multiple is a proof.
        self.step = float(np.gcd.reduce(groups.weights.astype(np.int64), initial=0)) or 1.0
        k, rows = groups.incidence.shape[1], groups.incidence
        sizes, members = np.diff(rows.indptr).astype(np.int64), rows.indices.astype(np.int64)
        root = _Node(
            (),
            0,
            tau,
            np.arange(k),
            np.zeros(k),
            sizes,
            members,
            groups.weights,
            None,
            groups.weights.sum(),
        )
        self.open = [root.without(np.zeros(k, bool), are_removed=False)]

    @property
    def most_loss(self) -> float:
        """No attack loses more than this."""
        bound = max((node.bound for node in self.open), default=0)
        return max(self.loss, math.floor(bound / self.step) * self.step)

    def search(self, effort: Effort, enough: float) -> None:
        """Go on until the tree is done, the effort is spent, or the loss found is enough."""
        while self.open and self.loss < enough:
            self.open += self._expand(self.open.pop(), effort)
            if effort.is_exhausted:
                break

    def _expand(self, node: _Node, effort: Effort) -> list[_Node]:
        r = node.remaining
        effort.spend(300_000 + 60 * len(node.members))
        if len(node.free) < r or self._is_hopeless(node.bound):
            return []
        if len(node.free) == r or len(node.sizes) == 0:
            self._try(node, node.own)
            return []
        even = np.repeat(np.ceil(node.weights / node.sizes), node.sizes)
        shares = node.own + np.bincount(node.members, even, len(node.free))
        node, is_useless = self._bounded(node, shares)
        is_affordable = not effort.is_late and (
            len(shares) <= _MOST_PAIRED or not effort.is_limited
        )
        if is_affordable and not _is_worth_dropping(is_useless):
            node, shares, is_useless = self._tightened(node, effort)
        if self._is_hopeless(node.bound):
            return []
        if _is_worth_dropping(is_useless):
            return [node.without(is_useless, are_removed=False)]
        top = np.arange(len(shares)) == shares.argmax()
        kept = node.without(top | is_useless, are_removed=False)
        return [kept, node.without(top, are_removed=True)]

    def _tightened(self, node: _Node, effort: Effort) -> tuple[_Node, np.ndarray, np.ndarray]:
        """The node with a better spread and bound, the shares, and the members proved useless."""
        r, count, pairs = node.remaining, len(node.free), node.pairs()
        effort.spend(40 * pairs.nnz)
        spread = np.ones((count, count)) if node.spread is None else node.spread
        margin = 1 + _ROUNDOFF * (len(node.sizes) + count**2 + 16)
        is_useless, by_pair, bounds = np.zeros(count, bool), pairs.T, [np.inf] * 3
        for _ in range(_ROUNDS):
            effort.spend(250_000 + 5 * pairs.nnz + 20 * len(node.sizes) + 40 * count**2)
            totals = pairs @ (spread + spread.T).ravel()
            rates = (by_pair @ (node.weights / totals)).reshape(count, count)
            on_pairs = spread * (rates + rates.T)
            heaviest = np.partition(on_pairs, (-r, 1 - r), axis=1)
            shares = node.own + np.ceil(heaviest[:, 1 - r :].sum(1) * margin)
            node, now_useless = self._bounded(node, shares)
            is_useless |= now_useless
            bounds.append(node.bound)
            pace = (bounds[-4] - bounds[-1]) / 3
            is_slow = node.bound - self.loss > _PATIENCE * pace
            if self._is_hopeless(node.bound) or is_slow or effort.is_exhausted:
                break
            spread = _shifted(spread, on_pairs, shares, heaviest[:, -r] + heaviest[:, 1 - r], r)
            if _is_worth_dropping(is_useless):
                break
        self._try(node, shares)
        return replace(node, spread=spread), shares, is_useless

    def _bounded(self, node: _Node, shares: np.ndarray) -> tuple[_Node, np.ndarray]:
        """The node bounded by these whole-number shares, and who cannot be in a better attack."""
        top = np.sort(shares)[-node.remaining :]
        bound = node.lost + top.sum()
        is_useless = self._is_hopeless(bound - top[0] + shares)
        return replace(node, bound=min(node.bound, bound)), is_useless

    def _is_hopeless(self, bound: float | np.ndarray) -> np.ndarray:
        return np.less(bound, self.loss + self.step)

    def _try(self, node: _Node, shares: np.ndarray) -> None:
        """Score the attack on the members with the highest shares."""
        goes = np.zeros(len(shares), bool)
        goes[np.argsort(-shares, kind="stable")[: node.remaining]] = True
        loss = node.lost + node.own[goes].sum()
        if len(node.sizes):
            is_lost = np.logical_and.reduceat(goes[node.members], node.sizes.cumsum() - node.sizes)
            loss += node.weights[is_lost].sum()
        if loss > self.loss:
            self.loss = loss
            attack = np.isin(np.arange(self.found.shape[1]), [*node.removed, *node.free[goes]])
            self.found = np.vstack([self.found, attack])


def _is_worth_dropping(is_useless: np.ndarray) -> bool:
    """Dropping members means building the pairs again, so it waits until enough can go."""
    return bool(is_useless.mean() >= 0.2)


def _shifted(
    spread: np.ndarray, on_pairs: np.ndarray, shares: np.ndarray, cutoffs: np.ndarray, r: int
) -> np.ndarray:
    """Shrink each pair's proportion by how surely the bound counts it."""
    level = np.sort(shares)[-r - 1 : len(shares) - r + 1].mean() + 1
    member_counts = (1 + np.tanh(_SHARPNESS / 2 * (shares / level - 1))) / 2
    pair_counts = on_pairs**2 / (on_pairs**2 + (cutoffs[:, None] / 2) ** 2 + 1e-9)
    shifted = spread * np.exp(-_STEP * member_counts[:, None] * pair_counts)
    return np.maximum(shifted / shifted.max(), 1e-100)
