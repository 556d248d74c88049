"""Sums of concave functions: the same answers everywhere, and their inputs."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.objectives.inputs import amounts
from gpupro.ops import concave
from gpupro.ops.cpu.concave import rises
from gpupro.solver.board import using
from tests import problems
from tests.ranks import launch

BUILDERS = {
    "sqrt": gpupro.FeatureBased,
    "log": lambda x, **options: gpupro.FeatureBased(x * 50, "log", **options),
    "capped": lambda x, **options: gpupro.SaturatedCoverage(x, 0.1, **options),
    "chances": gpupro.ProbabilisticCoverage,
}


def with_twins(n=60, width=41):
    """Every row has a copy with its columns in another order, so sums tie only if exact."""
    random = np.random.default_rng(0)
    x = random.random((n // 2, width)) ** 3 * (random.random((n // 2, width)) < 0.6)
    x[0] = random.random(width)
    return np.vstack([x, x[:, ::-1]])


def answers(f):
    return f.gains([[], [3, 7, 20]]).tolist(), gpupro.greedy(f, 25), gpupro.select(f, 6, 2)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", BUILDERS)
def test_storages_and_back_ends_agree_to_the_last_bit(name, monkeypatch):
    x, found = with_twins(), []
    for backend in "auto", "reference":
        monkeypatch.setenv("GPUPRO_BACKEND", backend)
        for form, densest, given in ("dense", 0, scipy.sparse.csr_array(x)), ("sparse", 1, x):
            monkeypatch.setattr(amounts, "_DENSEST_SPARSE", densest)
            f = BUILDERS[name](given, device="cpu")
            assert f._storage.layout == form
            gains, greedy, best = answers(f)
            found.append((gains, greedy.indices, greedy.value, best.indices, best.upper_bound))
    assert all(one == found[0] for one in found)


def on_ranks(rank, group):
    with using(work=problems.SHORT_WORK):
        objectives = [build(with_twins(), device="cpu", group=group) for build in BUILDERS.values()]
        objectives.append(gpupro.FeatureBased(with_twins()[:, :1], device="cpu", group=group))
        return [
            (gains, greedy.indices, best.indices, best.attack, best.upper_bound)
            for gains, greedy, best in map(answers, objectives)
        ]


def test_ranks_give_one_processs_answers(tmp_path):
    expected = on_ranks(0, None)
    assert launch(2, tmp_path, on_ranks) == [expected, expected]


@pytest.mark.parametrize(
    ("kind", "exact"),
    [
        (concave.ROOT, lambda level, amount: amount / (np.sqrt(level + amount) + np.sqrt(level))),
        (concave.LOG, lambda level, amount: np.log1p(amount / (1 + level))),
        (concave.CHANCE, lambda level, amount: np.exp(-level.clip(max=40)) * -np.expm1(-amount)),
    ],
)
def test_a_rise_is_accurate_and_never_grows_with_the_level(kind, exact):
    random = np.random.default_rng(0)
    levels, added = 10 ** random.uniform(-18, 9, (2, 20_000))
    found = rises(kind, levels, added, levels)
    assert found == pytest.approx(exact(levels, added), rel=3e-14, abs=0)
    assert (rises(kind, np.nextafter(levels, np.inf), added, levels) <= found).all()
    levels, added = torch.from_numpy(levels), torch.from_numpy(added)
    reference = concave.rise(kind, levels, concave.room(kind, levels, levels), added)
    assert np.array_equal(reference.numpy(), found)


def test_tables_give_labels_and_weights_go_by_column():
    table = pd.DataFrame({"red": [9, 0], "blue": [0, 4]}, index=["a", "b"])
    f = gpupro.FeatureBased(table, weights={"blue": 10, "red": 1})
    assert (gpupro.greedy(f, 1).labels, f([0, 1]).item()) == (["b"], 23)


def test_the_input_is_neither_changed_nor_kept():
    x = with_twins()
    f, before = gpupro.FeatureBased(x), x.copy()
    value = f(range(9))
    assert np.array_equal(x, before)
    x[:] = 0
    assert f(range(9)) == value


def test_nothing_left_is_proved():
    for x in [[1, 2], [0, 0], [0, 0]], np.zeros((3, 2)):
        attack = gpupro.optimal_adversary(gpupro.FeatureBased(x), range(3), 1)
        assert (attack.value, attack.proved) == (0, True)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: gpupro.FeatureBased([[1, 2], [3, -4]]), "row 1, column 1 of x is -4.*embeddings"),
        (lambda: gpupro.FeatureBased(scipy.sparse.csr_array([[0, 2], [-1, 0]])), "row 1, column 0"),
        (lambda: gpupro.FeatureBased([[1], [np.nan]]), "row 1 of x holds NaN"),
        (lambda: gpupro.FeatureBased([[1], [np.inf]]), "infinity"),
        (lambda: gpupro.FeatureBased([[1e308], [1e308]]), "rescale"),
        (lambda: gpupro.FeatureBased([[1]], np.sqrt), '"sqrt" or "log"'),
        (lambda: gpupro.FeatureBased([[1]], weights=[1, 2]), "2 weights for 1 feature"),
        (lambda: gpupro.SaturatedCoverage([[1]], 0), "above 0 and at most 1"),
        (lambda: gpupro.SaturatedCoverage([[1]], 10), "above 0 and at most 1"),
        (lambda: gpupro.SaturatedCoverage([[-1]]), "clip"),
        (lambda: gpupro.ProbabilisticCoverage([[30]]), "percentages"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        build()


def test_a_matrix_over_the_budget_is_refused():
    with pytest.raises(gpupro.TooLargeError, match="memory="):
        gpupro.FeatureBased(np.ones((300, 300)), memory="100KB")
