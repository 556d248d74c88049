"""Matrices whose columns go by numbers, as pandas writes one between zones."""

import numpy as np
import pandas as pd
import pytest

from gpupro import InputError
from gpupro.io import read_matrix

ZONES = [101, 307, 205, 412]
MINUTES = np.array([[0, 5, 9, 7], [5, 0, 3, 4], [9, 3, 0, 8], [7, 4, 8, 0]])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("corner", "rows", "values"),
    [
        (None, ZONES, MINUTES),
        ("zone", ZONES, MINUTES),
        (None, [7, 8, 9, 11], MINUTES),
        ("site_id", [7, 8, 9, 11], MINUTES),
        (None, list("ABCD"), MINUTES),
        ("name", list("ABCD"), MINUTES + 0.5),
    ],
)
def test_ids_above_a_matrix_are_its_header(tmp_path, suffix, corner, rows, values):
    table, path = pd.DataFrame(values, pd.Index(rows, name=corner), ZONES), tmp_path / f"m.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path)
    matrix = read_matrix(path)
    assert (matrix.labels, matrix.values.tolist()) == (rows, values.tolist())


def test_whole_numbers_above_fractions_may_be_data(tmp_path):
    (path := tmp_path / "m.csv").write_text("site,11,25,37\nA,1.5,2.5,3.5\nB,0.5,0.2,0.1\n")
    with pytest.raises(InputError, match="may be a header or data"):
        read_matrix(path)
    assert read_matrix(path, header=True).labels == ["A", "B"]
    assert read_matrix(path, header=False).labels == ["site", "A", "B"]


@pytest.mark.parametrize("corner", ["", "tract"])
def test_ids_may_have_fractions_if_the_rows_have_the_same(tmp_path, corner):
    tracts = ["4001.01", "4001.02", "4010.10", "4003"]
    pd.DataFrame(MINUTES, pd.Index(tracts, name=corner), tracts).to_csv(path := tmp_path / "m.csv")
    matrix = read_matrix(path)
    assert (matrix.labels, matrix.values.tolist()) == (tracts, MINUTES.tolist())
