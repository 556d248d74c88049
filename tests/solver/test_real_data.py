"""Known answers, in the user's own units. The benchmarks have the other cases, and the times."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro
from tests import sites


class Country:
    def __init__(self, data_folder, code):
        self.towns = sites.towns(data_folder, code)
        self.f = gpupro.Siting.from_points(self.towns, weights="population")

    def distance_after_worst(self, picks, attacks):
        """The mean, by the textbook's formula."""
        points = self.towns[["latitude", "longitude"]].to_numpy()
        rows = dict(zip(picks, cdist(points[picks], points, sites.haversine), strict=True))
        left = ([rows[pick] for pick in set(picks) - set(attack)] for attack in attacks)
        return max(np.average(np.min(rows, 0), weights=self.towns.population) for rows in left)


@pytest.mark.parametrize(
    ("code", "k", "tau", "widest_gap"), [("de", 6, 1, 0), ("de", 12, 2, 0.2), ("gb", 24, 2, 0.25)]
)
def test_towns(data_folder, code, k, tau, widest_gap):
    country, best = Country(data_folder, code), sites.TOWNS[code][k, tau]
    result = gpupro.select(country.f, k, tau)
    attacks = itertools.combinations(result.indices, tau)
    assert country.distance_after_worst(result.indices, attacks) <= 1.004 * best
    assert country.f.units.of(result.upper_bound) <= best + 1e-4
    assert result.gap <= widest_gap


def test_germany_loses_a_state(data_folder):
    germany = Country(data_folder, "de")
    result = gpupro.select(germany.f, 24, 1, hazards=gpupro.Hazards.per_group(germany.towns.state))
    states = germany.towns.groupby("state").indices.values()
    assert germany.distance_after_worst(result.indices, states) <= 1.005 * sites.GERMANY_BY_STATE
    assert germany.f.units.of(result.upper_bound) <= sites.GERMANY_BY_STATE
    assert result.gap <= 0.05


def test_germany_is_flooded_anywhere(data_folder):
    germany = Country(data_folder, "de")
    result = gpupro.select(germany.f, 24, 1, hazards=gpupro.Hazards.within(germany.f, 100))
    picks = np.array(result.indices)
    points = germany.towns[["latitude", "longitude"]].to_numpy()[picks]
    grid = np.mgrid[47:55:0.1, 5.5:15.5:0.1].reshape(2, -1).T
    is_taken = cdist([*grid, *result.attack.centres], points, sites.haversine) <= 100
    floods = [picks[row] for row in np.unique(is_taken, axis=0)]
    worst = germany.distance_after_worst(result.indices, floods)
    assert germany.f.units.of(result.attack.value) == pytest.approx(worst)
    assert worst <= 1.005 * sites.GERMANY_BY_DISC
    assert germany.f.units.of(result.upper_bound) <= sites.GERMANY_BY_DISC
    assert result.gap <= 0.05


def test_a_large_p_median_problem(data_folder):
    distances = np.floor(sites.tsplib(data_folder, "rl1304"))
    f, optimum = gpupro.Siting(distances), 491_639
    result = gpupro.select(f, 100, 0)
    assert distances[result.indices].min(0).sum() <= 1.0025 * optimum
    assert f.units.of(result.upper_bound) * len(distances) <= optimum + 1e-6


@pytest.mark.parametrize(("tau", "best"), sites.US49.items())
def test_capitals(data_folder, tau, best):
    miles, demand = sites.us49(data_folder)
    f = gpupro.Siting(miles, demand)
    result = gpupro.select(f, 5, tau)
    assert f.units.of(result.attack.value) * demand.sum() == pytest.approx(best, rel=1e-6)
    assert result.optimal


def test_capitals_that_fail_by_chance(data_folder):
    miles, demand = sites.us49(data_folder)
    f = gpupro.Expected(gpupro.Siting(miles, demand, unserved=10_000), failure=0.05)
    result = gpupro.select(f, 5, 0)
    assert sorted(result.indices) == [0, 2, 8, 13, 21]
    assert f.units.of(result.value) * demand.sum() == pytest.approx(sites.US49_BY_CHANCE, rel=1e-6)
    assert result.optimal


@pytest.mark.parametrize(("k", "best"), sites.DBLP_LEAST_SHARE.items())
def test_the_least_reached_region(data_folder, k, best):
    graph, regions = sites.dblp(data_folder)
    result = gpupro.select(gpupro.WorstOf.per_group(gpupro.DomSet(graph), regions), k, 0)
    is_reached = graph[result.indices].sum(0) > 0
    is_reached[result.indices] = True
    assert min(is_reached[regions == region].mean() for region in range(5)) >= 0.99 * best
    assert result.upper_bound >= best - 1e-7
    assert result.certified_ratio >= 0.95
