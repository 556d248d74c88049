"""--scores adds each pick's own score to the value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import naive


def test_a_second_table_goes_by_label(run):
    Path("scores.csv").write_text("node,quality\n9,10\n" + "".join(f"{i},0\n" for i in range(1, 9)))
    result = run("select hubs.txt -k 1 --tau 0 --scores scores.csv --json").json
    assert (result["selected"], result["value"]) == ([9], 2 + 10)
    assert result["options"]["score_weight"] == 1
    line = "select hubs.txt -k 1 --tau 0 --scores scores.csv:quality --score-weight 0.25"
    assert run(line, "--json").json["value"] == 5
    assert "Each pick adds 0.25 times its score" in run(line).words


def test_a_column_of_the_file_is_no_feature_and_a_saved_result_keeps_it(run):
    x = np.random.default_rng(0).random((12, 4))
    pd.DataFrame(x, columns=["a", "b", "c", "relevance"]).to_csv("texts.csv", index=False)
    flags = "--objective facility-location --metric dot --scores relevance --score-weight 3"
    result = run(f"select texts.csv -k 4 --tau 1 {flags} --output saved.json --json").json
    picks = result["selected"]
    expected = naive.value(x[:, :3] @ x[:, :3].T, picks) + 3 * x[picks, 3].sum()
    assert result["value"] == pytest.approx(expected)
    assert result["optimal"]
    again = run("attack texts.csv --selection saved.json --tau 1 --json").json
    assert again["robust_value"] == result["robust_value"]


@pytest.mark.parametrize("objective", ["siting", "siting --radius 100", "feature-based"])
def test_other_objectives_and_outputs(run, objective):
    Path("towns.csv").write_text("name,lat,lon,fit\nA,50.5,8,1\nB,51,9,2\nC,52,7,900\nD,53,9,0\n")
    line = f"select towns.csv -k 2 --tau 1 --objective {objective} --scores fit --rows rows.csv"
    assert "lower is better" not in run(line).words
    assert "C" in pd.read_csv("rows.csv").name.tolist()


def test_mistakes(refused):
    Path("scores.csv").write_text("".join(f"{i},{i - 2}.5\n" for i in range(1, 10)))
    line = "select hubs.txt -k 2 --tau 1"
    assert "item 1 has the negative score -1.5" in refused(line, "--scores", "scores.csv")
    assert "without --scores" in refused(line, "--score-weight", 2)
    assert "no such file" in refused(line, "--scores", "quality")
