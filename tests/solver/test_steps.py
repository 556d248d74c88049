"""Each step earns something on a problem of the kind that it is for.

Later steps would make up for a missing one on problems this small, so only the named ones run.
`benchmarks/steps.py` measures what each earns beside all the others.
"""

import importlib
import pkgutil
from functools import partial

import networkx as nx
import numpy as np
import pytest

import gpupro
from gpupro.solver import search
from gpupro.solver.board import Step, using
from gpupro.solver.search.starts import PUBLISHED
from tests import problems

ALWAYS = {"greedy", "attack", "bound"}


def names_of_steps():
    found = pkgutil.iter_modules(search.__path__, f"{search.__name__}.")
    values = (v for one in found for v in vars(importlib.import_module(one.name)).values())
    kinds = (value for value in values if isinstance(value, type) and issubclass(value, Step))
    return {step.name for step in (*kinds, *PUBLISHED) if hasattr(step, "name")}


def with_only(names, job):
    with using(work=2e9, skipped_steps=names_of_steps() - names):
        return job()


def network(n=600):
    return gpupro.DomSet(nx.powerlaw_cluster_graph(n, 3, 0.6, seed=1))


def cliques():
    return gpupro.DomSet(nx.connected_caveman_graph(10, 20))


def points(n):
    return np.random.default_rng(0).random((n, 2))


def sites(n=200):
    return gpupro.Siting.from_points(points(n), metric="euclidean")


def priced_by_reach():
    f = network()
    return gpupro.select(f, None, 3, constraints=gpupro.Budget(f.gains([]), 300))


def one_dear_item():
    f = gpupro.Coverage([range(25), range(25, 39), range(39, 53)])
    return gpupro.select(f, None, 0, constraints=gpupro.Budget([6, 5, 5], 10))


def one_large_set_in_copies(**options):
    """Greedy takes one copy, and so loses nearly everything."""
    f = gpupro.Coverage([range(100)] * 5 + [[100 + item] for item in range(30)])
    return gpupro.select(f, 12, 2, **options)


def by_region():
    regions = gpupro.Hazards.per_group((3 * points(200)[:, 0]).astype(int))
    return gpupro.select(sites(), 12, 1, hazards=regions)


def two_scenarios():
    f, g = (problems.make(problems.features_sparse, 80, seed)[0] for seed in (0, 1))
    return gpupro.select(gpupro.WorstOf([f, g]), 8, 2)


def users_function():
    return gpupro.select(problems.make(problems.set_function, 40)[0], 6, 2)


# For each step: a job, and the least share by which it narrows the gap there.
JOBS = {
    "start": (partial(one_large_set_in_copies, start=[0, 1, 2]), 0.5),
    "oblivious greedy": (one_large_set_in_copies, 0.5),
    "pro": (one_large_set_in_copies, 0.5),
    "osu": (one_large_set_in_copies, 0.5),
    "swaps from thresholds": (lambda: gpupro.select(sites(), 20, 0), 0.5),
    "capped greedy": (priced_by_reach, 0.1),
    "expecting greedy": (lambda: gpupro.select(sites(), 30, 6), 0.1),
    "mixture greedy": (by_region, 0.1),
    "relaxation": (two_scenarios, 0.1),
    "trades": (one_dear_item, 0.1),
    "annealing": (lambda: gpupro.select(sites(), 12, 2), 0.5),
    "short annealing": (lambda: gpupro.select(sites(), 12, 2), 0.5),
    "swaps": (lambda: gpupro.select(network(), 30, 6), 0.3),
    "every swap": (users_function, 0.1),
    "ties": (users_function, 0.1),
    "probing": (lambda: gpupro.select(sites(), 16, 3), 0.1),
    "pigeonhole": (lambda: gpupro.select(cliques(), 100, 30), 0.1),
    "subsets": (lambda: gpupro.select(sites(40), 5, 1), 1),
    "exact search": (lambda: gpupro.select(sites(80), 5, 1), 1),
}


def test_every_step_has_a_job():
    assert ALWAYS | set(JOBS) == names_of_steps()


@pytest.mark.parametrize("name", JOBS)
def test_a_step_narrows_the_gap(name):
    job, share = JOBS[name]
    without, with_it = with_only(ALWAYS, job), with_only(ALWAYS | {name}, job)
    assert without.gap > 0
    assert with_it.gap <= (1 - share) * without.gap


def test_a_trade_makes_room_for_a_dear_item_among_many_cheap_ones():
    """Greedy by gain takes the decoy, and greedy by gain per cost leaves no room for `dear`."""
    decoy, dear = range(100, 135), range(200, 229)
    cheap = [range(3 * item, 3 * item + 3) for item in range(19)]
    f, budget = gpupro.Coverage([decoy, dear, *cheap]), gpupro.Budget([20, 10] + [1] * 19, 20)
    job = partial(gpupro.select, f, None, 0, constraints=budget)
    assert with_only(ALWAYS, job).value == 19 * 3
    assert with_only(ALWAYS | {"trades"}, job).value == 29 + 10 * 3


def test_the_bounds_search_narrows_the_gap():
    job = partial(gpupro.select, sites(), 20, 0)
    assert with_only(ALWAYS, job).gap < with_only(ALWAYS - {"bound"}, job).gap / 2


def test_the_attack_proves_the_worst_case():
    job = partial(gpupro.select, network(), 60, 12)
    assert with_only(ALWAYS, job).attack.proved
    assert not with_only(ALWAYS - {"attack"}, job).attack.proved
