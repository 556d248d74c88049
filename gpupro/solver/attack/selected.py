"""Attacking a selection with hazards, through its values alone.

Add the members that may still be lost to the others, in any order. By submodularity, removing some
of them loses at most their gains in that order. A hazard's share is the sum of its members' gains,
so no r more hazards take more than the r highest shares.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import NO_HAZARD
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import widest
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.least import Scenario
from gpupro.solver.attack.attacker import Attacker, WorstCase, first_of_each

_TIED = 1e-12  # values closer than this, relatively, count as equal

Struck = tuple[int, ...]  # rows of `HazardAttacker.reach`


class _Node(NamedTuple):
    struck: Struck
    free: np.ndarray  # the hazards that may yet strike, the one of highest share last
    bound: float  # on what is left


class HazardAttacker(Attacker):
    """It ignores the attacks that it is told to start from, since those name no hazards."""

    def __init__(
        self,
        problem: Problem,
        members: np.ndarray,
        left_after: Callable[[np.ndarray], np.ndarray],
        work_an_attack: float,
    ) -> None:
        nobody = np.zeros((1, len(members)), dtype=bool)
        super().__init__(members, problem.losses.tau, float(left_after(nobody)[0]))
        self.settings = problem.settings.attacks
        self.clock = problem.effort
        self.left_after = left_after
        self.work_an_attack = work_an_attack
        numbers, reach = problem.losses.reach_among(members)
        # For a function that is not monotone, taking less may be worse. No such disc is listed.
        is_trusted = problem.form.is_trusted
        kept = widest(np.packbits(reach, axis=1)) if is_trusted else first_of_each(reach)
        self.knows_all = is_trusted or not problem.losses.has_discs
        self.numbers = numbers[kept]
        self.reach = reach[kept]  # [hazards, members]
        self.strikes = min(self.tau, len(kept))

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        """With `within`, all of those members are removed, the most harmful alone first."""
        attack = self._attack_of(self._filled((), Effort())) if within is None else within
        places = np.flatnonzero(attack)
        singly = np.eye(len(attack), dtype=bool)[places]
        left = self.left_after(np.vstack([singly, attack]))
        return places[np.argsort(left[:-1], kind="stable")].tolist(), float(left[-1])

    def greedy_case(self) -> WorstCase:
        if self.strikes in (0, 1, len(self.reach)):
            return self._try_all(Effort())
        return self._case([self._filled((), Effort())], self.quick_bound(), Effort())

    def quick_bound(self) -> float:
        return self._bounded(self._root(), Effort()).bound

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        if self._count * self.work_an_attack <= self.settings.quick_hazard_work:
            return self._try_all(effort)
        return self._case(self._improved(effort), self.quick_bound(), effort)

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        if self._count <= self.settings.few_attacks:
            return self._try_all(effort)
        found = self._improved(effort)
        least = float(self._left(found, effort).min())
        nodes = [self._root()]
        while nodes and least > refuted_at:
            struck, free, bound = self._bounded(nodes.pop(), effort)
            if bound < least - _TIED * abs(least):
                to_go = self.strikes - len(struck)
                guess = (*struck, *free[len(free) - to_go :].tolist())
                left = float(self._left([guess], effort)[0])
                if left < least:
                    least = left
                    found.append(guess)
                if 0 < to_go < len(free):
                    nodes.append(_Node(struck, free[:-1], bound))
                    nodes.append(_Node((*struck, int(free[-1])), free[:-1], bound))
            if effort.is_exhausted:
                break
        return self._case(found, min((node.bound for node in nodes), default=np.inf), effort)

    @property
    def _count(self) -> int:
        return math.comb(len(self.reach), self.strikes)

    def _root(self) -> _Node:
        return _Node((), np.arange(len(self.reach)), -np.inf)

    def _try_all(self, effort: Effort) -> WorstCase:
        every = list(itertools.combinations(range(len(self.reach)), self.strikes))
        left = self._left_in_time(np.array([self._attack_of(struck) for struck in every]), effort)
        if len(left) < len(every):
            return self._case(every[: len(left)], self.quick_bound(), effort, left)
        return replace(self._case(every, np.inf, effort, left), is_exhaustive=self.knows_all)

    def _case(
        self,
        found: list[Struck],
        lower_bound: float,
        effort: Effort,
        left: np.ndarray | None = None,
    ) -> WorstCase:
        attacks = np.array([self._attack_of(struck) for struck in found])
        hazards = np.full((len(found), self.tau), NO_HAZARD, np.int64)
        hazards[:, : self.strikes] = self.numbers[np.array(found, dtype=np.int64)]
        left = self._left_after(attacks, effort) if left is None else left
        return WorstCase.of(attacks, left, lower_bound, hazards)

    def _attack_of(self, struck: Sequence[int]) -> np.ndarray:
        return self.reach[list(struck)].any(0)

    def _left(self, found: list[Struck], effort: Effort) -> np.ndarray:
        return self._left_after(np.array([self._attack_of(struck) for struck in found]), effort)

    def _left_after(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        effort.spend(costs.CALL + self.work_an_attack * len(attacks))
        return self.left_after(attacks)

    def _left_in_time(self, attacks: np.ndarray, effort: Effort) -> np.ndarray:
        """As `_left_after`, but of a long list only the first are tried once the time is over."""
        at_once = max(1, int(self.settings.work_between_looks / self.work_an_attack))
        parts: list[np.ndarray] = []
        for first in range(0, len(attacks), at_once):
            if parts and self.clock.is_late:
                break
            parts.append(self._left_after(attacks[first : first + at_once], effort))
        return np.concatenate(parts)

    def _filled(self, struck: Struck, effort: Effort) -> Struck:
        """With the most harmful further hazard each time."""
        while len(struck) < self.strikes:
            others = np.setdiff1d(np.arange(len(self.reach)), struck)
            left = self._left_in_time(self._attack_of(struck) | self.reach[others], effort)
            struck = (*struck, int(others[left.argmin()]))
        return struck

    def _improved(self, effort: Effort) -> list[Struck]:
        """The greedy attack, and each better one that replacing a hazard of it leads to."""
        found = [self._filled((), effort)]
        least = self._left(found, effort)[0]
        unchanged = 0
        struck = found[0]
        while unchanged < self.strikes and not effort.is_late:
            struck = self._filled(struck[1:], effort)
            left = self._left([struck], effort)[0]
            unchanged += 1
            if left < least:
                least, unchanged = left, 0
                found.append(struck)
        return found

    def _bounded(self, node: _Node, effort: Effort) -> _Node:
        """`node` with a bound of its own, and with its free hazards in order of their shares."""
        removed = self._attack_of(node.struck)
        to_go = self.strikes - len(node.struck)
        in_danger = np.flatnonzero(self._attack_of(node.free.tolist()) & ~removed)
        if to_go == 0:
            in_danger = in_danger[:0]
        # A member's gain is smallest when it is added last, so those in most danger go last.
        danger = self.reach[node.free[len(node.free) - to_go :]].sum(0)
        in_danger = in_danger[np.argsort(danger[in_danger], kind="stable")]
        chain = np.tile(removed, (len(in_danger) + 1, 1))
        chain[:, in_danger] = np.triu(np.ones((len(in_danger) + 1, len(in_danger)), dtype=bool))
        values = self._left_in_time(chain, effort)
        if len(values) < len(chain):  # the first has lost every member that is in danger
            return node._replace(bound=max(node.bound, float(values[0])))
        gains = np.diff(values).clip(min=0)
        shares = np.where(self.reach[np.ix_(node.free, in_danger)], gains, 0.0).sum(1)
        order = np.argsort(shares, kind="stable")
        most_lost = shares[order[len(order) - to_go :]].sum() * (1 + _TIED)
        bound = max(node.bound, values[0], values[-1] - most_lost)
        return _Node(node.struck, node.free[order], float(bound))


class Selected(ABC):
    """One selection, as an engine holds it."""

    def __init__(self, problem: Problem, members: np.ndarray) -> None:
        self.problem = problem
        self.members = members

    @abstractmethod
    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        """It removes any tau of the members in this mask, which has more than tau.

        It knows only those members, but its values count the others too.
        """

    def left_after(self, attacks: np.ndarray) -> np.ndarray:
        """What each attack leaves."""
        return self.problem.form.values([self.members[~attack] for attack in attacks])

    @property
    def work_an_attack(self) -> float:
        """Of `left_after`."""
        return self.problem.form.work.per_evaluation

    def attacker(self) -> Attacker:
        losses = self.problem.losses
        is_losable = losses.can_lose(self.members)
        if not self.is_attacked_singly:
            return HazardAttacker(self.problem, self.members, self.left_after, self.work_an_attack)
        attacker = self.attacker_of(is_losable)
        return (
            attacker if is_losable.all() else ProtectedAttacker(self.members, is_losable, attacker)
        )

    @property
    def is_attacked_singly(self) -> bool:
        """Whether the adversary takes single members, and must spare some that it could take."""
        losses = self.problem.losses
        if losses.is_plain:
            return True
        return losses.hazards is None and losses.can_lose(self.members).sum() > losses.tau


class ProtectedAttacker(Attacker):
    """It translates for an attacker that knows only the members in the mask `is_losable`."""

    def __init__(self, members: np.ndarray, is_losable: np.ndarray, inner: Attacker) -> None:
        super().__init__(members, inner.tau, inner.total)
        self.inner = inner
        self.places = np.flatnonzero(is_losable)

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        order, left = self.inner.greedy(None if within is None else within[self.places])
        return self.places[order].tolist(), left

    def first_case(self) -> WorstCase:
        return self._widened(self.inner.first_case())

    def greedy_case(self) -> WorstCase:
        return self._widened(self.inner.greedy_case())

    def quick_bound(self) -> float:
        return self.inner.quick_bound()

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._widened(self.inner.local_attack(self._narrowed(starts), effort))

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._widened(self.inner.quick_attack(self._narrowed(starts), effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        return self._widened(self.inner.attack(self._narrowed(starts), effort, refuted_at))

    def _narrowed(self, attacks: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(attacks[:, self.places])

    def _widened(self, worst: WorstCase) -> WorstCase:
        attacks = np.zeros((len(worst.attacks), len(self.members)), dtype=bool)
        attacks[:, self.places] = worst.attacks
        return replace(worst, attacks=attacks)


class _Term(NamedTuple):
    """An attacker whose value v is `factor` v + `base` in the units of the least."""

    attacker: Attacker
    factor: float = 1.0
    base: float = 0.0

    def outer(self, value: float) -> float:
        return self.factor * value + self.base


class LeastSelected(Selected):
    def __init__(
        self, problem: Problem, members: np.ndarray, terms: Sequence[tuple[Scenario, Selected]]
    ) -> None:
        super().__init__(problem, members)
        self.terms = terms

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        return LeastAttacker(
            [_Term(own.attacker_of(is_losable), one.factor, one.base) for one, own in self.terms]
        )

    def attacker(self) -> Attacker:
        if self.is_attacked_singly:
            return super().attacker()
        attackers = [
            HazardAttacker(
                self.problem, self.members, partial(_left_after, one, own), own.work_an_attack
            )
            for one, own in self.terms
        ]
        return LeastAttacker([_Term(attacker) for attacker in attackers])


def _left_after(scenario: Scenario, selected: Selected, attacks: np.ndarray) -> np.ndarray:
    return scenario.value(selected.left_after(attacks), size=(~attacks).sum(1))


class LeastAttacker(Attacker):
    def __init__(self, terms: Sequence[_Term]) -> None:
        first = terms[0].attacker
        super().__init__(first.members, first.tau, min(t.outer(t.attacker.total) for t in terms))
        self.terms = terms
        self._known: list[WorstCase] = []  # for each term, in its own units

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        outcomes = [(term, *term.attacker.greedy(within)) for term in self.terms]
        term, order, left = min(outcomes, key=lambda outcome: outcome[0].outer(outcome[2]))
        return order, term.outer(left)

    def quick_bound(self) -> float:
        return min(term.outer(term.attacker.quick_bound()) for term in self.terms)

    def greedy_case(self) -> WorstCase:
        return self._joined([term.attacker.greedy_case() for term in self.terms])

    def first_case(self) -> WorstCase:
        self._known = [term.attacker.first_case() for term in self.terms]
        return self._joined(self._known)

    def local_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._attack_terms(lambda term, _: term.attacker.local_attack(starts, effort))

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._attack_terms(lambda term, _: term.attacker.quick_attack(starts, effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        def attack(term: _Term, open_terms: int) -> WorstCase:
            own_refuted_at = (refuted_at - term.base) / term.factor
            return term.attacker.attack(starts, effort.part(1 / open_terms), own_refuted_at)

        return self._attack_terms(attack)

    def _attack_terms(self, attack: Callable[[_Term, int], WorstCase]) -> WorstCase:
        """Attack each term that may be the worst. `attack` is also told how many are still open."""
        if not self._known:
            self.first_case()
        known, terms = self._known, self.terms
        waiting = sorted(range(len(terms)), key=lambda at: terms[at].outer(known[at].value))
        while True:
            least = min(term.outer(case.value) for term, case in zip(terms, known, strict=True))
            waiting = [at for at in waiting if terms[at].outer(known[at].lower_bound) < least]
            if not waiting:
                return self._joined(known)
            at = waiting.pop(0)
            known[at] = known[at].with_also(attack(terms[at], 1 + len(waiting)))

    def _joined(self, cases: Sequence[WorstCase]) -> WorstCase:
        pairs = list(zip(self.terms, cases, strict=True))
        hazards = [case.hazards for case in cases if case.hazards is not None]
        return WorstCase.of(
            np.vstack([case.attacks for case in cases]),
            np.concatenate([term.factor * case.left + term.base for term, case in pairs]),
            min(term.outer(case.lower_bound) for term, case in pairs),
            np.vstack(hazards) if hazards else None,
            all(case.is_exhaustive for case in cases),
        )
