"""Positions for the nodes of a graph, in seconds where networkx's spring layout takes minutes."""

import numpy as np
import scipy.sparse

_STEPS = 200
_PAIRS_PER_STEP = 500_000
_GRAVITY = 0.02
_SPREAD_STEPS, _SPREAD_RATE = 24, 0.1


def positions(links: scipy.sparse.csr_array) -> np.ndarray:
    """[nodes, 2] in about the unit disc, for a symmetric matrix. The same on every call.

    Neighbours attract and all nodes repel, as in ForceAtlas2 (Jacomy et al. 2014). A point is a
    complex number.
    """
    n, random = links.shape[0], np.random.default_rng(0)
    links = links.astype(np.float32)
    degrees = np.maximum(1, links.sum(1))
    points = random.normal(size=(n, 2)).astype(np.float32).view(np.complex64)[:, 0]
    sample_size = min(n, max(8, _PAIRS_PER_STEP // n))
    for heat in np.linspace(1, 0, _STEPS, endpoint=False, dtype=np.float32):
        # Repulsion starts weak, so that communities gather before they spread.
        offsets = points[:, None] - points[random.choice(n, sample_size, replace=False)]
        push = (offsets / (offsets.real**2 + offsets.imag**2 + 1e-3)).mean(1)
        pull = _as_points(links @ _as_pairs(points)) / degrees - points
        points += (0.1 + 0.7 * heat) * (pull + 0.1 * (1.05 - heat) * push - _GRAVITY * points)
        points -= points.mean()
        points /= max(points.std(), np.float32(1e-9))
    points *= np.exp(-0.5j * np.angle((points**2).mean()))  # the long way across
    return _as_pairs(_spread(points / 2))


def _spread(points: np.ndarray) -> np.ndarray:
    """Part of the way to an even disc, one direction at a time, so that dense clusters open up."""
    angles = np.linspace(-np.pi, np.pi, 256)
    ranks = (np.arange(len(points)) + 0.5) / len(points)
    even = np.interp(ranks, 0.5 + (angles + np.sin(angles)) / (2 * np.pi), np.sin(angles / 2))
    for direction in np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_SPREAD_STEPS)):
        along = (points / direction).real
        order = along.argsort()
        points[order] += _SPREAD_RATE * direction * (even - along[order])
    return points


def _as_pairs(points: np.ndarray) -> np.ndarray:
    return points.view(np.float32).reshape(-1, 2)


def _as_points(pairs: np.ndarray) -> np.ndarray:
    return pairs.view(np.complex64)[:, 0]
