"""The swaps near a selection of an objective that has a benefit matrix."""

import numpy as np

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.engines.matrix.attack.selected import MatrixSelected
from gpupro.solver.engines.matrix.ranking import (
    Ranking,
    joined,
    levels_at,
    surviving_levels,
    swapped,
)
from gpupro.solver.engines.matrix.swaps.tables import SwapTables
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.item_lists import without_repeats
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Choices, Neighbourhood, Swap

_BYTES_PER_CELL = 8  # for a place and a candidate, in one attack's tables
_BYTES_PER_TARGET = 20  # for its best two members after one attack


class MatrixNeighbourhood(Neighbourhood):
    """The members and about a thousand candidates, on the host.

    Benefits that rank too low in the selection at the centre to survive any attack are left out,
    and every target is taken to have that much. Far from the centre, that overstates values.
    """

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix,
        centre: Attacked,
        effort: Effort,
        charges: np.ndarray | None = None,
    ) -> None:
        """Under constraints, candidates are ranked by their gains less their `charges` [items]."""
        self.problem = problem
        self.matrix = matrix
        self.effort = effort
        self.settings = problem.settings.neighbourhoods
        members = centre.members
        floor_rank = problem.losses.tau + 1 + self.settings.spare_depth
        ranking = Ranking.of(matrix, members, floor_rank + 1)
        items = np.concatenate([members, self._promising(centre, ranking, charges)])
        floor = levels_at(ranking, floor_rank)
        self.working = WorkingSet.of(problem, matrix, items, len(members), floor, effort)
        self._row_of = np.zeros(problem.f.n, dtype=np.int64)  # by item
        self._row_of[self.working.items] = np.arange(len(self.working.items))
        self._rankings: dict[bytes, tuple[np.ndarray, Ranking]] = {}  # with their rows

        self.pool_size, rows = self._what_fits(len(members))
        self._candidates = self.working.items[rows]
        shape = self.pool_size, len(members), len(self.working.targets)
        self._tables = SwapTables(matrix, self.working.rows, rows, shape, self.settings, effort)

    def attacker(self, members: np.ndarray) -> Attacker:
        ranking = self._ranking(members)
        return MatrixSelected(self.problem, members, ranking, self.matrix.host_memory).attacker()

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        slots = self._tables.slots_for(attacks, self._row_of[members], self._ranking(members))
        return choices.best(members, self._candidates, self._tables.scores, slots, attacks)

    def _promising(
        self, centre: Attacked, ranking: Ranking, charges: np.ndarray | None
    ) -> np.ndarray:
        """Backups and replacements, the most promising first: the items that gain most after a
        bad attack, and those that gain most over each target's second best member."""
        attacks = centre.worst.attacks[: self.settings.attacks_for_candidates]
        sources = [surviving_levels(ranking, attack) for attack in attacks]
        sources.append(levels_at(ranking, 1))
        is_free = self.problem.is_free_outside(centre.members)
        lists: list[np.ndarray] = []
        for levels in sources:
            if lists and self.effort.is_late:
                break
            lazy = LazyGains(self.problem.oracle, is_free, charges=charges)
            lists.append(lazy.leaders(self.matrix.over(levels), self.settings.matrix_candidates))
        in_turns = np.stack(lists, axis=1).ravel()
        return without_repeats(in_turns)

    def _what_fits(self, size: int) -> tuple[int, slice]:
        """How many attacks the tables can hold, and which rows as candidates.

        With a large selection there is room for fewer attacks, and then for fewer candidates.
        Members are the first to be left out of those. One that has left may then return only in
        the next neighbourhood.
        """
        settings, count = self.settings, len(self.working.items)
        room = min(settings.most_table_bytes, self.matrix.host_memory // 2)
        for_targets = _BYTES_PER_TARGET * len(self.working.targets)
        a_candidate = _BYTES_PER_CELL * size
        pool_size = 1
        if self.problem.losses.tau:
            fitting = room // (a_candidate * count + for_targets)
            pool_size = int(np.clip(fitting, settings.small_pool, settings.large_pool))
        fitting = (room // pool_size - for_targets) // a_candidate
        candidates = min(count, max(settings.fewest_matrix_candidates, fitting))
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
        if len(self._rankings) > self.settings.kept_rankings:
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
        ranking = joined(Ranking.empty(len(self.working.targets)), matrix, rows, 0, len(rows))
        self.effort.spend(costs.CALL + costs.RANKED_ENTRY * len(ranking.members))
        return ranking
