"""What `select` keeps and certifies with default arguments, and how soon."""

from functools import partial

import gpupro
from benchmarks.harness import data_folder, print_row, timed
from benchmarks.release import RELEASE, under_release, under_today
from tests import sites

ROWS = [
    ("facebook", 50, 7),
    ("facebook", 100, 7),
    ("facebook", 100, 15),
    ("twitter", 100, 7),
    ("tiny10k", 100, 7),
    ("molecules", 50, 6),
]
HARD_ROWS = [
    ("facebook", 500, 100),
    ("twitter", 1000, 100),
    ("digits, centred", 40, 5),
    ("digits, feature-based", 50, 5),
    ("Net3", 5, 1),
    ("Net3", 8, 1),
    ("Net3", 7, 2),
    ("Net3", 10, 2),
]
_RUNS = 3


def select(device: str) -> None:
    _table(ROWS, device)
    for name, k, tau in ROWS:
        f = _objective(name, device)
        kept = gpupro.optimal_adversary(f, gpupro.pro(f, k, tau), tau).value
        print(f"PRo keeps {kept:,.7g} on {name} at k = {k}, tau = {tau}", flush=True)


def hard_cases(device: str) -> None:
    """Large tau, tight clusters, and small problems whose optimum can be proved."""
    _table(HARD_ROWS, device)


def _table(rows: list[tuple[str, int, int]], device: str) -> None:
    print(f"| data | k | tau | keeps | bound | certified | seconds | {RELEASE}'s four |")
    # They take turns on each row, since a shared machine's speed drifts within a minute.
    for row in rows:
        own, old = (run(_cells, *row, device) for run in (under_today, under_release))
        print_row(*row, *own, "; ".join(old))


def _cells(name: str, k: int, tau: int, device: str) -> list[str]:
    """The seconds are the fastest run's, which leaves out the one that loads the compiled loops."""
    times = []
    for _ in range(_RUNS):
        f = _objective(name, device)
        result, seconds = timed(partial(gpupro.select, f, k, tau))
        times.append(seconds)
    values = [result.attack.lower_bound, result.upper_bound]
    if isinstance(f, gpupro.Siting):
        values = [_mean_distance(f, value) for value in values]
    ratio = "optimal" if result.optimal else f"{result.certified_ratio:.4f}"
    return [*(f"{value:,.7g}" for value in values), ratio, f"{min(times):.1f}"]


def _mean_distance(f: gpupro.Siting, value: float) -> float:
    """It is linear in the value, so two sets give it, through names that the release has too."""
    none, one = f.mean_distance([]), f.mean_distance([0])
    return none + (one - none) * value / f([0]).item()


def _objective(name: str, device: str) -> gpupro.Objective:
    from sklearn.datasets import load_digits

    if name == "digits, centred":
        return gpupro.Exemplar(load_digits().data, center="columns", device=device)
    if name == "digits, feature-based":
        return gpupro.FeatureBased(load_digits().data, device=device)
    if name == "Net3":
        impacts, undetected = sites.net3(data_folder())
        columns = "sensor", "scenario", "impact"
        return gpupro.Siting.from_table(impacts, *columns, unserved=undetected, device=device)
    return gpupro.datasets.load(name, device=device)
