"""Large inputs of points: what is refused, and the short cuts that save passes over all pairs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro
from gpupro.objectives.siting import distances, places


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "3,600,000,000 pairs, and the limit is 2,500,000,000.*--radius"),
        ({"unserved": 2}, "3,600,000,000 pairs"),
        ({"radius": 0.3}, "over 200,000,000 pairs.*smaller radius"),
        ({"radius": 0.02, "memory": "10MB"}, "or more pairs.*--memory"),
    ],
)
def test_too_many_pairs_are_refused_before_they_are_computed(options, cause):
    points = np.random.default_rng(0).random((60_000, 2))
    with pytest.raises(MemoryError, match=cause):
        gpupro.Siting.from_points(points, metric="euclidean", **options)


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_small_tiles_find_the_longest_distance_the_near_pairs_and_the_total(
    dimensions, monkeypatch
):
    monkeypatch.setattr(distances, "TILE", 100)
    monkeypatch.setattr(places, "_PAIRS_COUNTED_AT_ONCE", 100)
    for seed in range(10):
        random = np.random.default_rng(seed)
        sites = random.normal(size=(40, dimensions))
        demand, weights = random.normal(seed, 2, (30, dimensions)), random.random(30)
        matrix = cdist(sites, demand)
        f = gpupro.Siting.from_points(sites, demand, "euclidean", weights)
        assert f.mean_distance([]) == pytest.approx(matrix.max(), rel=1e-14)
        assert f._value_of_all() == pytest.approx(weights @ (matrix.max() - matrix.min(0)))
        radius = float(np.median(matrix))
        near = gpupro.Siting.from_points(sites, demand, "euclidean", radius=radius)
        assert near.gains([]).tolist() == (matrix <= radius).sum(1).tolist()


def test_distances_on_the_globe_are_symmetric_and_keep_the_digits_of_near_points():
    random = np.random.default_rng(0)
    far = random.uniform((-90, -180), (90, 180), (300, 2))
    points = np.concatenate([far, far[:50] + 1e-7, far[:50] * (-1, 1) + (0, 180)])
    block = places.Places(points, points, on_globe=True).block(slice(None))
    assert np.array_equal(block, block.T)
    assert not block.diagonal().any()
    vectors = places.unit_vectors(points)
    arcs = 2 * places.EARTH_RADIUS * np.arcsin(np.minimum(cdist(vectors, vectors) / 2, 1))
    is_antipodal = arcs > 20_000  # there the last digit of a chord is decimetres
    np.testing.assert_allclose(block[~is_antipodal], arcs[~is_antipodal], rtol=1e-12)
    np.testing.assert_allclose(block, arcs, rtol=1e-7)
