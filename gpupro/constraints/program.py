"""Whether some of the rules can be met together: by simple sums, or as an integer program."""

from collections import Counter

import numpy as np
import scipy.sparse

from gpupro.constraints.cover import cheapest_first
from gpupro.constraints.highs import Answer, Limits, minimize
from gpupro.constraints.rules import Rules
from gpupro.runtime.effort import Effort

_SOLVER_TOLERANCE = 2e-6  # the share of a budget by which the solver may overspend
_SUM_TOLERANCE = 1e-9  # the share by which rounding may raise a sum of split amounts
_MOST_NODES = 200  # of the solver's tree, where no time limit ends the search
_MOST_CUTS = 30  # of answers that overspend within its tolerance. Each takes a new program
_SMALL_ROWS, _SMALL_ENTRIES = 24, 20_000  # up to here, a program usually takes milliseconds
_CHEAP_ENOUGH, _ANY_COST = 0.05, 1.0  # the gap to the least cost at which the solver stops


class Program:
    """The rules on enough of the free items to meet them if any can.

    The limits are those that the included items leave. `rows` always means some of the rules' rows.
    """

    def __init__(
        self, rules: Rules, include: np.ndarray, is_free: np.ndarray, effort: Effort
    ) -> None:
        self.rules, self.effort = rules, effort
        self.items = cheapest_first(rules, is_free)
        if len(rules.budgets) <= 1:  # then the cheapest of the items in the same quotas will do
            self.items = self.items[_places_among_alike(rules, self.items) < rules.lower.sum()]
        self.table = rules.amounts[self.items].T.tocsr()  # [rows, items]
        used = rules.used_by(include)
        self.lower, self.upper = rules.lower - used, rules.upper - used

    @property
    def is_small(self) -> bool:
        return len(self.lower) <= _SMALL_ROWS and self.table.nnz <= _SMALL_ENTRIES

    def fails_simple_sums(self, rows: np.ndarray) -> bool:
        """Whether counting shows that `rows` cannot be met."""
        lower, upper, size_row = self.lower[rows], self.upper[rows], self.rules.size_row
        if (upper < 0).any() or (self.table[rows].sum(1) < lower).any():
            return True
        for limited in rows[rows <= size_row]:
            for needs in (rows[rows > size_row], rows[rows == size_row]):
                if self.least_use(limited, needs) > self.upper[limited]:
                    return True
        return False

    def least_use(self, limited: int, rows: np.ndarray) -> float:
        """Items that meet the lower limits of `rows` use at least this much of the row `limited`.

        Each item's amount is split equally among its rows, and each row takes its lowest parts.
        """
        rows = rows[self.lower[rows] > 0]
        entries = self.table[rows].tocoo()
        amounts = self.table[[limited]].toarray().ravel()
        rows_of_item = np.bincount(entries.col, minlength=len(self.items))
        parts = amounts[entries.col] / rows_of_item[entries.col]
        order = np.lexsort((parts, entries.row))
        owners = entries.row[order]
        places_in_row = np.arange(len(owners)) - np.searchsorted(owners, owners)
        is_needed = places_in_row < self.lower[rows][owners]
        return float(parts[order][is_needed].sum()) * (1 - _SUM_TOLERANCE)

    def solve(self, rows: np.ndarray) -> Answer:
        """Its solution is items with which the included ones meet `rows`."""
        if self.fails_simple_sums(rows):
            return Answer(is_impossible=True)
        if (self.lower[rows] <= 0).all():
            return Answer(self.items[:0])
        limits = self._limits(rows)
        answer = self._ask_solver(limits)
        if self._overspent(limits, answer) is not None:
            answer = self._solve_near_budget(limits, rows < self.rules.size_row, answer)
        if answer.solution is None:
            return answer
        return Answer(self.items[answer.solution.round() == 1])

    def fails_in_fractions(self, rows: np.ndarray) -> bool:
        """Whether not even parts of items can meet `rows`. That is much quicker to decide."""
        return self._ask_solver(self._limits(rows), is_integer=False).is_impossible

    def _solve_near_budget(self, limits: Limits, is_budget: np.ndarray, answer: Answer) -> Answer:
        """The solver's `answer` overspends within its tolerance."""
        tighter = limits._replace(upper=limits.upper - _SOLVER_TOLERANCE * is_budget)
        safer = self._ask_solver(tighter)
        if safer.solution is not None and self._overspent(limits, safer) is None:
            return safer
        # A selection may lie between the two limits, so those that overspend are cut off in turn.
        for _ in range(_MOST_CUTS):
            if (cut := self._overspent(limits, answer)) is None:
                return answer
            limits = limits.with_also(cut)
            answer = self._ask_solver(limits)
        return Answer(misses_by_tolerance=True)

    def _overspent(self, limits: Limits, answer: Answer) -> Limits | None:
        """If the answer breaks a budget, a cover cut: so many items as dear as those never fit."""
        if answer.solution is None:
            return None
        is_taken = answer.solution.round() == 1
        broken = np.flatnonzero(limits.table @ is_taken > limits.upper)
        if not len(broken):
            return None
        costs = limits.table[broken[:1]].toarray().ravel()
        is_taken &= costs > 0
        is_in_cut = is_taken | (costs >= costs[is_taken].max())
        most = np.array([is_taken.sum() - 1.0])
        return Limits(scipy.sparse.csr_array(is_in_cut[None] * 1.0), np.zeros(1), most)

    def _limits(self, rows: np.ndarray) -> Limits:
        return Limits(self.table[rows], self.lower[rows], self.upper[rows])

    def _ask_solver(self, limits: Limits, *, is_integer: bool = True) -> Answer:
        gap = _CHEAP_ENOUGH if self.is_small else _ANY_COST
        costs = self.rules.shares[self.items]
        return minimize(
            costs, limits, self.effort, gap=gap, most_nodes=_MOST_NODES, is_integer=is_integer
        )


def _places_among_alike(rules: Rules, items: np.ndarray) -> np.ndarray:
    """How many earlier items are in just the same quotas as each item."""
    table = rules.amounts[items][:, rules.quota_rows]
    seen = Counter[bytes]()
    places = np.empty(len(items), dtype=np.int64)
    for number in range(len(items)):
        quotas = table.indices[table.indptr[number] : table.indptr[number + 1]].tobytes()
        places[number] = seen[quotas]
        seen[quotas] += 1
    return places
