import math
from dataclasses import replace
from pathlib import Path

import pytest

import gpupro
from gpupro.cli.commands import pick as real_pick
from tests.cli.helpers import figures

SELECT = "select hubs.txt -k 2 --tau 1"


@pytest.fixture
def altered(monkeypatch):
    """Make the command report the result of `select` with some fields changed."""

    def change(attack, **fields):
        def pick(*args):
            found = real_pick(*args)
            changed = replace(found.attack, **attack)
            return replace(found, attack=changed, _is_optimum=False, **fields)

        monkeypatch.setattr("gpupro.cli.commands.pick", pick)

    return change


def test_the_selection_is_held_against_greedy_chance_and_all_items(run):
    result = run(f"{SELECT} --json").json
    baselines = result["baselines"]
    assert figures(baselines, "total", "greedy_value", "greedy_proved") == (9, 3, True)
    assert 2 <= baselines["random_value"] < 3.5  # the mean over all 36 pairs is 2.47
    assert figures(result, "optimal", "caveat", "siting") == (True, None, None)
    words = run(SELECT).words
    assert f"greedy's picks keep 3, and random picks about {baselines['random_value']:g}" in words


def test_only_a_proved_optimum_is_called_the_best_possible(run, altered):
    assert "is the best possible" in run(SELECT).words
    altered({}, upper_bound=5 + 1e-12)
    assert "keeps at least 99.9%" in run(SELECT).words
    assert run(f"{SELECT} --json").json["optimal"] is False


def test_a_withheld_proof_is_explained(run, altered):
    attack = {"proved": False, "lower_bound": -math.inf, "caveat": "the values are too close"}
    altered(attack, upper_bound=None)
    words = run(f"{SELECT} --plot p.svg").words
    assert "Caveat The values are too close." in words
    assert "No upper bound is known" in words
    assert "upper bound" not in Path("p.svg").read_text()
    keys = "lower_bound", "upper_bound", "certified_ratio", "optimal", "caveat"
    result = run(f"{SELECT} --json").json
    assert figures(result, *keys) == (None, None, None, False, attack["caveat"])


def test_a_plot_names_the_algorithm_that_picked(run):
    run(f"{SELECT} --algorithm oblivious-greedy --plot p.svg")
    assert "oblivious_greedy" in Path("p.svg").read_text()


def test_a_gap_stops_the_search(run, refused):
    line = "select points.npy -k 8 --tau 2 --json"
    early = run(f"{line} --gap 0.5").json
    expected = gpupro.select(gpupro.Exemplar(gpupro.io.read("points.npy").values), 8, 2, gap=0.5)
    assert (early["search"]["gap"], early["upper_bound"]) == (0.5, expected.upper_bound)
    assert 0.5 <= early["certified_ratio"] < 1
    assert "under 1" in refused(f"{line} --gap 2")
    assert "it is for auto" in refused(f"{line} --gap 0.1 --algorithm pro")


def test_a_format_overrides_the_suffix(run):
    Path("g.txt").write_text("a b c d\nb d\n")
    assert run("select g.txt -k 1 --tau 0 --format adjlist --json").json["value"] == 4


@pytest.mark.parametrize(
    "limits", ["--costs costs.txt --budget 2", "-k 2 --exclude 1,2,7", "-k 2 --include 8,9"]
)
def test_random_picks_keep_to_the_same_limits(run, limits):
    costs = {node: 9 if node in (1, 2, 7) else 1 for node in range(1, 10)}
    Path("costs.txt").write_text("".join(f"{node} {cost}\n" for node, cost in costs.items()))
    result = run(f"select hubs.txt --tau 0 {limits} --json").json
    assert 3 <= result["baselines"]["random_value"] <= result["upper_bound"]


def test_the_unreached_and_the_farthest_are_named(run):
    Path("m.csv").write_text("site,a,b,c,d\nP,2,9,,\nQ,8,3,12,\nR,,,,1\n")
    line = "attack m.csv --objective siting --unserved 40 --items P,Q --tau 1"
    words = run(line).words
    assert "nearest pick: 12 with nothing lost, and 9 after that loss." in words
    assert "No pick reaches 1 target (counted at a distance of 40) with nothing lost" in words
    result = run(f"{line} --json").json
    siting = result["siting"]
    assert figures(result["robust_reach"], "unreached", "counted_as", "farthest") == (2, 40, 9)
    assert siting["robust_mean_distance"] == (2 + 9 + 40 + 40) / 4
    assert result["gap"] == pytest.approx(22.75 / siting["least_mean_distance"] - 1)


@pytest.mark.parametrize("flags", ["-k 9", "-k 9 --algorithm pro", "-k 2 --include 8,9"])
def test_where_there_was_no_choice_none_is_called_best(run, flags):
    line = f"select hubs.txt --tau 1 {flags}"
    for text in run(f"{line} --report r.html").words, Path("r.html").read_text():
        assert "There was no choice" in text
        assert "best" not in text
        assert "optimum" not in text
    assert run(f"{line} --json").json["forced"] is True
    assert run(f"{SELECT} --json").json["forced"] is False


def test_the_farthest_of_all_losses_is_named_with_whom_it_hits(run):
    Path("t.csv").write_text("name,x,y,people\nCity,0,0,900\nTown,20,0,50\nHamlet,90,0,1\n")
    line = "attack t.csv --objective siting --weight-column people --items City,Town,Hamlet --tau 1"
    for text in run(f"{line} --report r.html").words, Path("r.html").read_text():
        assert "and 20 after that loss" in text
        assert "The farthest after any loss: 70, for Hamlet once the pick Hamlet is lost." in text
    reach = run(f"{line} --json").json["robust_reach"]
    keys = "farthest", "farthest_after_any_loss", "farthest_target", "farthest_loss"
    assert figures(reach, *keys) == (20, 70, "Hamlet", ["Hamlet"])


def test_a_target_that_can_be_left_with_no_pick_is_named(run):
    Path("m.csv").write_text("site,a,b\nP,2,9\nQ,8,\n")
    line = "attack m.csv --objective siting --radius 10 --items P,Q --tau 1"
    assert "no pick at all can serve b once the pick P is lost." in run(line).words
    result = run(f"{line} --json").json
    keys = "farthest_after_any_loss", "farthest_target"
    assert figures(result["robust_reach"], *keys) == (None, "b")
    assert figures(result["siting"], "mean_distance", "robust_mean_distance") == (5.5, None)


def test_exemplars_state_their_distance_and_the_targets_held_out(run):
    line = "select points.npy -k 6 --tau 1 --targets 20 --algorithm pro"
    result, words = run(f"{line} --json").json, run(line).words
    distances = result["exemplar"]
    robust, least = figures(
        distances, "robust_mean_squared_distance", "least_mean_squared_distance"
    )
    assert result["gap"] == pytest.approx(robust / least - 1)
    assert f"is {distances['mean_squared_distance']:.4g} with nothing lost" in words
    held_out, after = figures(result, "held_out", "robust_held_out")
    assert held_out["value"] >= after["value"] > 0
    assert f"On 10 targets outside the sample, the value is {held_out['value']:.4g}" in words
    assert "of the best possible" not in words


def test_the_greedy_adversary_is_named_only_where_it_misses_the_worst_loss(run):
    assert "Estimate" not in run(SELECT).words
    Path("twins.txt").write_text("".join(f"{hub} {leaf}\n" for hub in "ab" for leaf in range(9)))
    words = run("attack twins.txt --objective domset --tau 2 --items 0,1,a,b").words
    assert "Left 4, proved to be the worst case. Estimate" in words
    assert "The greedy adversary misses that loss, and leaves 11." in words
