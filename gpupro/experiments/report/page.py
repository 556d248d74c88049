"""`report`, and the page that it makes."""

import base64
import os
from html import escape
from importlib.resources import files
from io import BytesIO

import jinja2
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpupro import __version__
from gpupro._checks import item_indices
from gpupro._display import visible
from gpupro._errors import InputError
from gpupro._files import write_whole
from gpupro._results import Selection
from gpupro.experiments.baselines import baselines_of
from gpupro.experiments.coordinates import places_of
from gpupro.experiments.plots.curves import draw_losses
from gpupro.experiments.plots.places import sites
from gpupro.experiments.report.content import Content, content_of
from gpupro.experiments.report.words import Words
from gpupro.explanations.outcomes import threat_of
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.facts import labels_of
from gpupro.objectives.unwrapping import plain_of

# In inches. They are narrow, so that their text can still be read on a phone.
PORTRAIT_SIZE, _CURVE_SIZE = (5.6, 6.8), (5.6, 3.4)
_DOTS_AN_INCH = 170


class Page(str):
    """HTML, which Jupyter shows in a frame of its own."""

    def __repr__(self) -> str:
        return f"<a report of {len(self):,} characters>"

    def _repr_html_(self) -> str:
        size = 'style="width: 100%; height: 40rem; border: 0"'
        return f'<iframe sandbox title="report" {size} srcdoc="{escape(self)}"></iframe>'


def report(
    f: Objective,
    selection: Selection,
    file: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    picture: Axes | Figure | None = None,
) -> str:
    """One page of HTML about a selection, for someone who will not run the program.

    It has the answer in a sentence, a picture, what each loss costs, the picks with their backups,
    and the certificate in plain words. It needs no other file, and makes no request.

    Args:
        f: The objective.
        selection: A result of `select`, `fewest` or `certify`. One without an attack is reported
            as if nothing could be lost.
        file: Where to write the page, if anywhere. If that fails, an earlier file stays whole.
        title: Its heading.
        picture: A plot, such as `gpupro.plots.graph` returns. By default, it is the map of a
            `Siting` that has coordinates, and otherwise a curve of what each loss leaves.

    >>> import gpupro
    >>> f = gpupro.Coverage({"x": "abc", "y": "bcd", "z": "e"})
    >>> page = gpupro.report(f, gpupro.select(f, 2, 1))
    >>> "you get a value of 4, and 3 after the worst possible loss of 1 of them" in page
    True
    """
    _check(f, selection, picture)
    threat = threat_of(selection.attack)
    baselines = None
    # The constraints are not at hand, and rivals that ignore them would mislead.
    if selection.indices and selection.spent is None and selection.counts is None:
        no_limits = dict.fromkeys(("include", "exclude", "constraints"))
        baselines = baselines_of(f, selection, len(selection.indices), threat, no_limits)
    content = content_of(f, selection, threat, baselines)
    if picture is None and places_of(plain_of(f)) is not None:
        picture = sites(f, selection, ax=Figure(PORTRAIT_SIZE, layout="constrained").subplots())
    page = page_of(content, title, picture)
    if file is not None:
        write_whole(file, page.encode())
    return page


def page_of(content: Content, title: str | None, picture: Axes | Figure | None) -> Page:
    if picture is None and content.threat.tau:
        picture = Figure(_CURVE_SIZE, layout="constrained").subplots()
        draw_losses(picture, content.f.units, content.steps)
    environment = jinja2.Environment(
        autoescape=True, finalize=_printable, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    words = Words(content)
    html = template.render(
        content=content,
        words=words,
        title=words.title() if title is None else title,
        picture=None if picture is None else _as_png(picture),
        version=__version__,
    )
    return Page(html)


def _check(f: Objective, selection: Selection, picture: object) -> None:
    oracle_of(f)
    if not isinstance(selection, Selection):
        raise InputError("a report needs a Selection: pass gpupro.certify(f, picks, tau)")
    if labels_of(f, item_indices("the selection", selection.indices, f.n)) != selection.labels:
        raise InputError("the selection has other labels than f: pass the objective that made it")
    if not isinstance(picture, Axes | Figure | None):
        raise InputError("picture must be a matplotlib axis or figure, as gpupro.plots return")


def _printable(value: object) -> object:
    """What a macro has made is HTML already. All else is text."""
    return value if isinstance(value, Markup) else visible(value)


def _as_png(picture: Axes | Figure) -> str:
    figure = picture.figure.figure if isinstance(picture, Axes) else picture
    content = BytesIO()
    # Without the metadata, which names a web address.
    bare = {"Software": None}
    figure.savefig(content, format="png", dpi=_DOTS_AN_INCH, bbox_inches="tight", metadata=bare)
    return base64.b64encode(content.getvalue()).decode()
