"""Whether any selection meets the rules: decided rightly, within limits, or said to be open."""

import itertools
import math
import pickle
import signal
import subprocess
import threading
from dataclasses import replace

import numpy as np
import pytest

import gpupro
from gpupro import Budget, Quota
from gpupro.constraints import feasibility, program
from gpupro.constraints import program as highs
from gpupro.constraints.feasibility import UndecidedError, completion, greedy_cover
from gpupro.constraints.rules import Rules
from gpupro.core.effort import Effort, clock
from gpupro.core.errors import DoesNotFitError

NOTHING = np.zeros(0, dtype=np.int64)


def rules_of(n, k, constraints, least=1):
    rules = Rules.of(gpupro.Coverage([[item] for item in range(n)]), constraints)
    return replace(rules, least=least, most=k)


def complete(rules, effort=None):
    return completion(rules, NOTHING, np.ones(rules.n, dtype=bool), effort)


def overlapping_tags(n=2000, tags=200):
    """[tags, items]: each item has about six of the tags."""
    return np.random.default_rng(0).random((tags, n)) < 6 / tags


def one_of_each(has_tag):
    return [Quota(np.flatnonzero(items), at_least=1) for items in has_tag]


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(highs, "_run_milp", lambda *_: pytest.fail("the solver was called"))


@pytest.mark.parametrize("counts_as_small", [True, False])
def test_verdicts_and_named_conflicts_agree_with_brute_force(counts_as_small, monkeypatch):
    monkeypatch.setattr(program.Program, "is_small", counts_as_small)
    subsets = np.array(list(itertools.product([0, 1], repeat=9)))
    verdicts = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        costs, limit = random.integers(1, 9, 9), int(random.integers(6, 22))
        groups = random.random((4, 9)) < 0.45
        lows = random.integers(0, 3, 4)
        highs_ = lows + random.integers(0, 3, 4)
        least, k = int(random.integers(1, 4)), int(random.integers(3, 6))
        counts = subsets @ groups.T
        meets = {
            "the budget": subsets @ costs <= limit,
            "k = ": subsets.sum(1) <= k,
            "the need for": subsets.sum(1) >= least,
        }
        constraints = [Budget(costs, limit)]
        for number, (group, low, high) in enumerate(zip(groups, lows, highs_, strict=True)):
            constraints.append(Quota(np.flatnonzero(group), low, high))
            meets[f"quota {number + 1}"] = (low <= counts[:, number]) & (counts[:, number] <= high)
        is_allowed = np.all(list(meets.values()), axis=0)
        rules = rules_of(9, k, constraints, least)
        verdicts.append(is_allowed.any())
        if is_allowed.any():
            found = np.isin(range(9), complete(rules))
            assert is_allowed[(subsets == found).all(1)].all(), seed
            continue
        with pytest.raises(DoesNotFitError) as refusal:
            complete(rules)
        named = [met for name, met in meets.items() if name in str(refusal.value)]
        assert not np.all(named, axis=0).any(), seed
    assert 15 < sum(verdicts) < 45


@pytest.mark.usefixtures("no_solver")
def test_overlapping_tags_are_covered_without_the_solver():
    has_tag = overlapping_tags()
    f = gpupro.Coverage([[item] for item in range(2000)])
    picks = gpupro.greedy(f, 30, constraints=one_of_each(has_tag)).indices
    assert len(picks) == 30
    assert has_tag[:, picks].any(1).all()


def test_later_attempts_at_a_cover_avoid_the_first_ones_mistake():
    """The item with the most tags is in no cover of two items."""
    tags_of = [{0, 1, 3, 4}, {0, 1, 2}, {3, 4, 5}]
    has_tag = np.array([[tag in tags for tags in tags_of] for tag in range(6)])
    rules = rules_of(3, 2, one_of_each(has_tag))
    assert greedy_cover(rules, NOTHING, np.arange(3), Effort()).tolist() == [1, 2]


@pytest.mark.usefixtures("no_solver")
def test_more_groups_than_picks_or_money_are_refused_by_counting():
    quotas = Quota.per_group(np.arange(5000) % 1000, at_least=1)
    with pytest.raises(DoesNotFitError, match=r"k = 900.*need 1,000 items or more"):
        complete(rules_of(5000, 900, quotas))
    with pytest.raises(DoesNotFitError, match=r"budget of 1,999.*more quotas"):
        complete(rules_of(5000, 5000, [Budget(np.arange(5000) // 1000 + 2, 1999), *quotas]))


def test_an_open_question_is_not_called_impossible(monkeypatch):
    monkeypatch.setattr(feasibility, "_LEAST_SECONDS", 0.05)
    rules = rules_of(2000, 22, one_of_each(overlapping_tags()))
    with pytest.raises(UndecidedError, match=r"k = 22, though one may exist.*time limit") as error:
        complete(rules, Effort(deadline=0))
    assert not isinstance(error.value, DoesNotFitError)
    assert str(pickle.loads(pickle.dumps(error.value))) == str(error.value)


def near_the_budget(seed):
    """Two budgets that many triples miss or meet by under a millionth."""
    random = np.random.default_rng(seed)
    first, second = 1e9 + random.integers(-30, 48, (2, 9))
    rules = rules_of(9, 3, [Budget(first, 3e9), Budget(second, 3e9)], least=3)
    triples = map(list, itertools.combinations(range(9), 3))
    return rules, [one for one in triples if max(first[one].sum(), second[one].sum()) <= 3e9]


def test_budgets_are_decided_within_the_solvers_tolerance(monkeypatch):
    monkeypatch.setattr(program, "_MOST_CUTS", 100)
    verdicts = []
    for seed in range(8):
        rules, allowed = near_the_budget(seed)
        question = program.Program(rules, NOTHING, np.ones(9, dtype=bool), Effort())
        answer = question.solve(np.arange(3))
        assert answer.is_impossible == (not allowed), seed
        assert not allowed or sorted(answer.solution) in allowed, seed
        verdicts.append(answer.is_impossible)
    assert set(verdicts) == {False, True}


def test_a_miss_by_the_tolerance_is_not_blamed_on_the_time(monkeypatch):
    monkeypatch.setattr(program, "_MOST_CUTS", 1)
    costs = 1e9 + np.array([[-1, -1, 2, 2], [2, 2, -1, -1]])
    with pytest.raises(UndecidedError, match=r"raise the budget a little, or round the costs$"):
        complete(rules_of(4, 2, [Budget(row, 2e9) for row in costs], least=2))


@pytest.fixture
def deadlines(monkeypatch):
    """The deadline of each integer program, none of which is decided."""
    seen = []

    def undecided(arguments, effort):
        seen.append(effort.deadline)
        return highs.Answer()

    monkeypatch.setattr(highs, "_run_milp", undecided)
    monkeypatch.setattr("gpupro.constraints.feasibility._MOST_ATTEMPTS", 1)
    return seen


@pytest.mark.parametrize("run", [gpupro.select, gpupro.upper_bound, gpupro.compare])
def test_the_users_time_limit_reaches_the_solver(run, deadlines):
    f, quotas = gpupro.Modular(np.ones(2000)), one_of_each(overlapping_tags())
    with pytest.raises(UndecidedError, match="raise the time limit"):
        run(f, 22, 1, constraints=quotas, time_limit=50)
    assert deadlines
    assert max(deadlines) <= clock() + 50


def test_fewest_goes_on_past_a_size_that_stays_undecided(deadlines):
    has_tag = overlapping_tags()
    result = gpupro.fewest(
        gpupro.Modular(np.ones(2000)), 0, value=1, constraints=one_of_each(has_tag)
    )
    assert deadlines
    assert has_tag[:, result.indices].any(1).all()
    assert result.at_least < len(result.indices)


def test_an_easy_program_is_solved_however_short_the_time():
    quotas = [Quota([0, 2], at_least=1), Quota([1, 2], at_least=1)]
    assert complete(rules_of(3, 1, quotas), Effort(deadline=0)).tolist() == [2]


@pytest.mark.parametrize("has_python", [True, False])
def test_a_child_process_gives_the_same_answer(has_python, monkeypatch):
    costs = np.random.default_rng(0).uniform(1, 2, 40)
    rules = rules_of(40, 3, [Budget(costs, 6), *one_of_each(overlapping_tags(40, 14))])
    question = program.Program(rules, NOTHING, np.ones(40, dtype=bool), Effort())
    expected = question.solve(np.arange(16)).solution
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 0)
    if has_python:
        monkeypatch.setattr(highs, "_in_process", lambda *_: pytest.fail("the child has failed"))
    else:
        monkeypatch.setattr("sys.executable", "")
    assert question.solve(np.arange(16)).solution.tolist() == expected.tolist()


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_ends_the_solver(monkeypatch):
    children = []

    class Interrupting(subprocess.Popen):
        def communicate(self, *arguments, **options):
            children.append(self)
            ctrl_c = threading.main_thread().ident, signal.SIGINT
            threading.Timer(0.2, signal.pthread_kill, ctrl_c).start()
            return super().communicate(*arguments, **options)

    rules = rules_of(2000, 22, one_of_each(overlapping_tags()))
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 0)
    monkeypatch.setattr(subprocess, "Popen", Interrupting)
    with pytest.raises(KeyboardInterrupt):
        complete(rules, Effort(deadline=math.inf))
    assert [child.wait(10) for child in children] == [-signal.SIGKILL]
