"""Greedy on a user's function that turns out not to be submodular.

A lazy run takes an old gain for a bound on the present one. Where that is seen to be false, any of
its picks may differ from the textbook's, so it starts again and computes every gain.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gpupro.solver.greedy.settings import GREEDY
from gpupro.solver.problem import Problem

Result = TypeVar("Result")


def lazily_unless_flawed(
    problem: Problem, run: Callable[[bool], Result], picks_of: Callable[[Result], Sequence[int]]
) -> Result:
    """The result of `run(is_submodular)`, where that is True unless a flaw shows."""
    oracle = problem.oracle
    if oracle.is_trusted:  # to ask a built-in objective for flaws can take longer than greedy
        return run(True)
    if oracle.observed_flaw() is None:
        result = run(True)
        _recheck_gains(problem, picks_of(result))
        if oracle.observed_flaw() is None:
            return result
    return run(False)


def _recheck_gains(problem: Problem, picks: Sequence[int]) -> None:
    """Show the oracle some gains that the last pick may have skipped. It notes any that rose."""
    earlier = np.array(picks[:-1], dtype=np.int64)
    others = np.setdiff1d(problem.free, picks)
    if len(earlier) == 0 or len(others) == 0:
        return
    count = min(len(others), GREEDY.rechecked_gains)
    evenly_spaced = others[np.arange(count) * len(others) // count]
    problem.oracle.state(earlier).gains_of(evenly_spaced)
