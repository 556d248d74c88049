"""Whether some of the rules can be met together: by simple sums, or as an integer program.

SciPy's solver, HiGHS, never looks for Ctrl-C, and in places not at the clock. So a program that it
does not finish at once is solved again, to the same answer, in a child process that can be ended.
"""

import math
import os
import pickle
import subprocess
import sys
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpupro.constraints.rules import Rules
from gpupro.core.effort import Effort

_SECONDS_IN_PROCESS = 1.0  # Starting a child takes almost as long, and Ctrl-C can wait so long.
_MOST_ENTRIES_IN_PROCESS = 100_000  # With more, HiGHS may be long in first reading the clock.
_SHARE_FOR_CHILD = 0.9  # The rest of the time lets it hand over its best before it is ended.
_SOLVED, _INFEASIBLE = 0, 2  # among SciPy's statuses

_CHILD = """
import pickle, sys, time
from scipy.optimize import milp
arguments, stop = pickle.load(sys.stdin.buffer)
arguments["options"]["time_limit"] = max(0.0, stop - time.time())
pickle.dump(dict(milp(**arguments)), sys.stderr.buffer)
"""

_SOLVER_TOLERANCE = 2e-6  # The solver may overspend a budget by this share.
_SUM_TOLERANCE = 1e-9  # Rounding may raise a sum of split amounts by this share.
_MOST_NODES = 200  # Without a time limit, this ends the solver's search repeatably.
_MOST_CUTS = 30  # Each cut of an answer that overspends within the tolerance takes a new program.
_SMALL_ROWS, _SMALL_ENTRIES = 24, 20_000  # Up to here, a program usually takes milliseconds.
# The solver stops at this gap to the least cost. For a large program, any solution will do.
_CHEAP_ENOUGH, _ANY_COST = 0.05, 1.0


class Inequalities(NamedTuple):
    """lower <= table @ x <= upper"""

    table: scipy.sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def with_also(self, other: "Inequalities") -> "Inequalities":
        return Inequalities(
            scipy.sparse.csr_array(scipy.sparse.vstack([self.table, other.table])),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )


class Answer(NamedTuple):
    """Without a solution or a proof, the question is undecided."""

    solution: np.ndarray | None = None
    is_impossible: bool = False
    least_cost: float = -math.inf  # no solution costs less
    misses_by_tolerance: bool = False  # the solver only finds solutions that just break a limit


def minimize(
    costs: np.ndarray,
    limits: Inequalities,
    effort: Effort,
    *,
    gap: float,
    most_nodes: int,
    is_integer: bool = True,
) -> Answer:
    """An x from 0 to 1 within `limits`, whose cost is within the share `gap` of the least.

    It stops at the deadline of `effort` or, without one, after `most_nodes` of its tree.
    """
    from scipy.optimize import Bounds, LinearConstraint

    table = limits.table.astype(np.float64)
    # Before SciPy 1.15, the solver takes no indices of 64 bits.
    parts = table.data, table.indices.astype(np.int32), table.indptr.astype(np.int32)
    table = scipy.sparse.csr_array(parts, table.shape)
    arguments = {
        "c": costs,
        "integrality": int(is_integer),
        "bounds": Bounds(0, 1),
        "constraints": LinearConstraint(table, limits.lower, limits.upper),
        "options": {"mip_rel_gap": gap} | ({} if effort.is_timed else {"node_limit": most_nodes}),
    }
    answer = _run_milp(arguments, effort)
    # Against a clock, one rank may finish where another does not.
    return effort.ranks.agree(answer) if effort.is_timed else answer


def _run_milp(arguments: dict[str, Any], effort: Effort) -> Answer:
    so_far = Answer()
    if arguments["constraints"].A.nnz <= _MOST_ENTRIES_IN_PROCESS:
        result = _in_process(arguments, min(effort.seconds_left, _SECONDS_IN_PROCESS))
        so_far = _answer_of(result)
        if result["status"] in (_SOLVED, _INFEASIBLE):
            return so_far
    if not effort.seconds_left:
        return so_far
    try:
        answer = _answer_of(_in_child(arguments, effort.seconds_left))
    except subprocess.TimeoutExpired:
        return so_far
    except Exception:  # the child could not start, has failed, or its answer cannot be read
        answer = _answer_of(_in_process(arguments, effort.seconds_left))
    return answer if answer.solution is not None or answer.is_impossible else so_far


def _answer_of(result: dict[str, Any]) -> Answer:
    bound = result["mip_dual_bound"]
    is_known = bound is not None and math.isfinite(bound)
    return Answer(result["x"], result["status"] == _INFEASIBLE, bound if is_known else -math.inf)


def _in_process(arguments: dict[str, Any], seconds: float) -> dict[str, Any]:
    from scipy.optimize import milp

    return dict(milp(**arguments | {"options": arguments["options"] | {"time_limit": seconds}}))


def _in_child(arguments: dict[str, Any], seconds: float) -> dict[str, Any]:
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python to start")
    child = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _CHILD],
        input=pickle.dumps((arguments, time.time() + _SHARE_FOR_CHILD * seconds)),
        stdout=subprocess.DEVNULL,  # HiGHS sometimes prints there, so the answer goes to stderr
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        timeout=None if seconds == math.inf else seconds,
        check=True,
    )
    return pickle.loads(child.stderr)


class Program:
    """The rules on enough of the free items to meet them if any can.

    The limits are those that the included items leave. `rows` always means some of the rules' rows.
    """

    def __init__(
        self, rules: Rules, include: np.ndarray, is_free: np.ndarray, effort: Effort
    ) -> None:
        self.rules, self.effort = rules, effort
        self.items = rules.cheapest_first(is_free)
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

    def _solve_near_budget(
        self, limits: Inequalities, is_budget: np.ndarray, answer: Answer
    ) -> Answer:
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

    def _overspent(self, limits: Inequalities, answer: Answer) -> Inequalities | None:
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
        return Inequalities(scipy.sparse.csr_array(is_in_cut[None] * 1.0), np.zeros(1), most)

    def _limits(self, rows: np.ndarray) -> Inequalities:
        return Inequalities(self.table[rows], self.lower[rows], self.upper[rows])

    def _ask_solver(self, limits: Inequalities, *, is_integer: bool = True) -> Answer:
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
