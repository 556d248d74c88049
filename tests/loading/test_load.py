"""`gpupro.load`: the command's objective, with keywords for flags."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpupro
from tests import naive, sites

FILES = Path(__file__).with_name("files")
TOWNS = pd.read_csv(FILES / "plain_towns.csv").assign(people=np.arange(1, 13) ** 2)
PLACES = TOWNS[["lat", "lon"]].to_numpy()
KM = np.array([[sites.haversine(a, b) for b in PLACES] for a in PLACES])
PEOPLE = TOWNS.set_index("name")["people"]


def as_map(table):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(table.pop("lon"), table.pop("lat"), crs=4326)
    return geopandas.GeoDataFrame(table, geometry=points).to_crs(3857)


MATRIX = pd.DataFrame(KM, PEOPLE.index, PEOPLE.index.tolist())
FORMS = {
    "frame": (lambda: TOWNS, {"weight_column": "people"}, 1),
    "indexed": (lambda: TOWNS.set_index("name"), {"weight_column": "people"}, 1),
    "shuffled": (lambda: TOWNS[::-1], {"weight_column": "people"}, 1),
    "map": (lambda: as_map(TOWNS.copy()), {"weight_column": "people"}, 1000),
    "series": (lambda: FILES / "plain_towns.csv", {"weights": PEOPLE[::-1]}, 1),
    "demand": (lambda: TOWNS, {"demand": TOWNS[::-1], "weight_column": "people"}, 1),
    "matrix": (lambda: MATRIX, {"objective": "siting", "weights": PEOPLE}, 1),
    "pairs": (
        lambda: MATRIX.stack().rename_axis(["site", "town"]).rename("km"),
        {"weights": PEOPLE},
        1,
    ),
}


@pytest.mark.parametrize(("source", "options", "unit"), FORMS.values(), ids=FORMS)
def test_every_form_of_the_towns_gives_their_distances(source, options, unit):
    f = gpupro.load(source(), **options)
    expected = np.average(KM[[0, 3]].min(axis=0), weights=TOWNS["people"])
    assert f.mean_distance(f.index(["Alder", "Dale"])) == pytest.approx(expected * unit, rel=1e-6)


def test_frames_of_vectors_and_of_edges():
    values = np.random.default_rng(0).normal(size=(9, 4))
    expected = naive.value(naive.exemplar(values), [2, 5])
    for table in pd.DataFrame(values), pd.DataFrame({"embedding": list(values), "year": 2020}):
        assert gpupro.load(table)([2, 5]).item() == pytest.approx(expected)
    f = gpupro.load(pd.DataFrame({"from": ["a", 1, 1], "to": [1, "b", "c"]}), directed=True)
    assert f(f.index(["1"])).item() == 3


def test_it_is_what_the_command_builds(run):
    flags = "--objective facility-location --metric rbf --gamma 0.5 --targets 9 --seed 4"
    result = run(f"select points.npy -k 3 --tau 0 --algorithm greedy --json {flags}").json
    f = gpupro.load("points.npy", "facility_location", metric="rbf", gamma=0.5, targets=9, seed=4)
    assert f(result["selected"]).item() == pytest.approx(result["value"])


def test_a_question_names_keywords_that_can_be_pasted():
    with pytest.raises(gpupro.InputError) as caught:
        gpupro.load(FILES / "minutes_by_area.csv", radius=90)
    _, first, second = str(pickle.loads(pickle.dumps(caught.value))).splitlines()
    assert first.startswith("  radius=90.0, sites='columns'  # ")
    for line, n in [(first, 5), (second, 90)]:
        assert gpupro.load(FILES / "minutes_by_area.csv", **eval(f"dict({line}\n)")).n == n


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("zero_row.csv", {}, "skip_missing=True"),
        ("mentions.csv", {}, "pass as_is=True if not"),
        (
            "follows.csv",
            {"objective": "exemplar", "directed": False},
            "directed=False has no effect",
        ),
        ("plain_towns.csv", {"objective": "domset", "radius": 5}, "it is for objective='siting'"),
        ("plain_towns.csv", {"radius": -1}, "radius must be a finite number of 0 or more"),
        ("plain_towns.csv", {"objective": "best"}, "objective must be one of"),
        ("plain_towns.csv", {"weight": "people"}, "no option 'weight'"),
        ("plain_towns.csv", {"hazard_radius": 5}, "to select"),
    ],
)
def test_mistakes_name_keywords(name, options, message):
    with pytest.raises(gpupro.InputError, match=message) as caught:
        gpupro.load(FILES / name, **options)
    assert "--" not in str(caught.value).replace(str(FILES), "")
