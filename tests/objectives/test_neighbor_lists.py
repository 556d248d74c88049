"""`FacilityLocation.from_neighbors`, on what search indexes return."""

import numpy as np
import pytest
import torch
from sklearn.neighbors import NearestNeighbors

import gpupro
from tests.matrix.test_neighbors import matrix_of

from_neighbors = gpupro.FacilityLocation.from_neighbors
X = np.random.default_rng(0).normal(size=(40, 5))
INDEX = NearestNeighbors(n_neighbors=4, metric="cosine").fit(X)
DISTANCES, INDICES = INDEX.kneighbors(X)


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor, np.ndarray.tolist])
def test_an_indexs_neighbours_give_the_objective_of_the_vectors(convert):
    weights = np.arange(40.0)
    f = from_neighbors(convert(INDICES), convert(1 - DISTANCES), weights=weights)
    expected = gpupro.FacilityLocation.from_vectors(X, neighbors=4, weights=weights)
    assert matrix_of(f) == pytest.approx(matrix_of(expected), rel=1e-6)


def test_missing_repeated_and_negative_neighbours():
    indices = [[2, 2, -1], [0, 1, -1], [-1, -1, -1]]
    similarities = [[5, 3, -3.4e38], [2, -1, np.inf], [np.nan, 9, 9]]
    assert matrix_of(from_neighbors(indices, similarities)).tolist() == [
        [0, 2, 0],
        [0, 0, 0],
        [5, 0, 0],
    ]


def test_the_number_of_items():
    lists = np.array([[3, 1], [0, 1]], np.uint64), [[2, 1], [2, 1]]
    assert from_neighbors(*lists).n == 4
    assert from_neighbors(*lists, n=9).n == 9
    assert gpupro.greedy(from_neighbors(*lists, labels=list("abcde")), 2).labels == ["a", "d"]


def test_only_distances_are_refused():
    distances, others = INDEX.kneighbors()  # without each target itself
    from_neighbors(others, 1 - distances)
    from_neighbors(others, np.ones_like(distances))
    shuffled = [2, 0, 3, 1]
    from_neighbors(INDICES[:, shuffled], 1 - DISTANCES[:, shuffled])
    from_neighbors(INDICES[:, ::-1], 1 - DISTANCES[:, ::-1])  # in the order of argsort
    for lists in (others, distances), (INDICES[:, shuffled], DISTANCES[:, shuffled]):
        with pytest.raises(gpupro.InputError, match="look like distances"):
            from_neighbors(*lists)


def test_the_advice_for_distances_holds_with_the_padding_of_faiss():
    indices = np.array([[0, 1, 2], [1, 0, -1], [2, 0, -1]])
    padding = np.finfo(np.float32).max
    distances = np.array([[0, 1, 4], [0, 1, padding], [0, 4, padding]], np.float32)
    for wrong in distances, distances.max() - distances:
        with pytest.raises(gpupro.InputError, match=r"distances\[indices >= 0\]\.max\(\) - dist"):
            from_neighbors(indices, wrong)
    f = from_neighbors(indices, distances[indices >= 0].max() - distances)
    assert f.gains([]).tolist() == [7, 7, 4]


@pytest.mark.parametrize(
    ("lists", "options", "cause"),
    [
        ((DISTANCES, INDICES), {}, "pass the indices first"),
        ((INDICES, DISTANCES[:, :2]), {}, "shape"),
        ((INDICES[0], DISTANCES[0]), {}, "2-D"),
        (([[-2]], [[1]]), {}, "-1 for no neighbour"),
        (([[0], [7]], [[1], [1]]), {"labels": ["a", "b"]}, "holds 7, but there are 2 items"),
        (([[2**40]], [[1]]), {}, "not ids"),
        (([[0], [1]], [[1], [np.nan]]), {}, "row 1 of similarities holds NaN"),
    ],
)
def test_bad_lists(lists, options, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        from_neighbors(*lists, **options)
