"""Objective plus greedy at k = 100, against apricot and submodlib."""

from functools import partial

import numpy as np
import scipy.sparse

import gpupro
from benchmarks.harness import race

K = 100
TIES = 1e-3  # submodlib breaks ties otherwise, which moves a count by a few
LAZY = {"optimizer": "LazyGreedy", "show_progress": False}


def twitter(device: str) -> None:
    from submodlib import SetCoverFunction

    adjacency = scipy.sparse.csr_array(gpupro.datasets.read("twitter").adjacency)
    n = adjacency.shape[0]

    def build_theirs() -> SetCoverFunction:
        reached, ends = adjacency.indices.tolist(), adjacency.indptr.tolist()
        sets = [{node, *reached[ends[node] : ends[node + 1]]} for node in range(n)]
        return SetCoverFunction(n=n, cover_set=sets, num_concepts=n)

    def select_theirs(f: SetCoverFunction) -> float:
        f.clearMemoization()
        return sum(gain for _, gain in f.maximize(K, **LAZY))

    race(
        "Twitter, from a SciPy matrix",
        lambda: gpupro.greedy(gpupro.DomSet(adjacency, device=device), K).value,
        {"submodlib": lambda: select_theirs(build_theirs())},
        repeats=7,
        tolerance=TIES,
    )
    f = gpupro.DomSet(adjacency, device=device)
    race(
        "Twitter, selection alone",
        lambda: gpupro.greedy(f, K).value,
        {"submodlib": partial(select_theirs, build_theirs())},
        repeats=15,
        tolerance=TIES,
    )


def tiny10k(device: str) -> None:
    pixels = gpupro.datasets.read("tiny10k").values
    floats = pixels.astype(np.float32)
    _exemplar("tiny10k from uint8", np.ascontiguousarray(pixels), device)
    _exemplar("tiny10k from float32", floats, device)
    # No longer on a grid of 256 levels, so the 8-bit product does not apply.
    _exemplar("tiny10k from float32, divided by 255", floats / 255, device)


def gaussian(device: str) -> None:
    """A flat spectrum defeats projection, and a shift from the origin makes the matrix dense."""
    noise = np.random.default_rng(0).standard_normal((10_000, 512), dtype=np.float32)
    _exemplar("Gaussian, 10,000 x 512", noise, device, center=None)
    _exemplar("the same plus 1.5, a dense matrix", noise + 1.5, device, center=None)


def facility_location(device: str) -> None:
    from submodlib import FacilityLocationFunction

    x = gpupro.datasets.read("tiny10k").values[:5000].astype(np.float32)
    x -= x.mean(0)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    similarity = (x @ x.T).clip(min=0)

    def by_submodlib() -> float:
        f = FacilityLocationFunction(n=len(x), mode="dense", sijs=similarity, separate_rep=False)
        return sum(gain for _, gain in f.maximize(K, **LAZY))

    race(
        "facility location, a 5,000 x 5,000 matrix",
        lambda: gpupro.greedy(gpupro.FacilityLocation(similarity, device=device), K).value,
        {"apricot": partial(_by_apricot, similarity), "submodlib": by_submodlib},
    )


def _exemplar(title: str, x: np.ndarray, device: str, center: str | None = "rows") -> None:
    def theirs() -> float:
        rows = x.astype(np.float32)
        rows -= rows.mean(1, keepdims=True) if center else 0
        benefits = rows @ rows.T  # NumPy computes only half of this product
        benefits *= 2
        benefits -= np.einsum("ij,ij->i", rows, rows)[:, None]
        return _by_apricot(np.maximum(benefits, 0, out=benefits)) / len(x)

    def ours() -> float:
        return gpupro.greedy(gpupro.Exemplar(x, center=center, device=device), K).value

    race(title, ours, {"NumPy and apricot": theirs}, repeats=7)


def _by_apricot(benefits: np.ndarray) -> float:
    from apricot import FacilityLocationSelection

    return (
        FacilityLocationSelection(K, metric="precomputed", optimizer="lazy")
        .fit(benefits)
        .gains.sum()
    )
