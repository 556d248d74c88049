"""--classes and --approximate."""

import numpy as np
import pandas as pd
import pytest

from tests import naive

X = np.random.default_rng(0).normal(size=(12, 3))
KINDS = np.array(list("aabcabcabccb"))
WITHIN_CLASSES = naive.exemplar(X) * (KINDS[:, None] == KINDS)


@pytest.mark.parametrize("source", ["kind", "kind --groups kind --at-most 2", "kinds.csv"])
def test_a_pick_stands_for_its_own_class_also_in_a_saved_result(run, source):
    table = pd.DataFrame(X, columns=["u", "v", "w"]).assign(name=[f"n{i}" for i in range(12)])
    with_kinds = table.assign(kind=KINDS)
    (table if source == "kinds.csv" else with_kinds).to_csv("x.csv", index=False)
    with_kinds[["name", "kind"]][::-1].to_csv("kinds.csv", index=False)
    result = run(f"select x.csv -k 4 --tau 1 --classes {source} --output saved.json --json").json
    picks = [int(name[1:]) for name in result["selected"]]
    assert result["value"] == pytest.approx(naive.value(WITHIN_CLASSES, picks))
    again = run("attack x.csv --selection saved.json --tau 1 --json").json
    assert again["robust_value"] == result["robust_value"]


def test_classes_in_an_array_beside_an_array(run):
    np.save("x.npy", X)
    np.save("y.npy", np.unique(KINDS, return_inverse=True)[1])
    result = run("select x.npy -k 4 --tau 1 --classes y.npy --json").json
    assert result["value"] == pytest.approx(naive.value(WITHIN_CLASSES, result["selected"]))


def test_approximate_neighbours_are_named_with_their_recall(run):
    np.save("x.npy", X)
    line = "select x.npy -k 3 --tau 1 --objective facility-location --neighbors 4 --approximate"
    assert "4 approximate neighbours kept (recall 1.000 on a sample)" in run(line).words
    assert run(line, "--json").json["options"]["approximate"] is True


def test_mistakes(refused):
    np.save("x.npy", X)
    np.save("y.npy", np.arange(11))
    line = "select x.npy -k 3 --tau 1 --objective facility-location"
    assert "without --neighbors" in refused(line, "--approximate")
    assert "11 classes for 12 items" in refused(line, "--classes", "y.npy")
    assert "on a similarity matrix" in refused(f"{line} --metric precomputed --classes y.npy")
    assert "with --target-vectors" in refused(f"{line} --target-vectors x.npy --classes y.npy")
    assert "--objective exemplar" in refused(
        "select hubs.txt -k 2 --tau 1 --objective domset --classes y.npy"
    )
