"""Many small problems at once, against a NumPy loop on each."""

import os
from unittest import mock

import numpy as np
import torch

import gpupro
from benchmarks.harness import race

PROBLEMS, ITEMS, DIMENSIONS, K = 100, 200, 384, 8


def against_a_loop(device: str) -> None:
    """Cosines among embeddings that share a direction, as those retrieved for one query do."""
    random = np.random.default_rng(0)
    x = random.standard_normal((PROBLEMS, ITEMS, DIMENSIONS), dtype=np.float32)
    x += random.standard_normal((PROBLEMS, 1, DIMENSIONS), dtype=np.float32)
    x /= np.linalg.norm(x, axis=2, keepdims=True)
    similarity = x @ x.transpose(0, 2, 1)
    tensor = torch.from_numpy(similarity).to(device)

    def value_of(picks: np.ndarray) -> float:
        return float(similarity[np.arange(PROBLEMS)[:, None], picks].max(1).sum(dtype=float))

    def ours() -> float:
        return value_of(gpupro.batched.greedy(tensor, K).cpu().numpy())

    def in_plain_torch() -> float:
        with mock.patch.dict(os.environ, GPUPRO_BACKEND="reference"):
            return ours()

    def in_a_loop() -> float:
        return value_of(np.array([_numpy_greedy(matrix) for matrix in similarity]))

    race(
        f"batched.greedy, {PROBLEMS} problems of {ITEMS} x {ITEMS}, k = {K}",
        ours,
        {"a NumPy loop": in_a_loop, "its torch reference": in_plain_torch},
        repeats=21,
    )


def _numpy_greedy(similarity: np.ndarray) -> list[int]:
    best, picks = np.zeros(similarity.shape[1], similarity.dtype), []
    for _ in range(K):
        picks.append(int(np.maximum(similarity, best).sum(1).argmax()))
        best = np.maximum(best, similarity[picks[-1]])
    return picks
