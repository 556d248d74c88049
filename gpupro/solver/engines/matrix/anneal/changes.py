"""Putting an item in a place, and correcting what every attack leaves."""

import numpy as np

from gpupro.runtime.compiling import Whole, inner, span
from gpupro.solver.engines.matrix.anneal.tables import Landscape, Run


@inner
def put(land: Landscape, run: Run, place: Whole, row: Whole, touched: np.ndarray) -> int:
    """`row` takes `place`. `touched` is room for twice the targets. Returns the entries visited."""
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
                touched[count] = target
                count += 1
        visits += offsets[one + 1] - offsets[one]

    if old >= 0:
        _leave(land, run, place, old)
    _join(land, run, place, row)
    for number in range(count):
        visits += _account(land, run, touched[number], 1.0)
    return visits


@inner
def least(run: Run) -> tuple[float, int]:
    """What the selection keeps, and the term and attack that leave that, as one number."""
    terms, attacks = run.losses.shape
    lowest, worst = np.inf, 0
    for term in range(terms):
        for attack in range(attacks):
            left = run.totals[term] - run.losses[term, attack]
            if left < lowest:
                lowest, worst = left, term * attacks + attack
    return lowest, worst


@inner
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


@inner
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


@inner
def _join(land: Landscape, run: Run, place: Whole, row: Whole) -> None:
    run.members[place] = row
    run.is_member[row] = True
    for entry in span(land.rules.offsets, row):
        run.used[land.rules.indices[entry]] += land.rules.amounts[entry]
    takers = 0
    for attack in range(run.is_taken.shape[1]):
        run.is_taken[place, attack] = takes(land, attack, place, row)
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


@inner
def takes(land: Landscape, attack: Whole, place: Whole, row: Whole) -> bool:
    return land.by_row[row, attack] or (land.by_place[place, attack] and land.is_losable[row])
