"""Data that plain float32 loses to cancellation, overflow or underflow."""

import numpy as np
import pytest
import scipy.sparse

import gpupro
from tests import naive

NOISE = np.random.default_rng(0).normal(size=(150, 12))


@pytest.mark.parametrize("distance", [1e4, 1e7])
def test_far_from_the_origin(distance):
    x = NOISE + distance
    f = gpupro.Exemplar(x)
    distances = naive.squared_distances(x)
    result = gpupro.greedy(f, 15)
    assert result.indices == naive.greedy(distances.max() - distances, 15)
    assert result.value == pytest.approx(naive.value(naive.exemplar(x), result.indices), rel=1e-14)
    assert f.gains([]).tolist() == pytest.approx(naive.exemplar(x).sum(1), rel=1e-14)
    assert gpupro.greedy(gpupro.Exemplar(x, center="columns"), 1).value < 12


def test_clusters_far_apart():
    x = (NOISE + 1e4 * np.sign(NOISE[:, :1])).astype(np.float32)
    picks, best = gpupro.greedy(gpupro.Exemplar(x), 10).indices, naive.greedy(naive.exemplar(x), 10)
    distances = naive.squared_distances(x)
    assert distances[picks].min(0).sum() <= distances[best].min(0).sum() * 1.001


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("factor", [1e20, 1e-25])
def test_huge_and_tiny(factor, dtype):
    x = (NOISE * factor).astype(dtype)
    result = gpupro.greedy(gpupro.Exemplar(x), 10)
    assert result.indices == naive.greedy(naive.exemplar(x), 10)
    assert result.value / naive.value(naive.exemplar(x), result.indices) == pytest.approx(1)
    similarity = np.abs(x)
    assert gpupro.greedy(gpupro.FacilityLocation(similarity), 4).indices == naive.greedy(
        similarity.astype(float), 4
    )


def test_one_outlier_does_not_blur_the_rest():
    x = NOISE.copy()
    x[3] *= 1e4
    assert gpupro.greedy(gpupro.Exemplar(x), 10).indices == naive.greedy(naive.exemplar(x), 10)


def test_a_constant_row_has_no_direction():
    x = np.vstack([np.full(7, 0.1), NOISE[:5, :7]])
    assert gpupro.Exemplar(x, center="rows", normalize=True)([0]) == 0


def test_all_zero_vectors():
    result = gpupro.select(gpupro.Exemplar(np.zeros((5, 3))), 3, 1)
    assert (result.indices, result.value, result.attack.value) == ([0, 1, 2], 0, 0)


def test_counts_are_exact_past_float32():
    size = 2**24 + 1
    row = np.ones(size, bool), np.arange(size, dtype=np.int32), np.array([0, size], np.int32)
    assert gpupro.greedy(gpupro.Coverage(scipy.sparse.csr_array(row)), 1).value == size


def test_sampled_targets_follow_the_seed_and_say_so():
    first, again, other = (gpupro.Exemplar(NOISE, targets=40, seed=seed) for seed in (1, 1, 2))
    assert first([0, 1]) == again([0, 1]) != other([0, 1])
    assert "sample of 40 targets" in repr(gpupro.greedy(first, 3))
