"""From the flags of `select` to the call of the library that picks the items."""

from collections.abc import Callable
from functools import partial

import gpupro
from gpupro.cli.constraints import Limits
from gpupro.cli.options import AlgorithmOptions
from gpupro.cli.requests import SelectRequest
from gpupro.cli.values import Goal
from gpupro.core.errors import InputError
from gpupro.core.results import Selection
from gpupro.loading.build import Loaded
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import value_of_all


def pick(
    problem: Loaded, request: SelectRequest, limits: Limits, start: list[int] | None
) -> Selection:
    f, k, tau, search = problem.f, request.k, request.tau, request.search
    seed, time_limit = problem.seed, request.running.time_limit
    rules = {**limits, **problem.threat.keywords}
    if request.goal is not None:
        _check_goal(f, request.goal)
        return gpupro.fewest(f, tau, **request.goal, seed=seed, time_limit=time_limit, **rules)
    match search.algorithm:
        case "auto":
            return gpupro.select(
                f, k, tau, seed=seed, time_limit=time_limit, gap=search.gap, start=start, **rules
            )
        case "greedy":
            return gpupro.greedy(f, k, **limits)
        case "oblivious-greedy":
            return gpupro.oblivious_greedy(f, k, tau, **limits)
    # The others take no constraints, so the check of the usage has made sure of a k.
    algorithm = _unconstrained(search.algorithm, search, tau, seed)
    return algorithm(f, k, include=limits["include"], exclude=limits["exclude"])


def _unconstrained(
    name: str, search: AlgorithmOptions, tau: int, seed: int
) -> Callable[..., Selection]:
    """The algorithm with its own options. One that was not given keeps the library's default."""
    match name:
        case "greedy":
            return gpupro.greedy  # itself, so that the bucketed algorithms can share its work
        case "stochastic-greedy":
            return partial(gpupro.stochastic_greedy, seed=seed, **search.given(["epsilon"]))
        case "threshold-greedy":
            return partial(gpupro.threshold_greedy, **search.given(["epsilon"]))
        case "saturate":
            return partial(gpupro.saturate, tau=tau, **search.given(["alpha"]))
    subroutine = _unconstrained(search.subroutine or "greedy", search, tau, seed)
    if name == "pro":
        return partial(gpupro.pro, tau=tau, subroutine=subroutine, **search.given(["eta"]))
    return partial(gpupro.osu, tau=tau, subroutine=subroutine, bucket_size=search.bucket_size)


def _check_goal(f: Objective, goal: Goal) -> None:
    """Refuse a number that is likely meant as something else."""
    if "mean_distance" in goal and not f.units.is_distance:
        raise InputError("--mean-distance is for siting without --radius: use --keep 90% instead")
    if "share" in goal and f.units.is_distance:
        raise InputError(
            "a share of a mean distance means nothing: give --mean-distance instead of --keep, "
            "or add --radius to count the demand within it"
        )
    if "value" not in goal:
        return
    if f.units.is_distance:
        raise InputError(
            f"--keep takes no distance: write --mean-distance {goal['value']:g}, or give "
            "--radius and a share, such as --keep 90%"
        )
    if goal["value"] <= 1 < value_of_all(f):
        raise InputError(
            f"--keep {goal['value']:g} would be a value: for a share, "
            f"write --keep {100 * goal['value']:g}%"
        )
