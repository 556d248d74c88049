"""Discs that can be centred anywhere, against discs on a dense grid of centres."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro
from gpupro.core import devices

EARTH = 6371.0088


def great_circle(a, b):
    (lat, lon), (other_lat, other_lon) = np.radians(a).T[:, :, None], np.radians(b).T
    across = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * EARTH * np.arcsin(np.sqrt(np.sin((lat - other_lat) / 2) ** 2 + across).clip(max=1))


# The metric, the box that holds the sites, the box of the centres, and a radius.
REGIONS = {
    "plane": ("euclidean", [(0, 0), (10, 10)], [(-3, -3), (13, 13)], 2.5),
    "far out": ("euclidean", [(5e6, 5e6), (5e6 + 9,) * 2], [(5e6 - 3,) * 2, (5e6 + 12,) * 2], 2),
    "country": ("haversine", [(48, 6), (54, 14)], [(46, 3), (56, 17)], 170),
    "date line": ("haversine", [(-3, 177), (3, 183)], [(-5, 175), (5, 185)], 170),
    "pole": ("haversine", [(86, -180), (90, 180)], [(83, -180), (90, 180)], 200),
    "globe": ("haversine", [(-80, -180), (80, 180)], [(-90, -180), (90, 180)], 6000),
    "most of it": ("haversine", [(-80, -180), (80, 180)], [(-90, -180), (90, 180)], 12_000),
}


class Case:
    """A grid may miss a set that only a tiny region of centres takes, but invents none."""

    def __init__(self, region, seed, n=8):
        metric, box, (low, high), self.radius = REGIONS[region]
        random = np.random.default_rng(seed)
        self.points, self.weights = random.uniform(*box, (n, 2)), random.integers(1, 9, n)
        self.measure = cdist if metric == "euclidean" else great_circle
        self.distances = self.measure(self.points, self.points)
        self.f = gpupro.Siting.from_points(self.points, metric=metric, weights=self.weights)
        self.hazards = gpupro.Hazards.within(self.f, self.radius)
        grid = np.mgrid[low[0] : high[0] : 250j, low[1] : high[1] : 250j].reshape(2, -1).T
        self.floods = self.taken_from(grid)

    def taken_from(self, centres):
        is_taken = self.measure(np.array(centres), self.points) <= self.radius * (1 + 1e-8)
        codes = np.unique((is_taken << np.arange(len(self.points))).sum(1))
        return [{i for i in range(len(self.points)) if code >> i & 1} for code in codes]

    def mean(self, sites):
        nearest = self.distances[list(sites)].min(0, initial=self.distances.max())
        return np.average(nearest, weights=self.weights)

    def worst(self, picks, tau=1, protected=()):
        losses = {frozenset(flood & set(picks) - set(protected)) for flood in self.floods}
        attacks = itertools.combinations_with_replacement(losses, tau)
        return max(self.mean(set(picks).difference(*attack)) for attack in attacks)


@pytest.mark.parametrize("region", REGIONS)
def test_no_disc_is_worse_than_the_attack_and_its_centres_take_what_it_says(region):
    for seed in range(4):
        case = Case(region, seed, n=12)
        for size, tau, protected in [(12, 1, []), (5, 1, []), (9, 2, [0]), (1, 1, [])]:
            picks = set(range(size))
            attack = gpupro.optimal_adversary(
                case.f, range(size), tau, hazards=case.hazards, protected=protected
            )
            taken = set().union(*case.taken_from(attack.centres))
            assert attack.proved
            assert len(attack.centres) == len(attack.hazards) <= tau
            assert set(attack.removed) == taken & picks - set(protected)
            left = case.f.units.of(attack.value)
            assert left == pytest.approx(case.mean(picks - set(attack.removed)))
            assert left >= case.worst(picks, tau, protected) * (1 - 1e-9)


@pytest.mark.parametrize("items_for_discs", [600, 6])
@pytest.mark.parametrize("region", ["plane", "country", "globe"])
def test_picks_and_bounds_against_brute_force(region, items_for_discs, tune, monkeypatch):
    """With few `items_for_discs`, the search goes as it does on large inputs."""
    monkeypatch.setattr("gpupro.algorithms.losses.Losses.items_for_discs", items_for_discs)
    tune(work=1e8)
    case = Case(region, 1)
    best = {k: min(map(case.worst, itertools.combinations(range(8), k))) for k in (2, 3)}
    f, options = case.f, {"hazards": case.hazards}
    result = gpupro.select(f, 3, 1, **options)
    assert f.units.of(result.attack.value) == pytest.approx(best[3])
    assert case.worst(result.indices) == pytest.approx(best[3])
    assert f.units.of(result.upper_bound) <= best[3] * (1 + 1e-9)
    judged = gpupro.certify(f, [0, 1, 2], 1, **options)
    assert f.units.of(judged.attack.value) == pytest.approx(case.worst([0, 1, 2]))
    assert f.units.of(judged.upper_bound) <= best[3] * (1 + 1e-9)
    fewest = gpupro.fewest(f, 1, mean_distance=(best[2] + best[3]) / 2, **options)
    assert len(fewest.indices) == 3


@pytest.mark.parametrize(
    ("points", "radius", "most"),
    [
        ([(0, 0), (0.6, 0)], 0.3, 2),
        ([(0, 0), (0.6, 0)], 0.29999, 1),
        ([(0, 0), (6, 0), (0, 8), (6, 8)], 5, 4),
        ([(0, 0), (6, 0), (3, 5)], 3.39999, 2),
        ([(0, 0), (6, 0), (3, 5)], 3.4, 3),
        ([(1, 1), (1, 1), (1, 1), (2, 1)], 0, 3),
        ([(0, 0), (0, 0)], 0, 2),
        ([(0,), (1,), (3,), (9,)], 1.5, 3),
        (list(itertools.product(range(5), repeat=2)), 2**0.5, 9),
    ],
)
def test_sites_on_the_rim_are_taken(points, radius, most):
    f = gpupro.Siting.from_points(points, metric="euclidean", radius=0)
    attack = gpupro.optimal_adversary(f, range(f.n), 1, hazards=gpupro.Hazards.within(f, radius))
    assert len(attack.removed) == most


def test_a_flood_between_two_towns_is_named_and_pickled():
    f = gpupro.Siting.from_points([(-10, -70), (-11.3, -70), (5, 5)], labels=["a", "b", "c"])
    hazards = gpupro.Hazards.within(f, 100)
    attack = pickle.loads(pickle.dumps(gpupro.optimal_adversary(f, [0, 1], 1, hazards=hazards)))
    assert (attack.centres, attack.value) == ([(-10.65, -70)], 0)
    assert attack.hazards[0].startswith("10.65 S 70 W near ")
    assert "10.65 S 70 W" in repr(gpupro.explain(f, [0, 1], attack))
    assert repr(hazards) == "Hazards(any disc of radius 100 km)"
    everywhere = gpupro.Hazards.within(f, 50_000)
    assert gpupro.optimal_adversary(f, [0, 1, 2], 1, hazards=everywhere).value == 0


def test_discs_are_refused_where_they_mean_nothing_or_do_not_fit(monkeypatch):
    monkeypatch.setattr(devices, "_SMALLEST_SEARCH", 0)
    points = np.random.default_rng(0).random((400, 3))
    with pytest.raises(gpupro.InputError, match="3 coordinates"):
        gpupro.Hazards.within(gpupro.Siting.from_points(points, metric="euclidean"), 1)
    f = gpupro.Siting.from_points(points[:, :2], metric="euclidean", radius=0.01, memory="1MB")
    hazards = gpupro.Hazards.within(f, 0.2)
    with pytest.raises(gpupro.InputError, match="for 400 sites"):
        gpupro.select(gpupro.Coverage(["a", "b"]), 1, 1, hazards=hazards)
    with pytest.raises(MemoryError, match=r"discs on 400 picks.*--memory"):
        gpupro.optimal_adversary(f, range(400), 1, hazards=hazards)


def test_a_long_list_of_discs_is_cut_short_once_the_time_is_over(monkeypatch):
    monkeypatch.setattr("gpupro.solver.attack.general._WORK_BETWEEN_LOOKS", 1)
    case = Case("plane", 0, n=12)
    worst = case.worst(range(12))
    hurried = gpupro.optimal_adversary(case.f, range(12), 1, hazards=case.hazards, time_limit=0)
    assert not hurried.proved
    assert case.f.units.of(hurried.lower_bound) >= worst
    assert case.f.units.of(hurried.value) == pytest.approx(
        case.mean(set(range(12)) - set(hurried.removed))
    )
    assert gpupro.optimal_adversary(case.f, range(12), 1, hazards=case.hazards).proved


@pytest.mark.parametrize("items_for_discs", [600, 6])
def test_fewest_sees_that_no_cover_outlasts_a_wider_flood(items_for_discs, monkeypatch):
    monkeypatch.setattr("gpupro.algorithms.losses.Losses.items_for_discs", items_for_discs)
    monkeypatch.setattr("gpupro.solver.fewest._MANY_ITEMS", 2)
    f = gpupro.Siting.from_points(Case("plane", 0, n=30).points, metric="euclidean", radius=1)
    with pytest.raises(gpupro.InputError, match="all the items allowed do no better"):
        gpupro.fewest(f, 1, value=29.5, hazards=gpupro.Hazards.within(f, 4))
