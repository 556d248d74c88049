import pickle

import networkx as nx
import numpy as np
import pytest

import gpupro
from gpupro.core.progress import Advance
from tests import naive, problems
from tests.constraints.instances import instance
from tests.problems import make

pytestmark = pytest.mark.usefixtures("short_search")


@pytest.fixture(scope="module")
def network():
    return gpupro.DomSet(nx.powerlaw_cluster_graph(600, 3, 0.5, seed=0))


def test_a_result_is_never_worse_than_its_start(network, tune):
    tune(work=2e9)
    good = gpupro.select(network, 20, 4)
    assert gpupro.select(network, 20, 4, time_limit=0).attack.lower_bound < good.attack.value
    tune(work=1e6)
    for limit in None, 0:
        again = gpupro.select(network, 20, 4, start=good, time_limit=limit)
        assert gpupro.optimal_adversary(network, again, 4).value >= good.attack.value


@pytest.mark.parametrize("start", [[], [5], range(40), [1, 1, 2], range(8)])
def test_a_start_is_mended(network, start):
    result = gpupro.select(network, 8, 2, start=start, include=[100], exclude=[1, 5])
    assert len(set(result.indices) - {1, 5}) == 8
    assert 100 in result.indices


def test_a_start_is_mended_under_constraints(tune):
    tune(without=["subsets", "exact search"])
    for seed in range(12):
        case = instance(seed, problems.facility_dense)
        if case.kept_by_allowed():
            start = np.random.default_rng(seed).permutation(case.f.n)[: seed + 1]
            result = gpupro.select(case.f, case.k, case.tau, start=start, **case.options)
            assert case.allows(result.indices)


@pytest.mark.parametrize("kind", [problems.domset, problems.features_dense, problems.set_function])
def test_certify_against_brute_force(kind, tune):
    tune(work=1e10)
    f, benefits = make(kind, 10)
    result = gpupro.certify(f, [7, 0, 3, 2], 1)
    assert result.indices == [7, 0, 3, 2]
    assert result.attack.value == pytest.approx(naive.worst_case(benefits, [7, 0, 3, 2], 1))
    assert result.upper_bound == pytest.approx(naive.best_possible(benefits, 4, 1), rel=1e-5)
    assert (result.optimal, result.stop_reason) == (False, "effort")
    assert gpupro.certify(f, gpupro.select(f, 4, 1), 1).stop_reason == "optimal"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude": [0]}, "excluded item 0"),
        ({"include": [9]}, "lack the included item 9"),
        ({"constraints": gpupro.Quota([0, 1], at_most=1, name="north")}, "north"),
        ({"k": 2}, "are 3 items, but k is 2"),
    ],
)
def test_certify_refuses_picks_that_are_not_allowed(network, options, cause):
    with pytest.raises(gpupro.InputError, match=f"{cause}.*start="):
        gpupro.certify(network, [0, 1, 2], 1, **options)


def test_a_result_says_why_it_stopped(network):
    assert gpupro.select(network, 3, 0).stop_reason == "optimal"
    assert gpupro.select(network, 40, 8, gap=0.5).stop_reason == "gap"
    assert gpupro.select(network, 40, 8, time_limit=0).stop_reason == "time_limit"
    assert gpupro.select(network, 40, 8).stop_reason == "effort"
    plain = gpupro.greedy(network, 3)
    assert (plain.stop_reason, len(plain.trace)) == (None, 0)


def test_the_trace_leads_to_the_result(network):
    result = gpupro.select(network, 20, 4)
    trace = pickle.loads(pickle.dumps(result)).trace
    assert list(trace.columns) == ["step", "seconds", "kept", "bound"]
    assert trace.step[0] == "greedy"
    assert trace.seconds.is_monotonic_increasing
    assert trace.kept.is_monotonic_increasing
    assert trace.bound.is_monotonic_decreasing
    assert trace.kept.iloc[-1] == result.attack.lower_bound > trace.kept[0]
    assert trace.bound.iloc[-1] == result.upper_bound


@pytest.fixture(scope="module")
def places():
    points = np.random.default_rng(0).random((60, 2))
    return gpupro.Siting.from_points(points, metric="euclidean", unserved=100)


def test_a_gap_is_in_distances(places, tune):
    tune(work=1e9)
    result = gpupro.select(places, 12, 1, gap=0.3)
    assert result.gap <= 0.3
    assert result.trace.kept.iloc[-1] == pytest.approx(places.units.of(result.attack.value))


def test_fewest_for_a_mean_distance(places):
    result = gpupro.fewest(places, 1, mean_distance=0.25)
    worst = max(places.mean_distance(set(result.indices) - {lost}) for lost in result.indices)
    assert worst <= 0.25
    assert result.at_least <= len(result.indices) < 10
    with pytest.raises(gpupro.InputError, match="only Siting"):
        gpupro.fewest(gpupro.Coverage(["a", "b"]), 0, mean_distance=1)


def test_fewest_blames_the_time_where_that_ran_out():
    f = gpupro.SetFunction(lambda items: len(items) ** 0.5, 30)
    with pytest.raises(gpupro.InputError, match=r"time ran out.*raise time_limit"):
        gpupro.fewest(f, 5, value=5, time_limit=0)


def test_fewest_runs_only_greedy_at_each_size_once_its_time_is_up(network, monkeypatch):
    monkeypatch.setattr("gpupro.solver.fewest._LEAST_SECONDS", 100)
    goal = gpupro.greedy(network, 7).value
    late = gpupro.fewest(network, 0, value=goal, time_limit=0)
    assert late.attack.value >= goal
    assert "start" not in set(late.trace.step)
    assert "start" in set(gpupro.fewest(network, 0, value=goal).trace.step)


def test_fewest_has_its_best_after_an_interrupt(network, monkeypatch):
    def show(self, status):
        if status == "trying 6":  # after 8 have succeeded
            raise KeyboardInterrupt

    goal = gpupro.greedy(network, 7).value
    monkeypatch.setattr(Advance, "show", show)
    with pytest.raises(KeyboardInterrupt) as caught:
        gpupro.fewest(network, 0, value=goal)
    best = caught.value.best
    assert (len(best.indices), best.stop_reason) == (8, "interrupted")
    assert best.attack.value >= goal


def test_a_slow_function_is_not_attacked_past_the_deadline():
    sizes = []
    f = gpupro.SetFunction(lambda items: sizes.append(len(items)) or len(items) ** 0.5, 200)
    attack = gpupro.optimal_adversary(f, range(100), 30, time_limit=0)
    assert (len(attack.removed), attack.value, attack.proved) == (30, 70**0.5, False)
    assert len(sizes) < 70 * 30 / 2  # the greedy attack alone takes over 70 values a removal
