"""What each step of `select` earns: the search is run without it, over several seeds."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean

import numpy as np

import gpupro
from gpupro.solver.settings import Settings, using

SEEDS = range(5)
ALWAYS_RUN = {"greedy", "attack", "bound"}  # without them there is no result, or no certificate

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
        for step in (step for step in steps if step not in ALWAYS_RUN):
            with using(Settings().without(step)):
                without = mean(f.units.of(job(seed=seed).attack.value) for seed in SEEDS)
            changes.append(f"{step} {without / mean(figures) - 1:+.2%}")
        spread = np.ptp(figures) / mean(figures)
        print(
            f"| {title} | {mean(figures):,.6g} | {spread:.2%} | {', '.join(changes)} |", flush=True
        )


def jobs(device: str) -> Iterator[tuple[str, gpupro.Objective, Job]]:
    facebook = gpupro.datasets.load("facebook", device=device)
    for k, tau in (100, 15), (500, 100):
        yield f"facebook, {k}, {tau}", facebook, partial(gpupro.select, facebook, k, tau)
    reach = facebook.gains([]).cpu().numpy()
    costs = {"root of reach": (np.sqrt(reach), 300), "reach": (reach, 6_000)}
    for name, (each, limit) in costs.items():
        job = partial(gpupro.select, facebook, None, 5, constraints=gpupro.Budget(each, limit))
        yield f"facebook, budget, cost is {name}", facebook, job

    from sklearn.datasets import load_digits

    digits = load_digits().data
    features = gpupro.FeatureBased(digits, device=device)
    budget = gpupro.Budget((digits.sum(1) / digits.sum(1).mean()) ** 2, 30)
    job = partial(gpupro.select, features, None, 3, constraints=budget)
    yield "digits, feature-based, budget", features, job
