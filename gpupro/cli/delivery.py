"""The end of `select` and `attack`: certify the selection, draw it, save it and print it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from io import BytesIO

import pandas as pd
from matplotlib.figure import Figure

from gpupro import io, plots
from gpupro.cli.findings import Findings, meaning_of, problem_rows, summary
from gpupro.cli.output import (
    PICTURES,
    Exit,
    is_spokesman,
    note,
    print_error,
    say,
    suffix_of,
    write_atomically,
    writing,
)
from gpupro.cli.rows import to_rows
from gpupro.cli.saved import to_csv, to_json
from gpupro.core.errors import InputError
from gpupro.reporting.page import PORTRAIT_SIZE, content_of, page_of

RESULT_SUFFIXES = {
    "output": (".json", ".csv"),
    "rows": (".csv", ".xlsx", ".parquet", ".geojson"),
    "plot": PICTURES,
    "report": (".html", ".htm"),
}

_WIDTH, _HEIGHT = 7.2, 5.0  # in inches, of a curve on its own
_WITH_PORTRAIT, _WITH_MAP, _CURVE_BESIDE = (14.4, 6.5), (12.0, 8.4), 3.6
_MOST_NODES, _MOST_IMAGES = 20_000, 200


def deliver(findings: Findings) -> Exit:
    """A file that cannot be written costs neither the printed result nor the other files."""
    wanted = findings.request.result
    contents: dict[str, bytes] = {}
    failures: list[InputError] = []
    try:
        if not findings.interrupted:
            findings.complete()
            contents = _contents(findings, failures)
    except KeyboardInterrupt:
        findings.interrupted = True
    for name, content in contents.items():  # first, so that a closed pipe does not cost them
        try:
            write_atomically(name, content)
        except InputError as error:
            failures.append(error)
    say(*(to_json(findings).split("\n") if wanted.json else summary(findings)))
    for failure in failures:
        print_error(str(failure))
    if findings.interrupted:
        note(f"interrupted{', so no file was written' if wanted.files else ''}")
        return Exit.INTERRUPTED
    return Exit.MISTAKE if failures else Exit.OK


def _contents(findings: Findings, failures: list[InputError]) -> dict[str, bytes]:
    """By name, the files that could be made. The others' errors are added to `failures`."""
    contents = {}
    for option, name in findings.request.result.files.items():
        try:
            with writing(name):  # a workbook is put together in temporary files
                contents[name] = _content(findings, option, suffix_of(name))
        except InputError as error:
            failures.append(error)
    return contents


def _content(findings: Findings, option: str, suffix: str) -> bytes:
    if option == "output":
        return f"{to_json(findings)}\n".encode() if suffix == ".json" else to_csv(findings)
    if option == "rows":
        return to_rows(findings, suffix)

    if option == "report":
        return report_of(findings)
    return draw_findings(findings, suffix)


def draw_findings(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because the curve evaluates the objective."""
    portrait = _portrait(findings) if is_spokesman() else None
    size = (_WIDTH, _HEIGHT) if portrait is None else _WITH_PORTRAIT
    if portrait and findings.places is not None:
        size = _WITH_MAP
    widths = [_CURVE_BESIDE, size[0] - _CURVE_BESIDE] if portrait else [_WIDTH]
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    selection = findings.selection
    # Under a budget, a bound for selections of this size would not cover all that are allowed.
    has_bound = selection.upper_bound is not None and selection.spent is None
    plots.removal_curve(
        findings.problem.f,
        selection,
        findings.tau,
        bound=has_bound,
        ax=axes[0],
        **findings.threat.keywords,
    )
    if portrait:
        axes[0].set_box_aspect(1)
        legend = axes[0].get_legend()  # from the side, where it would take the portrait's room
        legend.set(loc="upper left", bbox_to_anchor=(0, -0.2))
        portrait(selection, ax=axes[1])
    return _rendered(figure, suffix)


def report_of(findings: Findings) -> bytes:
    """Every rank must call this too."""
    problem, selection = findings.problem, findings.selection
    time_limit = findings.request.running.time_limit
    content = content_of(problem.f, selection, findings.threat, findings.baselines, time_limit)
    if not is_spokesman():
        return b""
    meaning = meaning_of(problem) if problem.f.units.is_plain else None
    sources = {heading: str(text) for heading, text in problem_rows(problem)}
    picture = None
    if portrait := _portrait(findings):
        picture = Figure(PORTRAIT_SIZE, layout="constrained")
        portrait(selection, ax=picture.subplots())
    return page_of(replace(content, meaning=meaning, sources=sources), None, picture).encode()


def draw_comparison(table: pd.DataFrame, suffix: str) -> bytes:
    figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    plots.comparison(table, ax=figure.add_subplot())
    return _rendered(figure, suffix)


def _portrait(findings: Findings) -> Callable[..., object] | None:
    """What draws the picks themselves, if they can be drawn."""
    data, options = findings.problem.recipe.data, findings.problem.options
    if findings.places is not None:
        return partial(plots.sites, findings.problem.f, coordinates=findings.places)
    # The graph's colours show who is next to a pick, which says little about a cascade.
    if isinstance(data, io.Graph) and options.objective == "domset":
        is_small = len(data.labels) <= _MOST_NODES
        return partial(plots.graph, data.adjacency) if is_small else None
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
