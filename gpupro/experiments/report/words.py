"""A report's sentences and tables, in words that need no training."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

from gpupro._display import format_brief, format_value
from gpupro._results import Attack
from gpupro._units import Units
from gpupro._wording import Wording, worst_first
from gpupro.experiments.report.content import Content
from gpupro.explanations.service import added_distances
from gpupro.io._results import counted
from gpupro.objectives.facts import travel_of
from gpupro.objectives.unwrapping import failure_of, groups_of, plain_of

_DIGITS = 4
_MOST_PICKS = 500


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
