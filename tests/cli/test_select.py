import io
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gpupro
from tests.cli.helpers import figures

HUBS = "select hubs.txt -k 2 --tau 1"


def test_the_default_finds_and_certifies_the_best_choice(run):
    outcome = run(f"{HUBS} --json")
    result = outcome.json
    assert sorted(result["selected"]) == [1, 2]
    assert figures(result, "format", "n", "proved", "certified_ratio") == (1, 9, True, 1)
    values = figures(result, "value", "robust_value", "lower_bound", "upper_bound")
    assert values == (6, 5, 5, 5)
    assert {type(value) for value in values} == {int}
    assert outcome.err == ""


def test_the_summary_tells_the_whole_story(run):
    words = run(f"{HUBS} --algorithm greedy").words
    for phrase in (
        "9 nodes and 10 distinct edges, undirected",
        "Picked 2 items, by greedy: 1, 7 Value 8",
        "1 item, the most harmful: 1 Left 3, proved",
        "more than 5, so this one keeps at least 60.0% of the best possible",
    ):
        assert phrase in words


def test_the_greedy_adversary_is_never_called_proved(run):
    Path("sets.csv").write_text("set,element\n" + "a,w\na,x\na,y\nb,w\nb,x\nb,y\nc,u\nd,v\n")
    line = "attack sets.csv --objective coverage --header --items a,b,c,d --tau 2"
    exact, estimate = run(f"{line} --json").json, run(f"{line} --adversary greedy --json").json
    assert figures(exact, "removed", "robust_value", "proved") == (["a", "b"], 2, True)
    assert exact["greedy_estimate"] == {"removed": ["c", "d"], "value": 3}
    assert figures(estimate, "robust_value", "proved") == (3, False)
    assert "3, not proved" in run(f"{line} --adversary greedy").words


@pytest.mark.parametrize(
    ("flags", "algorithm"),
    [
        ("greedy", gpupro.greedy),
        ("oblivious_greedy", partial(gpupro.oblivious_greedy, tau=2)),
        ("threshold-greedy --epsilon 0.6", partial(gpupro.threshold_greedy, epsilon=0.6)),
        (
            "stochastic-greedy --epsilon 0.6 --seed 5",
            partial(gpupro.stochastic_greedy, epsilon=0.6, seed=5),
        ),
        ("pro --eta 2", partial(gpupro.pro, tau=2, eta=2)),
        (
            "osu --bucket-size 3 --subroutine stochastic_greedy --epsilon 0.6 --seed 5",
            partial(
                gpupro.osu,
                tau=2,
                bucket_size=3,
                subroutine=partial(gpupro.stochastic_greedy, epsilon=0.6, seed=5),
            ),
        ),
        ("saturate --alpha 1.3", partial(gpupro.saturate, tau=2, alpha=1.3)),
    ],
)
def test_an_algorithm_gets_its_flags_and_a_certificate(run, flags, algorithm):
    f = gpupro.Exemplar(np.load("points.npy"))
    expected = algorithm(f, 9)
    result = run(f"select points.npy -k 9 --tau 2 --json --algorithm {flags}").json
    assert result["selected"] == expected.labels
    assert result["robust_value"] == gpupro.optimal_adversary(f, expected, 2).value
    assert result["proved"]
    assert result["upper_bound"] >= result["robust_value"]


def test_the_bound_respects_include_and_exclude(run):
    result = run(f"{HUBS} --algorithm greedy --include 8 --exclude 1 --exclude 3,4 --json").json
    assert figures(result, "selected", "robust_value", "upper_bound") == ([8, 2], 2, 2)
    assert figures(result["search"], "include", "exclude") == ([8], [1, 3, 4])


def test_labels_go_in_and_come_out_as_written(run):
    Path("people.csv").write_text('from,to\n007,7\nNA,"Doe, Jane"\nRenée,7\n', encoding="utf-8")
    line = "select people.csv -k 4 --tau 1 --algorithm greedy --include"
    labels = '007, NA,"Doe, Jane",Rene\u0301e'
    assert run(line, labels, "--json").json["selected"] == ["007", "NA", "Doe, Jane", "Renée"]
    assert '007, NA, "Doe, Jane", Renée' in run(line, labels).words


@pytest.mark.parametrize(("k", "value"), [(0, 0), (9, 9)])
def test_none_or_all_of_the_items(run, k, value):
    result = run(f"select hubs.txt -k {k} --tau 0 --json").json
    assert figures(result, "k", "value", "robust_value", "removed") == (k, value, value, [])
    assert "There was no choice" in run(f"select hubs.txt -k {k} --tau 0 --algorithm pro").words


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("hubs.txt").read_bytes())))
    assert run("select - -k 2 --tau 1 --json").json["robust_value"] == 5


def test_the_demo_shows_robust_picks_beating_greedy(run):
    words = run("demo").words
    greedy, robust = (int(part.split(".")[0]) for part in words.split("case, they reach ")[1:])
    assert greedy == 48
    assert robust >= 55
    assert "are the best possible" in words


def test_pro_on_facebook(run, data_file):
    file = data_file("facebook_combined.txt.gz")
    result = run("select -k 50 --tau 7 --algorithm pro --json", file).json
    assert figures(result, "n", "value", "robust_value", "proved") == (4039, 4004, 2410, True)
