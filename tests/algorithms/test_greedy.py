from functools import partial

import numpy as np
import pytest

import gpupro
from gpupro.algorithms.lazy import highest
from tests import naive, problems
from tests.problems import ALGORITHMS, make


def test_highest_is_a_stable_sort():
    random = np.random.default_rng(0)
    for _ in range(200):
        values = random.integers(random.integers(1, 50), size=random.integers(1, 900)) * 1.0
        values[random.random(len(values)) < random.random()] = -np.inf
        count = int(random.integers(40))
        expected = [i for i in np.argsort(-values, kind="stable") if values[i] > -np.inf][:count]
        assert highest(values, count).tolist() == expected


@pytest.mark.parametrize("kind", [problems.domset, problems.facility_sparse, problems.coverage])
@pytest.mark.parametrize("seed", range(3))
def test_lazy_greedy_past_its_shortlist_and_through_ties(kind, seed):
    f, benefits = make(kind, 400, seed)
    assert gpupro.greedy(f, 300).indices == naive.greedy(benefits, 300)


@pytest.mark.parametrize("epsilon", [0.5, 0.1, 0.01])
@pytest.mark.parametrize(
    "kind", [problems.coverage, problems.facility_dense, problems.set_function]
)
def test_threshold_greedy_is_the_naive_sweep(kind, epsilon):
    f, benefits = make(kind, 200)
    items, start, sweep = [], benefits.sum(1).max(), 0
    while (threshold := start * (1 - epsilon) ** sweep) >= epsilon * start / 200:
        for item in np.flatnonzero(naive.gains(benefits, items) >= threshold * (1 - 1e-12)):
            if naive.gains(benefits, items)[item] >= threshold * (1 - 1e-12):
                items.append(item)
        sweep += 1
    expected = naive.greedy(benefits, 25, include=items[:25])
    assert gpupro.threshold_greedy(f, 25, epsilon=epsilon).indices == expected


def test_a_tiny_epsilon_gives_greedy():
    f, benefits = make(problems.coverage, 50)
    for algorithm in gpupro.threshold_greedy, gpupro.stochastic_greedy:
        assert algorithm(f, 10, epsilon=1e-15).indices == naive.greedy(benefits, 10)


def test_stochastic_greedy_follows_its_seed():
    f, _ = make(problems.coverage, 200)
    first, again, other = (gpupro.stochastic_greedy(f, 20, epsilon=0.3, seed=s) for s in (1, 1, 2))
    assert first.indices == again.indices != other.indices


def test_stochastic_greedy_samples_as_many_as_it_should():
    """The best item is the first pick exactly when the sample has it: ln(1 / epsilon) / k."""
    f = gpupro.FacilityLocation(np.diag(np.arange(100.0)))
    firsts = [gpupro.stochastic_greedy(f, 2, epsilon=0.5, seed=s).indices[0] for s in range(400)]
    assert np.mean(np.equal(firsts, 99)) == pytest.approx(0.35, abs=0.07)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_copies_still_give_k_distinct_items(name):
    f = gpupro.Exemplar(np.tile(np.eye(3) * [1, 2, 3], (7, 1)))
    result = ALGORITHMS[name](f, 10, 2)
    assert len(set(result.indices)) == 10
    assert result.value == pytest.approx(14 / 3)


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("kind", [problems.domset, problems.exemplar_dense, problems.set_function])
def test_the_extremes_of_k(name, kind):
    run = partial(ALGORITHMS[name], make(kind, 8)[0])
    assert (run(0, 0).indices, run(0, 0).value) == ([], 0)
    assert len(run(1, 0).indices) == 1
    assert sorted(run(8, 1).indices) == list(range(8))
    assert sorted(run(5, 1, exclude=[0, 3, 3, 7]).indices) == [1, 2, 4, 5, 6]
    assert sorted(run(2, 0, include=[6, 2]).indices) == [2, 6]


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize(
    ("k", "options", "cause"),
    [
        (9, {}, "more than the 8 items"),
        (8, {"exclude": [1]}, "7 items that exclude leaves"),
        (-1, {}, "k must be a whole number"),
        (2.5, {}, "k must be a whole number"),
        (3, {"exclude": [8]}, "out of range"),
        (3, {"include": [1], "exclude": [1]}, "both included and excluded"),
        (1, {"include": [1, 2]}, "more than k"),
    ],
)
def test_mistakes(name, k, options, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        ALGORITHMS[name](make(problems.domset, 8)[0], k, 0, **options)


@pytest.mark.parametrize(
    "algorithm", [gpupro.pro, gpupro.saturate, gpupro.select, gpupro.upper_bound]
)
@pytest.mark.parametrize(("tau", "cause"), [(-1, "whole"), (1.5, "whole"), (4, "less than k")])
def test_bad_tau(algorithm, tau, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        algorithm(make(problems.domset, 8)[0], 4, tau)
