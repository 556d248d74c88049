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

_SECONDS_IN_PROCESS = 0.5  # about what starting a child takes, and a bearable wait for Ctrl-C
_MOST_ENTRIES_IN_PROCESS = 100_000  # with more, HiGHS may be long in first reading the clock
_SOLVED, _INFEASIBLE = 0, 2  # among SciPy's statuses

_CHILD = """
import pickle, sys
from scipy.optimize import milp
result = milp(**pickle.load(sys.stdin.buffer))
pickle.dump((result.status, result.x), sys.stderr.buffer)
"""


class Answer(NamedTuple):
    """Without a solution or a proof, the question is undecided."""

    solution: np.ndarray | None = None
    is_impossible: bool = False


def run_milp(arguments: dict[str, Any], deadline: float) -> Answer:
    """`scipy.optimize.milp(**arguments)`, until `time.monotonic()` reaches `deadline`."""
    if arguments["constraints"].A.nnz <= _MOST_ENTRIES_IN_PROCESS:
        soon = min(deadline, time.monotonic() + _SECONDS_IN_PROCESS)
        status, solution = _in_process(_until(soon, arguments))
        if status in (_SOLVED, _INFEASIBLE) or time.monotonic() >= deadline:
            return Answer(solution, status == _INFEASIBLE)
    try:
        status, solution = _in_child(_until(deadline, arguments), deadline)
    except subprocess.TimeoutExpired:
        return Answer()
    except Exception:  # the child could not start, has failed, or its answer cannot be read
        status, solution = _in_process(_until(deadline, arguments))
    return Answer(solution, status == _INFEASIBLE)


def _until(deadline: float, arguments: dict[str, Any]) -> dict[str, Any]:
    seconds = max(0.0, deadline - time.monotonic())
    return arguments | {"options": arguments["options"] | {"time_limit": seconds}}


def _in_process(arguments: dict[str, Any]) -> tuple[int, np.ndarray | None]:
    from scipy.optimize import milp

    result = milp(**arguments)
    return result.status, result.x


def _in_child(arguments: dict[str, Any], deadline: float) -> tuple[int, np.ndarray | None]:
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python to start")
    child = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _CHILD],
        input=pickle.dumps(arguments),
        stdout=subprocess.DEVNULL,  # HiGHS sometimes prints there, so the answer goes to stderr
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        timeout=None if deadline == math.inf else deadline - time.monotonic(),
        check=True,
    )
    return pickle.loads(child.stderr)
