"""What `select` keeps and certifies with default arguments, and how soon."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import gpupro
from benchmarks.harness import timed
from tests import sites

FIRST_RELEASE = "1a5720d"
ROWS = [
    ("facebook", 50, 7),
    ("facebook", 100, 7),
    ("facebook", 100, 15),
    ("twitter", 100, 7),
    ("tiny10k", 100, 7),
    ("molecules", 50, 6),
]
_ONE_RUN = """
import time, gpupro
gpupro.select(gpupro.datasets.load("karate"), 12, 5, time_limit=0.5)
f = gpupro.datasets.load({name!r}, device={device!r})
start = time.perf_counter()
result = gpupro.select(f, {k}, {tau})
print(result.attack.lower_bound, result.upper_bound, time.perf_counter() - start)
"""


def select(device: str) -> None:
    """Beside PRo, and beside the first release, which comes from the repository's history."""
    root, ratios = Path(__file__).parents[1], []
    print(
        "| data | k | tau | PRo keeps | keeps | bound | certified | seconds | 0.1.0's | as fast |"
    )
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "gpupro"], cwd=root)
        subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
        for name, k, tau in ROWS:
            program = [
                sys.executable,
                "-c",
                _ONE_RUN.format(name=name, device=device, k=k, tau=tau),
            ]
            outputs = (subprocess.check_output(program, cwd=folder) for folder in (root, old))
            (kept, bound, seconds), before = (list(map(float, text.split())) for text in outputs)
            f = gpupro.datasets.load(name, device=device)
            pro = gpupro.optimal_adversary(f, gpupro.pro(f, k, tau), tau).value
            ratios.append(before[2] / seconds)
            cells = [name, k, tau, *(f"{value:,.7g}" for value in (pro, kept, bound))]
            cells += [f"{kept / bound:.4f}", f"{seconds:.1f}"]
            cells += [f"{before[0]:,.7g}, {before[0] / before[1]:.4f}, {before[2]:.1f} s"]
            print("|", " | ".join(map(str, cells)), f"| {ratios[-1]:.1f} |", flush=True)
    print(f"{geometric_mean(ratios):.1f}x as fast in the geometric mean")


def hard_cases(device: str) -> None:
    """Large tau, tight clusters, and small problems whose optimum can be proved."""
    from sklearn.datasets import load_digits

    load, digits = partial(gpupro.datasets.load, device=device), load_digits().data
    impacts, undetected = sites.net3(Path(os.environ["GPUPRO_DATA"]))
    columns = "sensor", "scenario", "impact"
    net3 = gpupro.Siting.from_table(impacts, *columns, unserved=undetected, device=device)
    cases = [
        ("facebook", load("facebook"), 500, 100, None),
        ("twitter", load("twitter"), 1000, 100, None),
        ("digits, centred", gpupro.Exemplar(digits, center="columns", device=device), 40, 5, None),
        ("digits, feature-based", gpupro.FeatureBased(digits, device=device), 50, 5, None),
        *(("Net3", net3, k, tau, None) for k, tau in [(5, 1), (8, 1), (7, 2), (10, 2)]),
        ("Net3, time_limit=60", net3, 10, 2, 60),
    ]
    print("| data | k | tau | proved to keep | upper bound | certified | seconds |")
    for name, f, k, tau, limit in cases:
        gpupro.select(f, 4, 1)
        result, seconds = timed(partial(gpupro.select, f, k, tau, time_limit=limit))
        values = result.attack.lower_bound, result.upper_bound
        cells = [name, k, tau, *(f"{f.units.of(value):,.7g}" for value in values)]
        ratio = "optimal" if result.optimal else f"{result.certified_ratio:.4f}"
        print("|", " | ".join(map(str, cells)), f"| {ratio} | {seconds:.1f} |", flush=True)


def p_medians(device: str) -> None:
    """OR-Library's problems at tau = 0, beside the best of ten starts of FasterPAM."""
    from kmedoids import fasterpam

    folder, own, peer = Path(os.environ["GPUPRO_DATA"]), [], []
    for number, optimum in np.load(folder / "sites/pmed.npz")["optima"].tolist():
        distances, p = sites.p_median(folder, number)

        def ours(distances=distances, p=p) -> gpupro.Selection:
            return gpupro.select(gpupro.Siting(distances, device=device), p, 0)

        def theirs(distances=distances, p=p) -> float:
            return min(fasterpam(distances, p, random_state=s, n_cpu=1).loss for s in range(10))

        if not own:
            ours()
        (result, seconds), (loss, peer_seconds) = timed(ours), timed(theirs)
        own.append((distances[result.indices].min(0).sum() == optimum, result.optimal, seconds))
        peer.append((loss == optimum, False, peer_seconds))
    for name, runs in ("gpupro", own), ("FasterPAM", peer):
        (found, proved, seconds), longest = np.sum(runs, 0), np.max(runs, 0)[2]
        print(f"{name}: {found:.0f} of {len(runs)} optima found, {proved:.0f} proved", end="; ")
        print(f"{seconds:.2f} s in all, and {longest:.2f} s at most")
