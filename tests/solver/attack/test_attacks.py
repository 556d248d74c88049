import numpy as np
import pytest
import scipy.sparse

import gpupro
from gpupro.solver.adversaries import attack_within
from tests import naive
from tests.problems import KINDS, make


def hard_matrix(seed):
    """Members back each other up in small groups, which misleads greedy and local search."""
    random = np.random.default_rng(seed)
    n = int(random.integers(8, 15))
    benefits = np.zeros((n, 40))
    for column in benefits.T:
        members = random.choice(n, random.integers(2, 6), replace=False)
        column[members] = random.integers(1, 30) + random.integers(3, size=len(members)) * (
            seed % 2
        )
    return benefits, int(random.integers(2, n - 1))


@pytest.mark.parametrize("kind", KINDS)
def test_optimal_equals_brute_force(kind):
    for seed, tau in enumerate([0, 1, 2, 4, 6, 11]):
        f, benefits = make(kind, 12, seed)
        attack = gpupro.optimal_adversary(f, range(12), tau)
        assert attack.proved
        assert len(set(attack.removed)) == tau
        assert attack.value == pytest.approx(naive.worst_case(benefits, range(12), tau), rel=2e-6)


@pytest.mark.parametrize("most_pairs", [10**6, 1])
def test_the_tree_alone_finds_the_worst(most_pairs, monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.matrix._SET_STARTS", 0)
    monkeypatch.setattr("gpupro.solver.attack.matrix._MOST_PAIRS", most_pairs)
    greedy_misses = 0
    for seed in range(60):
        benefits, tau = hard_matrix(seed)
        f, items = gpupro.FacilityLocation(benefits), range(len(benefits))
        worst = naive.worst_case(benefits, items, tau)
        assert gpupro.optimal_adversary(f, items, tau).value == worst
        greedy_misses += gpupro.greedy_adversary(f, items, tau).value > worst
    assert greedy_misses > 20


def test_branch_and_bound_without_a_matrix(monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.general._FEW_ATTACKS", 0)
    for seed in range(15):
        benefits, tau = hard_matrix(seed)
        f = gpupro.SetFunction(lambda items, w=benefits: naive.value(w, items), len(benefits))
        attack = gpupro.optimal_adversary(f, range(f.n), tau)
        assert (attack.value, attack.proved) == (naive.worst_case(benefits, range(f.n), tau), True)


@pytest.mark.parametrize("most_entries", [10**6, 10])
@pytest.mark.parametrize("has_matrix", [True, False])
def test_a_search_cut_short_brackets_the_truth(most_entries, has_matrix, monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.matrix._MOST_ENTRIES", most_entries)
    monkeypatch.setattr("gpupro.solver.attack.general._FEW_ATTACKS", 0)
    monkeypatch.setattr("gpupro.solver.attack.loss_sets._SHORTENED_SIZES", 2)
    unproved = 0
    for seed in range(20):
        benefits, tau = hard_matrix(seed)
        items, worst = range(len(benefits)), naive.worst_case(benefits, range(len(benefits)), tau)
        f = gpupro.SetFunction(lambda items, w=benefits: naive.value(w, items), len(benefits))
        f = gpupro.FacilityLocation(benefits) if has_matrix else f
        for attack in (
            gpupro.optimal_adversary(f, items, tau, time_limit=0),
            attack_within(f, items, tau, None, 3e5),
        ):
            assert 0 <= attack.lower_bound <= worst <= attack.value
            assert attack.value == naive.value(benefits, set(items) - set(attack.removed))
            assert attack.proved == (attack.lower_bound == attack.value)
            unproved += not attack.proved
    assert unproved > 10


@pytest.mark.parametrize("margin", [1e-13, -1e-13])
def test_a_near_tie_is_settled_rightly(margin):
    """Two singles lose 1 in all; a pair that greedy overlooks loses a hair more, or less."""
    f = gpupro.Coverage(["a", "b", "c", "c"], {"a": 0.5, "b": 0.5, "c": 1 + margin})
    assert gpupro.optimal_adversary(f, range(4), 2).removed == ([2, 3] if margin > 0 else [0, 1])


def test_masses_of_ties_do_not_blow_up_the_tree():
    singles, pairs = scipy.sparse.eye_array(300) * 0.1, np.repeat(np.eye(60), 2, axis=0) * 0.1
    for similarity, left in (singles, 27.0), (pairs, 4.5):
        f = gpupro.FacilityLocation(similarity)
        attack = attack_within(f, range(f.n), 30, None, 1e9)
        assert (attack.proved, attack.value) == (True, pytest.approx(left))


def test_greedy_adversary_is_the_naive_loop_with_ties_to_the_earliest_member():
    for seed in range(20):
        benefits, tau = hard_matrix(seed)
        items = np.random.default_rng(seed).permutation(len(benefits)).tolist()
        attack = gpupro.greedy_adversary(gpupro.FacilityLocation(benefits), items, tau)
        for removed in attack.removed:
            assert removed == min(
                items, key=lambda item: naive.value(benefits, set(items) - {item})
            )
            items.remove(removed)
        assert attack.value == naive.value(benefits, items)


@pytest.mark.parametrize("adversary", [gpupro.greedy_adversary, gpupro.optimal_adversary])
def test_edges_and_mistakes(adversary):
    f = gpupro.Coverage(["a", "b", ""], labels="xyz")
    assert adversary(f, [], 0) == gpupro.Attack([], [], 0, 0, True)
    assert adversary(f, [2, 1], 1).labels == ["y"]
    for items, tau, cause in (
        ([0, 0], 1, "'x' more than once"),
        ([0], 1, "less than k"),
        ([3], 0, "range"),
    ):
        with pytest.raises(gpupro.InputError, match=cause):
            adversary(f, items, tau)


def test_coarse_groups_are_refined_while_time_remains(monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.matrix._MOST_ENTRIES", 10)
    monkeypatch.setattr("gpupro.solver.attack.loss_sets._SHORTENED_SIZES", 2)
    for seed in range(8):
        benefits, tau = hard_matrix(seed)
        items = range(len(benefits))
        attack = gpupro.optimal_adversary(
            gpupro.FacilityLocation(benefits), items, tau, time_limit=1e6
        )
        assert (attack.proved, attack.value) == (True, naive.worst_case(benefits, items, tau))


def test_a_weight_that_dwarfs_the_rest_gives_no_false_proof():
    attack = gpupro.optimal_adversary(
        gpupro.Coverage([[0], [1], [2]], [1e15, 0.6, 1.4]), range(3), 2
    )
    assert not attack.proved
    assert attack.lower_bound <= 0.6


@pytest.mark.parametrize("tau", [1, 3])
def test_with_no_time_a_function_of_many_members_is_hardly_evaluated(tau):
    benefits, calls = np.random.default_rng(tau).integers(9, size=(24, 60)) ** 4.0, []

    def value(items):
        calls.append(frozenset(items))
        return naive.value(benefits, items)

    f = gpupro.SetFunction(value, 24)
    attack = gpupro.optimal_adversary(f, range(24), tau, time_limit=0)
    assert not attack.proved
    assert len(set(attack.removed)) == tau
    assert attack.value == naive.value(benefits, set(range(24)) - set(attack.removed))
    assert attack.lower_bound <= naive.worst_case(benefits, range(24), tau) <= attack.value
    assert len({items for items in calls if len(items) == 23}) < 24
