"""The swaps near a selection of a sum of concave functions, scored in a compiled loop."""

import numpy as np

from gpupro.algorithms.lazy import LazyGains
from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.compiling import compiled
from gpupro.core.effort import Effort
from gpupro.objectives.forms.sums import ConcaveSums, LocalRows
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, move_row, rooms_of, row_gain, worth
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.attack.sums import SumSelected
from gpupro.solver.search.neighbourhood import SMALL_POOL, Choices, Neighbourhood, Scores, Swap

# Each score is a pass over a row, so each source of candidates gives only so many.
_CANDIDATES = 100
# So that moves stay quick, a table reads so many entries, unless that leaves too few candidates.
_ENTRIES_A_TABLE = 500_000
_FEWEST_CANDIDATES = 8

_SwapTable = tuple[float, np.ndarray]  # what an attack leaves, and its changes [places, items]


class SumNeighbourhood(Neighbourhood):
    """The members, the items that gain most after the worst attack, and the bound's `leaders`.

    Each move scores only as many of them as keep its tables small: those that gain most then.
    """

    pool_size = SMALL_POOL

    def __init__(
        self,
        problem: Problem,
        sums: ConcaveSums,
        centre: Attacked,
        leaders: np.ndarray,
        effort: Effort,
    ) -> None:
        self._move = b""  # the members and choices for which the next two hold
        self._candidates = np.arange(0)
        self._tables: dict[bytes, _SwapTable] = {}  # by attack
        self.problem = problem
        self.effort = effort
        form, members, count = problem.form, centre.members, _CANDIDATES
        with form.counted_in(effort):
            state = form.state(members[~centre.worst.attacks[0]])
            gaining = LazyGains(form, problem.is_free_outside(members)).leaders(state, count)
        self.items = np.unique(np.concatenate([members, gaining, leaders[: len(members) + count]]))
        self._matrix = sums.rows(self.items)
        self._curves = sums.curves
        self._local = LocalRows.of(self._matrix, sums.curves)
        self._row_length = costs.SUM_ROW + self._matrix.nnz / len(self.items)

    def selected(self, members: np.ndarray) -> SumSelected:
        entries = self._row_length * len(members)
        self.effort.spend(costs.ENTERED_SELECTION + costs.FETCHED_ENTRY * entries)
        local = LocalRows.of(self._matrix[self.items.searchsorted(members)], self._curves)
        return SumSelected(self.problem, members, local)

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        move = members.tobytes() + choices.may_leave.tobytes()
        if move != self._move:
            fits = choices.rules.may_replace_any(members, choices.may_leave)
            self._candidates = self._choose_candidates(members, attacks, choices.may_enter & fits)
            self._move = move
            self._tables = {}
        for attack in attacks:
            if attack.tobytes() not in self._tables:
                left, changes = self._changes(members, attack, choices.may_leave, self._candidates)
                self._tables[attack.tobytes()] = left, changes[:-1]
        scores = _scores_of([self._tables[attack.tobytes()] for attack in attacks])
        return choices.best(members, self._candidates, scores, np.arange(len(attacks)), attacks)

    def _choose_candidates(
        self, members: np.ndarray, attacks: np.ndarray, may_enter: np.ndarray
    ) -> np.ndarray:
        allowed = self.items[may_enter[self.items]]
        nobody = np.zeros(len(members), dtype=bool)
        _, changes = self._changes(members, attacks[0], nobody, allowed)
        fitting = int(_ENTRIES_A_TABLE / self._row_length / len(members))
        count = max(_FEWEST_CANDIDATES, fitting)
        return allowed[np.argsort(-changes[-1], kind="stable")[:count]]

    def _changes(
        self, members: np.ndarray, attack: np.ndarray, may_leave: np.ndarray, candidates: np.ndarray
    ) -> _SwapTable:
        matrix, curves, targets = self._local
        levels = np.zeros(len(targets))
        is_open = may_leave & ~attack
        selected, rows = self.items.searchsorted(members), self.items.searchsorted(candidates)
        changes = _changes(matrix, curves, levels, selected, ~attack, is_open, rows)
        entries = self._row_length * (1 + is_open.sum()) * (costs.SUM_TABLE_PASSES + len(rows))
        entries += costs.SUM_TABLE_PASSES * len(targets)
        self.effort.spend(costs.CALL + costs.CURVE_ENTRY * entries)
        return worth(curves, levels), changes


def _scores_of(tables: list[_SwapTable]) -> Scores:
    left, changes = (np.array(column) for column in zip(*tables, strict=True))
    gains = changes.max(1, initial=0)
    return Scores(left, np.zeros(changes.shape[:2]), gains, changes - gains[:, None])


@compiled
def _changes(
    matrix: HostRows,
    curves: Curves,
    levels: np.ndarray,
    selected: np.ndarray,
    survives: np.ndarray,
    is_open: np.ndarray,
    candidates: np.ndarray,
) -> np.ndarray:
    """How the survivors' value changes if a candidate takes an open place: [places, candidates].

    One more row has the change if it takes nobody's. `levels` is filled with the survivors'.
    """
    changes = np.zeros((len(selected) + 1, len(candidates)))
    for place in range(len(selected)):
        if survives[place]:
            add_row(matrix, selected[place], 1.0, levels)
    rooms = rooms_of(curves, levels)
    for number in range(len(candidates)):
        changes[-1, number] = row_gain(matrix, candidates[number], curves, levels, rooms)
    for place in range(len(selected)):
        if is_open[place]:
            move_row(matrix, selected[place], -1.0, curves, levels, rooms)
            loss = row_gain(matrix, selected[place], curves, levels, rooms)
            for number in range(len(candidates)):
                gain = row_gain(matrix, candidates[number], curves, levels, rooms)
                changes[place, number] = gain - loss
            move_row(matrix, selected[place], 1.0, curves, levels, rooms)
    return changes
