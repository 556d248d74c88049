"""Attacking a selection through its values alone, by single removals or by hazards.

Add the members that may still be lost to the others, in any order. By submodularity, removing some
of them loses at most their gains in that order, or in any mean over orders. A strike's share is the
sum of its members' gains, so no r more strikes take more than the r highest shares.
"""

import itertools
import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import NO_HAZARD
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import widest
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import SLOW_STARTS, Attacker, WorstCase, first_of_each

_FEW_ATTACKS = 1_000  # So many are simply all tried, which proves the worst for any function.
_ATTACKS_A_MEMBER = 8  # A local search among single removals costs about as many evaluations.
_QUICK_HAZARD_WORK = 2e7  # A quick attack tries all hazards if that takes no more than this.

# A list of attacks is cut short once the time is over, but never to less than this.
_SETS_BETWEEN_LOOKS = 8
_WORK_BETWEEN_LOOKS = 2e8
_FEW_MEMBERS = 20  # Sets of so few members are quick, so their lists are never cut short.

# In a sum of objectives, each term's own worst case gets this share of the effort, up to this work.
_SHARE_A_TERM, _WORK_A_TERM = 0.2, 2e8

_TIED = 1e-12  # Values closer than this, relatively, count as equal.
_GAIN_ROUNDOFF = 2.0**-51  # It is relative to the values whose difference the gain is.
_SUM_ROUNDOFF = 1e-14

_Struck = tuple[int, ...]  # rows of `_ValueAttacker.reach`
_Found = dict[_Struck, float]  # what each leaves
_Terms = Sequence[tuple[float, Attacker]]  # of a weighted sum, each after its factor
_LeftAfter = Callable[[np.ndarray], np.ndarray]  # as `Selected.left_after`


class _Strikes(NamedTuple):
    """A node of the search."""

    struck: _Struck
    free: np.ndarray  # the strikes that may yet come, the one of highest share last
    bound: float  # on what is left


class _ValueAttacker(Attacker):
    """Branch and bound over strikes. Each removes the members in one row of `reach`.

    A value may take milliseconds, so even the quick methods heed the deadline of `problem`.
    """

    _most_orders: int  # by which one node is bounded
    _between_looks: int  # attacks that are evaluated between two looks at the clock
    _quick_count: float  # Even a quick attack tries all attacks, if there are no more than this.
    _lists_all = True  # whether `reach` has every strike that can matter

    def __init__(
        self, problem: Problem, members: np.ndarray, total: float, reach: np.ndarray
    ) -> None:
        super().__init__(members, problem.losses.tau, total)
        self.clock = problem.effort
        self.reach = reach
        self.strikes = min(self.tau, len(reach))
        self._count = math.comb(len(reach), self.strikes)
        self._last_left = np.full(len(reach), np.inf)  # after each strike, when it was last tried
        self._has_hurried = False
        self._root = _Strikes((), np.arange(len(reach)), -np.inf)

    @abstractmethod
    def _left(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        """What each attack leaves."""

    @abstractmethod
    def _local_search(self, starts: np.ndarray, effort: Effort) -> _Found: ...

    @abstractmethod
    def _in_danger(self, free: np.ndarray, to_go: int, removed: np.ndarray) -> np.ndarray:
        """The other members that `free` can take. Those most likely to go come last, where their
        gains are smallest."""

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self._count <= self._quick_count:
            return self._try_all(effort)
        return self._case(self._local_search(starts, effort), -np.inf)

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self._count <= _FEW_ATTACKS:
            return self._try_all(effort)
        found = self._local_search(starts, effort)
        least = min(found.values())
        nodes = [self._root]
        while nodes and least > refuted_at:
            enough = least - _TIED * abs(least)
            struck, free, bound = self._bounded(nodes.pop(), enough, effort)
            if bound < enough:
                to_go = self.strikes - len(struck)
                guess = (*struck, *free[len(free) - to_go :].tolist())
                if (left := self._left_by(guess, effort)) < least:
                    least = found[guess] = left
                if 0 < to_go < len(free):
                    nodes.append(_Strikes(struck, free[:-1], bound))
                    nodes.append(_Strikes((*struck, int(free[-1])), free[:-1], bound))
            if effort.is_exhausted:
                break
        return self._case(found, min((node.bound for node in nodes), default=np.inf))

    def quick_bound(self) -> float:
        """No attack leaves less. It takes no search."""
        return self._bounded(self._root, np.inf, Effort()).bound

    def _try_all(self, effort: Effort) -> WorstCase:
        every = list(itertools.combinations(range(len(self.reach)), self.strikes))
        left = self._left_in_time(np.array([self._attack_of(struck) for struck in every]), effort)
        found = dict(zip(every, left.tolist(), strict=False))
        if len(found) < len(every):
            return self._case(found, self.quick_bound())
        return replace(self._case(found, np.inf), is_exhaustive=self._lists_all)

    def _case(self, found: _Found, lower_bound: float) -> WorstCase:
        attacks = np.array([self._attack_of(struck) for struck in found])
        left = np.array(list(found.values()))
        return WorstCase.of(attacks, left, lower_bound, self._hazards_of(list(found)))

    def _hazards_of(self, found: list[_Struck]) -> np.ndarray | None:
        return None

    def _attack_of(self, struck: Sequence[int]) -> np.ndarray:
        return np.asarray(self.reach[list(struck)].any(0))

    def _left_by(self, struck: _Struck, effort: Effort) -> float:
        return float(self._left(self._attack_of(struck)[None], effort)[0])

    def _left_in_time(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        """As `_left`, but of a long list only the first are tried once the time is over."""
        at_once = self._between_looks if self.clock.is_timed else len(attacks)
        parts = []
        for first in range(0, len(attacks), at_once):
            if first and self.clock.is_late:
                self._has_hurried = True
                break
            parts.append(self._left(attacks[first : first + at_once], effort))
        return np.concatenate(parts)

    def _extended(
        self, struck: _Struck, size: int, effort: Effort, among: np.ndarray | None = None
    ) -> tuple[_Struck, float]:
        """Add the most harmful strike `among` these, up to `size`. Also returns what is left."""
        among = np.arange(len(self.reach)) if among is None else among
        while len(struck) < size:
            others = np.setdiff1d(among, struck)
            left = self._left_in_time(self._attack_of(struck) | self.reach[others], effort)
            self._last_left[others[: len(left)]] = left
            if len(left) < len(others):  # With no time left, earlier evaluations choose the rest.
                ranked = others[np.argsort(self._last_left[others], kind="stable")]
                struck = (*struck, *ranked[: size - len(struck)].tolist())
                break
            struck = (*struck, int(others[left.argmin()]))
            if len(struck) == size:
                return struck, float(left.min())
        return struck, self._left_by(struck, effort) if struck else self.total

    def _bounded(self, node: _Strikes, enough: float, effort: Effort) -> _Strikes:
        """`node` with a bound of its own, and with its free strikes in order of their shares."""
        struck, free, bound = node
        removed, to_go = self._attack_of(struck), self.strikes - len(struck)
        if to_go == 0:
            return node._replace(bound=self._left_by(struck, effort))
        gains = np.zeros(len(self.members))  # summed over the orders so far
        for orders in range(1, self._most_orders + 1):
            order = self._in_danger(free, to_go, removed)
            chain = np.tile(removed, (len(order) + 1, 1))
            chain[:, order] = np.triu(np.ones((len(order) + 1, len(order)), dtype=bool))
            values = self._left_in_time(chain, effort)
            bound = max(bound, values[0])  # The first set has lost every member that is in danger.
            if len(values) < len(chain):
                break
            gains[order] += np.diff(values).clip(min=0)
            shares = np.where(self.reach[free], gains, 0.0).sum(1)
            rising = np.argsort(shares, kind="stable")
            free, most_lost = free[rising], shares[rising[-to_go:]].sum() / orders
            rounding = _GAIN_ROUNDOFF * (self.reach[free[-to_go:]].sum() + 2) * abs(values[-1])
            bound = max(bound, values[-1] - (most_lost + rounding))
            if bound >= enough or effort.is_exhausted:
                break
        return _Strikes(struck, free, float(bound))


class GeneralAttacker(_ValueAttacker):
    """Each strike takes one member. The items `safe` are selected too, and always survive.

    A weighted sum gives its `terms`, each with its factor: no attack leaves less than their own
    worst cases together, which are quick to find.
    """

    _most_orders = 5  # Each order puts the most harmful members of the earlier ones last.

    def __init__(
        self, problem: Problem, members: np.ndarray, safe: np.ndarray, terms: _Terms = ()
    ) -> None:
        self.form, self.safe, self.terms = problem.form, safe, terms
        total = float(self.form.values([np.concatenate([members, safe])])[0])
        super().__init__(problem, members, total, np.eye(len(members), dtype=bool))
        self._between_looks = _SETS_BETWEEN_LOOKS if len(members) > _FEW_MEMBERS else sys.maxsize
        self._quick_count = _ATTACKS_A_MEMBER * len(members) + 1
        # Greedy picks its most valuable members first, so those are guessed to be most harmful.
        self._root = self._root._replace(free=self._root.free[::-1])

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        among = None if within is None else np.flatnonzero(within)
        order, left = self._extended((), self.tau, Effort(), among)
        return list(order), left

    def greedy_case(self) -> WorstCase:
        struck, left = self._extended((), self.tau, Effort())
        is_worst = self.tau <= 1 and not self._has_hurried
        return self._case({struck: left}, left if is_worst else self.quick_bound())

    def first_case(self) -> WorstCase:
        # The quick bound could end the search with a proof that holds only if it is submodular.
        if not self.form.is_trusted and self._count <= _FEW_ATTACKS:
            return self._try_all(Effort())
        return self.greedy_case()

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        least, seeds = 0.0, [starts[:1]]
        for factor, attacker in self.terms:
            own = attacker.attack(starts[:1], effort.part(_SHARE_A_TERM, _WORK_A_TERM))
            least += factor * own.lower_bound * (1 - _SUM_ROUNDOFF)
            seeds.append(own.attacks[:1])
        if self._count <= self._quick_count:
            return self._try_all(effort).at_least(least)
        return super().attack(np.vstack([*seeds, starts[1:]]), effort, refuted_at).at_least(least)

    def _left(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        with self.form.counted_in(effort):
            return self.form.values([np.append(self.members[~one], self.safe) for one in attacks])

    def _in_danger(self, free: np.ndarray, to_go: int, removed: np.ndarray) -> np.ndarray:
        return free

    def _local_search(self, starts: np.ndarray, effort: Effort) -> _Found:
        return dict(self._improved(start, effort) for start in starts[:SLOW_STARTS])

    def _improved(self, start: np.ndarray, effort: Effort) -> tuple[_Struck, float]:
        """Filled up to tau; then one more is removed and one restored, for as long as that pays."""
        struck, left = self._extended(tuple(np.flatnonzero(start).tolist()), self.tau, effort)
        while not effort.is_late:
            wider = sorted(self._extended(struck, self.tau + 1, effort)[0])
            swapped = self._left_in_time(self._attack_of(wider) & ~self.reach[wider], effort)
            if swapped.min() >= left:
                break
            del wider[swapped.argmin()]
            struck, left = tuple(wider), float(swapped.min())
        return struck, left


class HazardAttacker(_ValueAttacker):
    """Each strike is a hazard. It ignores the attacks to start from, which name no hazards."""

    _most_orders = 1  # Hazards overlap, so their shares suggest no better order of the members.

    def __init__(
        self, problem: Problem, members: np.ndarray, left_after: _LeftAfter, work_an_attack: float
    ) -> None:
        self.left_after, self.work_an_attack = left_after, work_an_attack
        numbers, reach = problem.losses.reach_among(members)
        # For a function that is not monotone, taking less may be worse. No such disc is listed.
        is_trusted = problem.form.is_trusted
        kept = widest(np.packbits(reach, axis=1)) if is_trusted else first_of_each(reach)
        total = float(left_after(np.zeros((1, len(members)), dtype=bool))[0])
        super().__init__(problem, members, total, reach[kept])
        self.numbers = numbers[kept]
        self._lists_all = is_trusted or not problem.losses.has_discs
        self._between_looks = max(1, int(_WORK_BETWEEN_LOOKS / work_an_attack))
        self._quick_count = _QUICK_HAZARD_WORK / work_an_attack

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        """With `within`, all of those members are removed, the most harmful alone first."""
        if within is None:
            within = self._attack_of(self._extended((), self.strikes, Effort())[0])
        places = np.flatnonzero(within)
        left = self.left_after(np.vstack([np.eye(len(within), dtype=bool)[places], within]))
        return places[np.argsort(left[:-1], kind="stable")].tolist(), float(left[-1])

    def greedy_case(self) -> WorstCase:
        if self.strikes in (0, 1, len(self.reach)):
            return self._try_all(Effort())
        struck, left = self._extended((), self.strikes, Effort())
        return self._case({struck: left}, self.quick_bound())

    def _hazards_of(self, found: list[_Struck]) -> np.ndarray:
        hazards = np.full((len(found), self.tau), NO_HAZARD, np.int64)
        hazards[:, : self.strikes] = self.numbers[np.array(found, dtype=np.int64)]
        return hazards

    def _left(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        effort.spend(costs.CALL + self.work_an_attack * len(attacks))
        return self.left_after(attacks)

    def _in_danger(self, free: np.ndarray, to_go: int, removed: np.ndarray) -> np.ndarray:
        members = np.flatnonzero(self.reach[free].any(0) & ~removed)
        danger = self.reach[free[-to_go:]].sum(0)
        return members[np.argsort(danger[members], kind="stable")]

    def _local_search(self, starts: np.ndarray, effort: Effort) -> _Found:
        """The greedy attack, and each better one that replacing its oldest hazard leads to."""
        struck, least = self._extended((), self.strikes, effort)
        found, unchanged = {struck: least}, 0
        while unchanged < self.strikes and not effort.is_late:
            struck, left = self._extended(struck[1:], self.strikes, effort)
            unchanged += 1
            if left < least:
                least, unchanged = left, 0
                found[struck] = left
        return found
