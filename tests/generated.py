"""Seeded vectors that are shaped like real ones."""

import numpy as np


def clustered(n, d, seed=0, clusters=20):
    """Float32 vectors with a falling spectrum, like images or embeddings."""
    random = np.random.default_rng(seed)
    spread = 1 / np.arange(1, d + 1)
    centres = random.normal(size=(clusters, d)) * spread
    x = centres[random.integers(clusters, size=n)] + 0.7 * random.normal(size=(n, d)) * spread
    return x.astype(np.float32)


def scattered(n, d, seed=0):
    """Many small clusters and unequal norms, so that few benefits are positive."""
    random = np.random.default_rng(seed)
    spread = np.arange(1, d + 1) ** -0.6
    centres = random.normal(size=(n // 8, d)) * spread
    x = centres[random.integers(len(centres), size=n)] + 0.5 * random.normal(size=(n, d)) * spread
    return (x * random.uniform(0.5, 1.5, (n, 1))).astype(np.float32)
