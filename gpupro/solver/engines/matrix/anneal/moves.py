"""The moves of an annealing run.

A visit picks a place, and tries a few items there until one is accepted. Most fail against a single
attack, which is quick to see. So an item must pass a few such filters before it is put in.
"""

from typing import NamedTuple

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.compiling import Whole, compiled, inner, span
from gpupro.solver.engines.matrix.anneal.changes import least, put, takes
from gpupro.solver.engines.matrix.anneal.tables import Landscape, Run
from gpupro.solver.settings import MoveSettings


class _Filters(NamedTuple):
    """For the place that is being visited: what some attacks leave without its member."""

    numbers: np.ndarray  # [filters]: the term and attack of each, as one number
    left: np.ndarray  # [filters]
    levels: np.ndarray  # [filters, targets]: computed when first needed
    visits: np.ndarray  # [filters, targets]: the visit in which each level was computed


@compiled
def anneal(
    land: Landscape,
    run: Run,
    settings: MoveSettings,
    start: np.ndarray,
    temperature: float,
    most_tries: float,
    most_work: float,
) -> tuple[int, float]:
    """Move at one temperature, from `start` if the run is new. Returns the tries and the work."""
    width, size = len(land.term_of), settings.most_filters
    touched = np.empty(2 * width, np.uint32)
    filters = _Filters(
        np.empty(size, np.int64),
        np.empty(size),
        np.empty((size, width)),
        np.zeros((size, width), np.int64),
    )
    for place in range(len(start)):
        if run.members[place] < 0:
            put(land, run, place, start[place], touched)
    kept, worst = least(run)
    tries, visit = 0, np.int64(0)
    work = 0.0
    while tries < most_tries and work < most_work:
        visit += 1
        place = land.included + _below(run, len(start) - land.included)
        member = run.members[place]
        count = np.int64(0)
        waiting = worst  # the filter that is to be added next, or -1
        for _ in range(settings.tries_a_visit):
            tries += 1
            work += costs.ANNEALING_TRY
            row = _candidate(land, run, settings, member)
            if run.is_member[row] or not _is_allowed(land, run, member, row):
                continue
            enough = kept - temperature * _exponential(run)
            while waiting >= 0 and count < size:
                work += _add_filter(land, run, filters, count, waiting, place, visit)
                count += 1
                waiting = run.refuters[place] if count == 1 and run.refuters[place] != worst else -1
            passed = np.int64(0)
            while passed < count:
                if _left_with(land, run, filters, passed, place, row, visit) < enough:
                    break
                passed += 1
            length = land.rows.offsets[row + 1] - land.rows.offsets[row]
            work += costs.FILTERED_ENTRY * length * min(passed + 1, count)
            if passed < count:
                continue

            work += costs.ANNEALED_ENTRY * put(land, run, place, row, touched)
            work += costs.SCANNED_ENTRY * run.losses.size
            left, refuter = least(run)
            if left >= enough:
                kept, worst = left, refuter
                break
            work += costs.ANNEALED_ENTRY * put(land, run, place, member, touched)
            waiting = run.refuters[place] = refuter
        if kept > run.highest[0]:
            run.highest[0] = kept
            for place in range(len(start)):
                run.best[place] = run.members[place]
    return tries, work


@inner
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


@inner
def _left_with(
    land: Landscape, run: Run, filters: _Filters, slot: Whole, place: int, row: int, visit: Whole
) -> float:
    """What a filter's attack leaves if `row` is in `place`."""
    term, attack = divmod(filters.numbers[slot], run.losses.shape[1])
    left = filters.left[slot]
    if takes(land, attack, place, row):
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


@inner
def _level_without(run: Run, target: int, attack: int, place: int) -> float:
    for rank in range(run.counts[target]):
        other = run.places[target, rank]
        if other != place and not run.is_taken[other, attack]:
            return run.benefits[target, rank]
    return 0.0


@inner
def _candidate(land: Landscape, run: Run, settings: MoveSettings, member: int) -> int:
    rows, nearest = land.nearest.shape
    if _uniform(run) < settings.far_share:
        return land.included + _below(run, rows - land.included)
    # Squaring makes the nearest of the nearest likelier.
    draw = _uniform(run)
    return land.nearest[member, int(draw * draw * nearest)]


@inner
def _is_allowed(land: Landscape, run: Run, member: int, row: int) -> bool:
    offsets, rules, amounts, lower, upper = land.rules
    for entry in span(offsets, member):
        run.used[rules[entry]] -= amounts[entry]
    for entry in span(offsets, row):
        run.used[rules[entry]] += amounts[entry]
    is_allowed = True
    for entry in span(offsets, member):
        is_allowed &= run.used[rules[entry]] >= lower[rules[entry]]
    for entry in span(offsets, row):
        is_allowed &= run.used[rules[entry]] <= upper[rules[entry]]
        run.used[rules[entry]] -= amounts[entry]
    for entry in span(offsets, member):
        run.used[rules[entry]] += amounts[entry]
    return is_allowed


@inner
def _uniform(run: Run) -> float:
    """From 0 to under 1, by Marsaglia's xorshift generator."""
    state = run.random[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    run.random[0] = state
    return np.int64(state >> np.uint64(11)) * 2.0**-53


@inner
def _below(run: Run, limit: int) -> int:
    return int(_uniform(run) * limit)


@inner
def _exponential(run: Run) -> float:
    """About -log of a uniform number, from arithmetic that every machine rounds alike."""
    eighth_root = np.sqrt(np.sqrt(np.sqrt(1.0 - _uniform(run))))
    return 4 * (1 / eighth_root - eighth_root)
