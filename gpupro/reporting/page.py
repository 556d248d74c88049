"""`report`, and the page that it makes."""

import base64
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from html import escape
from importlib.resources import files
from io import BytesIO
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpupro import __version__
from gpupro.core import wording
from gpupro.core.display import counted, format_brief, listed, visible
from gpupro.core.effort import Effort
from gpupro.core.errors import InputError, item_indices
from gpupro.core.files import write_whole
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.core.units import Threat, Units
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import failure_of, groups_of, labels_of, plain_of, travel_of
from gpupro.reporting.baselines import Baselines, baselines_of, side_attack, worst_losses
from gpupro.reporting.curves import draw_losses
from gpupro.reporting.maps import sites
from gpupro.reporting.service import added_distances, picks_table, places_of

_MOST_STEPS = 9  # Each size of loss that is shown takes an attack.
_WORST_LOSSES, _MOST_NAMED = 5, 12  # Losses of more picks would all look alike.
_MOST_ROWS = 500  # Nobody reads a longer table.
# The pictures are narrow, in inches, so that their text can still be read on a phone.
PORTRAIT_SIZE, _CURVE_SIZE = (5.6, 6.8), (5.6, 3.4)
_DOTS_AN_INCH = 170


def report(
    f: Objective,
    selection: Selection,
    file: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    picture: Axes | Figure | None = None,
) -> str:
    """One page of HTML about a selection, for someone who will not run the program.

    It has the answer in a sentence, a picture, the five worst losses, the picks with their loads
    and backups, and the certificate in plain words. It needs no other file, and makes no request.

    Args:
        f: The objective.
        selection: A result of `select`, `fewest`, `certify` or `harden`. One without an attack is
            reported as if nothing could be lost.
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
    form_of(f)  # It refuses whatever is not an objective.
    if not isinstance(selection, Selection):
        raise InputError("a report needs a Selection: pass gpupro.certify(f, picks, tau)")
    if labels_of(f, item_indices("the selection", selection.indices, f.n)) != selection.labels:
        raise InputError("the selection has other labels than f: pass the objective that made it")
    if not isinstance(picture, Axes | Figure | None):
        raise InputError("picture must be a matplotlib axis or figure, as gpupro.plots return")
    threat = threat_of(selection.attack)
    baselines = None
    # The constraints are not at hand, and rivals that ignore them would mislead.
    if selection.indices and not wording.spending(selection):
        no_limits = dict.fromkeys(("include", "exclude", "constraints"))
        baselines = baselines_of(f, selection, len(selection.indices), threat, no_limits, Effort())
    if picture is None and places_of(plain_of(f)) is not None:
        picture = sites(f, selection, ax=Figure(PORTRAIT_SIZE, layout="constrained").subplots())
    page = Report(f, selection, threat, baselines, Effort()).page(picture, title)
    if file is not None:
        write_whole(file, page.encode())
    return page


class _Bar(NamedTuple):
    name: str
    value: float
    figure: str
    is_own: bool  # It is the figure that the report is about.
    labels: tuple[Any, ...] = ()  # They stay apart from the name, so that the page can mark them.


class Report:
    """All that `page.html` asks for. Every rank must make one, since that evaluates `f`."""

    def __init__(
        self,
        f: Objective,
        selection: Selection,
        threat: Threat,
        baselines: Baselines | None,
        effort: Effort,
    ) -> None:
        self.f, self.selection, self.threat, self.baselines = f, selection, threat, baselines
        self.tau = threat.tau
        self.attack = selection.attack or side_attack(f, selection, threat, effort)
        sizes = np.unique(np.linspace(0, self.tau, _MOST_STEPS).round().astype(int)).tolist()
        self.attacks = {n: side_attack(f, selection, threat.of_size(n), effort) for n in sizes[:-1]}
        self.attacks[self.tau] = self.attack
        self.worst: list[Attack] = []
        if 0 < self.tau <= _MOST_NAMED and self.attack.removed:
            self.worst = worst_losses(f, selection, threat, _WORST_LOSSES, effort)
        table = picks_table(f, selection).assign(item=selection.indices)
        costliest = table.sort_values("loss", ascending=False, kind="stable")[:_MOST_ROWS]
        self.picks = costliest.to_dict("records")
        self.units = _BriefUnits() if f.units.is_plain else f.units
        self.noun = "pick" if travel_of(plain_of(f)) is None else "site"
        self.term = "scenario" if groups_of(f) is None else "group"
        self.size = counted(len(selection.indices), self.noun)

    def page(
        self,
        picture: Axes | Figure | None,
        title: str | None = None,
        meaning: str | None = None,
        sources: Mapping[str, object] | None = None,
    ) -> str:
        """`meaning` says what the value is, and `sources` say by heading how it was made."""
        if picture is None and self.tau:
            picture = Figure(_CURVE_SIZE, layout="constrained").subplots()
            draw_losses(picture, self.f.units, self.attacks)
        environment = jinja2.Environment(
            autoescape=True, finalize=_printable, undefined=jinja2.StrictUndefined
        )
        template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
        html = template.render(
            report=self,
            title=self._title() if title is None else title,
            picture=None if picture is None else _as_png(picture),
            meaning=meaning,
            most_named=_MOST_NAMED,
            plan=wording.plan(self.selection, self.units).values(),
            details=wording.details(self.selection).values(),
            spending=wording.spending(self.selection).values(),
            sources=sources or {},
            version=__version__,
        )
        return _Page(html)

    def _title(self) -> str:
        if not self.tau:
            return f"A choice of {self.size}"
        if self.threat.hazards is not None:
            return f"{self.size}, planned for {counted(self.tau, 'hazard')}"
        return f"{self.size}, planned for the loss of {self.tau:,}"

    def answer(self) -> str:
        units, attack = self.units, self.attack
        these = f"this {self.noun}" if len(self.selection.indices) == 1 else f"these {self.size}"
        outcome = units.describe(self.selection.value)
        if units.is_distance:
            outcome = f"a mean distance of {units.figure(self.selection.value)}"
        opening = f"With {these}, you get {outcome}"
        if failure_of(self.f):
            opening += " on average"
        if self.selection.terms is not None:
            opening += f" in the {self.term} that is worst off"
        if not self.tau:
            return f"{opening}."
        loss = f"loss of {self.tau:,} of them"
        if self.threat.hazards is not None:
            loss = _hazards(self.tau)
        if attack.proved:
            return f"{opening}, and {units.figure(attack.value)} after the worst possible {loss}."
        if attack.lower_bound == -math.inf:
            return f"{opening}, and {units.figure(attack.value)} after the worst {loss} found."
        limit = "at most" if units.is_distance else "at least"
        return f"{opening}, and {limit} {units.at_least(attack.lower_bound)} after any {loss}."

    def assumptions(self) -> list[str]:
        sentences = []
        if failure := failure_of(self.f):
            chance = f"{100 * failure:g}% of the time"
            sentences.append(f"Each {self.noun} is taken to be down {chance}, independently.")
        if self.threat.hazards is not None:
            sentences.append(f"A hazard takes several {self.noun}s at once.")
        protected = set(self.threat.protected) - set(self.selection.hardened or ())
        if safe := len(protected & set(self.selection.indices)):
            sentences.append(f"Protection keeps {counted(safe, self.noun)} out of the worst loss.")
        return sentences

    def certificate(self) -> list[str]:
        selection = self.selection
        verdict, *others = wording.proofs(selection, self.units, self.noun).values()
        sentences = [verdict]
        if selection.certified_ratio is not None and not selection.forced:
            after = ", after its own worst loss," if self.tau else ""
            sentences = [f"It is proved that{after} {verdict[0].lower()}{verdict[1:]}"]
            if not selection.optimal:
                sentences.append("That limit may be out of reach, so this one may well be closer.")
        if self.tau and not self.attack.proved:
            sentences.append("It is not proved that the loss shown is the worst one.")
        return sentences + others

    def quantity(self) -> str:
        """What the bars measure."""
        better = "Lower" if self.units.is_distance else "Higher"
        return f"{wording.sentence(self.units.name)} {better} is better."

    def losses(self) -> list[_Bar]:
        return [
            self._bar(_loss_name(size, attack), attack.value, size == self.tau, *attack.labels)
            for size, attack in self.attacks.items()
        ]

    def worst_bars(self) -> list[_Bar]:
        return [
            self._bar(listed(one.hazards or ()), one.value, one is self.attack, *one.labels)
            for one in self.worst
        ]

    def terms(self) -> list[_Bar]:
        """What each group or scenario is left with, the worst first."""
        values = list(wording.worst_first(self.attack).items())[:_MOST_ROWS]
        return [self._bar(str(name), value, not at) for at, (name, value) in enumerate(values)]

    def rivals(self) -> list[_Bar]:
        """Each after its own worst loss."""
        bars, bound, baselines = [], self.selection.upper_bound, self.baselines
        if bound is not None and not self.selection.optimal:
            bars.append(_Bar("The proved limit", bound, self.units.at_most(bound), False))
        bars.append(self._bar("This choice", self.attack.value, True))
        if self.selection.unhardened is not None:
            bars.append(self._bar("Hardening none", self.selection.unhardened.value))
        if baselines is not None and not self.selection.forced:
            bars.append(self._bar("Picking the most useful one at a time", baselines.greedy_value))
            bars.append(self._bar("Picking at random", baselines.random_value))
        return bars

    def _bar(self, name: str, value: float, is_own: bool = False, *labels: Any) -> _Bar:
        return _Bar(name, value, self.units.figure(value), is_own, labels)

    def percent(self, bar: _Bar, bars: list[_Bar]) -> float:
        """The length of `bar`, where the longest of `bars` has 100."""
        longest = max(self.units.of(one.value) for one in bars)
        return max(0.0, 100 * self.units.of(bar.value) / longest) if longest > 0 else 0.0

    def serves(self, weight: float) -> str:
        return "" if math.isnan(weight) else format_brief(weight)

    def cost(self, loss: float) -> str:
        if not self.units.is_distance:
            return self.units.figure(loss)
        return added_distances(self.units, self.selection.value, [loss])[0]


def _hazards(count: int) -> str:
    return "hazard" if count == 1 else f"{count:,} hazards"


def _loss_name(size: int, attack: Attack) -> str:
    if not size:
        return "Nothing lost"
    if attack.hazards:
        found = "" if attack.proved else " found"
        return f"The worst {_hazards(size)}{found}: {', '.join(map(str, attack.hazards))}"
    return f"The worst {size:,} lost" if attack.proved else f"{size:,} lost, the worst found"


@dataclass(frozen=True)
class _BriefUnits(Units):
    """Plain values, to fewer digits than a programmer wants."""

    def figure(self, value: float) -> str:
        return format_brief(value)

    def at_most(self, value: float) -> str:
        return format_brief(value, rounding=ROUND_CEILING)

    def at_least(self, value: float) -> str:
        return format_brief(value, rounding=ROUND_FLOOR)

    def describe(self, value: float) -> str:
        return f"a value of {self.figure(value)}"


class _Page(str):
    """HTML, which Jupyter shows in a frame of its own."""

    def __repr__(self) -> str:
        return f"<a report of {len(self):,} characters>"

    def _repr_html_(self) -> str:
        size = 'style="width: 100%; height: 40rem; border: 0"'
        return f'<iframe sandbox title="report" {size} srcdoc="{escape(self)}"></iframe>'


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
