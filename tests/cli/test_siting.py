import io
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests import sites
from tests.cli.helpers import figures

SAMPLES = Path(__file__).parents[1] / "io" / "samples"
TOWNS = pd.DataFrame(
    {
        "name": ["Cologne", "Bonn", "Munich", "Dachau", "Kiel"],
        "longitude": [6.96, 7.10, 11.58, 11.43, 10.14],
        "latitude": [50.94, 50.73, 48.14, 48.26, 54.32],
        "population": [1000, 300, 1500, 50, 250],
    }
)
PLACES = TOWNS[["latitude", "longitude"]].to_numpy()
KM = np.array([[sites.haversine(a, b) for b in PLACES] for a in PLACES])
WEIGHTED = "select towns.csv -k 2 --tau 1 --weight-column population"


@pytest.fixture(autouse=True)
def towns(run):
    TOWNS.to_csv("towns.csv", index=False)
    TOWNS.drop(columns="population").to_csv("places.csv", index=False)


def test_latitude_and_longitude_are_recognized(run):
    words = run("select places.csv -k 1 --tau 0").words
    assert "Latitude and longitude from columns 'latitude' and 'longitude'" in words
    assert f"Mean distance {KM.mean(1).min():.1f} km with nothing lost" in words
    assert f"No choice of 1 item gets under {KM.mean(1).min():.1f} km" in words


def test_a_further_column_is_asked_about(run, refused):
    line = "select towns.csv -k 2 --tau 1 --json"
    for cure in ("--weight-column population", "--unweighted", "--objective exemplar"):
        assert cure in refused(line)
    plain = run("select places.csv -k 2 --tau 1 --json").json["siting"]
    for flags in ("--unweighted", "--columns longitude,latitude"):
        assert run(f"{line} {flags}").json["siting"] == plain
    for flags in ("--objective exemplar", "--center columns", "--columns 2-4"):
        assert "5 items of 3 dimensions" in run(f"{line} {flags}").json["read"]


def test_a_radius_counts_people(run):
    words = run(f"{WEIGHTED} --radius 30").words
    assert "1,550 of 3,100 people within 30 km, proved to be the worst case" in words
    assert "plain greedy's picks keep 1,300" in words
    assert "All 5 items, with nothing lost, keep 3,100" in words


def test_the_mean_distance_is_weighted_and_limited(run):
    result = run(f"{WEIGHTED} --unserved 200 --json").json
    means = np.minimum(KM, 200) @ TOWNS["population"] / 3100
    assert result["selected"] == ["Munich", "Dachau"]
    assert result["siting"]["robust_mean_distance"] == pytest.approx(means[3])
    assert result["siting"]["least_mean_distance"] <= result["siting"]["robust_mean_distance"]


def test_demand_from_geojson_and_sites_from_a_pipe(run, refused, monkeypatch):
    features = [
        {"type": "Feature", "properties": {"pop": people}, "geometry": point}
        for people, point in [
            (7, {"type": "Point", "coordinates": [10.1, 54.3]}),
            (2, {"type": "Point", "coordinates": [7.0, 50.9]}),
        ]
    ]
    Path("d.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    line = "-k 1 --tau 0 --demand d.geojson --radius 10"
    assert "--weight-column pop" in refused(f"select towns.csv {line}")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("towns.csv").read_bytes())))
    result = run(f"select - {line} --weight-column pop --json --rows picked.csv").json
    assert figures(result, "selected", "value") == (["Kiel"], 7)
    assert pd.read_csv("picked.csv")["population"].tolist() == [250]


def test_points_pairs_and_a_matrix_agree(run):
    matrix = pd.DataFrame(KM, TOWNS["name"], TOWNS["name"].tolist())
    matrix.to_csv("matrix.csv")
    matrix.stack().rename_axis(["site", "town"]).rename("km").to_csv("pairs.csv")
    TOWNS[["name", "population"]][::-1].to_csv("w.csv", index=False)
    expected = run(f"{WEIGHTED} --json").json
    for name in ("places", "matrix", "pairs"):
        line = f"select {name}.csv -k 2 --tau 1 --objective siting --weights w.csv"
        result = run(f"{line} --json --output saved.json").json
        assert sorted(result["selected"]) == sorted(expected["selected"])
        assert result["siting"] == pytest.approx(expected["siting"], rel=1e-3)
        again = run(f"attack {name}.csv --tau 1 --selection saved.json --json").json
        assert figures(again, "options", "robust_value") == figures(
            result, "options", "robust_value"
        )


def test_points_on_a_plane(run):
    Path("plan.csv").write_text("room,x,y\na,0,0\nb,3,4\nc,6,8\n")
    np.save("plan.npy", [[0, 0], [3, 4], [6, 8]])
    for source in ("plan.csv --objective siting", "plan.npy --objective siting --metric euclidean"):
        assert run(f"select {source} -k 1 --tau 0 --json").json["siting"]["mean_distance"] == 10 / 3


def test_files_of_distances(run, refused):
    words = run("select -k 1 --tau 0 --objective siting", SAMPLES / "od-distances.csv").words
    assert "6 pairs of 2 sites and 3 targets" in words
    line, matrix = "select -k 1 --tau 0 --json --objective", SAMPLES / "distance-matrix.csv"
    assert run(f"{line} siting", matrix).json["selected"] in ([1], [2])
    similarities = f"{line} facility-location --metric precomputed"
    assert "looks like distances" in refused(similarities, matrix)
    assert "--objective siting" in refused(f"{line} facility-location places.csv")


def test_the_plot_has_a_map_and_the_comparison_is_in_distances(run):
    run(f"{WEIGHTED} --radius 30 --plot map.svg")
    assert ElementTree.parse("map.svg").getroot().tag.endswith("svg")
    assert "never served (1,550)" in Path("map.svg").read_text()
    words = run("compare places.csv -k 1 --tau 0 --algorithms greedy").words
    assert f"{KM.mean(1).min():.7g}" in words


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("places.csv --radius 5 --unserved 9", "--unserved has no effect with --radius"),
        ("places.csv --objective siting --metric cosine", "for --objective facility-location"),
        ("places.csv --objective exemplar --radius 5", "for --objective siting"),
        ("places.csv --weight-column people", "no column 'people'"),
        ("towns.csv --weight-column population --unweighted", "in one way"),
        ("towns.csv --objective siting --columns 3,4", "what kind of coordinates"),
        ("towns.csv --metric haversine --columns 4,3", "'Cologne' has the latitude 1000"),
        ("places.csv --demand hubs.txt", "same names"),
        ("places.csv --demand towns.csv --rows towns.csv", "would overwrite the input"),
        ("hubs.txt --objective siting", "does not say what its numbers are"),
        ("points.npy --demand places.csv", "--demand has no effect"),
        ("points.npy --unserved far", "give one number"),
        ("- --demand -", "only once"),
    ],
)
def test_mistakes_are_named(refused, flags, cause):
    assert cause in refused(f"select {flags} -k 2 --tau 1")


STORES = "--objective siting --columns name,DestinationName,distance --weight-column demand --json"


@pytest.mark.parametrize(("k", "tau", "best"), sites.SAN_FRANCISCO_WITHIN_5000)
def test_san_francisco_within_a_radius(run, data_folder, k, tau, best):
    file = data_folder / "sites" / "sf_distances.csv"
    result = run(f"select -k {k} --tau {tau} --radius 5000 {STORES}", file).json
    assert (result["lower_bound"], result["siting"]["total_weight"]) == (best, 955_113)


def test_san_francisco_by_mean_distance(run, data_folder):
    k, tau, best = sites.SAN_FRANCISCO_MEAN
    file = data_folder / "sites" / "sf_distances.csv"
    result = run(f"select -k {k} --tau {tau} {STORES}", file).json
    assert result["siting"]["mean_distance"] == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("k", "tau", "best"), sites.NET3)
def test_net3(run, data_folder, k, tau, best):
    impacts, undetected = sites.net3(data_folder)
    impacts.join(undetected.rename("missed"), on="scenario").to_csv("net3.csv", index=False)
    result = run(f"select net3.csv -k {k} --tau {tau} --unserved missed --json").json
    assert result["proved"]
    assert result["siting"]["robust_mean_distance"] == pytest.approx(best, abs=1e-3)
