"""A result in words, for its own display, the command's summary and the report."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR
from typing import TYPE_CHECKING, Any

from gpupro.core.display import (
    format_brief,
    format_excess,
    format_labels,
    format_share,
    format_value,
)
from gpupro.core.units import Reach, Savings, Units

if TYPE_CHECKING:
    from gpupro.core.results import Attack, Selection

_MOST_NAMED = 12
_DIGITS = 4  # of a distance between vectors, and of an estimate
_UNDER_ALL = 0.999  # 100% is kept for a proved optimum


def selection_facts(selection: "Selection") -> dict[str, str]:
    """What a `Selection` shows of itself."""
    units = selection._units
    facts = {
        "algorithm": selection.algorithm,
        f"{len(selection.indices):,} items": format_labels(selection.labels),
        "value": units.describe(selection.value),
        **_figures(selection),
    }
    if selection.spent is not None:
        facts["spent"] = " and ".join(map(format_value, selection.spent))
    if selection.counts is not None:
        facts["groups"] = _cut_short(f"{n} of {name}" for name, n in selection.counts.items())
    if selection.attack is not None:
        facts |= attack_facts(selection.attack)
    if selection.upper_bound is not None and selection.certified_ratio is not None:
        facts |= _bound_facts(selection, selection.upper_bound)
    if selection.at_least is not None:
        facts["any selection needs"] = f"at least {selection.at_least:,} items"
    if selection.sample is not None:
        facts["measured on"] = selection.sample
    return facts


def attack_facts(attack: "Attack") -> dict[str, str]:
    """What an `Attack` shows of itself."""
    units, reach = attack._units, attack.reach
    status = "the proved worst case" if attack.proved else "not proved"
    if not attack.proved and attack.lower_bound > -math.inf:
        limit = _named(units, units.at_least(attack.lower_bound))
        status += f": the worst case leaves no worse than {limit}"
    facts = {} if attack.hazards is None else {"struck": format_labels(attack.hazards)}
    facts["removed"] = format_labels(attack.labels)
    facts["left"] = f"{units.describe(attack.value)}, {status}"
    if attack.removed:
        facts |= {f"{name} after the loss": text for name, text in _figures(attack).items()}
        if reach is not None and reach.farthest_after_any_loss is not None:
            facts["farthest after any loss"] = _farthest_of_all(reach, units)
    return facts if attack.caveat is None else facts | {"caveat": attack.caveat}


@dataclass(frozen=True)
class Wording:
    """Whole sentences about a selection, each under a heading. `noun` is what a pick is called."""

    selection: "Selection"
    units: Units
    noun: str = "item"

    def left(self, attack: "Attack") -> str:
        units = self.units
        value = sentence(units.describe(attack.value)).removesuffix(".")
        if units.is_distance:
            value = f"Mean distance after the worst loss {units.figure(attack.value)}"
        if attack.proved:
            return f"{value}, proved to be the worst case."
        if attack.lower_bound == -math.inf:
            return f"{value}, not proved to be the worst case."
        side = "at most" if units.is_distance else "at least"
        limit = units.at_least(attack.lower_bound)
        return f"{value}, not proved to be the worst case, which leaves {side} {limit}."

    def details(self) -> dict[str, str]:
        """What the value alone hides: single targets, distances, and the luck of a sample."""
        selection, attack = self.selection, self.selection.attack
        figures = {"with nothing lost": _figures(selection)}
        if attack is not None and attack.removed:
            figures["after that loss"] = _figures(attack)

        def both(name: str) -> str:
            return ", and ".join(f"{of[name]} {when}" for when, of in figures.items() if name in of)

        rows = {}
        farthest = []
        if distances := both("farthest"):
            farthest.append(f"From a target to its nearest pick: {distances}.")
        reach = attack.reach if attack is not None and attack.removed else None
        if reach is not None and reach.farthest_after_any_loss is not None:
            farthest.append(
                f"The farthest after any loss: {_farthest_of_all(reach, selection._units)}."
            )
        rows["Farthest"] = " ".join(farthest)
        rows["Unreached"] = " ".join(
            f"{when.capitalize()}, {of['unreached']}."
            for when, of in figures.items()
            if "unreached" in of
        )
        if isinstance(savings := selection._units, Savings):
            origin = ", or to the origin if that is nearer," if savings.is_squared else ""
            rows["Distance"] = (
                f"The {savings.distance_name} from a target to its nearest pick{origin} is "
                f"{both(savings.distance_name)}."
            )
        if selection.held_out is not None:
            rows["Held out"] = (
                f"On {selection.held_out.targets:,} targets outside the sample, the value is "
                f"{both('held-out value')}."
            )
        return {heading: text for heading, text in rows.items() if text}

    def proofs(self, *, is_limited: bool) -> dict[str, str]:
        """What is proved. `is_limited` says that not every choice may be allowed."""
        selection, attack = self.selection, self.selection.attack
        rows = {"Certificate": self._certificate(is_limited)}
        if attack is not None and attack.caveat:
            rows["Caveat"] = sentence(attack.caveat)
        if (least := selection.at_least) is not None:
            verdict = ", so none is smaller" if least == len(selection.indices) else ""
            rows["Fewest"] = f"To meet the goal takes at least {self.counted(least)}{verdict}."
        if selection.sample is not None:
            others = "These" if selection.held_out is None else "Except where held out, these"
            rows["Sample"] = f"{others} figures and the certificate are about {selection.sample}."
        return rows

    def counted(self, count: int) -> str:
        return f"{count:,} {self.noun}{'' if count == 1 else 's'}"

    def _certificate(self, is_limited: bool) -> str:
        selection, units, bound = self.selection, self.units, self.selection.upper_bound
        if selection.forced:
            return f"There was no choice: no other {self.noun} could have been picked."
        if bound is None or selection.certified_ratio is None:
            return "No upper bound is known, so nothing is proved about other choices."
        rivals = "No allowed choice" if is_limited else "No choice"
        if selection.spent is None or selection.at_least is not None:
            rivals += f" of {self.counted(len(selection.indices))}"
        beats = "gets under" if units.is_distance else "keeps more than"
        if selection.optimal:
            return f"{rivals} {beats} {units.figure(bound)}, so this one is the best possible."
        claim = f"{rivals} {beats} {units.at_most(bound)}"
        excess = _excess(selection)
        if isinstance(savings := selection._units, Savings):
            name = savings.distance_name
            if excess is None:
                return f"{claim}. A {name} of 0 is not ruled out."
            least = _least_distance(savings, bound)
            return f"{claim}, or has a {name} under {least}. This one's distance is {excess}."
        if not units.is_distance:
            return f"{claim}, so this one keeps {_share(selection)}."
        return f"{claim}." if excess is None else f"{claim}, so this one is {excess}."


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].rstrip('.')}."


def worst_first(result: "Attack | Selection") -> dict[Any, float]:
    """The value of each term of a `WorstOf`, by name. It is empty for any other objective."""
    return dict(sorted((result._term_values or {}).items(), key=lambda term: term[1]))


def _figures(result: "Attack | Selection") -> dict[str, str]:
    """By name, what else is known of the items that a result has, or leaves."""
    units, reach, figures = result._units, result.reach, {}
    if terms := worst_first(result):
        shown = (f"{name}: {units.figure(value)}" for name, value in terms.items())
        figures["terms"] = f"{_cut_short(shown)} (the worst first)"
    if reach is not None and reach.farthest is not None:
        figures["farthest"] = units.distance(reach.farthest)
    if reach is not None and reach.unreached:
        figures["unreached"] = reach.describe_unreached(units)
    if isinstance(units, Savings) and units.is_blurred:
        figures[units.distance_name] = "unknown (center the columns to see it)"
    elif isinstance(units, Savings):
        figures[units.distance_name] = format_brief(units.distance_left(result.value), _DIGITS)
    if (held_out := result.held_out) is not None:
        figures["held-out value"] = format_brief(held_out.value, _DIGITS)
        if (distance := held_out.mean_squared_distance) is not None:
            figures["held-out value"] += (
                f" (mean squared distance {format_brief(distance, _DIGITS)})"
            )
    return figures


def _farthest_of_all(reach: Reach, units: Units) -> str:
    """Such as "349.0 km, for Passau once the pick Munich is lost"."""
    label, distance = reach.farthest_target, reach.farthest_after_any_loss
    whom = label if isinstance(label, str) else f"target {label}"
    if reach.farthest_loss:
        whom += f" once {_are_lost(reach.farthest_loss)}"
    if distance is None or math.isinf(distance):
        return f"no pick at all can serve {whom}"
    return f"{units.distance(distance)}, for {whom}"


def _bound_facts(selection: "Selection", bound: float) -> dict[str, str]:
    units = selection._units
    if selection.forced:
        return {"certified": "there was no choice"}
    name = "lower bound" if units.is_distance else "upper bound"
    if selection.optimal:
        return {name: units.describe(bound), "certified": "the best possible"}
    facts, measure = {name: _named(units, units.at_most(bound))}, "mean distance"
    if isinstance(units, Savings):
        measure = units.distance_name
        if not units.is_blurred:
            facts[f"least {measure}"] = _least_distance(units, bound)
    elif not units.is_distance:
        return {name: units.describe(bound), "certified": _share(selection)}
    excess = _excess(selection) or f"nothing, since a {measure} of 0 is not ruled out"
    return facts | {"certified": excess}


def _least_distance(savings: Savings, bound: float) -> str:
    return format_brief(savings.distance_left(bound), _DIGITS, ROUND_FLOOR)


def _share(selection: "Selection") -> str:
    share = format_share(min(selection.certified_ratio or 0, _UNDER_ALL))
    return f"at least {share} of the best possible"


def _excess(selection: "Selection") -> str | None:
    """None if a distance of 0 is not ruled out."""
    if selection.gap is None or math.isinf(selection.gap):
        return None
    return f"at most {format_excess(selection.gap)} above the least possible"


def _named(units: Units, figure: str) -> str:
    return f"mean distance {figure}" if units.is_distance else figure


def _cut_short(texts: Iterable[str]) -> str:
    shown = list(texts)
    return ", ".join([*shown[:_MOST_NAMED], "..."] if len(shown) > _MOST_NAMED else shown)


def _are_lost(labels: Sequence[Any]) -> str:
    *others, last = map(str, labels)
    if len(labels) > _MOST_NAMED:
        return f"its nearest {len(labels):,} picks are lost"
    if not others:
        return f"the pick {last} is lost"
    return f"the picks {', '.join(others)} and {last} are lost"
