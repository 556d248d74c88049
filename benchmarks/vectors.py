"""Large and small problems on vectors, against the last release, faiss and a NumPy loop."""

import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import gpupro
from benchmarks.harness import Measured, data_folder, medians, megabytes, once, report_growth
from benchmarks.release import RELEASE, against_release

K, TAU, NEIGHBORS = 100, 7, 100
_PICKS = 1_000  # from an approximate graph
_ENOUGH = 0.995  # the share of the exact graph's value that those picks must keep


def images(device: str, name: str = "tiny50k") -> None:
    today, release = against_release(f"{name}, objective and PRo", _pro_on_images, name, device)
    if today.result != release.result:
        raise SystemExit(f"{RELEASE} picks other items")
    peaks = megabytes(today.peak_bytes), megabytes(release.peak_bytes)
    print(f"the whole process peaks at {peaks[0]}, and under {RELEASE} at {peaks[1]}")


def _pro_on_images(name: str, device: str) -> Measured:
    def picks(x: np.ndarray) -> list[int]:
        return gpupro.pro(gpupro.Exemplar(x, center="rows", device=device), K, TAU).indices

    pixels = gpupro.datasets.read(name).values
    picks(pixels[:5_000])
    return once(lambda: picks(pixels))


def exact_neighbors(device: str, n: int = 50_000) -> None:
    title = f"exact neighbors={NEIGHBORS} on {n:,} x 384"
    today, release = against_release(title, _build_neighbors, n, device)
    if today.result != release.result:
        raise SystemExit(f"{RELEASE} finds other neighbours")


def _build_neighbors(n: int, device: str) -> Measured:
    """The result is every item's gain, which depends on all the neighbours."""
    x = clustered(n, 384, clusters=500)
    build = partial(gpupro.FacilityLocation.from_vectors, neighbors=NEIGHBORS, device=device)
    build(x[:5_000])
    built = once(lambda: build(x))
    return replace(built, result=built.result.gains([]).tolist())


def approximate_on_cifar(device: str) -> None:
    """faiss searches the fewest lists with which its picks keep enough of the exact graph's."""
    x = cifar_in_128_dimensions()[0]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    build = partial(gpupro.FacilityLocation.from_vectors, neighbors=NEIGHBORS, device=device)
    build(x[:5_000], approximate=True)
    exact = once(lambda: build(x))
    print(f"the exact graph: {exact}")
    best = gpupro.greedy(exact.result, _PICKS).value

    def share_kept(f: gpupro.Objective) -> float:
        return float(exact.result(gpupro.greedy(f, _PICKS).indices)) / best

    ours = once(lambda: build(x, approximate=True))
    for probes in 4, 6, 8, 12, 16, 24, 32:
        theirs = once(partial(_by_faiss, x, math.isqrt(len(x)), probes, device))
        if share_kept(theirs.result) >= _ENOUGH:
            break
    report_growth(f"faiss with {probes} probes against approximate=True", theirs, ours)
    print(f"picks keep {share_kept(theirs.result):.4f} and {share_kept(ours.result):.4f}")
    print(ours.result)
    if share_kept(ours.result) < _ENOUGH:
        raise SystemExit("the approximate graph's picks keep too little")


def approximate_on_a_million(device: str, n: int = 1_000_000) -> None:
    """The exact graph would take too long, so each side's recall and picks are shown instead."""
    x = clustered(n, 128, clusters=n // 1_000)
    build = partial(gpupro.FacilityLocation.from_vectors, neighbors=NEIGHBORS, device=device)
    build(x[:5_000], approximate=True)
    tenth = once(lambda: build(x[: n // 10], approximate=True))
    ours = once(lambda: build(x, approximate=True))
    report_growth(f"approximate=True, {n // 10:,} against {n:,} vectors", tenth, ours)
    print(ours.result)
    theirs = once(partial(_by_faiss, x, 2 * math.isqrt(n), 3, device))
    report_growth("faiss with 3 probes against approximate=True", theirs, ours)
    picks = [gpupro.greedy(run.result, _PICKS) for run in (theirs, ours)]
    for name, run in ("faiss's", theirs), ("gpupro's", ours):
        values = " and ".join(f"{float(run.result(each.indices)):,.0f}" for each in picks)
        print(f"on {name} graph, their picks are worth {values}")


def _by_faiss(x: np.ndarray, lists: int, probes: int, device: str) -> gpupro.Objective:
    import faiss

    d = x.shape[1]
    index = faiss.IndexIVFFlat(faiss.IndexFlatIP(d), d, lists, faiss.METRIC_INNER_PRODUCT)
    index.cp.max_points_per_centroid = 64  # its default of 256 takes longer, for as good picks
    index.train(x)
    index.add(x)
    index.nprobe = probes
    similarities, indices = index.search(x, NEIGHBORS)
    return gpupro.FacilityLocation.from_neighbors(indices, similarities, device=device)


def small_problem(device: str) -> None:
    """From 240 embeddings that share a direction, as those of one query do, to 8 picks."""
    x = clustered(240, 384, clusters=1)

    def ours() -> list[int]:
        return gpupro.greedy(gpupro.FacilityLocation.from_vectors(x, device=device), 8).indices

    def in_numpy() -> list[int]:
        unit = x / np.linalg.norm(x, axis=1, keepdims=True)
        similarity, best, picks = unit @ unit.T, np.zeros(len(x), x.dtype), []
        for _ in range(8):
            picks.append(int(np.maximum(similarity, best).sum(1).argmax()))
            best = np.maximum(best, similarity[picks[-1]])
        return picks

    loop, own = medians(
        lambda: [in_numpy() for _ in range(100)], lambda: [ours() for _ in range(100)], repeats=7
    )
    if loop.result != own.result:
        raise SystemExit("the NumPy loop picks other items")
    report_growth("100 times 240 x 384 to 8 picks, a NumPy loop against gpupro", loop, own)


def memory_map(device: str, n: int = 1_000_000) -> None:
    """The map is read beforehand, so that its pages do not count as added memory."""

    def picks(x: np.ndarray, memory: str | None) -> list[int]:
        f = gpupro.Exemplar(x, targets=1_000, memory=memory, device=device)
        return gpupro.greedy(f, 20).indices

    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "x.npy"), clustered(n, 64, clusters=50))
        mapped = np.load(Path(folder, "x.npy"), mmap_mode="r")
        mapped.sum()
        picks(mapped[:50_000], "10MB")
        small, free = once(lambda: picks(mapped, "200MB")), once(lambda: picks(mapped, None))
    if small.result != free.result:
        raise SystemExit("the budget changes the picks")
    report_growth(f"a map of {n:,} x 64, without a budget against 200 MB", free, small)


def clustered(n: int, d: int, clusters: int) -> np.ndarray:
    """Unit vectors that are as far from their cluster's centre as that is from the origin."""
    random = np.random.default_rng(0)
    x = random.standard_normal((clusters, d), dtype=np.float32)[random.integers(clusters, size=n)]
    for part in np.array_split(x, 20):
        part += random.standard_normal(part.shape, dtype=np.float32)
        part /= np.linalg.norm(part, axis=1, keepdims=True)
    return x


def cifar_in_128_dimensions() -> tuple[np.ndarray, np.ndarray]:
    """The training images along the principal directions of a sample, and their classes."""
    pixels = gpupro.datasets.read("tiny50k").values
    batches = (data_folder() / "cifar-10-batches-bin").glob("data_batch_*.bin")
    classes = np.concatenate([np.fromfile(file, np.uint8)[::3073] for file in sorted(batches)])
    mean = pixels[::25].mean(0, dtype=np.float32)
    sample = pixels[::25] - mean
    directions = sample.T @ np.linalg.eigh(sample @ sample.T)[1][:, -128:]
    directions /= np.linalg.norm(directions, axis=0)
    return np.concatenate([(part - mean) @ directions for part in np.split(pixels, 25)]), classes
