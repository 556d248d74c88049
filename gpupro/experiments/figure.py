"""Figure 2 of Bogunovic et al. 2017, from the data up."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gpupro import __version__, datasets
from gpupro.algorithms.greedy import greedy, stochastic_greedy
from gpupro.algorithms.pro import osu, pro
from gpupro.core.devices import Device, resolve_device
from gpupro.core.errors import InputError
from gpupro.core.files import write_whole
from gpupro.core.units import Threat
from gpupro.experiments.comparison import COLUMNS, Adversary, Algorithm, Grid
from gpupro.reporting.curves import Legend, draw_comparison
from gpupro.reporting.style import add_legend
from gpupro.solver.select import select

SELECT_SECONDS = 10  # With `certify`, `select` gets so long for each point.

_ALGORITHMS: dict[str, Algorithm] = {
    "greedy": greedy,
    "osu": osu,
    "pro": pro,
    "pro_stochastic_0.01": partial(pro, subroutine=partial(stochastic_greedy, epsilon=0.01)),
    "pro_stochastic_0.08": partial(pro, subroutine=partial(stochastic_greedy, epsilon=0.08)),
    "select": partial(select, time_limit=SELECT_SECONDS),
}


@dataclass(frozen=True)
class Panel:
    data: str
    k: list[int]
    tau: list[int]
    algorithms: tuple[str, ...] = ("greedy", "osu", "pro")
    adversary: Adversary = "optimal"

    @property
    def title(self) -> str:
        fixed = f"k = {self.k[0]}" if len(self.k) == 1 else f"τ = {self.tau[0]}"
        return f"{self.data}, {fixed}, {self.adversary} adversary"


_SIZES = list(range(40, 101, 10))
_STOCHASTIC = ("osu", "pro", "pro_stochastic_0.01", "pro_stochastic_0.08")

PANELS = {
    "a": Panel("facebook", _SIZES, [7]),
    "b": Panel("facebook", [50], list(range(1, 9))),
    "c": Panel("twitter", _SIZES, [7]),
    "d": Panel("twitter", [100], list(range(1, 16, 2))),
    "e": Panel("tiny10k", _SIZES, [7]),
    "f": Panel("tiny10k", [100], list(range(1, 9))),
    "g": Panel("molecules", [30, *_SIZES], [6]),
    "h": Panel("molecules", [50], list(range(1, 9))),
    "i": Panel("tiny50k", [100], [4, 8, 12, 16], _STOCHASTIC, "greedy"),
}


def reproduce(
    out: str | os.PathLike[str],
    *,
    certify: bool = False,
    panels: Iterable[str] | None = None,
    device: Device = None,
) -> pd.DataFrame:
    """Write figure2.png and figure2.csv in the folder `out`, and return the table.

    `panels` are letters from a to i, all by default. `certify` adds `select`, with a time limit,
    and its upper bound. Each finished panel is kept in `out`/panels, where a later call with the
    same settings finds it. `reproduce("results", panels="ab")` runs the two Facebook panels.

    >>> reproduce("results", panels="z")
    Traceback (most recent call last):
    gpupro.core.errors.InputError: panels must be letters from a to i, such as 'abg', not 'z'
    """
    letters = sorted(set(PANELS if panels is None else panels) - {",", " "})
    if not letters or not set(letters) <= set(PANELS):
        raise InputError(f"panels must be letters from a to i, such as 'abg', not {panels!r}")
    folder, device = Path(out), resolve_device(device, None)
    try:
        (folder / "panels").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {folder} ({error.strerror}): choose another") from None
    load = lru_cache(maxsize=1)(partial(datasets.load, device=device))
    tables: dict[str, pd.DataFrame] = {}
    try:
        for letter in letters:
            tables[letter] = _panel_table(letter, folder, load, str(device), certify)
    finally:
        if tables:
            _publish(tables, folder)
    return _joined(tables)


def _panel_table(letter: str, folder: Path, load: Any, device: str, certify: bool) -> pd.DataFrame:
    """As it was kept under the same settings, or else measured and then kept."""
    panel, path = PANELS[letter], folder / "panels" / f"{letter}.json"
    names = [*panel.algorithms, "select"] if certify else list(panel.algorithms)
    settings = asdict(panel) | {"algorithms": names, "device": device, "version": __version__}
    with suppress(OSError, ValueError, KeyError, TypeError):  # A damaged one is measured again.
        if (stored := json.loads(path.read_text()))["settings"] == settings:
            return pd.DataFrame(stored["rows"]).astype(COLUMNS)
    grid = Grid(load(panel.data), panel.adversary, {}, Threat())
    algorithms = {name: _ALGORITHMS[name] for name in names}
    table = grid.table(algorithms, panel.k, panel.tau, f"panel ({letter}), {panel.data}")
    write_whole(path, json.dumps({"settings": settings, "rows": table.to_dict("records")}).encode())
    return table


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    parts = (
        table.assign(panel=letter, data=PANELS[letter].data, adversary=PANELS[letter].adversary)
        for letter, table in tables.items()
    )
    return pd.concat(parts, ignore_index=True)[["panel", "data", "adversary", *COLUMNS]]


def _publish(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    write_whole(folder / "figure2.csv", _joined(tables).to_csv(index=False).encode())
    picture = BytesIO()
    _drawn(tables).savefig(picture, format="png", dpi=110)
    write_whole(folder / "figure2.png", picture.getvalue())


def _drawn(tables: dict[str, pd.DataFrame]) -> Figure:
    columns = min(3, len(tables))
    rows = -(-len(tables) // columns)
    figure = Figure(figsize=(max(7, 4.5 * columns), 3.4 * rows + 0.8), layout="constrained")
    legend = Legend()
    for place, (letter, table) in enumerate(tables.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        draw_comparison(ax, table, "tau" if len(PANELS[letter].k) == 1 else "k", legend)
        ax.set_title(f"({letter}) {PANELS[letter].title}", loc="left", fontsize=11)
    add_legend(figure, legend.entries, loc="outside lower center", ncols=max(4, 3 * columns))
    return figure
