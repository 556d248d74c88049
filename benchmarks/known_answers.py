"""`select` against known optima and the best peers, in the user's own units."""

import itertools
from collections.abc import Callable
from functools import partial
from statistics import mean

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import gpupro
from benchmarks.harness import data_folder, print_row, timed
from tests import sites

SEEDS = range(3)
_PEER_STARTS = 10
_TSPLIB = {"rl1304": (100, 500), "pcb3038": (10, 50, 100), "rl5934": (500,)}
_PROOFS = [
    ("de", 24, 2),
    ("fr", 24, 2),
    ("gb", 24, 2),
    ("de", 12, 2),
    ("de", 24, 3),
    ("de", 40, 5),
    ("facebook", 100, 15),
    ("facebook", 500, 100),
    ("digits", 40, 5),
    ("twitter", 1000, 100),
]
_LONG_SECONDS = 30
_BY_PREMIUM = {0: 78.29, 0.02: 66.95, 0.05: 62.93, 0.1: 59.24, 0.15: 58.74, None: 58.12}


def towns_of(country: str, device: str) -> gpupro.Siting:
    table = sites.towns(data_folder(), country)
    return gpupro.Siting.from_points(table, weights="population", device=device)


def gap_of(result: gpupro.Selection) -> str:
    return "proved" if result.optimal else f"{result.gap:.1%}"


def towns(device: str) -> None:
    """The seconds and the gap are the first seed's."""
    print("| towns | k | tau | best known, km | over it, by seed | gap | seconds |")
    gpupro.select(towns_of("gb", device), 4, 1)
    excesses = []
    for country, answers in sites.TOWNS.items():
        f = towns_of(country, device)
        for (k, tau), best in answers.items():
            runs = [timed(partial(gpupro.select, f, k, tau, seed=seed)) for seed in SEEDS]
            over = [f.units.of(result.attack.value) / best - 1 for result, _ in runs]
            excesses += over
            result, seconds = runs[0]
            by_seed = ", ".join(f"{one:z.2%}" for one in over)
            print_row(country, k, tau, best, by_seed, gap_of(result), f"{seconds:.1f}")
    print(f"{mean(excesses):.3%} over the best known on average, and {max(excesses):.2%} at most")


def premiums(device: str) -> None:
    """Germany's towns at k = 12 and tau = 2, under each cap on the premium."""
    print("| max_premium | best known, km | premium | km | no plan gets under | seconds |")
    gpupro.tradeoff(towns_of("gb", device), 4, 1)
    f = towns_of("de", device)
    for cap, best in _BY_PREMIUM.items():
        result, seconds = timed(partial(gpupro.select, f, 12, 2, max_premium=cap))
        figures = (f"{f.units.of(one):.2f}" for one in (result.attack.value, result.upper_bound))
        print_row(cap, best, f"{result.premium:.1%}", *figures, f"{seconds:.1f}")


def tradeoffs(device: str) -> None:
    print("| data | k | tau | rows | seconds | times those of `select` |")
    gpupro.tradeoff(towns_of("gb", device), 4, 1)
    jobs = {"Germany": (partial(towns_of, "de", device), 12, 2)}
    for name in "twitter", "tiny10k":
        jobs[name] = partial(gpupro.datasets.load, name, device=device), 100, 7
    for name, (load, k, tau) in jobs.items():
        _, one = timed(partial(gpupro.select, load(), k, tau))
        table, seconds = timed(partial(gpupro.tradeoff, load(), k, tau))
        print_row(name, k, tau, len(table), f"{seconds:.1f}", f"{seconds / one:.1f}")


def proofs(device: str) -> None:
    """What the proofs by counting add: the gap without them, by default, and with more time."""
    from sklearn.datasets import load_digits

    from gpupro.solver.board import using  # The last release lacks it, and imports this file too.

    print(f"| data | k | tau | without | by default | with time_limit={_LONG_SECONDS} |")
    objectives = {name: towns_of(name, device) for name in ("de", "fr", "gb")}
    for name in "facebook", "twitter":
        objectives[name] = gpupro.datasets.load(name, device=device)
    digits = load_digits().data
    objectives["digits"] = gpupro.Exemplar(digits - digits.mean(0), device=device)
    for name, k, tau in ("gb", 12, 2), ("facebook", 60, 12):
        gpupro.select(objectives[name], k, tau)
    for name, k, tau in _PROOFS:
        cells = []
        for skipped, limit in ({"probing", "pigeonhole"}, None), ((), None), ((), _LONG_SECONDS):
            with using(skipped_steps=frozenset(skipped)):
                job = partial(gpupro.select, objectives[name], k, tau, time_limit=limit)
                result, seconds = timed(job)
            cells.append(f"{gap_of(result)}, {seconds:.1f} s")
        print_row(name, k, tau, *cells)


def tsplib(device: str) -> None:
    """p-median problems. Both start from the distances, and the peer gets ten starts."""
    optima = pd.read_csv(data_folder() / "sites" / "tsplib_optima.csv", index_col=["name", "p"])
    print("| points | k | over the optimum | gap | seconds | FasterPAM over it | its seconds |")
    _plain_picks(np.floor(sites.tsplib(data_folder(), "rl1304")), 50, device)
    for name, sizes in _TSPLIB.items():
        distances = np.floor(sites.tsplib(data_folder(), name))
        for k in sizes:
            optimum = optima.optimum[name, k]
            result, seconds = timed(partial(_plain_picks, distances, k, device))
            loss, peer_seconds = timed(partial(_faster_pam, distances, k))
            over = distances[result.indices].min(0).sum() / optimum - 1
            own = f"{over:.3%}", gap_of(result), f"{seconds:.1f}"
            print_row(name, k, *own, f"{loss / optimum - 1:.3%}", f"{peer_seconds:.1f}")

    f = gpupro.Siting(sites.tsplib(data_folder(), "pcb3038"), radius=400, device=device)
    for k, best in sites.PCB3038_WITHIN_400.items():
        runs = [timed(partial(gpupro.select, f, k, 0, seed=seed)) for seed in SEEDS]
        by_seed = ", ".join(f"{result.value:,.0f} in {seconds:.1f} s" for result, seconds in runs)
        print(f"pcb3038 within 400, k = {k}: {by_seed}; the best known is {best:,}")


def p_medians(device: str) -> None:
    """OR-Library's problems, likewise."""
    own, peer = [], []
    _plain_picks(*sites.p_median(data_folder(), 1), device)
    for number, optimum in np.load(data_folder() / "sites" / "pmed.npz")["optima"].tolist():
        distances, k = sites.p_median(data_folder(), number)
        result, seconds = timed(partial(_plain_picks, distances, k, device))
        loss, peer_seconds = timed(partial(_faster_pam, distances, k))
        own.append((distances[result.indices].min(0).sum() == optimum, result.optimal, seconds))
        peer.append((loss == optimum, False, peer_seconds))
    for name, runs in ("gpupro", own), ("FasterPAM", peer):
        (found, proved, seconds), longest = np.sum(runs, 0), np.max(runs, 0)[2]
        print(f"{name}: {found:.0f} of {len(runs)} optima found, {proved:.0f} proved", end="; ")
        print(f"{seconds:.2f} s in all, and {longest:.2f} s at most")


def _plain_picks(distances: np.ndarray, k: int, device: str) -> gpupro.Selection:
    return gpupro.select(gpupro.Siting(distances, device=device), k, 0)


def _faster_pam(distances: np.ndarray, k: int) -> float:
    from kmedoids import fasterpam

    starts = range(_PEER_STARTS)
    return min(fasterpam(distances, k, random_state=seed, n_cpu=1).loss for seed in starts)


def own_function(device: str, count: int = 150, k: int = 12, tau: int = 2) -> None:
    """The share of a Gaussian process's variance that sensors in the largest towns explain."""
    table = sites.towns(data_folder(), "de").nlargest(count, "population")
    points = table[["latitude", "longitude"]].to_numpy()
    length, noise = 100, 0.1  # in km, and as a share of the variance
    kernel = np.exp(-((cdist(points, points, sites.haversine) / length) ** 2) / 2)

    def explained(items: list[int]) -> float:
        rows = kernel[items]
        noisy = rows[:, items] + noise * np.eye(len(items))
        return float((rows * np.linalg.solve(noisy, rows)).sum() / count)

    f = gpupro.SetFunction(explained, count, device=device)
    result, seconds = timed(partial(gpupro.select, f, k, tau))
    start = gpupro.greedy(f, k).indices
    kept, peer_seconds = timed(partial(_best_swaps, explained, start, count, tau))
    print(f"select keeps {result.attack.value:.4f} in {seconds:.1f} s")
    print(f"a plain loop over the best swap keeps {kept:.4f} in {peer_seconds:.1f} s")


def _best_swaps(value: Callable[[list[int]], float], picks: list[int], n: int, tau: int) -> float:
    def kept(items: list[int], to_beat: float) -> float:
        lowest = np.inf
        for survivors in itertools.combinations(items, len(items) - tau):
            lowest = min(lowest, value(list(survivors)))
            if lowest <= to_beat:
                break
        return lowest

    best = kept(picks, -np.inf)
    while True:
        start = picks
        rests = itertools.combinations(start, len(start) - 1)
        for rest, item in itertools.product(rests, set(range(n)) - set(start)):
            if (left := kept([item, *rest], best)) > best:
                picks, best = [item, *rest], left
        if picks is start:
            return best
