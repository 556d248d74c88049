"""Figures in the user's own units, against naive loops over the distances."""

import math
import pickle

import numpy as np
import pytest

import gpupro

NAN = math.nan


def test_the_gap_of_a_value_is_what_the_ratio_lacks():
    f = gpupro.Coverage(np.random.default_rng(0).random((80, 300)) < 0.05)
    result = gpupro.select(f, 12, 3, time_limit=0)
    assert 0 < result.gap == pytest.approx(1 - result.certified_ratio)
    assert gpupro.greedy(f, 3).gap is None
    with pytest.raises(gpupro.InputError, match="only Siting without a radius"):
        f.units.value_of(3)


def test_the_gap_of_a_distance_is_in_distances():
    distances = np.random.default_rng(1).random((60, 90))
    f = gpupro.Siting(distances, unserved=50)
    result = gpupro.select(f, 9, 1, gap=0.9)
    left = np.setdiff1d(result.indices, result.attack.removed)
    mean, least = distances[left].min(0).mean(), 50 - result.upper_bound / 90
    assert result.attack.proved
    assert result.gap == pytest.approx(mean / least - 1, rel=1e-4)
    assert f.units.value_of(mean) == pytest.approx(result.attack.value)
    assert f"at most {math.ceil(1000 * result.gap) / 10:,.1f}% above" in repr(result)
    assert "optimum" not in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_no_gap_is_finite_over_a_distance_of_zero():
    units = gpupro.Siting([[0, 4], [4, 0]]).units
    assert units.gap(units.value_of(2), units.value_of(0)) == math.inf
    assert units.gap(units.value_of(0), units.value_of(0)) == 0


def test_a_result_says_who_is_not_reached():
    minutes = [[2, 9, NAN, NAN], [8, 3, 12, NAN], [NAN, NAN, NAN, 1]]
    f = gpupro.Siting(minutes, weights=[50, 30, 20, 5], unserved=40)
    result = gpupro.select(f, 2, 1, include=[0, 1])
    reach = result.reach
    assert (reach.unreached, reach.unreached_weight, reach.counted_as) == (1, 5, 40)
    assert reach.farthest == 12
    assert result.attack.removed == [1]
    assert (result.attack.reach.unreached_weight, result.attack.reach.farthest) == (25, 9)
    assert "1 target (weight 5, counted at a distance of 40) with nothing lost" in repr(result)
    assert "2 targets (weight 25, counted at a distance of 40) after that loss" in repr(result)


def test_a_group_name_cannot_drive_the_terminal():
    quota = gpupro.Quota([0], at_least=1, name="\x1b[2Jnorth")
    text = repr(gpupro.greedy(gpupro.Coverage(["ab", "c"]), 1, constraints=quota))
    assert "\x1b" not in text
    assert r"\x1b[2Jnorth" in text


def test_distances_are_brief_and_bounds_stay_bounds():
    units = gpupro.Siting.from_points([(50, 7), (52, 9)]).units
    assert units.distance(62.03946) == "62.0 km"
    attack = gpupro.Attack([], [], units.value_of(60), units.value_of(62.039), False, _units=units)
    bound = units.value_of(46.659)
    text = repr(gpupro.Selection([], [], 0, attack=attack, upper_bound=bound, _units=units))
    assert "which leaves at most 62.1 km" in text
    assert "gets under 46.6 km" in text
    for distance in np.random.default_rng(0).uniform(0.01, 200, 50):
        value = units.value_of(distance)
        least, most = (float(text[:-3]) for text in (units.at_most(value), units.at_least(value)))
        assert 0.99 * distance <= least <= distance <= most <= 1.01 * distance
