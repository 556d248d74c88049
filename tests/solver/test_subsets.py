"""The search over subsets, against trying every attack on every selection."""

import numpy as np
import pytest

from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.exact.search import Question
from gpupro.solver.exact.subsets import best_selection
from tests import naive, problems


def question_of(n, k, tau, included=0, seed=0, memory=np.inf):
    f, _ = problems.make(problems.domset if seed % 2 else problems.siting_mean, n, seed)
    problem = Problem.of(f, k, range(included), None).losing(tau)
    return Question(problem, np.arange(n), problems.benefits_in_units(f), None, memory)


@pytest.mark.parametrize("seed", range(40))
def test_against_brute_force(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 11))
    k = int(random.integers(1, n + 1))
    tau, included = random.integers([k, min(3, k + 1)]).tolist()
    question = question_of(n, k, tau, included, seed)
    best = naive.best_possible(question.benefits, k, tau, range(included))
    for to_beat in -1, best - 1:
        members, kept = best_selection(question, to_beat, Effort())
        assert kept == best == naive.worst_case(question.benefits, members, tau)
        assert len(set(members) | set(range(included))) == len(members) == k
    assert best_selection(question, best, Effort()) == (None, best)


@pytest.mark.parametrize(
    ("k", "tau", "work", "memory"),
    [(5, 1, 1e6, np.inf), (5, 1, 1e9, 1e5), (12, 10, 1e6, np.inf), (29, 1, 1e9, np.inf)],
    ids=["too many sets", "too little memory", "too many pass", "too many digits"],
)
def test_it_gives_up(k, tau, work, memory):
    assert best_selection(question_of(30, k, tau, memory=memory), -1, Effort(work)) is None
