import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro import InputError, Siting
from tests import sites

SETS = [[], [0], [3, 1], [5, 2, 4], list(range(6))]
TOWNS = pd.DataFrame(
    {"Lon": [6.96, 7.10, 11.58], "population": [1000, 300, 1500], "Lat": [50.94, 50.73, 48.14]},
    index=["Cologne", "Bonn", "Munich"],
)
PAIRS = pd.DataFrame(
    [("n", "b", 9, 2), ("n", "a", 4, 1), ("s", "b", 0, 2)], columns=["site", "to", "km", "people"]
)


def naive_costs(distances, items, unserved):
    return [
        min([unserved[t], *(distances[i, t] for i in items if np.isfinite(distances[i, t]))])
        for t in range(distances.shape[1])
    ]


def check(f, distances, weights, radius, unserved):
    count = distances.shape[1]
    weights = np.ones(count) if weights is None else weights
    largest = distances[np.isfinite(distances)].max()
    unserved = np.broadcast_to(largest if unserved is None else unserved, count)
    for items in SETS:
        costs = naive_costs(distances, items, unserved)
        expected = weights @ (unserved - costs)
        if radius is not None:
            expected = weights @ (distances[items] <= radius).any(0)
        assert f(items).item() == pytest.approx(expected, rel=1e-9)
        assert f.mean_distance(items) == pytest.approx(weights @ costs / weights.sum(), abs=1e-8)


def from_table(distances, weights, **options):
    site, target = np.isfinite(distances).nonzero()
    frame = pd.DataFrame({"item": site, "target": target, "distance": distances[site, target]})
    weight = None if weights is None else dict(enumerate(weights))
    return Siting.from_table(frame.sample(frac=1, random_state=0), weight=weight, **options)


def stored(distances):
    where = np.isfinite(distances).nonzero()
    return scipy.sparse.coo_array((distances[where], where), distances.shape)


FORMS = {
    "array": Siting,
    "infinite": lambda d, w, **options: Siting(np.nan_to_num(d, nan=np.inf), w, **options),
    "tensor": lambda d, w, **options: Siting(torch.tensor(d, dtype=torch.float32), w, **options),
    "frame": lambda d, w, **options: Siting(pd.DataFrame(d), w, **options),
    "sparse": lambda d, w, **options: Siting(stored(d).tocsr(), w, **options),
    "table": from_table,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("radius", "unserved"), [(None, None), (None, 6), (None, np.arange(20.0)), (3, None), (0, 12)]
)
def test_values_match_a_loop(form, radius, unserved):
    random = np.random.default_rng(0)
    distances = random.integers(0, 10, (6, 20)).astype(float)
    if unserved is not None:
        distances[1:][random.random((5, 20)) < 0.4] = np.nan
    for weights in (None, random.integers(0, 5, 20) / 3):
        f = FORMS[form](distances, weights, radius=radius, unserved=unserved)
        check(f, distances, weights, radius, unserved)


@pytest.mark.parametrize("metric", ["haversine", "euclidean"])
@pytest.mark.parametrize("limit", [None, "radius", "near", "far"])
def test_points_match_a_loop(metric, limit, monkeypatch):
    for module in ("distances", "places"):
        monkeypatch.setattr(f"gpupro.objectives.siting.{module}.TILE", 7)
    random = np.random.default_rng(1)
    points, demand = (random.uniform((-90, -180), (90, 180), (count, 2)) for count in (6, 40))
    demand[0] = points[0]
    measure = sites.haversine if metric == "haversine" else lambda a, b: np.hypot(*(a - b))
    distances = np.array([[measure(a, b) for b in demand] for a in points])
    ordered, weights = np.sort(distances.ravel()), random.random(40)
    radius = ordered[50] if limit == "radius" else None  # one pair is exactly on it
    unserved = {"near": ordered[20], "far": ordered[200]}.get(limit)
    f = Siting.from_points(points, demand, metric, weights, radius, unserved)
    check(f, distances, weights, radius, unserved)


def test_the_radius_is_included_despite_rounding():
    assert Siting(np.float32([[0.1, 0.2]]), radius=0.1)([0]) == 1
    assert Siting(scipy.sparse.csr_array(np.float32([[0.1, 0.2]])), radius=0.1)([0]) == 1
    assert Siting.from_points([[0.1], [0.4]], metric="euclidean", radius=0.3)([0]) == 2
    assert Siting.from_points([(0, 179.9), (0, -179.9), (90, 0)], radius=23)([0]) == 2


def test_whole_weights_equal_repeated_targets():
    random = np.random.default_rng(2)
    distances, weights = random.random((12, 30)), random.integers(1, 4, 30)
    for radius in (None, 0.15):
        weighted = gpupro.greedy(Siting(distances, weights, radius), 5)
        repeated = gpupro.greedy(Siting(distances.repeat(weights, 1), None, radius), 5)
        assert weighted.indices == repeated.indices
        assert weighted.value == pytest.approx(repeated.value, rel=1e-12)


def test_distances_too_many_to_store_give_the_same_picks():
    points = np.random.default_rng(3).random((700, 2))
    small = Siting.from_points(points, metric="euclidean", memory="2MB")
    whole = Siting.from_points(points, metric="euclidean")
    assert small._storage.nbytes < 2e6 < whole._storage.nbytes
    assert gpupro.greedy(small, 4) == gpupro.greedy(whole, 4)
    with pytest.raises(gpupro.TooLargeError, match="smaller radius"):
        Siting.from_points(points, metric="euclidean", radius=2, memory="2MB")


def test_select_is_the_best_of_all_subsets():
    random = np.random.default_rng(4)
    distances, weights = random.random((9, 25)), random.random(25)
    best = min(
        max(weights @ distances[list(left)].min(0) for left in itertools.combinations(chosen, 3))
        for chosen in itertools.combinations(range(9), 4)
    )
    f = Siting(distances, weights)
    assert mean_after_loss(f, gpupro.select(f, 4, 1)) == pytest.approx(best / weights.sum())


def test_a_frame_gives_labels_coordinates_and_weights_by_name():
    f = Siting.from_points(TOWNS, weights="population", radius=30)
    assert (f.labels, f.gains([]).tolist()) == (list(TOWNS.index), [1300, 1300, 1500])
    assert f.units.describe(1300) == "1,300 of 2,800 people within 30 km"
    plain = TOWNS.reset_index()
    for weights in (plain.population, TOWNS.population[::-1]):
        g = Siting.from_points(plain, weights=weights, radius=30, labels=plain["index"])
        assert (g.labels, g.gains([]).tolist()) == (f.labels, [1300, 1300, 1500])
    assert pickle.loads(pickle.dumps(f)).mean_distance([0]) == f.mean_distance([0])


def test_a_target_with_a_weight_but_no_row_is_unserved():
    f = Siting.from_table(PAIRS, "site", "to", "km", {"a": 1, "b": 2, "c": 1}, unserved=20)
    assert f.mean_distance([0, 1]) == (4 + 0 + 20) / 4
    assert f.units.describe(f([0, 1]).item()) == "mean distance 6 (km)"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Siting([[1, -2]]), "row 0, column 1 is negative"),
        (lambda: Siting([1, 2]), "2-D"),
        (lambda: Siting([[1, 2]], [1, -1]), "target 1 has the weight -1"),
        (lambda: Siting([[1, 2]], [0, 0]), "every weight is 0"),
        (lambda: Siting([[1, 2]], radius=-1), "radius must be"),
        (lambda: Siting([[1, 2]], unserved=np.inf), "unserved must be a finite"),
        (lambda: Siting([[1, 2]], unserved=[1]), "in unserved"),
        (lambda: Siting(scipy.sparse.coo_array(([1, 2], ([0, 0], [0, 0])))), "listed twice"),
        (lambda: Siting.from_points([(122.4, 37.8)]), "latitude first"),
        (lambda: Siting.from_points([(1, 2, 3)]), "3 coordinates"),
        (lambda: Siting.from_points([(1, np.nan)]), "row 0 of the sites holds NaN"),
        (lambda: Siting.from_points([(1, 2)], [(1,)], "euclidean"), "give both the same"),
        (lambda: Siting.from_points([(1, 2)], metric="cosine"), "haversine or euclidean"),
        (lambda: Siting.from_points([(1, 2)], weights="people"), "is a DataFrame"),
        (lambda: Siting.from_points(TOWNS, weights="people"), "no column 'people'"),
        (lambda: Siting.from_table(PAIRS), "no column 'item'"),
        (lambda: Siting.from_table(PAIRS, "site", "km", "to"), "give real numbers"),
        (lambda: Siting.from_table(PAIRS, "site", "to", "km", "km"), "'b' has both 9 and 0"),
        (lambda: Siting.from_table(PAIRS, "site", "to", "km", {"a": 1}), "'b' has no weight"),
        (lambda: Siting.from_table(PAIRS.assign(to=None), "site", "to", "km"), "empty in row 0"),
        (lambda: Siting.from_table(PAIRS.assign(km=-1), "site", "to", "km"), "'n' and target 'b'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def mean_after_loss(f, selection):
    assert selection.attack.proved
    return f.mean_distance(set(selection.indices) - set(selection.attack.removed))


def stores(data_folder, radius=None):
    table = sites.san_francisco(data_folder)
    return Siting.from_table(table, "name", "DestinationName", "distance", "demand", radius)


def sensors(data_folder):
    impacts, undetected = sites.net3(data_folder)
    return Siting.from_table(impacts, "sensor", "scenario", "impact", unserved=undetected)


@pytest.mark.parametrize(("k", "tau", "best"), sites.SAN_FRANCISCO_WITHIN_5000)
def test_san_francisco_within_a_radius(data_folder, k, tau, best):
    result = gpupro.select(stores(data_folder, 5000), k, tau)
    assert result.attack.lower_bound == best <= result.upper_bound


def test_san_francisco_by_mean_distance(data_folder):
    f, (k, tau, best) = stores(data_folder), sites.SAN_FRANCISCO_MEAN
    assert f.mean_distance(gpupro.select(f, k, tau)) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("k", "tau", "best"), sites.NET3)
def test_net3(data_folder, k, tau, best):
    f = sensors(data_folder)
    assert mean_after_loss(f, gpupro.select(f, k, tau)) == pytest.approx(best, abs=1e-3)


def test_the_plain_optima_lose_more(data_folder):
    f = stores(data_folder, 5000)
    assert gpupro.optimal_adversary(f, gpupro.select(f, 4, 0), 1).value == 550_101
    f = sensors(data_folder)
    plain = gpupro.select(f, 5, 0)
    assert sorted(plain.labels) == [16, 21, 28, 38, 65]
    left = set(plain.indices) - set(gpupro.optimal_adversary(f, plain, 1).removed)
    assert f.mean_distance(left) == pytest.approx(14_942.23, abs=0.01)


def test_the_first_p_median_problem_of_the_or_library(data_folder):
    distances, p = sites.p_median(data_folder, 1)
    f = Siting(distances)
    assert f.mean_distance(gpupro.select(f, p, 0)) * len(distances) == pytest.approx(5819)
