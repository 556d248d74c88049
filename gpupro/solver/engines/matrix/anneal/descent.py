"""Making every swap that pays, where nothing is lost (as in Schubert and Rousseeuw's FasterPAM).

It uses the tables of an annealing run, in which attack p takes the place p. The losses are then
what each member's leaving would cost, and a target's cutoff is its second best benefit.
"""

import numpy as np

from gpupro.constraints.rows import Rows
from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled, inner, span
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.matrix.anneal.changes import put
from gpupro.solver.engines.matrix.anneal.tables import Landscape, Run
from gpupro.solver.engines.matrix.ranking import Ranking, levels_at
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.item_lists import without_repeats
from gpupro.solver.problem import Problem


class SwapDescent:
    """Among as many of `candidates` as there is room for, near the selection `centre`.

    Benefits under the centre's at `floor_rank` count as that much. From rank 1 on, that is exact
    for one swap. Further away, it may overstate values.
    """

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        centre: np.ndarray,
        candidates: np.ndarray,
        floor_rank: int,
        effort: Effort,
    ) -> None:
        size = len(centre)
        self.ranking = Ranking.of(matrix, centre, floor_rank + 1)
        items = without_repeats(np.concatenate([problem.include, centre, candidates]))
        floor = levels_at(self.ranking, floor_rank)
        self.working = working = WorkingSet.of(problem, matrix, items, size, floor, effort)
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


_NEXT_ROW, _UNCHANGED, _SWAPS = range(3)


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
    touched = np.empty(2 * len(land.term_of), np.uint32)
    work = 0.0
    for place in range(size):
        if run.members[place] != start[place]:
            work += costs.ANNEALED_ENTRY * put(land, run, place, start[place], touched)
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
        work += costs.ANNEALING_TRY + costs.DESCENT_ENTRY * length

        place, loss = cheapest, losses[cheapest]
        for owner in refunded[:listed]:
            if owner >= land.included and losses[owner] - refunds[owner] < loss:
                place, loss = owner, losses[owner] - refunds[owner]
            refunds[owner] = 0.0
        if gain > loss:
            work += costs.ANNEALED_ENTRY * (put(land, run, place, row, touched) + size)
            cheapest = _cheapest(losses, land.included)
            progress[_UNCHANGED] = 0
            progress[_SWAPS] += 1
    return work


@inner
def _cheapest(losses: np.ndarray, first: int) -> int:
    cheapest = first
    for place in range(first, len(losses)):
        if losses[place] < losses[cheapest]:
            cheapest = place
    return cheapest
