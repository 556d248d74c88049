"""Whether some of the rules can be met together: by simple sums, or as an integer program."""

import math
from collections import Counter

import numpy as np
import scipy.sparse

from gpupro.constraints.cover import cheapest_first
from gpupro.constraints.highs import Answer, run_milp
from gpupro.constraints.rules import Rules
from gpupro.runtime.effort import Effort

_SOLVER_TOLERANCE = 2e-6  # the share of a budget by which the solver may overspend
_SUM_TOLERANCE = 1e-9  # the share by which rounding may raise a sum of split amounts
_MOST_NODES = 200  # of the solver's tree, where no time limit ends the search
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
        upper = self.upper[rows]
        answer = self._ask_solver(rows, upper, is_integer=True)
        if self._overspends(rows, answer):
            tighter = np.where(rows < self.rules.size_row, upper - _SOLVER_TOLERANCE, upper)
            answer = self._ask_solver(rows, tighter, is_integer=True)
            if answer.is_impossible or self._overspends(rows, answer):
                return Answer()  # a selection may lie between the two limits
        if answer.solution is None:
            return answer
        return Answer(self.items[answer.solution.round() == 1])

    def fails_in_fractions(self, rows: np.ndarray) -> bool:
        """Whether not even parts of items can meet `rows`. That is much quicker to decide."""
        return self._ask_solver(rows, self.upper[rows], is_integer=False).is_impossible

    def _overspends(self, rows: np.ndarray, answer: Answer) -> bool:
        if answer.solution is None:
            return False
        return bool((self.table[rows] @ answer.solution.round() > self.upper[rows]).any())

    def _ask_solver(self, rows: np.ndarray, upper: np.ndarray, *, is_integer: bool) -> Answer:
        from scipy.optimize import Bounds, LinearConstraint

        options = {"mip_rel_gap": _CHEAP_ENOUGH if self.is_small else _ANY_COST}
        if self.effort.deadline == math.inf:
            options["node_limit"] = _MOST_NODES
        table = _with_narrow_indices(self.table[rows])
        arguments = {
            "c": self.rules.shares[self.items],
            "integrality": int(is_integer),
            "bounds": Bounds(0, 1),
            "constraints": LinearConstraint(table, self.lower[rows], upper),
            "options": options,
        }
        answer = run_milp(arguments, self.effort.deadline)
        # Against a clock, one rank may finish where another does not.
        return self.effort.ranks.agree(answer) if self.effort.is_timed else answer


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


def _with_narrow_indices(table: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Before SciPy 1.15, the solver takes no indices of 64 bits."""
    parts = table.data, table.indices.astype(np.int32), table.indptr.astype(np.int32)
    return scipy.sparse.csr_array(parts, table.shape)
