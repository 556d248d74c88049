"""--costs, --budget, --groups, --at-least, --at-most and --keep."""

from pathlib import Path

import pandas as pd
import pytest

import gpupro
from tests import sites
from tests.cli.helpers import figures

PRICES = "node,price\n1,5\n2,5\n7,2\n" + "".join(f"{node},1\n" for node in (3, 4, 5, 6, 8, 9))
SHOPS = "name,x,y,rent,side\na,0,1,3,west\nb,0,2,1,west\nc,9,1,2,east\nd,9,3,4,east\ne,4,4,1,NA\n"


@pytest.fixture(autouse=True)
def files(run):
    Path("prices.csv").write_text(PRICES)
    Path("shops.csv").write_text(SHOPS)


def test_costs_from_a_second_table(run):
    """To keep all nine nodes takes both hubs or a hub and its leaves, and more besides."""
    line = "select hubs.txt --tau 1 --costs prices.csv --budget 10"
    result = run(line, "--json").json
    assert figures(result, "format", "robust_value", "optimal") == (1, 8, True)
    assert result["spent"] == sum(
        2 if node == 7 else 5 if node < 3 else 1 for node in result["selected"]
    )
    assert "No allowed choice keeps more than 8" in run(line, "--output", "r.json").words
    assert run("attack hubs.txt --tau 1 --selection r.json --json").json["robust_value"] == 8


@pytest.mark.parametrize("algorithm", ["auto", "greedy", "oblivious-greedy"])
def test_columns_of_the_file_are_no_features(run, algorithm):
    flags = "--costs rent --budget 5 --groups side --at-least 1 --objective exemplar --json"
    result = run(f"select shops.csv --tau 1 {flags} --algorithm {algorithm} --output r.json").json
    assert sorted(result["selected"]) == ["b", "c", "e"]
    assert figures(result, "spent", "counts") == (4, {"west": 1, "east": 1, "NA": 1})
    f = gpupro.Exemplar(pd.read_csv("shops.csv")[["x", "y"]])
    assert result["value"] == pytest.approx(f([1, 2, 4]).item())
    assert (
        run("attack shops.csv --tau 1 --selection r.json --json").json["value"] == result["value"]
    )


def test_limits_by_group_and_groups_that_overlap(run):
    Path("teams.csv").write_text("node,team\n1,hubs\n2,hubs\n2,even\n4,even\n")
    words = run("select hubs.txt -k 2 --tau 0 --groups teams.csv --at-least hubs=1,even=2").words
    assert "by auto: 2, 4" in words
    assert "hubs=1, even=2" in words


def test_keep(run):
    result = run("select hubs.txt --tau 1 --keep 55% --json").json
    assert figures(result, "k", "robust_value", "at_least") == (2, 5, 2)
    assert "at least 4 items, so none is smaller" in run("select hubs.txt --tau 1 --keep 7").words


def test_keep_is_a_share_of_the_whole_demand(run, refused):
    pd.DataFrame({"name": ["a", "b"], "lat": [50, 51], "lon": 7}).to_csv("two.csv", index=False)
    towns = {"name": ["x", "y", "z"], "lat": [50, 51, 60], "lon": 7, "population": [3, 2, 5]}
    pd.DataFrame(towns).to_csv("three.csv", index=False)
    line = "select two.csv --demand three.csv --weight-column population --tau 0"
    assert run(f"{line} --radius 20 --keep 40% --json").json["robust_value"] == 5
    assert "only 50.0% of the whole" in refused(f"{line} --radius 20 --keep 90%")
    assert "--mean-distance" in refused(f"{line} --keep 90%")


def test_compare(run):
    run("compare hubs.txt --tau 0 1 --costs prices.csv --budget 10 --output t.csv")
    table = pd.read_csv("t.csv")
    assert table.algorithm.tolist() == ["greedy", "oblivious_greedy", "select"] * 2
    assert table.robust_value.iloc[-1] == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "-k is required"),
        ("-k 2 --keep 90%", "drop -k"),
        ("--keep 0.9", "write --keep 90%"),
        ("--keep 10", "no selection keeps 10"),
        ("-k 2 --budget 5", "--budget has no effect without --costs"),
        ("-k 2 --groups prices.csv", "without --at-least or --at-most"),
        ("-k 4 --costs prices.csv --budget 5 --algorithm pro", "no effect on the algorithm pro"),
        ("--costs price --budget 5", "there is no such file"),
        ("--costs prices.csv --budget 1", "budget of 1"),
        ("--costs shops.csv:rent --budget 5", "names none of the items"),
        ("--costs few.csv --budget 5", "no cost for item 3"),
        ("-k 2 --groups typo.csv --at-most 1", "lacks the item '2', and lists '22'"),
        ("--costs negative.csv --budget 5", "item 2 has the cost -5"),
        ("-k 2 --groups prices.csv --at-least 1", "k = 2"),
        ("-k 2 --groups prices.csv --at-most x=1", "no item in the group 'x'"),
        ("--costs prices.csv --budget 9 --output prices.csv", "prices.csv"),
    ],
)
def test_mistakes_are_named(refused, flags, message):
    Path("few.csv").write_text("node,price\n1,5\n2,5\n")
    Path("typo.csv").write_text(PRICES.replace("2,5", "22,5"))
    Path("negative.csv").write_text(PRICES.replace("2,5", "2,-5"))
    assert message in refused(f"select hubs.txt --tau 1 {flags}")


def test_chamas_sensors(run, data_folder):
    impacts, undetected = sites.net3(data_folder)
    impacts.assign(missed=impacts.scenario.map(undetected)).to_csv("net3.csv", index=False)
    Path("zones.csv").write_text("sensor,zone\n15,a\n16,a\n17,a\n16,b\n17,b\n18,b\n")
    flags = "--objective siting --columns sensor,scenario,impact --unserved missed --json"
    limits = "--groups zones.csv --at-least a=2 --at-most a=2,b=1"
    result = run(f"select net3.csv -k 5 --tau 0 {flags} {limits}").json
    assert sorted(result["selected"]) == [15, 16, 19, 38, 65]
