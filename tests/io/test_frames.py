import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gpupro.core.errors import InputError
from gpupro.io import read_vectors
from tests.io.helpers import read_file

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
def test_a_table_has_the_users_columns_and_the_items_of_read_vectors(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"towns.{suffix}")
    file = read_file(path)
    assert (file.names, file.label_column.name) == (list(TOWNS), "name")
    assert file.labels == ["Senden (1)", "Köln", "Senden (2)"]
    assert file.labels == read_vectors(path, columns="latitude").labels
    assert file.table.find("CODE", "--x").labels == ["007", "007", "012"]
    np.testing.assert_array_equal(file.numbers(file.measures), TOWNS.iloc[:, 2:])
    with pytest.raises(InputError, match=r"column 'area': a value is missing"):
        read_vectors(path)


def test_titles_totals_and_thousands_marks(write):
    file = read_file(write("Towns\nname;lat;n\na;50,25;51.859\nb;51,5;1.000\nSumme;;52.859\n"))
    assert file.numbers(file.measures).tolist() == [[50.25, 51859], [51.5, 1000]]
    assert "skipped the last row, which holds totals" in file.table.notes


def test_an_array_is_a_table_and_a_graph_is_not(tmp_path, write):
    np.save(tmp_path / "a.npy", np.eye(2))
    assert read_file(tmp_path / "a.npy").table.names == ["", ""]
    with pytest.raises(InputError, match="not a table"):
        len(read_file(write("*Vertices 2\n*Edges\n1 2\n")).table)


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
    assert read_file(path).names == ["latitude", "longitude", "name", "people"]
    vectors = read_vectors(path)
    assert vectors.labels == ["p0", "p1"]
    assert vectors.values.tolist() == [[52.5, 13.4, 5], [51.5, -0.1, 6]]


def test_geojson_in_metres_is_not_called_degrees(write):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    assert read_file(write(places(point(529e3, 181e3), crs=crs))).names[:2] == ["x", "y"]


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
