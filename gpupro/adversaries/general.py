"""Attacking a selection of any submodular function, through its values alone.

Add the free members to the kept ones in any order. By submodularity, every set in between is worth
at least the kept members plus its own members' gains in that order. So the top r gains bound what
r more removals can take, and so do the top r of any average over orders.
"""

import itertools
import math

import numpy as np

from gpupro.adversaries.attacker import Attacker, Outcome
from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.effort import Effort

_FEW_ATTACKS = 1_000  # up to this many are simply all tried
_ORDERS = 5
_STARTS = 3
_NOISE = 1e-14  # closer values than this, relatively, differ by the function's own rounding


class GeneralAttacker(Attacker):
    def __init__(self, oracle: Oracle, members: np.ndarray, tau: int) -> None:
        super().__init__(oracle, members, tau)
        self.total = float(oracle.values([members])[0])
        self._singly = np.eye(len(members), dtype=bool)

    def left_without_each(self, removed: np.ndarray, left: float, among: np.ndarray) -> np.ndarray:
        return self._left(removed | self._singly[among], Effort())

    def quick_bound(self) -> float:
        nobody = np.zeros(len(self.members), dtype=bool)
        return self._bound(nobody, np.arange(len(self.members))[::-1], np.inf, Effort())[0]

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> Outcome:
        k = len(self.members)
        is_thorough = effort.work > 0 and effort.deadline == math.inf
        if math.comb(k, self.tau) <= max(_FEW_ATTACKS * is_thorough, 4 * k + 1):
            subsets = itertools.combinations(range(k), self.tau)
            every = np.array([self._singly[list(subset)].any(0) for subset in subsets])
            return Outcome.of(every, self._left(every, effort), np.inf)
        found = [self._improved(start, effort) for start in starts[:_STARTS]]
        left = list(self._left(np.array(found), effort))
        noise = _NOISE * abs(self.total)
        # A node is the removed mask, the free members, and a bound on what is left.
        nodes = [(np.zeros(k, dtype=bool), np.arange(k)[::-1], 0.0)]
        while nodes and effort.work > 0 and min(left) > refuted_at:
            removed, free, inherited = nodes.pop()
            r = self.tau - removed.sum()
            bound, free = self._bound(removed, free, min(left) - noise, effort)
            bound = max(bound, inherited)
            if bound < min(left) - noise:
                guess = removed | self._singly[free[len(free) - r :]].any(0)
                if (value := self._left(guess[None], effort)[0]) < min(left):
                    found.append(guess)
                    left.append(value)
                if 0 < r < len(free):
                    nodes.append((removed, free[:-1], bound))
                    nodes.append((removed | self._singly[free[-1]], free[:-1], bound))
            if effort.is_exhausted:
                break
        least = min((bound for *_, bound in nodes), default=np.inf)
        return Outcome.of(np.array(found), np.array(left), least)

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
            # The harmful go last, where their gains are smallest.
            free = free[np.argsort(summed[free], kind="stable")]
            least = chain[-1] - min(summed[free[-r:]].sum() / orders, chain[-1] - chain[0])
            bound = max(bound, least)
            if bound >= enough or effort.is_exhausted:
                break
        return float(bound), free
