"""Tables with cells that are neither numbers nor text."""

import json
from pathlib import Path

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
    result = run(f"select t.parquet {ONE_SITE}").json
    assert (result["selected"], result["siting"]["mean_distance"]) == (["B"], 4)


def test_a_list_in_each_row_is_a_matrix_of_distances(run, refused):
    write_lines({"name": name, "to": row} for name, row in KM.items())
    result = run(f"select t.jsonl {ONE_SITE}").json
    assert (result["selected"], result["siting"]["mean_distance"]) == (["B"], 4)

    write_lines({"name": name, "to": row, "floors": 2} for name, row in KM.items())
    assert "lists in column 'to'" in refused(f"select t.jsonl {ONE_SITE}")
