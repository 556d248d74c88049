"""What a user waits for besides the work: a shared machine, starting up, and a time limit."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import gpupro
from benchmarks.harness import medians, report_growth, timed
from benchmarks.release import RELEASE, under_release, under_today


def beside_a_busy_process(device: str) -> None:
    f, pixels = gpupro.datasets.load("twitter", device=device), gpupro.datasets.read("tiny10k")
    jobs = {
        "upper_bound on Twitter": partial(gpupro.upper_bound, f, 100, 7),
        "select on Twitter": partial(gpupro.select, f, 100, 7),
        "tiny10k": lambda: gpupro.greedy(
            gpupro.Exemplar(pixels, center="rows", device=device), 100
        ),
    }
    alone = medians(*jobs.values(), repeats=1)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            beside = medians(*jobs.values(), repeats=1)
        finally:
            busy.kill()
    for name, *runs in zip(jobs, alone, beside, strict=True):
        report_growth(f"{name}, alone against beside one busy process", *runs)


def start_up(device: str) -> None:
    for version, run in ("today", under_today), (RELEASE, under_release):
        first, second, helping = run(_seconds_of_commands, device)
        print(f"{version}: gpupro demo takes {first:.1f} s at first, and then {second:.2f} s")
        print(f"{version}: gpupro --help takes {helping:.2f} s", flush=True)

    x = np.random.default_rng(0).normal(size=(8_000, 10))
    f = gpupro.FacilityLocation.from_vectors(x, metric="euclidean", device=device)
    picks = gpupro.greedy(f, 1_000)
    for name, job in {
        "optimal_adversary": partial(gpupro.optimal_adversary, f, picks, 100, time_limit=1),
        "upper_bound": partial(gpupro.upper_bound, f, 1_000, 100, time_limit=2),
        "select": partial(gpupro.select, f, 1_000, 100, time_limit=4),
    }.items():
        (run,) = medians(job, repeats=1)
        print(f"{name} on 8,000 points, time_limit={job.keywords['time_limit']}: {run}", flush=True)


def _seconds_of_commands(device: str) -> list[float]:
    """Of the demo with nothing compiled, of the demo again, and of the help."""
    demo, seconds = ["demo", "--device", device], []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for flags in demo, demo, ["--help"]:
            # With -P, the package comes from PYTHONPATH, and not from the current folder.
            command = [sys.executable, "-P", "-m", "gpupro", *flags]
            run = partial(subprocess.run, command, env=environment, capture_output=True, check=True)
            seconds.append(timed(run)[1])
    return seconds
