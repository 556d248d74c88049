"""The order of the steps, and what each may take. docs/solver.md says what each is for."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.background import compiling_ahead
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import FIRST_ATTACK, Allowance, Board, Step, run_step, usual_work
from gpupro.solver.engines import Engine, engine_for
from gpupro.solver.search import proofs, starts
from gpupro.solver.search.annealing import Annealing, ShortAnnealing
from gpupro.solver.search.local_search import BreakTies, EverySwap, LastSwaps, work_for_ties
from gpupro.solver.search.no_loss import SwapsFromThresholds
from gpupro.solver.search.swaps import Swaps
from gpupro.solver.search.trades import Trades

# The allowances were chosen on the jobs of benchmarks/steps.py. Most steps stop before theirs is
# spent, so they add up to more than the whole.
# PRo and OSU must leave most of a short time limit to the steps that do better.
_PUBLISHED_STARTS = Allowance(0.4, math.inf)
_NO_LOSS = Allowance(0.4, 0.5)
_BOUND = Allowance(0.3, 0.12)
# Weights on outcomes settle more slowly than thresholds alone.
_SLOW_BOUND = Allowance(0.4, 0.4)
_FURTHER_STARTS = Allowance(0.2, 0.04)
_TRADES = Allowance(0.15, 0.04)
_ANNEALING = Allowance(0.3, 0.3)
_SHORT_ANNEALING = Allowance(0.2, 0.4)
_RELAXATIONS = Allowance(0.5, 1)
_SWAPS = Allowance(0.6, 0.2)
_EVERY_SWAP = Allowance(0.6, 0.3)
_EARLY_EXACT_SEARCH = Allowance(0.1, 0.02)
# It stops as soon as it has a proof, so it can be given the most.
_EXACT_SEARCH = Allowance(0.8, 0.55)
# Without a time limit, the proofs by counting get a share of the work done so far on top, up to a
# share of a usual job's. A gap that leaves the proof nearly worthless deserves the least at once.
_COUNTING_SHARE, _LEAST_COUNTING, _MOST_COUNTING = 0.4, 0.08, 0.18
_WORTHLESS_GAP = 0.15
_TIMED_COUNTING = Allowance(0.9, 0.8)
# The result needs this attack more than anything after it, so it may take all the time left.
_LAST_ATTACK = Allowance(1, 0.1)
# `certify` only attacks the picks that it is given, and then tightens the bound.
_JUDGED_ATTACK = Allowance(0.6, 1)
_JUDGED_BOUND = Allowance(0.5, 0.4)
_JUDGED_EXACT_SEARCH = Allowance(0.5, 0.1)
# That attack comes on top of a whole search's work, since the user has asked for its proof.
_JUDGED_ATTACK_WORK = 10e9
# Where a pass over all items takes less, a premium is likely to be sought by swaps.
_SMALL_PASS = 3e6


def new_board(
    problem: Problem, time_limit: float | None, gap: float = 0.0, goal: float | None = None
) -> Board:
    effort = Effort.of(
        time_limit, problem.form.ranks, usual_work() * engine_for(problem).work_factor
    )
    effort.deadline -= problem.setup_seconds
    return Board(engine_for(replace(problem, effort=effort)), effort, gap, goal)


def solve(board: Board, start: np.ndarray | None = None) -> None:
    """Fill an empty board. Without a time limit there is one round, and else as many as fit."""
    with _compiling_ahead(board.engine):
        _solve(board, start)


def _compiling_ahead(engine: Engine) -> AbstractContextManager[None]:
    problem = engine.problem
    if not engine.matrix_terms or problem.form.ranks.is_shared:
        return nullcontext()
    is_likely = {
        "clusters": engine.matrix and problem.losses.tau and not proofs.is_vast(problem),
        "premium": problem.f.n * problem.form.work.per_gain < _SMALL_PASS,
    }
    return compiling_ahead("gpupro.solver.rehearsal", *filter(is_likely.get, is_likely))


def _solve(board: Board, start: np.ndarray | None) -> None:
    problem = board.problem
    run_step(starts.Greedy(), board, board.effort)
    if problem.k == 0:
        return
    board.fit_work_to_loss()
    if start is not None:
        run_step(starts.UsersStart(start), board, board.effort)
    _run(board, _PUBLISHED_STARTS, *starts.PUBLISHED)
    _run(board, FIRST_ATTACK, proofs.AttackEarly())

    # These remember what they have tried, from one turn to the next.
    annealing, short_annealing = Annealing(problem), ShortAnnealing(problem)
    swaps, every_swap, trades = Swaps(problem), EverySwap(problem), Trades(problem)
    exact = proofs.SearchExactly()
    while True:
        _run(board, _NO_LOSS, SwapsFromThresholds())
        _run(board, _SLOW_BOUND if board.engine.weighs_losses else _BOUND, proofs.TightenBound())
        further = starts.CappedGreedy(), starts.ExpectingGreedy(), starts.MixtureGreedy()
        _run(board, _FURTHER_STARTS, *further, proofs.AttackNewStarts())
        _run(board, _EARLY_EXACT_SEARCH, proofs.TrySubsets())
        _run(board, _EARLY_EXACT_SEARCH, proofs.SearchFewItems(exact))
        _run(board, _TRADES, trades)
        _run(board, _ANNEALING, annealing)
        _run(board, _RELAXATIONS, proofs.SolveRelaxations(solve))
        _run(board, _SWAPS, swaps)
        _run(board, _EVERY_SWAP, every_swap)
        _run(board, _TRADES, trades)
        _run(board, _EXACT_SEARCH, exact)
        _run(board, _SHORT_ANNEALING, short_annealing)
        _run(board, _SWAPS, LastSwaps(every_swap))
        _attack_for_the_result(board)
        _count(board)
        if board.is_one_round or _is_over(board):
            return
        board.intensity *= 2


def break_ties(board: Board, searched: float, most_items: int) -> None:
    """Finish a search that has taken the work `searched`. This gets a share of that on top."""
    work = work_for_ties(board, searched)
    board.effort.reserve(work)
    if not board.effort.is_late:
        run_step(BreakTies(most_items), board, board.effort.part(1, work))


def judge(board: Board, members: np.ndarray) -> Attacked:
    """Fill an empty board with what the certificate of `members` needs. Returns their entry."""
    run_step(starts.Greedy(), board, board.effort)
    entry = board.start = board.enter(members)
    if board.problem.k == 0:
        return entry
    board.effort.reserve(board.work + _JUDGED_ATTACK_WORK)
    board.replace(entry, entry.after_full_attack(board.effort_for(_JUDGED_ATTACK)))
    board.record(proofs.AttackBest.name)
    _run(board, _JUDGED_BOUND, proofs.TightenBound())
    _run(board, _JUDGED_EXACT_SEARCH, proofs.SearchExactly())
    _count(board)
    return board.start


def _attack_for_the_result(board: Board) -> None:
    """This attack gets its work even if the steps before it took more than theirs."""
    if not board.is_out_of_reach:
        board.effort.reserve(_LAST_ATTACK.of_work * board.work)
        run_step(proofs.AttackBest(), board, board.effort_for(_LAST_ATTACK, board.intensity))


def _count(board: Board) -> None:
    """The proofs by counting come last, since their goals lie near the incumbent."""
    problem, allowance = board.problem, _TIMED_COUNTING
    if not board.effort.is_timed:
        kept, bound = problem.reported(board.incumbent.upper_bound), problem.reported(board.bound)
        least = _LEAST_COUNTING if problem.f.units.gap(kept, bound) > _WORTHLESS_GAP else 0
        usual = usual_work()
        work = min(max(_COUNTING_SHARE * board.effort.spent, least * usual), _MOST_COUNTING * usual)
        board.effort.reserve(work)
        allowance = Allowance(1, work / board.work)
    _run(board, allowance, proofs.CountByPigeonhole(), proofs.CountByProbing())


def _run(board: Board, allowance: Allowance, *steps: Step) -> None:
    """Run steps that share one allowance."""
    effort = board.effort_for(allowance, board.intensity)
    for step in steps:
        if not _is_over(board):
            run_step(step, board, effort)


def _is_over(board: Board) -> bool:
    return board.is_settled or board.effort.is_late
