"""The names of the picks that matter most, placed so that none covers another."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from gpupro._display import visible
from gpupro.experiments.plots.style import INK, Picks, shortened

_MOST_NAMES, _LONGEST_NAME = 20, 22
# All in points.
_FONT_SIZE, _LETTER_WIDTH, _LINE_HEIGHT, _CLEARANCE = 9, 5.4, 11, 6
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 2.6), (0, -2.6))
_AXIS_SHARE = 0.85  # of its present size that an axis is sure to keep once the figure is laid out


def name_picks(ax: Axes, picks: Picks, xy: np.ndarray, importance: np.ndarray) -> None:
    """Name the removed picks, and then the most important ones for which there is room.

    Call it once the axis has its limits and its aspect.
    """
    points = xy[picks.items]
    places = _in_points(ax, points)
    order = np.lexsort((-importance, ~picks.is_removed))[:_MOST_NAMES]
    marks = [_box(place, np.full(2, _CLEARANCE)) for place in places[order]]
    names: list[Bbox] = []
    halo = withStroke(linewidth=2.5, foreground="white")
    for pick in order:
        name = shortened(visible(picks.labels[pick]), _LONGEST_NAME)
        size = np.array([_LETTER_WIDTH * len(name), _LINE_HEIGHT])
        offsets = np.array(_SIDES) * (size / 2 + _CLEARANCE)
        boxes = [_box(places[pick] + offset, size) for offset in offsets]
        covered = [(box.count_overlaps(names), box.count_overlaps(marks)) for box in boxes]
        side = covered.index(min(covered))
        covers_a_name = covered[side][0] > 0
        if covers_a_name and not picks.is_removed[pick]:
            continue
        names.append(boxes[side])
        text = ax.annotate(name, points[pick], offsets[side], textcoords="offset points")
        text.set(ha="center", va="center", color=INK, fontsize=_FONT_SIZE, zorder=4)
        text.set(parse_math=False, path_effects=[halo])
        text.set_fontweight("bold" if picks.is_removed[pick] else "normal")


def _in_points(ax: Axes, points: np.ndarray) -> np.ndarray:
    """Where these points will be on the page, up to a shift."""
    stretch = np.array([1.0, float(ax.get_aspect())])
    extent = np.abs([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]) * stretch
    room = _AXIS_SHARE * np.array(ax.bbox.size) * 72 / ax.figure.dpi
    return points * stretch * (room / extent).min()


def _box(centre: np.ndarray, size: np.ndarray) -> Bbox:
    return Bbox(np.array([centre - size / 2, centre + size / 2]))
