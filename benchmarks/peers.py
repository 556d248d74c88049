"""Gains and greedy on a benefit matrix, against apricot, submodlib and plain torch."""

import warnings
from functools import partial

import numpy as np
import scipy.sparse
import torch

import gpupro
from benchmarks.harness import once, race

K = 100
TIES = 1e-3  # submodlib breaks ties otherwise, which moves a count by a few
LAZY = {"optimizer": "LazyGreedy", "show_progress": False}


def twitter(device: str) -> None:
    from submodlib import SetCoverFunction

    adjacency = scipy.sparse.csr_array(gpupro.datasets.read("twitter").adjacency)
    n = adjacency.shape[0]

    def build_theirs() -> SetCoverFunction:
        return SetCoverFunction(n=n, cover_set=reached_sets(adjacency), num_concepts=n)

    def select_theirs(f: SetCoverFunction, k: int) -> float:
        f.clearMemoization()
        return sum(gain for _, gain in f.maximize(k, **LAZY))

    race(
        "Twitter, from a SciPy matrix",
        lambda: gpupro.greedy(gpupro.DomSet(adjacency, device=device), K).value,
        {"submodlib": lambda: select_theirs(build_theirs(), K)},
        repeats=7,
        tolerance=TIES,
    )
    ours, theirs = gpupro.DomSet(adjacency, device=device), build_theirs()
    for k in K, 5_000:
        race(
            f"Twitter, selection alone, k = {k:,}",
            lambda k=k: gpupro.greedy(ours, k).value,
            {"submodlib": partial(select_theirs, theirs, k)},
            repeats=15,
            tolerance=TIES,
        )


def reached_sets(adjacency: scipy.sparse.csr_array) -> list[set[int]]:
    reached, ends = adjacency.indices.tolist(), adjacency.indptr.tolist()
    return [{node, *reached[ends[node] : ends[node + 1]]} for node in range(len(ends) - 1)]


def gains(device: str) -> None:
    """The peer is given the unreached targets, and only has to multiply."""
    adjacency = gpupro.datasets.read("twitter").adjacency
    f, random = gpupro.DomSet(adjacency, device=device), np.random.default_rng(0)
    reach = ((adjacency + scipy.sparse.eye_array(f.n)) > 0).astype(np.float32)
    with warnings.catch_warnings(action="ignore"):  # that sparse tensors are in beta
        matrix = torch.sparse_csr_tensor(reach.indptr, reach.indices, reach.data, device=device)
    for count in 1, 64:
        sets = [random.choice(f.n, 50, replace=False).tolist() for _ in range(count)]
        unreached = np.stack([reach[items].sum(0) == 0 for items in sets], 1).squeeze()
        columns = torch.tensor(unreached, dtype=torch.float32, device=device)
        race(
            f"f.gains on Twitter, {count} of 50 items",
            lambda sets=sets: f.gains(sets)[:, :999].sum().item(),
            {"torch's CSR product": lambda columns=columns: (matrix @ columns)[:999].sum().item()},
            repeats=31,
        )


def coreset(device: str) -> None:
    """Both serve each of 50,000 clustered embeddings from among its 100 nearest neighbours."""
    from apricot import FacilityLocationSelection
    from sklearn.neighbors import kneighbors_graph

    random = np.random.default_rng(0)
    x = random.standard_normal((500, 384), dtype=np.float32)[random.integers(500, size=50_000)]
    x += random.standard_normal(x.shape, dtype=np.float32)
    x /= np.linalg.norm(x, axis=1, keepdims=True)

    def theirs() -> list[int]:
        graph = kneighbors_graph(x, 100, mode="distance", include_self=True)
        graph.data = 1 - graph.data.astype(np.float64) ** 2 / 2
        selector = FacilityLocationSelection(5_000, metric="precomputed", optimizer="lazy")
        return selector.fit(graph.T.tocsr()).ranking.tolist()

    built = once(partial(gpupro.FacilityLocation.from_vectors, x, neighbors=100, device=device))
    f, peer = built.result, once(theirs)
    gpupro.greedy(f, 10)
    for k in 1_250, 2_500, 5_000:
        own = once(partial(gpupro.greedy, f, k))
        print(f"greedy at k = {k:,}: {own}")
    print(f"building: {built}; value {own.result.value:,.1f}")
    print(f"scikit-learn and apricot: {peer}; value {f(peer.result):,.1f}")
    print(f"{peer.seconds / (built.seconds + own.seconds):.2f}x as fast")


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

    race(title, ours, {"NumPy and apricot": theirs}, repeats=3)


def _by_apricot(benefits: np.ndarray) -> float:
    from apricot import FacilityLocationSelection

    return (
        FacilityLocationSelection(K, metric="precomputed", optimizer="lazy")
        .fit(benefits)
        .gains.sum()
    )
