import shutil
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

from gpupro import InputError
from gpupro.io import read_sets, read_vectors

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
    with pytest.raises(InputError, match="empty, towns: choose one with --key"):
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


def test_both_layouts_of_or_library(write):
    by_element = "3 4\n5 5 5\n5\n2\n1 4\n1\n2\n3 2 3\n4\n"
    by_set = "3 4\n5 1 1\n5 2 2 3\n5 1 3\n5 2 1 3\n"
    for text in (by_element, by_set):
        sets = read_sets(write(text))
        assert sets.values.toarray().tolist() == [[1, 0, 0], [0, 1, 1], [0, 0, 1], [1, 0, 1]]
    with pytest.raises(InputError, match="cut short"):
        read_sets(write(by_element[:-2]), format="or-library")
