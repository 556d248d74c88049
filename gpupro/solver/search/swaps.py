"""Improving the best selection by swaps, one neighbourhood after another.

Improving a selection by swaps, each scored against a pool of attacks.

An attack names places in the selection, not items, so it still applies after a swap: if it names
the newcomer's place, it removes the newcomer.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked, first_of_each
from gpupro.solver.board import Board
from gpupro.solver.search.neighbourhood import (
    Choices,
    Neighbourhood,
    Swap,
)
from gpupro.solver.search.step import Step

_LEAST_SOFTNESS = 1e-13  # of the value, since scores are divided by it


class OverlookedAttacks:
    """The latest attacks that were worse than all which a quick attack had found."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.attacks: list[np.ndarray] = []

    def add(self, attack: np.ndarray) -> None:
        self.attacks = [attack, *self.attacks][: self.most]

    def of_length(self, length: int) -> list[np.ndarray]:
        return [attack for attack in self.attacks if len(attack) == length]


class _Position(NamedTuple):
    selection: Attacked
    pool: np.ndarray  # attacks on it, the most harmful first


class TabuSearch:
    """It makes the best swap allowed, even a harmful one, and may not undo it at once.

    Its attacks are quick ones, so what a selection keeps is only an estimate here.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.settings = problem.settings.swaps
        self.random = np.random.default_rng(problem.seed)
        self.overlooked = OverlookedAttacks(self.settings.most_overlooked)
        self.moves = 0
        self.restarts = 0
        self.frozen_until = np.where(problem.is_free, 0, np.inf)  # when an item may enter or leave

    def records(self, near: Neighbourhood, start: Attacked, effort: Effort) -> Iterator[Attacked]:
        """Each selection that seems to beat `start` and all before it."""
        settings, pool = self.settings, start.worst.attacks
        attacked = self._attacked(near, start.members, pool[: settings.starts], effort)
        record = current = _Position(attacked, pool)
        most_moves = settings.fewest_moves + settings.moves_a_member * self.problem.k
        since_record = 0
        for _ in range(min(settings.most_moves, most_moves)):
            is_restart = since_record > 0 and since_record % settings.moves_before_restart == 0
            if is_restart:
                current = record
                self.restarts += 1
            if since_record >= settings.moves_before_leaving or effort.is_exhausted:
                return
            moved = self._moved(near, current, self._choices(current, is_restart), effort)
            if moved is None:
                return
            current = moved
            since_record += 1
            to_beat = record.selection.upper_bound
            if self.overlooked.attacks and current.selection.upper_bound > to_beat:
                current = self._checked(current, to_beat, effort)
            if current.selection.upper_bound > to_beat:
                record = current
                since_record = 0
                yield record.selection

    def _checked(self, position: _Position, to_beat: float, effort: Effort) -> _Position:
        """After a short exhaustive search for worse attacks."""
        selection = position.selection
        checked = selection.after_full_attack(effort.part(1, self.settings.check_work), to_beat)
        if checked.upper_bound >= selection.upper_bound:
            return position
        self.overlooked.add(checked.worst.attacks[0])
        new_attacks = checked.worst.attacks[: self.settings.new_attacks]
        return _Position(checked, np.concatenate([new_attacks, position.pool]))

    def _moved(
        self, near: Neighbourhood, position: _Position, choices: Choices, effort: Effort
    ) -> _Position | None:
        """Attack the best-looking swap. If that refutes it, add the attack and look again."""
        settings, members = self.settings, position.selection.members
        pool = _distinct(position.pool, near.pool_size)
        trials: dict[tuple[int, int], _Position] = {}  # by place and item
        while len(trials) < settings.trials and not (trials and effort.is_exhausted):
            if not self.problem.rules.is_size_only:
                effort.spend(costs.ALLOWED_SWAPS)
            swap = near.best_swap(members, pool, choices)
            if swap is None or (swap.place, swap.item) in trials:
                break
            by_harm = pool[np.argsort(swap.left, kind="stable")]
            trial = self._swapped(near, members, swap, by_harm, effort)
            trials[swap.place, swap.item] = _Position(trial, by_harm)
            expected = swap.left.min()
            clearly_better = position.selection.upper_bound + choices.softness
            if trial.upper_bound >= min(expected, clearly_better):
                break
            refuting = trial.worst.attacks[trial.worst.left < expected][: settings.new_attacks]
            pool = _distinct(np.concatenate([by_harm[:1], refuting, by_harm[1:]]), near.pool_size)
        if not trials:
            return None
        place, item = max(trials, key=lambda swap: trials[swap].selection.upper_bound)
        selection, by_harm = trials[place, item]
        self._freeze(members[place], item, len(members))
        own_attacks = selection.worst.attacks[: settings.new_attacks]
        return _Position(selection, np.concatenate([own_attacks, by_harm[: settings.starts], pool]))

    def _choices(self, position: _Position, is_restart: bool) -> Choices:
        selection, settings, losses = position.selection, self.settings, self.problem.losses
        members = selection.members
        may_enter = self.frozen_until <= self.moves
        may_leave = may_enter[members]
        may_enter[members] = False
        if is_restart:
            # The best swaps only ever trade minor members, so a restart forces out a major one.
            is_major = position.pool[: settings.starts].any(0)
            is_major &= may_leave
            places = np.flatnonzero(is_major if is_major.any() else may_leave)
            if len(places):
                may_leave = np.arange(len(members)) == self.random.choice(places)
        loss_a_removal = selection.loss / max(1, losses.tau)
        softness = loss_a_removal * settings.softnesses[self.restarts % len(settings.softnesses)]
        softness = max(softness, _LEAST_SOFTNESS * abs(selection.attacker.total)) or 1.0
        return Choices(may_leave, may_enter, softness, self.problem.rules)

    def _swapped(
        self, near: Neighbourhood, members: np.ndarray, swap: Swap, pool: np.ndarray, effort: Effort
    ) -> Attacked:
        swapped = members.copy()
        swapped[swap.place] = swap.item
        overlooked = self.overlooked.of_length(pool.shape[1])
        starts = np.vstack([pool[: self.settings.starts], *overlooked])
        return self._attacked(near, swapped, starts, effort)

    def _attacked(
        self, near: Neighbourhood, members: np.ndarray, starts: np.ndarray, effort: Effort
    ) -> Attacked:
        attacker = near.attacker(members)
        worst = attacker.quick_attack(starts, effort)
        return Attacked(attacker, worst)

    def _freeze(self, left: int, entered: int, size: int) -> None:
        """For a random while, and short enough that some item is always free to move."""
        self.moves += 1
        inside = size - len(self.problem.include)
        outside = len(self.problem.free) - inside
        longest_absence = min(self.settings.longest_absence, outside // 2)
        longest_stay = min(self.settings.longest_stay, inside // 2)
        moves = self.random.integers([longest_absence, longest_stay], endpoint=True)
        self.frozen_until[[left, entered]] = self.moves + moves


def _distinct(attacks: np.ndarray, most: int) -> np.ndarray:
    return attacks[first_of_each(attacks)[:most]]


class Swaps(Step):
    name = "swaps"

    def __init__(self, problem: Problem) -> None:
        self.settings = problem.settings.swaps
        self._search = TabuSearch(problem)

    def run(self, board: Board, effort: Effort) -> None:
        centre, neighbourhood = None, None
        fruitless = 0
        while fruitless < self.settings.patience * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            start = board.incumbent
            if neighbourhood is None or start.members is not centre:
                centre = start.members
                neighbourhood = board.engine.neighbourhood(start, effort)
            if neighbourhood is None:
                return
            self.was_thorough = True
            self._search_from(start, neighbourhood, board, effort)
            board.record(self.name)
            fruitless = 0 if self._has_progressed(board, start) else fruitless + 1
            if effort.spent >= effort.work * self._deserved_share(board):
                return

    def _search_from(
        self, start: Attacked, neighbourhood: Neighbourhood, board: Board, effort: Effort
    ) -> None:
        records: list[Attacked] = []
        try:
            records.extend(self._search.records(neighbourhood, start, effort))
        finally:  # also on Ctrl-C, so that the best so far is not lost
            enter_records(records, board, self._search.overlooked)

    def _has_progressed(self, board: Board, start: Attacked) -> bool:
        least = self.settings.progress * board.bound_search.scale(start.upper_bound)
        return board.incumbent.upper_bound - start.upper_bound > least

    def _deserved_share(self, board: Board) -> float:
        """Of their work. Swaps can gain no more than the open gap."""
        if board.effort.is_timed or board.problem.losses.tau == 0:
            return 1.0
        return max(self.settings.least_share, board.relative_gap / self.settings.wide_gap)


def allowed_in(
    problem: Problem, place: int, members: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """The candidates that may replace the member in `place`."""
    items = np.setdiff1d(candidates, members)
    if problem.rules.is_size_only:
        return items
    return items[problem.rules.allows_swaps(members, items)[place]]


def disturbed(
    problem: Problem,
    members: np.ndarray,
    candidates: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> np.ndarray:
    """`members`, with up to `count` of the free ones replaced by random candidates."""
    members = members.copy()
    for place in random.permutation(np.flatnonzero(problem.is_free[members]))[:count]:
        items = allowed_in(problem, place, members, candidates)
        if len(items):
            members[place] = random.choice(items)
    return members


def enter_records(
    records: list[Attacked], board: Board, overlooked: OverlookedAttacks | None = None
) -> None:
    """Attack the last record in full. If it was overrated, try a few earlier ones too."""
    if not records:
        return
    settings = board.problem.settings
    *earlier, last = records
    latest_first = earlier[::-1]
    spaced = latest_first[:: settings.swaps.record_spacing]
    for record in [last, *spaced[: settings.swaps.earlier_records]]:
        effort = board.effort_for(settings.schedule.record_attack)
        entry = board.enter_after_full_attack(record.members, effort, record.worst.attacks)
        # A neighbourhood's values may be off by a constant, so it is the losses that compare.
        if overlooked and entry.loss > record.loss * (1 + settings.swaps.overrated):
            overlooked.add(entry.worst.attacks[0])
        is_confirmed = entry.loss <= record.loss and entry is board.incumbent
        if is_confirmed or board.effort.is_late:
            return
