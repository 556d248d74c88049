"""Trying every swap until none is better, for any objective and any losses.

It then disturbs the selection and starts again.

Judging single swaps for any objective and any losses.

A known attack rules out most items at the cost of one gain each. Only the items that pass all such
attacks need to be attacked themselves.
"""

from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board
from gpupro.solver.engine import Engine
from gpupro.solver.search.no_loss import make_every_swap
from gpupro.solver.search.step import Step
from gpupro.solver.search.swaps import allowed_in, disturbed


class KnownAttack(NamedTuple):
    """An attack, as it applies to a selection with any one member swapped."""

    places: np.ndarray  # a mask of those that it takes
    hazards: np.ndarray | None = None

    @classmethod
    def of(cls, attacked: Attacked, number: int) -> Self:
        worst = attacked.worst
        return cls(worst.attacks[number], None if worst.hazards is None else worst.hazards[number])


class SwapTrials:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.problem = problem = engine.problem
        self.settings = problem.settings.every_swap
        self._work_of_a_state = costs.STATE_EVALUATIONS * problem.form.work.per_evaluation
        self._work_of_a_state += costs.STATE_TARGET * engine.matrix_width

    def known_attacks(self, attacked: Attacked) -> list[KnownAttack]:
        count = min(len(attacked.worst.attacks), self.settings.most_attacks)
        return [KnownAttack.of(attacked, number) for number in range(count)]

    def candidates(self, current: Attacked, effort: Effort) -> np.ndarray:
        """All free items or, if the work allows too few turns of those, the ones that gain most."""
        problem, members = self.problem, current.members
        turn = len(members) * self._work_of_gains(len(problem.free))
        share = effort.work / (self.settings.fewest_turns * turn)
        if share >= 1:
            return problem.free
        count = max(self.settings.fewest_candidates, int(share * len(problem.free)))
        form = problem.form.stand_in
        state = form.state(members[~current.worst.attacks[0]])
        leaders = LazyGains(form, problem.is_free_outside(members)).leaders(state, count)
        effort.spend(self._work_of_gains(count))
        return np.union1d(leaders, members[problem.is_free[members]])

    def left(
        self,
        attack: KnownAttack,
        members: np.ndarray,
        place: int,
        items: np.ndarray,
        to_beat: float,
        effort: Effort,
    ) -> np.ndarray:
        """What `attack` leaves with each of `items` in `place`, where that is above `to_beat`."""
        form, losses = self.problem.form, self.problem.losses
        if attack.hazards is not None:
            survives = ~losses.taken_by(attack.hazards, items)
        elif attack.places[place]:
            survives = ~losses.can_lose(items)
        else:
            survives = np.ones(len(items), dtype=bool)
        stays = ~attack.places
        stays[place] = False
        state = form.state(members[stays])
        without = state.total()
        left = np.full(len(items), without)
        effort.spend(self._work_of_gains(int(survives.sum())))
        if survives.any() and not form.has_exact_bounds:
            survives[survives] = without + state.bounds_of(items[survives]) > to_beat
        if survives.any():
            left[survives] += state.gains_of(items[survives])
        return left

    def attacked(
        self, members: np.ndarray, effort: Effort, hints: np.ndarray | None = None
    ) -> Attacked:
        """`members` after a quick attack."""
        effort.spend(costs.ENTERED_SELECTION + costs.ATTACKED_STATES * self._work_of_a_state)
        with self.problem.form.counted_in(effort):
            attacked = self.engine.attacked(members)
        return attacked.after_quick_attack(effort, hints)

    def _work_of_gains(self, count: int) -> float:
        return self._work_of_a_state + count * self.problem.form.work.per_gain


class EverySwap(Step):
    name = "every swap"

    def __init__(self, engine: Engine) -> None:
        self.problem = problem = engine.problem
        self.trials = SwapTrials(engine)
        self.settings = problem.settings.every_swap
        self.random = np.random.default_rng(problem.seed)
        self._local_optimum: np.ndarray | None = None

    def run(self, board: Board, effort: Effort) -> None:
        if board.is_one_round and board.engine.matrix_terms:  # whose bound is a fair guide
            share = max(self.settings.least_share, board.relative_gap / self.settings.wide_gap)
            effort = effort.part(1, share * effort.work)
        self.improve_best(board, effort)
        fruitless = 0
        while fruitless < self.settings.patience * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            best = board.incumbent
            count = 1 + int(self.random.integers(self.settings.most_disturbed))
            members = disturbed(self.problem, best.members, self.problem.free, count, self.random)
            start = self.trials.attacked(members, effort)
            self._enter(board, self._improved(start, effort), effort)
            fruitless = fruitless + 1 if board.incumbent is best else 0

    def improve_best(self, board: Board, effort: Effort) -> None:
        if board.incumbent.members is self._local_optimum:
            return
        if board.engine.has_quick_swaps:
            make_every_swap(board, effort)
            self._local_optimum = board.incumbent.members
        else:
            self._enter(board, self._improved(board.incumbent, effort), effort)

    def _enter(self, board: Board, found: Attacked, effort: Effort) -> None:
        if found.upper_bound > board.incumbent.upper_bound:
            allowance = self.problem.settings.schedule.record_attack
            board.enter_after_full_attack(
                found.members, board.effort_for(allowance), found.worst.attacks
            )
        if not effort.is_exhausted:
            self._local_optimum = board.incumbent.members

    def _improved(self, current: Attacked, effort: Effort) -> Attacked:
        """Visit the places in turn, until a whole turn changes nothing."""
        places = self.random.permutation(np.flatnonzero(self.problem.is_free[current.members]))
        candidates = self.trials.candidates(current, effort)
        visits = unchanged = 0
        while unchanged < len(places) and not effort.is_exhausted:
            better = self._better(current, places[visits % len(places)], candidates, effort)
            visits += 1
            unchanged += 1
            if better is not None:
                current = better
                unchanged = 0
        return current

    def _better(
        self, current: Attacked, place: int, candidates: np.ndarray, effort: Effort
    ) -> Attacked | None:
        """The selection with a better item in `place`, if there is one."""
        members = current.members
        items = allowed_in(self.problem, place, members, candidates)
        hopes = np.full(len(items), np.inf)  # what each may keep at most
        to_beat = current.upper_bound + self.settings.least_gain * abs(current.upper_bound)
        attacks = self.trials.known_attacks(current)
        # An attack that takes the place needs no gains, so it comes first.
        attacks.sort(key=lambda attack: not attack.places[place])
        while len(items) and not effort.is_late:
            if attacks:
                left = self.trials.left(attacks.pop(0), members, place, items, to_beat, effort)
                hopes = np.minimum(hopes, left)
            elif effort.is_exhausted:
                break
            else:
                swapped = members.copy()
                swapped[place] = items[hopes.argmax()]
                trial = self.trials.attacked(swapped, effort, current.worst.attacks)
                if trial.upper_bound > to_beat:
                    return trial
                hopes[hopes.argmax()] = -np.inf
                attacks.append(KnownAttack.of(trial, 0))
            items, hopes = items[hopes > to_beat], hopes[hopes > to_beat]
        return None


class LastSwaps(Step):
    """At tau = 0 the result is a local optimum, whichever step has found it."""

    name = EverySwap.name

    def __init__(self, every_swap: EverySwap) -> None:
        self.every_swap = every_swap

    def supports(self, board: Board) -> bool:
        return board.problem.losses.tau == 0

    def run(self, board: Board, effort: Effort) -> None:
        self.every_swap.improve_best(board, effort)
