"""The exact search over clusters, against brute force, on sites that stand in tight groups."""

import functools
import itertools
import os
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.bound.thresholds import ThresholdSearch
from gpupro.solver.exact.clusters import ClusterSearch
from gpupro.solver.exact.search import Question
from tests.problems import benefits_in_units

SEEDS = range(int(os.environ.get("GPUPRO_SEEDS", "3")))
N = 16


def options_of(kind, random):
    order = random.permutation(N).tolist()
    return {
        "size": {},
        "include and exclude": {"include": order[:1], "exclude": order[1:4]},
        "budget": {"constraints": gpupro.Budget(random.integers(1, 5, N), 11)},
        "quotas": {"constraints": [gpupro.Quota(order[:5], 2, 3), gpupro.Quota(order[3:9], 0, 1)]},
        "protected": {"protected": order[:3]},
    }[kind]


def grouped(kind, seed):
    random = np.random.default_rng(seed)
    points = random.random((5, 2))[random.integers(5, size=N)] + random.normal(0, 0.04, (N, 2))
    if seed % 3 == 0:
        f = gpupro.Exemplar(points, center="columns", device="cpu")
    else:
        f = gpupro.Siting(cdist(points, random.random((30, 2))), random.random(30), device="cpu")
    options = {"include": None, "exclude": None, "constraints": None} | options_of(kind, random)
    return f, 1 + seed % 2, options


def kept_by_each(problem, protected):
    """In the form's units."""
    benefits = benefits_in_units(problem.f)

    @functools.cache
    def value(items):
        return benefits[list(items)].max(0, initial=0).sum()

    def kept(items):
        losable = set(items) - set(protected)
        attacks = itertools.combinations(losable, min(problem.losses.tau, len(losable)))
        return min(value(frozenset(items).difference(attack)) for attack in attacks)

    sizes = range(problem.rules.least, problem.k + 1)
    sets = (items for size in sizes for items in itertools.combinations(range(N), size))
    return {items: kept(items) for items in sets if problem.allows(np.array(items))}


def searched(problem, kept, to_beat):
    """Goes on until no node is open. Every turn must leave room for the optimum."""
    best, turns = max(kept.values()), 0
    question = Question.of(ThresholdSearch(problem, problem.form.matrix, problem.free), to_beat)
    search = ClusterSearch(question, Effort())
    while search.bound > to_beat:
        members = search.advance(to_beat, Effort())
        if members is not None:
            to_beat = max(to_beat, kept[tuple(sorted(members))])
        assert max(search.bound, to_beat) >= best
        turns += 1
    return SimpleNamespace(value=to_beat, turns=turns)


@pytest.mark.parametrize("kind", ["size", "include and exclude", "budget", "quotas", "protected"])
def test_no_node_with_the_optimum_is_closed(kind, monkeypatch):
    monkeypatch.setattr("gpupro.solver.exact.clusters._WORK_A_TURN", 1)  # one node a turn
    for seed in SEEDS:
        f, tau, options = grouped(kind, seed)
        problem = Problem.constrained(f, 5, tau, **options)
        kept = kept_by_each(problem, options.get("protected", []))
        best = max(kept.values())
        # Just under the optimum, the search prunes as much as it ever may.
        for to_beat in -1, max(value for value in kept.values() if value < best):
            outcome = searched(problem, kept, to_beat)
            assert outcome.value == best
            assert outcome.turns > 5


def test_clusters_prove_what_single_items_cannot(tune, monkeypatch):
    random = np.random.default_rng(0)
    f = gpupro.Siting.from_points(random.random((150, 2)), metric="euclidean")
    tune(work=2e9)
    assert gpupro.select(f, 5, 1).optimal
    monkeypatch.setattr("gpupro.solver.bound.search._NEAR_SHARE", 0)
    assert not gpupro.select(f, 5, 1).optimal
