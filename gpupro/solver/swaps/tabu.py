"""Improving a selection by swaps, each scored against a pool of attacks.

An attack names places in the selection, not items, so it still applies after a swap: if it names
the newcomer's place, it removes the newcomer.
"""

from collections.abc import Iterator

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import first_of_each
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Choices, Neighbourhood, Swap

_TRIALS = 6  # swaps attacked for one move
_STARTS = 6  # attacks of the pool from which each is attacked
_NEW_ATTACKS = 3  # that a refuted swap adds to the pool
_SOFTNESS = (0.01, 0.1, 0.03)  # of the minimum over the pool, relative to the loss per removal
_TENURE = 8  # the most moves that a newcomer must stay; one who left stays out up to twice that
_STALL = 12  # moves without a record before the search returns to the record
_IDLE = 40  # moves without a record before it leaves the neighbourhood
_MISSED = 6  # attacks that quick ones have missed, and from which all later ones start too
_RULES_WORK = 80 * costs.CALL  # to find the swaps that constraints allow, and to score the rest
_CHECK = 2e7  # the work of the attack that a record must withstand, once one has been missed


class SwapSearch:
    """Tabu search: it makes the best swap allowed, even a harmful one, and may not undo it at once.

    Its attacks are quick ones, so what a selection keeps is only an estimate here.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.random = problem, np.random.default_rng(seed)
        self.moves = self.restarts = 0
        self.frozen_until = np.where(problem.is_free, 0, np.inf)  # when an item may enter or leave
        self._missed: list[np.ndarray] = []

    def learn(self, attack: np.ndarray) -> None:
        """Take note of an attack that is worse than those which the quick search found."""
        self._missed = [attack, *self._missed][:_MISSED]

    def records(
        self, neighbourhood: Neighbourhood, start: Attacked, most_moves: int, effort: Effort
    ) -> Iterator[Attacked]:
        """Each selection that seems to beat `start` and all before it, within so many moves."""
        self.neighbourhood, self.effort = neighbourhood, effort
        attacker, self.pool = neighbourhood.attacker(start.members), start.worst.attacks
        self.current = Attacked(attacker, attacker.quick_attack(self.pool[:_STARTS], effort))
        record, record_pool, stalled = self.current, self.pool, 0
        for _ in range(most_moves):
            if is_restart := stalled > 0 and stalled % _STALL == 0:
                self.current, self.pool, self.restarts = record, record_pool, self.restarts + 1
            if stalled >= _IDLE or effort.is_exhausted or not self._move(is_restart):
                break
            stalled += 1
            if self._missed and self.current.worst.value > record.worst.value:
                self._check(record.worst.value)
            if self.current.worst.value > record.worst.value:
                record, record_pool, stalled = self.current, self.pool, 0
                yield record

    def _check(self, to_beat: float) -> None:
        checked = self.current.further(self.effort.part(1, _CHECK), to_beat)
        if checked.worst.value < self.current.worst.value:
            self.learn(checked.worst.attacks[0])
            self.current = checked
            self.pool = np.concatenate([checked.worst.attacks[:_NEW_ATTACKS], self.pool])

    def _move(self, is_restart: bool) -> bool:
        """Attack the best-looking swap. If that refutes it, learn the attack and look again."""
        members, choices, size = (
            self.current.members,
            self._choices(is_restart),
            self.neighbourhood.pool_size,
        )
        pool = self.pool[first_of_each(self.pool)[:size]]
        trials: dict[tuple[int, int], tuple[Attacked, np.ndarray]] = {}
        while len(trials) < _TRIALS and not (trials and self.effort.is_exhausted):
            self.effort.spend(_RULES_WORK * (not self.problem.rules.is_size_only))
            swap = self.neighbourhood.best_swap(members, pool, choices)
            if swap is None or swap[:2] in trials:
                break
            by_harm = pool[np.argsort(swap.left, kind="stable")]
            trial = self._attacked(swap, by_harm)
            trials[swap.place, swap.item] = trial, by_harm
            expected, worst = swap.left.min(), trial.worst
            if worst.value >= min(expected, self.current.worst.value + choices.softness):
                break
            pool = np.concatenate(
                [by_harm[:1], worst.attacks[worst.left < expected][:_NEW_ATTACKS], by_harm[1:]]
            )
            pool = pool[first_of_each(pool)[:size]]
        if not trials:
            return False
        (place, item), (self.current, by_harm) = max(
            trials.items(), key=lambda t: t[1][0].worst.value
        )
        self.pool = np.concatenate(
            [self.current.worst.attacks[:_NEW_ATTACKS], by_harm[:_STARTS], pool]
        )
        self._freeze(members[place], item)
        return True

    def _choices(self, is_restart: bool) -> Choices:
        members, attacker = self.current.members, self.current.attacker
        may_enter = self.frozen_until <= self.moves
        may_leave, may_enter[members] = may_enter[members], False
        if is_restart:
            # The best swaps only ever trade minor members, so a restart forces out a major one.
            attacked = may_leave & self.pool[:_STARTS].any(0)
            if len(places := np.flatnonzero(attacked if attacked.any() else may_leave)):
                may_leave = np.arange(len(members)) == self.random.choice(places)
        loss = (attacker.total - self.current.worst.value) / max(1, attacker.tau)
        softness = loss * _SOFTNESS[self.restarts % len(_SOFTNESS)]
        softness = max(softness, 1e-9 * abs(attacker.total)) or 1.0
        return Choices(may_leave, may_enter, softness, self.problem.rules)

    def _attacked(self, swap: Swap, attacks: np.ndarray) -> Attacked:
        swapped = self.current.members.copy()
        swapped[swap.place] = swap.item
        attacker = self.neighbourhood.attacker(swapped)
        missed = [attack for attack in self._missed if len(attack) == len(swapped)]
        starts = np.vstack([attacks[:_STARTS], *missed])
        return Attacked(attacker, attacker.quick_attack(starts, self.effort))

    def _freeze(self, left: int, entered: int) -> None:
        """For a random while, and short enough that some item is always free to move."""
        self.moves += 1
        inside = len(self.current.members) - len(self.problem.include)
        outside = int(np.count_nonzero(self.problem.is_free)) - inside
        longest = min(2 * _TENURE, outside // 2), min(_TENURE, inside // 2)
        self.frozen_until[[left, entered]] = self.moves + self.random.integers(
            longest, endpoint=True
        )
