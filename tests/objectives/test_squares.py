"""What only `GraphCut` and `LogDet` need. The contract suite has the rest."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import gpupro
from gpupro import GraphCut, InputError, LogDet
from tests import naive


def test_a_graph_cut_is_refused_exactly_where_a_pick_can_harm():
    outcomes = set()
    for seed in range(60):
        random = np.random.default_rng(seed)
        similarity, penalty = random.random((6, 6)), random.uniform(0.3, 0.7)
        formula = naive.graph_cut(similarity, penalty)
        last_gains = [naive.gains(formula, set(range(6)) - {item})[item] for item in range(6)]
        outcomes.add(is_monotone := min(last_gains) >= 0)
        if is_monotone:
            assert gpupro.check(GraphCut(similarity, penalty), trials=5) is None
        else:
            with pytest.raises(InputError, match=r"not monotone.*penalty of at most"):
                GraphCut(similarity, penalty)
    assert outcomes == {True, False}


@pytest.mark.parametrize("objective", [GraphCut, LogDet])
def test_sparse_and_dense_agree_and_the_data_is_copied(objective):
    x = np.random.default_rng(0).random((40, 30)) ** 8
    matrix = (x * (x > 0.3)) @ (x * (x > 0.3)).T
    dense, sparse = objective(matrix), objective(scipy.sparse.csr_array(matrix))
    matrix[:] = 0
    assert gpupro.select(dense, 5, 1) == gpupro.select(sparse, 5, 1)
    assert dense.gains([1, 2]).tolist() == sparse.gains([1, 2]).tolist()


@pytest.mark.parametrize("objective", [GraphCut, LogDet])
def test_a_frames_columns_go_by_name(objective):
    frame = pd.DataFrame([[4, 1], [1, 2]], index=["a", "b"], columns=["a", "b"])
    f = objective(frame[["b", "a"]])
    assert (f.labels, f.gains([]).tolist()) == (["a", "b"], objective(frame).gains([]).tolist())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GraphCut(np.ones((3, 2))), "must be square"),
        (lambda: GraphCut([[1, -1], [-1, 1]]), "row 0, column 1.*negative"),
        (lambda: GraphCut(np.eye(2), -1), "penalty"),
        (lambda: LogDet([[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: LogDet([[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: LogDet([[1, np.nan], [np.nan, 1]]), "row 0.*NaN"),
        (lambda: LogDet.from_vectors([[1], [np.inf]]), "row 1.*infinity"),
        (lambda: LogDet.from_vectors([[1]], metric="euclidean"), "cosine, dot or rbf"),
        (lambda: LogDet.from_vectors([[1]], gamma=1), "gamma"),
        (lambda: gpupro.greedy(LogDet.from_vectors(np.eye(90, 3), memory=2e4), 80), "lower k"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.usefixtures("short_search")
def test_a_flaw_that_the_first_test_misses_still_voids_the_certificate():
    kernel = np.diag(np.linspace(1, 9, 900))
    kernel[1, 2] = kernel[2, 1] = 1.5
    with pytest.warns(UserWarning, match="not semidefinite"):
        assert gpupro.select(LogDet(kernel), 4, 1).upper_bound is None


def test_greedy_leaves_the_slow_test_of_the_whole_kernel_to_the_certificate():
    f = LogDet(np.diag(np.linspace(1, 9, 900)))
    gpupro.greedy(f, 4)
    assert "_is_kernel" not in vars(f)
    gpupro.upper_bound(f, 4, 1)
    assert "_is_kernel" in vars(f)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_kernel_of_low_rank_is_one_despite_its_rounding(dtype):
    x = np.random.default_rng(0).random((1500, 8)).astype(dtype)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    assert gpupro.upper_bound(LogDet(x @ x.T), 3, 1) < 2


@pytest.mark.parametrize("metric", ["cosine", "dot", "rbf"])
def test_log_det_from_vectors(metric):
    x = np.random.default_rng(0).normal(size=(50, 7))
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    rbf = np.exp(-naive.squared_distances(x) / x.var(0).sum())
    formula = naive.log_det({"cosine": unit @ unit.T, "dot": x @ x.T, "rbf": rbf}[metric])
    f = LogDet.from_vectors(x, metric=metric)
    result = gpupro.greedy(f, 30, include=[3])
    assert result.indices == naive.greedy(formula, 30, include=[3])
    assert result.value == pytest.approx(naive.value(formula, result.indices), rel=1e-12)
    assert gpupro.explain(f, result).total == pytest.approx(naive.value(formula, range(50)))


def test_a_determinant_too_large_to_compute_is_left_out():
    f = LogDet.from_vectors(np.random.default_rng(0).normal(size=(7000, 2)), metric="rbf")
    assert math.isnan(gpupro.explain(f, [0, 1]).total)
    with pytest.raises(InputError, match="give value="):
        gpupro.fewest(f, 1, share=0.5)
