"""Know, or ask. The files are invented, and `cases.json` has their answers by exhaustive search."""

import json
import shlex
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpupro.cli import main

FILES = Path(__file__).with_name("files")
CASES = {case["name"]: case for case in json.loads((FILES / "cases.json").read_text("utf-8"))}
ONE = "-k 1 --tau 0 --json"


@pytest.fixture
def attempt(run, capsys):
    """Run arguments beside the files, and give the result or else the message."""
    shutil.copytree(FILES, ".", dirs_exist_ok=True)

    def command(arguments):
        status, (out, err) = main(arguments), capsys.readouterr()
        assert status in (0, 2)
        return (None, err) if status else (json.loads(out), "")

    return command


def offered(message):
    """The arguments of each command that a question prints."""
    return [shlex.split(line)[1:] for line in message.splitlines() if line.startswith("  gpupro ")]


def assert_right(result, case):
    found = reduce(dict.get, case["key"].split("."), result)
    wanted = case["value"]
    assert found == (wanted if isinstance(wanted, list) else pytest.approx(wanted, rel=1e-4))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_file_is_read_rightly_or_refused(attempt, case):
    result, message = attempt([*case["args"], "--json"])
    if result is not None:
        assert case["want"] != "refusal"
        assert_right(result, case)
        return
    assert case["want"] != "value"
    assert any(word.lower() in message.lower() for word in case["words"])
    if "then" in case:
        assert_right(attempt([*case["args"], *case["then"], "--json"])[0], case)


@pytest.mark.parametrize(
    "name",
    [
        "code-column-in-square-matrix",
        "travel-matrix-read-as-vectors",
        "many-areas-taken-for-sites",
        "unnamed-degrees-read-as-vectors",
        "row-number-taken-for-an-end",
        "coverage-table-read-as-vectors",
        "gephi-type-in-another-language",
        "x-y-in-degrees",
        "ends-with-roles",
        "ids-as-features",
    ],
)
def test_the_first_reading_is_the_right_one_and_none_is_asked_about_again(attempt, name):
    case = CASES[name]
    first, *others = offered(attempt([*case["args"], "--json"])[1])
    assert first[: len(case["args"])] == case["args"]
    assert_right(attempt(first)[0], case)
    assert others
    assert not any(offered(attempt([*other, "--algorithm", "greedy"])[1]) for other in others)


def test_all_that_is_open_is_asked_at_once(refused):
    rows = ["1;A;1.250;2.500;", "2;B;3.750;1.125;4.250", "3;C;2.250;5.500;1.750", "4;D;9;8;7"]
    Path("t.csv").write_text("\n".join(["plate;name;P;Q;R", *rows]))
    first = offered(refused("select t.csv --objective siting -k 1 --tau 0"))[0]
    assert " ".join(first[8:]) == (
        "--skip-columns plate --decimal , --metric precomputed --sites columns --unserved DISTANCE"
    )


@pytest.mark.parametrize("header", ["follower_id,followed_id", "user,following", "Follower,User"])
@pytest.mark.parametrize(
    ("flags", "reach"),
    [
        ("", {"hub": 4, "bot": 1}),
        ("--columns 2,1", {"hub": 4, "bot": 1}),
        ("--directed --reverse", {"hub": 4, "bot": 1}),
        ("--directed --no-reverse", {"hub": 1, "bot": 3}),
        ("--undirected", {"hub": 4, "bot": 3}),
    ],
)
def test_an_account_reaches_its_followers(run, header, flags, reach):
    Path("f.csv").write_text(f"{header}\nann,hub\nbob,hub\nbot,hub\nbot,ann\n")
    for item, count in reach.items():
        line = f"attack f.csv --header --tau 0 --json --items {item} {flags}"
        assert run(line).json["value"] == count


@pytest.mark.parametrize(
    ("text", "is_asked"),
    [
        ("1 2\n3 2\n3 1\n", False),
        ("1 2\n2 1\n3 2\n2 3\n3 3\n", False),
        ("1 2\n2 1\n3 2\n", True),
        ("node_a,node_b\n1,2\n3,2\n", False),
        ("source,target\n1,2\n3,2\n", False),
        ("sender,recipient\n1,2\n2,1\n", False),
        ("sender,recipient\n1,2\n3,2\n", True),
        (":START_ID(Person),:END_ID(Person)\n1,2\n3,2\n", True),
        ("Source,Target,Type\n1,2,Undirected\n3,2,Undirected\n", False),
        ("Source,Target,Typ\n1,2,Gerichtet\n3,2,Gerichtet\n", True),
    ],
)
def test_an_edge_list_is_undirected_only_if_nothing_speaks_against_it(attempt, text, is_asked):
    Path("g.txt").write_text(text)
    result, message = attempt(f"select g.txt {ONE}".split())
    assert "which way its edges lead" in message if is_asked else "undirected" in result["read"]


@pytest.mark.parametrize(
    ("spell", "is_rounded"),
    [
        (str, False),
        ("{:.5E}".format, True),
        (lambda number: repr(float(number)), True),
        (lambda number: f"{number // 10**4}0000", True),
        (lambda number: f"{number % 1000:.18e}", False),
    ],
)
def test_rounded_ids_are_refused(attempt, spell, is_rounded):
    ids = [spell(1_326_849_326_591_894_416 + 10**14 * i + i) for i in range(5)]
    Path("g.csv").write_text(
        "".join(f"{a},{b}\n" for a, b in zip(ids, ids[1:] + ids[:1], strict=True))
    )
    line = f"select g.csv --objective domset {ONE}".split()
    assert ("rounded" in attempt(line)[1]) == is_rounded
    assert attempt([*line, "--as-is"])[0]["n"] == 5


def test_numbers_that_may_be_chances_are_asked_about(run, refused):
    Path("g.csv").write_text(
        "source,target,weight\na,b,1\na,c,1\nd,e,0.001\nd,f,0.001\nd,g,0.001\n"
    )
    line = f"select g.csv --objective influence --directed --samples 2000 {ONE}"
    chances, _ = offered(refused(line))
    assert run("", *chances).json["selected"] == ["a"]


@pytest.mark.parametrize("row", [0, 12])
def test_totals_under_any_name_are_no_vector(attempt, row):
    values = np.random.default_rng(0).normal(size=(12, 4)).round(3)
    table = pd.DataFrame(np.insert(values, row, values.sum(axis=0), axis=0)).add_prefix("emb_")
    table.set_axis([f"r{i}" for i in range(13)]).to_csv("t.csv")
    assert (
        f"line {row + 2}: its numbers are the totals" in attempt(f"select t.csv {ONE}".split())[1]
    )


@pytest.mark.parametrize("flags", ["--fair-to name", "--hazards name", "--groups name --at-most 1"])
@pytest.mark.parametrize("ids", [["", "", "", "", ""], ["id,", "7,", "8,", "9,", "11,"]])
def test_a_column_with_another_use_still_names_the_rows(run, flags, ids):
    rows = ["name,lat,lon", "ann,50,7", "bob,51,8", "cy,52,7", "dee,50,9"]
    Path("p.csv").write_text("".join(f"{code}{row}\n" for code, row in zip(ids, rows, strict=True)))
    picks = run(f"select p.csv -k 2 --tau 1 --json {flags}").json["selected"]
    assert set(picks) < {"ann", "bob", "cy", "dee"}


@pytest.mark.parametrize("columns", ["", "--columns lat,lon", "--columns lon,lat"])
def test_geojson_has_the_longitude_first_also_from_a_plane(run, columns):
    Path("p.csv").write_text("name,lat,lon\nann,50.5,7.5\nbob,51.5,8.5\n")
    run(f"attack p.csv --tau 0 --items ann --metric euclidean {columns} --rows a.geojson")
    (feature,) = json.loads(Path("a.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [7.5, 50.5]


def test_a_decimal_comma_is_no_position(run):
    rows = [f"{site};{town};{km},5" for site, km in (("A", 9), ("B", 4)) for town in "xyz"]
    Path("t.csv").write_text("\n".join(["Standort;Kunde;Fahrzeit", *rows]))
    message = run(f"select t.csv --objective siting {ONE}", status=2).err
    assert run("", *offered(message)[0]).json["siting"]["mean_distance"] == 4.5


@pytest.mark.parametrize("cell", ["{} min", "0:{:02}"])
@pytest.mark.parametrize("objective", ["siting --sites rows", "exemplar"])
def test_numbers_with_units_are_not_skipped_as_text(refused, cell, objective):
    Path("t.csv").write_text(f"name,a,b,c\nP,{cell.format(5)},2,3\nQ,{cell.format(7)},9,1\n")
    assert "without a unit" in refused(f"select t.csv --objective {objective} {ONE}")


def test_a_place_that_stands_for_all_the_others_is_refused(attempt):
    people = [11, 23, 5, 42, 7, 19]
    rows = [f"p{i},5{i % 3}.5,{7 + i}.5,{n}" for i, n in enumerate([*people, sum(people)])]
    Path("t.csv").write_text("\n".join(["name,lat,lon,people", *rows]))
    line = f"select t.csv --weight-column people {ONE}".split()
    assert "'p6' is the total" in attempt(line)[1]
    assert attempt([*line, "--as-is"])[0]["n"] == 7


@pytest.mark.parametrize(("yes", "no"), [("True", "False"), ("x", ""), ("Yes", "no")])
def test_marks_are_memberships(run, yes, no):
    Path("t.csv").write_text(f"who,a,b,c\nann,{yes},{no},{yes}\nbob,{no},{yes},{no}\n")
    result = run(f"select t.csv --objective coverage {ONE}").json
    assert (result["selected"], result["value"]) == (["ann"], 2)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("von,nach,Länge\na,b,2\nb,c,3\nc,d,1\nb,e,4\n", "--columns von,nach,Länge --network"),
        ("1 40 50\n2 7 31\n3 95 12\n4 40 8\n", "--label-column 1 --metric euclidean --columns 2,3"),
        ("user,item\n1,7\n1,8\n2,7\n", "--objective coverage"),
        ("A,B,C\n0.2,0.5,0.9\n0.4,0.1,0.3\n0.6,0.2,0.8\n0.3,0.3,0.1\n", "--sites columns"),
        ("name,R,S,T,U,V\na,5,9,7,3,8\nb,6,2,7,3,4\n", "siting --sites rows"),
    ],
    ids=["roads", "numbered points", "sets", "hours", "matrix"],
)
def test_a_shape_that_fits_several_readings_offers_each(attempt, text, flags):
    Path("t.csv").write_text(text, encoding="utf-8")
    readings = offered(attempt(f"select t.csv {ONE}".split())[1])
    assert any(" ".join(reading).endswith(flags) for reading in readings)


@pytest.mark.parametrize("again", ["a,b,9", "b,a,9"])
def test_a_road_with_two_lengths_is_refused(attempt, again):
    Path("r.csv").write_text(f"from,to,km\na,b,2\nb,c,4\n{again}\n")
    line = f"select r.csv --network --undirected {ONE}".split()
    assert "from 'a' to 'b' again with another length" in attempt(line)[1]
    assert attempt([*line, "--as-is"])[0]["siting"]["mean_distance"] == pytest.approx(2)


def test_the_first_of_many_arrays_needs_no_second_question(attempt):
    roads = np.array([[1, 2, 30], [2, 3, 17], [3, 4, 46], [2, 5, 12], [5, 1, 28]])
    np.savez("all.npz", **{f"net{i}": roads for i in range(20)})
    first = offered(attempt(f"select all.npz {ONE}".split())[1])[0]
    assert attempt(first)[0]["n"] == 5


def test_nor_does_any_other_of_them(attempt):
    roads = np.array([[1, 2, 30], [2, 3, 17], [3, 4, 46], [2, 5, 12], [5, 1, 28], [2, 1, 30]])
    np.savez("all.npz", **{f"net{i}": roads for i in range(20)})
    readings = offered(attempt(f"select all.npz {ONE} --algorithm greedy".split())[1])
    assert readings[-1][-5:-3] == ["--key", "net11"]
    assert not any(
        offered(attempt(reading)[1]) for reading in readings if "DISTANCE" not in reading
    )


@pytest.mark.parametrize(
    ("text", "count"),
    [("site\nSite 1\n", 1), ("Site 1\nMünchen\n", 2), ("Muenchen\nSite 1\n", None)],
)
def test_a_misspelt_first_name_is_no_header(attempt, text, count):
    Path("r.csv").write_text("from,to,km\nSite 1,München,2\nMünchen,Ulm,4\n", encoding="utf-8")
    Path("s.csv").write_text(text, encoding="utf-8")
    result, message = attempt(f"select r.csv --network --sites s.csv {ONE}".split())
    assert result["n"] == count if count else "'Muenchen', which FILE lacks" in message


def test_two_columns_of_places_need_a_choice(attempt):
    Path("r.csv").write_text("from,to,km\nAsh,Elm,2\nElm,Fir,4\nFir,Oak,1\n")
    Path("s.csv").write_text("depot,town served\nAsh,Elm\nAsh,Fir\n")
    line = f"select r.csv --network {ONE} --sites".split()
    assert "names items in both" in attempt([*line, "s.csv"])[1]
    assert attempt([*line, "s.csv:depot"])[0]["selected"] == ["Ash"]


def test_a_list_without_a_label_is_refused(refused):
    Path("s.csv").write_text("depot,opened\n,1990\n")
    assert "is empty in 'depot'" in refused(f"select hubs.txt {ONE} --protect s.csv")
