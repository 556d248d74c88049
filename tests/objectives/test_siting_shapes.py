import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import gpupro
from gpupro import InputError, Siting
from tests import sites

X, Y = [10.0, 10.22, 10.05, 10.9, 11.1, 10.55], [60.0, 60.05, 60.12, 60.4, 60.46, 60.3]
PEOPLE = [900, 400, 250, 700, 650, 120]
TOWNS = gpd.GeoDataFrame(
    {"people": PEOPLE, "area": 1.5}, list("abcdef"), geometry=gpd.points_from_xy(X, Y), crs=4326
)
KM = [sites.haversine((Y[0], X[0]), place) for place in zip(Y, X, strict=True)]
FROM_FIRST = np.average(KM, weights=PEOPLE)


@pytest.mark.parametrize(
    ("system", "unit", "per_km"),
    [
        (4326, "km", 1),
        (9067, "km", 1),  # another datum
        (4807, "km", 1),  # grads from Paris
        (25832, "m", 1000),
        (3857, "m", 1000),  # twice too long at this latitude
        ("+proj=utm +zone=32 +units=us-ft", "ft", 3280.83),
        ("+proj=merc +units=us-ft", "ft", 3280.83),
    ],
)
def test_distances_are_true_in_the_unit_of_the_sites(system, unit, per_km):
    projected = TOWNS.to_crs(system)
    plain = pd.DataFrame({"lat": Y, "lon": X, "people": PEOPLE})
    for demand in (None, TOWNS.to_crs(3035), plain):
        f = Siting.from_points(projected, demand, weights="people")
        assert f.mean_distance([0]) == pytest.approx(FROM_FIRST * per_km, rel=0.005)
    assert f.labels == list("abcdef")
    assert f.units.name == f"mean distance ({unit})"
    assert Siting.from_points(projected, weights="people", radius=20 * per_km)([0]) == 1550


def test_a_faithful_map_is_measured_as_it_is_and_any_other_on_request():
    for system, metric in [(25832, "haversine"), (3857, "euclidean")]:
        shapes = TOWNS.geometry.to_crs(system)
        f = Siting.from_points(shapes, metric=metric)
        assert f.mean_distance([0]) == pytest.approx(shapes.distance(shapes.iloc[0]).mean())


def test_polygons_count_by_their_centroids():
    squares = TOWNS.set_geometry(shapely.buffer(TOWNS.geometry.to_numpy(), 0.01), crs=4326)
    f = Siting.from_points(squares, weights="people")
    assert f.mean_distance([0]) == pytest.approx(FROM_FIRST)
    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    islands = gpd.GeoSeries([halves, shapely.Point(180, 1)])
    assert Siting.from_points(islands).mean_distance([0]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ("x", "y"),
        ("POINT_X", "POINT_Y"),
        ("Longitud", "Latitud"),
        ("INTPTLON", "INTPTLAT"),
        ("lng_centre", "lat_centre"),
        ("Längengrad", "Breitengrad"),
        ("Долгота", "Широта"),
        ("経度", "緯度"),
    ],
)
def test_the_longitude_is_known_by_its_name(names):
    table = pd.DataFrame(dict(zip(names, (X, Y), strict=True)))
    assert Siting.from_points(table, weights=PEOPLE).mean_distance([0]) == pytest.approx(FROM_FIRST)


def test_faulty_shapes_are_named():
    with pytest.raises(InputError, match="'b' has no geometry"):
        Siting.from_points(gpd.GeoSeries([shapely.Point(1, 2), None], ["a", "b"]))
    with pytest.raises(InputError, match="set_crs"):
        Siting.from_points(gpd.GeoSeries([shapely.Point(5e5, 6e6)]))


def test_the_farthest_target_is_served():
    f = Siting([[1, 2, 3, 10], [9, 9, 9, 9], [5, 5, np.nan, np.nan]], [1, 0, 1, 1], unserved=11)
    assert gpupro.explain(f, [0]).picks["serves"].tolist() == [3]
    assert gpupro.explain(f, [2, 0]).targets["before"].tolist() == [0, 0, 0, 0]
