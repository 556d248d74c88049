"""Siting at tau = 0 beside spopt's integer programs, and the memory of a large covering problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpupro
from benchmarks.harness import data_folder, medians, once
from gpupro.core.memory import format_bytes
from tests import sites

_P_MEDIANS = (1, 3, 5, 7)  # spopt needs minutes for the larger ones


def against_spopt(device: str) -> None:
    """Both start from a matrix of distances. spopt proves its optimum with CBC, its default."""
    folder = data_folder()
    table = sites.san_francisco(folder)
    stores = table.pivot(index="name", columns="DestinationName", values="distance").to_numpy()
    people = table.groupby("DestinationName")["demand"].first().to_numpy()
    print("| problem | gpupro | spopt | gpupro's seconds | spopt's seconds | as fast |")
    _row("San Francisco within 5 km, k = 4", stores, people, 4, 5000, device)
    _row("San Francisco mean distance, k = 4", stores, people, 4, None, device)
    for number in _P_MEDIANS:
        distances, p = sites.p_median(folder, number)
        _row(f"pmed{number}, k = {p}", distances, np.ones(len(distances)), p, None, device)
    random = np.random.default_rng(0)
    offsets = random.random((300, 1, 2)) - random.random((3000, 2))
    distances, weights = np.linalg.norm(offsets, axis=2), random.integers(1, 100, 3000)
    _row("300 by 3,000 random points within 0.1, k = 25", distances, weights, 25, 0.1, device)


def large_radius(device: str, count: int = 20_000) -> None:
    """Ten demand points for each site, with about 100 sites within the radius of each point."""
    random = np.random.default_rng(0)
    places, demand = (random.uniform((45, 0), (55, 15), (size, 2)) for size in (count, 10 * count))
    weights = random.integers(1, 1000, len(demand))
    area = 1112 * 1072  # of that part of the globe, in square kilometres
    radius = (100 * area / count / np.pi) ** 0.5
    build = partial(gpupro.Siting.from_points, places, demand, weights=weights, radius=radius)
    built = once(partial(build, device=device))
    chosen = once(partial(gpupro.select, built.result, 100, 3))
    peak = format_bytes(max(built.peak_bytes, chosen.peak_bytes))
    print(f"{count:,} sites by {len(demand):,} points within {radius:.1f} km: building {built}")
    print(f"select at k = 100, tau = 3: {chosen}; certified {chosen.result.certified_ratio:.3f}")
    print(f"the whole process took at most {peak}")


def _row(
    title: str, distances: Any, weights: Any, k: int, radius: float | None, device: str
) -> None:
    def ours() -> list[int]:
        return gpupro.select(gpupro.Siting(distances, weights, radius, device=device), k, 0).indices

    def score(picks: list[int]) -> float:
        nearest = distances[picks].min(0)
        return float(weights @ (nearest / weights.sum() if radius is None else nearest <= radius))

    own, peer = medians(ours, _spopt(distances, weights, k, radius), repeats=1)
    cells = [title, *(f"{score(run.result):,.7g}" for run in (own, peer))]
    cells += [f"{own.seconds:.3g}", f"{peer.seconds:.3g}", f"{peer.seconds / own.seconds:.3g}x"]
    print("|", " | ".join(cells), "|", flush=True)


def _spopt(distances: Any, weights: Any, k: int, radius: float | None) -> Callable[[], list[int]]:
    import pulp
    from spopt.locate import MCLP, PMedian

    def solve() -> list[int]:
        if radius is None:
            model = PMedian.from_cost_matrix(distances.T, weights, p_facilities=k)
        else:
            model = MCLP.from_cost_matrix(distances.T, weights, radius, p_facilities=k)
        model.solve(pulp.PULP_CBC_CMD(msg=False), results=False)
        return [site for site, is_open in enumerate(model.fac_vars) if is_open.value() > 0.5]

    return solve
