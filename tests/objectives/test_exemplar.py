"""The distances behind a value on vectors, and its figure on targets that were held out."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(3, 4))[np.arange(60) % 3] * 2 + RANDOM.normal(size=(60, 4))
WEIGHTS, CLASSES = RANDOM.uniform(0.1, 5, 60), np.arange(60) % 2


def worst_mean(distances, picks):
    return max(distances[list(kept)].min(0).mean() for kept in combinations(picks, len(picks) - 1))


@pytest.mark.parametrize("shift", [30, 1e4])
def test_the_gap_is_that_of_the_distances_however_far_the_origin_is(shift):
    x, picks = X[:18] + shift, [0, 3, 6, 9]  # all from one cluster
    squares = cdist(x, x, "sqeuclidean")
    result = gpupro.certify(gpupro.Exemplar(x), picks, 1)
    found = worst_mean(squares, picks)
    least = min(worst_mean(squares, other) for other in combinations(range(18), 4))
    assert result.mean_squared_distance == pytest.approx(squares[picks].min(0).mean(), rel=1e-5)
    assert result.attack.mean_squared_distance == pytest.approx(found, rel=1e-5)
    assert 0.5 * least < result.least_mean_squared_distance <= least * (1 + 1e-6)
    assert result.certified_ratio > 0.99
    assert result.gap == pytest.approx(found / result.least_mean_squared_distance - 1, rel=1e-4)
    assert "above the least possible" in repr(result)
    assert pickle.loads(pickle.dumps(result)).gap == result.gap


def test_where_values_have_no_digits_for_distances_none_is_claimed():
    f = gpupro.Exemplar(X[:18] + 1e9)
    result = gpupro.certify(f, [0, 3, 6, 9], 1)
    assert (result.optimal, result.gap, result.mean_squared_distance) == (False, np.inf, None)
    assert "center the columns" in repr(result)
    assert {pick % 3 for pick in gpupro.select(f, 4, 1).indices} != {0}


def test_the_same_holds_for_facility_location_by_distance():
    x, picks = np.vstack([X[:17], np.full(4, 1e3)]), [0, 3, 6, 17]
    weights = np.append(np.ones(17), 0)
    f = gpupro.FacilityLocation.from_vectors(x, metric="euclidean", weights=weights)
    result, distances = gpupro.certify(f, picks, 1), cdist(x, x[:17])
    least = min(worst_mean(distances, other) for other in combinations(range(18), 4))
    assert result.certified_ratio > 0.99
    assert result.gap >= worst_mean(distances, picks) / least - 1 - 1e-4 > 0.1
    assert f"nearest pick is {distances[picks].min(0).mean():.4g}" in repr(result)


def test_a_search_stops_only_once_both_gaps_are_narrow():
    result = gpupro.select(gpupro.Exemplar(X + 100), 8, 1, gap=0.1)
    assert result.attack.mean_squared_distance <= 1.1 * result.least_mean_squared_distance


def similarities(metric):
    if metric == "cosine":
        return 1 - cdist(X, X, "cosine")
    if metric == "rbf":
        return np.exp(-0.1 * cdist(X, X, "sqeuclidean"))
    return 2 * np.linalg.norm(X - X.mean(0), axis=1).max() - cdist(X, X)


def held_out_cases():
    """An objective's class and options, its benefits, and whether it is a mean."""
    for x in X, X + 50:
        saved = np.square(x).sum(1) - cdist(x, x, "sqeuclidean")
        yield gpupro.Exemplar, {"x": x}, saved, True
    is_own = CLASSES[:, None] == CLASSES
    yield gpupro.Exemplar, {"x": X + 50, "classes": CLASSES}, saved * is_own, True
    located = gpupro.FacilityLocation.from_vectors
    yield located, {"x": X, "metric": "euclidean"}, similarities("euclidean"), False
    yield located, {"x": X, "metric": "rbf", "gamma": 0.1}, similarities("rbf"), False
    cosines = similarities("cosine")
    aimed = np.minimum(cosines, cosines[:5].max(0)) - cosines[9].clip(0)
    yield located, {"x": X, "query": X[:5], "avoid": X[9]}, aimed, False


@pytest.mark.parametrize(("build", "options", "benefits", "is_mean"), list(held_out_cases()))
def test_a_sample_comes_with_the_value_on_the_other_targets(build, options, benefits, is_mean):
    f = build(**options, weights=WEIGHTS, targets=15, seed=3)
    sample = list(f._target_labels)
    others = np.setdiff1d(range(60), sample)
    selection = gpupro.greedy(f, 5)
    attack = gpupro.greedy_adversary(f, selection, 2)
    left = np.setdiff1d(selection.indices, attack.removed)
    for result, picks in (selection, selection.indices), (attack, left):
        mean = np.average(benefits[picks].max(0).clip(0)[others], weights=WEIGHTS[others])
        scale = 1 if is_mean else WEIGHTS[sample].sum()
        assert result.held_out[:2] == (45, pytest.approx(mean * scale, rel=1e-5))
        if is_mean:
            norms = np.average(np.square(options["x"]).sum(1)[others], weights=WEIGHTS[others])
            assert result.held_out.mean_squared_distance == pytest.approx(norms - mean, rel=1e-4)
    assert gpupro.greedy(build(**options), 2).held_out is None
