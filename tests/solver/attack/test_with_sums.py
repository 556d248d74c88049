import numpy as np
import pytest

import gpupro
from gpupro.core.effort import Effort
from gpupro.solver.adversaries import attack_within
from gpupro.solver.attack.sums import Members, SumTree
from tests import naive
from tests.solver.attack.test_attacks import hard_matrix


def hard_problem(seed):
    x, tau = hard_matrix(seed)
    if seed % 5 == 0:
        x = x + np.random.default_rng(seed).random(x.shape)  # full rows
    problems = [
        lambda: (gpupro.FeatureBased(x), naive.feature_based(x, np.sqrt)),
        lambda: (gpupro.FeatureBased(x, "log"), naive.feature_based(x, np.log1p)),
        lambda: (gpupro.SaturatedCoverage(x, 0.2), naive.saturated(x, 0.2)),
        lambda: (gpupro.ProbabilisticCoverage(x / 33), naive.probabilistic(x / 33)),
    ]
    return *problems[seed % 4](), tau


def test_the_tree_alone_finds_the_worst():
    greedy_misses = 0
    for seed in range(80):
        f, formula, tau = hard_problem(seed)
        attack, greedy = (
            adversary(f, range(f.n), tau)
            for adversary in (gpupro.optimal_adversary, gpupro.greedy_adversary)
        )
        worst = naive.worst_case(formula, range(f.n), tau)
        assert (attack.value, attack.proved) == (pytest.approx(worst, rel=1e-11), True)
        assert greedy.lower_bound <= attack.value
        greedy_misses += greedy.value > worst * (1 + 1e-9)

        form = f._form()
        tree = SumTree(
            Members.of(form.sums.local(np.arange(f.n))), tau, np.zeros(f.n, bool), np.inf
        )
        tree.search(Effort(), -np.inf)
        assert form.reported(tree.least, 1) == pytest.approx(worst, rel=1e-11)
    assert greedy_misses > 10


def test_a_search_cut_short_brackets_the_truth():
    unproved = 0
    for seed in range(24):
        f, formula, tau = hard_problem(seed)
        worst = naive.worst_case(formula, range(f.n), tau)
        for work in 0, 3e5:
            attack = attack_within(f, range(f.n), tau, None, work)
            assert attack.lower_bound <= worst * (1 + 1e-12)
            assert attack.value == f(set(range(f.n)) - set(attack.removed))
            unproved += not attack.proved
    assert unproved > 10


def test_greedy_adversary_is_the_naive_loop():
    for seed in range(10):
        f, _, tau = hard_problem(seed)
        items = list(range(f.n))
        for removed in gpupro.greedy_adversary(f, items, tau).removed:
            assert removed == min(items, key=lambda item: f(set(items) - {item}))
            items.remove(removed)


def test_masses_of_ties_do_not_blow_up_the_tree():
    for x, left in (np.eye(200), 170), (np.ones((200, 9)), 9 * 170**0.5):
        attack = attack_within(gpupro.FeatureBased(x), range(200), 30, None, 1e8)
        assert (attack.proved, attack.value) == (True, pytest.approx(left))
