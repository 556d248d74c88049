"""What the manual promises of `select` on any data, tried on seeded problems."""

import functools
import itertools

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.loop import new_board
from gpupro.solver.report import selection_of
from tests import naive, problems


def places(seed, n=120):
    random = np.random.default_rng(seed)
    points = random.random((8, 2))[random.integers(8, size=n)] + random.normal(0, 0.1, (n, 2))
    return points, random.pareto(2, n) + 1


def assert_as_good(results, costs):
    """Each cost is (of the picks, the least possible), without the constant."""
    (found, least), *others = costs
    for other_found, other_least in others:
        assert other_found == pytest.approx(found, rel=1e-3)
        assert other_found / other_least == pytest.approx(found / least, abs=0.01)
    assert len({result.stop_reason for result in results}) == 1


@pytest.mark.parametrize(("seed", "k", "tau"), [(0, 12, 0), (1, 9, 1), (2, 10, 2)])
def test_no_constant_changes_the_search(seed, k, tau, tune):
    tune(work=2e9)
    points, weights = places(seed)
    distances = cdist(points, points)
    far = distances.max()
    objectives = [
        (gpupro.Siting(distances, weights, unserved=far), far),
        (gpupro.Siting(distances, weights, unserved=1000 * far), 1000 * far),
        (gpupro.FacilityLocation(100 * far - distances, weights=weights), 100 * far),
    ]
    results = [gpupro.select(f, k, tau) for f, _ in objectives]
    costs = [
        [constant * weights.sum() - value for value in (result.attack.value, result.upper_bound)]
        for result, (_, constant) in zip(results, objectives, strict=True)
    ]
    assert_as_good(results, costs)


@pytest.mark.parametrize("tau", [0, 1])
def test_exemplars_are_as_good_however_far_the_origin_is(tau, tune):
    tune(work=2e9)
    points, _ = places(3)
    objectives = [gpupro.Exemplar(points + shift) for shift in (5, 200)]
    results = [gpupro.select(f, 9, tau) for f in objectives]
    costs = [
        [f(range(f.n)).item() - value for value in (result.attack.value, result.upper_bound)]
        for f, result in zip(objectives, results, strict=True)
    ]
    assert_as_good(results, costs)


@pytest.mark.parametrize(
    "kind",
    [
        problems.siting_mean,
        problems.facility_euclidean,
        problems.exemplar_screened,
        problems.coverage,
        problems.features_dense,
        problems.graph_cut,
        problems.log_det_vectors,
        problems.sum_of_kinds,
    ],
)
def test_without_losses_no_swap_is_better(kind, tune):
    tune(without=["subsets", "exact search"])
    f, benefits = problems.make(kind, 70, seed=5)
    picks = gpupro.select(f, 9, 0).indices
    others = set(range(f.n)) - set(picks)
    swapped = ([*rest, item] for rest in itertools.combinations(picks, 8) for item in others)
    best = max(naive.value(benefits, items) for items in swapped)
    assert best <= naive.value(benefits, picks) * (1 + 1e-7)


def test_without_losses_the_search_goes_past_a_local_optimum():
    """CBC proves that 118,058 is the most. The best local optimum of the swaps covers 117,632."""
    random = np.random.default_rng(0)
    distances = cdist(random.random((300, 2)), random.random((3000, 2)))
    f = gpupro.Siting(distances, random.integers(1, 100, 3000), radius=0.1)
    assert gpupro.select(f, 25, 0).value == 118_058


@pytest.mark.parametrize("tau", [0, 2])
def test_threads_change_no_result(tau, tune):
    tune(work=1e9)
    points, weights = places(4, 200)
    before, results = torch.get_num_threads(), []
    try:
        for threads in 1, 3:
            torch.set_num_threads(threads)
            f = gpupro.Siting.from_points(points, metric="euclidean", weights=weights)
            results.append(gpupro.select(f, 12, tau))
    finally:
        torch.set_num_threads(before)
    assert results[0] == results[1]
    assert tau == 0 or {"annealing", "exact search"} <= set(results[0].trace.step)


def test_a_function_that_is_not_submodular_gets_its_worst_case_and_good_picks():
    """The variance that a Gaussian process explains, against a plain loop over the best swap."""
    points, _ = places(5, 25)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / 0.2)

    @functools.cache
    def of_tuple(items):
        rows = kernel[list(items)]
        noisy = rows[:, list(items)] + 0.01 * np.eye(len(rows))
        return (rows * np.linalg.solve(noisy, rows)).sum() / len(kernel)

    def explained(items):
        return of_tuple(tuple(items))

    formula = naive.Formula(len(kernel), explained)
    picks = naive.greedy(formula, 6)
    while True:
        others = set(range(len(kernel))) - set(picks)
        swaps = [[*rest, item] for rest in itertools.combinations(picks, 5) for item in others]
        kept = [naive.worst_case(formula, items, 2) for items in [picks, *swaps]]
        if np.argmax(kept) == 0:
            break
        picks = swaps[np.argmax(kept) - 1]

    with pytest.warns(UserWarning, match="not submodular"):
        result = gpupro.select(gpupro.SetFunction(explained, len(kernel)), 6, 2)
    assert result.attack.proved
    assert result.attack.value == pytest.approx(naive.worst_case(formula, result.indices, 2))
    assert result.attack.value >= 0.995 * kept[0]
    assert result.upper_bound is None


def test_a_late_find_does_not_replace_a_proved_selection_unless_it_is_proved_too():
    """The greedy adversary overlooks the two pairs, so the second selection seems the better."""
    pairs = [range(50), range(50), range(50, 100), range(50, 100)]
    singles = [range(100 + 20 * item, 120 + 20 * item) for item in range(6)]
    f = gpupro.Coverage([*pairs, [300], [301], *singles])
    board = new_board(Problem.of(f, 6, None, None).losing(2), time_limit=100)
    board.enter_after_full_attack(np.arange(6, 12), Effort())
    board.tighten_bound(1e18)
    board.effort.deadline = 0
    assert board.enter(np.arange(6)) is board.incumbent
    assert selection_of(board, "select").attack.value == 80
