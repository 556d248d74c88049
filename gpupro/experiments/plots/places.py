"""A map of the demand, the picked sites, the lost ones and who is affected."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from gpupro._checks import Indices
from gpupro._display import format_value
from gpupro._errors import InputError
from gpupro._results import Attack, Selection
from gpupro.experiments.plots.style import (
    LOST,
    MUTED,
    PICK,
    REACHED,
    UNREACHED,
    Picks,
    add_legend,
    axis_or_new,
    dot_key,
    draw_picks,
    picks_of,
    set_title,
)
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.roads import Roads
from gpupro.objectives.siting.travel import Travel

_FURTHER = "#CC79A7"
_MOST_VECTOR_DOTS = 5_000  # more would make an SVG or a PDF slow to open
_MOST_CIRCLES = 200
_TURN = np.linspace(0, 2 * np.pi, 73)


def sites(
    f: Objective,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A map of the demand, with the picks, those that are lost, and who is then unserved.

    A dot's area grows with its weight, and the legend adds up the weight of each colour.

    Args:
        f: An objective from `Siting.from_points`, with two coordinates a point, or from
            `Siting.from_graph`, with `x` and `y` on the nodes.
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to show. By default, the selection's own.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro
    >>> from matplotlib.figure import Figure
    >>> f = gpupro.Siting.from_points([(50.9, 7.0), (50.7, 7.1), (48.1, 11.6)], radius=30)
    >>> ax = gpupro.plots.sites(f, gpupro.select(f, 2, 1), ax=Figure().subplots())
    >>> print(ax.get_title("left"))
    2 picks, the worst 1 removed
    2 of 3 targets within 30 km
    """
    places = places_of(f)
    if places is None or (travel := travel_of(f)) is None:
        raise InputError(
            "a map needs two coordinates for each site: build the objective with "
            "gpupro.Siting.from_points, or draw gpupro.plots.removal_curve"
        )
    picks = picks_of(selection, attack, f.n, f.labels)
    weights = targets_of(f, places.shape[1]).weights
    site_xy, demand_xy = _projected(places)

    ax = axis_or_new(ax, (7.2, 7.0))
    entries: dict[str, Artist] = {}
    areas = np.clip(6000 / len(weights), 0.3, 60) * weights / weights.mean()
    areas = np.maximum(areas * min(1, 900 / areas.max()), 1)
    for name, color, is_among in _outcomes(travel, picks):
        if is_among.any():
            x, y = demand_xy[is_among].T
            dots = ax.scatter(x, y, s=areas[is_among], color=color, alpha=0.8)
            dots.set(linewidth=0, rasterized=len(weights) > _MOST_VECTOR_DOTS, label=name)
            entries[f"{name} ({format_value(weights[is_among].sum())})"] = dot_key("o", color, 7)
    entries |= draw_picks(ax, picks, site_xy, 60)
    radius = travel.radius
    is_straight = places is travel.distances  # along roads, what is within reach is no circle
    if radius and is_straight and 0 < len(picks.items) <= _MOST_CIRCLES:
        _draw_circles(ax, picks, site_xy, radius, places)
        entries[str(f.units.condition)] = Line2D([], [], color=PICK, linewidth=0.7)

    _draw_axes(ax, demand_xy, places.on_globe)
    value = attack.value if (attack := picks.attack) else float(f(picks.items))
    set_title(ax, picks.title("pick"), f.units.describe(value))
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.09)}
    add_legend(ax, entries, ncols=2, handletextpad=0.3, columnspacing=1, **place)
    return ax


def places_of(f: object) -> Places | None:
    """The objective's points, if they can be drawn as a map."""
    travel = travel_of(f) if isinstance(f, Objective) else None
    distances = None if travel is None else travel.distances
    if isinstance(distances, Roads):
        return distances.places
    return distances if isinstance(distances, Places) and distances.sites.shape[1] == 2 else None


def _outcomes(travel: Travel, picks: Picks) -> list[tuple[str, str, np.ndarray]]:
    """A name, a colour and a mask of the targets, for each thing that can happen to one."""
    before = travel.distances.nearest(picks.items)
    after = travel.distances.nearest(picks.items[~picks.is_removed])
    was_served, is_served = travel.is_served(before), travel.is_served(after)
    # Within a radius, it makes no difference how far away the pick is.
    is_further = is_served & (after > before) & (travel.radius is None)
    return [
        ("never served", UNREACHED, ~was_served),
        (
            "served as before" if picks.is_removed.any() else "served",
            REACHED,
            is_served ^ is_further,
        ),
        ("served from further away", _FURTHER, is_further),
        ("unserved after the loss", LOST, was_served & ~is_served),
    ]


def _projected(places: Places) -> tuple[np.ndarray, np.ndarray]:
    """(x, y) of the sites and of the demand. The globe is cut at its widest empty stretch."""
    if not places.on_globe:
        return places.sites, places.demand
    points = np.concatenate([places.sites, places.demand])[:, ::-1]
    longitudes = _wrapped(points[:, 0])
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = ordered[gaps.argmax() if gaps.max() > 90 else 0]
    points[:, 0] = np.where(longitudes < west, longitudes + 360, longitudes)
    return points[: len(places.sites)], points[len(places.sites) :]


def _wrapped(longitudes: np.ndarray) -> np.ndarray:
    return np.where(longitudes > 180, longitudes - 360, longitudes)


def _draw_circles(ax: Axes, picks: Picks, xy: np.ndarray, radius: float, places: Places) -> None:
    x, y = xy[picks.items].T[:, :, None]
    if places.on_globe:
        # The points that lie `radius` from each pick, in every direction of the compass.
        arc, start = min(radius / places.earth_radius, np.pi), np.radians(y)
        rise = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(_TURN)
        east = np.sin(_TURN) * np.sin(arc) * np.cos(start)
        x = x + np.degrees(np.arctan2(east, np.cos(arc) - np.sin(start) * rise))
        y = np.degrees(np.arcsin(rise.clip(-1, 1)))
    else:
        x, y = x + radius * np.cos(_TURN), y + radius * np.sin(_TURN)
    colors = [MUTED if is_removed else PICK for is_removed in picks.is_removed]
    styles = ["--" if is_removed else "-" for is_removed in picks.is_removed]
    circles = LineCollection(list(np.stack([x, y], 2)), colors=colors, linestyles=styles, lw=0.7)
    ax.add_collection(circles, autolim=False)


def _draw_axes(ax: Axes, xy: np.ndarray, on_globe: bool) -> None:
    aspect = 1.0
    if on_globe:
        # A degree of longitude shrinks towards the poles.
        aspect = 1 / max(0.1, math.cos(math.radians((xy[:, 1].min() + xy[:, 1].max()) / 2)))
        ax.set(xlabel="longitude", ylabel="latitude")
        ax.xaxis.set_major_formatter(lambda x, _: f"{x - 360 * (x > 180):.10g}°")
        ax.yaxis.set_major_formatter(lambda y, _: f"{y:.10g}°")
    ax.set_aspect(aspect, adjustable="datalim")
    ax.margins(0.06)
    ax.locator_params(nbins=6)
    ax.tick_params(color=MUTED, labelsize=8)
    ax.spines[:].set_color(MUTED)
