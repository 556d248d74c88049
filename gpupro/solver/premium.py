"""What robustness costs: the best plan for tau = 0, and the cap on how much worse picks may be."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gpupro.algorithms.losses import Losses
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort, clock
from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.objectives.base import form_of
from gpupro.solver.board import Board, run_step, usual_work
from gpupro.solver.engines import engine_for
from gpupro.solver.loop import new_board, solve
from gpupro.solver.search.annealing import Annealing
from gpupro.solver.search.local_search import ROUNDOFF, EverySwap
from gpupro.solver.search.no_loss import SwapsFromThresholds
from gpupro.solver.search.proofs import SearchExactly, has_few_items
from gpupro.solver.search.starts import ExpectingGreedy
from gpupro.solver.search.swaps import Swaps
from gpupro.solver.search.trades import Trades

# Only to state the premium, the plan for tau = 0 may add this share to a search's work or time.
SHARE_FOR_PREMIUM = 0.03
# However quick the search was, it counts as this share of a usual one, which nobody notices.
_LEAST_SEARCHED = 0.1
# With less work than so many passes over all items, a local search could not even start.
_LEAST_PASSES = 10
# Of a short search, each way to find a new start may take this share. The rest goes on swaps.
_SHARE_FOR_STARTS = 0.25
# A cap depends on that plan, so then it gets a whole search, within this share of a time limit.
_TIME_FOR_BASELINE = 0.25


def has_premium(problem: Problem) -> bool:
    return problem.losses.tau > 0 and problem.k > 0


def best_normal(board: Board) -> float | None:
    """The user's value of the best plan for tau = 0 that a little work finds after `board`'s."""
    problem, known = board.problem, board.best_normal
    if known is None or not has_premium(problem):
        return None
    best = problem.reported(known.attacker.total)
    work = SHARE_FOR_PREMIUM * max(_LEAST_SEARCHED * usual_work(), board.effort.spent)
    a_pass = problem.f.n * problem.form.work.per_gain
    if work < _LEAST_PASSES * a_pass or board.effort.is_late:
        return best
    board.effort.reserve(work)
    effort = board.effort.part(1 / 2 if board.effort.is_timed else 1, work)
    plain = Board(engine_for(_without_losses(problem)), effort, is_one_round=True)
    plain.enter(known.members)
    plain.tighten_bound(plain.engine.bound_search(known.members).bound)
    improve(plain)
    return max(best, plain.problem.reported(plain.incumbent.upper_bound))


def improve(board: Board) -> None:
    """Spend all the board's effort on the local searches. It has a selection, and a bound."""
    problem, board.work = board.problem, board.effort.work
    starts = ExpectingGreedy(), Trades(problem)
    is_easy = board.engine.has_quick_swaps and has_few_items(problem)
    exact = [SearchExactly()] if is_easy else []
    searches = Annealing(problem), Swaps(problem), EverySwap(problem)
    for step in *starts, SwapsFromThresholds(), *exact, *searches:
        if not (board.is_settled or board.effort.is_exhausted):
            run_step(step, board, board.effort.part(_SHARE_FOR_STARTS if step in starts else 1))


def _without_losses(problem: Problem) -> Problem:
    plain = replace(problem, form=form_of(problem.f), losses=Losses())
    # Under a budget, the best plan may now have fewer items than tau would take.
    return plain.under(problem.rules, Effort()) if problem.rules.budgets else plain


class Baseline(NamedTuple):
    """The best plan found for tau = 0."""

    value: float  # the user's
    members: np.ndarray  # that plan or, if it has too few items for tau, the best that has enough
    seconds: float

    @classmethod
    def of(cls, problem: Problem, time_limit: float | None, most_work: float = np.inf) -> Self:
        start = clock()

        def best_plan(plain: Problem) -> np.ndarray:
            board = new_board(plain, time_limit and _TIME_FOR_BASELINE * time_limit)
            board.is_one_round, board.work = True, min(board.work, most_work)
            with progress("best normal day") as advance:
                board.show_on(advance)
                solve(board)
            return board.incumbent.members

        plain = _without_losses(problem)
        members = best = best_plan(plain)
        if not problem.allows(best):
            members = best_plan(replace(plain, rules=problem.rules, reserve=problem.reserve))
        value = problem.reported(problem.form.state(best).total())
        return cls(value, members, clock() - start)

    def board_within(
        self, problem: Problem, premium: float, time_limit: float | None, gap: float
    ) -> Board:
        """For a search under that cap, with this plan as its first selection."""
        form, units = problem.form, problem.f.units
        least = (units.least_within(premium, self.value) - form.offset) / form.unit
        seconds = problem.setup_seconds + self.seconds
        least -= ROUNDOFF * abs(self.value / form.unit)
        capped = replace(problem, least_normal=least, setup_seconds=seconds)
        board = new_board(capped, time_limit, gap)
        own = problem.reported(board.enter(self.members).attacker.total)
        if not board.selections:
            raise InputError(
                f"the best plan for tau = 0 has too few items to outlast {problem.losses}, and the "
                f"best with enough has a premium of {units.premium(own, self.value):.1%}: "
                "raise max_premium or the budget"
            )
        return board
