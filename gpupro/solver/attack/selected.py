"""Choosing the attacker of a selection: for hazards, safe members, or the least of terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.objectives.forms.least import Scenario
from gpupro.solver.attack.attacker import Attacker, WorstCase
from gpupro.solver.attack.general import HazardAttacker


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

    def after_swaps(
        self, removed: np.ndarray, places: np.ndarray, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the attack `removed` leaves if each of `places` is empty too, [places], and if each
        of `items` is there instead and survives, [places, items]."""
        stay = ~removed & (np.arange(len(removed)) != places[:, None])
        state = self.problem.form.batch([self.members[own] for own in stay])
        without = state.totals()
        return without, without[:, None] + state.gains_by_set(items)

    def attacker(self) -> Attacker:
        losses = self.problem.losses
        is_losable = losses.can_lose(self.members)
        if not self.is_attacked_singly:
            return HazardAttacker(self.problem, self.members, self.left_after, self.work_an_attack)
        attacker = self.attacker_of(is_losable)
        if is_losable.all():
            return attacker
        return _ProtectedAttacker(self.members, is_losable, attacker)

    @property
    def is_attacked_singly(self) -> bool:
        """Whether the adversary takes single members, and must spare some that it could take."""
        losses = self.problem.losses
        if losses.is_plain:
            return True
        return losses.hazards is None and losses.can_lose(self.members).sum() > losses.tau


class _ProtectedAttacker(Attacker):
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


class _TermAttacker(NamedTuple):
    """An attacker whose value v is `factor` v + `base` in the units of the least."""

    attacker: Attacker
    factor: float = 1.0
    base: float = 0.0

    def outer(self, value: float) -> float:
        return self.factor * value + self.base


class LeastSelected(Selected):
    """A selection as each term of a least holds it."""

    def __init__(
        self, problem: Problem, members: np.ndarray, terms: Sequence[tuple[Scenario, Selected]]
    ) -> None:
        super().__init__(problem, members)
        self.terms = terms

    def attacker_of(self, is_losable: np.ndarray) -> Attacker:
        each = [(own.attacker_of(is_losable), one.factor, one.base) for one, own in self.terms]
        return _LeastAttacker([_TermAttacker(*term) for term in each])

    def after_swaps(
        self, removed: np.ndarray, places: np.ndarray, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.count_nonzero(~removed) - ~removed[places]
        each = [(one, *own.after_swaps(removed, places, items)) for one, own in self.terms]
        return (
            np.min([one.value(without, sizes) for one, without, _ in each], 0),
            np.min([one.value(with_each) for one, _, with_each in each], 0),
        )

    def attacker(self) -> Attacker:
        if self.is_attacked_singly:
            return super().attacker()
        attackers = []
        for one, own in self.terms:
            left_after = partial(_left_after, one, own)
            attacker = HazardAttacker(self.problem, self.members, left_after, own.work_an_attack)
            attackers.append(_TermAttacker(attacker))
        return _LeastAttacker(attackers)


def _left_after(scenario: Scenario, selected: Selected, attacks: np.ndarray) -> np.ndarray:
    return scenario.value(selected.left_after(attacks), size=(~attacks).sum(1))


class _LeastAttacker(Attacker):
    """The adversary chooses a term and removals together."""

    def __init__(self, terms: Sequence[_TermAttacker]) -> None:
        first = terms[0].attacker
        super().__init__(first.members, first.tau, min(t.outer(t.attacker.total) for t in terms))
        self.terms = terms
        self._known: list[WorstCase] = []  # for each term, in its own units

    def greedy(self, within: np.ndarray | None = None) -> tuple[list[int], float]:
        outcomes = [(term, *term.attacker.greedy(within)) for term in self.terms]
        term, order, left = min(outcomes, key=lambda outcome: outcome[0].outer(outcome[2]))
        return order, term.outer(left)

    def greedy_case(self) -> WorstCase:
        return self._joined([term.attacker.greedy_case() for term in self.terms])

    def first_case(self) -> WorstCase:
        self._known = [term.attacker.first_case() for term in self.terms]
        return self._joined(self._known)

    def quick_attack(self, starts: np.ndarray, effort: Effort) -> WorstCase:
        return self._attack_terms(lambda term, _: term.attacker.quick_attack(starts, effort))

    def attack(self, starts: np.ndarray, effort: Effort, refuted_at: float = -np.inf) -> WorstCase:
        def attack(term: _TermAttacker, open_terms: int) -> WorstCase:
            own_refuted_at = (refuted_at - term.base) / term.factor
            return term.attacker.attack(starts, effort.part(1 / open_terms), own_refuted_at)

        return self._attack_terms(attack)

    def _attack_terms(self, attack: Callable[[_TermAttacker, int], WorstCase]) -> WorstCase:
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
