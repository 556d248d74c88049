"""The price of robustness, against brute force."""

import itertools

import networkx as nx
import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import gpupro
from gpupro.solver.board import using
from tests import problems, sites
from tests.gpu import standin
from tests.ranks import launch
from tests.solver import threats

CASES = [
    (objective, threat, seed)
    for number, (objective, threat) in enumerate(
        itertools.product(threats.OBJECTIVES, threats.THREATS)
    )
    for seed in (number, number + 17)
]


def all_plans(case):
    """The normal and the worst value of each allowed selection, and the best for tau = 0."""
    sizes = range(1, case.k + 1)
    sets = [one for size in sizes for one in itertools.combinations(range(case.f.n), size)]
    sets = [one for one in sets if case.allows(one)]
    plans = np.array([(case.worth(frozenset(one)), case.kept(one)) for one in sets])
    return plans, plans[:, 0].max()


def premium_of(f, value, best):
    if f.units.is_distance:
        return f.units.of(value) / f.units.of(best) - 1
    return 1 - value / best


@pytest.mark.parametrize(("objective", "threat", "seed"), CASES)
def test_a_cap_gives_the_best_plan_within_it(objective, threat, seed):
    case = threats.case(objective, threat, seed)
    case.tau = max(1, case.tau)
    plans, best = all_plans(case)
    premiums = np.array([premium_of(case.f, value, best) for value in plans[:, 0]])
    cap = premiums[plans[:, 1].argmax()] * [0, 0.4, 0.9][seed % 3]
    result = gpupro.select(case.f, case.k, case.tau, max_premium=cap, **case.options)
    within = plans[premiums <= cap + 1e-9, 1].max()
    assert case.allows(result.indices)
    assert result.best_normal == pytest.approx(best, rel=1e-5)
    assert result.premium == pytest.approx(premium_of(case.f, result.value, best), abs=1e-5)
    assert result.premium <= cap + 1e-9
    assert case.kept(result.indices) == pytest.approx(within, rel=1e-5)
    assert result.upper_bound == pytest.approx(within, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("objective", "threat", "seed"), CASES[::3])
def test_the_curve_has_the_plans_that_none_beats(objective, threat, seed):
    case = threats.case(objective, threat, seed)
    plans, _ = all_plans(case)
    table = gpupro.tradeoff(case.f, case.k, case.tau, **case.options)
    found = np.array(
        [(case.worth(frozenset(one.indices)), case.kept(one.indices)) for one in table.selection]
    )
    assert all(case.allows(one.indices) for one in table.selection)
    shown = np.vectorize(case.f.units.of)(found)
    assert table[["normal", "worst"]].to_numpy() == pytest.approx(shown, rel=1e-4)
    assert (np.diff(found[:, 0]) < 0).all()
    assert (np.diff(found[:, 1]) > 0).all()
    assert table.premium[0] == 0
    assert found.max(0) == pytest.approx(plans.max(0), rel=1e-5)
    for normal, kept in found:
        assert kept >= plans[plans[:, 0] >= normal, 1].max() * (1 - 1e-5)


def towns(n=22):
    points = np.random.default_rng(0).random((n, 2))
    return gpupro.Siting.from_points(points, metric="euclidean"), cdist(points, points)


def test_the_local_searches_alone_reach_each_caps_best(tune):
    tune(work=1e9, without=["exact search", "short annealing"])
    f, distances = towns()
    sets = np.array(list(itertools.combinations(range(f.n), 4)))
    normal = distances[sets].min(1).mean(1)
    worst = np.max([distances[np.delete(sets, at, 1)].min(1).mean(1) for at in range(4)], 0)
    assert gpupro.select(f, 4, 1).premium == pytest.approx(
        normal[worst.argmin()] / normal.min() - 1
    )
    bests = {cap: worst[normal <= normal.min() * (1 + cap)].min() for cap in (0, 0.03, 0.1, 0.3)}
    assert len(set(bests.values())) > 2
    for cap, best in bests.items():
        result = gpupro.select(f, 4, 1, max_premium=cap)
        assert f.units.of(result.attack.value) == pytest.approx(best)
        assert f.units.of(result.upper_bound) <= best + 1e-9


def test_swaps_trade_the_normal_day_for_the_worst(tune):
    f = gpupro.DomSet(nx.powerlaw_cluster_graph(600, 3, 0.6, seed=1))
    tune(work=1e9, without=["exact search", "probing", "ties"])
    result = gpupro.select(f, 30, 6, max_premium=0.01)
    tune(without=["swaps"])
    assert result.attack.value > gpupro.select(f, 30, 6, max_premium=0.01).attack.value
    assert f(result.indices) >= 0.99 * gpupro.select(f, 30, 0).value


def test_a_plan_just_at_the_cap_is_allowed_and_a_start_over_it_is_not():
    f = gpupro.Coverage([range(90), range(90, 100), range(50, 95), range(85)])
    result = gpupro.select(f, 2, 1, max_premium=0.05, start=[0, 3], time_limit=5)
    assert (result.attack.value, result.premium, result.max_premium) == (45, 0.05, 0.05)
    assert gpupro.certify(f, [0, 3], 1).premium == 0.1
    assert gpupro.select(f, 2, 0, max_premium=0).premium is None


def test_the_best_normal_day_may_have_too_few_picks_for_tau():
    f, budget = gpupro.Coverage([range(10), range(4), range(4, 8)]), gpupro.Budget([4, 2, 2], 4)
    assert gpupro.select(f, None, 1, constraints=budget).premium == 0.2
    assert gpupro.tradeoff(f, None, 1, constraints=budget).premium.tolist() == [0.2]
    assert gpupro.select(f, None, 1, constraints=budget, max_premium=0.2).value == 8
    with pytest.raises(gpupro.InputError, match=r"premium of 20\.0%: raise max_premium"):
        gpupro.select(f, None, 1, constraints=budget, max_premium=0.1)


@pytest.mark.parametrize("cap", [-0.1, float("nan"), "5%"])
def test_a_cap_that_is_no_share_is_refused(cap):
    with pytest.raises(gpupro.InputError, match="max_premium"):
        gpupro.select(towns()[0], 4, 1, max_premium=cap)


def test_the_plot_has_the_tables_rows_in_the_users_units():
    table = gpupro.tradeoff(towns()[0], 4, 1, time_limit=5)
    ax = gpupro.plots.tradeoff(table, ax=Figure().subplots())
    assert len(table) > 2
    assert ax.lines[0].get_xydata().tolist() == table[["premium", "worst"]].to_numpy().tolist()
    assert ax.get_ylabel() == "mean distance"
    with pytest.raises(gpupro.InputError, match="no column 'worst'"):
        gpupro.plots.tradeoff(table.drop(columns="worst"))


def test_a_removal_curve_draws_the_bound_on_all_plans():
    f = gpupro.Coverage(["abcde", "abcd", "fg"])
    ax = gpupro.plots.removal_curve(f, gpupro.select(f, 2, 1, max_premium=0), 1, ax=Figure().gca())
    assert ax.lines[0].get_ydata()[-1] == 2
    assert ax.lines[-1].get_ydata()[-1] >= 4


def priced(f):
    with using(work=problems.SHORT_WORK):
        results = gpupro.tradeoff(f, 6, 2).selection.tolist()
        results += [gpupro.select(f, 6, 2, max_premium=0.002), gpupro.select(f, 6, 2)]
    return [(one, one.premium) for one in results]


def priced_on(rank, group):
    return priced(problems.make(problems.domset, 40, device="cpu", group=group)[0])


def test_ranks_give_one_processs_answers(tmp_path):
    assert launch(2, tmp_path, priced_on) == [priced_on(0, None)] * 2


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the tests above")
@pytest.mark.parametrize("kind", [problems.exemplar_tiled, problems.features_sparse])
def test_the_stand_in_gpu_gives_the_cpus_answers(kind):
    expected = priced(problems.make(kind, 24, device="cpu")[0])
    with standin.running():
        assert priced(problems.make(kind, 24, device="cuda")[0]) == expected


def test_germany_within_five_percent(data_folder, tune):
    tune(work=3e9, without=["exact search", "short annealing", "probing"])
    f = gpupro.Siting.from_points(sites.towns(data_folder, "de"), weights="population")
    result = gpupro.select(f, 12, 2, max_premium=0.05)
    assert f.mean_distance(result.indices) <= 1.05 * 33.54
    assert f.units.of(result.attack.value) <= 1.005 * 62.93
