"""A user's function gets a certificate only if it deserves one, and then a true one."""

import itertools
import math
import re

import numpy as np
import pytest

import gpupro

pytestmark = pytest.mark.usefixtures("short_search")

N = 14
RANDOM = np.random.default_rng(0)
REACHES, PRICES = RANDOM.random((N, 20)) < 0.25, RANDOM.random(N)
POINTS = RANDOM.normal(size=(N, 2))
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)


def reach_minus_price(items):
    return REACHES[items].any(0).sum() - PRICES[items].sum()


def minus_k_medians(items):
    return -DISTANCES[items].min(0, initial=DISTANCES.max()).sum()


def minus_k_medians_from_zero(items):
    return minus_k_medians(items) if items else 0.0


def pairs_within(items):
    return len(items) + PRICES[items].sum() ** 2


def beside_a_vast_item(function):
    return lambda items: function(items) + 1e15 * (0 in items)


FLAWED = {
    "reach minus price": (reach_minus_price, "monotone"),
    "minus k-medians": (minus_k_medians, "normalized"),
    "minus k-medians from zero": (minus_k_medians_from_zero, "(monotone|submodular)"),
    "pairs": (pairs_within, "submodular"),
    "price beside 1e15": (beside_a_vast_item(reach_minus_price), "monotone"),
    "k-medians beside 1e15": (beside_a_vast_item(minus_k_medians), "normalized"),
}


def worst_case(function, items, tau):
    kept = itertools.combinations(sorted(items), len(items) - tau)
    return min(function(list(some)) for some in kept)


@pytest.mark.parametrize(("function", "lacks"), FLAWED.values(), ids=FLAWED)
def test_a_flawed_function_gets_picks_and_no_certificate(function, lacks):
    f = gpupro.SetFunction(function, N)
    with pytest.warns(UserWarning, match=f"not {lacks}: .*\\[") as caught:
        result = gpupro.select(f, 4, 1)
    assert [warning.filename for warning in caught] == [__file__]
    assert len(result.indices) == 4
    assert result.value == function(sorted(result.indices))
    assert (result.upper_bound, result.certified_ratio, result.optimal) == (None, None, False)
    worst = worst_case(function, sorted(result.indices), 1)
    assert (result.attack.proved, result.attack.value) == (True, worst)  # all four were tried
    assert "nothing is proved" in repr(result)
    with pytest.warns(UserWarning, match=f"not {lacks}"):
        assert gpupro.upper_bound(f, 4, 1) == math.inf


@pytest.mark.parametrize(("function", "lacks"), FLAWED.values(), ids=FLAWED)
def test_only_trying_every_attack_proves_anything_of_a_flawed_function(
    function, lacks, monkeypatch
):
    f = gpupro.SetFunction(function, 8)
    attack = gpupro.optimal_adversary(f, range(8), 4)
    assert (attack.value, attack.proved) == (worst_case(function, range(8), 4), True)
    with pytest.warns(UserWarning, match=f"not {lacks}"):
        assert gpupro.greedy_adversary(f, range(8), 4).lower_bound == -math.inf
    monkeypatch.setattr("gpupro.solver.attack.general._FEW_ATTACKS", 0)
    with pytest.warns(UserWarning, match=f"not {lacks}"):
        assert not gpupro.optimal_adversary(f, range(8), 4, time_limit=60).proved


def test_a_flaw_that_random_sets_miss_is_seen_in_the_run():
    """Item 2 gains 6 alone, 1 after item 0, and 4 after items 0 and 1."""

    def function(items):
        worth = sum({0: 9, 1: 5, 2: 6}.get(item, 0.001) for item in items)
        return worth - 5 * ({0, 2} <= set(items)) + 3 * ({0, 1, 2} <= set(items))

    f = gpupro.SetFunction(function, 300)
    assert gpupro.check(f, trials=20) is None
    evidence = "item 2 gains 1 given [0], but 4 given [0, 1]"
    with pytest.warns(UserWarning, match=re.escape(evidence)):
        assert gpupro.upper_bound(f, 3, 0) == math.inf


@pytest.mark.parametrize("few_attacks", [1_000, 0])
def test_one_item_worth_1e15_leaves_the_others_their_worth(few_attacks, monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.general._FEW_ATTACKS", few_attacks)
    function = beside_a_vast_item(lambda items: 0.01 * REACHES[items].any(0).sum())
    f = gpupro.SetFunction(function, 10)
    for tau in 2, 5, 8:
        attack = gpupro.optimal_adversary(f, range(10), tau)
        assert (attack.value, attack.proved) == (worst_case(function, range(10), tau), True)
        assert gpupro.greedy_adversary(f, range(10), tau).lower_bound <= attack.value
    best = max(worst_case(function, items, 2) for items in itertools.combinations(range(10), 4))
    result = gpupro.select(f, 4, 2)
    assert (result.attack.value, result.optimal) == (best, True)
    assert min(result.upper_bound, gpupro.upper_bound(f, 4, 2)) >= best


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_cure_for_k_medians_is_certified_despite_its_rounding(dtype):
    def saved(items):
        return dtype(minus_k_medians(items)) - dtype(minus_k_medians([]))

    assert gpupro.select(gpupro.SetFunction(saved, N), 4, 1).certified_ratio > 0.99
