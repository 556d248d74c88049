"""The swaps near a selection of a sum of concave functions, scored in a compiled loop."""

import numpy as np

from gpupro.objectives.contract.sums import ConcaveSums, LocalRows
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, move_row, rooms_of, row_gain, worth
from gpupro.ops.rows import HostRows
from gpupro.runtime import costs
from gpupro.runtime.compiling import compiled
from gpupro.runtime.effort import Effort
from gpupro.solver.attacked import Attacked
from gpupro.solver.attacker import Attacker
from gpupro.solver.engines.sums.attacker import SumAttacker
from gpupro.solver.greedy.lazy import LazyGains
from gpupro.solver.problem import Problem
from gpupro.solver.swaps.neighbourhood import Choices, Neighbourhood, Swap
from gpupro.solver.swaps.scores import Scores

_LEADERS = 100  # from each source of candidates
_ENTRIES_A_TABLE = 500_000
_FEWEST_CANDIDATES = 8


class SumNeighbourhood(Neighbourhood):
    """The members, the items that gain most after the worst attack, and the bound's `favourites`.

    Each move scores only as many of them as keep its tables small: those that gain most then.
    """

    pool_size = 6

    def __init__(
        self,
        problem: Problem,
        sums: ConcaveSums,
        centre: Attacked,
        favourites: np.ndarray,
        effort: Effort,
    ) -> None:
        self.tau, self.effort, oracle = centre.attacker.tau, effort, problem.oracle
        is_free = problem.is_free.copy()
        is_free[centre.members] = False
        with oracle.charged_to(effort):
            state = oracle.state(centre.members[~centre.worst.attacks[0]])
            leaders = LazyGains(oracle, is_free).leaders(state, _LEADERS)
        wanted = [centre.members, leaders, favourites[: len(centre.members) + _LEADERS]]
        self.items = np.unique(np.concatenate(wanted))
        self._matrix, self._curves = sums.rows(self.items), sums.curves
        self._local = LocalRows.of(self._matrix, sums.curves)
        self._length = 8 + self._matrix.nnz / len(self.items)
        self._move = b""  # the members and choices for which the next two hold
        self._candidates = np.arange(0)
        self._tables: dict[bytes, tuple[float, np.ndarray]] = {}  # by attack

    def attacker(self, members: np.ndarray) -> Attacker:
        self.effort.spend(10 * costs.CALL + costs.FETCHED_ENTRY * self._length * len(members))
        rows = self._matrix[self.items.searchsorted(members)]
        return SumAttacker(members, self.tau, LocalRows.of(rows, self._curves))

    def best_swap(self, members: np.ndarray, attacks: np.ndarray, choices: Choices) -> Swap | None:
        selected = self.items.searchsorted(members)
        if (move := members.tobytes() + choices.may_leave.tobytes()) != self._move:
            may_enter = choices.may_enter & choices.rules.may_replace_any(
                members, choices.may_leave
            )
            allowed = np.flatnonzero(may_enter[self.items])
            gains = self._table(selected, attacks[0], selected < 0, allowed)[1][-1]
            count = max(_FEWEST_CANDIDATES, int(_ENTRIES_A_TABLE / self._length / len(members)))
            self._candidates = allowed[np.argsort(-gains, kind="stable")[:count]]
            self._move, self._tables = move, {}
        for attack in attacks:
            if attack.tobytes() not in self._tables:
                table = self._table(selected, attack, choices.may_leave, self._candidates)
                self._tables[attack.tobytes()] = table[0], table[1][:-1]
        scores = Scores.of([self._tables[attack.tobytes()] for attack in attacks])
        candidates = self.items[self._candidates]
        return choices.best(members, candidates, scores, np.arange(len(attacks)), attacks)

    def _table(
        self, selected: np.ndarray, attack: np.ndarray, may_leave: np.ndarray, rows: np.ndarray
    ) -> tuple[float, np.ndarray]:
        matrix, curves, targets = self._local
        levels, is_open = np.zeros(len(targets)), may_leave & ~attack
        changes = _changes(matrix, curves, levels, selected, ~attack, is_open, rows)
        entries = self._length * (1 + is_open.sum()) * (4 + len(rows)) + 4 * len(targets)
        self.effort.spend(costs.CALL + costs.CURVE_ENTRY * entries)
        return worth(curves, levels), changes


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
