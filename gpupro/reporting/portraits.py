"""The picks themselves: in their graph, or as images."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from torch import Tensor

from gpupro.core.display import visible
from gpupro.core.errors import Indices, InputError
from gpupro.core.results import Attack, Selection
from gpupro.io import Graph, Vectors
from gpupro.objectives.inputs.graphs import adjacency_of
from gpupro.reporting import style

_LAYOUT_STEPS = 200  # A graph's layout has settled by then.
_PAIRS_PER_STEP = 500_000  # In a large graph, each node is repelled by only a sample of the others.
_GRAVITY = 0.02  # It keeps the components of a graph from drifting apart.
_SPREAD_STEPS, _SPREAD_RATE = 24, 0.1  # These open up dense clusters, and still keep their shape.
_MOST_EDGES = 20_000  # More would only darken the picture.

_REMOVED = "#D55E00"
_CHANNELS = (1, 3, 4)
_GAP, _CAPTION = 0.12, 0.2  # Both are in widths of an image.
_MOST_CAPTIONS = 60  # Under more images, they would be too small to read.
_LETTERS_AN_INCH = 16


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
    picks = style.picks_of(selection, attack, n, labels)
    kept, removed = picks.items[~picks.is_removed], picks.items[picks.is_removed]
    before, after = _reach(adjacency, picks.items), _reach(adjacency, kept)
    links = adjacency + adjacency.T
    xy = positions(links)

    ax = style.axis_or_new(ax, (6.4, 6.6))
    _draw_edges(ax, links, xy)
    entries: dict[str, Artist] = {}
    size = float(np.clip(400 / n**0.5 - 1, 0.6, 60))
    is_pick = np.isin(np.arange(n), picks.items)
    for name, color, nodes in (
        ("never reached", style.UNREACHED, ~before),
        ("still reached" if len(removed) else "reached", style.REACHED, after),
        ("lost", style.LOST, before & ~after),
    ):
        if nodes.any():
            x, y = xy[nodes & ~is_pick].T
            ax.scatter(x, y, s=size, color=color, linewidths=0)
            entries[f"{name} ({nodes.sum():,})"] = style.dot_key("o", color, 6)
    entries |= style.draw_picks(ax, picks, xy, 40 + 2 * size)

    ax.set_aspect("equal")
    ax.margins(0.03)
    ax.set_axis_off()
    style.name_picks(ax, picks, xy, np.diff(adjacency.indptr)[picks.items])
    style.set_title(ax, picks.title("pick"))
    style.add_legend_below(ax, entries, columns=3, top=0.01)
    return ax


def images(
    images: Any,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The selected images in the order chosen, with those that `attack` removes crossed out.

    A caption that is too long keeps its end, which for a path is the file's name.

    Args:
        images: Every item, as an array, a tensor, a list of either or a `gpupro.io.Vectors`. They
            are grey, have channels first or last, or are flat rows of square images (colour
            planes one after another, as in CIFAR).
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to show. By default, the selection's own.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro, numpy as np
    >>> from matplotlib.figure import Figure
    >>> x = np.random.default_rng(0).random((20, 8, 8))
    >>> s = gpupro.select(gpupro.Exemplar(x, center="columns"), 4, 1)
    >>> gpupro.plots.images(x, s, ax=Figure().subplots()).get_title("left")
    '4 images, the worst 1 removed'
    """
    labels = None
    if isinstance(images, Vectors):
        labels = images.labels
        images = images.values.reshape(len(images.values), *images.image_shape or (-1,))
    pool = images if isinstance(images, Tensor | list | tuple) else np.asarray(images)
    picks = style.picks_of(selection, attack, len(pool), labels)
    if not (count := len(picks.items)):
        raise InputError("the selection is empty: there is no image to show")
    tiles = _displayable(_stacked([pool[item] for item in picks.items.tolist()]))
    columns = _columns(count)
    height, has_captions = tiles.shape[1] / tiles.shape[2], count <= _MOST_CAPTIONS
    caption_height = _CAPTION if has_captions else 0
    across, down = 1 + _GAP, height + _GAP + caption_height
    right, bottom = columns * across, math.ceil(count / columns) * down

    ax = style.axis_or_new(ax, (7.6, min(12, 0.5 + 7.4 * bottom / right)))
    letters = max(8, int(ax.bbox.width / ax.figure.dpi * _LETTERS_AN_INCH / columns))
    for place, (tile, label) in enumerate(zip(tiles, picks.labels, strict=True)):
        x, y = place % columns * across, place // columns * down
        ax.imshow(tile, extent=(x, x + 1, y + height, y), cmap="gray", vmin=0, vmax=1)
        if is_removed := picks.is_removed[place]:
            _cross_out(ax, x, y, height)
        if has_captions:
            text = _end_of(visible(label), letters)
            caption = ax.text(x + 0.5, y + height + 0.06, text, ha="center", va="top")
            caption.set(color=_REMOVED if is_removed else style.MUTED, fontsize=7, parse_math=False)
    ax.set(xlim=(-_GAP / 2, right - _GAP / 2), ylim=(bottom, -_GAP / 2))
    ax.set_axis_off()
    style.set_title(ax, picks.title("image"))
    return ax


def positions(links: scipy.sparse.csr_array) -> np.ndarray:
    """[nodes, 2] in about the unit disc, for a symmetric matrix. The same on every call.

    Neighbours attract and all nodes repel, as in ForceAtlas2 (Jacomy et al. 2014). A point is a
    complex number.
    """
    n, random = links.shape[0], np.random.default_rng(0)
    links = links.astype(np.complex64)
    degrees = np.maximum(1, links.sum(1).real)
    points = random.normal(size=(n, 2)).astype(np.float32).view(np.complex64)[:, 0]
    sample_size = min(n, max(8, _PAIRS_PER_STEP // n))
    for heat in np.linspace(1, 0, _LAYOUT_STEPS, endpoint=False, dtype=np.float32):
        # Repulsion starts weak, so that communities gather before they spread.
        offsets = points[:, None] - points[random.choice(n, sample_size, replace=False)]
        push = (offsets / (offsets.real**2 + offsets.imag**2 + 1e-3)).mean(1)
        pull = links @ points / degrees - points
        points += (0.1 + 0.7 * heat) * (pull + 0.1 * (1.05 - heat) * push - _GRAVITY * points)
        points -= points.mean()
        points /= max(points.std(), np.float32(1e-9))
    # This turns the long axis across the page.
    points *= np.exp(-0.5j * np.angle((points**2).mean()))
    return _spread(points / 2).view(np.float32).reshape(-1, 2)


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


def _reach(adjacency: scipy.sparse.csr_array, items: np.ndarray) -> np.ndarray:
    is_reached = np.zeros(adjacency.shape[0], dtype=bool)
    is_reached[items] = is_reached[adjacency[items].indices] = True
    return is_reached


def _draw_edges(ax: Axes, links: scipy.sparse.csr_array, xy: np.ndarray) -> None:
    edges = np.stack(scipy.sparse.triu(links, 1).nonzero(), 1)
    if len(edges) > _MOST_EDGES:
        edges = np.random.default_rng(0).choice(edges, _MOST_EDGES, replace=False)
    alpha = float(np.clip(6 / (1 + len(edges)) ** 0.5, 0.04, 0.4))
    lines = LineCollection(
        list(xy[edges]), colors=style.MUTED, linewidths=0.5, alpha=alpha, zorder=0
    )
    ax.add_collection(lines)


def _end_of(text: str, letters: int) -> str:
    return text if len(text) <= letters else f"…{text[1 - letters :]}"


def _stacked(images: list[Any]) -> np.ndarray:
    """The images in one array on the host, from whichever device each is on."""
    arrays = [
        image.detach().cpu().double().numpy() if isinstance(image, Tensor) else np.asarray(image)
        for image in images
    ]
    if len(shapes := {array.shape for array in arrays}) > 1:
        raise InputError(f"the images have {len(shapes)} different shapes: scale them to one size")
    return np.stack(arrays)


def _columns(count: int) -> int:
    """The widest grid with the fewest empty places, from square to four times as wide."""
    widths = range(math.isqrt(4 * count), math.isqrt(count - 1), -1)
    return min(widths, key=lambda width: -count % width)


def _cross_out(ax: Axes, x: float, y: float, height: float) -> None:
    """A frame and a badge in the corner, which leave the image itself in view."""
    ax.add_patch(Rectangle((x, y), 1, height, fill=False, edgecolor=_REMOVED, linewidth=3))
    ax.plot(x + 0.85, y + 0.15, "X", color=_REMOVED, markersize=13, markeredgecolor="white")


def _displayable(chosen: np.ndarray) -> np.ndarray:
    """[images, height, width] or [images, height, width, channels], from 0 to 1."""
    tiles = _unflattened(chosen) if chosen.ndim == 2 else chosen
    if tiles.ndim == 4 and tiles.shape[3] not in _CHANNELS:
        tiles = np.moveaxis(tiles, 1, 3)
    if tiles.ndim != 3 and not (tiles.ndim == 4 and tiles.shape[3] in _CHANNELS):
        raise InputError(
            f"an item of shape {chosen.shape[1:]} is not an image: give [height, width], "
            "with 1, 3 or 4 channels first or last"
        )
    tiles = tiles.astype(np.float64)
    low, high = min(0.0, tiles.min()), max(1.0, tiles.max())
    is_bytes = low == 0 and 127 < high <= 255
    return (tiles - low) / (255 if is_bytes else high - low)


def _unflattened(rows: np.ndarray) -> np.ndarray:
    for channels in (1, 3):
        side = math.isqrt(rows.shape[1] // channels)
        if channels * side**2 == rows.shape[1]:
            return np.moveaxis(rows.reshape(-1, channels, side, side), 1, 3)
    raise InputError(
        f"rows of {rows.shape[1]:,} numbers are not square images: reshape them to "
        "[items, height, width] or [items, height, width, channels]"
    )
