from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpupro

X = np.random.default_rng(0).normal(size=(12, 3))
WEIGHTS = np.arange(12) % 4
BUILDS = {"exemplar": gpupro.Exemplar, "facility-location": gpupro.FacilityLocation.from_vectors}


@pytest.fixture
def value(run):
    table = pd.DataFrame(X, [f"row{i}" for i in range(12)], ["a", "b", "c"]).rename_axis("name")
    table.to_csv("plain.csv")
    table.assign(count=WEIGHTS).to_csv("counted.csv")
    table.assign(count=WEIGHTS)[:5].to_csv("few.csv")
    table.assign(count=WEIGHTS)["count"][::-1].to_csv("w.csv")
    np.save("w.npy", WEIGHTS)
    np.save("two.npy", X[:2])
    return lambda flags: run(f"attack {flags} --tau 0 --json").json["value"]


@pytest.mark.parametrize("objective", BUILDS)
def test_weights_of_vectors_equal_repeated_targets(value, objective):
    expected = BUILDS[objective](X, target_vectors=X.repeat(WEIGHTS, 0))([1, 5]).item()
    for source in (
        "counted.csv --weight-column count",
        "plain.csv --weights w.csv",
        "plain.csv --weights w.npy",
        "plain.csv --target-vectors counted.csv --weight-column count",
    ):
        assert value(f"{source} --objective {objective} --items row1,row5") == pytest.approx(
            expected
        )


def test_other_files_of_vectors(value):
    line = "plain.csv --objective facility-location --items row1"
    for name in ("target_vectors", "query", "avoid"):
        expected = gpupro.FacilityLocation.from_vectors(X, **{name: X[:2]})([1]).item()
        assert value(f"{line} --{name.replace('_', '-')} two.npy") == pytest.approx(expected)


@pytest.mark.parametrize("flags", ["", "--objective influence --probability 0"])
def test_weights_of_nodes_go_by_label_and_are_saved(run, flags):
    Path("w.txt").write_text("".join(f"{node} {10 * (node == 7)}\n" for node in range(9, 0, -1)))
    run(f"select hubs.txt -k 1 --tau 0 --weights w.txt --output r.json {flags}")
    assert run("attack hubs.txt --tau 0 --selection r.json --json").json["value"] == 10


def test_weights_of_elements(value):
    Path("sets.csv").write_text("set,element\nx,row1\nx,row3\ny,row2\n")
    assert value("sets.csv --objective coverage --weights w.csv --items x") == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 1\n2 1\n", "no weight for '3'"),
        ("1\n2\n", "2 weights for 9 targets"),
        ("".join(f"{node} {4 - node}\n" for node in range(1, 10)), "5 has the weight -1"),
        ("".join(f"{node} 10 20\n" for node in range(1, 10)), "which of 2, 3 has its weights"),
    ],
)
def test_mistakes_are_named(refused, text, cause):
    Path("w.txt").write_text(text)
    assert cause in refused("select hubs.txt -k 2 --tau 1 --weights w.txt")
