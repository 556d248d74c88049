"""Nothing that the solver rules out may hold the optimum."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.board import FalseBoundError
from gpupro.solver.engines import engine_for
from gpupro.solver.loop import new_board
from gpupro.solver.search.starts import greedy_start
from tests import problems
from tests.constraints.instances import instance
from tests.problems import benefits_in_units


def kept_by_each(problem):
    """In the form's units, by trying every attack on every allowed selection."""
    benefits = benefits_in_units(problem.f)
    kept = {}
    for size in range(problem.rules.least, problem.k + 1):
        for items in itertools.combinations(range(problem.f.n), size):
            if problem.allows(np.array(items)):
                survivors = itertools.combinations(items, size - problem.losses.tau)
                kept[items] = min(benefits[list(some)].max(0).sum() for some in survivors)
    return kept


def keeping(value, members):
    return SimpleNamespace(lower_bound=value, members=members)


def small_problems():
    for seed in range(12):
        kind = [problems.domset, problems.facility_dense, problems.siting_mean][seed % 3]
        f, _ = problems.make(kind, 11, seed, device="cpu")
        yield Problem.of(f, 5, [0] if seed % 2 else [], [1]).losing(seed % 4)
    for seed in 3, 4, 5, 7, 8, 10:
        case = instance(seed, problems.facility_dense)
        if case.f.n <= 12 and case.kept_by_allowed():
            yield Problem.constrained(case.f.cpu(), case.k, case.tau, **case.options)


def test_every_bound_and_every_node_leaves_room_for_the_optimum(monkeypatch):
    monkeypatch.setattr("gpupro.solver.exact.items._WORK_A_TURN", 1)  # one node a turn
    turns = 0
    for problem in small_problems():
        engine, kept = engine_for(problem), kept_by_each(problem)
        best = max(kept.values())
        greedy = greedy_start(problem)
        bounds = engine.bound_search(greedy)
        for bound in bounds.tighten(Effort(1e8)):
            assert bound >= best
            for item, ceiling in zip(bounds.proof.leaders, bounds.proof.ceilings, strict=True):
                assert ceiling >= max((kept[s] for s in kept if item in s), default=0)

        # Just under the optimum, the search prunes as much as it ever may.
        to_beat = max((value for value in kept.values() if value < best), default=-1)
        search, found = engine.exact_search(keeping(to_beat, greedy), Effort()), None
        while found is None or kept[tuple(sorted(found))] < best:
            assert search.bound >= best
            found = search.advance(to_beat, Effort())
            turns += 1
    assert turns > 30


def test_the_board_refuses_a_bound_under_a_proved_value():
    f, _ = problems.make(problems.domset, 12)
    problem = Problem.of(f, 4, None, None).losing(1)
    board = new_board(problem, None)
    kept = board.enter(greedy_start(problem)).lower_bound
    board.tighten_bound(kept)
    with pytest.raises(FalseBoundError):
        board.tighten_bound(kept - problem.form.step)
