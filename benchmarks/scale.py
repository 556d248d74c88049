"""How time and memory grow, against gpupro's own smaller jobs."""

import numpy as np
import scipy.sparse

import gpupro
from benchmarks.harness import medians, once, report_growth
from gpupro.core.memory import format_bytes

K, TAU = 100, 7


def pro_against_greedy(device: str) -> None:
    """Each run builds its objective afresh, off the clock, so none inherits cached rows."""
    for name, repeats in ("twitter", 9), ("tiny10k", 3):
        fresh = [gpupro.datasets.load(name, device=device) for _ in range(2 * repeats + 2)]
        plain, robust = medians(
            lambda fresh=fresh: gpupro.greedy(fresh.pop(), K),
            lambda fresh=fresh: _pro_and_attack(fresh.pop()),
            repeats=repeats,
        )
        report_growth(f"{name}, greedy against PRo and the greedy adversary", plain, robust)


def tiny50k(device: str) -> None:
    def job(x: np.ndarray) -> float:
        return gpupro.pro(gpupro.Exemplar(x, center="rows", device=device), K, TAU).value

    few, many = (gpupro.datasets.read(name).values for name in ("tiny10k", "tiny50k"))
    (small,), large = medians(lambda: job(few)), once(lambda: job(many))
    report_growth("objective and PRo, tiny10k against tiny50k", small, large)
    print(f"the whole process peaked at {format_bytes(large.peak_bytes)}")


def tenfold_graph(device: str) -> None:
    """Ten copies of Twitter, numbered at random so that none stays in a cache."""
    one = gpupro.datasets.read("twitter").adjacency
    order = np.random.default_rng(0).permutation(10 * one.shape[0])
    ten = scipy.sparse.block_diag([one] * 10, format="csr")[order][:, order].sorted_indices()
    graphs = [gpupro.DomSet(graph, device=device) for graph in (one, ten)]
    small, large = medians(
        lambda: gpupro.greedy(gpupro.DomSet(one, device=device), K).value,
        lambda: gpupro.greedy(gpupro.DomSet(ten, device=device), K).value,
    )
    report_growth("objective and greedy, Twitter against ten of it", small, large)
    print(*graphs, sep="\n")


def million_vectors(device: str) -> None:
    random = np.random.default_rng(0)
    centres = random.standard_normal((50, 128), dtype=np.float32)
    x = random.standard_normal((1_000_000, 128), dtype=np.float32)
    x *= 0.5
    x += centres[random.integers(len(centres), size=len(x))]

    def job() -> tuple[gpupro.Exemplar, gpupro.Attack]:
        f = gpupro.Exemplar(x, targets=10_000, memory="2GB", device=device)
        return f, _pro_and_attack(f)

    run = once(job)
    print(f"objective, PRo and the greedy adversary in a 2 GB budget: {run}", *run.result, sep="\n")


def influence(device: str) -> None:
    graph = gpupro.datasets.read("twitter").adjacency
    run = once(lambda: gpupro.Influence(graph, probability=0.01, memory="2GB", device=device))
    print(f"the default sample of cascades on Twitter in a 2 GB budget: {run}\n{run.result}")


def _pro_and_attack(f: gpupro.Objective) -> gpupro.Attack:
    return gpupro.greedy_adversary(f, gpupro.pro(f, K, TAU), TAU)
