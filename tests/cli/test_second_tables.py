"""TABLE:COLUMN, and names in place of codes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# Each of these items covers one target of its own, so a pick is worth its weight.
ITEMS = "name,t1,t2,t3\nAsh,1,0,0\nBirch,0,1,0\nCafé,0,0,1\n"
CODED = "id,name,a,b\n17,Ash,0,1\n4,Birch,5,1\n9,Ash,9,9\n" + "".join(
    f"{code},Tree {code},1,{code}\n" for code in range(20, 27)
)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("name,cost\nAsh,1250\nBirch,980\nCafé,5\n", ""),
        ("Ash,1250\nBirch,980\nCafe\u0301,5\n", ""),
        ("price,name\n5,Café\n1250,Ash\n980,Birch\n7,Elm\n", ""),
        (",name,price\n0,Ash,1250\n1,Birch,980\n2,Café,5\n", ""),
        ("id,remark,name,price\n3,new,Ash,1250\n1,,Birch,980\n2,,Café,5\n", ""),
        ("size,name,rent\n3,Ash,1250\n1,Birch,980\n2,Café,5\n", ":rent"),
        ("a,b,rent\nBirch,Ash,1250\nCafé,Birch,980\nAsh,Café,5\n", ":b,rent"),
        ('name,cost\nAsh,"$1,250.00"\nBirch,$980.00\nCafé,$5\n', ""),
        ("name;cost\nAsh;1.250 €\nBirch;980 €\nCafé;5 €\n", ""),
        ("name,cost\nAsh,CHF 1250\nBirch,CHF 980\nCafé,CHF 5\n", ""),
        (",cost\nAsh,1250\nBirch,980\nCafé,5\n", ""),
        ("cost,\n1250,Ash\n980,Birch\n5,Café\n", ""),
        ("cost,,\n1250,Ash,\n980,Birch,\n5,Café,\n", ""),
        ("name,price,\nAsh,1250,0\nBirch,980,1\nCafé,5,2\n", ""),
        ("1250\n980\n5\n", ""),
    ],
)
def test_every_layout_gives_the_same_costs(run, text, column):
    Path("items.csv").write_text(ITEMS, encoding="utf-8")
    Path("t.csv").write_text(text, encoding="utf-8")
    line = "select items.csv -k 2 --tau 0 --objective exemplar --include Ash,Café --json"
    outcome = run(f"{line} --costs t.csv{column} --budget 9999")
    assert outcome.json["spent"] == 1255
    assert "t.csv" not in outcome.err


@pytest.mark.parametrize(("cell", "other"), [("1,250", "."), ("1.250", ",")])
def test_a_mark_that_may_group_thousands_is_asked_about(run, refused, cell, other):
    Path("items.csv").write_text(ITEMS, encoding="utf-8")
    Path("t.csv").write_text(f"name;cost\nAsh;{cell}\nBirch;980\nCafé;5\n", encoding="utf-8")
    line = "select items.csv -k 1 --tau 0 --objective exemplar --include Ash --json"
    line += " --costs t.csv --budget 9999"
    assert f"# {cell} is 1250\n  gpupro {line} --decimal {other}\n" in refused(line)
    assert run(line, "--decimal", other).json["spent"] == 1250
    assert run(line, "--decimal", cell[1]).json["spent"] == 1.25


def test_row_numbers_are_not_taken_for_labels(run):
    np.save("eye.npy", np.eye(3))
    pd.DataFrame({"target": [2, 0, 1], "people": [5, 70, 900]}).to_csv("w.csv")
    line = "attack eye.npy --tau 0 --objective coverage --items 0 --json --weights"
    assert run(f"{line} w.csv").json["value"] == run(f"{line} w.csv:people").json["value"] == 70


def test_labels_that_could_be_in_two_columns_are_asked_about(run, refused):
    np.save("eye.npy", np.eye(3))
    line = "attack eye.npy --tau 0 --objective coverage --items 0 --json --weights"
    Path("w.csv").write_text("a,b,people\n0,1,5\n1,2,70\n2,0,900\n")
    assert f"gpupro {line} w.csv:b,people\n" in refused(f"{line} w.csv:people")
    assert run(f"{line} w.csv:b,people").json["value"] == 900
    Path("w.csv").write_text("ward,people\nx,5\ny,70\nz,900\n")
    assert run(f"{line} w.csv").json["value"] == 5


def test_mistakes_are_named(refused):
    Path("w.csv").write_text("node,old,young\n" + "".join(f"{n},10,20\n" for n in range(1, 10)))
    line = "select hubs.txt -k 1 --tau 0 --weights"
    assert "--weights w.csv:young" in refused(f"{line} w.csv")
    assert "no column 'aged'" in refused(f"{line} w.csv:aged")
    assert "would overwrite the input" in refused(f"{line} w.csv:old --output w.csv")


def test_names_are_shown_and_codes_keep_working(run):
    Path("coded.csv").write_text(CODED)
    line = "select coded.csv --objective exemplar -k 2 --tau 0 --json --include"
    by_code, by_name = run(f"{line} 17,4").json, run(line, "Ash (17),Birch").json
    assert by_code["selected"] == by_name["selected"] == ["Ash (17)", "Birch"]
    assert run(f"{line} 17,4 --label-column id").json["selected"] == [17, 4]

    Path("old.json").write_text('{"format": 1, "selected": [17, 4]}')
    again = run("attack coded.csv --objective exemplar --tau 0 --selection old.json --json").json
    assert again["value"] == by_code["value"]
    table = pd.read_csv("coded.csv")
    table.assign(cost=2 * table["id"])[["id", "cost"]].to_csv("costs.csv", index=False)
    assert run(f"{line} 17,4 --costs costs.csv --budget 99").json["spent"] == 42


@pytest.mark.parametrize("rent", ["$1,250", "1,250 €", "(1,250)"])
def test_prices_in_another_column_prove_no_decimal_comma(refused, rent):
    Path("items.csv").write_text(ITEMS, encoding="utf-8")
    rows = f'Ash,"12,500","{rent}"\nBirch,980,7\nCafé,5,7\n'
    Path("t.csv").write_text(f"name,cost,rent\n{rows}", encoding="utf-8")
    line = "select items.csv -k 1 --tau 0 --objective exemplar --include Ash --json"
    assert "# 12,500 is 12500" in refused(f"{line} --costs t.csv:cost --budget 99999")


def test_prices_that_are_not_used_leave_no_note_on_decimal_marks(run):
    rows = 'A,50.5,7.25,"1,250 €"\nB,51.5,8.25,"2,100 €"\n'
    Path("t.csv").write_text(f"name,lat,lon,rent\n{rows}", encoding="utf-8")
    assert "decimal" not in run("select t.csv -k 1 --tau 0 --unweighted --json").json["read"]
