"""The value that is left, against the number of items removed or chosen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal
from zlib import crc32

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import Hazards
from gpupro.core.display import format_brief, visible
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices, InputError
from gpupro.core.progress import progress
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.core.units import IN_DISTANCES, Threat, Units, as_shown
from gpupro.objectives.base import Objective
from gpupro.reporting.style import FAINT, INK, MUTED, PICK, add_legend, axis_or_new
from gpupro.solver.adversaries import attack_within
from gpupro.solver.select import bound_within

Selections = Selection | Iterable[Selection] | Mapping[str, Selection]
_Look = tuple[str, str]  # A line has a colour and a marker.

# Okabe and Ito's colours, then Paul Tol's. The markers tell lines apart without colour.
_LOOKS = {
    "select": ("#000000", "D"),
    "pro": ("#0072B2", "o"),
    "osu": ("#009E73", "s"),
    "greedy": ("#D55E00", "^"),
    "oblivious_greedy": ("#CC79A7", "v"),
    "stochastic_greedy": ("#E69F00", "<"),
    "threshold_greedy": ("#999933", ">"),
    "saturate": ("#882255", "p"),
    "pro_stochastic_0.01": ("#56B4E9", "h"),
    "pro_stochastic_0.08": ("#AA4499", "d"),
}
# For users' own algorithms: hues that none of the usual five above has.
_SPARE_COLORS = ("#7B3294", "#8C510A", "#C9A800", "#00B7D4", "#9E0142", "#332288", "#7FBC41")
_SPARE_MARKERS = "PXH*"
_BOUND_COLOR = "#B0B0B0"
_SIZE = (7.6, 4.0)
_LEGEND_SHARE = 0.3  # A legend takes this share of an axis' width, unless the figure makes room.
_BOUND_WORK = 5e8  # More work for each point would not move the line visibly.
_AXIS_NAMES = {"k": "items chosen, k", "tau": "items removed, τ"}
_NEEDED = ("algorithm", "k", "tau", "value", "robust_value", "proved")
_BEFORE, _VALUE_LEFT = "before removal", "value left"


def removal_curve(
    f: Objective,
    selections: Selections,
    tau: int,
    *,
    bound: bool = True,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The value left once the worst 0, 1, ... tau items of each selection are removed.

    A hollow marker is a worst case that was not proved. `Siting` is drawn in its own units.

    Args:
        f: The objective.
        selections: One `Selection`, several, or a mapping from names to them.
        tau: The most items to remove.
        bound: Whether to add what no selection of their size can beat. Where they carry a bound
            of their own, that is the one drawn.
        protected: Items that cannot be lost. By default, those that a selection was made under.
        hazards: `Hazards`, which tau then counts. By default, those that one was made under.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro
    >>> from matplotlib.figure import Figure
    >>> f = gpupro.Coverage(["abcd", "abc", "ef", "g"])
    >>> ax = gpupro.plots.removal_curve(f, gpupro.greedy(f, 3), 2, ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().tolist()
    [7.0, 3.0, 1.0]
    """
    named = _named(selections)
    own = (threat_of(selection.attack) for selection in named.values())
    threat = next((one for one in own if not one.is_plain), Threat())
    threat = threat.changed(f.n, protected, hazards).of_size(tau)
    threat.check(min(len(selection.indices) for selection in named.values()))
    counts = list(range(threat.tau + 1))
    attacks: dict[str, list[Attack]] = {name: [] for name in named}
    bounds = []
    with progress("removal curve", len(counts)) as advance:
        for count in counts:
            for name, selection in named.items():
                attacks[name].append(_worst(f, selection, threat.of_size(count)))
            if bound:
                best = max(found[-1].lower_bound for found in attacks.values())
                bounds.append(_bound(f, list(named.values()), threat.of_size(count), best))
            advance(1)

    ax, legend = axis_or_new(ax, _SIZE), Legend(is_distance=f.units.is_distance)
    shown = f.units.of
    for name, found in attacks.items():
        look = legend.look(name, named[name].algorithm)
        left, proved = [shown(attack.value) for attack in found], [one.proved for one in found]
        _draw_series(ax, name, look, counts, left, proved, legend)
    if bound and np.isfinite(bounds).all():  # A function that is not submodular has no bound.
        _draw_bound(ax, legend.bound, counts, list(map(shown, bounds)), "-", legend)
    sample = next(iter(named.values())).sample
    quantity = _quantity(f.units)
    removed = "items removed" if threat.hazards is None else "hazards that strike"
    _dress(ax, removed, quantity + (f", on {sample}" if sample else ""))
    _add_side_legend(ax, legend)
    return ax


def comparison(
    frame: pd.DataFrame, *, over: Literal["k", "tau"] | None = None, ax: Axes | None = None
) -> Axes:
    """A table from `compare`, before and after the attack.

    A table of one k and one tau becomes bars. Hollow markers and bars are worst cases that were
    not proved. A table of mean distances is drawn in distances.

    Args:
        frame: The table.
        over: The horizontal axis, by default whichever of "k" and "tau" has more values.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro
    >>> from matplotlib.figure import Figure
    >>> frame = gpupro.compare(gpupro.Coverage(["abcd", "abc", "ef", "g"]), [2, 3, 4], 1)
    >>> gpupro.plots.comparison(frame, ax=Figure().subplots()).get_xlabel()
    'items chosen, k'
    """
    if over not in (None, *_AXIS_NAMES):
        raise InputError(f"over must be 'k' or 'tau', not {over!r}")
    _require_columns(frame, _NEEDED, "compare")
    if frame["robust_value"].isna().all():
        raise InputError("no case in the table fits, so there is nothing to draw: raise k")
    if frame.duplicated(["algorithm", "k", "tau"]).any():
        raise InputError("the table has several rows for one case: plot one comparison at a time")
    ax, legend = axis_or_new(ax, _SIZE), Legend(is_distance=IN_DISTANCES["robust_value"] in frame)
    quantity = frame.attrs.get("quantity", "mean distance" if legend.is_distance else _VALUE_LEFT)
    frame = as_shown(frame)
    distinct = frame[["k", "tau"]].nunique()
    if over is None and distinct.max() == 1:
        _draw_bars(ax, frame, quantity, legend)
    else:
        draw_comparison(ax, frame, over or distinct.idxmax(), legend, quantity)
    fixed = [_setting(name, frame[name].iloc[0]) for name in distinct.index[distinct == 1]]
    ax.set_title(", ".join(fixed), loc="left", fontsize=11)
    _add_side_legend(ax, legend)
    return ax


def tradeoff(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A table from `gpupro.tradeoff`: the best worst case that each premium buys.

    A hollow marker is a worst case that was not proved.

    Args:
        table: The table.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro
    >>> from matplotlib.figure import Figure
    >>> table = gpupro.tradeoff(gpupro.Coverage(["abcde", "abcd", "fg"]), 2, 1)
    >>> gpupro.plots.tradeoff(table, ax=Figure().subplots()).lines[0].get_ydata().tolist()
    [2.0, 4.0]
    """
    _require_columns(table, ("premium", "normal", "worst", "selection"), "tradeoff")
    if table.empty:
        raise InputError("the table has no rows, so there is nothing to draw")
    table = table.sort_values("premium")
    units = table["selection"].iloc[0]._units
    ax, legend = axis_or_new(ax, _SIZE), Legend(is_distance=units.is_distance)
    premiums, proved = table["premium"], [one.attack.proved for one in table["selection"]]
    look = PICK, "o"
    line = _draw_series(ax, "after the worst loss", look, premiums, table["worst"], proved, legend)
    line.set_drawstyle("steps-post")  # No plan lies between two rows.
    (legend.series["with nothing lost"],) = ax.plot(premiums, table["normal"], ":", color=MUTED)
    _dress(ax, "premium on a normal day", units.name)
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _add_side_legend(ax, legend)
    return ax


def _require_columns(table: pd.DataFrame, names: Iterable[str], maker: str) -> None:
    if missing := [name for name in names if name not in getattr(table, "columns", ())]:
        raise InputError(f"the table has no column {missing[0]!r}: pass one from gpupro.{maker}")


@dataclass
class Legend:
    """The looks given out so far, and the marks that need explaining."""

    is_distance: bool = False  # Then lower is better.
    looks: dict[str, _Look] = field(default_factory=dict)
    series: dict[str, Artist] = field(default_factory=dict)
    keys: dict[str, Artist] = field(default_factory=dict)

    @property
    def entries(self) -> dict[str, Artist]:
        return self.series | self.keys

    @property
    def bound(self) -> str:
        return "lower bound" if self.is_distance else "upper bound"

    @property
    def tightest(self) -> str:
        """The aggregate that gives the best of several bounds."""
        return "max" if self.is_distance else "min"

    @property
    def unproved(self) -> str:
        return f"not proved: may be {'higher' if self.is_distance else 'lower'}"

    def look(self, name: str, algorithm: str = "") -> _Look:
        """That of the algorithm, if no other line has it. Other names hash to a spare colour."""
        if name not in self.looks:
            start = crc32(visible(name).encode()) % len(_SPARE_COLORS)
            colors = _SPARE_COLORS[start:] + _SPARE_COLORS[:start]
            known = [_LOOKS[key] for key in (name.casefold(), algorithm) if key in _LOOKS]
            choices = known + [(color, marker) for marker in _SPARE_MARKERS for color in colors]
            free = (look for look in choices if look not in self.looks.values())
            self.looks[name] = next(free, choices[0])
        return self.looks[name]


def draw_losses(ax: Axes, units: Units, attacks: Mapping[int, Attack]) -> None:
    """One selection's curve, from its attacks by their size."""
    legend = Legend(is_distance=units.is_distance)
    left = [units.of(attack.value) for attack in attacks.values()]
    proved = [attack.proved for attack in attacks.values()]
    _draw_series(ax, "left", (PICK, "o"), list(attacks), left, proved, legend)
    has_hazards = any(attack.hazards for attack in attacks.values())
    _dress(
        ax,
        "hazards that strike" if has_hazards else "how many are lost, at worst",
        _quantity(units),
    )
    ax.set_ylim(bottom=min(0, *left))
    if legend.keys:
        add_legend(ax, legend.keys, loc="lower left")


def draw_comparison(
    ax: Axes, frame: pd.DataFrame, over: str, legend: Legend, quantity: str = _VALUE_LEFT
) -> None:
    """One line for each algorithm and each value of the other of k and tau."""
    other = "tau" if over == "k" else "k"
    settings = list(frame.dropna(subset="robust_value").groupby(other))
    for rank, (setting, group) in enumerate(reversed(settings)):
        dashes: Any = (0, (4, 1.2) + (1, 1.2) * (rank - 1)) if rank else "-"
        for algorithm in frame["algorithm"].unique():
            rows = group[group["algorithm"] == algorithm].sort_values(over)
            if rows.empty:
                continue
            name, x = str(algorithm), rows[over]
            look = legend.look(name)
            line = _draw_series(ax, name, look, x, rows["robust_value"], rows["proved"], legend)
            line.set_linestyle(dashes)
            if len(settings) == 1:  # With several settings, these lines would hide the others.
                ax.plot(
                    x, rows["value"], color=line.get_color(), linestyle=":", linewidth=1.2, zorder=1
                )
                legend.keys[_BEFORE] = Line2D([], [], color=MUTED, linestyle=":")
        name = legend.bound
        if frame[other].nunique() > 1:
            legend.keys[_setting(other, setting)] = Line2D([], [], color=INK, linestyle=dashes)
            name += f", {_setting(other, setting)}"
        if "upper_bound" in group and group["upper_bound"].notna().any():
            bounds = group.groupby(over)["upper_bound"].agg(legend.tightest).dropna()
            _draw_bound(ax, name, bounds.index, bounds, _scaled(dashes), legend)
    _dress(ax, _AXIS_NAMES[over], quantity)


def _draw_series(
    ax: Axes, name: str, look: _Look, x: Any, left: Any, proved: Any, legend: Legend
) -> Line2D:
    x, left, is_open = np.asarray(x), np.asarray(left), ~np.asarray(proved, dtype=bool)
    color, marker = look
    style: dict[str, Any] = {"color": color, "marker": marker, "markersize": 5.5}
    (line,) = ax.plot(x, left, label=name, linewidth=1.8, **style)
    legend.series[name] = Line2D([], [], linewidth=1.8, **style)
    if is_open.any():
        hollow: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white"}
        ax.plot(x[is_open], left[is_open], **style, **hollow)
        legend.keys[legend.unproved] = Line2D([], [], color=MUTED, marker="o", **hollow)
    return line


def _draw_bound(ax: Axes, name: str, x: Any, bounds: Any, dashes: Any, legend: Legend) -> None:
    """A broad pale line under the others, which it often touches."""
    style: dict[str, Any] = {"color": _BOUND_COLOR, "linewidth": 4.5, "linestyle": dashes}
    if len(x) == 1:
        style |= {"marker": "_", "markersize": 18, "markeredgewidth": 4.5}
    (legend.keys[name],) = ax.plot(x, bounds, label=name, zorder=0.9, **style)


def _draw_bars(ax: Axes, frame: pd.DataFrame, quantity: str, legend: Legend) -> None:
    """One bar for each row of a comparison, with its value before the attack as a second one."""
    for place, row in enumerate(frame.itertuples()):
        if np.isnan(row.robust_value):
            ax.text(0, place, " does not fit", color=MUTED, va="center", fontsize=9)
            continue
        color, _ = legend.look(str(row.algorithm))
        if legend.is_distance:  # It is the shorter one, so it lies on top.
            ax.barh(place + 0.2, row.value, 0.12, color=FAINT, zorder=2)
        else:
            ax.barh(place, row.value, 0.6, color=FAINT)
        fill = color if row.proved else "white"
        ax.barh(place, row.robust_value, 0.6, facecolor=fill, edgecolor=color, linewidth=1.2)
        ink = "white" if row.proved else color
        figure = f"{format_brief(row.robust_value)} "
        ax.text(row.robust_value, place, figure, color=ink, ha="right", va="center", fontsize=9)
        legend.keys[_BEFORE] = Patch(color=FAINT)
        if not row.proved:
            legend.keys[legend.unproved] = Patch(facecolor="white", edgecolor=MUTED)
    if "upper_bound" in frame and frame["upper_bound"].notna().any():
        bound = frame["upper_bound"].agg(legend.tightest)
        legend.keys[legend.bound] = ax.axvline(bound, color=MUTED, ls="--", linewidth=1.2)
    ax.set_yticks(range(len(frame)), list(map(visible, frame["algorithm"])), parse_math=False)
    ax.set_xlabel(visible(quantity), parse_math=False)
    ax.set(ylim=(len(frame) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(_tick)
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)


def _dress(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, axisbelow=True)
    ax.set_ylabel(visible(ylabel), parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(_tick)
    ax.grid(axis="y", color=FAINT)
    ax.tick_params(color=MUTED, labelsize=9, left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)


def _add_side_legend(ax: Axes, legend: Legend) -> None:
    """Beside the axis, so that it covers no line."""
    root = ax.figure.figure
    if not isinstance(root, Figure) or root.get_layout_engine() is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, width * (1 - _LEGEND_SHARE), height))
        ax.set_in_layout(True)  # A later `tight_layout` must still move it.
    add_legend(ax, legend.entries, loc="upper left", bbox_to_anchor=(1, 1), handlelength=3)


def _tick(value: float, position: float) -> str:
    return f"{value:,.12g}"


def _scaled(dashes: Any) -> Any:
    """Dashes grow with a line's width, so a bound needs shorter ones to match its setting's."""
    return dashes if dashes == "-" else (0, tuple(length / 2.5 for length in dashes[1]))


def _quantity(units: Units) -> str:
    return _VALUE_LEFT if units.is_plain else units.name


def _setting(name: str, value: int) -> str:
    return f"{'τ' if name == 'tau' else name} = {value}"


def _is_attacked_under(selection: Selection, threat: Threat) -> bool:
    return selection.attack is not None and threat_of(selection.attack) == threat


def _worst(f: Objective, selection: Selection, threat: Threat) -> Attack:
    if selection.attack is not None and _is_attacked_under(selection, threat):
        return selection.attack
    return attack_within(f, selection, threat.tau, **threat.keywords)


def _bound(f: Objective, selections: list[Selection], threat: Threat, best: float) -> float:
    """The selections' own bound for this loss, if it holds for all of them, or else a new one."""
    k = max(len(selection.indices) for selection in selections)
    own = [
        selection.upper_bound
        for selection in selections
        if selection.upper_bound is not None
        and len(selection.indices) == k
        and _is_attacked_under(selection, threat)
        # These three have a bound on fewer rivals than all selections of their size.
        and (selection.max_premium, selection.hardened, selection.cost) == (None, None, None)
    ]
    if own and max(own) >= best:  # Another selection may beat one made under constraints.
        return max(own)
    problem = Problem.of(f, k, None, None).losing(threat.tau, **threat.keywords)
    return bound_within(problem, Effort(_BOUND_WORK))


def _named(selections: Selections) -> dict[str, Selection]:
    if isinstance(selections, Mapping):
        pairs = list(selections.items())
    else:
        listed = selections if isinstance(selections, Iterable) else [selections]
        pairs = [(getattr(selection, "algorithm", ""), selection) for selection in listed]
    if not pairs or not all(isinstance(selection, Selection) for _, selection in pairs):
        raise InputError("selections must be one Selection or more, such as gpupro.greedy returns")
    named: dict[str, Selection] = {}
    for place, (name, selection) in enumerate(pairs, 1):
        named[f"{name} ({place})" if name in named else str(name)] = selection
    return named
