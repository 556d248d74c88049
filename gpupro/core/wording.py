"""The sentences about a result, which its own display, the summary and the report all use.

Each function returns its sentences by their headings.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from decimal import ROUND_FLOOR
from typing import TYPE_CHECKING, Any

from gpupro.core.display import (
    BRIEF_DIGITS,
    counted,
    format_brief,
    format_excess,
    format_labels,
    format_share,
    format_value,
    listed,
)
from gpupro.core.units import Reach, Savings, Units

if TYPE_CHECKING:
    from gpupro.core.results import Attack, Selection

Sentences = dict[str, str]

_MOST_NAMED = 20  # A longer list would bury the sentence that it is in.
_LONGEST_FACT = 400  # A result's own display is cut at this many letters a row, to stay brief.
_LEAST_PREMIUM = 0.001  # A smaller one would be shown as none.
_UNDER_ALL = 0.999  # Only a proved optimum is said to keep 100%.


def selection_facts(selection: "Selection") -> Sentences:
    """What a `Selection` shows of itself."""
    units, attack = selection._units, selection.attack
    facts = {
        "algorithm": selection.algorithm,
        f"{len(selection.indices):,} items": format_labels(selection.labels),
        "value": units.describe(selection.value),
    }
    sentences = spending(selection)
    if attack is not None:
        sentences |= _loss(attack)
    sentences |= plan(selection, units) | {"Terms": terms(selection)} | details(selection)
    proved = proofs(selection, units)
    if attack is None:  # Nothing was asked to be proved.
        del proved["Certificate"]
    return facts | _as_facts(sentences | proved)


def attack_facts(attack: "Attack") -> Sentences:
    """What an `Attack` shows of itself."""
    sentences = _loss(attack) | {"Terms": _terms(attack, " after that loss")}
    return _as_facts(sentences | _details(None, attack) | {"Caveat": attack.caveat or ""})


def spending(selection: "Selection") -> Sentences:
    """What the picks use of their budgets and quotas."""
    rows = {}
    if costs := selection.spent if selection.cost is None else [selection.cost]:
        rows["Spent"] = f"The picks cost {' and '.join(map(format_value, costs))}."
    if selection.counts is not None:
        counts = ", ".join(f"{group}={count}" for group, count in selection.counts.items())
        rows["Groups"] = f"The picks by group: {counts}."
    return rows


def plan(selection: "Selection", units: Units) -> Sentences:
    """What hardening gains, and what planning for a loss costs."""
    rows = {}
    if selection.hardened and selection.unhardened is not None:
        rows["Harden"] = (
            f"Make {listed(hardened_labels(selection), _MOST_NAMED)} safe. Without that, the worst "
            f"loss{'' if selection.unhardened.proved else ' found'} leaves "
            f"{units.figure(selection.unhardened.value)}."
        )
    if selection.best_normal is not None and not selection.forced:
        best, premium = units.figure(selection.best_normal), selection.premium or 0
        share = "far" if math.isinf(premium) else f"{max(premium, _LEAST_PREMIUM):,.1%}"
        rows["Premium"] = (
            f"With nothing lost, this is {share} worse than a choice made for no loss, at {best}."
        )
        if not premium:
            rows["Premium"] = "With nothing lost, no better choice was found."
    return rows


def hardened_labels(selection: "Selection") -> list[Any]:
    return [selection.labels[selection.indices.index(item)] for item in selection.hardened or ()]


def left(attack: "Attack", units: Units) -> str:
    """What the attack leaves, and whether that is the worst case."""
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


def terms(selection: "Selection") -> str:
    """What each term of a `WorstOf` is left with. It is empty for any other objective."""
    if selection.attack is not None and selection.attack.removed:
        return _terms(selection.attack, " after that loss")
    return _terms(selection, "")


def worst_first(result: "Attack | Selection") -> dict[Any, float]:
    """The value of each term of a `WorstOf`, by name."""
    return dict(sorted((result._term_values or {}).items(), key=lambda term: term[1]))


def details(selection: "Selection") -> Sentences:
    """What the value alone hides: single targets, distances, and the luck of a sample."""
    return _details(selection, selection.attack)


def proofs(
    selection: "Selection", units: Units, noun: str = "item", *, is_limited: bool = True
) -> Sentences:
    """What is proved. `noun` is a pick's, and `is_limited` says that some choices may be barred."""
    rows = {"Certificate": _certificate(selection, units, noun, is_limited)}
    if selection.attack is not None and selection.attack.caveat:
        rows["Caveat"] = sentence(selection.attack.caveat)
    if (least := selection.at_least) is not None:
        verdict = ", so none is smaller" if least == len(selection.indices) else ""
        rows["Fewest"] = f"To meet the goal takes at least {counted(least, noun)}{verdict}."
    if (price := selection.least_cost) is not None:
        verdict = ", so none is cheaper" if price == selection.cost else ""
        rows["Cheapest"] = f"To meet the goal costs at least {format_value(price)}{verdict}."
    if selection.sample is not None:
        others = "These" if selection.held_out is None else "Except where held out, these"
        rows["Sample"] = f"{others} figures and the certificate are about {selection.sample}."
    return rows


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].rstrip('.')}."


def _as_facts(sentences: Mapping[str, str]) -> Sentences:
    """For a display that sets its rows apart by itself."""
    return {
        heading.lower(): textwrap.shorten(text.removesuffix("."), _LONGEST_FACT)
        for heading, text in sentences.items()
        if text
    }


def _loss(attack: "Attack") -> Sentences:
    rows = {} if attack.hazards is None else {"Struck": format_labels(attack.hazards)}
    return rows | {"Removed": format_labels(attack.labels), "Left": left(attack, attack._units)}


def _terms(result: "Attack | Selection", when: str) -> str:
    figures = [f"{name}={result._units.figure(v)}" for name, v in worst_first(result).items()]
    return f"The worst first{when}: {listed(figures, _MOST_NAMED)}" if figures else ""


def _details(selection: "Selection | None", attack: "Attack | None") -> Sentences:
    results: dict[str, Attack | Selection] = {}
    if selection is not None:
        results["with nothing lost"] = selection
    if attack is not None and attack.removed:
        results["after that loss"] = attack
    if not results:
        return {}
    first, *_ = results.values()
    units, figures = first._units, {when: _figures(one) for when, one in results.items()}

    def both(name: str) -> str:
        return ", and ".join(f"{of[name]} {when}" for when, of in figures.items() if name in of)

    farthest = []
    if distances := both("farthest"):
        farthest.append(f"From a target to its nearest pick: {distances}.")
    reach = attack.reach if attack is not None and attack.removed else None
    if reach is not None and reach.farthest_after_any_loss is not None:
        farthest.append(f"The farthest after any loss: {_farthest_of_all(reach, units)}.")
    rows = {"Farthest": " ".join(farthest)} if farthest else {}
    if unreached := both("unreached"):
        rows["Unreached"] = f"No pick reaches {unreached}."
    if isinstance(units, Savings):
        origin = ", or to the origin if that is nearer," if units.is_squared else ""
        rows["Distance"] = (
            f"The {units.distance_name} from a target to its nearest pick{origin} is "
            f"{both('distance')}."
        )
    if first.held_out is not None:
        rows["Held out"] = (
            f"On {first.held_out.targets:,} targets outside the sample, the value is "
            f"{both('held out')}."
        )
    return rows


def _figures(result: "Attack | Selection") -> dict[str, str]:
    """By name, what else is known of the items that a result has, or leaves."""
    units, reach, figures = result._units, result.reach, {}
    if reach is not None and reach.farthest is not None:
        figures["farthest"] = units.distance(reach.farthest)
    if reach is not None and reach.unreached:
        figures["unreached"] = _unreached(reach, units)
    if isinstance(units, Savings) and units.is_blurred:
        figures["distance"] = "unknown (center the columns to see it)"
    elif isinstance(units, Savings):
        figures["distance"] = format_brief(units.distance_left(result.value))
    if (held_out := result.held_out) is not None:
        figures["held out"] = format_brief(held_out.value)
        if (distance := held_out.mean_squared_distance) is not None:
            figures["held out"] += f" (mean squared distance {format_brief(distance)})"
    return figures


def _unreached(reach: Reach, units: Units) -> str:
    """Such as "2 targets (4,200 people, counted at a distance of 90 km)"."""
    how = "counted as not covered"
    if reach.counted_as is not None:
        how = f"counted at a distance of {units.distance(reach.counted_as)}"
    if reach.unreached_weight != reach.unreached:
        how = f"{units.weight(reach.unreached_weight)}, {how}"
    return f"{counted(reach.unreached, 'target')} ({how})"


def _farthest_of_all(reach: Reach, units: Units) -> str:
    """Such as "349.0 km, for Passau once the pick Munich is lost"."""
    label, distance = reach.farthest_target, reach.farthest_after_any_loss
    whom = label if isinstance(label, str) else f"target {label}"
    if reach.farthest_loss:
        whom += f" once {_are_lost(reach.farthest_loss)}"
    if distance is None or math.isinf(distance):
        return f"no pick at all can serve {whom}"
    return f"{units.distance(distance)}, for {whom}"


def _are_lost(labels: Sequence[Any]) -> str:
    *others, last = map(str, labels)
    if len(labels) > _MOST_NAMED:
        return f"its nearest {len(labels):,} picks are lost"
    if not others:
        return f"the pick {last} is lost"
    return f"the picks {', '.join(others)} and {last} are lost"


def _certificate(selection: "Selection", units: Units, noun: str, is_limited: bool) -> str:
    bound, ratio, gap = selection.upper_bound, selection.certified_ratio, selection.gap
    if selection.forced:
        return f"There was no choice: no other {noun} could have been picked."
    if bound is None or ratio is None:
        return "No upper bound is known, so nothing is proved about other choices."
    rivals = "No allowed choice" if is_limited else "No choice"
    if selection.hardened is not None:
        rivals = f"No choice of {counted(len(selection.hardened), noun)} to harden"
    elif selection.cost is not None:
        rivals += " at this cost"
    elif selection.spent is None or selection.at_least is not None:
        rivals += f" of {counted(len(selection.indices), noun)}"
    if selection.max_premium is not None:
        rivals += f" with a premium of up to {100 * selection.max_premium:g}%"
    beats = "gets under" if units.is_distance else "keeps more than"
    if selection.optimal:
        return f"{rivals} {beats} {units.figure(bound)}, so this one is the best possible."
    claim, savings = f"{rivals} {beats} {units.at_most(bound)}", selection._units
    if not units.is_distance and not isinstance(savings, Savings):
        share = format_share(min(ratio, _UNDER_ALL))
        return f"{claim}, so this one keeps at least {share} of the best possible."
    name = savings.distance_name if isinstance(savings, Savings) else "mean distance"
    if gap is None or math.isinf(gap):
        return f"{claim}. A {name} of 0 is not ruled out."
    excess = f"at most {format_excess(gap)} above the least possible"
    if not isinstance(savings, Savings):
        return f"{claim}, so this one is {excess}."
    least = format_brief(savings.distance_left(bound), BRIEF_DIGITS, ROUND_FLOOR)
    return f"{claim}, or has a {name} under {least}. This one's distance is {excess}."
