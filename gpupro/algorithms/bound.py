"""A value that no selection can keep. docs/certificate.md has the proof."""

import math

from gpupro._checks import Indices
from gpupro._progress import progress
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints
from gpupro.objectives.base import Objective
from gpupro.runtime.effort import Effort
from gpupro.solver.engines.choice import engine_for
from gpupro.solver.problem import Problem
from gpupro.solver.report import broken_premise
from gpupro.solver.starts import greedy_start


def upper_bound(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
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
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> gpupro.upper_bound(gpupro.Coverage(["abcd", "abc", "ab", "e"]), 2, 1)
    3.0
    """
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    )
    effort = problem.oracle.effort(time_limit).part(1, problem.settings.schedule.bound_work)
    effort.deadline -= problem.setup_seconds
    return bound_within(problem, effort)


def bound_within(problem: Problem, effort: Effort) -> float:
    if problem.k == 0:
        return 0.0
    with progress("upper bound") as advance:
        effort.on_spend = advance
        search = engine_for(problem).bound_search(greedy_start(problem))
        bound = min(search.tighten(effort), default=search.bound)
    return math.inf if broken_premise(problem) else problem.reported_bound(bound)
