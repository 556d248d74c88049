"""The similarities of `FacilityLocation.from_vectors`, in plain float64."""

import numpy as np

METRICS = ["cosine", "dot", "euclidean", "rbf"]


def similarities(x, metric, gamma=None, target_vectors=None, query=None, avoid=None):
    targets = x if target_vectors is None else target_vectors

    def to_targets(rows):
        if metric in ("cosine", "dot"):
            norms = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(targets, axis=1))
            return (rows @ targets.T / (norms if metric == "cosine" else 1)).clip(0)
        distances = np.linalg.norm(rows[:, None] - targets, axis=2)
        if metric == "rbf":
            return np.exp(-(gamma or 1 / (x - x[1]).var(0).sum()) * distances**2)
        centred = np.vstack([x, targets]) - x[1] - (x - x[1]).mean(0)
        return (2 * np.linalg.norm(centred, axis=1).max() - distances).clip(0)

    caps = np.inf if query is None else to_targets(query).max(0)
    baselines = 0 if avoid is None else to_targets(avoid).max(0)
    return (np.minimum(to_targets(x), caps) - baselines).clip(0)
