"""What the plots share: colours, legends, and the marks and names of the picks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from gpupro.core.display import counted, visible
from gpupro.core.errors import InputError, item_indices
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.core.units import Threat

INK, MUTED, FAINT = "#222222", "#767676", "#E6E6E6"
PICK, REACHED, LOST, UNREACHED = "#0072B2", "#56B4E9", "#E69F00", "#C4C4C4"
_PROTECTED = "#009E73"
_LONGEST_HAZARDS = 40  # A title has room for so many letters of their names.
_MOST_NAMES, _LONGEST_NAME = 20, 22  # More names, or longer ones, would hide the picture.
# The size of a name on the page, in points, decides on which side of its pick it has room.
_FONT_SIZE, _LETTER_WIDTH, _LINE_HEIGHT, _CLEARANCE = 9, 5.4, 11, 6
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 2.6), (0, -2.6))
_AXIS_SHARE = 0.85  # An axis keeps this share of its size once the figure is laid out.


def axis_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Importing it chooses a backend.

    return plt.subplots(figsize=size, layout="constrained")[1]


def add_legend(owner: Axes | Figure, entries: Mapping[str, Artist], **options: Any) -> None:
    # The texts are set afterwards, because matplotlib hides "_x" and takes "$x$" for a formula.
    legend = owner.legend(entries.values(), [" "] * len(entries), frameon=False, **options)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=visible(label), parse_math=False, fontsize=9)


def set_title(ax: Axes, *lines: str) -> None:
    ax.set_title("\n".join(map(visible, lines)), loc="left", fontsize=11, parse_math=False)


def _shortened(name: str, letters: int) -> str:
    return name if len(name) <= letters else f"{name[: letters - 1]}…"


def add_legend_below(ax: Axes, entries: Mapping[str, Artist], columns: int, top: float) -> None:
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, top)}
    add_legend(ax, entries, ncols=columns, handletextpad=0.2, columnspacing=1, **place)


def dot_key(marker: str, color: str, size: float) -> Line2D:
    return Line2D([], [], linestyle="none", marker=marker, color=color, markersize=size, mew=0)


class Marks(NamedTuple):
    """The picks that a plot marks, and the loss that it shows."""

    items: np.ndarray
    is_removed: np.ndarray
    labels: list[Any]
    attack: Attack | None
    threat: Threat

    def title(self, noun: str) -> str:
        """Such as "8 picks, the worst 3 removed"."""
        title, lost = counted(len(self.items), noun), self.is_removed.sum()
        if self.attack is None or not lost:
            return title
        if self.attack.hazards:
            names = _shortened(", ".join(map(str, self.attack.hazards)), _LONGEST_HAZARDS)
            hazards = "hazard" if len(self.attack.hazards) == 1 else "hazards"
            doubt = "" if self.attack.proved else " (not proved worst)"
            return f"{title}, {lost} lost to the {hazards} {names}{doubt}"
        if self.attack.proved:
            return f"{title}, the worst {lost} removed"
        return f"{title}, {lost} removed (not proved worst)"


def picks_of(
    selection: Selection | Iterable[int],
    attack: Attack | None,
    n: int,
    all_labels: Sequence[Any] | None = None,
) -> Marks:
    if isinstance(selection, Selection):
        items = item_indices("the selection", selection.indices, n)
        labels, attack = selection.labels, attack or selection.attack
    else:
        items = item_indices("the selection", selection, n)
        labels = [item if all_labels is None else all_labels[item] for item in items.tolist()]
    removed = attack.removed if attack else []
    if not np.isin(removed, items).all():
        raise InputError("the attack removes items that the selection lacks: attack this selection")
    return Marks(items, np.isin(items, removed), labels, attack, threat_of(attack))


def draw_picks(ax: Axes, picks: Marks, xy: np.ndarray, area: float) -> dict[str, Artist]:
    """Mark the picks at their rows of `xy`, and return their legend."""
    entries: dict[str, Artist] = {}
    is_protected = np.isin(picks.items, picks.threat.protected) & ~picks.is_removed
    for name, marker, color, items, size in (
        ("pick", "o", PICK, picks.items[~picks.is_removed & ~is_protected], area),
        ("protected pick", "s", _PROTECTED, picks.items[is_protected], area),
        ("removed pick", "X", INK, picks.items[picks.is_removed], area + 80),
    ):
        if len(items):
            x, y = xy[items].T
            ax.scatter(x, y, s=size, color=color, marker=marker, edgecolors="white", zorder=3)
            entries[f"{name} ({len(items):,})"] = dot_key(marker, color, 9)
    return entries


def name_picks(ax: Axes, picks: Marks, xy: np.ndarray, importance: np.ndarray) -> None:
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
        name = _shortened(visible(picks.labels[pick]), _LONGEST_NAME)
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
