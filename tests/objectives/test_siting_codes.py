"""Huge codes for "no route", and huge charges: the figures and the proofs stay true."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import gpupro

CODES = [
    (np.float64, 1e12),
    (np.float64, 1e15),
    (np.float64, np.finfo(np.float64).max),
    (np.float32, np.finfo(np.float32).max),
    (np.int32, np.iinfo(np.int32).max),
    (np.int64, np.iinfo(np.int64).max),
]


def instance(seed, dtype):
    """Each target has no route from two sites, so good picks never pay the code."""
    random = np.random.default_rng(seed)
    distances = random.uniform(1, 40, (8, 12)).astype(dtype)
    is_cut = np.zeros(distances.shape, bool)
    for target in range(12):
        is_cut[random.choice(8, 2, replace=False), target] = True
    return distances, is_cut, random.integers(1, 9, 12)


def worst_mean(distances, weights, picks, tau):
    kept = combinations(picks, len(picks) - tau)
    return max(np.average(distances[list(rest)].min(0), weights=weights) for rest in kept)


def check_against_brute_force(f, distances, weights):
    result = gpupro.select(f, 4, 1)
    best = min(worst_mean(distances, weights, picks, 1) for picks in combinations(range(8), 4))
    assert result.optimal
    assert f.units.of(result.attack.value) == pytest.approx(best, rel=1e-7)
    assert worst_mean(distances, weights, result.indices, 1) == pytest.approx(best, rel=1e-7)


@pytest.mark.filterwarnings("ignore:unserved = ")
@pytest.mark.parametrize("form", ["matrix", "table"])
@pytest.mark.parametrize(("dtype", "code"), CODES)
def test_a_code_is_refused_and_if_meant_costs_neither_digits_nor_the_proof(dtype, code, form):
    distances, is_cut, weights = instance(0, dtype)
    coded = np.where(is_cut, dtype(code), distances)
    table = pd.DataFrame(coded).stack().rename_axis(["item", "target"]).reset_index(name="distance")
    builds = {
        "matrix": partial(gpupro.Siting, coded, weights),
        "table": partial(gpupro.Siting.from_table, table, weight=weights),
    }
    with pytest.raises(gpupro.InputError, match=r"(?s)looks like a code for no route.*unserved="):
        builds[form]()
    f = builds[form](as_is=True)
    check_against_brute_force(f, np.where(is_cut, np.inf, distances.astype(float)), weights)


def test_sums_of_a_code_are_that_code():
    distances, is_cut, weights = instance(1, np.float64)
    with pytest.warns(UserWarning, match="counts as"):
        f = gpupro.Siting(
            np.where(is_cut, 1e15 * np.ceil(distances / 10), distances), weights, as_is=True
        )
    check_against_brute_force(f, np.where(is_cut, np.inf, distances), weights)


@pytest.mark.parametrize("unserved", [50, 5e4, 5e7, 5e10, 1e300])
@pytest.mark.filterwarnings("ignore:unserved = ")
def test_a_charge_that_never_binds_changes_nothing(unserved):
    distances, _, weights = instance(2, np.float64)
    check_against_brute_force(gpupro.Siting(distances, weights, None, unserved), distances, weights)


def test_a_target_with_only_the_code_is_unreached_and_counted_as_the_note_says():
    with pytest.warns(UserWarning, match="counts as 100,"):
        f = gpupro.Siting([[1.5, 4, 1e15], [3, 9, 1e15]], unserved=1e15)
    result = gpupro.select(f, 1, 0)
    assert (result.reach.unreached, result.reach.counted_as) == (1, 100)
    assert f.units.of(result.value) == pytest.approx(f.mean_distance(result)) == 105.5 / 3


def test_digits_that_are_lost_withdraw_the_proof():
    """These huge distances are too varied to be a code, so they count as they are."""
    distances, is_cut, _ = instance(3, np.float64)
    huge = 10.0 ** np.random.default_rng(0).uniform(3, 15, distances.shape)
    result = gpupro.select(gpupro.Siting(np.where(is_cut, huge, distances)), 4, 1)
    assert not result.optimal
    assert "round" in result.attack.caveat


def test_a_mean_distance_of_zero_is_still_proved():
    f = gpupro.Siting.from_points([(50.1, 7.3), (50.1, 7.3), (48.2, 11.6), (48.2, 11.6)])
    result = gpupro.select(f, 4, 1)
    assert result.optimal
    assert f.units.of(result.attack.value) == 0
