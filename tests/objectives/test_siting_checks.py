"""`Siting` refuses what cannot be meant, names the cure, and lets clean data through."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

from gpupro import InputError, Siting

NAMES = [f"town {letter}" for letter in "abcdefghijkl"]


def towns(seed=0, count=12):
    points = np.random.default_rng(seed).uniform((48, 7), (54, 13), (count, 2))
    return pd.DataFrame(points.round(4), columns=["lat", "lon"])


def atlas(seed=0, decimals=1):
    points = towns(seed).to_numpy()
    return pd.DataFrame(90 * cdist(points, points), NAMES, NAMES).round(decimals)


def as_pairs(frame):
    return frame.rename_axis("item").reset_index().melt("item", None, "target", "distance").dropna()


FORMS = {
    "frame": Siting,
    "array": lambda frame, **options: Siting(frame.to_numpy(), **options),
    "table": lambda frame, **options: Siting.from_table(as_pairs(frame), **options),
}


@pytest.mark.parametrize("build", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("mark", [np.nan, np.inf, 999, 9999, 9999.9, 99999, 65535])
def test_a_pair_without_a_route_needs_a_charge_and_then_gets_it(build, mark):
    minutes = atlas() / 4
    cut = minutes.where(minutes < 50, mark)
    with pytest.raises(InputError, match="unserved="):
        build(cut)
    expected = minutes.where(minutes < 50, 2e5).iloc[0].mean()
    assert build(cut, unserved=2e5).mean_distance([0]) == pytest.approx(expected)
    within = build(cut, radius=30)
    assert within([[0]]).item() == (minutes.iloc[0] <= 30).sum()
    with pytest.raises(InputError, match="unserved="):
        within.mean_distance([0])


def test_a_code_is_found_amid_longer_distances_unless_it_is_meant():
    metres = (atlas() * 40).round()
    metres.iloc[:3, 7] = 9999
    assert metres.max(axis=None) > 9999
    with pytest.raises(InputError, match="9999 looks like a code"):
        Siting(metres)
    assert Siting(metres, as_is=True).mean_distance([0]) == metres.iloc[0].mean()


def test_a_missing_pair_of_a_target_without_weight_needs_nothing():
    assert Siting([[1, np.nan], [2, 5]], [1, 0]).mean_distance([0]) == 1


def test_roads_that_do_not_meet_need_a_charge():
    roads = nx.Graph([("a", "b", {"minutes": 4}), ("c", "d", {"minutes": 2})])
    with pytest.raises(InputError, match=r"(?s)'a' has no distance to target 'c'.*unserved="):
        Siting.from_graph(roads)
    assert Siting.from_graph(roads, unserved=10).mean_distance([0]) == 6


@pytest.mark.parametrize("form", [*FORMS, "sparse", "reordered", "some sites", "numbered"])
def test_an_empty_diagonal_is_zero(form):
    full = atlas()
    build = {
        **FORMS,
        "sparse": lambda frame: Siting(scipy.sparse.csr_array(frame.fillna(0).to_numpy())),
        "reordered": lambda frame: Siting(frame[NAMES[::-1]]),
        "some sites": lambda frame: Siting(frame[:4]),
        "numbered": lambda frame: Siting(
            pd.DataFrame(frame.to_numpy(), range(1, 13), [f"{i:02}" for i in range(1, 13)])
        ),
    }[form]
    empty = full.where(full > 0)
    assert build(empty).mean_distance([0, 2]) == pytest.approx(full.iloc[[0, 2]].min().mean())
    assert empty.isna().to_numpy().sum() == 12


def test_a_diagonal_that_is_meant_stays_missing():
    full = atlas()
    expected = (full.iloc[0].sum() + 900) / 12
    forbidden = Siting(full.where(full > 0, np.inf), unserved=900)
    empty = Siting(full.where(full > 0), unserved=900, as_is=True)
    assert forbidden.mean_distance([0]) == empty.mean_distance([0]) == pytest.approx(expected)


@pytest.mark.parametrize("is_column", [False, True])
@pytest.mark.parametrize("summary", ["sum", "mean", "min", "max"])
@pytest.mark.parametrize("name", ["Average km", "合計", None])
def test_a_summary_is_refused_in_any_language(name, summary, is_column):
    frame = atlas()[:5]
    frame.loc[name or "last"] = frame.agg(summary).round(1)
    given = frame.T if is_column else frame
    given = given.to_numpy() if name is None else given
    with pytest.raises(InputError, match=f"{name or 5}'? seems to be no site.*as_is=True"):
        Siting(given)
    assert Siting(given, as_is=True).n == len(given)


@pytest.mark.parametrize(
    ("name", "numbers", "decimals", "sites"),
    [
        ("capacity", [30] * 12, 0, 5),
        ("Nr", range(1, 13), 0, 5),
        ("PLZ", range(10115, 99999, 7500), 0, 5),
        ("county", range(60001, 60025, 2), 0, 5),
        ("zone", [5, 17, 3, 44, 90, 61, 8, 23, 71, 39, 12, 56], 1, 5),
        ("plate", [5, 17, 3, 44, 90, 61, 8, 23, 71, 39, 12, 56], 0, 12),
    ],
)
def test_ids_and_facts_among_distances_are_refused(name, numbers, decimals, sites):
    frame = atlas(decimals=decimals).iloc[:, :sites]
    frame.insert(0, name, list(numbers))
    with pytest.raises(InputError, match=f"'{name}' seems to be no site"):
        Siting(frame)


def test_clean_distances_are_not_refused():
    random = np.random.default_rng(0)
    steps = np.abs(np.arange(9)[:, None] - np.arange(9))
    states = ["AL", "CA", "ID", "IL", "MIN", "NY", "OH", "OR", "TX", "UT", "WA", "LON"]
    clean = [steps, steps[1:], pd.DataFrame(atlas().to_numpy(), states, states)]
    clean.append(atlas().set_axis([f"demand {i}" for i in range(12)], axis=1))
    for seed in range(30):
        whole = atlas(seed, decimals=0)
        remote = whole.assign(island=whole.iloc[:, 0] + 4000)
        clean += [whole[1:], remote, whole.iloc[[0, 1, 2, 3, 0]].to_numpy(), atlas(seed) / 1e6]
        clean.append(random.integers(0, random.choice([4, 30, 1000]), random.integers(3, 20, 2)))
    for matrix in clean:
        assert Siting(matrix).mean_distance([0]) == pytest.approx(np.asarray(matrix)[0].mean())


def with_row(points, row):
    points = points.copy()
    points.iloc[4] = row
    return points


def exchanged(points):
    return points.set_axis(points.columns[::-1], axis=1)[points.columns]


GRID = towns() * 1e4 + [5e6, 4e5]
MISPLACED = {
    "radians": (np.radians(towns()), None, "haversine", "radians"),
    "demand in radians": (towns(), np.radians(towns(1)), "haversine", "demand points.*radians"),
    "not found": (with_row(towns(), 0), None, "haversine", "4 is at 0, 0"),
    "demand not found": (towns(), with_row(towns(), 0), "haversine", "demand points, 4 is at 0, 0"),
    "not found on a grid": (with_row(GRID, 0), None, "euclidean", "4 is at 0, 0"),
    "demand exchanged": (towns(count=2), exchanged(towns(1)), "haversine", "exchanged"),
    "exchanged on a grid": (GRID, exchanged(GRID), "euclidean", "exchanged"),
    "row exchanged": (with_row(towns(), (9.5, 51.2)), None, "haversine", "4 is far.*exchanged"),
    "all exchanged": (exchanged(towns() - [12, 88]), None, "haversine", "pole.*exchanged"),
}


@pytest.mark.parametrize("form", [lambda frame: frame, np.asarray], ids=["frame", "array"])
@pytest.mark.parametrize(("sites", "demand", "metric", "cause"), MISPLACED.values(), ids=MISPLACED)
def test_misplaced_points_are_refused_unless_they_are_meant(sites, demand, metric, cause, form):
    arguments = form(sites), None if demand is None else form(demand), metric
    with pytest.raises(InputError, match=f"{cause}.*as_is=True"):
        Siting.from_points(*arguments)
    assert Siting.from_points(*arguments, as_is=True).n == len(sites)


def test_clean_points_are_not_refused():
    overseas = with_row(towns(), (-21.11, 55.53))
    clean = [(overseas, None), (towns(), towns(1) - [10, 90]), ([(0, 0), (0, 1), (1, 1)], None)]
    for seed in range(30):
        world = np.random.default_rng(seed).uniform((-90, -180), (90, 180), (20, 2))
        clean += [(towns(seed) - [12, -25], towns(seed + 1) - [12, -25]), (world[:8], world[8:])]
    for sites, demand in clean:
        assert Siting.from_points(sites, demand).n == len(sites)
