"""The fewest or the cheapest items for a goal that spares no target, as an integer program.

Each target must then keep one of its best items whatever is lost. Where single items are lost, it
needs tau + 1 of them, or a safe one: the set multicover problem. Hazards may take more. So wherever
they can take all that a target has in a solution, a new row asks for an item outside them. The
solution is mended by adding items, and then the program is solved afresh.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.algorithms.problem import Problem
from gpupro.constraints.program import Answer, Inequalities, minimize
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.form import ROUNDOFF
from gpupro.objectives.forms.least import Scenario
from gpupro.objectives.worst_of import highest_benefits
from gpupro.ops.rows import HostRows
from gpupro.solver.attack.attacker import first_of_each
from gpupro.solver.engines import engine_for

# Larger problems are left to the search: by the work of reading the matrix, and by the entries of
# the program. Without a time limit, all programs together get no more entries than that either.
_MOST_WORK_TO_READ, _MOST_ENTRIES = 1e8, 1_000_000
_SHARE_OF_TIME = 0.7  # With the rest, the search goes on from the program's selection and bound.
_NODES_TIMES_ENTRIES = 2e7  # Without a time limit, a larger program gets fewer nodes.
_WORK_FOR_CUTS = 2e9  # Finding hazards that leave a target with nothing can take very long.
# Of so many such attacks on one target, only the hardest become rows, to keep the program small.
_ATTACKS_A_TARGET, _CUTS_A_TARGET = 100, 2
_MOST_PRODUCTS = 5e7  # Rows are compared in pairs only if that takes no more multiplications.

_SOLVER_TOLERANCE = 1e-4  # The solver's bound may be too high by this share of the cheapest item.


class FullCover:
    def __init__(
        self, problem: Problem, tables: list[scipy.sparse.csr_array], prices: np.ndarray
    ) -> None:
        """Each of `tables` [targets, allowed items] marks the items of which a target needs one."""
        self.problem = problem
        prices = prices[problem.allowed]
        self._unit = min(prices[prices > 0], default=1.0)  # The solver's tolerances are absolute.
        self._prices = prices / self._unit
        self.serves = self._without_implied(tables)
        self._limits = self._first_limits()
        self._cuts = self.serves[:0]  # further sets of items of which one is needed, for hazards
        self._entries_solved = 0

    @classmethod
    def of(cls, problem: Problem, goal: float, prices: np.ndarray) -> Self | None:
        """None if the user's value `goal` can be kept in other ways, or the problem is large."""
        form = problem.form
        terms = engine_for(problem).matrix_terms
        if not terms or form.work.per_pass > _MOST_WORK_TO_READ:
            return None
        tables = []
        for term in terms:
            table = _best_items(term, problem.allowed, (goal - form.offset) / form.unit)
            if table is None:
                return None
            tables.append(table)
        program = cls(problem, tables, prices)
        return program if 0 < program.serves.nnz <= _MOST_ENTRIES else None

    def solve(self, effort: Effort) -> tuple[np.ndarray | None, float]:
        """The cheapest selection found, which is not yet proved to keep the goal, and a cost that
        all are over. That is infinite if no selection keeps it."""
        items, best, best_cost, least = self.problem.allowed, None, math.inf, 0.0
        is_whole = (self._prices % 1 == 0).all()
        effort = effort.part(_SHARE_OF_TIME)
        while self._may_go_on(effort):
            answer = self._smallest_with(items[:0], effort)
            if answer.is_impossible:
                return None, math.inf
            least = max(least, answer.least_cost)
            least = math.ceil(least - _SOLVER_TOLERANCE) if is_whole else least
            if answer.solution is None:
                break
            places = np.flatnonzero(answer.solution.round())
            mended = self._mended(places, effort)
            if mended is not None and self._prices[mended].sum() < best_cost:
                best, best_cost = items[mended], self._prices[mended].sum()
            if best_cost <= least + _SOLVER_TOLERANCE:
                return best, best_cost * self._unit * (1 - ROUNDOFF)
            # A program that has ended without a proof would be further from one with more rows.
            if self._prices[places].sum() > least + _SOLVER_TOLERANCE:
                break
        return best, (least - _SOLVER_TOLERANCE) * self._unit

    def _mended(self, places: np.ndarray, effort: Effort) -> np.ndarray | None:
        """`places` among the allowed items, and more until no hazards leave a target without."""
        while broken := self._broken_rows(places, effort.part(1, _WORK_FOR_CUTS)):
            new = _table_of(broken, len(self.problem.allowed))
            self._cuts = self._without_implied([self._cuts, new])
            solution = None if effort.is_late else self._smallest_with(places, effort).solution
            if solution is None:
                return None
            places = np.flatnonzero(solution.round())
        return places

    def _smallest_with(self, places: np.ndarray, effort: Effort) -> Answer:
        """The included items come first among the allowed, and are always in it too."""
        count = len(self.problem.allowed)
        places = np.union1d(places, np.arange(len(self.problem.include)))
        fixed = scipy.sparse.eye_array(count, format="csr")[places]
        limits = self._limits.with_also(_at_least(1, self._cuts)).with_also(_at_least(1, fixed))
        self._entries_solved += limits.table.nnz
        most_nodes = math.ceil(_NODES_TIMES_ENTRIES / limits.table.nnz)
        return minimize(self._prices, limits, effort, gap=0, most_nodes=most_nodes)

    def _may_go_on(self, effort: Effort) -> bool:
        if effort.is_timed:
            return not effort.is_late
        return self._entries_solved < _MOST_ENTRIES

    def _first_limits(self) -> Inequalities:
        """Enough items for each target if single ones are lost, and the rules."""
        problem, items, rules = self.problem, self.problem.allowed, self.problem.rules
        needed = problem.losses.tau + 1
        counts_as = np.where(problem.losses.can_lose(items), 1, needed)
        table = scipy.sparse.csr_array(self.serves.multiply(counts_as))
        # Without constraints, the rules ask for just k items.
        lower = np.zeros(1) if rules.is_size_only else rules.lower
        ruled = Inequalities(rules.amounts[items].T.tocsr(), lower, rules.upper)
        return _at_least(needed, table).with_also(ruled)

    def _broken_rows(self, places: np.ndarray, effort: Effort) -> list[np.ndarray]:
        """For hazards that take all that a target has in `places`: its items that they spare."""
        losses, items = self.problem.losses, self.problem.allowed
        if losses.hazards is None:
            return []
        numbers, reach = losses.reach_among(items[places])
        rows = []
        for serving in _rows_of(self.serves):
            attacks = _taking_all(reach[:, np.isin(places, serving)], losses.tau, effort)
            spared = [
                serving[~losses.taken_by(numbers[list(hazards)], items[serving])]
                for hazards in itertools.islice(attacks, _ATTACKS_A_TARGET)
            ]
            rows += sorted(spared, key=len)[:_CUTS_A_TARGET]
        return rows

    def _without_implied(self, tables: list[scipy.sparse.csr_array]) -> scipy.sparse.csr_array:
        """A row that has all the items of another is met with it. HiGHS is slow to see that."""
        table = scipy.sparse.csr_array(scipy.sparse.vstack(tables))
        table.sort_indices()
        numbers = {row.tobytes(): number for number, row in enumerate(_rows_of(table))}
        table = table[np.array(list(numbers.values()), dtype=np.int64)]
        if np.square(table.sum(0)).sum() > _MOST_PRODUCTS:
            return table
        shared = (table @ table.T).tocoo()
        is_subset = (shared.data == np.diff(table.indptr)[shared.row]) & (shared.row != shared.col)
        return table[np.setdiff1d(np.arange(table.shape[0]), shared.col[is_subset])]


def _best_items(term: Scenario, items: np.ndarray, goal: float) -> scipy.sparse.csr_array | None:
    """[targets, items], if `term` keeps `goal` only where every target has one of its best."""
    matrix = term.matrix
    highest = highest_benefits(matrix, items)
    spare = (float(term.value(highest.sum())) - goal) / term.factor
    if not 0 <= spare < highest[highest > 0].min(initial=math.inf):
        return None
    floor = np.maximum(np.ceil(highest - spare) - 1, 0)
    parts = [matrix.rows(items[part], floor) for part in matrix.parts(items)]
    offsets, targets, benefits = HostRows.stack(parts)
    if (benefits < highest[targets]).any():
        return None
    entries = np.ones(len(targets)), targets, offsets
    return scipy.sparse.csr_array(entries, (len(items), matrix.width)).T.tocsr()[highest > 0]


def _taking_all(reach: np.ndarray, tau: int, effort: Effort) -> Iterator[tuple[int, ...]]:
    """Choices of up to `tau` rows of `reach` [hazards, members] that take every member."""
    effort.spend(costs.PYTHON_STEP)
    if not reach.shape[1]:
        yield ()
    elif tau * reach.sum(1).max(initial=0) >= reach.shape[1] and not effort.is_exhausted:
        takers = np.flatnonzero(reach[:, reach.sum(0).argmin()])
        if tau > 1:  # of those that take the same members, one will do
            takers = takers[first_of_each(reach[takers])]
        for hazard in takers.tolist():
            for others in _taking_all(reach[:, ~reach[hazard]], tau - 1, effort):
                yield hazard, *others


def _at_least(count: int, table: scipy.sparse.csr_array) -> Inequalities:
    return Inequalities(table, np.full(table.shape[0], count), np.full(table.shape[0], np.inf))


def _table_of(rows: list[np.ndarray], width: int) -> scipy.sparse.csr_array:
    offsets = np.cumsum([0, *map(len, rows)])
    entries = np.ones(offsets[-1]), np.concatenate(rows), offsets
    return scipy.sparse.csr_array(entries, (len(rows), width))


def _rows_of(table: scipy.sparse.csr_array) -> list[np.ndarray]:
    return [table.indices[start:stop] for start, stop in itertools.pairwise(table.indptr)]
