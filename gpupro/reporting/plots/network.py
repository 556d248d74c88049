"""A graph with its picks, the removed picks and the nodes that are lost with them."""

from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gpupro.core.errors import Indices
from gpupro.core.results import Attack, Selection
from gpupro.io import Graph
from gpupro.objectives.inputs.graphs import adjacency_of
from gpupro.reporting.plots.style import (
    LOST,
    MUTED,
    REACHED,
    UNREACHED,
    add_legend,
    axis_or_new,
    dot_key,
    draw_picks,
    name_picks,
    picks_of,
    set_title,
)

_STEPS = 200
_PAIRS_PER_STEP = 500_000
_GRAVITY = 0.02
_SPREAD_STEPS, _SPREAD_RATE = 24, 0.1

_MOST_EDGES = 20_000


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


def graph(
    graph: Any,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Who the picks reach, as `DomSet` counts it, and who is lost when `attack` removes some.

    A graph always gets the same layout. A large one shows a sample of its edges.

    Args:
        graph: Whatever `DomSet` accepts, or a `gpupro.io.Graph`.
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to show. By default, the selection's own.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> club = nx.karate_club_graph()
    >>> s = gpupro.select(gpupro.DomSet(club), 6, 1)
    >>> gpupro.plots.graph(club, s, ax=Figure().subplots()).get_title("left")
    '6 picks, the worst 1 removed'
    """
    labels = graph.labels if isinstance(graph, Graph) else None
    adjacency, _ = adjacency_of(graph.adjacency if isinstance(graph, Graph) else graph, None)
    n = adjacency.shape[0]
    picks = picks_of(selection, attack, n, labels)
    kept, removed = picks.items[~picks.is_removed], picks.items[picks.is_removed]
    before, after = _reach(adjacency, picks.items), _reach(adjacency, kept)
    links = adjacency + adjacency.T
    xy = positions(links)

    ax = axis_or_new(ax, (6.4, 6.6))
    _draw_edges(ax, links, xy)
    entries: dict[str, Artist] = {}
    size = float(np.clip(400 / n**0.5 - 1, 0.6, 60))
    is_pick = np.isin(np.arange(n), picks.items)
    for name, color, nodes in (
        ("never reached", UNREACHED, ~before),
        ("still reached" if len(removed) else "reached", REACHED, after),
        ("lost", LOST, before & ~after),
    ):
        if nodes.any():
            x, y = xy[nodes & ~is_pick].T
            ax.scatter(x, y, s=size, color=color, linewidths=0)
            entries[f"{name} ({nodes.sum():,})"] = dot_key("o", color, 6)
    entries |= draw_picks(ax, picks, xy, 40 + 2 * size)

    ax.set_aspect("equal")
    ax.margins(0.03)
    ax.set_axis_off()
    name_picks(ax, picks, xy, np.diff(adjacency.indptr)[picks.items])
    set_title(ax, picks.title("pick"))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.01)}
    add_legend(ax, entries, ncols=3, handletextpad=0.1, columnspacing=1, **place)
    return ax


def _reach(adjacency: scipy.sparse.csr_array, items: np.ndarray) -> np.ndarray:
    is_reached = np.zeros(adjacency.shape[0], dtype=bool)
    is_reached[items] = is_reached[adjacency[items].indices] = True
    return is_reached


def _draw_edges(ax: Axes, links: scipy.sparse.csr_array, xy: np.ndarray) -> None:
    edges = np.stack(scipy.sparse.triu(links, 1).nonzero(), 1)
    if len(edges) > _MOST_EDGES:
        edges = np.random.default_rng(0).choice(edges, _MOST_EDGES, replace=False)
    alpha = float(np.clip(6 / (1 + len(edges)) ** 0.5, 0.04, 0.4))
    lines = LineCollection(list(xy[edges]), colors=MUTED, linewidths=0.5, alpha=alpha, zorder=0)
    ax.add_collection(lines)
