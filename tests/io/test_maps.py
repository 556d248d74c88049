import json
import shutil
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

from gpupro import InputError
from gpupro.io import read_sets, read_vectors
from gpupro.io._catalog import Options
from gpupro.io._formats.sheets import read_parquet
from gpupro.io._formats.vectors import read_impacts
from gpupro.io._source import open_source

PLANNERS = Path(__file__).parents[1] / "cli" / "planners"
TOWNS = gpd.GeoDataFrame(
    {"name": ["Zoë", "007"], "people": [5, 6]},
    geometry=[shapely.box(10, 60, 10.002, 60.002), shapely.box(11, 59, 11.002, 59.002)],
    crs=4326,
)
ROWS = {"Zoë": [60.001, 10.001, 5], "007": [59.001, 11.001, 6]}


def assert_towns(path, **options):
    vectors = read_vectors(path, columns="latitude,longitude,people", **options)
    np.testing.assert_allclose(vectors.values, [ROWS[name] for name in vectors.labels], atol=1e-6)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "geojson"])
@pytest.mark.parametrize("system", [4326, 4807])
def test_layers_become_tables_of_centroids_in_degrees(tmp_path, suffix, system):
    TOWNS.to_crs(system).to_file(path := tmp_path / f"towns.{suffix}")
    assert_towns(path)


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_a_layer_may_be_zipped(tmp_path, suffix):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    TOWNS.to_file(tmp_path / "in" / "deep" / f"towns.{suffix}")
    assert_towns(shutil.make_archive(tmp_path / "towns", "zip", tmp_path / "in"))


def test_a_layer_is_chosen_by_key(tmp_path):
    TOWNS.assign(people=0).to_file(path := tmp_path / "a.gpkg", layer="empty")
    TOWNS.to_file(path, layer="towns")
    with pytest.raises(InputError, match=r"(?s)empty, towns.*key='towns'"):
        read_vectors(path)
    assert_towns(path, key="towns")


def test_the_parts_of_a_shapefile_are_named(tmp_path):
    TOWNS.to_file(tmp_path / "a.shp")
    for source, cause in [(tmp_path / "a.dbf", "give the .shp"), (tmp_path, r"give .*a\.shp")]:
        with pytest.raises(InputError, match=cause):
            read_vectors(source)
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"without its \.shx"):
        read_vectors(tmp_path / "a.shp")


def test_only_plain_points_are_read_without_the_extra(monkeypatch, write):
    points = write(TOWNS.set_geometry(shapely.centroid(TOWNS.geometry.to_numpy())).to_json())
    for library in ("geopandas", "pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, library, None)
    assert_towns(points)
    for name in ("layer.shp", "polygons.geojson", "web-mercator.geojson"):
        with pytest.raises(InputError, match=r"pip install 'gpupro\[geo\]'"):
            read_vectors(PLANNERS / name)


@pytest.mark.parametrize("column", ["name", "名称"])
def test_a_shapefile_without_its_code_page_asks_for_it(tmp_path, column):
    towns = TOWNS.drop(columns="name").assign(**{column: ["東山町", "西町"]})
    towns.to_file(path := tmp_path / "a.shp", encoding="cp932")
    path.with_suffix(".cpg").unlink()
    with pytest.raises(InputError, match=r"(?s)\.cpg.*encoding="):
        read_vectors(path)
    assert read_vectors(path, encoding="cp932").labels == ["東山町", "西町"]


@pytest.mark.parametrize("is_zipped", [False, True])
def test_kml(tmp_path, is_zipped):
    marks = "".join(
        f"<Placemark><name>{name}</name><Point><coordinates>{x},{y},0</coordinates></Point>"
        "</Placemark>"
        for name, (y, x, _) in ROWS.items()
    )
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "icon.png").write_text("x")
    (path := tmp_path / "in" / "doc.kml").write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>',
        "latin-1",
    )
    vectors = read_vectors(
        shutil.make_archive(tmp_path / "a", "zip", path.parent) if is_zipped else path
    )
    assert dict(zip(vectors.labels, vectors.values.tolist(), strict=True)) == {
        name: row[:2] for name, row in ROWS.items()
    }


class Wkb(pa.ExtensionType):
    def __init__(self, system):
        self.system = system
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"crs": self.system}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        return cls(json.loads(serialized)["crs"])


@pytest.mark.parametrize("store_schema", [False, True])
@pytest.mark.parametrize("system", ["EPSG:25832", pyproj.CRS(25832).to_json_dict()])
def test_a_parquet_column_of_shapes_names_its_system(tmp_path, system, store_schema):
    shapes = pa.array(TOWNS.to_crs(25832).geometry.to_wkb())
    table = pa.table({"outline": pa.ExtensionArray.from_storage(Wkb(system), shapes)})
    pq.write_table(table, path := tmp_path / "a.parquet", store_schema=store_schema)
    (column,) = read_parquet(open_source(path, Options()), Options()).columns
    assert pyproj.CRS(column.geo["crs"]).to_epsg() == 25832


@pytest.mark.parametrize(
    "reply",
    [
        {"code": "NoTable", "message": "No table found"},
        {"error": {"code": 6004, "message": "No table found"}, "info": {"timestamp": 1}},
        {"error_message": "No table found", "rows": [], "status": "REQUEST_DENIED"},
    ],
)
def test_a_routing_servers_error_is_quoted(write, reply):
    with pytest.raises(InputError, match=r"error reply.*No table found"):
        read_vectors(write(json.dumps(reply)))


def test_an_impact_file_keeps_a_scenario_that_nothing_detects(write):
    path = write("9\n1 0\n1 2 0 5\n1 4 9 7\n1 -1 99 50\n2 -1 99 60\n", "a.impact")
    table = read_impacts(open_source(path, Options()), Options())
    assert table.names == ["sensor", "scenario", "impact", "unserved"]
    cells = [column.cells.to_pylist() for column in table.columns]
    assert cells == [[2, 4, 4], [1, 1, 2], [5, 7, 60], [50, 50, 60]]
    with pytest.raises(InputError, match="sensor -1"):
        read_vectors(write("9\n1 0\n1 2 0 5\n", "a.impact"))


def test_both_layouts_of_or_library(write):
    by_element = "3 4\n5 5 5\n5\n2\n1 4\n1\n2\n3 2 3\n4\n"
    by_set = "3 4\n5 1 1\n5 2 2 3\n5 1 3\n5 2 1 3\n"
    for text in (by_element, by_set):
        sets = read_sets(write(text))
        assert sets.values.toarray().tolist() == [[1, 0, 0], [0, 1, 1], [0, 0, 1], [1, 0, 1]]
    with pytest.raises(InputError, match="cut short"):
        read_sets(write(by_element[:-2]), format="or-library")


def test_a_wrong_code_page_is_blamed_on_the_file_that_names_it(tmp_path):
    TOWNS.assign(name=["東山町", "西町"]).to_file(path := tmp_path / "a.shp", encoding="cp932")
    path.with_suffix(".cpg").write_text("UTF-8")
    with pytest.raises(InputError, match=r"(?s)that its \.cpg file names.*encoding="):
        read_vectors(path)
    assert read_vectors(path, encoding="cp932").labels == ["東山町", "西町"]
