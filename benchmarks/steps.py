"""What each step of `select` earns: the search is run without it, over several seeds."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean
from typing import Any

import numpy as np

import gpupro
from benchmarks.harness import data_folder, print_row
from benchmarks.known_answers import towns_of
from gpupro.solver.settings import Settings, using
from tests import sites

SEEDS = range(5)
ALWAYS_RUN = {"greedy", "attack", "bound"}  # without them there is no result, or no certificate
PUBLISHED = {"oblivious greedy", "pro", "osu"}  # they stay, so that `select` is never behind them

Job = Callable[..., gpupro.Selection]  # called with a seed


def switched_off(device: str) -> None:
    """A step is worth keeping if, on some job, it earns more than the seeds' own spread."""
    only = os.environ.get("GPUPRO_JOBS", "")
    print("| job | mean, in its own units | spread over seeds | change without each step |")
    for title, f, job in jobs(device):
        if only not in title:
            continue
        results = [job(seed=seed) for seed in SEEDS]
        figures = [f.units.of(result.attack.value) for result in results]
        steps = dict.fromkeys(step for result in results for step in result.trace.step)
        changes = []
        for step in (step for step in steps if step not in ALWAYS_RUN | PUBLISHED):
            with using(Settings().without(step)):
                without = mean(f.units.of(job(seed=seed).attack.value) for seed in SEEDS)
            changes.append(f"{step} {without / mean(figures) - 1:+z.2%}")
        spread = np.ptp(figures) / mean(figures)
        print_row(title, f"{mean(figures):,.6g}", f"{spread:.2%}", ", ".join(changes))


def jobs(device: str) -> Iterator[tuple[str, gpupro.Objective, Job]]:
    from sklearn.datasets import load_digits

    def job(title: str, f: gpupro.Objective, k: int | None, tau: int, **options: Any) -> Any:
        return title, f, partial(gpupro.select, f, k, tau, **options)

    facebook = gpupro.datasets.load("facebook", device=device)
    yield job("facebook, 100, 15", facebook, 100, 15)
    yield job("facebook, 200, 50", facebook, 200, 50)
    reach = facebook.gains([]).cpu().numpy()
    yield job("facebook, by reach", facebook, None, 5, constraints=gpupro.Budget(reach, 6_000))

    digits = load_digits().data
    ink = digits.sum(1) / digits.sum(1).mean()
    features = gpupro.FeatureBased(digits, device=device)
    yield job("digits, by ink", features, None, 3, constraints=gpupro.Budget(ink**2, 30))
    diverse = gpupro.LogDet.from_vectors(digits[:300], metric="rbf", device=device)
    yield job("digits, log-determinant", diverse, 12, 2)

    france, towns = towns_of("fr", device), sites.towns(data_folder(), "fr")
    yield job("France, 24, 2", france, 24, 2)
    yield job("France, 40, 6", france, 40, 6)
    rents = gpupro.Budget(np.sqrt(towns.population.to_numpy()), 3_000)
    yield job("France, by rent", france, None, 1, constraints=rents)
    yield job("France by state", france, 24, 1, hazards=gpupro.Hazards.per_group(towns.state))

    points = gpupro.Siting(np.floor(sites.tsplib(data_folder(), "rl1304")), device=device)
    yield job("rl1304, 100, 0", points, 100, 0)
