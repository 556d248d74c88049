"""Simulated annealing, where every attack can be kept up to date.

It accepts a worse selection by a chance that falls as the run cools. Runs that end alike have
likely found the best.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.losses import without_repeats
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.core.threads import in_parallel
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import RECORD_ATTACK, WIDE_GAP, Board, Step
from gpupro.solver.engines import MOST_RANKED
from gpupro.solver.search.annealing_loops import Run, anneal
from gpupro.solver.search.terrain import MOST_ATTACKS, Terrain
from gpupro.solver.working_set import SPARE_DEPTH

# If hazards make too many attacks, it keeps so many of each result's worst, since those will recur.
_ATTACKS_REMEMBERED = 200
# Where a run gets only a sample of the items anyway, more tries pay better than more discs.
_MOST_DISCS_IN_A_SAMPLE = 600
# A result that a run overrated by this share of the scale shows that the terrain is too coarse.
_OVERRATED = 1e-4
# A scan takes in all items, so more than these make a run no longer.
_MOST_COUNTED_IN_A_SCAN = 500

# A run cools in so many stages, between which the clock is read.
_STAGES = 50
# So many tries take only milliseconds, so even the smallest problem gets them.
_FEWEST_TRIES = 50_000
# If a run needs at most this share of a search's work, it makes the other local searches needless.
_AFFORDABLE_RUN = 0.375
# Runs go side by side. Their number is fixed, so that threads change no result.
_RUNS_AT_ONCE = 2
# Runs must be able to agree, so none takes more than its share of the work among so many.
_FEWEST_RUNS = 4

# Where the tabu search is the main one, annealing is added if a run takes only this work.
_QUICK_RUN = 4e7
# Under this relative gap there is too little to gain, and short runs need the wider one.
_LEAST_GAP = 0.001
_GAP_FOR_SHORT_RUNS = 0.03


class _Runs(NamedTuple):
    """One kind of run."""

    tries_a_swap: float  # for each pair of a member and a candidate
    first_temperature: float  # as a share of what a member typically adds
    cooling: float  # in each stage
    disturbed_share: float  # of the members, which are replaced at random before it starts
    # The runs stop once so many have ended at the best, or so many in a row have not beaten it.
    agreeing: int
    patience: int


class Annealing(Step):
    name = "annealing"
    # Long runs forget most of their start, and cool about a hundredfold.
    runs = _Runs(
        tries_a_swap=25,
        first_temperature=0.1,
        cooling=0.91,
        disturbed_share=0,
        agreeing=3,
        patience=6,
    )
    # With scans, moves are cheaper, and good selections form within a narrower range of heat.
    # Without near copies, those are unlike each other, so it says less if some runs gain nothing.
    scanning_runs = runs._replace(
        tries_a_swap=100, first_temperature=0.07, cooling=0.95, agreeing=8, patience=8
    )

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.random = np.random.default_rng(problem.seed)
        self._hazards: dict[bytes, np.ndarray] = {}  # the attacks seen, where there are many
        self._overrated: list[np.ndarray] = []  # selections that a terrain made look too good

    def supports(self, board: Board) -> bool:
        problem, size = self.problem, len(board.incumbent.members)
        if not board.engine.matrix_terms or not len(problem.include) < size < len(problem.allowed):
            return False
        if board.engine.matrix_width * size > MOST_RANKED:
            return False
        if board.is_one_round and board.relative_gap < _LEAST_GAP:
            return False
        if problem.losses.hazards is None and not self._lists_all_attacks(size):
            return False
        # A run would only dodge the pairs of discs that it was told of.
        if problem.losses.has_discs and problem.losses.tau > 1:
            return False
        # With nothing lost, the other searches stop at a local optimum, or make few moves.
        if problem.losses.tau == 0 and board.engine.can_read_all_rows:
            return True
        return self._is_main_search(board) or self._is_quick(board)

    def _is_main_search(self, board: Board) -> bool:
        """Among near copies, the tabu search spends its moves on trading one for another."""
        if board.engine.matrix is None:
            return True
        return board.engine.can_read_all_rows and board.bound_search.has_near_copies

    def _is_quick(self, board: Board) -> bool:
        """Whether it is worth adding to the tabu search. A wide gap or a later round allow more."""
        worth = max(1.0, board.relative_gap / WIDE_GAP)
        return self._likely_work(board) <= _QUICK_RUN * worth * board.intensity**2

    def suffices(self, board: Board) -> bool:
        """Whether a run can afford all items and attacks that another local search could have."""
        problem = self.problem
        if not (self.applies(board) and self._is_main_search(board)):
            return False
        if problem.losses.has_discs and len(problem.some_discs[0]) < len(problem.allowed):
            return False
        is_affordable = self._likely_work(board) <= _AFFORDABLE_RUN * board.work
        return is_affordable and board.engine.can_read_all_rows

    def _likely_work(self, board: Board) -> float:
        """Of one run."""
        problem, size = self.problem, len(board.incumbent.members)
        depth = problem.losses.tau + SPARE_DEPTH
        row_length = board.engine.matrix_width * min(1, depth / size)
        return self._tries(board, len(problem.allowed)) * _work_of_a_try(row_length)

    def _runs(self, board: Board) -> _Runs:
        return self.scanning_runs if _scans(board) else self.runs

    def _tries(self, board: Board, candidates: int) -> float:
        if _scans(board):
            candidates = min(candidates, _MOST_COUNTED_IN_A_SCAN)
        swaps = (len(board.incumbent.members) - len(self.problem.include)) * candidates
        return max(_FEWEST_TRIES, self._runs(board).tries_a_swap * swaps)

    def run(self, board: Board, effort: Effort) -> None:
        if board.is_one_round:
            effort = effort.part(1, effort.work * board.relative_gap / WIDE_GAP)
        work_a_run = effort.work / _FEWEST_RUNS
        runs, agreeing, fruitless = self._runs(board), 0, 0
        terrain = None
        self._remember(board.incumbent)
        while not (board.is_settled or effort.is_exhausted):
            terrain = terrain or self._terrain(board, effort)
            tries = board.intensity * self._tries(board, len(terrain.items))
            row_length = len(terrain.landscape.rows.targets) / len(terrain.items)
            affordable = min(1.0, work_a_run / (tries * _work_of_a_try(row_length)))
            # A run that cannot afford all its tries starts cooler, and so keeps more of its start.
            temperature = runs.first_temperature * terrain.member_worth * math.sqrt(affordable)
            limits = tries / _STAGES, work_a_run / _STAGES
            found = self._cooled(board, terrain, temperature, limits, effort)
            fruitless += not found
            for members, estimate in found:
                best = board.incumbent
                entry = board.enter_after_full_attack(members, board.effort_for(RECORD_ATTACK))
                scale = board.bound_search.scale(entry.upper_bound)
                if estimate - entry.upper_bound > _OVERRATED * scale:
                    # The floor was too high for it, or its worst attack was not listed.
                    self._overrated.append(members)
                    self._remember(entry)
                    terrain = None
                if entry.upper_bound > best.upper_bound:
                    if len(members) != len(best.members):  # it may need more places
                        terrain = None
                    agreeing, fruitless = 1, 0
                    continue
                fruitless += 1
                agreeing += entry.upper_bound == best.upper_bound
            is_stuck = fruitless >= runs.patience * board.intensity
            if is_stuck or agreeing >= runs.agreeing:
                return

    def _lists_all_attacks(self, size: int) -> bool:
        return self.problem.losses.attack_count(size) <= MOST_ATTACKS

    def _remember(self, entry: Attacked) -> None:
        if entry.worst.hazards is not None:
            for hazards in entry.worst.hazards[:_ATTACKS_REMEMBERED]:
                self._hazards[hazards.tobytes()] = hazards

    def _terrain(self, board: Board, effort: Effort) -> Terrain:
        problem, members, losses = self.problem, board.incumbent.members, self.problem.losses
        listed = [problem.include, members, board.bound_search.items]
        if board.engine.can_read_all_rows:
            listed.append(problem.free)
        items, hazards = without_repeats(np.concatenate(listed)), None
        if losses.has_discs and (few := self._with_all_discs(board, items)):
            items, hazards = few
        elif losses.hazards is not None and self._lists_all_attacks(len(members)):
            count = int(losses.hazards.count)
            hazards = np.array(list(itertools.combinations(range(count), min(losses.tau, count))))
        elif losses.hazards is not None:
            hazards = np.array(list(self._hazards.values())[-MOST_ATTACKS:])
        selections = [members, board.bound_search.reference, *self._overrated]
        terms, scans = board.engine.matrix_terms, _scans(board)
        return Terrain.of(problem, terms, items, selections, hazards, scans, effort)

    def _with_all_discs(
        self, board: Board, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Some of `items`, and every disc among them as an attack. None if too few would be left.

        The incumbent stays, and so do the bound's first leaders. The others are random.
        """
        problem, size = self.problem, len(board.incumbent.members)
        losses = problem.losses
        most_discs = losses.most_discs
        if len(problem.allowed) > losses.items_for_discs:
            most_discs = _MOST_DISCS_IN_A_SAMPLE
            leaders = items[: size + losses.items_for_discs // 4]
            items = without_repeats(np.append(leaders, self.random.permutation(problem.free)))
        some, discs = losses.discs_among_first(items, losses.items_for_discs, most_discs)
        is_enough = len(some) >= min(2 * size, len(items)) and len(discs) > 0
        return (some, discs[:, None]) if is_enough else None

    def _cooled(
        self,
        board: Board,
        terrain: Terrain,
        temperature: float,
        limits: tuple[float, float],
        effort: Effort,
    ) -> list[tuple[np.ndarray, float]]:
        """The best selections of a few runs side by side, each with an estimate of what it keeps.

        `limits` are the most tries and the most work of a run in one stage.
        """
        land = terrain.landscape._replace(to_beat=board.incumbent.upper_bound)
        count = effort.threads if effort.is_timed else 0
        seeds = self.random.integers(2**63, size=max(_RUNS_AT_ONCE, count))
        runs = [(Run.empty(land, int(seed)), self._start(board, terrain)) for seed in seeds]

        def cool(run_and_start: tuple[Run, np.ndarray]) -> float:
            run, start = run_and_start
            return anneal(land, run, start, temperature, limits)

        for _ in range(_STAGES):
            work = in_parallel(runs, cool)
            effort.spend(costs.CALL + sum(work) * _RUNS_AT_ONCE / len(runs))
            temperature *= self._runs(board).cooling
            if effort.is_late:
                break
        within_cap = (run for run, _ in runs if run.highest[0] > -np.inf)
        return [(terrain.members_in(run.best), float(run.highest[0])) for run in within_cap]

    def _start(self, board: Board, terrain: Terrain) -> np.ndarray:
        """The incumbent as rows of `terrain`, with the included items first."""
        problem = self.problem
        members = without_repeats(np.concatenate([problem.include, board.incumbent.members]))
        count = math.ceil(self._runs(board).disturbed_share * len(members))
        return terrain.rows_of(problem.disturbed(members, terrain.items, count, self.random))


class ShortAnnealing(Annealing):
    """Under a wide gap nothing vouches for the best run, and the exact search has left its work."""

    name = "short annealing"
    # Short runs keep most of their start, so it says little if they agree. They get several times
    # as often out of a good selection that is not the best.
    runs = scanning_runs = _Runs(
        tries_a_swap=6,
        first_temperature=0.03,
        cooling=0.95,
        disturbed_share=0.3,
        agreeing=30,
        patience=40,
    )

    def supports(self, board: Board) -> bool:
        is_wide = board.relative_gap > _GAP_FOR_SHORT_RUNS
        return is_wide and super().supports(board) and self._is_main_search(board)


def _scans(board: Board) -> bool:
    """Without near copies no item is a likely replacement, so a visit scans all."""
    return not board.bound_search.has_near_copies


def _work_of_a_try(row_length: float) -> float:
    return costs.ANNEALING_TRY + costs.TYPICAL_TRY_ENTRY * row_length
