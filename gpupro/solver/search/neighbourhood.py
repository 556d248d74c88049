"""The swaps near a selection of an objective that has a benefit matrix.

After an attack, a target has a best surviving member, its owner, and a second best. If the member
in place p gives way to the candidate c, the selection is left with

    left - losses[p] + gains[c] + refunds[p, c]

where `losses[p]` sums best - second over p's targets, `gains[c]` sums what c has beyond the best,
and `refunds[p, c]` is the part of p's loss that c makes up (Resende and Werneck 2007). The device
computes the first tables. A swap or another attack changes the best two of few targets, so from
then on only their terms are taken out and put back.
"""

from typing import NamedTuple

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.algorithms.losses import without_repeats
from gpupro.core import costs
from gpupro.core.compiling import about_exp, compiled, inlined, span
from gpupro.core.effort import Effort
from gpupro.core.threads import in_parallel, thread_count
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.rows import BestTwo, HostRows
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.attack.matrix import MatrixSelected
from gpupro.solver.attack.ranking import Ranking, levels_at, surviving_levels, swapped
from gpupro.solver.engines import Engine
from gpupro.solver.working_set import SPARE_DEPTH, WorkingSet

# A good swap must withstand several attacks. The pool has the larger number if memory allows.
_SMALL_POOL, _LARGE_POOL = 6, 20
# Each of so many of the worst attacks suggests the so many candidates that gain most after it.
_ATTACKS_FOR_CANDIDATES = 2
_CANDIDATES = 300
# Larger tables would be slow to correct. They hold a few candidates even if that takes more.
_MOST_TABLE_BYTES = 200_000_000
_FEWEST_CANDIDATES = 16
# The rankings of so many recent selections are kept, to derive the next one from.
_KEPT_RANKINGS = 8
# Waking a thread takes longer than fewer visits than this do.
_FEWEST_SHARED_VISITS = 200_000
# Copying a table takes about as long as correcting it for this many rows.
_ROWS_LIKE_A_COPY = 2

_BYTES_PER_CELL = 8  # for a place and a candidate, in one attack's tables
_BYTES_PER_TARGET = 20  # for its best two members after one attack


class Scores(NamedTuple):
    """By slot, as the formula above has them. No refund exceeds its loss."""

    left: np.ndarray
    losses: np.ndarray
    gains: np.ndarray
    refunds: np.ndarray


class Swap(NamedTuple):
    place: int  # in the selection
    item: int  # that takes it
    left: np.ndarray  # after each attack of the pool


class Choices(NamedTuple):
    """What a move may change, and how it compares swaps."""

    may_leave: np.ndarray  # [places]
    may_enter: np.ndarray  # [all items]
    softness: float  # see `_best_scored`
    spare: float = np.inf  # if the premium is capped, how far the value with nothing lost may fall


@compiled
def _best_scored(
    scores: Scores, slots: np.ndarray, attacks: np.ndarray, is_allowed: np.ndarray, softness: float
) -> tuple[int, int]:
    """The place and candidate with the lowest sum over the attacks of exp(-left / softness).

    That is the highest minimum, except that among nearly equal minima it prefers fewer bad attacks.
    Only the swaps marked in `is_allowed` [places, candidates] count.
    """
    left, losses, gains, refunds = scores
    count = is_allowed.shape[1]
    worst = left[slots[0]]
    sharpness = 1 / softness
    # No candidate does better than if it joined and nobody left. That rules most swaps out early.
    hopes, least = np.empty((len(slots), count)), np.zeros(count)
    for number in range(len(slots)):
        shortfall = worst - left[slots[number]]
        gain, hope = gains[slots[number]], hopes[number]
        for candidate in range(count):
            hope[candidate] = about_exp((shortfall - gain[candidate]) * sharpness)
            least[candidate] += hope[candidate]

    lowest, best_place, best_candidate = np.inf, -1, -1
    alive, totals = np.empty(count, np.uint32), np.empty(count)
    for place in range(len(is_allowed)):
        # Each attack in turn replaces its hope with its true term, and the hopeless drop out.
        size = np.uint32(0)
        for number in range(len(slots)):
            slot, hope = slots[number], hopes[number]
            gain, refund = gains[slot], refunds[slot, place]
            counts = 0.0 if attacks[number, place] else 1.0  # whether the swap changes what is left
            shortfall = worst - left[slot] + counts * losses[slot, place]
            before, size = size, np.uint32(0)
            if number == 0:  # it meets every candidate, so it is worth vector instructions
                for candidate in range(count):
                    added = counts * (gain[candidate] + refund[candidate])
                    term = about_exp((shortfall - added) * sharpness)
                    totals[candidate] = least[candidate] + term - hope[candidate]
                for candidate in range(count):
                    if totals[candidate] < lowest and is_allowed[place, candidate]:
                        alive[size], totals[size] = candidate, totals[candidate]
                        size += np.uint32(1)
            for position in range(before):
                chosen = alive[position]
                added = counts * (gain[chosen] + refund[chosen])
                total = totals[position] + about_exp((shortfall - added) * sharpness) - hope[chosen]
                alive[size], totals[size] = chosen, total
                size += np.uint32(total < lowest)
        for position in range(size):
            if totals[position] < lowest:
                lowest, best_place, best_candidate = totals[position], place, alive[position]
    return best_place, best_candidate


class Neighbourhood:
    """The members and about a thousand candidates, on the host.

    Benefits that rank too low in the selection at the centre to survive any attack are left out,
    and every target is taken to have that much. Far from the centre, that overstates values.
    """

    def __init__(self, engine: Engine, centre: Attacked, effort: Effort) -> None:
        problem, matrix = engine.problem, engine.matrix
        assert matrix is not None
        self.problem, self.matrix, self.effort = problem, matrix, effort
        # Under constraints, candidates rank by their gains less these.
        penalties = engine.bounds.penalties()
        members = centre.members
        floor_rank = problem.losses.tau + 1 + SPARE_DEPTH
        ranking = Ranking.of(matrix, members, floor_rank + 1)
        items = np.concatenate([members, self._promising(centre, ranking, penalties)])
        floor = levels_at(ranking, floor_rank)
        self.working = WorkingSet.of(matrix, items, len(members), floor, effort)
        self._row_of = np.zeros(problem.f.n, dtype=np.int64)  # by item
        self._row_of[self.working.items] = np.arange(len(self.working.items))
        self._rankings: dict[bytes, tuple[np.ndarray, Ranking]] = {}  # with their rows

        self.pool_size, rows = self._what_fits(len(members))
        self._candidates = self.working.items[rows]
        shape = self.pool_size, len(members), len(self.working.targets)
        self._tables = _SwapTables(matrix, self.working.rows, rows, shape, effort)

    def selected(self, members: np.ndarray) -> MatrixSelected:
        """One that swaps have reached. Its values differ from the form's by a constant."""
        ranking = self._ranking(members)
        return MatrixSelected(self.problem, members, ranking, self.matrix)

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        """The allowed swap that does best against `attacks`, of which the first is the worst."""
        slots = self._tables.slots_for(attacks, self._row_of[members], self._ranking(members))
        scores, candidates, rules = self._tables.scores, self._candidates, self.problem.rules
        is_allowed = choices.may_leave[:, None] & choices.may_enter[candidates]
        if not rules.is_size_only:
            is_allowed &= rules.allows_swaps(members, candidates)
        if choices.spare < np.inf:  # The last attack takes nobody. At the cap it is the worst.
            scores = scores._replace(left=scores.left.copy())
            scores.left[slots[-1]] = scores.left[slots[:-1]].min() + choices.spare
        place, choice = _best_scored(scores, slots, attacks, is_allowed, choices.softness)
        if place < 0:
            return None
        left, losses, gains, refunds = scores
        change = gains[slots, choice] - losses[slots, place] + refunds[slots, place, choice]
        return Swap(place, candidates[choice], left[slots] + change * ~attacks[:, place])

    def _promising(
        self, centre: Attacked, ranking: Ranking, penalties: np.ndarray | None
    ) -> np.ndarray:
        """Backups and replacements, the most promising first: the items that gain most after a
        bad attack, and those that gain most over each target's second best member."""
        attacks = centre.worst.attacks[:_ATTACKS_FOR_CANDIDATES]
        sources = [surviving_levels(ranking, attack) for attack in attacks]
        sources.append(levels_at(ranking, 1))
        is_free = self.problem.is_free_outside(centre.members)
        lists: list[np.ndarray] = []
        for levels in sources:
            if lists and self.effort.is_late:
                break
            lazy = LazyGains(self.problem.form, is_free, penalties=penalties)
            lists.append(lazy.leaders(self.matrix.over(levels), _CANDIDATES))
        in_turns = np.stack(lists, axis=1).ravel()
        return without_repeats(in_turns)

    def _what_fits(self, size: int) -> tuple[int, slice]:
        """How many attacks the tables can hold, and which rows as candidates.

        With a large selection there is room for fewer attacks, and then for fewer candidates.
        Members are the first to be left out of those. One that has left may then return only in
        the next neighbourhood.
        """
        count = len(self.working.items)
        room = min(_MOST_TABLE_BYTES, self.matrix.host_memory // 2)
        for_targets = _BYTES_PER_TARGET * len(self.working.targets)
        a_candidate = _BYTES_PER_CELL * size
        pool_size = 1
        if self.problem.losses.tau:
            fitting = room // (a_candidate * count + for_targets)
            pool_size = int(np.clip(fitting, _SMALL_POOL, _LARGE_POOL))
        fitting = (room // pool_size - for_targets) // a_candidate
        candidates = min(count, max(_FEWEST_CANDIDATES, fitting))
        first = min(size, count - candidates)
        return pool_size, slice(first, first + candidates)

    def _ranking(self, members: np.ndarray) -> Ranking:
        key = members.tobytes()
        if key in self._rankings:
            entry = self._rankings.pop(key)  # and put back last, so that the oldest comes first
        else:
            rows = self._row_of[members]
            entry = rows, self._new_ranking(rows)
        self._rankings[key] = entry
        if len(self._rankings) > _KEPT_RANKINGS:
            del self._rankings[next(iter(self._rankings))]
        return entry[1]

    def _new_ranking(self, rows: np.ndarray) -> Ranking:
        """From a recent selection's, if that differs by one swap."""
        matrix = self.working.rows
        for old_rows, old in self._rankings.values():
            changed = np.flatnonzero(old_rows != rows)
            if len(changed) == 1:
                place = changed[0]
                ranking = swapped(old, matrix, place, old_rows[place], rows[place])
                self.effort.spend(costs.CALL + costs.SCANNED_ENTRY * len(ranking.members))
                return ranking
        ranking = Ranking.of_rows(matrix, len(self.working.targets), rows)
        self.effort.spend(costs.CALL + costs.RANKED_ENTRY * len(ranking.members))
        return ranking


class _Slots(NamedTuple):
    """What is known of each attack of a pool."""

    scores: Scores
    best_two: BestTwo
    survivors: np.ndarray  # [slots, places]: the row in each place, or -1 if it is removed


class _SwapTables:
    """For selections among `rows`, with the rows `candidates` to swap in."""

    def __init__(
        self,
        matrix: BenefitMatrix,
        rows: HostRows,
        candidates: slice,
        shape: tuple[int, int, int],
        effort: Effort,
    ) -> None:
        """`shape` has the numbers of attacks, of places and of targets."""
        self.matrix, self.rows, self.effort = matrix, rows, effort
        size, places, width = shape
        count = candidates.stop - candidates.start
        self._candidate_rows = rows.part(candidates)
        self._columns = Ranking.of_rows(self._candidate_rows, width)
        self.scores = Scores(
            left=np.zeros(size),
            losses=np.zeros((size, places)),
            gains=np.zeros((size, count)),
            refunds=np.zeros((size, places, count)),
        )
        cells = size, width
        best_two = BestTwo(np.zeros(cells), np.zeros(cells), np.zeros(cells, np.int32))
        self._slots = _Slots(self.scores, best_two, np.full((size, places), -1, np.int64))
        self._slot_of: dict[bytes, int] = {}  # by attack
        self._is_filled = np.zeros(size, dtype=bool)
        self._visits = 0  # in the last correction

    def slots_for(self, attacks: np.ndarray, selected: np.ndarray, ranking: Ranking) -> np.ndarray:
        """Bring `scores` up to date for distinct `attacks` on the rows `selected`.

        `ranking` ranks those rows two deeper than an attack is large. Returns each attack's slot.
        """
        if not self._slot_of:
            self._compute(attacks, selected, ranking)
        slots = self._assigned(attacks)
        self._correct(slots, attacks, selected, ranking, self._columns)
        return slots

    def _compute(self, attacks: np.ndarray, selected: np.ndarray, ranking: Ranking) -> None:
        """Fill the first slots from scratch."""
        count, nobody = len(attacks), Ranking.empty(len(ranking.offsets) - 1)
        self._correct(np.arange(count), attacks, selected, ranking, nobody)
        best_two = BestTwo(*(array[:count] for array in self._slots.best_two))
        tables = self.matrix.swap_tables(self._candidate_rows, best_two, len(selected))
        self.scores.gains[:count], self.scores.refunds[:count] = tables[:, 0], tables[:, 1:]
        self._is_filled[:count] = True
        self._slot_of = {attack.tobytes(): slot for slot, attack in enumerate(attacks)}

    def _assigned(self, attacks: np.ndarray) -> np.ndarray:
        """A new attack takes a free slot, filled from the most similar slot if that saves work."""
        keys = [attack.tobytes() for attack in attacks]
        old, survivors = self._slot_of, self._slots.survivors
        self._slot_of = {key: old[key] for key in keys if key in old}
        free = sorted(set(range(len(survivors))) - set(self._slot_of.values()))
        for key, attack in zip(keys, attacks, strict=True):
            if key not in old:
                distances = np.count_nonzero((survivors < 0) != attack, axis=1).astype(float)
                distances[~self._is_filled] = np.inf
                slot = min(free, key=distances.__getitem__)
                nearest = distances.argmin()
                if distances[slot] > distances[nearest] + _ROWS_LIKE_A_COPY:
                    for array in (*self.scores, *self._slots.best_two, survivors):
                        array[slot] = array[nearest]
                    self._is_filled[slot] = True
                self._slot_of[key] = slot
                free.remove(slot)
        return np.array([self._slot_of[key] for key in keys], dtype=np.int64)

    def _correct(
        self,
        slots: np.ndarray,
        attacks: np.ndarray,
        selected: np.ndarray,
        ranking: Ranking,
        columns: Ranking,
    ) -> None:
        def correct(some: slice) -> int:
            fixed = selected, ranking, self.rows, columns
            return _correct_slots(self._slots, slots[some].copy(), attacks[some].copy(), *fixed)

        is_long = self._visits > _FEWEST_SHARED_VISITS
        tasks = min(len(slots), thread_count()) if is_long else 1
        self._visits = sum(in_parallel([slice(at, None, tasks) for at in range(tasks)], correct))
        scoring = costs.SCANNED_ENTRY * self.scores.refunds[0].size
        self.effort.spend(costs.SWAP_CORRECTION + costs.SCATTERED_ENTRY * self._visits + scoring)


@compiled
def _correct_slots(
    tables: _Slots,
    slots: np.ndarray,
    attacks: np.ndarray,
    selected: np.ndarray,
    ranking: Ranking,
    rows: HostRows,
    columns: Ranking,
) -> int:
    """Make `slots[a]` describe `attacks[a]` on the rows `selected`. Returns the entries visited.

    `columns` ranks the candidates.
    """
    visits = 0
    seen = np.full(len(ranking.offsets) - 1, -1, np.int32)  # the last attack that visited a target
    for number in range(len(slots)):
        slot, removed = slots[number], attacks[number]
        for place in range(len(selected)):
            before = tables.survivors[slot, place]
            after = -1 if removed[place] else selected[place]
            tables.survivors[slot, place] = after
            for row in (before, after):
                if row < 0 or before == after:
                    continue
                for entry in span(rows.offsets, row):
                    target = rows.targets[entry]
                    if seen[target] != number:
                        seen[target] = number
                        visits += _correct_target(tables, slot, target, removed, ranking, columns)
    return visits


@inlined
def _correct_target(
    tables: _Slots, slot: int, target: int, removed: np.ndarray, ranking: Ranking, columns: Ranking
) -> int:
    """Take one target's old terms out of a slot, and put its new ones in. Returns the visits."""
    visits = costs.SWAP_TARGET_VISITS
    owner, high, low = np.uint32(0), 0.0, 0.0
    for entry in span(ranking.offsets, target):
        if not removed[ranking.members[entry]]:
            if high > 0:
                low = ranking.benefits[entry]
                break
            owner, high = ranking.members[entry], ranking.benefits[entry]
    best, second, owners = tables.best_two
    old_owner = np.uint32(owners[slot, target])
    old_high, old_low = best[slot, target], second[slot, target]
    if owner == old_owner and high == old_high and low == old_low:
        return visits
    owners[slot, target], best[slot, target], second[slot, target] = owner, high, low

    left, losses, gains, refunds = tables.scores
    left[slot] += high - old_high
    losses[slot, old_owner] -= old_high - old_low
    losses[slot, owner] += high - low
    gain, old_refund, refund = gains[slot], refunds[slot, old_owner], refunds[slot, owner]
    for entry in span(columns.offsets, target):
        candidate, benefit = columns.members[entry], columns.benefits[entry]
        if benefit <= min(low, old_low):
            break
        gain[candidate] += max(benefit - high, 0.0) - max(benefit - old_high, 0.0)
        old_refund[candidate] -= max(min(benefit, old_high) - old_low, 0.0)
        refund[candidate] += max(min(benefit, high) - low, 0.0)
        visits += costs.SWAP_CANDIDATE_VISITS
    return visits
