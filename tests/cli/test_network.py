"""A planner's questions about a network that exists, and about what a plan costs."""

import csv
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.cli.helpers import figures

NAMES = ["Aue", "Bonn", "Celle", "Doe, Jane", "Essen", "Fürth", "Gera"]
X = np.array([0, 3, 10, 11, 30, 34, 60])
PEOPLE, FEES = np.array([5, 1, 9, 2, 7, 1, 3]), np.array([9, 1, 8, 2, 7, 3, 4])
TOWNS = "towns.csv --objective siting --metric euclidean --columns x,y --weight-column people"


@pytest.fixture(autouse=True)
def towns(run):
    with Path("towns.csv").open("w", encoding="utf-8", newline="") as file:
        rows = zip(NAMES, X, 0 * X, PEOPLE, FEES, strict=True)
        csv.writer(file).writerows([["name", "x", "y", "people", "fee"], *rows])


def mean(sites):
    return np.average(abs(X[list(sites), None] - X).min(0), weights=PEOPLE)


def worst(sites, tau, safe=()):
    losses = combinations(set(sites) - set(safe), tau)
    return max(mean(set(sites) - set(loss)) for loss in losses)


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))


def test_hardening_all_sites(run):
    line = f"attack {TOWNS} --tau 2 --items all --harden 2"
    best = min(worst(range(7), 2, safe) for safe in combinations(range(7), 2))
    words = run(f"{line} --output r.json --rows r.csv --report r.html --title", "<Depots>").words
    result = json.loads(Path("r.json").read_text())
    assert worst(range(7), 2, map(NAMES.index, result["hardened"])) == pytest.approx(best)
    distances = figures(result["siting"], "robust_mean_distance", "least_mean_distance")
    assert distances == pytest.approx([best, best])
    assert [row["name"] for row in rows_of("r.csv") if row["hardened"] == "True"] == result[
        "hardened"
    ]
    assert "Given All 7 items." in words
    page = Path("r.html").read_text("utf-8")
    for text in words, page:
        assert f"Make {', '.join(result['hardened'])} safe" in text
        assert "choice of 2 " in text
    assert "<h1>&lt;Depots&gt;</h1>" in page
    again = run("attack towns.csv --tau 2 --selection r.json --json").json
    assert again["robust_value"] == result["robust_value"]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ('Aue\n"Doe, Jane"\nFürth\n', ""),
        ('depot\nAue\n"Doe, Jane"\nFürth\n', ""),
        ("opened;depot\r\n1990;Aue\r\n2001;Doe, Jane\r\n2010;Fürth\r\n", ""),
        ('serves,depot\nBonn,Aue\nCelle,"Doe, Jane"\nGera,Fürth\n', ":depot"),
    ],
)
def test_a_table_names_the_items(run, refused, content, column):
    Path("mine.csv").write_text(content, "utf-8")
    table, mine = f"mine.csv{column}", ["Aue", "Doe, Jane", "Fürth"]
    assert run(f"attack {TOWNS} --tau 2 --items {table} --json").json["selected"] == mine
    select = f"select {TOWNS} -k 4 --tau 1 --json"
    result = run(f"{select} --include {table} --protect {table}").json
    assert set(result["selected"]) - set(result["removed"]) == set(mine)
    assert not set(run(f"{select} --exclude {table}").json["selected"]) & set(mine)
    assert run(f"{select} --start {table}").json["search"]["start"] == mine
    assert "overwrite" in refused(f"{select} --include {table} --rows mine.csv")


@pytest.mark.parametrize("content", ["Aue\nEsen\nGera\n", "Esen\nAue\nGera\n"])
def test_a_misspelt_name_in_a_table_is_refused(refused, content):
    Path("mine.csv").write_text(content)
    assert "'Esen'" in refused(f"attack {TOWNS} --tau 1 --items mine.csv")


def test_a_label_comes_before_a_file_and_before_all(run):
    Path("g.txt").write_text("all hubs.txt\nhubs.txt c\n")
    for label in "all", "hubs.txt":
        assert run(f"attack g.txt --tau 0 --json --items {label}").json["selected"] == [label]


def test_the_cheapest_plan_that_meets_a_goal(run):
    plans = [p for size in range(2, 8) for p in combinations(range(7), size) if worst(p, 1) <= 9]
    line = f"select {TOWNS} --tau 1 --mean-distance 9 --costs fee"
    least = min(FEES[list(plan)].sum() for plan in plans)
    assert figures(run(f"{line} --json").json, "cost", "least_cost", "spent") == (
        least,
        least,
        None,
    )
    assert f"costs at least {least}, so none is cheaper" in run(line).words
    smallest = run(f"{line} --budget 99 --json").json
    assert figures(smallest, "k", "cost") == (len(plans[0]), None)


def test_the_premium_is_stated_and_capped(run):
    plans = list(combinations(range(7), 3))
    normal = min(map(mean, plans))
    line = f"select {TOWNS} -k 3 --tau 1"
    premium = mean(min(plans, key=lambda plan: (worst(plan, 1), mean(plan)))) / normal - 1
    assert run(f"{line} --json").json["premium"] == pytest.approx(premium)
    for text in run(f"{line} --report r.html").words, Path("r.html").read_text("utf-8"):
        assert f"With nothing lost, this is {premium:.1%} worse" in text
    capped = run(f"{line} --max-premium 20% --json").json
    best = min(worst(plan, 1) for plan in plans if mean(plan) <= 1.2 * normal)
    assert capped["siting"]["robust_mean_distance"] == pytest.approx(best)
    assert capped["premium"] <= capped["search"]["max_premium"] == 0.2 < premium
    assert "with a premium of up to 20% gets under" in run(f"{line} --max-premium 20%").words


def test_the_tradeoff_is_printed_written_and_drawn(run):
    words = run(f"tradeoff {TOWNS} -k 3 --tau 1 --exclude Gera --output t.csv --plot t.svg").words
    rows, plans = rows_of("t.csv"), list(combinations(range(6), 3))
    for row in rows:
        plan = [NAMES.index(name) for name in next(csv.reader([row["selected"]]))]
        assert [float(row["normal"]), float(row["worst"])] == pytest.approx(
            [mean(plan), worst(plan, 1)]
        )
        assert f"{float(row['premium']):.1%}" in words
    assert float(rows[0]["normal"]) == pytest.approx(min(map(mean, plans)))
    assert float(rows[-1]["worst"]) == pytest.approx(min(worst(plan, 1) for plan in plans))
    assert "<svg" in Path("t.svg").read_text()


def test_the_linear_threshold_model(run, refused):
    """Each leaf follows its only neighbour, or one of two hubs, so all is certain from these."""
    line = "attack hubs.txt --objective influence --model linear-threshold --tau 0 --json"
    result = run(f"{line} --items 1,2,7").json
    assert result["value"] == pytest.approx(9)
    options = figures(result["options"], "model", "probability")
    assert options == ("linear_threshold", "weighted_cascade")
    assert "--probability weighted_cascade" in refused(f"{line} --items 1 --probability 0.3")
