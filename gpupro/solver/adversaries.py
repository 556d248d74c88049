"""The two public adversaries."""

import math
from dataclasses import replace

import numpy as np

from gpupro.algorithms.problem import Problem, distinct_picks
from gpupro.constraints.hazards import Hazards
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices
from gpupro.core.progress import progress
from gpupro.core.results import Attack, Selection
from gpupro.objectives.base import Objective, form_of
from gpupro.solver.attack.attacker import Attacker
from gpupro.solver.engines import engine_for
from gpupro.solver.report import attack_of, broken_premise

PROOF_WORK = 10e9  # Without a time limit, a proof is given up after about ten seconds.


def greedy_adversary(
    f: Objective,
    selection: Selection | Indices,
    tau: int,
    *,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Attack:
    """Remove the member whose loss hurts most, tau times; ties go to the earliest member.

    Fast, but only an upper estimate: it overlooks members that back each other up.

    Args:
        f: The objective.
        selection: A `Selection`, or indices of distinct items.
        tau: How many of them to remove.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.greedy_adversary(f, [0, 1, 2, 3], 2).value
    4.0
    """
    problem, attacker = _checked(f, selection, Effort(), tau, protected, hazards)
    worst = replace(attacker.greedy_case(), is_exhaustive=False)
    if tau == 0:
        return attack_of(problem, attacker, worst, None)
    return replace(attack_of(problem, attacker, worst, broken_premise(problem)), proved=False)


def optimal_adversary(
    f: Objective,
    selection: Selection | Indices,
    tau: int,
    *,
    time_limit: float | None = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Attack:
    """The worst removal of tau members, by branch and bound.

    Args:
        f: The objective.
        selection: A `Selection`, or indices of distinct items.
        tau: How many of them to remove.
        time_limit: Seconds after which to return the worst attack found, with a valid
            `lower_bound` and `proved=False`. The problem is NP-hard, so a large tau needs one.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.optimal_adversary(f, [0, 1, 2, 3], 2)
    Attack(removed: [0, 1]; left: 2, proved to be the worst case)
    """
    return attack_within(f, selection, tau, time_limit, math.inf, protected, hazards)


def attack_within(
    f: Objective,
    selection: Selection | Indices,
    tau: int,
    time_limit: float | None = None,
    work: float = PROOF_WORK,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Attack:
    """The worst attack found in `time_limit` seconds or, without a limit, with so much work."""
    effort = Effort.of(time_limit, form_of(f).ranks, work)
    problem, attacker = _checked(f, selection, effort, tau, protected, hazards)
    start = np.zeros((1, len(attacker.members)), dtype=bool)
    start[0, attacker.greedy()[0]] = True
    with progress("worst case") as advance:
        effort.on_spend = advance
        worst = attacker.attack(start, effort)
    flaw = None if worst.is_exhaustive else broken_premise(problem)
    return attack_of(problem, attacker, worst, flaw)


def _checked(
    f: Objective,
    selection: Selection | Indices,
    effort: Effort,
    tau: int,
    protected: Indices | None,
    hazards: Hazards | None,
) -> tuple[Problem, Attacker]:
    form_of(f)
    members = distinct_picks(f, selection)
    problem = Problem.of(f, len(members), None, None).losing(tau, protected, hazards)
    problem = replace(problem, effort=effort)
    return problem, engine_for(problem).attacker(members)
