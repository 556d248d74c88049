"""How many items it takes to keep a given value."""

import math
from dataclasses import replace

from gpupro._checks import Indices, item_indices, real_number, whole_number
from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.algorithms.select import Interrupted
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints
from gpupro.constraints.rules import Rules
from gpupro.objectives.base import Objective, oracle_of
from gpupro.solver.problem import Problem
from gpupro.solver.sizes import Goal, SizeSearch


def fewest(
    f: Objective,
    tau: int,
    *,
    share: float | None = None,
    value: float | None = None,
    mean_distance: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Selection:
    """The smallest selection found that is proved to keep enough once tau of its items are lost.

    The result is like `select`'s. Its `at_least` is how many items any selection needs, so where
    that equals its size, none is smaller. If no selection keeps enough, an `InputError` says how
    much can be kept.

    Args:
        f: The objective.
        tau: How many items may be lost.
        share: How much to keep, as a share of the whole demand, including targets that no item
            reaches. A mean distance has no share.
        value: How much to keep, as a value of the objective.
        mean_distance: The most that it may be, for `Siting`. Give only one of these three.
        seed: Of the search's random choices.
        time_limit: Seconds to search for. A first selection that keeps enough is sought for at
            least a second. Without it, the work is bounded and repeatable.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> result = gpupro.fewest(gpupro.Coverage(["abc", "abc", "d", "d", "a"]), 1, share=0.75)
    >>> result.indices, result.attack.value, result.at_least
    ([0, 1], 3.0, 2)
    """
    oracle, tau = oracle_of(f), whole_number("tau", tau)
    allowed = f.n - len(item_indices("exclude", exclude, f.n))
    if tau >= allowed and protected is None and hazards is None:
        raise InputError(f"tau = {tau} would remove all of the {allowed:,} items: lower tau")
    everything = (
        Problem.of(f, allowed, include, exclude).losing(tau, protected, hazards).seeded(seed)
    )
    rules = Rules.of(f, constraints)
    goal = _goal(f, share, value, mean_distance)
    oracle.require_same("goals", (goal, tau, rules.checksum()))
    with progress("fewest") as advance:
        search = SizeSearch(everything, rules, goal, oracle.effort(time_limit), advance)
        try:
            search.run()
        except KeyboardInterrupt:
            if search.success is None or oracle.is_shared:
                raise
            raise Interrupted(replace(search.result(), stop_reason="interrupted")) from None
    return search.result()


def _goal(
    f: Objective, share: float | None, value: float | None, mean_distance: float | None
) -> Goal:
    if [share, value, mean_distance].count(None) != 2:
        raise InputError("give either share=, such as 0.9, or value=, or for Siting mean_distance=")
    if mean_distance is not None:
        return Goal(max(0.0, f.units.value_of(real_number("mean_distance", mean_distance, 0))))
    if value is not None:
        return Goal(real_number("value", value, 0))
    share = real_number("share", share, 0)
    if not 0 < share <= 1:
        raise InputError(f"share must be above 0 and at most 1, not {share:g}: 90% is 0.9")
    whole = f._whole_demand()
    if math.isnan(whole):
        raise InputError("the value of all items would take too long to compute: give value=")
    return Goal(share * whole, whole)
