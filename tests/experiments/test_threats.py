"""Explanations, plots, reports and comparisons under hazards, groups and chance."""

import pickle

import networkx as nx
import numpy as np
import pytest

import gpupro
from gpupro import Hazards, plots
from tests.reporting.test_plots import legend_of, line, new_axis

F = gpupro.Coverage(["abcd", "abc", "ef", "g"])
HAZARDS = Hazards({"flood": [0, 1], "strike": [2], "fire": [3]})


def test_a_curve_is_drawn_under_the_losses_that_a_result_was_made_under():
    result = pickle.loads(pickle.dumps(gpupro.certify(F, [0, 1, 2], 1, hazards=HAZARDS)))
    ax = plots.removal_curve(F, result, 3, ax=new_axis())
    assert line(ax, "certify").get_ydata().tolist() == [6, 2, 0, 0]
    assert ax.get_xlabel() == "hazards that strike"
    assert (line(ax, "upper bound").get_ydata() >= [7, 3, 1, 0]).all()


def test_an_attack_and_a_bound_for_other_losses_are_not_reused():
    plain = gpupro.certify(F, [0, 2], 1)
    ax = plots.removal_curve(F, plain, 1, protected=[0], ax=new_axis())
    assert line(ax, "certify").get_ydata().tolist() == [6, 4]
    assert line(ax, "upper bound").get_ydata()[1] >= 4 > plain.upper_bound


def test_random_picks_suffer_the_same_hazards():
    everything = Hazards({"war": range(4)})
    explanation = gpupro.explain(F, gpupro.certify(F, [0, 2], 1, hazards=everything))
    assert explanation.random_value == 0
    assert "lost to ['war']" in repr(explanation)
    attack = gpupro.optimal_adversary(F, [0, 2], 1)
    assert gpupro.explain(F, [0, 2], attack, hazards=everything).random_value == 0
    with pytest.raises(gpupro.InputError, match="protected item 0"):
        gpupro.explain(F, [0, 2], attack, protected=[0])


def test_a_comparison_hands_the_losses_to_an_algorithm_that_takes_them():
    algorithms = {"greedy": "greedy", "mine": lambda f, k, protected: [*protected, 3]}
    table = gpupro.compare(F, 2, [1, 2], algorithms=algorithms, protected=[1])
    assert table["robust_value"].tolist() == [2, 3, 0, 3]


def test_scenarios_are_explained_by_the_worst():
    f = gpupro.WorstOf({"dry": F, "wet": gpupro.Coverage(["", "x", "xy", "z"])})
    explanation = gpupro.explain(f, [0, 2])
    assert explanation.targets["label"].tolist() == list("xyz")
    assert explanation.picks["loss"].tolist() == [0, 2]
    assert "worst term: wet" in repr(explanation)
    assert gpupro.compare(f, 2, 0)["algorithm"].tolist() == ["saturate", "select"]
    assert "How each scenario fares" in gpupro.report(f, gpupro.select(f, 3, 1))


def test_groups_of_people_are_explained_in_people():
    graph = nx.DiGraph([("a", "b"), ("c", "d")])
    f = gpupro.Influence(graph, probability=1, samples=200)
    fair = gpupro.WorstOf.per_group(f, {"a": "old", "b": "young", "c": "old", "d": "young"})
    people = gpupro.explain(fair, [0]).targets
    missed = people.query("chance_after == 0")[["label", "group"]]
    assert missed.to_numpy().tolist() == [["c", "old"], ["d", "young"]]


def test_the_map_shades_every_site_that_the_hazard_takes():
    points = np.array([(0, 0), (1, 0), (0, 1), (9, 9), (8, 9)])
    f = gpupro.Siting.from_points(points, metric="euclidean")
    hazards = Hazards.per_group(["west", "west", "west", "east", "east"])
    result = gpupro.certify(f, [0, 3], 1, hazards=hazards, protected=[3])
    ax = plots.sites(f, result, ax=new_axis())
    (area,) = ax.patches
    assert area.get_path().contains_points(points).tolist() == [True] * 3 + [False] * 2
    assert ax.get_title("left").startswith("2 picks, 1 lost to the hazard west")
    assert "protected pick (1)" in legend_of(ax)


def test_a_map_shades_the_disc_that_struck():
    f = gpupro.Siting.from_points([(0, 179), (0, -179), (9, 170)])
    result = gpupro.certify(f, [0, 1, 2], 1, hazards=Hazards.within(f, 120))
    (disc,) = plots.sites(f, result, ax=new_axis()).patches
    points = [(179, 0), (181, 0), (180, 1), (180, 1.1), (170, 9)]
    assert disc.get_path().contains_points(points).tolist() == [True] * 3 + [False] * 2


def test_a_map_of_an_attack_asks_no_other_rank(monkeypatch):
    f = gpupro.Siting.from_points([(0, 0), (1, 0), (9, 9)], metric="euclidean")
    fair = gpupro.WorstOf.per_group(gpupro.Expected(f, 0.1), ["west", "west", "east"])
    result = gpupro.certify(fair, [0, 2], 1, hazards=Hazards.within(f, 2))
    monkeypatch.setattr(gpupro.Siting, "_form", None)  # which every rank must call together
    assert "on average (worst off: " in plots.sites(fair, result, ax=new_axis()).get_title("left")
