"""Simulated annealing, where every attack can be kept up to date.

It accepts a worse selection by a chance that falls as the run cools. Runs that end alike have
likely found the best.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.algorithms.losses import without_repeats
from gpupro.algorithms.problem import Problem
from gpupro.constraints.rules import Rows
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.core.threads import in_parallel
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.least import Scenario
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.attacker import Attacked, first_of_each
from gpupro.solver.attack.ranking import Ranking, levels_at, surviving_levels
from gpupro.solver.board import Board
from gpupro.solver.search.annealing_loops import Landscape, Run, anneal
from gpupro.solver.search.step import Step
from gpupro.solver.search.swaps import disturbed
from gpupro.solver.working_set import WorkingSet

_MOST_DISCS_IN_A_SAMPLE = 600  # Among a sample of the items, more tries pay better than more discs.

_ROWS_AT_ONCE = 512  # whose likeness to all others is held together


@dataclass(frozen=True)
class Terrain:
    """A landscape, with what only its maker needs."""

    landscape: Landscape
    items: np.ndarray  # of its rows. The first are the selection at its centre
    member_worth: float  # what a member typically adds. No constant in the benefits changes it

    @classmethod
    def of(
        cls,
        problem: Problem,
        terms: Sequence[Scenario],
        items: np.ndarray,
        selections: Sequence[np.ndarray],
        hazards: np.ndarray | None,
        effort: Effort,
    ) -> Self:
        """On as many of `items` as there is room for.

        Those start with the included items, and with the first of `selections`. It is exact near
        each of these. With hazards, `hazards` [attacks, tau] lists the attacks.
        """
        size = len(selections[0])
        backups = min(problem.losses.tau + 1, size - 1)
        sources, worths = {}, []
        for number, term in enumerate(terms):
            matrix = term.form.matrix
            assert matrix is not None
            floors = [_floor(problem, matrix, members, hazards) for members in selections]
            sources[number] = matrix, np.min(floors, 0)
            ranking = Ranking.of(matrix, selections[0], backups + 1)
            spans = levels_at(ranking, 0) - levels_at(ranking, backups)
            worths.append(term.factor * spans.sum() / max(1, backups))
        each = list(WorkingSet.of_each(problem, sources, items, size, effort).values())
        items = each[0].items

        widths = [len(working.targets) for working in each]
        starts = np.cumsum([0, *widths]).astype(np.uint32)
        rows = HostRows.side_by_side(
            [
                HostRows(
                    own.rows.offsets, own.rows.targets + start, own.rows.benefits * term.factor
                )
                for own, term, start in zip(each, terms, starts, strict=False)
            ]
        )
        by_place, by_row = _attacks(problem, items, size, hazards)
        rules = problem.rules
        landscape = Landscape(
            rows=rows,
            term_of=np.repeat(np.arange(len(terms)), widths),
            bases=np.array([t.value(own.floor.sum()) for t, own in zip(terms, each, strict=True)]),
            by_place=by_place,
            by_row=by_row,
            is_losable=problem.losses.can_lose(items),
            nearest=_nearest(problem, rows, sum(widths), effort),
            included=len(problem.include),
            rules=Rows.of(rules.amounts[items], rules.lower, rules.upper),
        )
        return cls(landscape, items, float(np.median(worths)) / size)


def _floor(
    problem: Problem, matrix: BenefitMatrix, members: np.ndarray, hazards: np.ndarray | None
) -> np.ndarray:
    """Benefits under it are left out. It is a few ranks under the least that attacks leave."""
    losses, spare_depth = problem.losses, problem.settings.annealing.spare_depth
    ranking = Ranking.of(matrix, members, losses.most_removed(members) + spare_depth + 1)
    if hazards is None:
        return levels_at(ranking, losses.tau + spare_depth)
    attacks = losses.taken_by_each(hazards, members)
    least = np.min([surviving_levels(ranking, attacks[at]) for at in first_of_each(attacks)], 0)
    targets = np.repeat(np.arange(matrix.width), np.diff(ranking.offsets))
    above = np.bincount(targets[ranking.benefits > least[targets]], minlength=matrix.width)
    entries = ranking.offsets[:-1] + above + spare_depth
    floor = np.zeros(matrix.width)
    is_ranked = entries < ranking.offsets[1:]
    floor[is_ranked] = ranking.benefits[entries[is_ranked]]
    return floor


def _attacks(
    problem: Problem, items: np.ndarray, size: int, hazards: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The landscape's `by_place` and `by_row`."""
    if hazards is not None:
        by_row = problem.losses.taken_by_each(hazards, items)
        return np.zeros((size, len(hazards)), dtype=bool), np.ascontiguousarray(by_row.T)
    subsets = list(itertools.combinations(range(size), min(problem.losses.tau, size)))
    by_place = np.zeros((size, len(subsets)), dtype=bool)
    for number, places in enumerate(subsets):
        by_place[list(places), number] = True
    return by_place, np.zeros((len(items), len(subsets)), dtype=bool)


def _nearest(problem: Problem, rows: HostRows, width: int, effort: Effort) -> np.ndarray:
    """For each row, the free ones at the least Euclidean distance. All targets weigh alike."""
    settings, count = problem.settings.annealing, len(rows.offsets) - 1
    table = scipy.sparse.csr_array(
        (rows.benefits, rows.targets, rows.offsets), (count, max(1, width))
    )
    products = (np.bincount(rows.targets, minlength=1).astype(np.float64) ** 2).sum()
    stride = max(1, math.ceil(products / settings.most_products))
    sample = table.tocsc()[:, ::stride]
    highest = sample.max(0).toarray().ravel()
    sample.data /= np.repeat(highest, np.diff(sample.indptr))
    by_row, by_target = sample.tocsr(), sample.T.tocsr()
    squares = by_row.multiply(by_row).sum(1)
    squares[: len(problem.include)] = np.inf
    wanted = min(settings.nearest, count - 1)
    parts = []
    for first in range(0, count, _ROWS_AT_ONCE):
        distances = squares - 2 * (by_row[first : first + _ROWS_AT_ONCE] @ by_target).toarray()
        np.fill_diagonal(distances[:, first:], np.inf)
        parts.append(_lowest(distances, wanted))
    effort.spend(costs.SPARSE_PRODUCT * products / stride + costs.LIKENESS_CELL * count**2)
    return np.concatenate(parts)


def _lowest(distances: np.ndarray, count: int) -> np.ndarray:
    """The columns of each row's lowest, in order. Ties go to the first, on every machine."""
    cutoffs = np.partition(distances, count - 1, axis=1)[:, count - 1 : count]
    is_lower, is_tied = distances < cutoffs, distances == cutoffs
    room = count - is_lower.sum(1, keepdims=True)
    columns = (is_lower | (is_tied & (is_tied.cumsum(1) <= room))).nonzero()[1].reshape(-1, count)
    order = np.take_along_axis(distances, columns, 1).argsort(1, kind="stable")
    return np.take_along_axis(columns, order, 1).astype(np.int64)


class Annealing(Step):
    name = "annealing"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.settings = problem.settings.annealing
        self.runs = self.settings.long_runs
        self.random = np.random.default_rng(problem.seed)
        self._hazards: dict[bytes, np.ndarray] = {}  # the attacks seen, where there are many
        self._overrated: list[np.ndarray] = []  # selections that a terrain made look too good

    def supports(self, board: Board) -> bool:
        problem, settings = self.problem, self.settings
        size = len(board.incumbent.members)
        if not board.engine.matrix_terms or not len(problem.include) < size < len(problem.allowed):
            return False
        if board.engine.matrix_width * size > settings.most_ranked:
            return False
        if board.is_one_round and board.relative_gap < settings.least_gap:
            return False
        if problem.losses.hazards is None and not self._lists_all_attacks(size):
            return False
        # A run would only dodge the pairs of discs that it was told of.
        if problem.losses.has_discs and problem.losses.tau > 1:
            return False
        # The quick swaps stop at a local optimum, and no tabu search follows them.
        if board.engine.has_quick_swaps:
            return True
        return self._is_main_search(board) or self._is_quick(board)

    def _is_main_search(self, board: Board) -> bool:
        """Among near copies, the tabu search spends its moves on trading one for another."""
        if board.engine.matrix is None:
            return True
        return board.engine.can_read_all_rows and board.bound_search.has_near_copies

    def _is_quick(self, board: Board) -> bool:
        """Whether it is worth adding to the tabu search. A wide gap or a later round allow more."""
        size = len(board.incumbent.members)
        depth = self.problem.losses.tau + self.settings.spare_depth
        row_length = board.engine.matrix_width * min(1, depth / size)
        work = self._tries(size, len(self.problem.allowed)) * _work_of_a_try(row_length)
        worth = max(1.0, board.relative_gap / self.settings.wide_gap)
        return work <= self.settings.quick_run * worth * board.intensity**2

    def _tries(self, size: int, candidates: int) -> float:
        swaps = (size - len(self.problem.include)) * candidates
        return max(self.settings.fewest_tries, self.runs.tries_a_swap * swaps)

    def run(self, board: Board, effort: Effort) -> None:
        settings = self.settings
        if board.is_one_round:
            effort = effort.part(1, effort.work * board.relative_gap / settings.wide_gap)
        work_a_run = effort.work / settings.fewest_runs
        allowance = self.problem.settings.schedule.record_attack
        agreeing = fruitless = 0
        terrain = None
        self._remember(board.incumbent)
        while not (board.is_settled or effort.is_exhausted):
            terrain = terrain or self._terrain(board, effort)
            for members, estimate in self._cooled(board, terrain, work_a_run, effort):
                best = board.incumbent.upper_bound
                entry = board.enter_after_full_attack(members, board.effort_for(allowance))
                scale = board.bound_search.scale(entry.upper_bound)
                if estimate - entry.upper_bound > settings.overrated * scale:
                    # The floor was too high for it, or its worst attack was not listed.
                    self._overrated.append(members)
                    self._remember(entry)
                    terrain = None
                if entry.upper_bound > best:
                    agreeing, fruitless = 1, 0
                    continue
                fruitless += 1
                if entry.upper_bound == best:
                    agreeing += 1
            is_stuck = fruitless >= self.runs.patience * board.intensity
            if is_stuck or agreeing >= self.runs.agreeing:
                return

    def _lists_all_attacks(self, size: int) -> bool:
        return self.problem.losses.attack_count(size) <= self.settings.most_attacks

    def _remember(self, entry: Attacked) -> None:
        if entry.worst.hazards is not None:
            for hazards in entry.worst.hazards[: self.settings.attacks_remembered]:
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
            hazards = np.array(list(self._hazards.values())[-self.settings.most_attacks :])
        selections = [members, board.bound_search.reference, *self._overrated]
        return Terrain.of(problem, board.engine.matrix_terms, items, selections, hazards, effort)

    def _with_all_discs(
        self, board: Board, items: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Some of `items`, and every disc among them as an attack. None if too few would be left.

        The best selection stays, and so do the bound's first leaders. The others are random.
        """
        problem, size = self.problem, len(board.incumbent.members)
        most_discs = problem.losses.most_discs
        if len(problem.allowed) > problem.losses.items_for_discs:
            most_discs = _MOST_DISCS_IN_A_SAMPLE
            leaders = items[: size + problem.losses.items_for_discs // 4]
            items = without_repeats(
                np.concatenate([leaders, self.random.permutation(problem.free)])
            )
        some, discs = problem.losses.discs_among_first(
            items, problem.losses.items_for_discs, most_discs
        )
        is_enough = len(some) >= min(2 * size, len(items)) and len(discs) > 0
        return (some, discs[:, None]) if is_enough else None

    def _cooled(
        self, board: Board, terrain: Terrain, work_a_run: float, effort: Effort
    ) -> list[tuple[np.ndarray, float]]:
        """The best selections of a few runs side by side, with what each seems to keep."""
        settings, land = self.settings, terrain.landscape
        tries = board.intensity * self._tries(len(land.by_place), len(terrain.items))
        # A run that cannot afford all its tries starts cooler, so that it keeps more of its start.
        try_cost = _work_of_a_try(len(land.rows.targets) / len(terrain.items))
        affordable = min(1.0, work_a_run / (tries * try_cost))
        temperature = self.runs.first_temperature * terrain.member_worth * math.sqrt(affordable)
        is_thorough = affordable >= settings.thorough_share and board.engine.can_read_all_rows
        if self.problem.losses.has_discs:  # the run knows only those among its own items
            is_thorough &= len(terrain.items) == len(self.problem.allowed)
        if is_thorough and self._is_main_search(board):
            self.was_thorough = True
        count = effort.threads if effort.is_timed else 0
        seeds = self.random.integers(2**63, size=max(settings.runs_at_once, count))
        runs = [(Run.empty(land, int(seed)), self._start(board, terrain)) for seed in seeds]
        moves = self.problem.settings.moves

        def cool(run_and_start: tuple[Run, np.ndarray]) -> float:
            run, start = run_and_start
            limits = tries / settings.stages, work_a_run / settings.stages
            return anneal(land, run, moves, start, temperature, *limits)[1]

        for _ in range(settings.stages):
            work = in_parallel(runs, cool)
            effort.spend(costs.CALL + sum(work) * settings.runs_at_once / len(runs))
            temperature *= self.runs.cooling
            if effort.is_late:
                break
        return [(terrain.items[run.best], float(run.highest[0])) for run, _ in runs]

    def _start(self, board: Board, terrain: Terrain) -> np.ndarray:
        """The best selection as rows of `terrain`, with the included items first."""
        problem = self.problem
        members = without_repeats(np.concatenate([problem.include, board.incumbent.members]))
        count = math.ceil(self.runs.disturbed_share * len(members))
        members = disturbed(problem, members, terrain.items, count, self.random)
        order = np.argsort(terrain.items)
        return order[terrain.items.searchsorted(members, sorter=order)]


class ShortAnnealing(Annealing):
    """Under a wide gap nothing vouches for the best run, and the exact search has left its work."""

    name = "short annealing"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.runs = self.settings.short_runs

    def supports(self, board: Board) -> bool:
        is_wide = board.relative_gap > self.settings.gap_for_short_runs
        return is_wide and super().supports(board) and self._is_main_search(board)


def _work_of_a_try(row_length: float) -> float:
    return costs.ANNEALING_TRY + costs.TYPICAL_TRY_ENTRY * row_length
