"""The marks of a chart of values: lines, bounds, bars, axes and the legend beside them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gpupro._display import format_brief, visible
from gpupro.experiments.plots.style import FAINT, MUTED, Legend, Look, add_legend

BEFORE = "before removal"

_BOUND_COLOR = "#B0B0B0"
_BAR_DIGITS = 4
_LEGEND_SHARE = 0.3  # of an axis' width, where the figure does not make room by itself


def bound_name(legend: Legend) -> str:
    return "lower bound" if legend.is_distance else "upper bound"


def _unproved_name(legend: Legend) -> str:
    return f"not proved: may be {'higher' if legend.is_distance else 'lower'}"


def draw_series(
    ax: Axes, name: str, look: Look, x: Any, left: Any, proved: Any, legend: Legend
) -> Line2D:
    x, left, is_open = np.asarray(x), np.asarray(left), ~np.asarray(proved, dtype=bool)
    style: dict[str, Any] = {"color": look.color, "marker": look.marker, "markersize": 5.5}
    (line,) = ax.plot(x, left, label=name, linewidth=1.8, **style)
    legend.series[name] = Line2D([], [], linewidth=1.8, **style)
    if is_open.any():
        hollow: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white"}
        ax.plot(x[is_open], left[is_open], **style, **hollow)
        legend.keys[_unproved_name(legend)] = Line2D([], [], color=MUTED, marker="o", **hollow)
    return line


def draw_bound(ax: Axes, name: str, x: Any, bounds: Any, dashes: Any, legend: Legend) -> None:
    """A broad pale line under the others, which it often touches."""
    style: dict[str, Any] = {"color": _BOUND_COLOR, "linewidth": 4.5, "linestyle": dashes}
    if len(x) == 1:
        style |= {"marker": "_", "markersize": 18, "markeredgewidth": 4.5}
    (legend.keys[name],) = ax.plot(x, bounds, label=name, zorder=0.9, **style)


def draw_bars(ax: Axes, frame: pd.DataFrame, quantity: str, legend: Legend) -> None:
    """One bar for each row of a comparison, with its value before the attack as a second one."""
    for place, row in enumerate(frame.itertuples()):
        if np.isnan(row.robust_value):
            ax.text(0, place, " does not fit", color=MUTED, va="center", fontsize=9)
            continue
        color = legend.look(str(row.algorithm)).color
        if legend.is_distance:  # it is the shorter one, so it lies on top
            ax.barh(place + 0.2, row.value, 0.12, color=FAINT, zorder=2)
        else:
            ax.barh(place, row.value, 0.6, color=FAINT)
        fill = color if row.proved else "white"
        ax.barh(place, row.robust_value, 0.6, facecolor=fill, edgecolor=color, linewidth=1.2)
        ink = "white" if row.proved else color
        figure = f"{format_brief(row.robust_value, _BAR_DIGITS)} "
        ax.text(row.robust_value, place, figure, color=ink, ha="right", va="center", fontsize=9)
        legend.keys[BEFORE] = Patch(color=FAINT)
        if not row.proved:
            legend.keys[_unproved_name(legend)] = Patch(facecolor="white", edgecolor=MUTED)
    if "upper_bound" in frame and frame["upper_bound"].notna().any():
        bound = frame["upper_bound"].agg(tightest(legend))
        legend.keys[bound_name(legend)] = ax.axvline(bound, color=MUTED, ls="--", linewidth=1.2)
    ax.set_yticks(range(len(frame)), list(map(visible, frame["algorithm"])), parse_math=False)
    ax.set_xlabel(visible(quantity), parse_math=False)
    ax.set(ylim=(len(frame) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(_tick)
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)


def tightest(legend: Legend) -> str:
    """The aggregate that gives the best of several bounds."""
    return "max" if legend.is_distance else "min"


def dress(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, axisbelow=True)
    ax.set_ylabel(visible(ylabel), parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(_tick)
    ax.grid(axis="y", color=FAINT)
    ax.tick_params(color=MUTED, labelsize=9, left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)


def add_side_legend(ax: Axes, legend: Legend) -> None:
    """Beside the axis, so that it covers no line."""
    root = ax.figure.figure
    if not isinstance(root, Figure) or root.get_layout_engine() is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, width * (1 - _LEGEND_SHARE), height))
        ax.set_in_layout(True)  # so that a later `tight_layout` still moves it
    add_legend(ax, legend.entries, loc="upper left", bbox_to_anchor=(1, 1), handlelength=3)


def _tick(value: float, position: float) -> str:
    return f"{value:,.12g}"
