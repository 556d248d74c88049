"""What `RobustSelector` is worth for training, and what it costs on 50,000 rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

import gpupro
from benchmarks.harness import data_folder, once, report_growth
from benchmarks.vectors import cifar_in_128_dimensions
from gpupro.core.memory import format_bytes

K, TAU, POOLS, CLASSES = 100, 10, 4, 10

Method = Callable[[np.ndarray, np.ndarray], np.ndarray]


def accuracy(device: str) -> None:
    """100 picks from each of four pools of 2,000 embedded CIFAR-10 images train a classifier."""
    from sklearn.linear_model import LogisticRegression

    data = np.load(data_folder() / "cifar10_resnet18.npz")
    all_x, all_y, test = data["X"], data["y"], (data["Xt"], data["yt"])

    def score(x: np.ndarray, y: np.ndarray, picks: np.ndarray) -> float:
        return 100 * LogisticRegression(C=10, max_iter=1000).fit(x[picks], y[picks]).score(*test)

    methods: dict[str, Method] = {
        "random": _at_random,
        "nearest to k-means' centres": _by_k_means,
        "greedy": partial(_greedily, device=device),
        "`RobustSelector`": partial(_robustly, metric=None, device=device),
        '`RobustSelector(metric="cosine")`': partial(_robustly, metric="cosine", device=device),
    }
    print("| picks | nothing lost | the worst loss | a random loss | by pool, with nothing lost |")
    means = {}
    for name, method in methods.items():
        scores = []
        for pool in range(POOLS):
            x, y = all_x[pool::POOLS], all_y[pool::POOLS]
            picks = method(x, y)
            worst = gpupro.optimal_adversary(_objective(x, y, device), picks, TAU).removed
            by_chance = np.random.default_rng(pool).permutation(picks)[TAU:]
            kept = picks, np.setdiff1d(picks, worst), by_chance
            scores.append([score(x, y, each) for each in kept])
        means[name] = np.mean(scores, 0)
        by_pool = ", ".join(f"{each[0]:.1f}" for each in scores)
        print(f"| {name} |", *(f"{mean:.1f}% |" for mean in means[name]), f"{by_pool} |")
    if means["`RobustSelector`"][0] < means["nearest to k-means' centres"][0]:
        raise SystemExit("RobustSelector trains a worse model than k-means")


def large_selection(device: str) -> None:
    from gpupro.sklearn import RobustSelector

    x, y = cifar_in_128_dimensions()
    build = partial(gpupro.FacilityLocation.from_vectors, metric="euclidean", device=device)

    def greedily() -> None:
        for label in range(CLASSES):
            gpupro.greedy(build(x[y == label]), 5_000 // CLASSES)

    RobustSelector(1_000, 2, balance=True, device=device).fit(x[:10_000], y[:10_000])
    robust = once(lambda: RobustSelector(5_000, 50, balance=True, device=device).fit(x, y))
    report_growth("greedy in each class against RobustSelector", once(greedily), robust)
    print(f"{robust.result.selection_}\nthe process peaked at {format_bytes(robust.peak_bytes)}")


def _objective(x: np.ndarray, y: np.ndarray, device: str) -> gpupro.Objective:
    return gpupro.FacilityLocation.from_vectors(x, metric="euclidean", classes=y, device=device)


def _at_random(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    order = np.random.default_rng(0).permutation(len(x))
    return np.concatenate([order[y[order] == label][: K // CLASSES] for label in range(CLASSES)])


def _by_k_means(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from sklearn.cluster import KMeans

    picks = []
    for label in range(CLASSES):
        rows = np.flatnonzero(y == label)
        distances = KMeans(K // CLASSES, n_init=10, random_state=0).fit_transform(x[rows])
        picks.append(rows[distances.argmin(0)])
    return np.unique(picks)


def _greedily(x: np.ndarray, y: np.ndarray, device: str) -> np.ndarray:
    quotas = gpupro.Quota.per_group(y, at_most=K // CLASSES)
    return np.array(gpupro.greedy(_objective(x, y, device), K, constraints=quotas).indices)


def _robustly(x: np.ndarray, y: np.ndarray, metric: str | None, device: str) -> np.ndarray:
    from gpupro.sklearn import RobustSelector

    return RobustSelector(K, TAU, metric=metric, balance=True, device=device).fit(x, y).indices_
