"""Single moves from a selection, for any objective and any losses, until none is better.

A selection is better if it keeps more after its worst loss; or as much, and is worth more with
nothing lost; or as much again, and costs less. A move swaps a member, and under constraints it may
also drop one or add one.

Many swaps are scored side by side on the objective's device. A known attack rules out most of them,
so only the few that pass all such attacks need to be attacked themselves.
"""

import math
from functools import partial
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.ops.sets import slices_of
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.attack.selected import Selected
from gpupro.solver.board import RECORD_ATTACK, Board, Step
from gpupro.solver.engines import Engine
from gpupro.solver.search.annealing import Annealing
from gpupro.solver.search.no_loss import make_every_swap

# A smaller share of a value may be rounding, as that by which 0.1 + 0.2 differs from 0.3.
ROUNDOFF = 1e-13
# Each known attack costs a table of swaps, so these must pass only so many.
_MOST_KNOWN_ATTACKS = 30
# If the work allows fewer turns through all places, only some items are tried, down to so few.
_FEWEST_TURNS, _FEWEST_CANDIDATES = 3, 16
# The rows of a large matrix may have to be computed, so only so many are tried.
_MOST_OF_A_LARGE_MATRIX = 100
# A move outdates the rest of its table. So a table takes more places only while it is this cheap.
_WORK_A_TABLE = 1e6

# Where the bound is a fair guide, the work shrinks with the relative gap under this, down to the
# least share.
_GAP_FOR_ALL_WORK, _LEAST_SHARE = 0.05, 0.1
# A new start replaces at most so many members, so that it keeps most of a good selection.
_MOST_DISTURBED = 3
# The search ends once so many new starts in a row have not paid.
_PATIENCE = 30

# Breaking ties may add this share to a search's work, and is left as much of a time limit.
SHARE_FOR_TIES = 0.05
# However quick the search was, it may take this much, which nobody notices.
_LEAST_WORK = 2e7
# It may take this much where that is enough to try all items, so small problems are finished.
_WORK_TO_FINISH = 2e8


class _KnownAttack(NamedTuple):
    """An attack, as it applies to a selection with any one member swapped."""

    places: np.ndarray  # that it takes
    hazards: np.ndarray | None = None

    @classmethod
    def of(cls, attacked: Attacked, number: int) -> Self:
        worst = attacked.worst
        hazards = None if worst.hazards is None else worst.hazards[number]
        return cls(np.flatnonzero(worst.attacks[number]), hazards)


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


def work_on_all_items(engine: Engine, size: int) -> float:
    """What a descent from `size` members is likely to take if it tries all free items."""
    shared, a_place = engine.work_of_swaps(len(engine.problem.free))
    return _FEWEST_TURNS * (shared + a_place * size)


def attacked(
    engine: Engine, members: np.ndarray, effort: Effort, hints: np.ndarray | None = None
) -> Attacked:
    """`members` after a quick attack."""
    effort.spend(costs.ENTERED_SELECTION + costs.ATTACKED_STATES * sum(engine.work_of_swaps(0)))
    with engine.problem.form.counted_in(effort):
        trial = engine.attacked(members)
    return trial.after_quick_attack(effort, hints)


class LocalSearch:
    """Its attacks are quick ones, so what `current` keeps is only an estimate."""

    def __init__(self, engine: Engine, start: Attacked, effort: Effort) -> None:
        self.engine, self.problem, self.effort = engine, engine.problem, effort
        self.costs = self.problem.rules.whole_costs
        self.standing = _Standing(-math.inf, -math.inf, math.inf)
        self._move_to(start)

    @property
    def ceiling(self) -> float:
        """No selection keeps more."""
        return math.inf

    def descend(self, most_items: int) -> Attacked:
        """Visit the places from the last to the first, until a whole turn changes nothing."""
        candidates = self._candidates()
        shared, a_place = self.engine.work_of_swaps(len(candidates))
        at_once = int(max(shared, _WORK_A_TABLE) / a_place)
        visits = unchanged = 0
        while not self.effort.is_exhausted:
            members = self.current.members
            places = np.flatnonzero(self.problem.is_free[members])[::-1]
            blocks = slices_of(len(places), at_once) or [slice(0)]
            if unchanged >= len(blocks):
                break
            some = places[blocks[visits % len(blocks)]]
            items = candidates[self.is_outside[candidates]]
            may_add = unchanged == 0 and len(members) < most_items
            has_moved = (may_add and self._add(items)) or self._drop(some)
            has_moved = has_moved or self._swap(self.selected, some, items)
            visits, unchanged = visits + 1, 0 if has_moved else unchanged + 1
        return self.current

    def offer(self, trial: Attacked) -> Attacked:
        """Move to `trial` if it is better. Returns it with all that is then known."""
        if trial.upper_bound > self._to_beat(trial):
            self._move_to(trial)
        return trial

    def _to_beat(self, trial: Attacked) -> float:
        return float(self.standing.to_beat(trial.attacker.total, self.costs[trial.members].sum()))

    def _move_to(self, entry: Attacked) -> None:
        old = self.standing
        new = _Standing(entry.upper_bound, entry.attacker.total, self.costs[entry.members].sum())
        if new.kept <= _just_over(old.kept):  # so that roundings cannot add up to a real loss
            new = new._replace(kept=max(new.kept, old.kept), normal=max(new.normal, old.normal))
        self.current, self.standing = entry, new
        self.is_outside = self.problem.is_free_outside(entry.members)
        self.selected = self.engine.selected(entry.members)
        count = min(len(entry.worst.attacks), _MOST_KNOWN_ATTACKS)
        self.attacks = [_KnownAttack.of(entry, number) for number in range(count)]

    def _candidates(self) -> np.ndarray:
        """All free items or, if the work allows too few turns of those, the ones that gain most."""
        problem, members = self.problem, self.current.members
        share = self.effort.work / work_on_all_items(self.engine, len(members))
        count = min(1, share) * len(problem.free)
        if not self.engine.can_read_all_rows:
            count = min(count, _MOST_OF_A_LARGE_MATRIX)
        if count >= len(problem.free):
            return problem.free
        form = problem.form.stand_in
        state = form.state(members[~self.current.worst.attacks[0]])
        lazy = LazyGains(form, self.is_outside)
        leaders = lazy.leaders(state, max(_FEWEST_CANDIDATES, int(count)))
        return np.union1d(leaders, members[problem.is_free[members]])

    def _add(self, items: np.ndarray) -> bool:
        members = self.current.members
        items = items[self.problem.rules.has_room_for(members)[items]]
        if not len(items):
            return False
        wider = self.engine.selected(np.append(members, items[0]))
        return self._swap(wider, np.array([len(members)]), items)

    def _drop(self, places: np.ndarray) -> bool:
        members, form = self.current.members, self.problem.form
        smaller = [np.delete(members, place) for place in places if self.costs[members[place]]]
        if not smaller:
            return False
        with form.counted_in(self.effort):
            is_needless = form.values(smaller) > _just_under(self.standing.normal)
        allowed = filter(self.problem.rules.allows, compress(smaller, is_needless))
        return any(map(self._try, allowed))

    def _swap(self, selected: Selected, places: np.ndarray, items: np.ndarray) -> bool:
        """Move to a better selection with one of `items` in one of `places`, if there is one."""
        problem, standing, members = self.problem, self.standing, selected.members
        is_open = np.ones((len(places), len(items)), dtype=bool)
        if not problem.rules.is_size_only:
            is_open = problem.rules.allows_swaps(members, items)[places]
        left_after = partial(self._left, selected, places, items)
        cost = self.costs[members].sum() - self.costs[members[places], None] + self.costs[items]
        # An attack that takes the places needs no gains, so it comes first.
        taken = set(places.tolist())
        untried = sorted(self.attacks, key=lambda attack: not taken <= set(attack.places.tolist()))
        hopes = np.where(is_open, self.ceiling, -np.inf)  # what each may keep at most
        to_beat: np.ndarray | float = _just_under(standing.kept)
        while untried and (is_open := hopes > to_beat).any() and not self.effort.is_exhausted:
            hopes = np.minimum(hopes, left_after(untried.pop(0), is_open))
            has_ties = (hopes[hopes > to_beat] <= _just_over(standing.kept)).any()
            if has_ties or problem.is_capped:  # Then the value with nothing lost rules out more.
                break
        normal = left_after(_KnownAttack(places[:0]), hopes > to_beat)
        to_beat = standing.to_beat(normal, cost)
        # From over the cap on the premium, any rise helps.
        to_beat[normal < min(problem.least_normal, _just_over(standing.normal))] = np.inf
        while (is_open := hopes > to_beat).any() and not self.effort.is_exhausted:
            if untried:
                hopes = np.minimum(hopes, left_after(untried.pop(0), is_open))
                continue
            rows, columns = is_open.nonzero()
            best = np.lexsort((cost[is_open], -normal[is_open], -hopes[is_open]))[0]
            swapped = members.copy()
            swapped[places[rows[best]]] = items[columns[best]]
            if self._try(swapped):
                return True
            hopes[rows[best], columns[best]] = -np.inf
            untried.append(self.attacks[0])
        return False

    def _try(self, members: np.ndarray) -> bool:
        """Returns whether it has moved there. If not, the attack that refuted them comes first."""
        hints = np.array([self._taken(attack, members) for attack in self.attacks])
        trial = self.offer(attacked(self.engine, members, self.effort, hints))
        if trial is not self.current:
            self.attacks = [_KnownAttack.of(trial, 0), *self.attacks][:_MOST_KNOWN_ATTACKS]
        return trial is self.current

    def _left(
        self,
        selected: Selected,
        places: np.ndarray,
        items: np.ndarray,
        attack: _KnownAttack,
        is_open: np.ndarray,
    ) -> np.ndarray:
        """What `attack` leaves with each of `items` in each of `places`, or -inf if not open."""
        left, rows = np.full(is_open.shape, -np.inf), is_open.any(1)
        if not rows.any():
            return left
        losses, taken = self.problem.losses, self._taken(attack, selected.members)
        if attack.hazards is None:
            is_struck = (places[:, None] == attack.places).any(1, keepdims=True)
            is_lost = is_struck & losses.can_lose(items)
        else:
            is_lost = losses.taken_by(attack.hazards, items)
        counts = is_open & ~is_lost
        columns = counts.any(0)
        shared, a_place = self.engine.work_of_swaps(int(columns.sum()))
        self.effort.spend(shared + a_place * int(rows.sum()))
        without, with_each = selected.after_swaps(taken, places[rows], items[columns])
        left[np.ix_(rows, columns)] = with_each
        left[rows] = np.where(counts[rows], left[rows], without[:, None])
        return np.where(is_open, left, -np.inf)

    def _taken(self, attack: _KnownAttack, members: np.ndarray) -> np.ndarray:
        """`attack` was found on a selection that differs from `members` in a few places."""
        losses = self.problem.losses
        if attack.hazards is not None:
            return losses.taken_by(attack.hazards, members)
        return (np.arange(len(members))[:, None] == attack.places).any(1) & losses.can_lose(members)


class EverySwap(Step):
    """Iterated local search: at a local optimum it disturbs the selection, and goes on."""

    name = "every swap"

    def __init__(self, problem: Problem) -> None:
        self.random = np.random.default_rng(problem.seed)
        self._local_optimum: np.ndarray | None = None

    def supports(self, board: Board) -> bool:
        """On a single matrix, the tabu search gets much further."""
        return board.engine.matrix is None and not Annealing(board.problem).suffices(board)

    def run(self, board: Board, effort: Effort) -> None:
        problem = board.problem
        if board.is_one_round and board.engine.has_close_bounds:
            share = max(_LEAST_SHARE, board.relative_gap / _GAP_FOR_ALL_WORK)
            effort = effort.part(1, share * effort.work)
        self.improve_best(board, effort)
        fruitless = 0
        while fruitless < _PATIENCE * board.intensity:
            if board.is_settled or effort.is_exhausted:
                return
            best = board.incumbent
            count = 1 + int(self.random.integers(_MOST_DISTURBED))
            members = problem.disturbed(best.members, problem.free, count, self.random)
            self._descend(board, attacked(board.engine, members, effort), effort)
            fruitless = fruitless + 1 if board.incumbent is best else 0

    def improve_best(self, board: Board, effort: Effort) -> None:
        if board.incumbent.members is self._local_optimum:
            return
        if board.engine.has_quick_swaps:
            make_every_swap(board, effort)
        else:
            self._descend(board, board.incumbent, effort)
        if not effort.is_exhausted:
            self._local_optimum = board.incumbent.members

    def _descend(self, board: Board, start: Attacked, effort: Effort) -> None:
        found = LocalSearch(board.engine, start, effort).descend(board.problem.k)
        if found.upper_bound > board.incumbent.upper_bound:
            attacking = board.effort_for(RECORD_ATTACK)
            board.enter_after_full_attack(found.members, attacking, found.worst.attacks)


class LastSwaps(Step):
    """At tau = 0 the result is a local optimum, whichever step has found it."""

    name = EverySwap.name

    def __init__(self, every_swap: EverySwap) -> None:
        self.every_swap = every_swap

    def supports(self, board: Board) -> bool:
        return board.problem.losses.tau == 0

    def run(self, board: Board, effort: Effort) -> None:
        self.every_swap.improve_best(board, effort)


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
        search = _ProvedSearch(board, effort)
        for rival in list(board.selections):
            if len(rival.members) <= self.most_items:
                search.offer(rival)
        search.descend(self.most_items)


def work_for_ties(board: Board, searched: float) -> float:
    """What breaking ties may take after a search that has taken the work `searched`."""
    needed = work_on_all_items(board.engine, len(board.incumbent.members))
    least = _WORK_TO_FINISH if needed <= _WORK_TO_FINISH else _LEAST_WORK
    return max(least, SHARE_FOR_TIES * searched)


class _ProvedSearch(LocalSearch):
    """It moves only to a selection that is proved to be better, which becomes the result."""

    def __init__(self, board: Board, effort: Effort) -> None:
        super().__init__(board.engine, board.incumbent, effort)
        self.board = board

    @property
    def ceiling(self) -> float:
        kept = self.standing.kept
        is_tight = self.problem.form.is_tight(self.board.bound, kept)
        return kept if is_tight and self.board.is_bound_credible else np.inf

    def offer(self, trial: Attacked) -> Attacked:
        if trial.upper_bound > (to_beat := self._to_beat(trial)):
            trial = trial.after_full_attack(self.effort.part(1), to_beat)
        if trial.worst.is_proved and super().offer(trial) is self.current:
            self.board.keep_only(trial)
            if self.ceiling < np.inf:  # an equal of the best is as good, even if it rounded lower
                self.board.tighten_bound(trial.lower_bound)
        return trial
