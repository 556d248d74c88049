"""The whole curve from the best normal day to the best worst case."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.kinds import Constraints
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices
from gpupro.core.progress import progress
from gpupro.objectives.base import Objective
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import FIRST_ATTACK, Board, run_step
from gpupro.solver.engines import engine_for
from gpupro.solver.loop import break_ties, new_board, solve
from gpupro.solver.premium import Baseline, has_premium, improve
from gpupro.solver.report import selection_of
from gpupro.solver.search.local_search import ROUNDOFF
from gpupro.solver.search.proofs import AttackBest

if TYPE_CHECKING:
    import pandas as pd

# The plans between the two ends get so many times the work of the search for the most robust one.
_WORK_BETWEEN = 1.5
# However quick that search was, they may take this much, which nobody notices.
_LEAST_WORK = 1e8
# The work is divided among so many caps, and the time among fewer, since few take all of theirs.
_CAPS = 20
_TIME_FOR_A_CAP = 0.2
# The most robust plan gets this share of a time limit.
_TIME_FOR_ROBUST = 0.3
# A plan must be better by this share of the curve's width to be worth a search of its own.
_LEAST_STEP = 1e-3


def tradeoff(
    f: Objective,
    k: int | None,
    tau: int,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> "pd.DataFrame":
    """What each step toward the best worst case costs on a normal day, when nothing is lost.

    It takes a few times as long as `select`, whose arguments `f`, `k`, `tau`, `seed`, `include`,
    `exclude`, `constraints`, `protected` and `hazards` it has. `time_limit` is for the whole table.
    `select(max_premium=)` searches harder at one point of the curve, and certifies it.

    Returns:
        A row for each plan found that no other beats on both counts, from the best normal day to
        the best worst case. `normal` and `worst` are its figures in the user's units, `premium` is
        by how much `normal` is worse than at tau = 0, and `selection` is its `Selection`.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcde", "abcd", "fg"])
    >>> gpupro.tradeoff(f, 2, 1).drop(columns="selection").round(2)
       premium  normal  worst
    0     0.00     7.0    2.0
    1     0.29     5.0    4.0
    """
    import pandas as pd

    problem = Problem.constrained(
        f, k, tau, include, exclude, constraints, time_limit, protected, hazards
    ).seeded(seed)
    effort = Effort.of(time_limit, problem.form.ranks)
    effort.deadline -= problem.setup_seconds
    board = new_board(problem, time_limit and _TIME_FOR_ROBUST * time_limit)
    with progress("tradeoff") as advance:
        board.show_on(advance)
        solve(board)
        break_ties(board, board.effort.spent, problem.k)
        plans, best = [board.incumbent], board.problem.reported(board.incumbent.attacker.total)
        if has_premium(problem):
            work = max(_LEAST_WORK, _WORK_BETWEEN * board.effort.spent)
            baseline = Baseline.of(problem, time_limit, work / _WORK_BETWEEN)
            effort.work, effort.on_spend = work, advance
            plans = _curve(board, board.engine.attacked(baseline.members), effort)
            best = max(baseline.value, problem.reported(plans[0].attacker.total))
    results = [selection_of(board, "tradeoff", chosen=plan, best_normal=best) for plan in plans]
    table = pd.DataFrame(
        {
            "premium": [one.premium for one in results],
            "normal": [f.units.of(one.value) for one in results],
            "worst": [f.units.of(one.attack.value) for one in results if one.attack],
            "selection": results,
        }
    )
    table.attrs["quantity"] = f.units.name
    return table


def _curve(robust: Board, plain: Attacked, effort: Effort) -> list[Attacked]:
    """From the plan `plain` for tau = 0 to the incumbent of `robust`."""
    least = plain.attacker.total * (1 - ROUNDOFF)
    plans, tried = [robust.incumbent], [least]
    plans = _undominated([*plans, _best_within(robust, least, plain, effort)])
    while not effort.is_exhausted and (cap := _next_cap(plans, tried)) is not None:
        least, start = cap
        tried.append(least)
        plans = _undominated([*plans, _best_within(robust, least, start, effort)])
    return plans


def _best_within(robust: Board, least_normal: float, start: Attacked, effort: Effort) -> Attacked:
    """The local searches alone, with the bound and the hints of `robust`."""
    part = effort.part(_TIME_FOR_A_CAP if effort.is_timed else 1, effort.work / _CAPS)
    engine = engine_for(replace(robust.problem, least_normal=least_normal, effort=part))
    engine.bounds = robust.bound_search
    board = Board(engine, part, is_one_round=True)
    board.enter(start.members)
    board.tighten_bound(robust.bound)
    improve(board)
    run_step(AttackBest(), board, effort.part(_TIME_FOR_A_CAP, FIRST_ATTACK.of_work * robust.work))
    return board.incumbent


def _undominated(plans: list[Attacked]) -> list[Attacked]:
    """By falling value with nothing lost. Values that only rounding tells apart are equal."""
    kept: list[Attacked] = []
    for plan in sorted(plans, key=lambda plan: (-plan.attacker.total, -plan.upper_bound)):
        if kept and plan.upper_bound <= kept[-1].upper_bound * (1 + ROUNDOFF):
            continue
        if kept and plan.attacker.total >= kept[-1].attacker.total * (1 - ROUNDOFF):
            kept.pop()
        kept.append(plan)
    return kept


def _next_cap(plans: list[Attacked], tried: list[float]) -> tuple[float, Attacked] | None:
    """A least normal value where most room is left between two plans, and the better of them."""
    step = _LEAST_STEP * (plans[0].attacker.total - plans[-1].attacker.total)
    caps = []
    for better, safer in pairwise(plans):
        low, high = safer.attacker.total, better.attacker.total
        # A search has found nothing between its cap and the next plan.
        untried = min([high, *(least for least in tried if least > low)]) - low
        # Where most of the way is empty, plans are few, and one search can show that none is left.
        least = low + (untried / 2 if untried > (high - low) / 2 else step)
        if untried > 2 * step:
            caps.append((untried * (safer.upper_bound - better.upper_bound), least, better))
    return max(caps, key=lambda cap: cap[0])[1:] if caps else None
