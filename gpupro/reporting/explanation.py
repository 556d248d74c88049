"""`explain`, and the `Explanation` that it gives."""

import math
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from gpupro.constraints.hazards import Hazards
from gpupro.core.display import NO_MATH, Summarized, counted, format_labels, format_value, visible
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices, InputError, item_indices, whole_number
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.matrix.cascades import Cascades
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import (
    cascades_of,
    groups_of,
    labels_of,
    plain_of,
    value_of_all,
    worst_term,
)
from gpupro.reporting.baselines import random_value
from gpupro.reporting.service import NOBODY, added_distances, as_column, named, service_tables

_VISITS = 20_000_000  # So many nodes are visited in the simulations for one pair of columns.
_MOST_ROWS = 50  # A notebook shows so many picks.


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Summarized):
    """What each pick of a selection does. `explain` makes one.

    Attributes:
        picks: One row a pick, in the selection's order. `label` names it. `serves` is the weight
            of the targets for which it is best or nearest, with ties to the earliest pick. `loss`
            is the value that its removal alone costs. `backup` is the label of the pick that would
            take over most of what it serves, or None. An attack adds what it `serves_after` that.
        targets: One row a target, with its `label` and `weight`, and the label of the pick that
            serves it `before` and `after` the attack, or None. For `Siting`, `distance_before` and
            `distance_after` are to the nearest pick. For `Influence`, a row is a node. It has the
            pick most likely to reach it, and its `chance_before` and `chance_after` to be reached.
        total: The value of all items together. It is NaN for a `LogDet` that is too large.
        random_value: What as many random picks keep on average, after as large a loss. They
            are drawn from all items, whatever constraints the selection was made under.

    >>> import gpupro
    >>> f = gpupro.Coverage({"x": "abc", "y": "bcd", "z": "e"})
    >>> gpupro.explain(f, gpupro.greedy(f, 2)).picks
      label  serves  loss backup
    0     x     3.0   1.0      y
    1     y     1.0   1.0   None
    """

    picks: pd.DataFrame
    targets: pd.DataFrame
    total: float
    random_value: float
    _facts: dict[str, str] = field(default_factory=dict, init=False)
    _losses: list[str] = field(default_factory=list, init=False)  # These are set for distances.

    def _summary(self) -> dict[str, str]:
        return self._facts

    def _repr_html_(self) -> str:
        shown = self.picks.assign(loss=self._losses) if self._losses else self.picks
        table = shown[:_MOST_ROWS].map(_cell).to_html(index=False, escape=False, classes=NO_MATH)
        if (more := len(self.picks) - _MOST_ROWS) > 0:
            table += f"<p>and {more:,} more, in .picks</p>"
        return super()._repr_html_() + table


def explain(
    f: Objective,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    seed: int = 0,
    protected: Indices | None = None,
    hazards: Hazards | None = None,
) -> Explanation:
    """What each pick serves, what its loss costs and who backs it up, and who serves each target.

    An objective without targets, such as a `SetFunction`, gets the losses, `total` and
    `random_value`. Its `serves` and `backup` are missing, and `targets` is empty.

    For `Expected` and `WorstOf`, `loss` is in their own values. The other columns are those of the
    objective inside while no pick fails by chance, or of the worst scenario. `WorstOf.per_group`
    adds each target's `group`.

    Args:
        f: The objective.
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to explain. By default the selection's own, or else none.
        seed: Decides the random picks behind `random_value`, and the simulated cascades.
        protected: Items that random picks cannot lose. By default, as in the attack.
        hazards: The `Hazards` that strike random picks. By default, as in the attack.

    >>> import gpupro
    >>> f = gpupro.Coverage({"x": "abc", "y": "bcd", "z": "e"})
    >>> gpupro.explain(f, gpupro.select(f, 2, 1)).targets[["before", "after"]]
      before after
    0      x  None
    1      x     y
    2      x     y
    3      y     y
    4   None  None
    """
    form_of(f)  # It refuses whatever is not an objective.
    is_constrained = False
    if isinstance(selection, Selection):
        is_constrained = selection.spent is not None or selection.counts is not None
        attack, selection = attack or selection.attack, selection.indices
    members, seed = item_indices("the selection", selection, f.n), whole_number("seed", seed)
    removed = [] if attack is None else attack.removed
    if not set(removed) <= set(members.tolist()):
        raise InputError("the attack removes items that the selection lacks: attack this selection")
    threat = threat_of(attack).changed(f.n, protected, hazards)
    if lost := sorted(set(removed) & set(threat.protected)):
        raise InputError(f"the attack removes the protected item {lost[0]}: attack with protected=")
    left = members[~np.isin(members, removed)]
    picks, targets = service_tables(f, members, removed)
    if (cascades := cascades_of(plain := plain_of(f, left))) is not None:
        targets = _people_table(plain, cascades, members, removed, seed)
    if (groups := groups_of(f)) is not None:
        targets["group"] = pd.Series(groups, dtype=object)
    k, random = len(members), np.random.default_rng(seed)
    chance = random_value(f, k, threat, lambda: random.choice(f.n, k, replace=False), Effort())
    explanation = Explanation(picks, targets, value_of_all(f), chance)
    value = float(f(members))
    if f.units.is_distance:
        explanation._losses.extend(added_distances(f.units, value, picks["loss"]))

    figures = {f"{k:,} picks": value}
    rivals = "random picks that ignore the constraints" if is_constrained else "random picks"
    if attack is not None and removed:
        struck = "" if attack.hazards is None else f", lost to {format_labels(attack.hazards)}"
        figures[f"without {format_labels(attack.labels)}{struck}"] = attack.value
    if threat.tau:
        hazard_count = counted(threat.tau, "hazard")
        rivals += (
            f", without {threat.tau:,}" if threat.hazards is None else f", after {hazard_count}"
        )
    figures[rivals] = chance
    if not math.isnan(explanation.total):
        figures[f"all {f.n:,} items"] = explanation.total
    explanation._facts.update({name: f.units.describe(one) for name, one in figures.items()})
    if (worst := worst_term(f, left)) is not None:
        explanation._facts["worst term"] = str(worst)
    return explanation


def _people_table(
    f: Objective, cascades: Cascades, members: np.ndarray, removed: list[int], seed: int
) -> pd.DataFrame:
    """One row a node, with its chance to be reached and the pick most likely to reach it."""
    is_left = ~np.isin(members, removed)
    likeliest = {when: np.full(f.n, NOBODY) for when in ("before", "after")}
    highest = {when: np.zeros(f.n) for when in likeliest}
    for place, member in enumerate(members):
        chances = cascades.chances(np.array([member]), seed, _VISITS // len(members))
        for when in ("before", "after") if is_left[place] else ("before",):
            is_higher = chances > highest[when]
            likeliest[when][is_higher] = place
            highest[when][is_higher] = chances[is_higher]

    table = pd.DataFrame({"label": as_column(f.labels), "weight": cascades.weights})
    for when, places in likeliest.items():
        table[when] = named(places, labels_of(f, members.tolist()))
    table["chance_before"] = cascades.chances(members, seed, _VISITS)
    table["chance_after"] = table["chance_before"]
    if removed:
        table["chance_after"] = cascades.chances(members[is_left], seed, _VISITS)
    return table


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else format_value(value)
    return "" if value is None else escape(visible(value))
