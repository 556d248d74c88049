"""`report`, and the page that it makes."""

import base64
import math
import os
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR
from html import escape
from importlib.resources import files
from io import BytesIO
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpupro import __version__
from gpupro.core.display import format_brief, format_value, visible
from gpupro.core.errors import InputError, item_indices
from gpupro.core.files import write_whole
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat, Units
from gpupro.core.wording import Wording, worst_first
from gpupro.io._results import counted
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import failure_of, groups_of, labels_of, plain_of, travel_of
from gpupro.reporting.curves import draw_losses
from gpupro.reporting.explanation import Baselines, baselines_of, places_of, side_attack, threat_of
from gpupro.reporting.maps import sites
from gpupro.reporting.service import added_distances, service_tables

_MOST_STEPS = 9  # sizes of loss that are shown, each of which takes an attack

_DIGITS = 4
_MOST_PICKS = 500

# In inches. They are narrow, so that their text can still be read on a phone.
PORTRAIT_SIZE, _CURVE_SIZE = (5.6, 6.8), (5.6, 3.4)
_DOTS_AN_INCH = 170


@dataclass(frozen=True)
class Content:
    f: Objective
    selection: Selection
    threat: Threat
    steps: dict[int, Attack]  # the worst loss of each size that is shown, from 0 to tau
    picks: pd.DataFrame  # as in an `Explanation`
    baselines: Baselines | None
    meaning: str | None = None  # what the value is
    sources: dict[str, str] = field(default_factory=dict)  # how it was made, by heading


def content_of(
    f: Objective,
    selection: Selection,
    threat: Threat,
    baselines: Baselines | None,
    time_limit: float | None = None,
) -> Content:
    """Every rank must call this, since it evaluates the objective."""
    tau = threat.tau
    sizes = np.unique(np.linspace(0, tau, _MOST_STEPS).round().astype(int)).tolist()
    steps = {
        size: side_attack(f, selection, threat.of_size(size), time_limit) for size in sizes[:-1]
    }
    steps[tau] = selection.attack or side_attack(f, selection, threat, time_limit)
    picks, _ = service_tables(f, np.array(selection.indices, np.int64), [])
    return Content(f, selection, threat, steps, picks, baselines)


@dataclass(frozen=True)
class _BriefUnits(Units):
    """Plain values, to fewer digits than a programmer wants."""

    def figure(self, value: float) -> str:
        return format_brief(value, _DIGITS)

    def at_most(self, value: float) -> str:
        return format_brief(value, _DIGITS, ROUND_CEILING)

    def at_least(self, value: float) -> str:
        return format_brief(value, _DIGITS, ROUND_FLOOR)

    def describe(self, value: float) -> str:
        return f"a value of {self.figure(value)}"


@dataclass(frozen=True)
class Bar:
    name: str
    figure: str
    length: float  # as a share of the longest in its table
    is_own: bool = False  # whether it is the figure that the report is about
    labels: tuple[Any, ...] = ()


@dataclass(frozen=True)
class PickRow:
    label: Any
    serves: str
    if_lost: str
    backup: Any
    is_removed: bool
    is_protected: bool


class Words:
    """What `page.html` asks for. Labels stay apart from sentences, so that it can mark them."""

    def __init__(self, content: Content) -> None:
        self.content, self.selection, self.threat = content, content.selection, content.threat
        self.tau = self.threat.tau
        self.attack = content.steps[self.tau]
        self.units = _BriefUnits() if content.f.units.is_plain else content.f.units
        self.noun = "pick" if travel_of(plain_of(content.f)) is None else "site"
        self.term = "scenario" if groups_of(content.f) is None else "group"
        self.size = counted(len(self.selection.indices), self.noun)
        self.wording = Wording(self.selection, self.units, self.noun)

    def title(self) -> str:
        if not self.tau:
            return f"A choice of {self.size}"
        if self.threat.hazards is not None:
            return f"{self.size}, planned for {counted(self.tau, 'hazard')}"
        return f"{self.size}, planned for the loss of {self.tau:,}"

    def answer(self) -> str:
        these = f"this {self.noun}" if len(self.selection.indices) == 1 else f"these {self.size}"
        outcome = self.units.describe(self.selection.value)
        if self.units.is_distance:
            outcome = f"a mean distance of {self.units.figure(self.selection.value)}"
        opening = f"With {these}, you get {outcome}"
        if failure_of(self.content.f):
            opening += " on average"
        if self.selection.terms is not None:
            opening += f" in the {self.term} that is worst off"
        if not self.tau:
            return f"{opening}."
        loss = f"loss of {self.tau:,} of them"
        if self.threat.hazards is not None:
            loss = "hazard" if self.tau == 1 else f"{self.tau:,} hazards"
        if self.attack.proved:
            left = self.units.figure(self.attack.value)
            return f"{opening}, and {left} after the worst possible {loss}."
        if self.attack.lower_bound == -math.inf:
            left = self.units.figure(self.attack.value)
            return f"{opening}, and {left} after the worst {loss} found."
        limit = "at most" if self.units.is_distance else "at least"
        left = self.units.at_least(self.attack.lower_bound)
        return f"{opening}, and {limit} {left} after any {loss}."

    def assumptions(self) -> list[str]:
        sentences = []
        if failure := failure_of(self.content.f):
            chance = f"{100 * failure:g}% of the time"
            sentences.append(f"Each {self.noun} is taken to be down {chance}, independently.")
        if self.threat.hazards is not None:
            sentences.append(f"A hazard takes several {self.noun}s at once.")
        if safe := len(set(self.threat.protected) & set(self.selection.indices)):
            sentences.append(f"Protection keeps {counted(safe, self.noun)} out of the worst loss.")
        return sentences

    def terms(self) -> list[Bar]:
        """What each group or scenario is left with, the worst first."""
        values = list(worst_first(self.attack).items())[:_MOST_PICKS]
        longest = max((self.units.of(value) for _, value in values), default=0)
        return [
            Bar(str(name), self.units.figure(value), self._share(value, longest), place == 0)
            for place, (name, value) in enumerate(values)
        ]

    def quantity(self) -> str:
        """What the bars measure."""
        name, better = self.units.name, "Lower" if self.units.is_distance else "Higher"
        return f"{name[0].upper()}{name[1:]}. {better} is better."

    def losses(self) -> list[Bar]:
        steps = self.content.steps
        longest = max(self.units.of(attack.value) for attack in steps.values())
        return [
            Bar(
                self._loss_name(size, attack),
                self.units.figure(attack.value),
                self._share(attack.value, longest),
                size == self.tau,
                tuple(attack.labels),
            )
            for size, attack in steps.items()
        ]

    def _loss_name(self, size: int, attack: Attack) -> str:
        if not size:
            return "Nothing lost"
        if attack.hazards:
            found = "" if attack.proved else " found"
            hazards = "hazard" if size == 1 else f"{size:,} hazards"
            return f"The worst {hazards}{found}: {', '.join(map(str, attack.hazards))}"
        return f"The worst {size:,} lost" if attack.proved else f"{size:,} lost, the worst found"

    def details(self) -> list[str]:
        """What a mean or a total hides."""
        details = self.wording.details()
        if "Unreached" in details:
            details["Unreached"] = f"Some targets are not reached. {details['Unreached']}"
        return list(details.values())

    def picks(self) -> list[PickRow]:
        """The one whose loss costs most comes first."""
        removed = set(self.attack.removed)
        table = self.content.picks.assign(item=self.selection.indices)
        table = table.sort_values("loss", ascending=False, kind="stable")[:_MOST_PICKS]
        return [
            PickRow(
                row["label"],
                "" if math.isnan(row["serves"]) else format_brief(row["serves"], _DIGITS),
                self._cost(row["loss"]),
                row["backup"],
                row["item"] in removed,
                row["item"] in self.threat.protected,
            )
            for row in table.to_dict("records")
        ]

    def _cost(self, loss: float) -> str:
        if not self.units.is_distance:
            return self.units.figure(loss)
        return added_distances(self.units, self.selection.value, [loss])[0]

    def spending(self) -> list[str]:
        sentences = []
        if self.selection.spent is not None:
            sentences.append(f"They cost {' and '.join(map(format_value, self.selection.spent))}.")
        if self.selection.counts is not None:
            counts = (f"{count:,} of {group}" for group, count in self.selection.counts.items())
            sentences.append(f"By group, there are {', '.join(counts)}.")
        return sentences

    def certificate(self) -> list[str]:
        selection = self.selection
        verdict, *others = self.wording.proofs(is_limited=True).values()
        sentences = [verdict]
        if selection.certified_ratio is not None and not selection.forced:
            after = ", after its own worst loss," if self.tau else ""
            sentences = [f"It is proved that{after} {verdict[0].lower()}{verdict[1:]}"]
            if not selection.optimal:
                sentences.append("That limit may be out of reach, so this one may well be closer.")
        if self.tau and not self.attack.proved:
            sentences.append("It is not proved that the loss shown is the worst one.")
        return sentences + others

    def rivals(self) -> list[Bar]:
        """Each after its own worst loss."""
        baselines, bound, own = self.content.baselines, self.selection.upper_bound, "This choice"
        values = {own: self.attack.value}
        if baselines is not None and not self.selection.forced:
            values["Picking the most useful one at a time"] = baselines.greedy_value
            values["Picking at random"] = baselines.random_value
        figures = {name: self.units.figure(value) for name, value in values.items()}
        if bound is not None and not self.selection.optimal:
            limit = "The proved limit"
            values, figures[limit] = {limit: bound} | values, self.units.at_most(bound)
        longest = max(map(self.units.of, values.values()))
        return [
            Bar(name, figures[name], self._share(value, longest), name == own)
            for name, value in values.items()
        ]

    def _share(self, value: float, longest: float) -> float:
        return max(0.0, self.units.of(value) / longest) if longest > 0 else 0.0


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
    form_of(f)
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
