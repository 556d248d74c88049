"""Tabu search: swaps in one neighbourhood after another, scored against a pool of attacks.

An attack names places in the selection, not items, so it still applies after a swap: if it names
the newcomer's place, it removes the newcomer.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked, first_of_each
from gpupro.solver.board import RECORD_ATTACK, WIDE_GAP, Board, Step
from gpupro.solver.search.matrix_swaps import MatrixNeighbourhood
from gpupro.solver.search.neighbourhood import (
    Choices,
    Neighbourhood,
    Swap,
)
from gpupro.solver.search.sum_swaps import SumNeighbourhood

# After so many neighbourhoods in a row that gain under this share of the scale, the swaps stop.
_PATIENCE = 2
_PROGRESS = 2e-4
# However narrow the gap is, they get this share of their work.
_LEAST_SHARE = 0.4

# A neighbourhood gets so many moves, and more for each member, up to the most. Far from its centre,
# it no longer has the right candidates.
_FEWEST_MOVES = 10
_MOVES_A_MEMBER = 4
_MOST_MOVES = 100
# After so many moves without a record, the search returns to it, and after more it gives up.
_MOVES_BEFORE_RESTART = 12
_MOVES_BEFORE_LEAVING = 40
# So that no move is undone at once, an item stays in, or out, for at most so many moves.
_LONGEST_STAY = 8
_LONGEST_ABSENCE = 16
# Attacks count if they leave up to about such a share of the loss per removal more than the worst.
# Each restart takes the next share, since no one of them suits all data.
_SOFTNESSES = (0.01, 0.1, 0.03)

# Attacks take most of a move's time. So it attacks only so many swaps, each from so many attacks of
# the pool, and a refuted swap adds only so many to the pool.
_TRIALS = 6
_STARTS = 6
_NEW_ATTACKS = 3
# If the last record was overrated, so many earlier ones are attacked, this far apart.
_EARLIER_RECORDS = 3
_RECORD_SPACING = 3
# A record whose true loss is higher by this share was attacked too weakly.
_OVERRATED = 0.003
# So many attacks that were overlooked like that become starts for all later quick attacks.
_MOST_OVERLOOKED = 6
# Once an attack has been overlooked, a record must withstand a search with this work.
_CHECK_WORK = 2e7

_LEAST_SOFTNESS = 1e-13  # of the value, since scores are divided by it


class Swaps(Step):
    name = "swaps"

    def __init__(self, problem: Problem) -> None:
        self._search = TabuSearch(problem)

    def supports(self, board: Board) -> bool:
        return board.engine.scores_swaps and not board.engine.has_quick_swaps

    def run(self, board: Board, effort: Effort) -> None:
        centre, near = None, None
        fruitless = 0
        while fruitless < _PATIENCE * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            start = board.incumbent
            if near is None or start.members is not centre:
                centre, near = start.members, _neighbourhood(board, effort)
            records: list[Attacked] = []
            try:
                records.extend(self._search.records(near, start, effort))
            finally:  # also on Ctrl-C, so that the best so far is not lost
                enter_records(records, board, self._search.overlooked)
            board.record(self.name)
            gained = board.incumbent.upper_bound - start.upper_bound
            has_progressed = gained > _PROGRESS * board.bound_search.scale(start.upper_bound)
            fruitless = 0 if has_progressed else fruitless + 1
            if not board.effort.is_timed and board.problem.losses.tau:
                deserved = max(_LEAST_SHARE, board.relative_gap / WIDE_GAP)
                if effort.spent >= deserved * effort.work:
                    return


def _neighbourhood(board: Board, effort: Effort) -> Neighbourhood:
    """The swaps near the incumbent."""
    problem, engine, centre = board.problem, board.engine, board.incumbent
    if engine.sums is not None:
        return SumNeighbourhood(problem, engine.sums, centre, engine.bounds.proof.leaders, effort)
    assert engine.matrix is not None
    return MatrixNeighbourhood(problem, engine.matrix, centre, effort, engine.bounds.penalties())


class _Position(NamedTuple):
    selection: Attacked
    pool: np.ndarray  # attacks on it, the most harmful first


class TabuSearch:
    """It makes the best swap allowed, even a harmful one, and may not undo it at once.

    Its attacks are quick ones, so what a selection keeps is only an estimate here.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.random = np.random.default_rng(problem.seed)
        # These are the latest attacks that were worse than all which a quick attack had found.
        self.overlooked: deque[np.ndarray] = deque(maxlen=_MOST_OVERLOOKED)
        self.moves = 0
        self.restarts = 0
        self.frozen_until = np.where(problem.is_free, 0, np.inf)  # when an item may enter or leave

    def records(self, near: Neighbourhood, start: Attacked, effort: Effort) -> Iterator[Attacked]:
        """Each selection whose upper bound beats those of `start` and all before it."""
        pool = start.worst.attacks
        attacked = self._attacked(near, start.members, pool[:_STARTS], effort)
        record = current = _Position(attacked, pool)
        most_moves = _FEWEST_MOVES + _MOVES_A_MEMBER * self.problem.k
        since_record = 0
        for _ in range(min(_MOST_MOVES, most_moves)):
            is_restart = since_record > 0 and since_record % _MOVES_BEFORE_RESTART == 0
            if is_restart:
                current = record
                self.restarts += 1
            if since_record >= _MOVES_BEFORE_LEAVING or effort.is_exhausted:
                return
            moved = self._moved(near, current, self._choices(current, is_restart), effort)
            if moved is None:
                return
            current = moved
            since_record += 1
            to_beat = record.selection.upper_bound
            if self.overlooked and current.selection.upper_bound > to_beat:
                current = self._checked(current, to_beat, effort)
            if current.selection.upper_bound > to_beat:
                record = current
                since_record = 0
                yield record.selection

    def _checked(self, position: _Position, to_beat: float, effort: Effort) -> _Position:
        """After a short exhaustive search for worse attacks."""
        selection = position.selection
        checked = selection.after_full_attack(effort.part(1, _CHECK_WORK), to_beat)
        if checked.upper_bound >= selection.upper_bound:
            return position
        self.overlooked.appendleft(checked.worst.attacks[0])
        new_attacks = checked.worst.attacks[:_NEW_ATTACKS]
        return _Position(checked, np.concatenate([new_attacks, position.pool]))

    def _moved(
        self, near: Neighbourhood, position: _Position, choices: Choices, effort: Effort
    ) -> _Position | None:
        """Attack the best-looking swap. If that refutes it, add the attack and look again."""
        members = position.selection.members
        pool = _distinct(position.pool, near.pool_size)
        trials: dict[tuple[int, int], _Position] = {}  # by place and item
        while len(trials) < _TRIALS and not (trials and effort.is_exhausted):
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
            refuting = trial.worst.attacks[trial.worst.left < expected][:_NEW_ATTACKS]
            pool = _distinct(np.concatenate([by_harm[:1], refuting, by_harm[1:]]), near.pool_size)
        if not trials:
            return None
        place, item = max(trials, key=lambda swap: trials[swap].selection.upper_bound)
        selection, by_harm = trials[place, item]
        self._freeze(members[place], item, len(members))
        own_attacks = selection.worst.attacks[:_NEW_ATTACKS]
        return _Position(selection, np.concatenate([own_attacks, by_harm[:_STARTS], pool]))

    def _choices(self, position: _Position, is_restart: bool) -> Choices:
        selection, losses = position.selection, self.problem.losses
        members = selection.members
        may_enter = self.frozen_until <= self.moves
        may_leave = may_enter[members]
        may_enter[members] = False
        if is_restart:
            # The best swaps only ever trade minor members, so a restart forces out a major one.
            is_major = position.pool[:_STARTS].any(0)
            is_major &= may_leave
            places = np.flatnonzero(is_major if is_major.any() else may_leave)
            if len(places):
                may_leave = np.arange(len(members)) == self.random.choice(places)
        loss_a_removal = selection.loss / max(1, losses.tau)
        softness = loss_a_removal * _SOFTNESSES[self.restarts % len(_SOFTNESSES)]
        softness = max(softness, _LEAST_SOFTNESS * abs(selection.attacker.total)) or 1.0
        return Choices(may_leave, may_enter, softness, self.problem.rules)

    def _swapped(
        self, near: Neighbourhood, members: np.ndarray, swap: Swap, pool: np.ndarray, effort: Effort
    ) -> Attacked:
        swapped = members.copy()
        swapped[swap.place] = swap.item
        overlooked = [attack for attack in self.overlooked if len(attack) == len(members)]
        starts = np.vstack([pool[:_STARTS], *overlooked])
        return self._attacked(near, swapped, starts, effort)

    def _attacked(
        self, near: Neighbourhood, members: np.ndarray, starts: np.ndarray, effort: Effort
    ) -> Attacked:
        attacker = near.attacker(members)
        return Attacked(attacker, attacker.quick_attack(starts, effort))

    def _freeze(self, left: int, entered: int, size: int) -> None:
        """For a random while, and short enough that some item is always free to move."""
        self.moves += 1
        inside = size - len(self.problem.include)
        outside = len(self.problem.free) - inside
        longest_absence = min(_LONGEST_ABSENCE, outside // 2)
        longest_stay = min(_LONGEST_STAY, inside // 2)
        moves = self.random.integers([longest_absence, longest_stay], endpoint=True)
        self.frozen_until[[left, entered]] = self.moves + moves


def _distinct(attacks: np.ndarray, most: int) -> np.ndarray:
    return attacks[first_of_each(attacks)[:most]]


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
    records: list[Attacked], board: Board, overlooked: deque[np.ndarray] | None = None
) -> None:
    """Attack the last record in full. If it was overrated, try a few earlier ones too."""
    if not records:
        return
    *earlier, last = records
    spaced = earlier[::-_RECORD_SPACING]
    for record in [last, *spaced[:_EARLIER_RECORDS]]:
        effort = board.effort_for(RECORD_ATTACK)
        entry = board.enter_after_full_attack(record.members, effort, record.worst.attacks)
        # A neighbourhood's values may be off by a constant, so it is the losses that compare.
        if overlooked is not None and entry.loss > record.loss * (1 + _OVERRATED):
            overlooked.appendleft(entry.worst.attacks[0])
        is_confirmed = entry.loss <= record.loss and entry is board.incumbent
        if is_confirmed or board.effort.is_late:
            return
