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
from gpupro.solver.search.annealing import Annealing
from gpupro.solver.search.neighbourhood import Choices, Neighbourhood

# After so many neighbourhoods in a row that gain under this share of the scale, the swaps stop.
_PATIENCE = 2
_PROGRESS = 2e-4
# However narrow the gap is, they get this share of their work.
_LEAST_SHARE = 0.4
# They idle until they have gained this share of the scale. From this gap on, all their work may
# pass like that, and at any gap so many moves may.
_CLEAR_PROGRESS, _GAP_FOR_WAITING, _FEWEST_IDLE_MOVES = 1e-3, 0.08, 20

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
        is_able = board.engine.matrix is not None and not board.engine.has_quick_swaps
        return is_able and not Annealing(board.problem).suffices(board)

    def run(self, board: Board, effort: Effort) -> None:
        centre, near = None, None
        fruitless, pace = 0, _Pace(board, effort)
        while fruitless < _PATIENCE * board.intensity and not pace.is_stalled:
            if board.is_settled or effort.is_exhausted:
                return
            start = board.incumbent
            if near is None or start.members is not centre:
                centre, near = start.members, Neighbourhood(board.engine, start, effort)
            records: list[Attacked] = []
            try:
                records.extend(self._search.records(near, start, effort, pace))
            finally:  # also on Ctrl-C, so that the best so far is not lost
                enter_records(records, board, self._search.overlooked)
            board.record(self.name)
            gained = board.incumbent.upper_bound - start.upper_bound
            fruitless = 0 if gained > _PROGRESS * pace.scale else fruitless + 1


class _Pace:
    """Swaps can gain no more than the gap, so a narrow one is worth less work without progress."""

    def __init__(self, board: Board, effort: Effort) -> None:
        self.board, self.effort = board, effort
        self.idle_moves, self._gained, self._progressed_at = 0, 0.0, effort.spent

    @property
    def scale(self) -> float:
        return self.board.bound_search.scale(self.board.incumbent.upper_bound)

    def note(self, gain: float) -> None:
        self._gained += gain
        if self._gained > _CLEAR_PROGRESS * self.scale:
            self.idle_moves, self._gained, self._progressed_at = 0, 0.0, self.effort.spent

    @property
    def is_stalled(self) -> bool:
        board, effort = self.board, self.effort
        if board.effort.is_timed or not board.problem.losses.tau:
            return False
        gap, idle_work = board.relative_gap, effort.spent - self._progressed_at
        is_idle = idle_work > (gap / _GAP_FOR_WAITING) ** 2 * effort.work
        is_spent = effort.spent >= max(_LEAST_SHARE, gap / WIDE_GAP) * effort.work
        return is_spent or (is_idle and self.idle_moves >= _FEWEST_IDLE_MOVES)


class _Position(NamedTuple):
    members: np.ndarray
    total: float  # what they are worth
    kept: float  # after the worst attack found
    pool: np.ndarray  # attacks on them, the most harmful first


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
        self._was_taken = np.zeros(0, dtype=bool)  # [places]: by some attack in this neighbourhood
        self.frozen_until = np.where(problem.is_free, 0, np.inf)  # when an item may enter or leave

    def records(
        self, near: Neighbourhood, start: Attacked, effort: Effort, pace: _Pace
    ) -> Iterator[Attacked]:
        """Each selection whose upper bound beats those of `start` and all before it."""
        members, pool = start.members, start.worst.attacks
        self._was_taken = np.zeros(len(members), dtype=bool)
        first = self._attacked(near, members, pool, effort)
        # A neighbourhood's values may be off by a constant.
        least_normal = self.problem.least_normal + first.attacker.total - start.attacker.total
        record = current = _Position(members, first.attacker.total, first.upper_bound, pool)
        most_moves = _FEWEST_MOVES + _MOVES_A_MEMBER * self.problem.k
        since_record = 0
        for _ in range(min(_MOST_MOVES, most_moves)):
            is_restart = since_record > 0 and since_record % _MOVES_BEFORE_RESTART == 0
            if is_restart:
                current = record
                self.restarts += 1
            if since_record >= _MOVES_BEFORE_LEAVING or effort.is_exhausted or pace.is_stalled:
                return
            choices = self._choices(current, is_restart, current.total - least_normal)
            moved = self._moved(near, current, choices, effort)
            if moved is None:
                return
            current = moved
            since_record += 1
            pace.idle_moves += 1
            if current.kept > record.kept and current.total >= least_normal:
                checked = self._checked(near, current, record.kept, effort)
                pool = np.concatenate([checked.worst.attacks[:_NEW_ATTACKS], current.pool])
                current = current._replace(kept=checked.upper_bound, pool=pool)
                if current.kept > record.kept:
                    pace.note(current.kept - record.kept)
                    record, since_record = current, 0
                    yield checked

    def _checked(
        self, near: Neighbourhood, position: _Position, to_beat: float, effort: Effort
    ) -> Attacked:
        """After a quick attack on all members and, if one was ever too weak, a short search."""
        attacked = self._attacked(near, position.members, position.pool, effort)
        if not self.overlooked or attacked.upper_bound <= to_beat:
            return attacked
        checked = attacked.after_full_attack(effort.part(1, _CHECK_WORK), to_beat)
        if checked.upper_bound < attacked.upper_bound:
            self.overlooked.appendleft(checked.worst.attacks[0])
        return checked

    def _moved(
        self, near: Neighbourhood, position: _Position, choices: Choices, effort: Effort
    ) -> _Position | None:
        """Attack the best-looking swap. If that refutes it, add the attack and look again."""
        capped = int(self.problem.is_capped)  # then the normal day is one more attack
        room = near.pool_size - capped
        members, pool = position.members, _distinct(position.pool, room)
        trials: dict[tuple[int, int], _Position] = {}  # by place and item
        while len(trials) < _TRIALS and not (trials and effort.is_exhausted):
            if not self.problem.rules.is_size_only:
                effort.spend(costs.ALLOWED_SWAPS)
            swap = near.best_swap(
                members, np.pad(pool, ((0, 1), (0, 0))) if capped else pool, choices
            )
            if swap is None or (swap.place, swap.item) in trials:
                break
            estimates = swap.left[: len(pool)]
            by_harm = pool[np.argsort(estimates, kind="stable")]
            swapped = members.copy()
            swapped[swap.place] = swap.item
            total, attacks, left = self._tried(near, swapped, swap.place, by_harm, effort)
            own_pool = np.concatenate([attacks[:_NEW_ATTACKS], by_harm[:_STARTS]])
            trials[swap.place, swap.item] = _Position(swapped, total, left[0], own_pool)
            expected = estimates.min()
            if left[0] >= min(expected, position.kept + choices.softness):
                break
            refuting = attacks[left < expected][:_NEW_ATTACKS]
            pool = _distinct(np.concatenate([by_harm[:1], refuting, by_harm[1:]]), room)
        if not trials:
            return None
        (place, item), best = max(trials.items(), key=lambda trial: trial[1].kept)
        self._freeze(members[place], item, len(members))
        return best._replace(pool=np.concatenate([best.pool, pool]))

    def _choices(self, position: _Position, is_restart: bool, spare: float) -> Choices:
        members = position.members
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
        loss_a_removal = (position.total - position.kept) / max(1, self.problem.losses.tau)
        softness = loss_a_removal * _SOFTNESSES[self.restarts % len(_SOFTNESSES)]
        softness = max(softness, _LEAST_SOFTNESS * abs(position.total)) or 1.0
        return Choices(may_leave, may_enter, softness, spare)

    def _tried(
        self, near: Neighbourhood, members: np.ndarray, place: int, pool: np.ndarray, effort: Effort
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value of `members`, and attacks on them with what each leaves, the worst first.

        They take only suspects: the newcomer in `place`, and the places that some attack has taken.
        Those are few, and so their loss sets are far fewer than all.
        """
        starts, losses = self._starts(pool), self.problem.losses
        self._was_taken |= pool.any(0) | starts.any(0)
        is_suspect = self._was_taken | (np.arange(len(members)) == place)
        is_suspect &= losses.can_lose(members)
        if losses.hazards is not None or np.count_nonzero(is_suspect) <= losses.tau:
            attacked = self._attacked(near, members, pool, effort)
            return attacked.attacker.total, attacked.worst.attacks, attacked.worst.left
        attacker = near.selected(members).attacker_of(is_suspect)
        worst = attacker.quick_attack(starts[:, is_suspect], effort)
        attacks = np.zeros((len(worst.left), len(members)), dtype=bool)
        attacks[:, is_suspect] = worst.attacks
        return attacker.total, attacks, worst.left

    def _attacked(
        self, near: Neighbourhood, members: np.ndarray, pool: np.ndarray, effort: Effort
    ) -> Attacked:
        attacker = near.selected(members).attacker()
        return Attacked(attacker, attacker.quick_attack(self._starts(pool), effort))

    def _starts(self, pool: np.ndarray) -> np.ndarray:
        overlooked = [attack for attack in self.overlooked if len(attack) == pool.shape[1]]
        return np.vstack([pool[:_STARTS], *overlooked])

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
