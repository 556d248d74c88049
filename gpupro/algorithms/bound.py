"""A value that no selection can keep. docs/certificate.md has the proof."""

import math

from gpupro._checks import Indices, removal_count
from gpupro._progress import progress
from gpupro.adversaries.premises import broken_premise
from gpupro.algorithms.bounds.search import BoundSearch
from gpupro.algorithms.run import Run
from gpupro.algorithms.search.starts import greedy_start
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.runtime.effort import Effort

WORK = 4e9


def upper_bound(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
) -> float:
    """No k items keep more than this once the worst tau of them are removed.

    Work is bounded and repeatable. For a function of your own that is seen not to be normalized,
    monotone and submodular, it warns and returns infinity.

    Args:
        f: The objective.
        k: How many items to pick. With `constraints` it is the most, and with a `Budget` it may be
            None.
        tau: How many of them may be lost.
        time_limit: Seconds after which to stop early, with a looser bound.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.

    >>> import gpupro
    >>> gpupro.upper_bound(gpupro.Coverage(["abcd", "abc", "ab", "e"]), 2, 1)
    3.0
    """
    run = Run.constrained(f, k, tau, include, exclude, constraints)
    return bound_within(run, removal_count(tau, run.k), run.oracle.effort(time_limit).part(1, WORK))


def bound_within(run: Run, tau: int, effort: Effort) -> float:
    if run.k == 0:
        return 0.0
    with progress("upper bound") as advance:
        effort.on_spend = advance
        search = BoundSearch(run, tau, greedy_start(run))
        search.tighten(effort)
    if broken_premise(run.oracle, run.k):
        return math.inf
    return run.oracle.reported_bound(search.bound, run.k)
