"""Tables with cells that are neither numbers nor text, or with numbers for names."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

KM = {"A": [1, 9, 9], "B": [4, 4, 4], "C": [9, 9, 1]}
PAIRS = [(site, f"t{target}", km) for site, row in KM.items() for target, km in enumerate(row)]
ONE_SITE = "--objective siting -k 1 --tau 0 --json"


def write_lines(records):
    Path("t.jsonl").write_text("".join(f"{json.dumps(record)}\n" for record in records))


def test_true_and_false_come_back_in_the_picked_rows(run):
    flags = {"A": True, "B": False, "C": None}
    write_lines({"id": name, "embedding": row, "is_new": flags[name]} for name, row in KM.items())
    run("select t.jsonl -k 3 --tau 0 --rows picks.parquet")
    assert pd.read_parquet("picks.parquet").set_index("id").is_new.to_dict() == flags


@pytest.mark.parametrize("cell", [[0.5, 2.0, 1.0], ["a", "b"], {"a": 1}, [{"a": 1}]])
@pytest.mark.parametrize("place", [0, 3])
def test_lists_and_records_beside_pairs_are_ignored(run, cell, place):
    table = pd.DataFrame(PAIRS, columns=["a", "b", "km"])
    table.insert(place, "extra", [cell] * len(table))
    table.to_parquet("t.parquet")
    result = run(f"select t.parquet {ONE_SITE} --sites a").json
    assert (result["selected"], result["siting"]["mean_distance"]) == (["B"], 4)


def test_a_list_in_each_row_is_a_matrix_of_distances(run, refused):
    write_lines({"name": name, "to": row} for name, row in KM.items())
    result = run(f"select t.jsonl {ONE_SITE} --sites rows").json
    assert (result["selected"], result["siting"]["mean_distance"]) == (["B"], 4)

    write_lines({"name": name, "to": row, "floors": 2} for name, row in KM.items())
    assert "lists in column 'to'" in refused(f"select t.jsonl {ONE_SITE}")


@pytest.mark.parametrize("corner", ["", "zone"])
def test_a_matrix_between_numbered_zones_is_labelled_by_them(run, corner):
    Path("m.csv").write_text(f"{corner},101,205,307\n101,0,5,9\n205,5,0,4\n307,9,4,0\n")
    result = run(f"select m.csv {ONE_SITE}").json
    assert (result["selected"], result["siting"]["mean_distance"]) == ([205], 3)


def test_a_matrix_with_an_empty_diagonal_may_have_no_header(run, refused):
    Path("m.csv").write_text(",5,9,7\n5,,3,4\n9,3,,8\n7,4,8,\n")
    assert "--no-header\n" in refused(f"select m.csv {ONE_SITE}")
    assert run(f"select m.csv {ONE_SITE} --no-header").json["siting"]["mean_distance"] == 3


@pytest.mark.parametrize(
    ("corner", "ids", "added"),
    [("zone", [7, 3, 5, 9, 2], 0), ("TAZ", [7, 3, 5, 9, 2], 0.5), ("n", [2, 3, 4, 5, 6], 0)],
)
def test_a_first_column_of_ids_is_no_distance(run, refused, corner, ids, added):
    rows = [*KM.values(), [9, 9, 9], [8, 8, 8]]
    table = pd.DataFrame(rows, pd.Index(ids, name=corner), ["North", "South", "East"])
    (table + added).to_csv("m.csv")
    line = f"select m.csv {ONE_SITE} --sites rows"
    assert f"{line} --label-column {corner}\n" in refused(line)
    result = run(f"{line} --label-column {corner}").json
    assert (result["selected"], result["siting"]["mean_distance"]) == ([3], 4 + added)
    assert "to 4 targets" in run(f"{line} --as-is").json["read"]


def test_a_first_column_of_other_whole_numbers_stays_distances(run):
    table = pd.DataFrame({"zone 1": [1, 4, 9], "zone 2": 4, "zone 3": [9, 4, 1], "zone 4": 4})
    table.to_csv("m.csv", index=False)
    assert "3 sites to 4 targets" in run(f"select m.csv {ONE_SITE} --sites rows").json["read"]


@pytest.mark.parametrize(
    ("name", "cells"), [("Nearest", [1, 4, 1]), ("capacity", [5, 2, 5]), ("beds", [500, 200, 500])]
)
def test_other_figures_beside_a_matrix_are_refused(run, refused, name, cells):
    table = pd.DataFrame(KM, ["North", "South", "East"]).assign(**{name: cells})
    table.to_csv("columns.csv")
    table.T.to_csv("rows.csv")
    line = f"select columns.csv {ONE_SITE} --sites columns"
    for message in refused(line), refused(f"select rows.csv {ONE_SITE} --sites rows"):
        assert f"{name!r} seems to be no site or target" in message
    assert run(f"{line} --as-is").json["n"] == 4
    assert run(f"{line} --skip-columns {name}").json["selected"] == ["B"]


ROADS = [(1, 2, 4.5), (2, 3, 1.5), (3, 4, 2.5), (4, 1, 9.5), (2, 5, 1.5), (5, 3, 7.5)]
ON_ROADS = "select roads.csv --network --undirected -k 1 --tau 0 --json"


@pytest.mark.parametrize("header", ["road node_a node_b", "link_id A B", "OBJECTID FNODE TNODE"])
def test_a_first_column_that_numbers_the_roads_is_skipped(run, header):
    number, *ends = header.split()
    pd.DataFrame(ROADS, columns=[*ends, "length"]).rename_axis(number).to_csv("roads.csv")
    outcome = run(ON_ROADS)
    assert (outcome.json["n"], outcome.json["selected"], outcome.err) == (5, [2], "")
    assert outcome.json["siting"]["mean_distance"] == pytest.approx((4.5 + 1.5 + 4 + 1.5) / 5)


def test_it_is_asked_about_if_the_names_do_not_tell(run, refused):
    pd.DataFrame(ROADS, columns=["von", "nach", "length"]).rename_axis("weg").to_csv("roads.csv")
    assert "--columns von,nach\n" in refused(ON_ROADS)
    outcome = run(f"{ON_ROADS} --columns 2,3")
    assert (outcome.json["n"], outcome.err) == (5, "")


def test_two_places_in_a_row_are_not_taken_for_distances(run, refused):
    rows = "A,50.1,8.1,50,8\nB,51.1,8.1,50,8\nC,52.1,8.1,51,8\n"
    Path("t.csv").write_text(f"name,lat,lon,depot_lat,depot_lon\n{rows}")
    line = "select t.csv -k 1 --tau 0 --json"
    assert f"{line} --objective siting --columns lat,lon --unweighted\n" in refused(line)
    assert run(f"{line} --columns lat,lon --unweighted").json["selected"] == ["B"]


def test_a_number_beside_an_embedding_is_asked_about(run, refused):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(20, 12))).add_prefix("emb_")
    table.assign(score=random.random(20), text=list("abcdefghijklmnopqrst")).to_csv("t.csv")
    line = "select t.csv -k 2 --tau 0 --json"
    assert f"{line} --skip-columns score\n" in refused(line)
    for flags, width in [("--skip-columns score", 12), ("--scores score", 12), ("--as-is", 13)]:
        assert f"{width} dimensions" in run(f"{line} {flags}").json["read"]
