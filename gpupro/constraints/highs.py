"""Calling SciPy's solver for integer programs, HiGHS, so that it can be stopped.

HiGHS never looks for Ctrl-C, and in places not at the clock. So a program that it does not finish
at once is solved again in a child process, which can be ended. Both ways give the same answer.
"""

import math
import os
import pickle
import subprocess
import sys
import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpupro.runtime.effort import Effort

_SECONDS_IN_PROCESS = (
    1.0  # a little more than starting a child takes, and a bearable wait for Ctrl-C
)
_MOST_ENTRIES_IN_PROCESS = 100_000  # with more, HiGHS may be long in first reading the clock
_SHARE_FOR_CHILD = 0.9  # of the time left, so that it can hand over its best before it is ended
_SOLVED, _INFEASIBLE = 0, 2  # among SciPy's statuses

_CHILD = """
import pickle, sys, time
from scipy.optimize import milp
arguments, stop = pickle.load(sys.stdin.buffer)
arguments["options"]["time_limit"] = max(0.0, stop - time.time())
pickle.dump(dict(milp(**arguments)), sys.stderr.buffer)
"""


class Limits(NamedTuple):
    """lower <= table @ x <= upper"""

    table: scipy.sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def with_also(self, other: "Limits") -> "Limits":
        return Limits(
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
    limits: Limits,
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
