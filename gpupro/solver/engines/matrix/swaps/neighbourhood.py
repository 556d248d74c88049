"""The swaps near a selection of an objective that has a benefit matrix."""

from typing import Any

import numpy as np

from gpupro.objectives.contract.oracle import BenefitMatrix
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.engines.matrix.attack.attacker import MatrixAttacker
from gpupro.solver.engines.matrix.ranking import Ranking, joined, level, surviving_levels, swapped
from gpupro.solver.engines.matrix.swaps.tables import SwapTables
from gpupro.solver.engines.matrix.working_set import WorkingSet
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Choices, Neighbourhood, Swap

_POOL_SIZE = 20
_LEADERS_PER_STATE = 300
_SPARE_DEPTH = 3  # members of one target that may leave before the floor flatters the selection
_MOST_BYTES = 200_000_000  # in the tables
_KEPT_RANKINGS = 8


class MatrixNeighbourhood(Neighbourhood):
    """The members and about a thousand candidates, on the host.

    Benefits that rank too low in the selection at the centre to survive any attack are left out,
    and every target is taken to have that much. Far from the centre, that overstates values.
    """

    def __init__(
        self,
        problem: Problem,
        matrix: BenefitMatrix[Any],
        centre: Attacked,
        effort: Effort,
        charges: np.ndarray | None = None,
    ) -> None:
        """Under constraints, candidates are ranked by their gains less their `charges` [items]."""
        self.tau, self.memory, self.effort = centre.attacker.tau, matrix.host_memory, effort
        members, k = centre.members, len(centre.members)
        ranking = Ranking.of(matrix, members, self.tau + 2 + _SPARE_DEPTH)
        candidates = _candidates(problem, matrix, centre, ranking, charges, effort)
        items = np.concatenate([members, candidates])
        floor = level(ranking, self.tau + 1 + _SPARE_DEPTH)
        self.working = working = WorkingSet.of(matrix, items, k, floor, effort)
        self._row_of = np.zeros(problem.f.n, dtype=np.int64)  # by item
        self._row_of[working.items] = np.arange(len(working.items))
        self._rankings: dict[bytes, tuple[np.ndarray, Ranking]] = {}  # with their rows

        # With a large k there is room for fewer attacks, and then for fewer candidates. Members are
        # left out of those first: one that has left may then return only to the next neighbourhood.
        width, room = len(working.targets), min(_MOST_BYTES, self.memory // 2)
        count = len(working.items)
        fitting = room // (8 * k * count + 20 * width)
        self.pool_size = 1 if self.tau == 0 else int(np.clip(fitting, 6, _POOL_SIZE))
        most = min(count, max(16, (room // self.pool_size - 20 * width) // (8 * k)))
        rows = slice(first := min(k, count - most), first + most)
        self._candidates = working.items[rows]
        self._tables = SwapTables(matrix, working.rows, rows, (self.pool_size, k, width), effort)

    def attacker(self, members: np.ndarray) -> Attacker:
        return MatrixAttacker(members, self.tau, self._ranking(members), self.memory)

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        slots = self._tables.slots_for(attacks, self._row_of[members], self._ranking(members))
        return choices.best(members, self._candidates, self._tables.scores, slots, attacks)

    def _ranking(self, members: np.ndarray) -> Ranking:
        """From a recent selection's, if that differs by one swap."""
        key, matrix = members.tobytes(), self.working.rows
        if key not in self._rankings:
            rows = self._row_of[members]
            for old_rows, old in self._rankings.values():
                if len(places := np.flatnonzero(old_rows != rows)) == 1:
                    ranking = swapped(old, matrix, places[0], old_rows[places[0]], rows[places[0]])
                    self.effort.spend(costs.CALL + costs.SCANNED_ENTRY * len(ranking.members))
                    break
            else:
                ranking = joined(
                    Ranking.empty(len(self.working.targets)), matrix, rows, 0, len(rows)
                )
                self.effort.spend(costs.CALL + costs.RANKED_ENTRY * len(ranking.members))
            self._rankings[key] = rows, ranking
        self._rankings[key] = self._rankings.pop(key)  # so that the oldest comes first
        if len(self._rankings) > _KEPT_RANKINGS:
            del self._rankings[next(iter(self._rankings))]
        return self._rankings[key][1]


def _candidates(
    problem: Problem,
    matrix: BenefitMatrix[Any],
    centre: Attacked,
    ranking: Ranking,
    charges: np.ndarray | None,
    effort: Effort,
) -> np.ndarray:
    """Backups and replacements, the most promising first: the items that gain most after a bad
    attack, and those that gain most over each target's second best member."""
    is_free = problem.is_free.copy()
    is_free[centre.members] = False
    levels = [surviving_levels(ranking, attack) for attack in centre.worst.attacks[:2]]
    lists = [
        LazyGains(problem.oracle, is_free, charges=charges).leaders(
            matrix.state_at(state), _LEADERS_PER_STATE
        )
        for number, state in enumerate([*levels, level(ranking, 1)])
        if number == 0 or not effort.is_late
    ]
    in_turns = np.stack(lists, axis=1).ravel()
    return in_turns[np.sort(np.unique(in_turns, return_index=True)[1])]
