"""The other objectives: building one and greedy at k = 100, against apricot and submodlib."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import gpupro
from benchmarks.harness import once
from benchmarks.peers import LAZY, K

Picks = Callable[[], list[int]]


def against_peers(device: str) -> None:
    import apricot
    import submodlib

    random = np.random.default_rng(0)
    features = random.random((50_000, 100)) ** 4
    chances = scipy.sparse.random_array((50_000, 200), density=0.05, rng=random).toarray()
    x = random.normal(size=(50, 32))[random.integers(50, size=5_020)]
    x += random.normal(size=x.shape)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    x, extra, n = x[:-20], x[-20:], len(x) - 20
    kernel, to_extra = np.exp(2 * x @ x.T - 2), np.exp(2 * x @ extra.T - 2)

    def by_apricot(selector: Any, data: np.ndarray, **options: Any) -> dict[str, Picks]:
        return {"apricot": lambda: selector(K, optimizer="lazy", **options).fit(data).ranking}

    def by_submodlib(build: Callable[[], Any]) -> dict[str, Picks]:
        return {"submodlib": lambda: [item for item, _ in build().maximize(K, **LAZY)]}

    def row(title: str, build: Callable[..., gpupro.Objective], peers: dict[str, Picks]) -> None:
        _row(title, partial(build, device=device), peers)

    square, dense = {"metric": "precomputed"}, {"n": n, "mode": "dense"}
    print("| objective | gpupro's seconds | peer | its seconds | its value over ours | as fast |")
    row(
        "feature-based, 50,000 x 100",
        partial(gpupro.FeatureBased, features),
        by_apricot(apricot.FeatureBasedSelection, features),
    )
    row(
        "probabilistic cover, 50,000 x 200",
        partial(gpupro.ProbabilisticCoverage, chances),
        by_submodlib(
            lambda: submodlib.ProbabilisticSetCoverFunction(50_000, chances.tolist(), 200)
        ),
    )
    row(
        "saturated coverage, 5,000",
        partial(gpupro.SaturatedCoverage, kernel, 0.02),
        by_apricot(apricot.SaturatedCoverageSelection, kernel, alpha=0.02, **square),
    )
    row(
        "graph cut, 5,000",
        partial(gpupro.GraphCut, kernel),
        by_apricot(apricot.GraphCutSelection, kernel, alpha=2, **square)
        | by_submodlib(lambda: submodlib.GraphCutFunction(**dense, lambdaVal=0.5, ggsijs=kernel)),
    )
    row(
        "log-determinant, 5,000",
        partial(gpupro.LogDet, kernel),
        by_submodlib(lambda: submodlib.LogDeterminantFunction(**dense, lambdaVal=1, sijs=kernel)),
    )
    from_vectors = partial(gpupro.FacilityLocation.from_vectors, x, metric="rbf", gamma=1)
    mutual = submodlib.FacilityLocationMutualInformationFunction
    conditional = submodlib.FacilityLocationConditionalGainFunction
    row(
        "FLVMI, 5,000",
        partial(from_vectors, query=extra),
        by_submodlib(lambda: mutual(n, len(extra), kernel, to_extra)),
    )
    row(
        "FLCG, 5,000",
        partial(from_vectors, avoid=extra),
        by_submodlib(lambda: conditional(n, len(extra), kernel, to_extra)),
    )


def _row(title: str, build: Callable[[], gpupro.Objective], peers: dict[str, Picks]) -> None:
    """Each contestant runs twice, and the second run counts. Our objective scores all picks."""
    _, own = (once(lambda: gpupro.greedy(build(), K)) for _ in range(2))
    for name, picks in peers.items():
        _, peer = (once(picks) for _ in range(2))
        share, ratio = build()(peer.result).item() / own.result.value, peer.seconds / own.seconds
        cells = f"{own.seconds:.3g} | {name} | {peer.seconds:.3g} | {share:.5f} | {ratio:.1f}"
        print(f"| {title} | {cells} |", flush=True)
