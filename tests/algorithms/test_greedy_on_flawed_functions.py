"""On a function that is not submodular, the greedy family is still the textbook's."""

import numpy as np
import pytest

import gpupro

N = 25


def with_synergies(seed):
    """Each item has a worth, and some pairs have more together."""
    random = np.random.default_rng(seed)
    table = np.triu(random.integers(40, size=(N, N)) * (random.random((N, N)) < 0.3))
    np.fill_diagonal(table, random.integers(1, 60, N))
    return lambda items: float(table[np.ix_(items, items)].sum())


def textbook(function, k, items=(), allowed=lambda items: True):
    items = list(items)
    while len(items) < k:
        others = [item for item in range(N) if item not in items and allowed([*items, item])]
        items.append(max(others, key=lambda item: function([*items, item])))
    return items


@pytest.mark.parametrize("seed", range(5))
def test_greedy_and_its_relatives(seed):
    function = with_synergies(seed)
    f, expected = gpupro.SetFunction(function, N), textbook(function, 7)
    assert gpupro.greedy(f, 7).indices == expected
    assert gpupro.greedy(f, 7, include=[3]).indices == textbook(function, 7, [3])
    assert gpupro.stochastic_greedy(f, 7, epsilon=1e-15).indices == expected
    rest = textbook(function, 6, allowed=lambda items: expected[0] not in items)
    assert gpupro.pro(f, 7, 1).indices == [expected[0], *rest]

    quota = gpupro.Quota(range(0, N, 2), at_most=2)
    within = textbook(function, 7, allowed=lambda items: sum(i % 2 == 0 for i in items) <= 2)
    assert gpupro.greedy(f, 7, constraints=quota).indices == within

    both = f + gpupro.Coverage(np.eye(N))
    assert gpupro.greedy(both, 7).indices == expected


@pytest.mark.parametrize("seed", range(5))
def test_threshold_greedy(seed):
    function, items = with_synergies(seed), []
    threshold = max(function([item]) for item in range(N))
    while len(items) < 12:
        for item in range(N):
            if item not in items and function([*items, item]) - function(items) >= threshold:
                items.append(item)
        threshold /= 2
    f = gpupro.SetFunction(function, N)
    assert gpupro.threshold_greedy(f, 12, epsilon=0.5).indices == items[:12]


def test_a_rise_that_a_lazy_run_would_never_see():
    def function(items):
        return sum(N - item for item in items) + 100 * ({0, N - 1} <= set(items))

    assert gpupro.greedy(gpupro.SetFunction(function, N), 3).indices == [0, N - 1, 1]


def test_a_submodular_function_keeps_the_lazy_run():
    worth = np.random.default_rng(0).random(500)
    result = gpupro.greedy(gpupro.SetFunction(lambda items: worth[items].sum(), 500), 20)
    assert result.indices == np.argsort(-worth)[:20].tolist()
    assert result.evaluations < 2 * 500
