"""A map of the demand, the picked sites, the lost ones and who is affected."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from scipy.spatial import ConvexHull

from gpupro.algorithms.losses import Losses
from gpupro.constraints.hazards import Discs, Hazards, HazardTable
from gpupro.core.column_names import latitude_and_longitude, x_and_y
from gpupro.core.display import format_brief
from gpupro.core.errors import Indices, InputError
from gpupro.core.results import Attack, Selection
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import failure_of, plain_of, targets_of, travel_of, worst_term
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.points import read_points
from gpupro.objectives.siting.travel import Travel
from gpupro.reporting import style
from gpupro.reporting.service import NOBODY, Service, places_of

_FURTHER, _STRUCK = "#CC79A7", "#F3E3C3"
_HAZARD_MARGIN = 0.015  # A hazard's shade reaches this share of the map beyond its sites.
_MOST_VECTOR_DOTS = 5_000  # More would make an SVG or a PDF slow to open.
_MOST_CIRCLES, _MOST_LINES = 200, 3_000  # More would hide the map.
_NEEDS_PLACES = (
    "a map needs a Siting with two coordinates for each place: pass coordinates=, build "
    "it with gpupro.Siting.from_points, or draw gpupro.plots.removal_curve"
)
_TO_PICK = "line to its nearest pick"
_TURN = np.linspace(0, 2 * np.pi, 73)


def sites(
    f: Objective,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    coordinates: Any = None,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map of the demand, with the picks, those that are lost, and who is then served by whom.

    A dot's area grows with its weight, and the legend adds up the weight of each colour. Of many
    picks, the lost ones and those that serve most are named.

    Args:
        f: A `Siting`, or an `Expected` or a `WorstOf` of some.
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to show. By default, the selection's own.
        coordinates: Where the sites and the targets are, if `f` does not know: a dict from labels
            to (latitude, longitude), or a DataFrame that is indexed by labels and has latitudes
            and longitudes, x and y, or shapes. A tuple of two gives the sites' and the targets'.
        protected: Items to mark as safe. By default, those that the attack was made under.
        hazards: Likewise, the `Hazards` of which those that struck are shaded.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro
    >>> from matplotlib.figure import Figure
    >>> f = gpupro.Siting.from_points([(50.9, 7.0), (50.7, 7.1), (48.1, 11.6)], radius=30)
    >>> ax = gpupro.plots.sites(f, gpupro.select(f, 2, 1), ax=Figure().subplots())
    >>> print(ax.get_title("left"))
    2 picks, the worst 1 removed
    2 of 3 targets within 30 km
    """
    if not isinstance(f, Objective):
        raise InputError(_NEEDS_PLACES)
    picks = style.picks_of(selection, attack, f.n, f.labels)
    picks = picks._replace(threat=picks.threat.changed(f.n, protected, hazards))
    left = picks.items[~picks.is_removed]
    plain = plain_of(f, left)
    if (travel := travel_of(plain)) is None:
        raise InputError(_NEEDS_PLACES)
    places = places_of(plain) if coordinates is None else coordinates
    if places is None:
        raise InputError(_NEEDS_PLACES)
    if not isinstance(places, Places):
        places = _given(places, f.labels, targets_of(plain, travel.distances.shape[1]).labels)
    service = Service(plain, picks.items, picks.is_removed)
    weights, (site_xy, demand_xy) = service.targets.weights, _projected(places)
    before, after = travel.distances.nearest(picks.items), travel.distances.nearest(left)
    outcomes = _outcomes(travel, before, after, bool(picks.is_removed.any()))

    ax = style.axis_or_new(ax, (7.2, 7.0))
    entries = _draw_demand(ax, outcomes, demand_xy, weights)
    entries |= style.draw_picks(ax, picks, site_xy, 60)
    if (service.after != NOBODY).any():
        servers = site_xy[picks.items[service.after]]
        entries[_TO_PICK] = _draw_service(ax, outcomes, demand_xy, servers)
    entries |= _draw_hazards(ax, f, picks, site_xy, places)
    radius = travel.radius
    is_straight = places is travel.distances  # Along roads, what is within reach is no circle.
    if radius and is_straight and 0 < len(picks.items) <= _MOST_CIRCLES:
        _draw_circles(ax, picks, site_xy, radius, places)
        entries[str(plain.units.condition)] = Line2D([], [], color=style.PICK, linewidth=0.7)

    _draw_axes(ax, demand_xy, places.on_globe)
    style.name_picks(ax, picks, site_xy, service.loads(service.best))
    style.set_title(ax, picks.title("pick"), _outcome_in_words(f, picks))
    style.add_legend_below(ax, entries, columns=2, top=-0.09)
    return ax


def _given(coordinates: Any, site_labels: Sequence[Any], target_labels: Sequence[Any]) -> Places:
    is_pair = isinstance(coordinates, tuple) and len(coordinates) == 2
    of_sites, of_targets = coordinates if is_pair else (coordinates, coordinates)
    sites = _rows_of(of_sites, site_labels, "site")
    targets = _rows_of(of_targets, target_labels, "target")
    plane = None if latitude_and_longitude(sites.columns) else x_and_y(sites.columns)
    if plane is None or hasattr(sites, "geometry"):
        places = read_points(sites, targets, "haversine", None, None, as_is=True).distances
    else:
        if (target_plane := x_and_y(targets.columns)) is None:
            raise InputError("the sites' coordinates are x and y: give the targets' the same names")
        points = sites[plane].to_numpy(), targets[target_plane].to_numpy()
        places = read_points(*points, "euclidean", None, None, as_is=True).distances
    assert isinstance(places, Places)
    return places


def _rows_of(given: Any, labels: Sequence[Any], noun: str) -> pd.DataFrame:
    """One row for each of `labels`, in their order. An array is in that order already."""
    if isinstance(given, Mapping):
        given = pd.DataFrame(list(given.values()), pd.Index(list(given), tupleize_cols=False))
    if hasattr(given, "crs") and isinstance(given, pd.Series):
        given = given.to_frame("geometry")
    if not isinstance(given, pd.DataFrame):
        if np.shape(given) != (len(labels), 2):
            raise InputError(
                f"the coordinates must be a table, a dict, or one pair for each of the "
                f"{len(labels):,} {noun}s. Give the sites' and the targets' as a tuple of two"
            )
        return pd.DataFrame(np.asarray(given))
    # Labels are matched as they are written, since "7" may be a number in only one table.
    rows = {str(label): row for row, label in enumerate(given.index)}
    if len(rows) < len(given):
        raise InputError("the coordinates list a label twice: give each place one row")
    for label in labels:
        if str(label) not in rows:
            raise InputError(
                f"the coordinates lack the {noun} {label!r}: index them by the labels, "
                "and give the sites' and the targets' as a tuple if they are two tables"
            )
    return given.iloc[[rows[str(label)] for label in labels]]


def _outcome_in_words(f: Objective, picks: style.Marks) -> str:
    """With an attack it does not evaluate `f`, so one rank of several can draw the map alone."""
    if picks.attack is None:
        value, worst = float(f(picks.items)), worst_term(f, picks.items)
    else:
        value, worst = picks.attack.value, picks.attack.worst_term
    words = f.units.describe(value)
    if failure_of(f):
        words += ", on average"
    return words if worst is None else f"{words} (worst off: {worst})"


class _Fate(NamedTuple):
    """One thing that can happen to a target."""

    name: str
    color: str
    is_among: np.ndarray  # It has one entry a target.


def _outcomes(travel: Travel, before: np.ndarray, after: np.ndarray, has_loss: bool) -> list[_Fate]:
    was_served, is_served = travel.is_served(before), travel.is_served(after)
    # Within a radius, it makes no difference how far away the pick is.
    is_further = is_served & (after > before) & (travel.radius is None)
    outcomes = [
        _Fate("never served", style.UNREACHED, ~was_served),
        _Fate("served as before" if has_loss else "served", style.REACHED, is_served & ~is_further),
        _Fate("served from further away", _FURTHER, is_further),
        _Fate("unserved after the loss", style.LOST, was_served & ~is_served),
    ]
    return [outcome for outcome in outcomes if outcome.is_among.any()]


def _draw_demand(
    ax: Axes, outcomes: list[_Fate], xy: np.ndarray, weights: np.ndarray
) -> dict[str, Artist]:
    areas = np.clip(6000 / len(weights), 0.3, 60) * weights / weights.mean()
    areas = np.maximum(areas * min(1, 900 / areas.max()), 1)
    entries: dict[str, Artist] = {}
    for outcome in outcomes:
        x, y = xy[outcome.is_among].T
        dots = ax.scatter(x, y, s=areas[outcome.is_among], color=outcome.color, alpha=0.8)
        dots.set(linewidth=0, rasterized=len(weights) > _MOST_VECTOR_DOTS, label=outcome.name)
        total = format_brief(weights[outcome.is_among].sum())
        entries[f"{outcome.name} ({total})"] = style.dot_key("o", outcome.color, 7)
    return entries


def _draw_service(
    ax: Axes, outcomes: list[_Fate], demand_xy: np.ndarray, server_xy: np.ndarray
) -> Artist:
    """A line from each served target to its pick, or from an even sample of them."""
    colors = np.full(len(demand_xy), "", object)
    for outcome in outcomes:
        if outcome.color in (style.REACHED, _FURTHER):
            colors[outcome.is_among] = outcome.color
    served = np.flatnonzero(colors != "")
    if len(served) > _MOST_LINES:
        served = np.random.default_rng(0).choice(served, _MOST_LINES, replace=False)
    ends = list(np.stack([demand_xy[served], server_xy[served]], 1))
    lines = LineCollection(ends, colors=list(colors[served]), linewidths=0.6, alpha=0.45)
    lines.set(zorder=0.5, label=_TO_PICK)
    ax.add_collection(lines, autolim=False)
    return Line2D([], [], color=style.REACHED, linewidth=0.8)


def _draw_hazards(
    ax: Axes, f: Objective, picks: style.Marks, xy: np.ndarray, places: Places
) -> dict[str, Artist]:
    """Shade each disc, or else the area of the sites that a hazard takes, picked or not."""
    hazards = Losses.of(f, 1, None, picks.threat.hazards).hazards
    if hazards is None or picks.attack is None or not picks.attack.hazards:
        return {}
    if isinstance(hazards, Discs):
        if not np.array_equal(hazards.sites, places.sites):  # The map is in other coordinates.
            return {}
        outlines = _discs(hazards.radius, picks.attack.centres, xy, places)
    else:
        outlines = [_hull(hazards, name, xy) for name in picks.attack.hazards]
    for outline in outlines:
        ax.add_patch(Polygon(outline, color=_STRUCK, zorder=0))
    return {"where a hazard struck": Patch(color=_STRUCK)}


def _discs(
    radius: float, centres: list[tuple[float, float]] | None, xy: np.ndarray, places: Places
) -> list[np.ndarray]:
    if centres is None:
        raise InputError("the hazards are discs, and none struck: pass those of the attack")
    points = np.array(centres)
    if places.on_globe:
        west = (xy[:, 0].min() + xy[:, 0].max()) / 2 - 180
        points = np.column_stack([(points[:, 1] - west) % 360 + west, points[:, 0]])
    return _circles(points, radius, places)


def _hull(hazards: HazardTable, name: Any, xy: np.ndarray) -> np.ndarray:
    if name not in hazards.names:
        raise InputError(f"hazards lacks {name!r}, which struck: pass those of the attack")
    margin = _HAZARD_MARGIN * (np.ptp(xy, axis=0).max() or 1)
    ring = margin * np.column_stack([np.cos(_TURN[::6]), np.sin(_TURN[::6])])
    (is_taken,) = hazards.reach(np.array([hazards.names.index(name)]), np.arange(len(xy)))
    points = (xy[is_taken, None] + ring).reshape(-1, 2)
    return np.asarray(points[ConvexHull(points).vertices])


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


def _circles(centres: np.ndarray, radius: float, places: Places) -> list[np.ndarray]:
    x, y = centres.T[:, :, None]
    if places.on_globe:
        # The points that lie `radius` from each centre, in every direction of the compass.
        arc, start = min(radius / places.earth_radius, np.pi), np.radians(y)
        rise = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(_TURN)
        east = np.sin(_TURN) * np.sin(arc) * np.cos(start)
        x = x + np.degrees(np.arctan2(east, np.cos(arc) - np.sin(start) * rise))
        y = np.degrees(np.arcsin(rise.clip(-1, 1)))
    else:
        x, y = x + radius * np.cos(_TURN), y + radius * np.sin(_TURN)
    return list(np.stack([x, y], 2))


def _draw_circles(
    ax: Axes, picks: style.Marks, xy: np.ndarray, radius: float, places: Places
) -> None:
    colors = [style.MUTED if is_removed else style.PICK for is_removed in picks.is_removed]
    styles = ["--" if is_removed else "-" for is_removed in picks.is_removed]
    outlines = _circles(xy[picks.items], radius, places)
    circles = LineCollection(outlines, colors=colors, linestyles=styles, lw=0.7)
    ax.add_collection(circles, autolim=False)


def _draw_axes(ax: Axes, xy: np.ndarray, on_globe: bool) -> None:
    aspect = 1.0
    if on_globe:
        # A degree of longitude shrinks towards the poles.
        aspect = 1 / max(0.1, math.cos(math.radians((xy[:, 1].min() + xy[:, 1].max()) / 2)))
        ax.set(xlabel="longitude", ylabel="latitude")
        ax.xaxis.set_major_formatter(lambda x, _: f"{x - 360 if x > 180 else x:.10g}°")
        ax.yaxis.set_major_formatter(lambda y, _: f"{y:.10g}°")
    ax.set_aspect(aspect, adjustable="datalim")
    ax.margins(0.06)
    ax.locator_params(nbins=6)
    ax.tick_params(color=style.MUTED, labelsize=8)
    ax.spines[:].set_color(style.MUTED)
