"""The calls that give a certificate: `select`, `certify` and `upper_bound`."""

import math
from dataclasses import replace
from typing import Any

from gpupro.algorithms.losses import without_repeats
from gpupro.algorithms.problem import Problem, distinct_picks, listed_picks
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Budget, Constraints, listed
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices, InputError, real_number
from gpupro.core.progress import progress
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective, form_of
from gpupro.solver.board import FIRST_ATTACK, run_step
from gpupro.solver.engines import engine_for
from gpupro.solver.loop import break_ties, judge, new_board, solve
from gpupro.solver.premium import SHARE_FOR_PREMIUM, Baseline, best_normal, has_premium
from gpupro.solver.report import broken_premise, selection_of
from gpupro.solver.search.local_search import SHARE_FOR_TIES
from gpupro.solver.search.proofs import AttackBest
from gpupro.solver.search.starts import Greedy, greedy_start

# A bound that is sought for its own sake gets this work, after which it hardly falls.
BOUND_WORK = 4e9


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `select` or `fewest`, with the best selection so far."""

    def __init__(self, best: Selection) -> None:
        super().__init__()
        self.best = replace(best, stop_reason="interrupted")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.best,)


def select(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    gap: float | None = None,
    start: Selection | Indices | None = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
    max_premium: float | None = None,
) -> Selection:
    """Choose k items that keep the most once the worst tau of them are removed, and certify them.

    It improves the best of several starts by swaps, and searches exhaustively where the problem is
    small enough. The result's `attack` is its worst case, `upper_bound` is what no selection can
    beat, and `certified_ratio` is the proved share of the best possible that it keeps. Among equal
    worst cases it prefers the best value with nothing lost, and then the lowest cost.

    Args:
        f: The objective.
        k: How many items to pick. With `constraints` it is the most, and with a `Budget` it may be
            None.
        tau: How many of them may be lost.
        seed: Of the search's random choices.
        time_limit: Seconds to search for, unless the optimum is proved sooner. Greedy's selection
            and a first bound are computed however short it is. Without it, the work is bounded and
            repeatable.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
            They still count as targets.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.
        gap: Stop once the result's `gap` is this small, and `certified_ratio` reaches 1 - gap.
        start: Picks to improve on, as a `Selection` or indices. They may be too few, too many or
            partly excluded. If they are allowed, the result is never worse.
        protected: Items that cannot be lost, as indices.
        hazards: `Hazards` that each take several items. tau then counts hazards.
        max_premium: How much worse the picks may be with nothing lost than those for tau = 0.
            0.05 allows a mean distance 5% longer, or a value 5% lower. The certificate is then
            among the selections within that cap.

    >>> import gpupro
    >>> result = gpupro.select(gpupro.Coverage(["abcd", "abc", "e"]), 2, 1)
    >>> result.indices, result.attack.value, result.certified_ratio
    ([0, 1], 3.0, 1.0)
    """
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    ).seeded(seed)
    gap = 0.0 if gap is None else real_number("gap", gap, 0)
    if gap >= 1:
        raise InputError(f"gap is a share under 1, not {gap:g}: 0.02 stops at 98% of the best")
    items = None if start is None else without_repeats(listed_picks(f, start, "start"))
    if max_premium is not None:
        max_premium = real_number("max_premium", max_premium, 0)
    problem.form.ranks.require_same(
        "gaps, starts and caps", (gap, None if items is None else items.tolist(), max_premium)
    )
    best = None
    if max_premium is None or not has_premium(problem):
        board = new_board(problem, time_limit, gap)
    else:
        baseline = Baseline.of(problem, time_limit)
        board, best = baseline.board_within(problem, max_premium, time_limit, gap), baseline.value

    def result() -> Selection:
        return replace(selection_of(board, "select", best_normal=best), max_premium=max_premium)

    try:
        with progress("select", None if board.effort.is_timed else board.effort.work) as advance:
            board.show_on(advance)
            with board.effort.holding_back(SHARE_FOR_TIES + SHARE_FOR_PREMIUM):
                solve(board, items)
            best = best_normal(board) if best is None else best
            break_ties(board, board.effort.spent, problem.k)
    except KeyboardInterrupt:
        # Ranks are interrupted at different points, so they could not finish together.
        if board.trace and not problem.form.ranks.is_shared:
            raise Interrupted(result()) from None
        raise
    return result()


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
    form_of(f)
    members = distinct_picks(f, picks)
    has_budget = any(isinstance(one, Budget) for one in listed(constraints))
    if k is None and not has_budget:
        k = len(members)
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    )
    problem.form.ranks.require_same("picks", members.tolist())
    if reason := problem.objection_to(members):
        raise InputError(f"the picks {reason}: select(start=picks) mends them")
    board = new_board(problem, time_limit)
    with progress("certify") as advance:
        board.show_on(advance)
        with board.effort.holding_back(SHARE_FOR_PREMIUM):
            judged = judge(board, members)
        best = best_normal(board)
    return selection_of(board, "certify", chosen=judged, best_normal=best)


def certified_greedy(
    f: Objective, k: int, tau: int, seed: int, constraints: Constraints
) -> Selection:
    """Only the first step of `select`, which gives a bound too, and one attack."""
    problem = Problem.constrained(f, k, tau, None, None, constraints).seeded(seed)
    board = new_board(problem, None)
    run_step(Greedy(), board, board.effort)
    run_step(AttackBest(), board, board.effort_for(FIRST_ATTACK))
    return selection_of(board, "greedy")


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

    `f`, `k`, `tau`, `include`, `exclude`, `constraints`, `protected` and `hazards` are as for
    `select`. With a `time_limit`, it stops after so many seconds, with a looser bound.

    >>> import gpupro
    >>> gpupro.upper_bound(gpupro.Coverage(["abcd", "abc", "ab", "e"]), 2, 1)
    3.0
    """
    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    )
    effort = Effort.of(time_limit, problem.form.ranks).part(1, BOUND_WORK)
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
