"""Attacking the least of several terms. The adversary chooses a term and removals together."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.objectives.forms.least import Scenario
from gpupro.solver.attack.attacker import Attacker, WorstCase
from gpupro.solver.attack.hazards import HazardAttacker, Selected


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
