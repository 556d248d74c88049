"""--protect, --hazards, --hazard-radius, --fair-to and --failure, against brute force."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.helpers import figures

NAMES, REGIONS = list("abcdefgh"), np.array(["north"] * 3 + ["east"] * 3 + ["south"] * 2)
POINTS = np.random.default_rng(5).integers(0, 1000, (8, 2))
PEOPLE = np.arange(1, 9) ** 2
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
SITING = "--objective siting --metric euclidean --weight-column people"
EVERYONE = np.ones(8, dtype=bool)

BY_REGION = {str(name): set(np.flatnonzero(name == REGIONS)) for name in REGIONS}
LOSSES = {
    "--protect h,c": {item: {item} for item in range(8) if item not in (2, 7)},
    "--hazards region": BY_REGION,
    "--hazards hazards.csv": {"flood": {7, 6, 5}, "strike": {5, 4, 3, 2}, "fire": {0, 1}},
    "--hazards region --protect e": {name: items - {4} for name, items in BY_REGION.items()},
}


@pytest.fixture(autouse=True)
def files(run):
    columns = {"name": NAMES, "x": POINTS[:, 0], "y": POINTS[:, 1], "people": PEOPLE}
    pd.DataFrame(columns | {"region": REGIONS}).to_csv("t.csv", index=False)
    hazards = LOSSES["--hazards hazards.csv"]
    rows = [f"{name},{NAMES[item]}\n" for name, items in hazards.items() for item in items]
    Path("hazards.csv").write_text("hazard,site\n" + "".join(rows))


def mean(sites, among=EVERYONE):
    nearest = DISTANCES[list(sites)].min(0, initial=DISTANCES.max())
    return np.average(nearest[among], weights=PEOPLE[among])


def expected_mean(sites, failure):
    total = 0
    for is_up in product([True, False], repeat=len(sites)):
        chance = np.prod(np.where(is_up, 1 - failure, failure))
        total += chance * mean(np.array(sites)[list(is_up)])
    return total


def indices(labels):
    return {NAMES.index(label) for label in labels}


@pytest.mark.parametrize("flags", LOSSES)
def test_the_optimum_and_its_worst_loss_are_remembered(run, flags):
    def worst(picks):
        return max(mean(set(picks) - items) for items in LOSSES[flags].values())

    result = run(f"select t.csv {SITING} -k 3 --tau 1 {flags} --json --output r.json").json
    best = min(map(worst, combinations(range(8), 3)))
    assert result["siting"]["robust_mean_distance"] == pytest.approx(best)
    assert result["optimal"]
    if "hazard" in flags:
        (struck,) = result["hazards"]
        assert indices(result["removed"]) == LOSSES[flags][struck] & indices(result["selected"])
    again = run("attack t.csv --tau 1 --selection r.json --json").json
    keys = "options", "robust_value"
    assert figures(again, *keys) == figures(result, *keys)


def test_a_disc_strikes_anywhere_and_every_output_says_where(run):
    def taken(centres):
        return np.linalg.norm(np.array(centres)[:, None] - POINTS, axis=2) <= 250

    grid = np.mgrid[-250:1250:5, -250:1250:5].reshape(2, -1).T
    floods = [set(np.flatnonzero(row)) for row in np.unique(taken(grid), axis=0)]
    best = min(
        max(mean(set(picks) - flood) for flood in floods) for picks in combinations(range(8), 3)
    )
    line = f"select t.csv {SITING} -k 3 --tau 1 --hazard-radius 250"
    result = run(f"{line} --json --output r.json --report r.html").json
    assert result["siting"]["robust_mean_distance"] == pytest.approx(best)
    (is_taken,), (name,) = taken(result["hazard_centres"]), result["hazards"]
    assert indices(result["removed"]) == {i for i in indices(result["selected"]) if is_taken[i]}
    assert name in Path("r.html").read_text()
    assert name in run("attack t.csv --tau 1 --selection r.json").words


def test_every_output_names_the_hazard(run):
    line = f"attack t.csv {SITING} --items a,d,h,g --tau 1 --hazards region --protect a"
    struck = max(("east", "south"), key=lambda name: mean({0, 3, 6, 7} - BY_REGION[name]))
    words = run(f"{line} --plot p.svg --report r.html --rows r.csv").words
    assert f"Struck 1 hazard, the most harmful: {struck}" in words
    picture = Path("p.svg").read_text()
    assert f"lost to the hazard {struck}" in picture
    assert "protected pick (1)" in picture
    assert f"The worst hazard: {struck}" in Path("r.html").read_text()


def test_picks_that_are_all_safe_lose_nothing(run):
    words = run(f"attack t.csv {SITING} --items a,b --tau 2 --protect a,b --report r.html").words
    assert "None: each pick is protected" in words


def test_fairness_counts_the_group_that_is_worst_off(run):
    def by_region(picks):
        return {name: mean(picks, name == REGIONS) for name in BY_REGION}

    def worst(picks):
        return max(max(by_region(left).values()) for left in combinations(picks, 2))

    line = f"select t.csv {SITING} -k 3 --tau 1 --fair-to region"
    result = run(f"{line} --json").json
    left = indices(result["selected"]) - indices(result["removed"])
    best = min(map(worst, combinations(range(8), 3)))
    assert result["robust_terms"] == pytest.approx(by_region(left))
    assert result["robust_terms"][result["worst_term"]] == pytest.approx(best)
    distances = figures(result["siting"], "robust_mean_distance", "plain_robust_mean_distance")
    assert distances == pytest.approx((best, mean(left)))
    words = run(f"{line} --plot p.svg --report r.html --rows r.csv").words
    assert f"By group The worst first after that loss: {result['worst_term']}=" in words
    assert f"worst off: {result['worst_term']}" in Path("p.svg").read_text()
    assert "How each group fares after the worst loss" in Path("r.html").read_text()


def test_the_groups_may_be_in_the_demand_in_the_pairs_or_in_a_table(run):
    rows = [
        (a, b, DISTANCES[i, j], PEOPLE[j], REGIONS[j])
        for i, a in enumerate(NAMES[:5])
        for j, b in enumerate(NAMES)
    ]
    pairs = pd.DataFrame(rows, columns=["site", "target", "distance", "people", "region"])
    pairs.to_csv("pairs.csv", index=False)
    pd.read_csv("t.csv")[["name", "x", "y"]][:5].to_csv("sites.csv", index=False)
    expected = {name: mean([1, 4], name == REGIONS) for name in BY_REGION}
    for source in (
        f"sites.csv {SITING} --demand t.csv --fair-to region",
        "pairs.csv --objective siting --weight-column people --fair-to region",
        f"t.csv {SITING} --fair-to t.csv:region",
    ):
        assert run(f"attack {source} --items b,e --tau 0 --json").json["terms"] == pytest.approx(
            expected
        )


@pytest.mark.parametrize("objective", ["domset", "influence --probability 1 --samples 3000"])
def test_groups_of_people_count_by_their_share(run, objective):
    Path("g.txt").write_text(
        "".join(f"{node} {'big' if node < 7 else 'small'}\n" for node in range(1, 10))
    )
    line = f"select hubs.txt --objective {objective} -k 2 --tau 0 --fair-to g.txt"
    result = run(f"{line} --json --report r.html").json
    assert result["terms"] == pytest.approx(
        {"big": 5 / 6 if objective == "domset" else 1, "small": 1}
    )


def test_people_who_are_in_no_edge_are_refused(run, refused):
    Path("g.txt").write_text("".join(f"{node} {'ab'[node % 2]}\n" for node in range(1, 12)))
    line = "select hubs.txt -k 2 --tau 0 --fair-to g.txt"
    assert "'11', who is in no edge" in refused(line)
    assert run(f"{line} --as-is --json").json["n"] == 9


def test_picks_fail_by_chance(run):
    line = f"select t.csv {SITING} -k 3 --tau 0 --failure 0.3"
    result = run(f"{line} --json --output r.json --rows r.csv --report r.html --plot p.png").json
    best = min(expected_mean(picks, 0.3) for picks in combinations(range(8), 3))
    assert result["siting"]["mean_distance"] == pytest.approx(best)
    picks = [NAMES.index(label) for label in result["selected"]]
    if_lost = [expected_mean([p for p in picks if p != lost], 0.3) for lost in picks]
    assert pd.read_csv("r.csv")["mean_distance_if_lost"].tolist() == pytest.approx(if_lost)
    assert "down 30% of the time" in Path("r.html").read_text()
    assert f"{best:.1f} on average" in run("attack t.csv --tau 0 --selection r.json").words


def test_compare_attacks_every_algorithm_under_the_hazards(run):
    line = f"compare t.csv {SITING} -k 2 --tau 1 2 --hazards region"
    run(f"{line} --algorithms greedy pro auto --output c.csv")
    table = pd.read_csv("c.csv").set_index(["algorithm", "tau"])
    best = min(
        max(mean(set(picks) - items) for items in BY_REGION.values())
        for picks in combinations(range(8), 2)
    )
    assert table.loc[("select", 1), "robust_mean_distance"] == pytest.approx(best)
    assert table.loc[("greedy", 2), "robust_mean_distance"] == pytest.approx(DISTANCES.max())
    assert not table.loc[("pro", 2), "fits"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hubs.txt --protect 77", "no item is labelled '77'"),
        ("hubs.txt --hazards region", "there is no such file"),
        ("hubs.txt --objective domset --hazard-radius 3", "it is for --objective siting"),
        ("hubs.txt --failure 5", "such as 0.02"),
        ("hubs.txt --fair-to hazards.csv --algorithm pro", "it is for auto or saturate"),
        ("points.npy --objective log-det --failure 0.1", "no effect on log-det"),
        (f"t.csv {SITING} --hazards region --hazard-radius 3", "in one way"),
        (f"t.csv {SITING} --fair-to hazards.csv", "give each target one group"),
        (f"t.csv {SITING} --hazards nowhere", "nowhere"),
    ],
)
def test_mistakes_are_named(refused, line, message):
    assert message in refused(f"select {line} -k 2 --tau 1")
