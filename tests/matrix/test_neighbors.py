"""Neighbours through screens are the exact ones, and approximate ones say how many they missed."""

import re
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.matrix.vectors import neighbors
from gpupro.matrix.vectors import neighbors as nearest
from gpupro.matrix.vectors.projection import bounding, coded_sides
from gpupro.objectives.inputs import vector_benefits
from tests.generated import clustered, scattered
from tests.gpu import standin
from tests.objectives.helpers import METRICS, similarities

from_vectors = gpupro.FacilityLocation.from_vectors


def matrix_of(f):
    offsets, targets, benefits = f._form().rows(np.arange(f.n))
    rows = scipy.sparse.csr_array((benefits, targets, offsets), (f.n, f._targets))
    return rows.toarray() * f._scale.unit


def awkward_vectors():
    random = np.random.default_rng(0)
    normal = random.normal(size=(600, 40))
    return {
        "normal": normal,
        "far out": normal + 30,
        "one coordinate dominates": normal * np.r_[50, np.ones(39)],
        "norms of every size": normal * 10 ** random.uniform(-6, 0, (600, 1)),
        "ties": normal[random.integers(3, size=600) * random.integers(200, size=600) // 2],
        "tight clusters": normal[np.arange(600) % 2] + 0.003 * normal,
        # Every coordinate is just under half a step from a code, and all err in one direction.
        "worst rounding": np.c_[np.full(600, 127.0), np.full((600, 39), 0.499)]
        * np.where(np.arange(600) % 2, 1, -1)[:, None],
    }


VECTORS = awkward_vectors()


@pytest.mark.usefixtures("in_int8")
@pytest.mark.parametrize("name", VECTORS)
def test_sides_in_int8_are_never_under_the_exact_matrix(name):
    exact = gpupro.Exemplar(VECTORS[name], device="cpu")._scale.errors.exact
    sums = exact.operators.side_sums(*coded_sides(bounding(exact)), exact.units * exact.factor)
    excess = (sums - exact.sums(slice(None))) / exact.units
    assert 0 <= excess.min() <= excess.max() < 0.1 * exact.items.square().sum(1).max()


@pytest.mark.usefixtures("in_int8")
@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean"])
def test_screens_change_no_neighbour(metric, monkeypatch):
    settled, settle = Counter(), nearest._ScreenedSearch.settle

    def counting(screen, targets):
        found = settle(screen, targets)
        settled[screen.items.vectors.dtype] += len(found.targets)
        return found

    def matrices():
        options = {"metric": metric, "neighbors": 9, "device": "cpu"}
        return [matrix_of(from_vectors(x, **options)) for x in VECTORS.values()]

    monkeypatch.setattr(nearest._ScreenedSearch, "settle", counting)
    screened = matrices()
    assert settled[torch.int8] > settled[torch.float32] > 0
    monkeypatch.setattr(nearest, "_ITEMS_FOR_EACH_CANDIDATE", 600)
    assert np.array_equal(matrices(), screened)


@pytest.mark.parametrize("metric", METRICS)
def test_screened_neighbours_are_those_of_a_full_sort(metric):
    x, others = np.split(np.random.default_rng(0).normal(size=(570, 30)), [500])
    expected = similarities(x, metric, target_vectors=others)
    expected[expected < np.sort(expected, axis=0)[-6]] = 0
    f = from_vectors(x, metric=metric, neighbors=6, target_vectors=others)
    assert matrix_of(f) == pytest.approx(expected, rel=1e-5)


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(neighbors, "_USUAL_SIZE", 16)
    monkeypatch.setattr(neighbors, "_USUAL_COUNT", 1)
    monkeypatch.setattr(neighbors, "_MOST_SEARCHED", 30)


def recall_of(f):
    return float(re.search(r"recall (\S+) on a sample", gpupro.greedy(f, 1).sample)[1])


@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean"])
@pytest.mark.parametrize("targets", [None, 250])
def test_approximate_neighbours_have_the_recall_that_they_report(metric, targets):
    options = {"metric": metric, "neighbors": 5, "targets": targets}
    x = scattered(1000, 24)
    exact, rough = from_vectors(x, **options), from_vectors(x, approximate=True, **options)
    true, kept = matrix_of(exact), matrix_of(rough)
    is_shared = (true > 0) & (kept > 0)
    recall = is_shared.sum() / (true > 0).sum()
    assert 0.8 < recall < 1
    assert recall_of(rough) == pytest.approx(recall, abs=0.03 if targets is None else 0.001)
    assert np.array_equal(true[is_shared], kept[is_shared])
    assert (kept > 0).sum(0).tolist() == [5] * kept.shape[1]


@pytest.mark.usefixtures("small_cells")
def test_cells_cope_with_copies_an_outlier_and_classes():
    x, classes = clustered(900, 6), np.arange(900) % 2
    x[:500], x[-1] = x[0], 1e6
    f = from_vectors(x, metric="rbf", gamma=1, neighbors=3, approximate=True, classes=classes)
    kept = matrix_of(f)
    assert kept.max(0) == pytest.approx(np.ones(900))  # each target has itself, or a copy
    assert not kept[classes[:, None] != classes].any()


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the suites")
@pytest.mark.usefixtures("small_cells")
@pytest.mark.parametrize("approximate", [False, True])
def test_a_gpu_finds_the_same_neighbours(approximate):
    x, options = scattered(500, 40), {"neighbors": 4, "approximate": approximate}
    expected = from_vectors(x, device="cpu", **options)
    with standin.running(), standin.tf32():
        f = from_vectors(x, device="cuda", **options)
        assert np.array_equal(matrix_of(f), matrix_of(expected))
        assert f._sample == expected._sample


@pytest.mark.usefixtures("small_cells")
def test_a_poor_recall_is_a_warning():
    x, others = np.split(np.random.default_rng(0).normal(size=(1600, 99)), [1500])
    with pytest.warns(UserWarning, match=r"only \d+% of the true neighbours"):
        from_vectors(x, neighbors=3, target_vectors=others, approximate=True)


def test_few_items_are_searched_exactly():
    f = from_vectors(clustered(50, 4), neighbors=3, approximate=True)
    assert recall_of(f) == 1
    assert np.array_equal(matrix_of(f), matrix_of(from_vectors(clustered(50, 4), neighbors=3)))
    with pytest.raises(gpupro.InputError, match="neighbors=100"):
        from_vectors(clustered(50, 4), approximate=True)


@pytest.mark.parametrize(("count", "cure"), [(1, r"minutes\. approximate"), (None, "targets=")])
def test_a_long_exact_job_names_the_option_before_it_starts(monkeypatch, count, cure):
    monkeypatch.setattr(vector_benefits, "best_of_each_target", lambda *_: pytest.fail("began"))
    monkeypatch.setattr(vector_benefits, "store_pairwise", lambda *_: pytest.fail("began"))
    monkeypatch.setattr(vector_benefits, "thread_count", lambda: 1)
    with pytest.raises(UserWarning, match=cure):  # warnings are errors here
        from_vectors(np.zeros((1_500_000, 1), np.float32), neighbors=count, device="cpu")
