"""Small jobs that between them call the compiled loops, so that later runs find machine code."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

import gpupro
from gpupro.core.progress import progress
from gpupro.experiments.diagnosis import (
    TAU,
    K,
    Trial,
    algorithm_trials,
    objective_trials,
)
from gpupro.solver.board import using

_select = using(work=3e8)(gpupro.select)  # With this much work, each step gets its turn.


def warm_up(device: torch.device) -> None:
    jobs = list(_jobs(device))
    with progress("Compiling", len(jobs)) as advance:
        for job in jobs:
            job()
            advance(1)


def _jobs(device: torch.device) -> Iterator[Callable[[], object]]:
    random = np.random.default_rng(0)
    yield from (partial(_question, trial, device) for trial in objective_trials(random))
    yield from (partial(trial.work, device) for trial in algorithm_trials(random))

    x, graph = random.random((2_000, 20), np.float32), random.random((500, 500)) < 0.02
    yield lambda: gpupro.FacilityLocation.from_vectors(x, neighbors=K, device=device)([0])
    yield lambda: gpupro.greedy(gpupro.LogDet.from_vectors(x, device=device), K)
    influence, cover = gpupro.Influence(graph, device=device), gpupro.DomSet(graph, device=device)
    yield lambda: gpupro.explain(influence, _select(influence, K, TAU))
    yield partial(_select, cover, 10 * K, 4 * K)
    # Only many sets are read as bits, and only repeated gains by columns.
    yield lambda: cover(torch.arange(K).repeat(10 * cover.n, 1))
    yield lambda: [cover.gains([item]) for item in range(cover.n)]

    f = gpupro.Siting.from_points(random.uniform(40, 45, (300, 2)), device=device)
    groups = np.arange(f.n) % 3
    for objective in f, gpupro.Expected(f, 0.1), gpupro.WorstOf.per_group(f, groups):
        yield partial(_select, objective, K, 1)
    yield partial(_select, f, K, 0)
    yield partial(_select, f, K, 1, hazards=gpupro.Hazards.within(f, 50))
    budget = gpupro.Budget(random.integers(1, 5, f.n), 2 * K)
    quotas = gpupro.Quota.per_group(groups, at_least=2, at_most=K // 2)
    for rules in [budget], quotas:
        yield partial(_select, f, K, TAU, constraints=rules)


def _question(trial: Trial, device: torch.device) -> None:
    f, _ = trial.work(device)
    sets = torch.arange(2 * K).reshape(2, K)
    for question in f, f.gains, f.losses, f.prefix_values:
        question(sets)
    f.gains(_select(f, K, TAU).indices)
    for adversary in gpupro.batched.greedy_adversary, gpupro.batched.optimal_adversary:
        adversary(f, sets, TAU)
