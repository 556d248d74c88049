"""Constraints as users write them: by label, in conflict, in `compare`, and on real data."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import gpupro
from gpupro import Budget, InputError, Quota
from gpupro.matrix import choice
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from tests import naive, problems, sites
from tests.generated import clustered
from tests.ranks import launch

SETS = {"a": "0123", "b": "012", "c": "45", "d": "46", "e": "7", "f": "07"}
COSTS = {"a": 9, "b": 4, "c": 3, "d": 3, "e": 1, "f": 2}
GROUPS = {"a": "x", "b": "x", "c": "y", "d": "y", "e": "z", "f": "z"}


@pytest.fixture(scope="module")
def f():
    return gpupro.Coverage(SETS)


@pytest.mark.parametrize(
    "form",
    [
        lambda by_label: list(by_label.values()),
        lambda by_label: np.array(list(by_label.values())),
        lambda by_label: dict(reversed(by_label.items())),
        lambda by_label: pd.Series(by_label)[::-1],
    ],
)
def test_costs_and_groups_go_by_position_or_by_label(f, form):
    rules = [Budget(form(COSTS), 10), *Quota.per_group(form(GROUPS), 1, {"y": 1})]
    result = gpupro.select(f, None, 0, constraints=rules)
    assert (result.value, result.counts["x"], result.counts["y"]) == (6, 1, 1)
    assert result.spent == [sum(COSTS[label] for label in result.labels)]
    assert pickle.loads(pickle.dumps(result)) == result
    assert "spent" in str(result)


def test_costs_that_add_up_in_decimals_fit():
    three = gpupro.Coverage(["a", "b", "c"])
    assert gpupro.greedy(three, None, constraints=Budget([0.1, 0.2, 0.3001], 0.3)).indices == [0, 1]


@pytest.mark.parametrize(
    ("k", "tau", "rules", "message"),
    [
        (2, 0, lambda: Quota.per_group(GROUPS, at_least=1), r"k = 2.*'x'.*'y'.*'z'"),
        (4, 0, lambda: [Budget(COSTS, 5), Quota([0, 1], 2), Quota([2], 0, 1)], r"of 5 and quota 1"),
        (4, 0, lambda: [Quota([0, 1], 2, name="n"), Quota([0, 1, 2], 0, 1)], r"'n'.*quota 2"),
        (None, 2, lambda: Budget(COSTS, 3), r"budget of 3.*more than tau = 2"),
        (3, 0, lambda: Quota([0], at_least=2), r"meets quota 1 \(at least 2\)"),
        (3, 0, lambda: Budget(COSTS | {"c": -1}, 5), r"'c'.*(negative|-1)"),
        (3, 0, lambda: Budget(COSTS | {"c": np.nan}, 5), r"'c'"),
        (3, 0, lambda: Budget({"a": 1}, 5), r"'b' has no cost"),
        (3, 0, lambda: Budget([1, 2], 5), r"2 costs.*6 items"),
        (3, 0, lambda: Budget(COSTS, -1), r"limit"),
        (3, 0, lambda: Quota([9], 1), r"index 9"),
        (3, 0, lambda: Quota([1]), r"needs a limit"),
        (3, 0, lambda: Quota([1, 2], 2, 1), r"at least 2 and at most 1"),
        (3, 0, lambda: Quota.per_group("xy", 1), r"group"),
        (3, 0, lambda: Quota.per_group(GROUPS, {"w": 1}), r"'w'"),
        (3, 0, lambda: "cheap", r"gpupro.Budget"),
        (None, 0, lambda: None, r"k is None"),
    ],
)
def test_mistakes_are_named(f, k, tau, rules, message):
    with pytest.raises(InputError, match=message):
        gpupro.select(f, k, tau, constraints=rules())


def test_included_items_count_against_the_budget(f):
    with pytest.raises(InputError, match="with the included items meets the budget of 8"):
        gpupro.greedy(f, 3, include=[0], constraints=Budget(COSTS, 8))


def by_ratio(benefits, costs, limit, prices):
    items = []
    while True:
        scores = naive.gains(benefits, items) / prices
        scores[costs > limit - costs[items].sum()] = 0
        if scores.max() <= 0:
            return naive.value(benefits, items)
        items.append(int(scores.argmax()))


@pytest.mark.parametrize("kind", problems.KINDS)
def test_greedy_takes_the_better_of_gain_and_gain_per_cost(kind):
    f, benefits = problems.make(kind, 60)
    costs = np.random.default_rng(0).uniform(1, 9, 60)
    plain, per_cost = (by_ratio(benefits, costs, 25, prices) for prices in (1, costs))
    result = gpupro.greedy(f, None, constraints=Budget(costs, 25))
    assert result.value == pytest.approx(max(plain, per_cost), rel=1e-5)


def test_the_search_trades_one_dear_item_for_several_cheap_ones():
    """The dear item has both the highest gain and the highest gain per cost."""
    sets = [range(24), *(range(30 + 7 * i, 37 + 7 * i) for i in range(4))]
    sets += [[100 + i] for i in range(55)]
    f = gpupro.SetFunction(lambda items: len({t for i in items for t in sets[i]}), 60)
    rule = Budget([10, 3, 3, 3, 3] + [2] * 55, 12)
    assert gpupro.greedy(f, None, constraints=rule).value == 25
    assert gpupro.select(f, None, 0, constraints=rule).value == 28


def test_the_search_spreads_a_budget_over_the_places():
    """Item i alone covers `sizes[i]` targets, and costs as much. Equal items lose least."""
    sizes = np.repeat([1, 2, 20, 150], [200, 200, 40, 40])
    owners = np.repeat(np.arange(len(sizes)), sizes)
    f = gpupro.Coverage(
        scipy.sparse.csr_array((np.ones(len(owners)), (owners, range(len(owners)))))
    )
    result = gpupro.select(f, 30, 4, constraints=Budget(sizes, 600))
    assert result.attack.value == 26 * 20
    assert 26 * 20 <= result.upper_bound <= 1.05 * 26 * 20


@pytest.mark.usefixtures("short_search")
def test_a_screen_changes_no_answer(monkeypatch):
    monkeypatch.setattr("gpupro.solver.bound.constrained._RANKED", 20)
    x, costs = clustered(300, 300), np.random.default_rng(0).uniform(1, 4, 300)
    plain = gpupro.Exemplar(x)
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    screened = gpupro.Exemplar(x)
    assert isinstance(screened._storage, RowsOnDemand)
    rules = [Budget(costs, 20), Quota(range(100), at_least=4)]
    results = [gpupro.select(f, None, 2, constraints=rules) for f in (plain, screened)]
    assert results[0] == results[1]


def test_compare_runs_the_algorithms_that_take_constraints(f):
    frame = gpupro.compare(f, None, [1, 5], constraints=Budget(COSTS, 10))
    assert frame.algorithm.tolist() == ["greedy", "oblivious_greedy", "select"] * 2
    assert frame.fits.tolist() == [True] * 3 + [False] * 3
    best = gpupro.select(f, None, 1, constraints=Budget(COSTS, 10))
    assert (frame.k[2], frame.robust_value[2]) == (len(best.indices), best.attack.value)
    frame = gpupro.compare(f, [2, 3], 1, constraints=Quota.per_group(GROUPS, at_least=1))
    assert frame.fits.tolist() == [False] * 3 + [True] * 3
    with pytest.raises(InputError, match="pro has no parameter constraints"):
        gpupro.compare(f, 3, 1, algorithms="pro", constraints=Budget(COSTS, 10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"share": 90}, "90% is 0.9"),
        ({"share": 1}, "no selection keeps 8 after the loss of 1.*no better than 7"),
        ({"value": 5, "constraints": Budget(COSTS, 9)}, "no selection keeps 5.*constraints"),
    ],
)
def test_fewest_says_what_cannot_be_had(f, options, message):
    with pytest.raises(InputError, match=message):
        gpupro.fewest(f, 1, **options)


def on_a_network(rank, group):
    graph = nx.powerlaw_cluster_graph(300, 3, 0.5, seed=0)
    f = gpupro.DomSet(graph, device="cpu", group=group)
    rules = [Budget([graph.degree[node] ** 0.5 for node in graph], 50)]
    rules += Quota.per_group(np.arange(300) % 3, at_least=2, at_most=6)
    return [
        gpupro.greedy(f, None, constraints=rules),
        gpupro.select(f, None, 2, constraints=rules, gap=0.05),
        gpupro.fewest(f, 1, share=0.4),
    ]


def test_ranks_give_one_processs_answers(tmp_path):
    _, robust, smallest = expected = on_a_network(0, None)
    assert robust.spent[0] <= 50
    assert robust.certified_ratio >= 0.9
    assert smallest.attack.lower_bound >= 120
    assert smallest.at_least == len(smallest.indices)
    assert launch(2, tmp_path, on_a_network) == [expected, expected]


def test_chamas_sensors_with_quotas(data_folder):
    impacts, undetected = sites.net3(data_folder)
    f = gpupro.Siting.from_table(impacts, "sensor", "scenario", "impact", unserved=undetected)
    rules = [Quota(f.index([15, 16, 17]), 2, 2), Quota(f.index([16, 17, 18]), at_most=1)]
    result = gpupro.select(f, 5, 0, constraints=rules)
    assert sorted(result.labels) == [15, 16, 19, 38, 65]
    assert f.mean_distance(result.indices) == pytest.approx(9400.531, abs=1e-3)
    assert result.optimal
