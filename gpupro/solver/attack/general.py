"""Attacking a selection of any submodular function, through its values alone.

Add the free members to the kept ones in any order. By submodularity, every set in between is worth
at least the kept members plus its own members' gains in that order. So the top r gains bound what
r more removals can take, and so do the top r of any average over orders.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacker, WorstCase

_TIED = 1e-12  # values closer than this, relatively, count as equal
_ROUNDOFF = 2.0**-51  # of one gain, relative to the values whose difference it is

_TERMS_ROUNDOFF = 1e-14


class _Node(NamedTuple):
    removed: np.ndarray  # a mask over the members
    free: np.ndarray  # the members that may yet be removed, the most harmful last
    bound: float  # on what is left


class _OutOfTimeError(Exception):
    """The search's time ran out among many evaluations."""


class GeneralAttacker(Attacker):
    """A value may take milliseconds, so even its quick methods heed the deadline of `problem`."""

    def __init__(self, problem: Problem, members: np.ndarray, safe: np.ndarray) -> None:
        """The items `safe` are selected besides `members`, and always survive."""
        self.form = problem.form
        self.safe = safe
        total = float(self.form.values([np.concatenate([members, safe])])[0])
        super().__init__(members, problem.losses.tau, total)
        self.settings = problem.settings.attacks
        self.clock = problem.effort
        self._singly = np.eye(len(members), dtype=bool)
        self._harm = np.zeros(len(members))  # what removing each member lost, when last tried
        self._has_hurried = False

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        removed = np.zeros(len(self.members), dtype=bool)
        may_go = ~removed if within is None else within
        order: list[int] = []
        left = self.total
        try:
            while len(order) < self.tau:
                among = np.flatnonzero(may_go & ~removed)
                values = self._left(removed | self._singly[among], Effort())
                self._harm[among] = left - values
                order.append(int(among[values.argmin()]))
                removed[order[-1]] = True
                left = float(values.min())
        except _OutOfTimeError:
            order += self._most_harmful(may_go & ~removed, self.tau - len(order)).tolist()
            removed[order] = True
            left = float(self._left(removed[None], Effort())[0])
        return order, left

    def first_case(self) -> WorstCase:
        # The quick bound could end the search with a proof that holds only if it is submodular.
        if not self.form.is_trusted and self._count <= self.settings.few_attacks:
            with suppress(_OutOfTimeError):
                return self._try_all(Effort())
        return self.greedy_case()

    @property
    def greedy_is_worst(self) -> bool:
        return super().greedy_is_worst and not self._has_hurried

    def quick_bound(self) -> float:
        try:
            return self._bounded(self._root(), np.inf, Effort()).bound
        except _OutOfTimeError:
            return 0.0

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self._count <= self._count_of_a_local_search:
            with suppress(_OutOfTimeError):
                return self._try_all(effort)
        found = self._improved_starts(starts, effort)
        return WorstCase.of(found, self._left(found, effort), 0.0)

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self._count <= max(self.settings.few_attacks, self._count_of_a_local_search):
            with suppress(_OutOfTimeError):
                return self._try_all(effort)
        found = list(self._improved_starts(starts, effort))
        left = list(self._left(np.array(found), effort))
        nodes = [self._root()]
        while nodes and min(left) > refuted_at:
            enough = min(left) - _TIED * abs(min(left))
            try:
                removed, free, bound = self._bounded(nodes[-1], enough, effort)
            except _OutOfTimeError:
                break
            bound = max(bound, nodes.pop().bound)
            if bound < enough:
                to_go = self.tau - removed.sum()
                guess = removed | self._singly[free[len(free) - to_go :]].any(0)
                value = self._left(guess[None], effort)[0]
                if value < min(left):
                    found.append(guess)
                    left.append(value)
                if 0 < to_go < len(free):
                    nodes.append(_Node(removed, free[:-1], bound))
                    nodes.append(_Node(removed | self._singly[free[-1]], free[:-1], bound))
            if effort.is_exhausted:
                break
        lower_bound = min((node.bound for node in nodes), default=np.inf)
        return WorstCase.of(np.array(found), np.array(left), lower_bound)

    @property
    def _count(self) -> int:
        return math.comb(len(self.members), self.tau)

    @property
    def _count_of_a_local_search(self) -> int:
        return self.settings.attacks_a_member * len(self.members) + 1

    def _root(self) -> _Node:
        size = len(self.members)
        return _Node(np.zeros(size, dtype=bool), np.arange(size)[::-1], 0.0)

    def _try_all(self, effort: Effort) -> WorstCase:
        subsets = itertools.combinations(range(len(self.members)), self.tau)
        every = np.array([self._singly[list(subset)].any(0) for subset in subsets])
        return WorstCase.of(every, self._left(every, effort), np.inf, is_exhaustive=True)

    def _left(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        at_once = self.settings.sets_at_once
        if not self.clock.is_timed:
            at_once = len(attacks)
        is_few = len(attacks) <= self.settings.few_sets
        is_long = not is_few and len(self.members) > self.settings.few_members
        parts = []
        for first in range(0, len(attacks), at_once):
            if is_long and self.clock.is_late:
                self._has_hurried = True
                raise _OutOfTimeError
            some = attacks[first : first + at_once]
            sets = [np.concatenate([self.members[~attack], self.safe]) for attack in some]
            with self.form.counted_in(effort):
                parts.append(self.form.values(sets))
        return np.concatenate(parts)

    def _most_harmful(self, may_go: np.ndarray, count: int) -> np.ndarray:
        """As far as is known without any further evaluation."""
        among = np.flatnonzero(may_go)
        return among[np.argsort(-self._harm[among], kind="stable")[:count]]

    def _improved_starts(self, starts: np.ndarray, effort: Effort) -> np.ndarray:
        few = starts[: self.settings.slow_starts]
        return np.array([self._improved(start, effort) for start in few])

    def _improved(self, attack: np.ndarray, effort: Effort) -> np.ndarray:
        """Filled up to tau; then one more is removed and one restored, for as long as that pays."""

        def worst_of(options: np.ndarray) -> tuple[np.ndarray, float]:
            left = self._left(options, effort)
            return options[left.argmin()], left.min()

        try:
            while attack.sum() < self.tau:
                attack, _ = worst_of(attack | self._singly[~attack])
            _, left = worst_of(attack[None])
            while not effort.is_late:
                wider, _ = worst_of(attack | self._singly[~attack])
                swapped, swapped_left = worst_of(wider & ~self._singly[wider])
                if swapped_left >= left:
                    break
                attack, left = swapped, swapped_left
        except _OutOfTimeError:
            attack = attack.copy()
            attack[self._most_harmful(~attack, self.tau - attack.sum())] = True
        return attack

    def _bounded(self, node: _Node, enough: float, effort: Effort) -> _Node:
        """`node` with a bound of its own, and with its free members in order of their harm."""
        removed, free = node.removed, node.free
        to_go = self.tau - removed.sum()
        if to_go == 0:
            return _Node(removed, free, float(self._left(removed[None], effort)[0]))
        bound = -np.inf
        summed = np.zeros(len(self.members))  # each member's gains in the orders so far
        for orders in range(1, self.settings.orders + 1):
            absent = np.logical_or.accumulate(self._singly[free[::-1]])[::-1]
            chain = self._left(np.concatenate([removed | absent, removed[None]]), effort)
            summed[free] += np.diff(chain)
            # A member's gain is smallest when it is added last, so the most harmful go last.
            free = free[np.argsort(summed[free], kind="stable")]
            rounding = _ROUNDOFF * (to_go + 2) * abs(chain[-1])
            most_lost = summed[free[-to_go:]].sum() / orders + rounding
            bound = max(bound, chain[0], chain[-1] - most_lost)
            if bound >= enough or effort.is_exhausted:
                break
        return _Node(removed, free, float(bound))


class TermsAttacker(GeneralAttacker):
    """No attack leaves less than the terms' own worst cases together, which are quick to find."""

    def __init__(
        self,
        problem: Problem,
        members: np.ndarray,
        safe: np.ndarray,
        terms: list[tuple[float, Attacker]],
    ) -> None:
        super().__init__(problem, members, safe)
        self.terms = terms

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        least = 0.0
        first = starts[:1]
        seeds = [first]
        for factor, attacker in self.terms:
            part = effort.part(self.settings.share_a_term, self.settings.work_a_term)
            own = attacker.attack(first, part)
            least += factor * own.lower_bound * (1 - _TERMS_ROUNDOFF)
            seeds.append(own.attacks[:1])
        worst = super().attack(np.vstack([*seeds, starts[1:]]), effort, refuted_at)
        return replace(worst, lower_bound=min(worst.value, max(worst.lower_bound, least)))
