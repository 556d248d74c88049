"""Choosing among selections with the same worst case.

A selection is better if it keeps more after its worst loss; or as much, and is worth more with
nothing lost; or as much again, and costs less. This step makes single moves until none is better:
it swaps a member, and under constraints it also drops one or adds one.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board, Step
from gpupro.solver.search.every_swap import MOST_KNOWN_ATTACKS, ROUNDOFF, KnownAttack, SwapTrials

# Breaking ties may add this share to a search's work, and is left as much of a time limit.
SHARE_FOR_TIES = 0.05
# However quick the search was, it may take this much, which nobody notices.
_LEAST_WORK = 2e7
# It may take this much where that is enough to try all items, so small problems are finished.
_WORK_TO_FINISH = 2e8


def work_for_ties(board: Board, searched: float) -> float:
    """What breaking ties may take after a search that has taken the work `searched`."""
    needed = SwapTrials(board.engine).work_on_all_items(board.incumbent.members)
    least = _WORK_TO_FINISH if needed <= _WORK_TO_FINISH else _LEAST_WORK
    return max(least, SHARE_FOR_TIES * searched)


class BreakTies(Step):
    name = "ties"

    def __init__(self, most_items: int) -> None:
        self.most_items = most_items

    def supports(self, board: Board) -> bool:
        """Two worst cases are only known to be equal if both are proved."""
        problem = board.problem
        can_differ = problem.losses.tau > 0 or bool(problem.rules.budgets)
        return can_differ and problem.places > 0 and board.incumbent.worst.is_proved

    def run(self, board: Board, effort: Effort) -> None:
        search = _TieSearch(board, effort)
        for rival in board.selections:
            if len(rival.members) <= self.most_items:
                search.offer(rival)
        search.descend(self.most_items)


class _Standing(NamedTuple):
    """What a selection must beat."""

    kept: float
    normal: float  # the value with nothing lost
    cost: float

    def to_beat(self, normal: np.ndarray | float, cost: np.ndarray | float) -> np.ndarray:
        """What selections with these figures must keep more than, in order to be better."""
        is_cheaper = (normal > _just_under(self.normal)) & (cost < self.cost)
        wins_tie = (normal > _just_over(self.normal)) | is_cheaper
        return np.where(wins_tie, _just_under(self.kept), _just_over(self.kept))


def _just_under(value: float) -> float:
    return math.nextafter(value - ROUNDOFF * abs(value), -math.inf)


def _just_over(value: float) -> float:
    return value + ROUNDOFF * abs(value)


class _TieSearch:
    def __init__(self, board: Board, effort: Effort) -> None:
        self.board, self.problem, self.effort = board, board.problem, effort
        self.trials = SwapTrials(board.engine)
        self.costs = self.problem.rules.whole_costs
        self.current = board.incumbent
        self.standing = self._standing_of(self.current)
        self.attacks = self.trials.known_attacks(self.current)  # the likeliest to refute first

    def descend(self, most_items: int) -> None:
        """Visit the places in turn, and one more to add to, until a whole turn changes nothing."""
        candidates = self.trials.candidates(self.current, self.effort)
        place = unchanged = 0
        while unchanged <= len(self.current.members) and not self.effort.is_exhausted:
            place = (place - 1) % (len(self.current.members) + 1)
            if place == len(self.current.members):
                has_moved = place < most_items and self._add(candidates)
            else:
                is_free = self.problem.is_free[self.current.members[place]]
                has_moved = is_free and (self._drop(place) or self._swap(place, candidates))
            unchanged = 0 if has_moved else unchanged + 1

    def offer(self, trial: Attacked) -> Attacked:
        """Move to `trial` if it is proved to be better. Returns it with all that is then known."""
        old = self.standing
        to_beat = float(old.to_beat(trial.attacker.total, self.costs[trial.members].sum()))
        if trial.upper_bound > to_beat:
            trial = trial.after_full_attack(self.effort.part(1), to_beat)
        is_within_cap = trial.attacker.total >= self.problem.least_normal
        if not (trial.worst.is_proved and trial.lower_bound > to_beat and is_within_cap):
            return trial
        new = self._standing_of(trial)
        if new.kept <= _just_over(old.kept):  # so that roundings cannot add up to a real loss
            new = new._replace(kept=max(new.kept, old.kept), normal=max(new.normal, old.normal))
        self.current, self.standing = trial, new
        self.attacks = self.trials.known_attacks(trial)
        self.board.keep_only(trial)
        if self._is_optimal:  # an equal of the best is as good, even if it has rounded lower
            self.board.tighten_bound(trial.lower_bound)
        return trial

    def _drop(self, place: int) -> bool:
        members = self.current.members
        others = np.delete(members, place)
        if not self.costs[members[place]] or not self.problem.rules.allows(others):
            return False
        with self.problem.form.counted_in(self.effort):
            normal = self.problem.form.values([others])[0]
        if normal <= _just_under(self.standing.normal):
            return False
        return self.offer(self.trials.attacked(others, self.effort)) is self.current

    def _swap(self, place: int, candidates: np.ndarray) -> bool:
        members = self.current.members
        return self._fill(members, place, self.problem.replacements(members, place, candidates))

    def _add(self, candidates: np.ndarray) -> bool:
        members = self.current.members
        items = np.setdiff1d(candidates, members)
        items = items[self.problem.rules.has_room_for(members)[items]]
        return len(items) > 0 and self._fill(np.append(members, items[0]), len(members), items)

    def _fill(self, members: np.ndarray, place: int, items: np.ndarray) -> bool:
        """Move to a better selection with one of `items` in `place`, if there is one."""
        items, to_beat = self._contenders(members, place, items)
        untried, most_ruled_out = list(self.attacks), 0
        while len(items) and not self.effort.is_exhausted:
            if untried:
                attack = untried.pop(0)
                passes = self._left(attack, members, place, items, to_beat.min()) > to_beat
                if (ruled_out := int(np.sum(~passes))) > most_ruled_out:
                    most_ruled_out = ruled_out
                    self._try_first(attack)
            else:
                swapped = members.copy()
                swapped[place] = items[0]
                hints = np.array([self._on(swapped, attack).places for attack in self.attacks])
                trial = self.offer(self.trials.attacked(swapped, self.effort, hints))
                if trial is self.current:
                    return True
                untried.append(KnownAttack.of(trial, 0))
                self._try_first(untried[0])
                passes = np.arange(len(items)) > 0
            items, to_beat = items[passes], to_beat[passes]
        return False

    def _contenders(
        self, members: np.ndarray, place: int, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `items` that pass a first test, the best in a tie first, and what each must beat."""
        standing, is_optimal = self.standing, self._is_optimal
        least_kept, least_normal = _just_under(standing.kept), _just_under(standing.normal)
        if not is_optimal:  # otherwise the value with nothing lost rules out more
            items = items[
                self._left(self.attacks[0], members, place, items, least_kept) > least_kept
            ]
        no_attack = KnownAttack(np.zeros(len(members), dtype=bool))
        normal = self._left(no_attack, members, place, items, least_normal)
        cost = self.costs[np.delete(members, place)].sum() + self.costs[items]
        to_beat = standing.to_beat(normal, cost)
        # Under the least value that ties, `normal` is not exact, and differs between storages.
        order = np.lexsort((cost, -normal.clip(min=least_normal)))
        order = order[normal[order] >= self.problem.least_normal]
        if is_optimal:
            order = order[to_beat[order] < standing.kept]
        return items[order], to_beat[order]

    def _left(
        self, attack: KnownAttack, members: np.ndarray, place: int, items: np.ndarray, least: float
    ) -> np.ndarray:
        if not len(items):
            return np.zeros(0)
        return self.trials.left(
            self._on(members, attack), members, place, items, least, self.effort
        )

    def _try_first(self, attack: KnownAttack) -> None:
        others = [other for other in self.attacks if other is not attack]
        self.attacks = [attack, *others][:MOST_KNOWN_ATTACKS]

    def _on(self, members: np.ndarray, attack: KnownAttack) -> KnownAttack:
        """`attack`, which was found on a selection that differs from `members` in a few places."""
        losses = self.problem.losses
        if attack.hazards is not None:
            return attack._replace(places=losses.taken_by(attack.hazards, members))
        places = np.append(attack.places, False)[: len(members)]
        return attack._replace(places=places & losses.can_lose(members))

    @property
    def _is_optimal(self) -> bool:
        is_tight = self.problem.form.is_tight(self.board.bound, self.standing.kept)
        return is_tight and self.board.is_bound_credible

    def _standing_of(self, entry: Attacked) -> _Standing:
        return _Standing(entry.lower_bound, entry.attacker.total, self.costs[entry.members].sum())
