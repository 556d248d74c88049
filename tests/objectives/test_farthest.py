"""`farthest_after_any_loss`, against trying every loss."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro
from gpupro.objectives.siting import travel as farthest

N = 14


def sitings(random):
    """Each kind of distances, with their matrix."""
    points, weights = random.integers(30, size=(N, 2)), random.integers(3, size=N) * 1.0
    weights[0] = 1
    distances = cdist(points, points)
    yield gpupro.Siting.from_points(points, metric="euclidean", weights=weights), distances, weights
    gaps = np.where(random.random((N, N)) < 0.1, np.inf, distances)
    yield gpupro.Siting(gaps, weights, radius=9), gaps, weights
    roads = nx.cycle_graph(N)
    nx.set_edge_attributes(roads, {edge: random.integers(1, 9) for edge in roads.edges}, "minutes")
    paths = nx.floyd_warshall_numpy(roads, weight="minutes")
    yield gpupro.Expected(gpupro.Siting.from_graph(roads), 0.1), paths, np.ones(N)


def naive(distances, weights, picks, events, tau):
    losses = (set().union(*struck) for struck in combinations(events, min(tau, len(events))))
    left = ([pick for pick in picks if pick not in lost] for lost in losses)
    return max(distances[kept].min(0, initial=np.inf)[weights > 0].max() for kept in left)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_farthest_of_all_losses(seed):
    random = np.random.default_rng(seed)
    for f, distances, weights in sitings(random):
        picks = random.choice(N, 9, replace=False).tolist()
        events = [set(random.choice(N, random.integers(1, 5)).tolist()) for _ in range(9)]
        safe, tau = set(picks[: seed % 3]), seed % 4
        for hazards in None, gpupro.Hazards(map(sorted, events)):
            options = {"protected": sorted(safe), "hazards": hazards}
            reach = gpupro.greedy_adversary(f, picks, tau, **options).reach
            listed = [event - safe for event in (events if hazards else [{p} for p in picks])]
            expected = naive(distances, weights, picks, listed, tau)
            assert reach.farthest_after_any_loss == pytest.approx(expected)
            kept = [pick for pick in picks if pick not in reach.farthest_loss]
            own = distances[kept, reach.farthest_target].min(initial=np.inf)
            assert own == pytest.approx(expected)
            lost = set(reach.farthest_loss)
            assert any(lost <= set().union(*struck) for struck in combinations(listed, tau))


@pytest.mark.parametrize("seed", range(6))
def test_a_flood_may_be_centred_anywhere(seed):
    points, radius, tau = np.random.default_rng(seed).uniform(0, 10, (N, 2)), 1.5, 1 + seed % 2
    f, picks = gpupro.Siting.from_points(points, metric="euclidean"), list(range(10))
    centres = np.mgrid[0:10:0.02, 0:10:0.02].reshape(2, -1).T
    taken = np.unique((cdist(centres, points[picks]) <= radius) @ (1 << np.arange(10)))
    events = [{pick for pick in picks if bits >> pick & 1} for bits in taken]
    attack = gpupro.greedy_adversary(f, picks, tau, hazards=gpupro.Hazards.within(f, radius))
    expected = naive(cdist(points, points), np.ones(N), picks, events, tau)
    assert attack.reach.farthest_after_any_loss == pytest.approx(expected)


def test_a_search_that_is_too_long_claims_nothing(monkeypatch):
    f = gpupro.Siting.from_points([(x, 0) for x in range(6)], metric="euclidean")
    hazards = gpupro.Hazards([[0, 1], [1, 2], [2, 3], [3, 4]])
    attack = gpupro.optimal_adversary(f, range(6), 2, hazards=hazards)
    assert attack.reach.farthest_after_any_loss == 4
    monkeypatch.setattr(farthest, "_MOST_TRIALS", 0)
    attack = gpupro.optimal_adversary(f, range(6), 2, hazards=hazards)
    assert attack.reach.farthest_after_any_loss is None
    assert "after any loss" not in repr(attack)
