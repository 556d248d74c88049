"""Every objective and storage, on every device, against the naive loops."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
import torch

import gpupro
from tests import naive
from tests.problems import ALGORITHMS, BUILT_IN, DEVICES, KINDS, WITH_MATRIX, make
from tests.solver import threats

N = 30
CLOSE = {"rel": 2e-6, "abs": 1e-9}


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(params=KINDS, ids=lambda kind: kind.__name__)
def problem(request, device):
    return make(request.param, N, device=device)


def random_sets(count, seed=1):
    random = np.random.default_rng(seed)
    return [
        random.permutation(N)[:size].tolist() for size in [0, N, *random.integers(N, size=count)]
    ]


def test_values(problem, device):
    f, benefits = problem
    for items in random_sets(6):
        value = f(items)
        assert (value.shape, value.dtype, value.device.type) == ((), torch.float64, device)
        assert value.item() == pytest.approx(naive.value(benefits, items), **CLOSE)
    assert f([]) == 0
    assert f([3, 3, 5]) == f(torch.tensor([5, 3])) == f({3, 5}) == f(np.array([3, 5], np.uint8))


def test_gains(problem):
    f, benefits = problem
    for items in random_sets(4):
        gains = f.gains(items).cpu().numpy()
        assert gains == pytest.approx(
            naive.gains(benefits, items), abs=1e-6 * naive.gains(benefits, []).max()
        )
        assert not gains[items].any()


def test_a_batch_equals_its_sets_one_by_one(problem):
    f, _ = problem
    sets = random_sets(4)
    assert torch.equal(f(sets), torch.stack([f(items) for items in sets]))
    assert torch.equal(f.gains(sets), torch.stack([f.gains(items) for items in sets]))
    square = torch.arange(12, device=f.device).view(4, 3)
    assert torch.equal(f.evaluate(square), f(square))


def test_monotone_and_submodular(problem):
    f, benefits = problem
    order = np.random.default_rng(2).permutation(N).tolist()
    gains = f.gains([order[:size] for size in range(0, N, 3)])
    noise = 1e-12 * naive.gains(benefits, []).sum()
    assert (gains >= -noise).all()
    assert (gains.diff(dim=0) <= noise).all()
    assert gpupro.check(f, trials=10) is None


def test_bounds_are_never_under_gains(problem):
    form = problem[0]._form()
    for items in random_sets(3):
        state, everything = form.state(np.array(items, dtype=int)), np.arange(N)
        assert (state.bounds_of(everything) >= state.gains_of(everything)).all()


def test_greedy_picks_as_plain_greedy_does(problem):
    f, _ = problem
    picks = [4]
    for _ in range(15):
        gains = f.gains(picks).cpu().numpy()
        gains[[*picks, 0, 9]] = -1
        picks.append(int(gains.argmax()))
    assert gpupro.greedy(f, 16, include=[4], exclude=[0, 9]).indices == picks


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_respects_k_include_and_exclude(problem, name):
    f, benefits = problem
    excluded = [*naive.greedy(benefits, 2, exclude=[7]), *range(18, N)]
    result = ALGORITHMS[name](f, 6, 2, include=[7], exclude=excluded)
    assert len(set(result.indices)) == len(result.indices) == 6
    assert 7 in result.indices
    assert not set(result.indices) & set(excluded)
    assert result.value == pytest.approx(naive.value(benefits, result.indices), **CLOSE)
    assert result.evaluations > 0


def test_adversaries_and_bound(problem):
    f, benefits = problem
    items = naive.greedy(benefits, 10)
    worst = naive.worst_case(benefits, items, 3)
    optimal, greedy = gpupro.optimal_adversary(f, items, 3), gpupro.greedy_adversary(f, items, 3)
    assert optimal.proved
    assert optimal.value == optimal.lower_bound == pytest.approx(worst, **CLOSE)
    assert not greedy.proved
    assert greedy.lower_bound <= optimal.value * (1 + 1e-12)
    assert optimal.value <= greedy.value
    for attack in optimal, greedy:
        assert attack.value == f([item for item in items if item not in attack.removed])
    assert gpupro.upper_bound(f, 10, 3) >= worst


@pytest.mark.parametrize("kind", WITH_MATRIX)
def test_failures_by_chance_and_scenarios(kind, device):
    f, benefits = make(kind, N, device=device)
    expected, items = gpupro.Expected(f, 0.2), [3, 8, 20, 11]
    formula = naive.Formula(N, partial(threats.expected, benefits, 0.2))
    assert expected(items).item() == pytest.approx(naive.value(formula, items), **CLOSE)
    noise = 1e-6 * naive.gains(benefits, []).max()
    gains = expected.gains(items).cpu().numpy()
    assert gains == pytest.approx(naive.gains(formula, items), abs=noise)

    worst = gpupro.WorstOf([f, 1.1 * expected])
    attack = gpupro.optimal_adversary(worst, items, 1, protected=[3])
    rests = [[item for item in items if item != lost] for lost in items[1:]]
    left = [min(naive.value(benefits, s), 1.1 * naive.value(formula, s)) for s in rests]
    assert attack.value == pytest.approx(min(left), **CLOSE)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_survives_copying_and_casting(kind):
    f, _ = make(kind, N)
    expected = gpupro.greedy(f, 8)
    for twin in pickle.loads(pickle.dumps(f)), copy.deepcopy(f).half(), f.to("cpu", torch.float32):
        assert gpupro.greedy(twin, 8) == expected
