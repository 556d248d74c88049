"""--plot. Figures are made without pyplot, so they need no display."""

from collections.abc import Callable
from functools import partial
from io import BytesIO

import pandas as pd
from matplotlib.figure import Figure

from gpupro import io
from gpupro.cli.findings import Findings
from gpupro.cli.problem import arcs_of
from gpupro.cli.terminal import is_spokesman
from gpupro.experiments import plots

_WIDTH, _HEIGHT = 7.2, 5.0  # of one panel, in inches
_MOST_NODES, _MOST_IMAGES = 20_000, 200


def draw_findings(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because the curve evaluates the objective."""
    portrait = _portrait(findings) if is_spokesman() else None
    panels = 2 if portrait else 1
    figure = Figure(figsize=(panels * _WIDTH, _HEIGHT), layout="constrained")
    ax = figure.add_subplot(1, panels, 1)
    plots.removal_curve(findings.problem.f, findings.selection, findings.tau, ax=ax)
    if portrait:
        portrait(findings.selection, ax=figure.add_subplot(1, panels, 2))
    return _rendered(figure, suffix)


def draw_comparison(table: pd.DataFrame, suffix: str) -> bytes:
    figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    plots.comparison(table, ax=figure.add_subplot())
    return _rendered(figure, suffix)


def _portrait(findings: Findings) -> Callable[..., object] | None:
    """What draws the picks themselves, if they can be drawn."""
    data, options = findings.problem.data, findings.problem.options
    # The graph's colours show who is next to a pick, which says little about a cascade.
    if isinstance(data, io.Graph) and options["objective"] == "domset":
        is_small = len(data.labels) <= _MOST_NODES
        return partial(plots.graph, arcs_of(data, options)) if is_small else None
    if isinstance(data, io.Vectors) and _is_picture(data.image_shape or ()):
        is_small = 0 < len(findings.selection.indices) <= _MOST_IMAGES
        return partial(plots.images, data) if is_small else None
    return None


def _is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 or (len(shape) == 3 and bool({shape[0], shape[2]} & {1, 3, 4}))


def _rendered(figure: Figure, suffix: str) -> bytes:
    content = BytesIO()
    figure.savefig(content, format=suffix.lstrip("."), dpi=130)
    return content.getvalue()
