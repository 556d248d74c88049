"""What each step of `select` earns: the search is run without it, over several seeds."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np

import gpupro
from benchmarks.harness import data_folder, print_row, timed, tiny10k_classes
from benchmarks.known_answers import towns_of
from gpupro.solver.board import using
from tests import sites

SEEDS = range(5)
ALWAYS_RUN = {"greedy", "attack", "bound"}  # without them there is no result, or no certificate
PUBLISHED = {"oblivious greedy", "pro", "osu"}  # they stay, so that `select` is never behind them

Job = Callable[..., gpupro.Selection]  # called with a seed


class Outcome(NamedTuple):
    figure: float  # what the picks keep, in the objective's own units
    spread: float  # from the lowest figure of a seed to the highest, as a share of their mean
    gap: float
    seconds: float
    steps: list[str]  # that ran

    def __str__(self) -> str:
        return f"{self.gap:.2%}, {self.seconds:.1f} s"


def switched_off(device: str) -> None:
    """A step is worth keeping if, on some job, it earns more than the seeds' own spread."""
    only = os.environ.get("GPUPRO_JOBS", "")
    print("| job | mean, in its own units | spread | gap, time | without each step |")
    for title, f, job in jobs(device):
        if only not in title:
            continue
        whole = _over_seeds(f, job)
        changes = []
        for step in (step for step in whole.steps if step not in ALWAYS_RUN | PUBLISHED):
            with using(skipped_steps={step}):
                without = _over_seeds(f, job)
            changes.append(f"{step}: {without.figure / whole.figure - 1:+z.2%}, {without}")
        print_row(title, f"{whole.figure:,.6g}", f"{whole.spread:.2%}", whole, "; ".join(changes))


def _over_seeds(f: gpupro.Objective, job: Job) -> Outcome:
    results, seconds = zip(*(timed(partial(job, seed=seed)) for seed in SEEDS), strict=True)
    figures = [f.units.of(result.attack.value) for result in results]
    steps = dict.fromkeys(step for result in results for step in result.trace.step)
    gap = mean(result.gap for result in results)
    spread = np.ptp(figures) / mean(figures)
    return Outcome(mean(figures), spread, gap, median(seconds), list(steps))


def jobs(device: str) -> Iterator[tuple[str, gpupro.Objective, Job]]:
    from sklearn.datasets import load_digits

    def job(title: str, f: gpupro.Objective, k: int | None, tau: int, **options: Any) -> Any:
        return title, f, partial(gpupro.select, f, k, tau, **options)

    facebook = gpupro.datasets.load("facebook", device=device)
    yield job("facebook, 100, 15", facebook, 100, 15)
    yield job("facebook, 500, 100", facebook, 500, 100)
    reach = facebook.gains([]).cpu().numpy()
    yield job("facebook, by reach", facebook, None, 5, constraints=gpupro.Budget(reach, 6_000))
    fees = np.sqrt(reach) * np.random.default_rng(0).lognormal(0, 0.5, len(reach))
    yield job("facebook, by fee", facebook, None, 0, constraints=gpupro.Budget(fees, 150))

    graph, regions = sites.dblp(data_folder())
    fair = gpupro.WorstOf.per_group(gpupro.DomSet(graph, device=device), regions)
    yield job("DBLP, 50, 0", fair, 50, 0)
    yield job("DBLP, 50, 3", fair, 50, 3)

    digits = load_digits().data
    ink = digits.sum(1) / digits.sum(1).mean()
    features = gpupro.FeatureBased(digits, device=device)
    yield job("digits, by ink", features, None, 3, constraints=gpupro.Budget(ink**2, 30))
    diverse = gpupro.LogDet.from_vectors(digits[:300], metric="rbf", device=device)
    yield job("digits, log-determinant", diverse, 12, 2)

    france = towns_of("fr", device)
    yield job("France, 6, 1", france, 6, 1)
    yield job("France, 24, 2", france, 24, 2)

    photos = gpupro.datasets.load("tiny10k", device=device)
    classes = gpupro.Hazards.per_group(tiny10k_classes())
    yield job("tiny10k, by class", photos, 100, 1, hazards=classes)

    points = gpupro.Siting(np.floor(sites.tsplib(data_folder(), "rl1304")), device=device)
    yield job("rl1304, 100, 0", points, 100, 0)
