"""The certificate of picks that the user already has."""

from gpupro._checks import Indices
from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._results import Selection
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Budget, Constraints, listed
from gpupro.objectives.base import Objective, oracle_of
from gpupro.solver.loop import judge, new_board
from gpupro.solver.problem import Problem, distinct_picks
from gpupro.solver.report import selection_of
from gpupro.solver.stopping import WithinGap


def certify(
    f: Objective,
    picks: Selection | Indices,
    tau: int,
    *,
    k: int | None = None,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Selection:
    """The worst case of your own picks, and how far they can be from the best selection.

    The result is like `select`'s, but has these picks in their order. `select(start=picks)`
    improves them.

    Args:
        f: The objective.
        picks: A `Selection`, or indices of distinct items.
        tau: How many of them may be lost.
        k: How many items the selections have that they are held against. By default as many as
            `picks`, or under a `Budget` as many as that buys.
        time_limit: Seconds to work for. Without it, the work is bounded and repeatable.
        include: Items that those selections must have, as indices.
        exclude: Items that they must not have.
        constraints: `Budget`s and `Quota`s that they must meet. The picks must meet all these too.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.

    >>> import gpupro
    >>> result = gpupro.certify(gpupro.Coverage(["abcd", "abc", "e"]), [0, 2], 1)
    >>> result.attack.value, result.upper_bound
    (1.0, 3.0)
    """
    oracle_of(f)
    members = distinct_picks(f, picks)
    has_budget = any(isinstance(one, Budget) for one in listed(constraints))
    if k is None and not has_budget:
        k = len(members)
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    )
    problem.oracle.require_same("picks", members.tolist())
    if reason := problem.objection_to(members):
        raise InputError(f"the picks {reason}: select(start=picks) mends them")
    board = new_board(problem, time_limit, WithinGap(problem))
    with progress("certify") as advance:
        board.show_on(advance)
        judged = judge(board, members)
    return selection_of(board, "certify", chosen=judged)
