"""The end of `select` and `attack`: certify the selection, draw it, save it and print it."""

from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING

import gpupro
from gpupro import io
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_SUFFIXES = {
    "output": (".json", ".csv"),
    "rows": (".csv", ".xlsx", ".parquet", ".geojson"),
    "plot": PICTURES,
    "report": (".html", ".htm"),
}

# The sizes of figures are in inches.
_CURVE = 7.2, 5.0
_WITH_PORTRAIT, _WITH_MAP, _CURVE_BESIDE = (14.4, 6.5), (12.0, 8.4), 3.6
_MOST_NODES, _MOST_IMAGES = 20_000, 200  # A picture of more shows nothing.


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
    for name, content in contents.items():  # They come first, or a closed pipe would cost them.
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
    makers = {"output": _result, "rows": to_rows, "plot": _plot, "report": _report}
    contents = {}
    for option, name in findings.request.result.files.items():
        try:
            with writing(name):  # A workbook is put together in temporary files.
                contents[name] = makers[option](findings, suffix_of(name))
        except InputError as error:
            failures.append(error)
    return contents


def _result(findings: Findings, suffix: str) -> bytes:
    return f"{to_json(findings)}\n".encode() if suffix == ".json" else to_csv(findings)


def _plot(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this, because the curve evaluates the objective."""
    f, selection, threat = findings.problem.f, findings.selection, findings.threat
    if portrait := _portrait(findings):
        size = _WITH_PORTRAIT if findings.places is None else _WITH_MAP
        widths = [_CURVE_BESIDE, size[0] - _CURVE_BESIDE]
        curve, beside = (figure := _figure(size)).subplots(1, 2, width_ratios=widths)
    else:
        curve = (figure := _figure(_CURVE)).subplots()
    # With any of these, the rivals are not simply the selections of this size.
    limits = selection.spent, selection.cost, selection.hardened, selection.max_premium
    bound = selection.upper_bound is not None and all(limit is None for limit in limits)
    gpupro.plots.removal_curve(f, selection, threat.tau, bound=bound, ax=curve, **threat.keywords)
    if portrait:
        curve.set_box_aspect(1)
        # At the side, the legend would take the portrait's room.
        curve.get_legend().set(loc="upper left", bbox_to_anchor=(0, -0.2))
        portrait(selection, ax=beside)
    return _rendered(figure, suffix)


def _report(findings: Findings, suffix: str) -> bytes:
    """Every rank must call this too."""
    from gpupro.reporting.page import PORTRAIT_SIZE, Report  # matplotlib is slow to import.

    problem, selection = findings.problem, findings.selection
    report = Report(problem.f, selection, findings.threat, findings.baselines, findings.job.effort)
    if not is_spokesman():
        return b""
    picture = None
    if portrait := _portrait(findings):
        picture = _figure(PORTRAIT_SIZE)
        portrait(selection, ax=picture.subplots())
    meaning = meaning_of(problem) if problem.f.units.is_plain else None
    title = findings.request.result.title
    return report.page(picture, title, meaning, dict(problem_rows(problem))).encode()


def draw_table(draw: Callable[..., object], suffix: str) -> bytes:
    figure = _figure(_CURVE)
    draw(ax=figure.subplots())
    return _rendered(figure, suffix)


def _figure(size: tuple[float, float]) -> "Figure":
    """Made without pyplot, so that it needs no display."""
    from matplotlib.figure import Figure  # It is slow to import.

    return Figure(size, layout="constrained")


def _portrait(findings: Findings) -> Callable[..., object] | None:
    """What draws the picks themselves, if they can be drawn and this rank is to do it."""
    if not is_spokesman():
        return None
    data, options = findings.problem.recipe.data, findings.problem.options
    if findings.places is not None:
        return partial(gpupro.plots.sites, findings.problem.f, coordinates=findings.places)
    # The graph's colours show who is next to a pick, which says little about a cascade.
    if isinstance(data, io.Graph) and options.objective == "domset":
        is_small = len(data.labels) <= _MOST_NODES
        return partial(gpupro.plots.graph, data.adjacency) if is_small else None
    if isinstance(data, io.Vectors) and _is_picture(data.image_shape or ()):
        is_small = 0 < len(findings.selection.indices) <= _MOST_IMAGES
        return partial(gpupro.plots.images, data) if is_small else None
    return None


def _is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 or (len(shape) == 3 and bool({shape[0], shape[2]} & {1, 3, 4}))


def _rendered(figure: "Figure", suffix: str) -> bytes:
    content = BytesIO()
    figure.savefig(content, format=suffix.lstrip("."), dpi=130)
    return content.getvalue()
