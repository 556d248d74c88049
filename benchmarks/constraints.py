"""Greedy under a budget beside the peers', and what `select` certifies under constraints."""

from functools import partial

import numpy as np
import scipy.sparse

import gpupro
from benchmarks.evaluator import ioh_adjacency
from benchmarks.harness import medians, print_row, report_growth, timed, tiny10k_classes
from benchmarks.peers import LAZY, reached_sets

TAU = 5
BY_A_SHORT_ANNEALER = {2100: 449, 2101: 447, 2102: 578, 2103: 731}


def greedy_against_peers(device: str) -> None:
    """From a SciPy matrix to the picks. An account costs the square root of its reach."""
    from apricot import MaxCoverageSelection
    from submodlib import SetCoverFunction

    for name, limit in ("facebook", 150), ("twitter", 1_500):
        adjacency = scipy.sparse.csr_array(gpupro.datasets.read(name).adjacency)
        f = gpupro.DomSet(adjacency, device=device)
        costs = _prices(f)
        reach = scipy.sparse.csr_matrix((adjacency + scipy.sparse.eye_array(f.n)) > 0, dtype=float)

        def ours(adjacency=adjacency, costs=costs, limit=limit) -> list[int]:
            f = gpupro.DomSet(adjacency, device=device)
            return gpupro.greedy(f, None, constraints=gpupro.Budget(costs, limit)).indices

        def by_apricot(reach=reach, costs=costs, limit=limit) -> list[int]:
            selector = MaxCoverageSelection(limit, optimizer="lazy")
            return selector.fit(reach, sample_cost=costs).ranking.tolist()

        def by_submodlib(adjacency=adjacency, costs=costs, limit=limit) -> list[int]:
            theirs = SetCoverFunction(len(costs), reached_sets(adjacency), len(costs))
            priced = {"costs": costs.tolist(), "costSensitiveGreedy": True}
            return [item for item, _ in theirs.maximize(limit, **priced, **LAZY)]

        runs = medians(ours, by_apricot, by_submodlib, repeats=1)
        for who, run in zip(("gpupro", "apricot", "submodlib"), runs, strict=True):
            figures = f"reaches {f(run.result):,.0f} for {costs[run.result].sum():,.1f}"
            print(f"{name}, {who}: {figures}, {run}; {run.seconds / runs[0].seconds:.1f}x the time")


def lower_limits(device: str) -> None:
    """Greedy with `at_least` for each of ten classes, against the same with only `at_most`."""
    n, classes, neighbors = 50_000, 10, 100
    random = np.random.default_rng(0)
    x = random.standard_normal((500, 32), dtype=np.float32)[random.integers(500, size=n)]
    x += random.standard_normal(x.shape, dtype=np.float32)
    f = gpupro.FacilityLocation.from_vectors(x, neighbors=neighbors, device=device)
    even = random.integers(classes, size=n)
    # Greedy would neglect the rare classes, so here the lower limits decide most picks.
    uneven = np.minimum(random.geometric(0.3, size=n) - 1, classes - 1)
    for name, groups in ("even", even), ("uneven", uneven):
        for k in 2_500, 5_000:
            each = k // classes
            quotas = [
                gpupro.Quota.per_group(groups, at_most=each),
                gpupro.Quota.per_group(groups, at_least=each),
                gpupro.Quota.per_group(groups, at_least=each * 4 // 5),
            ]
            jobs = [partial(gpupro.greedy, f, k, constraints=rules) for rules in quotas]
            at_most, *others = medians(*jobs)
            for share, at_least in zip(("all", "four fifths"), others, strict=True):
                title = f"{name} classes, k = {k:,}, at_most against at_least for {share} of k"
                report_growth(title, at_most, at_least)


def select(device: str) -> None:
    """Each case is timed beside the same number of picks without constraints."""
    print("| data | constraint | picks | keeps | certified | seconds | without it |")
    gpupro.select(gpupro.datasets.load("karate"), None, 1, constraints=gpupro.Budget([1] * 34, 5))
    for name, limits in ("facebook", (300, 600, 1_000)), ("twitter", (1_000, 2_000, 3_000)):
        f = gpupro.datasets.load(name, device=device)
        for limit in limits:
            _row(name, f"a budget of {limit:,}", None, gpupro.Budget(_prices(f), limit), device)
    quotas = gpupro.Quota.per_group(tiny10k_classes(), 10, 10)
    _row("tiny10k", "10 of each class", 100, quotas, device)


def max_coverage(device: str) -> None:
    """IOHexperimenter's problems, with their limits as budgets."""
    import ioh

    print("| problem | to reach | covered, by seed | seconds |")
    gpupro.select(gpupro.datasets.load("karate"), None, 0, constraints=gpupro.Budget([1] * 34, 3))
    for number, goal in BY_A_SHORT_ANNEALER.items():
        problem = ioh.get_problem(number, problem_class=ioh.ProblemClass.GRAPH)
        f, graph = gpupro.DomSet(ioh_adjacency(problem), device=device), problem.graph
        budget = gpupro.Budget(graph.constraint_weights, graph.meta.constraint_limit)
        job = partial(gpupro.select, f, None, 0, constraints=budget)
        results, seconds = zip(*(timed(partial(job, seed=seed)) for seed in range(3)), strict=True)
        masks = (np.isin(np.arange(f.n), result.indices).astype("i4") for result in results)
        by_seed = ", ".join(f"{problem(mask):.0f}" for mask in masks)  # as ioh itself scores them
        print_row(number, goal, by_seed, f"{np.median(seconds):.1f}")


def _prices(f: gpupro.Objective) -> np.ndarray:
    return f.gains([]).sqrt().cpu().numpy()


def _row(name: str, title: str, k: int | None, rules: object, device: str) -> None:
    load = partial(gpupro.datasets.load, name, device=device)  # afresh, so that no rows are cached
    rounds = []
    for _ in range(3):
        result, seconds = timed(partial(gpupro.select, load(), k, TAU, constraints=rules))
        rounds.append([seconds, timed(partial(gpupro.select, load(), len(result.indices), TAU))[1]])
    seconds, plain = np.median(rounds, axis=0)
    kept = f"{len(result.indices)} | {result.attack.lower_bound:,.0f}"
    figures = f"{result.certified_ratio:.3f} | {seconds:.1f} | {plain:.1f}"
    print(f"| {name} | {title} | {kept} | {figures} |", flush=True)
