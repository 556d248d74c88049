"""Runs the steps until a stopping rule holds. docs/solver.md says what each is for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.attack.attacker import Attacked
from gpupro.solver.board import Board, StoppingRule
from gpupro.solver.engines import engine_for
from gpupro.solver.search.annealing import Annealing, ShortAnnealing
from gpupro.solver.search.every_swap import EverySwap, LastSwaps
from gpupro.solver.search.greedy_starts import CappedGreedy, ExpectingGreedy
from gpupro.solver.search.no_loss import SwapsFromThresholds
from gpupro.solver.search.proofs import (
    AttackBest,
    AttackNewStarts,
    SearchExactly,
    SearchFewItems,
    TightenBound,
)
from gpupro.solver.search.relaxation import MixtureGreedy, SolveRelaxations
from gpupro.solver.search.starts import Greedy, ObliviousGreedy, Osu, Pro, UsersStart
from gpupro.solver.search.step import Step, run_step
from gpupro.solver.search.swaps import Swaps
from gpupro.solver.search.ties import BreakTies
from gpupro.solver.search.trades import Trades
from gpupro.solver.settings import Allowance


class Stage(NamedTuple):
    """Steps that share one allowance."""

    allowance: Allowance
    steps: Sequence[Step]
    is_fallback: bool = False  # it is left out once another stage has searched thoroughly

    @property
    def was_thorough(self) -> bool:
        return any(step.was_thorough for step in self.steps)


def new_board(problem: Problem, time_limit: float | None, rule: StoppingRule) -> Board:
    effort = Effort.of(time_limit, problem.form.ranks, engine_for(problem).work)
    effort.deadline -= problem.setup_seconds
    return Board(engine_for(replace(problem, effort=effort)), effort, rule)


def solve(board: Board, start: np.ndarray | None = None) -> None:
    """Fill an empty board. Without a time limit there is one round, and else as many as fit."""
    schedule = board.problem.settings.schedule
    run_step(Greedy(), board, board.effort)
    if board.problem.k == 0:
        return
    board.fit_work_to_loss()
    if start is not None:
        run_step(UsersStart(start), board, board.effort)

    _run_stage(Stage(schedule.published_starts, [ObliviousGreedy(), Pro(), Osu()]), board)
    _run_stage(Stage(schedule.first_attack, [AttackBest()]), board)

    stages = _stages_of_a_round(board)
    while True:
        for stage in stages:
            is_outdone = not stage.was_thorough and any(other.was_thorough for other in stages)
            if not (stage.is_fallback and is_outdone):
                _run_stage(stage, board)
        _attack_for_the_result(board)
        if board.is_one_round or _is_over(board):
            return
        board.intensity *= schedule.growth_a_round


def break_ties(board: Board, searched: float, most_items: int) -> None:
    """Finish a search that has taken the work `searched`. This gets a share of that on top."""
    schedule = board.problem.settings.schedule
    work = max(schedule.share_for_ties * searched, schedule.least_work_for_ties)
    board.effort.reserve(work)
    if not board.effort.is_late:
        run_step(BreakTies(most_items), board, board.effort.part(1, work))


def judge(board: Board, members: np.ndarray) -> Attacked:
    """Fill an empty board with what the certificate of `members` needs. Returns their entry."""
    schedule = board.problem.settings.schedule
    run_step(Greedy(), board, board.effort)
    entry = board.start = board.enter(members)
    if board.problem.k == 0:
        return entry
    board.effort.reserve(board.engine.work + schedule.attack_work)
    board.replace(entry, entry.after_full_attack(board.effort_for(schedule.judged_attack)))
    board.record(AttackBest.name)
    stages = [
        Stage(schedule.judged_bound, [TightenBound()]),
        Stage(schedule.judged_search, [SearchExactly()]),
    ]
    for stage in stages:
        _run_stage(stage, board)
    return board.start


def _attack_for_the_result(board: Board) -> None:
    """This attack gets its work even if the steps before it took more than theirs."""
    if board.rule.is_out_of_reach(board.bound):
        return
    allowance = board.problem.settings.schedule.last_attack
    board.effort.reserve(allowance.of_work * board.work)
    run_step(AttackBest(), board, board.effort_for(allowance, board.intensity))


def _stages_of_a_round(board: Board) -> list[Stage]:
    schedule = board.problem.settings.schedule
    # These run twice in a round, and remember what they have tried.
    exact, every_swap, trades = SearchExactly(), EverySwap(board.engine), Trades(board.problem)
    further_starts = [
        CappedGreedy(),
        ExpectingGreedy(),
        MixtureGreedy(),
        AttackNewStarts(),
    ]
    return [
        Stage(schedule.no_loss, [SwapsFromThresholds()]),
        Stage(board.engine.bound_allowance, [TightenBound()]),
        Stage(schedule.further_starts, further_starts),
        Stage(schedule.early_exact_search, [SearchFewItems(exact)]),
        Stage(schedule.trades, [trades]),
        Stage(schedule.annealing, [Annealing(board.problem)]),
        Stage(schedule.relaxations, [SolveRelaxations(solve)]),
        Stage(schedule.swaps, [Swaps(board.problem)], is_fallback=True),
        Stage(schedule.every_swap, [every_swap], is_fallback=True),
        Stage(schedule.trades, [trades]),
        Stage(schedule.exact_search, [exact]),
        Stage(schedule.short_annealing, [ShortAnnealing(board.problem)]),
        Stage(schedule.last_swaps, [LastSwaps(every_swap)]),
    ]


def _run_stage(stage: Stage, board: Board) -> None:
    effort = board.effort_for(stage.allowance, board.intensity)
    for step in stage.steps:
        if _is_over(board):
            return
        run_step(step, board, effort)


def _is_over(board: Board) -> bool:
    return board.is_settled or board.effort.is_late
