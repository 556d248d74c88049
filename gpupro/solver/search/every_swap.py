"""A local search that tries every swap, for any objective and any losses.

A known attack rules out most items at the cost of one gain each. Only the items that pass all such
attacks need to be attacked themselves. At a local optimum it disturbs the selection and goes on.
"""

from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import RECORD_ATTACK, Board, Step
from gpupro.solver.engines import Engine
from gpupro.solver.search.annealing import Annealing
from gpupro.solver.search.no_loss import make_every_swap

# Each known attack costs a pass over the items, so they must pass only so many.
MOST_KNOWN_ATTACKS = 30
# A smaller share of a value may be rounding, as that by which 0.1 + 0.2 differs from 0.3.
ROUNDOFF = 1e-13
# If the work allows fewer turns through all places, only some items are tried, down to so few.
_FEWEST_TURNS = 3
_FEWEST_CANDIDATES = 16
# With matrices, the work shrinks with the relative gap under this, down to the least share.
_GAP_FOR_ALL_WORK = 0.05
_LEAST_SHARE = 0.1
# A new start replaces at most so many members, so that it keeps most of a good selection.
_MOST_DISTURBED = 3
# The search ends once so many new starts in a row have not paid.
_PATIENCE = 30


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
        self._work_of_a_state = costs.STATE_EVALUATIONS * problem.form.work.per_evaluation
        self._work_of_a_state += costs.RANKED_ENTRY * engine.matrix_width

    def known_attacks(self, attacked: Attacked) -> list[KnownAttack]:
        count = min(len(attacked.worst.attacks), MOST_KNOWN_ATTACKS)
        return [KnownAttack.of(attacked, number) for number in range(count)]

    def work_on_all_items(self, members: np.ndarray) -> float:
        """What a descent from `members` is likely to take if it tries all free items."""
        return _FEWEST_TURNS * (len(members) * self._work_of_gains(len(self.problem.free)))

    def candidates(self, current: Attacked, effort: Effort) -> np.ndarray:
        """All free items or, if the work allows too few turns of those, the ones that gain most."""
        problem, members = self.problem, current.members
        share = effort.work / self.work_on_all_items(members)
        if share >= 1:
            return problem.free
        count = max(_FEWEST_CANDIDATES, int(share * len(problem.free)))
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
        self.random = np.random.default_rng(problem.seed)
        self._local_optimum: np.ndarray | None = None

    def supports(self, board: Board) -> bool:
        """Where swaps can be scored together, the tabu search gets much further."""
        return not (board.engine.scores_swaps or Annealing(board.problem).suffices(board))

    def run(self, board: Board, effort: Effort) -> None:
        if board.is_one_round and board.engine.matrix_terms:  # whose bound is a fair guide
            share = max(_LEAST_SHARE, board.relative_gap / _GAP_FOR_ALL_WORK)
            effort = effort.part(1, share * effort.work)
        self.improve_best(board, effort)
        fruitless = 0
        while fruitless < _PATIENCE * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            best = board.incumbent
            count = 1 + int(self.random.integers(_MOST_DISTURBED))
            members = self.problem.disturbed(best.members, self.problem.free, count, self.random)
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
            attacking = board.effort_for(RECORD_ATTACK)
            board.enter_after_full_attack(found.members, attacking, found.worst.attacks)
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
        items = self.problem.replacements(members, place, candidates)
        if self.problem.is_capped:  # from over the cap, any rise helps
            least = min(self.problem.least_normal, np.nextafter(current.attacker.total, np.inf))
            nobody, near = KnownAttack(np.zeros(len(members), bool)), least - ROUNDOFF * abs(least)
            items = items[self.trials.left(nobody, members, place, items, near, effort) >= least]
        hopes = np.full(len(items), np.inf)  # what each may keep at most
        to_beat = current.upper_bound + ROUNDOFF * abs(current.upper_bound)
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
