"""Simulated annealing, where every attack can be kept up to date.

It accepts a worse selection by a chance that falls as the run cools. Each run starts hot enough to
forget most of its start, so runs that end alike have likely found the best.
"""

import itertools
import math

import numpy as np

from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.runtime.threads import in_parallel
from gpupro.solver.attacked import Attacked
from gpupro.solver.board import Board
from gpupro.solver.engines.matrix.anneal.landscape import Terrain, attack_count
from gpupro.solver.engines.matrix.anneal.moves import anneal
from gpupro.solver.engines.matrix.anneal.tables import Run
from gpupro.solver.item_lists import without_repeats
from gpupro.solver.problem import Problem
from gpupro.solver.steps.base import Step


class Annealing(Step):
    name = "annealing"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.settings = problem.settings.annealing
        self.random = np.random.default_rng(problem.seed)
        self._hazards: dict[bytes, np.ndarray] = {}  # the attacks seen, where there are many

    def supports(self, board: Board) -> bool:
        problem, terms, settings = self.problem, board.engine.matrix_terms, self.settings
        size = len(board.best.members)
        if not terms or not len(problem.include) < size < len(problem.allowed):
            return False
        width = sum(term.oracle.matrix.width for term in terms if term.oracle.matrix)
        if width * size > settings.most_ranked:
            return False
        return problem.losses.hazards is not None or self._lists_all_attacks(size)

    def run(self, board: Board, effort: Effort) -> None:
        settings = self.settings
        work_a_run = effort.work / settings.fewest_runs
        allowance = self.problem.settings.schedule.record_attack
        agreeing = fruitless = 0
        terrain = None
        while not (board.is_settled or effort.is_exhausted):
            start = board.best
            if terrain is None or not self._lists_all_attacks(len(start.members)):
                terrain = self._terrain(board, start, effort)
            for members in self._cooled(board, terrain, work_a_run, effort):
                best = board.best.seems_to_keep
                entry = board.enter_after_full_attack(members, board.effort_for(allowance))
                self._remember(entry)
                if entry.seems_to_keep > best:
                    agreeing, fruitless = 1, 0
                else:
                    agreeing += entry.seems_to_keep == best
                    fruitless += 1
            is_stuck = fruitless >= settings.patience * board.intensity
            if is_stuck or agreeing >= settings.agreeing_runs:
                return

    def _lists_all_attacks(self, size: int) -> bool:
        return attack_count(self.problem, size) <= self.settings.most_attacks

    def _remember(self, entry: Attacked) -> None:
        if entry.worst.hazards is not None:
            for hazards in entry.worst.hazards[: self.settings.attacks_remembered]:
                self._hazards[hazards.tobytes()] = hazards

    def _terrain(self, board: Board, centre: Attacked, effort: Effort) -> Terrain:
        problem, members, losses = self.problem, centre.members, self.problem.losses
        listed = [problem.include, members, board.bound_search.items]
        if board.engine.can_read_all_rows:
            listed.append(problem.free)
        hazards = None
        if losses.hazards is not None and self._lists_all_attacks(len(members)):
            count = losses.hazards.shape[0]
            hazards = np.array(list(itertools.combinations(range(count), min(losses.tau, count))))
        elif losses.hazards is not None:
            self._remember(centre)
            hazards = np.array(list(self._hazards.values())[-self.settings.most_attacks :])
        items = without_repeats(np.concatenate(listed))
        return Terrain.of(problem, board.engine.matrix_terms, items, len(members), hazards, effort)

    def _cooled(
        self, board: Board, terrain: Terrain, work_a_run: float, effort: Effort
    ) -> list[np.ndarray]:
        """The best selections of a few runs side by side."""
        settings, land = self.settings, terrain.landscape
        start = np.arange(len(land.by_place), dtype=np.int64)
        swaps = (len(start) - land.included) * len(terrain.items)
        tries = settings.tries_a_swap * board.intensity * swaps
        # A run that cannot afford all its tries starts cooler, so that it keeps more of its start.
        try_cost = costs.ANNEALING_TRY + costs.TYPICAL_TRY_ENTRY * len(land.rows.targets) / len(
            terrain.items
        )
        affordable = min(1.0, work_a_run / (tries * try_cost))
        temperature = settings.first_temperature * terrain.member_worth * math.sqrt(affordable)
        if affordable >= settings.thorough_share and board.engine.can_read_all_rows:
            board.has_searched_widely = True
        count = effort.threads if effort.is_timed else 0
        seeds = self.random.integers(2**63, size=max(settings.runs_at_once, count))
        runs = [Run.empty(land, int(seed)) for seed in seeds]
        moves = self.problem.settings.moves

        def cool(run: Run) -> float:
            limits = tries / settings.stages, work_a_run / settings.stages
            return anneal(land, run, moves, start, temperature, *limits)[1]

        for _ in range(settings.stages):
            work = in_parallel(runs, cool)
            effort.spend(costs.CALL + sum(work) * settings.runs_at_once / len(runs))
            temperature *= settings.cooling
            if effort.is_late:
                break
        return [terrain.items[run.best] for run in runs]
