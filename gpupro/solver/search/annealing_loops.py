"""The moves of an annealing run.

A visit picks a place, and tries a few items there until one is accepted. Most fail against a single
attack, which is quick to see. So an item must pass a few such filters before it is put in.
The items are the member's nearest, or those that a scan of all finds to pass the first filters.
"""

from typing import NamedTuple

import numpy as np

from gpupro.constraints.rules import Rows
from gpupro.core import costs
from gpupro.core.compiling import Whole, compiled_in_place, inlined, span
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.ranking import Ranking

# This share of the tries takes any item, so that a member can also move far away.
_FAR_SHARE = 0.4
# So many items are tried in one place, since they share the cost of the filters.
_TRIES_A_VISIT = 24
# More filters than this would cost more than the swaps that they spare.
_MOST_FILTERS = 6
# A run may overspend for a fine, so that it can trade members of unlike costs. The fine rises while
# it does and falls while it does not, by about this share in a visit to each place.
_FINE_RISE = 0.1
_FINE_RANGE = 1e3  # It stays within this factor of the usual one.
_MOST_OVERSPENT = 1.0  # Far beyond this share of a budget, sums of costs would not be exact.


class Landscape(NamedTuple):
    """All runs share it. A selection keeps the least that any term is worth after any attack.

    To anneal, the last attack must take no member. Under a budget, some rows have no entries and no
    amounts. They stand for empty places, so that a swap can also drop a member or add one.
    """

    rows: HostRows  # of the candidates, over all terms' targets
    term_of: np.ndarray  # [targets]
    bases: np.ndarray  # [terms]: what each is worth besides
    by_place: np.ndarray  # [places, attacks]: whether the attack takes any losable item there
    by_row: np.ndarray  # [rows, attacks]: whether it takes that item wherever it is
    is_losable: np.ndarray  # [rows]
    nearest: np.ndarray  # [rows, some]: the rows that are most like each
    included: int  # so many places, and as many rows, come first and never change
    rules: Rows  # by row
    columns: Ranking = Ranking.empty(0)  # each target's rows, for a run that has no `nearest`
    budgets: int = 0  # so many of the rules come first
    usual_fine: float = 0.0  # for overspending by a whole budget
    least_normal: float = -np.inf  # as in `Problem`
    to_beat: float = 0.0  # what the incumbent keeps


class Run(NamedTuple):
    """One selection, with its value after every attack."""

    members: np.ndarray  # [places]: the row in each
    is_member: np.ndarray  # [rows]
    used: np.ndarray  # [rules]
    is_taken: np.ndarray  # [places, attacks]
    takers: np.ndarray  # [places, attacks + 1]: how many attacks take each, and then their numbers
    counts: np.ndarray  # [targets]: how many members each has
    places: np.ndarray  # [targets, places]: those members, the best first
    benefits: np.ndarray  # [targets, places]
    cutoffs: np.ndarray  # [targets]: the least that any attack leaves each
    totals: np.ndarray  # [terms]
    losses: np.ndarray  # [terms, attacks]
    refuters: np.ndarray  # [places]: the term and attack, as one number, that last refuted a swap
    best: np.ndarray  # [places]: the members of the best selection so far
    highest: np.ndarray  # [1]: what that keeps
    fine: np.ndarray  # [1]: as a multiple of the usual one
    random: np.ndarray  # [1]: the state of the random numbers
    touched: np.ndarray  # [2 * targets]: room for those that a swap changes

    @classmethod
    def empty(cls, landscape: Landscape, seed: int) -> "Run":
        places, attacks = landscape.by_place.shape
        width, terms = len(landscape.term_of), len(landscape.bases)
        return cls(
            members=np.full(places, -1, np.int64),
            is_member=np.zeros(len(landscape.is_losable), dtype=bool),
            used=np.zeros(len(landscape.rules.lower)),
            is_taken=np.zeros((places, attacks), dtype=bool),
            takers=np.zeros((places, attacks + 1), np.uint32),
            counts=np.zeros(width, np.int64),
            places=np.zeros((width, places), np.uint32),
            benefits=np.zeros((width, places)),
            cutoffs=np.zeros(width),
            totals=landscape.bases.copy(),
            losses=np.zeros((terms, attacks)),
            refuters=np.zeros(places, np.int64),
            best=np.zeros(places, np.int64),
            highest=np.array([-np.inf]),
            fine=np.ones(1),
            random=np.array([seed | 1], np.uint64),
            touched=np.empty(2 * width, np.uint32),
        )


@compiled_in_place
def put(land: Landscape, run: Run, place: Whole, row: Whole) -> int:
    """`row` takes `place`. Returns the entries visited."""
    offsets, targets, benefits = land.rows
    old = run.members[place]
    count = visits = 0
    # A member under a target's cutoff matters to no attack. A cutoff of infinity marks a target
    # whose terms are taken out.
    for one in (old, np.int64(row)):
        if one < 0:
            continue
        for entry in span(offsets, one):
            target, benefit = targets[entry], benefits[entry]
            if benefit > run.cutoffs[target] or (one == old and benefit == run.cutoffs[target]):
                visits += _account(land, run, target, -1.0)
                run.cutoffs[target] = np.inf
                run.touched[count] = target
                count += 1
        visits += offsets[one + 1] - offsets[one]

    if old >= 0:
        _leave(land, run, place, old)
    _join(land, run, place, row)
    for number in range(count):
        visits += _account(land, run, run.touched[number], 1.0)
    return visits


@inlined
def _least(run: Run, skipped: Whole) -> tuple[float, int]:
    """What the selection keeps, and the term and attack that leave that, as one number.

    The last `skipped` attacks are left out.
    """
    terms, attacks = run.losses.shape
    lowest, worst = np.inf, 0
    for term in range(terms):
        for attack in range(attacks - skipped):
            left = run.totals[term] - run.losses[term, attack]
            if left < lowest:
                lowest, worst = left, term * attacks + attack
    return lowest, worst


@inlined
def _note_record(land: Landscape, run: Run) -> None:
    """It also sets the loss of the last attack, so that a selection at the cap on the premium is
    left with as much as the record. Only one within the cap can then seem better."""
    kept, _ = _least(run, np.int64(1))
    is_record = kept > run.highest[0]
    for total in run.totals:
        is_record &= total >= land.least_normal
    for rule in range(land.budgets):
        is_record &= run.used[rule] <= land.rules.upper[rule]
    if is_record:
        run.highest[0] = kept
        for place in range(len(run.best)):
            run.best[place] = run.members[place]
    for term in range(len(run.totals)):
        run.losses[term, -1] = land.least_normal - max(run.highest[0], land.to_beat)


@inlined
def _account(land: Landscape, run: Run, target: int, sign: float) -> int:
    """Add a target's terms, or take them out, and set its cutoff. Returns the attacks visited."""
    count, term = run.counts[target], land.term_of[target]
    run.cutoffs[target] = 0.0
    if count == 0:
        return 0
    best, owner = run.benefits[target, 0], run.places[target, 0]
    run.totals[term] += sign * best
    cutoff = best
    takers = run.takers[owner, 0]
    for number in range(takers):
        attack = run.takers[owner, 1 + number]
        level = 0.0
        for rank in range(1, count):
            if not run.is_taken[run.places[target, rank], attack]:
                level = run.benefits[target, rank]
                break
        run.losses[term, attack] += sign * (best - level)
        cutoff = min(cutoff, level)
    run.cutoffs[target] = cutoff
    return 1 + int(takers)


@inlined
def _leave(land: Landscape, run: Run, place: Whole, row: int) -> None:
    run.is_member[row] = False
    for entry in span(land.rules.offsets, row):
        run.used[land.rules.indices[entry]] -= land.rules.amounts[entry]
    for entry in span(land.rows.offsets, row):
        target = land.rows.targets[entry]
        # From the last rank up, each member takes the rank above it, until that was the leaver's.
        rank = run.counts[target] - 1
        run.counts[target] = rank
        moved, benefit = run.places[target, rank], run.benefits[target, rank]
        while moved != place:
            rank -= 1
            moved, run.places[target, rank] = run.places[target, rank], moved
            benefit, run.benefits[target, rank] = run.benefits[target, rank], benefit


@inlined
def _join(land: Landscape, run: Run, place: Whole, row: Whole) -> None:
    run.members[place] = row
    run.is_member[row] = True
    for entry in span(land.rules.offsets, row):
        run.used[land.rules.indices[entry]] += land.rules.amounts[entry]
    takers = 0
    for attack in range(run.is_taken.shape[1]):
        run.is_taken[place, attack] = _takes(land, attack, place, row)
        if run.is_taken[place, attack]:
            takers += 1
            run.takers[place, takers] = attack
    run.takers[place, 0] = takers
    for entry in span(land.rows.offsets, row):
        target, benefit = land.rows.targets[entry], land.rows.benefits[entry]
        rank = run.counts[target]
        run.counts[target] = rank + 1
        while rank > 0 and run.benefits[target, rank - 1] < benefit:
            run.places[target, rank] = run.places[target, rank - 1]
            run.benefits[target, rank] = run.benefits[target, rank - 1]
            rank -= 1
        run.places[target, rank] = place
        run.benefits[target, rank] = benefit


@inlined
def _takes(land: Landscape, attack: Whole, place: Whole, row: Whole) -> bool:
    return land.by_row[row, attack] or (land.by_place[place, attack] and land.is_losable[row])


class _Filters(NamedTuple):
    """For the place that is being visited: what some attacks leave without its member."""

    numbers: np.ndarray  # [filters]: the term and attack of each, as one number
    left: np.ndarray  # [filters]
    levels: np.ndarray  # [filters, targets]: computed when first needed
    visits: np.ndarray  # [filters, targets]: the visit in which each level was computed
    gains: np.ndarray  # [rows]: room for a scan
    listed: np.ndarray  # [rows]: those that have passed it


def anneal(
    land: Landscape, run: Run, start: np.ndarray, temperature: float, limits: tuple[float, float]
) -> float:
    """Move at one temperature, from `start` if the run is new. Returns the work.

    `limits` are the most tries and the most work.
    """
    cells, rows = (_MOST_FILTERS, len(land.term_of)), len(land.is_losable)
    of_attacks = np.empty(_MOST_FILTERS, np.int64), np.empty(_MOST_FILTERS)
    of_rows = np.empty(rows), np.empty(rows, np.int64)
    filters = _Filters(*of_attacks, np.empty(cells), np.zeros(cells, np.int64), *of_rows)
    return _anneal(land, run, filters, start, temperature, *limits)


@compiled_in_place
def _anneal(
    land: Landscape,
    run: Run,
    filters: _Filters,
    start: np.ndarray,
    temperature: float,
    most_tries: float,
    most_work: float,
) -> float:
    for place in range(len(start)):
        if run.members[place] < 0:
            put(land, run, place, start[place])
    _note_record(land, run)
    kept, worst = _least(run, np.int64(0))
    scans = len(land.nearest) == 0
    tries, visit = 0, np.int64(0)
    work = 0.0
    while tries < most_tries and work < most_work:
        visit += 1
        place = land.included + _below(run, len(start) - land.included)
        member = run.members[place]
        overspent = _overspent(land, run, member, member)
        rise = (_FINE_RISE if overspent > 0 else -_FINE_RISE) / len(start)
        run.fine[0] = min(max(run.fine[0] * (1 + rise), 1 / _FINE_RANGE), _FINE_RANGE)
        fine = run.fine[0] * land.usual_fine
        to_match = kept - fine * overspent

        count = np.int64(0)
        for number in (worst, run.refuters[place]):
            if count == 0 or number != worst:
                work += _add_filter(land, run, filters, count, number, place, visit)
                count += 1
        least, turns = 0.0, _TRIES_A_VISIT
        if scans:
            least = to_match - temperature * _exponential(run)
            turns, entries = _scan(land, run, filters, count, place, least)
            work += costs.SCANNED_ENTRY * entries
            tries += _TRIES_A_VISIT - turns
        for turn in range(turns):
            tries += 1
            work += costs.ANNEALING_TRY
            row = filters.listed[turn] if scans else _candidate(land, run, member)
            overspent = np.inf if run.is_member[row] else _overspent(land, run, member, row)
            if overspent == np.inf:
                continue
            if not scans:
                least = to_match - temperature * _exponential(run)
            enough = least + fine * overspent
            passed = np.int64(0)
            while passed < count:
                if _left_with(land, run, filters, passed, place, row, visit) < enough:
                    break
                passed += 1
            length = land.rows.offsets[row + 1] - land.rows.offsets[row]
            work += costs.FILTERED_ENTRY * length * min(passed + 1, count)
            if passed < count:
                continue

            work += costs.ANNEALED_ENTRY * put(land, run, place, row)
            work += costs.SCANNED_ENTRY * run.losses.size
            left, refuter = _least(run, np.int64(0))
            if left >= enough:
                if left >= run.highest[0]:
                    _note_record(land, run)
                    left, refuter = _least(run, np.int64(0))
                kept, worst = left, refuter
                break
            work += costs.ANNEALED_ENTRY * put(land, run, place, member)
            run.refuters[place] = refuter
            if count < _MOST_FILTERS:
                work += _add_filter(land, run, filters, count, refuter, place, visit)
                count += 1
    return work


@inlined
def _add_filter(
    land: Landscape, run: Run, filters: _Filters, slot: Whole, number: int, place: int, visit: Whole
) -> float:
    """Returns the work."""
    term, attack = divmod(number, run.losses.shape[1])
    member = run.members[place]
    filters.numbers[slot] = number
    filters.left[slot] = 0.0
    own = _left_with(land, run, filters, slot, place, member, visit)
    filters.left[slot] = run.totals[term] - run.losses[term, attack] - own
    return costs.NEW_FILTER_ENTRY * (land.rows.offsets[member + 1] - land.rows.offsets[member])


@inlined
def _left_with(
    land: Landscape, run: Run, filters: _Filters, slot: Whole, place: int, row: int, visit: Whole
) -> float:
    """What a filter's attack leaves if `row` is in `place`."""
    term, attack = divmod(filters.numbers[slot], run.losses.shape[1])
    left = filters.left[slot]
    if _takes(land, attack, place, row):
        return left
    offsets, targets, benefits = land.rows
    levels, visits = filters.levels[slot], filters.visits[slot]
    for entry in span(offsets, row):
        target = targets[entry]
        if visits[target] != visit:
            visits[target] = visit
            is_own = land.term_of[target] == term
            levels[target] = _level_without(run, target, attack, place) if is_own else np.inf
        left += max(benefits[entry] - levels[target], 0.0)
    return left


@inlined
def _scan(
    land: Landscape, run: Run, filters: _Filters, count: Whole, place: int, least: float
) -> tuple[int, int]:
    """List a random few of all rows with which, in `place`, `count` filters each leave `least`.

    It reads only the benefits above each target's level. Returns how many rows, and the entries.
    """
    (offsets, rows, benefits), gains, listed = land.columns, filters.gains, filters.listed
    passing, entries = len(gains) - land.included, 0
    for number in range(passing):
        listed[number] = land.included + number
    for slot in range(count):
        term, attack = divmod(filters.numbers[slot], run.losses.shape[1])
        lacking = least - filters.left[slot]
        if lacking <= 0 or passing == 0:
            continue
        for row in range(len(gains)):
            gains[row] = 0.0
        entries += 2 * len(gains) + len(land.term_of)
        for target in range(len(land.term_of)):
            is_own = land.term_of[target] == term
            level = _level_without(run, target, attack, place) if is_own else np.inf
            for entry in span(offsets, target):
                if benefits[entry] <= level:
                    break
                gains[rows[entry]] += benefits[entry] - level
                entries += 1
        before, passing = passing, 0
        for row in listed[:before]:
            if gains[row] >= lacking and not _takes(land, attack, place, row):
                listed[passing] = row
                passing += 1
    turns = min(passing, _TRIES_A_VISIT)
    for turn in range(turns):
        other = turn + _below(run, passing - turn)
        listed[turn], listed[other] = listed[other], listed[turn]
    return turns, entries


@inlined
def _level_without(run: Run, target: int, attack: int, place: int) -> float:
    for rank in range(run.counts[target]):
        other = run.places[target, rank]
        if other != place and not run.is_taken[other, attack]:
            return run.benefits[target, rank]
    return 0.0


@inlined
def _candidate(land: Landscape, run: Run, member: int) -> int:
    rows, nearest = land.nearest.shape
    if _uniform(run) < _FAR_SHARE:
        return land.included + _below(run, rows - land.included)
    # Squaring makes the nearest of the nearest likelier.
    draw = _uniform(run)
    return land.nearest[member, int(draw * draw * nearest)]


@inlined
def _overspent(land: Landscape, run: Run, member: int, row: int) -> float:
    """The excess over all budgets if `row` replaces `member`. Infinite if another rule breaks."""
    offsets, rules, amounts, lower, upper = land.rules
    for entry in span(offsets, member):
        run.used[rules[entry]] -= amounts[entry]
    for entry in span(offsets, row):
        run.used[rules[entry]] += amounts[entry]
    overspent, is_allowed = 0.0, True
    for rule in range(land.budgets):
        overspent += max(run.used[rule] - upper[rule], 0.0)
    for entry in span(offsets, member):
        is_allowed &= run.used[rules[entry]] >= lower[rules[entry]]
    for entry in span(offsets, row):
        is_allowed &= rules[entry] < land.budgets or run.used[rules[entry]] <= upper[rules[entry]]
        run.used[rules[entry]] -= amounts[entry]
    for entry in span(offsets, member):
        run.used[rules[entry]] += amounts[entry]
    return overspent if is_allowed and overspent <= _MOST_OVERSPENT else np.inf


@inlined
def _uniform(run: Run) -> float:
    """From 0 to under 1, by Marsaglia's xorshift generator."""
    state = run.random[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    run.random[0] = state
    return np.int64(state >> np.uint64(11)) * 2.0**-53


@inlined
def _below(run: Run, limit: int) -> int:
    return int(_uniform(run) * limit)


@inlined
def _exponential(run: Run) -> float:
    """About -log of a uniform number, from arithmetic that every machine rounds alike."""
    eighth_root = np.sqrt(np.sqrt(np.sqrt(1.0 - _uniform(run))))
    return 4 * (1 / eighth_root - eighth_root)
