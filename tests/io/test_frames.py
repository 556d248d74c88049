import datetime
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gpupro._errors import InputError
from gpupro.io import read_vectors
from tests.io.helpers import read_frame

TOWNS = pd.DataFrame(
    {
        "name": ["Senden", "Köln", "Senden"],
        "code": ["007", "007", "012"],
        "latitude": [51.857, 50.93, 48.324],
        "people": [20363, 1084831, 22275],
        "area": [109.4, np.nan, 25.2],
    }
)
WRITERS = {
    "csv": lambda path: TOWNS.to_csv(path, index=False),
    "txt": lambda path: TOWNS.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "xlsx": lambda path: TOWNS.to_excel(path, index=False),
    "parquet": TOWNS.to_parquet,
    "json": lambda path: TOWNS.to_json(path, orient="records"),
    "jsonl": lambda path: TOWNS.to_json(path, orient="records", lines=True),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_frame_has_the_users_columns_and_the_items_of_read_vectors(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"towns.{suffix}")
    frame = read_frame(path)
    pd.testing.assert_frame_equal(frame.rows, TOWNS)
    assert frame.labels == ["Senden (1)", "Köln", "Senden (2)"]
    assert frame.labels == read_vectors(path, columns="latitude").labels
    assert (frame.label_column, frame.measures) == ("name", ["latitude", "people", "area"])
    assert (frame.find("PEOPLE", "--x"), frame.select("3-4")) == ("people", ["latitude", "people"])
    with pytest.raises(InputError, match=r"column 'area': a value is missing"):
        frame.numbers(["area"])


def test_titles_totals_and_thousands_marks(write):
    frame = read_frame(write("Towns\nname;lat;n\na;50,25;51.859\nb;51,5;1.000\nTotal;;52.859\n"))
    assert frame.rows.to_numpy().tolist() == [["a", 50.25, 51859], ["b", 51.5, 1000]]
    assert "skipped the last row, which holds totals" in frame.notes


def test_what_is_not_plainly_a_number_stays_as_written(write):
    frame = read_frame(write(f"id,price,price\n{10**18 + 1},$5,1\n{10**18 + 2},$6,2\n"))
    assert frame.rows.to_dict("list") == {
        "id": [10**18 + 1, 10**18 + 2],
        "price": ["$5", "$6"],
        "price (column 3)": [1, 2],
    }


def test_parquet_keeps_its_types(tmp_path):
    stored = pd.DataFrame({"open": [True, False], "day": [datetime.date(2024, 1, 31)] * 2})
    stored.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_frame(tmp_path / "a.parquet").rows, stored)


def test_an_array_is_a_table_and_a_graph_is_not(tmp_path, write):
    np.save(tmp_path / "a.npy", np.eye(2))
    frame = read_frame(tmp_path / "a.npy")
    assert (list(frame.rows), frame.has_header) == (["column 1", "column 2"], False)
    with pytest.raises(InputError, match="not a table"):
        read_frame(write("*Vertices 2\n*Edges\n1 2\n"))


def places(*geometries, **members):
    features = [
        {"type": "Feature", "geometry": geometry, "properties": {"name": f"p{i}", "people": 5 + i}}
        for i, geometry in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


def test_geojson_points(write):
    path = write(places(point(13.4, 52.5), point(-0.1, 51.5, 30)))
    assert list(read_frame(path).rows) == ["latitude", "longitude", "name", "people"]
    vectors = read_vectors(path)
    assert vectors.labels == ["p0", "p1"]
    assert vectors.values.tolist() == [[52.5, 13.4, 5], [51.5, -0.1, 6]]


def test_geojson_in_metres_is_not_called_degrees(write):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    assert list(read_frame(write(places(point(529e3, 181e3), crs=crs))).rows)[:2] == ["x", "y"]


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (None, "'latitude': a value is missing"),
        (point(529e3, 181e3), "not a longitude and a latitude"),
    ],
)
def test_geojson_faults_are_named(write, geometry, message):
    with pytest.raises(InputError, match=f"feature 2.*{message}"):
        read_vectors(write(places(point(1, 2), geometry)))


def test_the_names_of_formats_load_no_library():
    code = "import sys, gpupro.io._catalog; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
