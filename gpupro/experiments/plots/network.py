"""A graph with its picks, the removed picks and the nodes that are lost with them."""

from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from gpupro._checks import Indices
from gpupro._results import Attack, Selection
from gpupro.experiments.plots.layout import positions
from gpupro.experiments.plots.style import (
    INK,
    MUTED,
    Picks,
    add_legend,
    axis_or_new,
    picks_of,
    short,
)
from gpupro.io import Graph
from gpupro.objectives.inputs.graphs import adjacency_of

_PICK, _REACHED, _LOST, _UNREACHED = "#0072B2", "#56B4E9", "#E69F00", "#C4C4C4"
_MOST_EDGES = 20_000
_MOST_LABELS = 15


def graph(
    graph: Any,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Who the picks reach, as `DomSet` counts it, and who is lost when `attack` removes some.

    `graph` is whatever `DomSet` accepts, or a `gpupro.io.Graph`. `attack` defaults to the
    selection's own. A graph always gets the same layout; a large one shows a sample of its edges.

    >>> import gpupro, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> club = nx.karate_club_graph()
    >>> s = gpupro.select(gpupro.DomSet(club), 6, 1)
    >>> gpupro.plots.graph(club, s, ax=Figure().subplots()).get_title("left")
    '6 picks, the worst 1 removed'
    """
    adjacency, _ = adjacency_of(graph.adjacency if isinstance(graph, Graph) else graph, None)
    n = adjacency.shape[0]
    picks = picks_of(selection, attack, n)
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
        ("never reached", _UNREACHED, ~before),
        ("still reached" if len(removed) else "reached", _REACHED, after),
        ("lost", _LOST, before & ~after),
    ):
        if nodes.any():
            x, y = xy[nodes & ~is_pick].T
            ax.scatter(x, y, s=size, color=color, linewidths=0)
            entries[f"{name} ({nodes.sum():,})"] = _key("o", color, 6)
    size = 40 + 2 * size
    for name, marker, color, nodes, area in (
        ("pick", "o", _PICK, kept, size),
        ("removed pick", "X", INK, removed, size + 80),
    ):
        if len(nodes):
            x, y = xy[nodes].T
            ax.scatter(x, y, s=area, color=color, marker=marker, edgecolors="white", zorder=3)
            entries[f"{name} ({len(nodes):,})"] = _key(marker, color, 9)
    if len(picks.items) <= _MOST_LABELS:
        _name_picks(ax, picks, xy)

    ax.set_aspect("equal")
    ax.margins(0.03)
    ax.set_axis_off()
    title = f"{len(picks.items):,} picks" + (f", {picks.removal}" if len(removed) else "")
    ax.set_title(title, loc="left", fontsize=11)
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


def _name_picks(ax: Axes, picks: Picks, xy: np.ndarray) -> None:
    for label, point in zip(picks.labels, xy[picks.items], strict=True):
        text = ax.annotate(short(label), point, (0, 8), textcoords="offset points", ha="center")
        halo = withStroke(linewidth=2.5, foreground="white")
        text.set(color=INK, fontsize=8, parse_math=False, path_effects=[halo], zorder=4)


def _key(marker: str, color: str, size: float) -> Line2D:
    return Line2D([], [], linestyle="none", marker=marker, color=color, markersize=size, mew=0)
