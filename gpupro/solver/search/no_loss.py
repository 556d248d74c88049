"""Making every swap that pays, for a benefit matrix at tau = 0, as FasterPAM does.

It uses the tables of an annealing run, in which attack p takes the place p. The losses are then
what each member's leaving would cost, and a target's cutoff is its second best benefit.
"""

from typing import cast

import numpy as np

from gpupro.algorithms.lazy import highest
from gpupro.algorithms.losses import without_repeats
from gpupro.constraints.rules import Rows
from gpupro.core import costs
from gpupro.core.compiling import compiled, inlined, span
from gpupro.core.effort import Effort
from gpupro.solver.attack.ranking import Ranking, levels_at
from gpupro.solver.board import Board, Step
from gpupro.solver.bound.search import Strategy
from gpupro.solver.bound.thresholds import Descent, ThresholdSearch
from gpupro.solver.search.annealing_loops import Landscape, Run, put
from gpupro.solver.working_set import WorkingSet

# Each round gives two starts, and has enough updates for them to differ from the last.
_ROUNDS = 25
_UPDATES_A_ROUND = 30
# The rates fall evenly between these shares of a target's stride, so that the thresholds settle.
_FIRST_RATE = 0.2
_LAST_RATE = 0.003
# After each update an item's earlier use counts this much, so it is remembered for about a round.
_USAGE_MEMORY = 0.97
# The rows keep the benefits above those of some rank of the incumbent. That rank is as deep as so
# many entries allow, within these limits.
_ENTRIES = 1_000_000
_LEAST_RANK = 2
_MOST_RANK = 8

_NEXT_ROW, _UNCHANGED, _SWAPS = range(3)  # the places in a descent's `progress`


class SwapsFromThresholds(Step):
    """With no loss the bound is nearly tight, and the items that it counts make good starts.

    So while the thresholds settle, it swaps from those, and from the items counted most often.
    """

    name = "swaps from thresholds"

    def supports(self, board: Board) -> bool:
        return board.engine.has_quick_swaps

    def run(self, board: Board, effort: Effort) -> None:
        search = cast(ThresholdSearch, board.bound_search)
        problem, matrix, intensity = search.problem, search.matrix, board.intensity
        # If not all items fit, those that do should be a fair sample.
        candidates = np.random.default_rng([problem.seed, intensity]).permutation(problem.free)
        # Each rank of the floor adds about n / k entries for each target.
        a_rank = matrix.width * len(problem.allowed) / problem.k
        floor_rank = int(np.clip(_ENTRIES / a_rank, _LEAST_RANK, _MOST_RANK))
        swaps = _SwapDescent(board, candidates, floor_rank, effort)

        def descend_from(rows: np.ndarray) -> None:
            members, value = swaps.descend(rows, effort)
            if value > board.incumbent.upper_bound:  # entering is slow
                board.enter(members)

        descend_from(swaps.centre_rows)

        working = swaps.working
        descent = Descent(problem, matrix, Strategy.aiming(0), swaps.ranking, problem.k)
        survivors = descent.counting.survivors(working.items, 0)
        usage = np.zeros(len(working.items))  # how often each item was counted, lately
        counted_last = np.zeros(len(working.items), dtype=bool)

        def counted(gains: np.ndarray) -> tuple[np.ndarray, float]:
            is_counted, total = survivors(gains)
            usage[:] = _USAGE_MEMORY * usage + is_counted
            counted_last[:] = is_counted
            return is_counted, total

        updates = descent.updates(working, counted)
        rounds = _ROUNDS * intensity
        # Rounding drops the last bits of a logarithm, in which machines differ.
        falling = np.geomspace(_FIRST_RATE, _LAST_RATE, rounds).astype(np.float32)
        for rate in falling:
            updates.make(np.full(_UPDATES_A_ROUND, float(rate)), effort)
            usage[: len(problem.include)] = np.inf
            for rows in np.flatnonzero(counted_last), highest(usage, problem.k):
                descend_from(rows)
            bound = updates.lowest + working.floor.sum()
            is_proved = problem.form.is_tight(bound, board.incumbent.upper_bound)
            if is_proved or board.is_settled or effort.is_exhausted:
                break
        descent.finish(working, updates.walk)
        search.check(descent, effort)
        board.tighten_bound(search.bound)


def make_every_swap(board: Board, effort: Effort) -> None:
    """Until the incumbent is a local optimum by the exact values."""
    untried = free = board.problem.free
    while len(untried) and not effort.is_late:
        best = board.incumbent
        swaps = _SwapDescent(board, untried, _LEAST_RANK, effort)
        # Several swaps may only seem to pay, but the first is sure to.
        for most_swaps in np.inf, 1:
            members, value = swaps.descend(swaps.centre_rows, effort, most_swaps)
            if value <= best.upper_bound or board.enter(members) is board.incumbent:
                break
        tried = swaps.working.items
        untried = np.setdiff1d(untried, tried) if board.incumbent is best else free
        if len(tried) == len(best.members):  # memory has no room for any candidate
            return


class _SwapDescent:
    """Among as many of `candidates` as there is room for, near the incumbent.

    Benefits under the incumbent's at `floor_rank` count as that much. From rank 1 on, that is exact
    for one swap. Further away, it may overstate values.
    """

    def __init__(
        self, board: Board, candidates: np.ndarray, floor_rank: int, effort: Effort
    ) -> None:
        problem, matrix = board.problem, board.engine.matrix_terms[0].matrix
        centre, size = board.incumbent.members, len(board.incumbent.members)
        self.ranking = Ranking.of(matrix, centre, floor_rank + 1)
        items = without_repeats(np.concatenate([problem.include, centre, candidates]))
        floor = levels_at(self.ranking, floor_rank)
        self.working = working = WorkingSet.of(matrix, items, size, floor, effort)
        count, rules = len(working.items), problem.rules
        self._landscape = Landscape(
            rows=working.rows,
            term_of=np.zeros(len(working.targets), np.int64),
            bases=np.array([floor.sum()]),
            by_place=np.eye(size, dtype=bool),
            by_row=np.zeros((count, size), dtype=bool),
            is_losable=np.ones(count, dtype=bool),
            nearest=np.zeros((count, 0), np.int64),
            included=len(problem.include),
            rules=Rows.of(rules.amounts[working.items], rules.lower, rules.upper),
        )
        self._run = Run.empty(self._landscape, seed=0)
        self.centre_rows = np.arange(size, dtype=np.int64)

    def descend(
        self, rows: np.ndarray, effort: Effort, most_swaps: float = np.inf
    ) -> tuple[np.ndarray, float]:
        """From the selection of these `rows`. Returns the items reached, and their estimate."""
        land, run = self._landscape, self._run
        start = run.members.copy()
        start[~np.isin(start, rows)] = np.setdiff1d(rows, start)
        progress = np.array([land.included, 0, 0], dtype=np.int64)
        while progress[_UNCHANGED] < len(land.is_losable) and progress[_SWAPS] < most_swaps:
            work = _descend(land, run, start, progress, float(most_swaps), costs.LONGEST_CALL)
            effort.spend(costs.CALL + work)
            start = run.members
            if effort.is_late:
                break
        return self.working.items[run.members], float(run.totals[0])


@compiled
def _descend(
    land: Landscape,
    run: Run,
    start: np.ndarray,
    progress: np.ndarray,
    most_swaps: float,
    most_work: float,
) -> float:
    """Try the rows in turn, each in its best place. Returns the work."""
    size, count = len(start), len(land.is_losable)
    work = 0.0
    for place in range(size):
        if run.members[place] != start[place]:
            work += costs.ANNEALED_ENTRY * put(land, run, place, start[place])
    losses = run.losses[0]
    refunds, refunded = np.zeros(size), np.empty(size, np.int64)
    cheapest = _cheapest(losses, land.included)
    while progress[_UNCHANGED] < count and progress[_SWAPS] < most_swaps and work < most_work:
        row = progress[_NEXT_ROW]
        progress[_NEXT_ROW] = (row + 1) % count
        progress[_UNCHANGED] += 1
        if run.is_member[row]:
            continue
        gain, listed = 0.0, 0
        for entry in span(land.rows.offsets, row):
            target, benefit = land.rows.targets[entry], land.rows.benefits[entry]
            second = run.cutoffs[target]
            if benefit > second and run.counts[target] == 0:
                gain += benefit
            elif benefit > second:
                best, owner = run.benefits[target, 0], run.places[target, 0]
                gain += max(benefit - best, 0.0)
                refund = min(benefit, best) - second
                if refunds[owner] == 0 and refund > 0:
                    refunded[listed] = owner
                    listed += 1
                refunds[owner] += refund
        length = land.rows.offsets[row + 1] - land.rows.offsets[row]
        work += costs.ANNEALING_TRY + costs.STORED_ENTRY * length

        place, loss = cheapest, losses[cheapest]
        for owner in refunded[:listed]:
            if owner >= land.included and losses[owner] - refunds[owner] < loss:
                place, loss = owner, losses[owner] - refunds[owner]
            refunds[owner] = 0.0
        if gain > loss:
            work += costs.ANNEALED_ENTRY * (put(land, run, place, row) + size)
            cheapest = _cheapest(losses, land.included)
            progress[_UNCHANGED] = 0
            progress[_SWAPS] += 1
    return work


@inlined
def _cheapest(losses: np.ndarray, first: int) -> int:
    cheapest = first
    for place in range(first, len(losses)):
        if losses[place] < losses[cheapest]:
            cheapest = place
    return cheapest
