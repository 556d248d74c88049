"""Annealing by itself, against brute force and a planted optimum."""

from functools import partial

import numpy as np
import pytest

import gpupro
from tests.solver import threats
from tests.solver.test_steps import ALWAYS, with_only


def annealed(*job, **options):
    return with_only(ALWAYS - {"bound"} | {"annealing"}, lambda: gpupro.select(*job, **options))


@pytest.mark.parametrize("threat", threats.THREATS)
def test_it_changes_the_size_under_a_budget(threat):
    def matrix(seed, n):
        return threats.plain(seed % len(threats.MATRICES), n)

    resized = 0
    for seed in range(1, 9, 2):
        case = threats.case(matrix, threat, seed)
        case.k, case.tau = 6, min(case.tau, 2)
        job = partial(gpupro.select, case.f, case.k, case.tau, **case.options)
        start = with_only({"greedy", "attack"}, job)
        result = annealed(case.f, case.k, case.tau, **case.options)
        assert case.allows(result.indices), seed
        assert case.kept(result.indices) == pytest.approx(case.best, rel=1e-5), seed
        resized += len(result.indices) != len(start.indices)
    assert resized


def test_scans_find_a_cover_that_is_hidden_among_larger_sets():
    random = np.random.default_rng(0)
    decoys = [random.choice(160, 21, replace=False) for _ in range(300)]
    f = gpupro.Coverage([set(one) for one in [*decoys, *np.arange(160).reshape(8, 20)]])
    budget = gpupro.Budget(np.ones(f.n), 8)
    assert gpupro.greedy(f, 8).value < 150
    assert annealed(f, None, 0, constraints=budget).value == 160
