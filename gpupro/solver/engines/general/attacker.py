"""Attacking a selection of any submodular function, through its values alone.

Add the free members to the kept ones in any order. By submodularity, every set in between is worth
at least the kept members plus its own members' gains in that order. So the top r gains bound what
r more removals can take, and so do the top r of any average over orders.
"""

import itertools
import math
from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.effort import Effort
from gpupro.solver.attacker import Attacker, WorstCase

_FEW_ATTACKS = 1_000  # up to this many are simply all tried
_ORDERS = 5
_STARTS = 3
_TIED = 1e-12  # values closer than this, relatively, count as equal
_ROUNDOFF = 2.0**-51  # of one gain, relative to the values whose difference it is


class GeneralAttacker(Attacker):
    def __init__(self, oracle: Oracle[Any], members: np.ndarray, tau: int) -> None:
        super().__init__(members, tau, float(oracle.values([members])[0]))
        self.oracle = oracle
        self._singly = np.eye(len(members), dtype=bool)

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        removed, order, left = np.zeros(len(self.members), dtype=bool), [], self.total
        for _ in range(self.tau):
            among = np.flatnonzero(~removed if within is None else within & ~removed)
            values = self._left(removed | self._singly[among], Effort())
            order.append(int(among[values.argmin()]))
            removed[order[-1]], left = True, float(values.min())
        return order, left

    def quick_bound(self) -> float:
        nobody = np.zeros(len(self.members), dtype=bool)
        return self._bound(nobody, np.arange(len(self.members))[::-1], np.inf, Effort())[0]

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        k = len(self.members)
        is_thorough = effort.work > 0 and not effort.is_timed
        if math.comb(k, self.tau) <= max(_FEW_ATTACKS * is_thorough, 4 * k + 1):
            subsets = itertools.combinations(range(k), self.tau)
            every = np.array([self._singly[list(subset)].any(0) for subset in subsets])
            return WorstCase.of(every, self._left(every, effort), np.inf)
        found = [self._improved(start, effort) for start in starts[:_STARTS]]
        left = list(self._left(np.array(found), effort))
        # A node is the removed mask, the free members, and a bound on what is left.
        nodes = [(np.zeros(k, dtype=bool), np.arange(k)[::-1], 0.0)]
        while nodes and effort.work > 0 and min(left) > refuted_at:
            removed, free, inherited = nodes.pop()
            r = self.tau - removed.sum()
            enough = min(left) - _TIED * abs(min(left))
            bound, free = self._bound(removed, free, enough, effort)
            bound = max(bound, inherited)
            if bound < enough:
                guess = removed | self._singly[free[len(free) - r :]].any(0)
                if (value := self._left(guess[None], effort)[0]) < min(left):
                    found.append(guess)
                    left.append(value)
                if 0 < r < len(free):
                    nodes.append((removed, free[:-1], bound))
                    nodes.append((removed | self._singly[free[-1]], free[:-1], bound))
            if effort.is_exhausted:
                break
        lower_bound = min((bound for *_, bound in nodes), default=np.inf)
        return WorstCase.of(np.array(found), np.array(left), lower_bound)

    def _left(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        with self.oracle.charged_to(effort):
            return self.oracle.values([self.members[~attack] for attack in attacks])

    def _improved(self, attack: np.ndarray, effort: Effort) -> np.ndarray:
        """Filled up to tau; then one more is removed and one restored, for as long as that pays."""

        def worst_of(options: np.ndarray) -> tuple[np.ndarray, float]:
            left = self._left(options, effort)
            return options[left.argmin()], left.min()

        while attack.sum() < self.tau:
            attack = worst_of(attack | self._singly[~attack])[0]
        left = worst_of(attack[None])[1]
        while not effort.is_late:
            wider = worst_of(attack | self._singly[~attack])[0]
            swapped, swapped_left = worst_of(wider & ~self._singly[wider])
            if swapped_left >= left:
                break
            attack, left = swapped, swapped_left
        return attack

    def _bound(
        self, removed: np.ndarray, free: np.ndarray, enough: float, effort: Effort
    ) -> tuple[float, np.ndarray]:
        """The least that can be left, and the free members from least to most harmful."""
        r, bound = self.tau - removed.sum(), -np.inf
        if r == 0:
            return float(self._left(removed[None], effort)[0]), free
        summed = np.zeros(len(self.members))
        for orders in range(1, _ORDERS + 1):
            absent = np.logical_or.accumulate(self._singly[free[::-1]])[::-1]
            chain = self._left(np.concatenate([removed | absent, removed[None]]), effort)
            summed[free] += np.diff(chain)
            # A member's gain is smallest when it is added last, so the most harmful go last.
            free = free[np.argsort(summed[free], kind="stable")]
            most_lost = summed[free[-r:]].sum() / orders + _ROUNDOFF * (r + 2) * abs(chain[-1])
            bound = max(bound, chain[0], chain[-1] - most_lost)
            if bound >= enough or effort.is_exhausted:
                break
        return float(bound), free
