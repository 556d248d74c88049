"""`explain`, and what it returns."""

import math
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from gpupro._checks import Indices, item_indices, whole_number
from gpupro._display import Summarized, format_labels, format_value, visible
from gpupro._errors import InputError
from gpupro._results import Attack, Selection
from gpupro.constraints.hazards import Hazards
from gpupro.explanations.baselines import random_value
from gpupro.explanations.outcomes import threat_of
from gpupro.explanations.people import people_table
from gpupro.explanations.service import added_distances, service_tables
from gpupro.io._results import counted
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.facts import cascades_of, value_of_all
from gpupro.objectives.unwrapping import groups_of, plain_of, worst_term

_MOST_ROWS = 50


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Summarized):
    """What each pick of a selection does. `explain` makes one.

    Attributes:
        picks: One row a pick, in the selection's order. `label` names it. `serves` is the weight
            of the targets for which it is best, with ties to the earliest pick. `loss` is the value
            that its removal alone costs. `backup` is the label of the pick that would take over
            most of what it serves, or None.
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
    _losses: list[str] = field(default_factory=list, init=False)  # as distances, if they are any

    def _summary(self) -> dict[str, str]:
        return self._facts

    def _repr_html_(self) -> str:
        losses = vars(self).get("_losses")  # which a pickle of an earlier release lacks
        shown = self.picks.assign(loss=losses) if losses else self.picks
        rows = [
            f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>"
            for row in shown[:_MOST_ROWS].itertuples(index=False)
        ]
        if (more := len(self.picks) - _MOST_ROWS) > 0:
            rows.append(f'<tr><td colspan="4">and {more:,} more, in .picks</td></tr>')
        head = "".join(f"<th>{name}</th>" for name in self.picks.columns)
        table = (
            f'<table class="tex2jax_ignore mathjax_ignore"><tr>{head}</tr>{"".join(rows)}</table>'
        )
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
    oracle_of(f)  # refuses whatever is not an objective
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
    picks, targets = _tables(f, members, removed, seed)
    chance = random_value(f, len(members), threat, seed)
    explanation = Explanation(picks, targets, value_of_all(f), chance)
    value = float(f(members))
    if f.units.is_distance:
        explanation._losses.extend(added_distances(f.units, value, picks["loss"]))

    figures = {f"{len(members):,} picks": value}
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
    if (worst := worst_term(f, members[~np.isin(members, removed)])) is not None:
        explanation._facts["worst term"] = str(worst)
    return explanation


def _tables(
    f: Objective, members: np.ndarray, removed: list[int], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    picks, targets = service_tables(f, members, removed)
    plain = plain_of(f, members[~np.isin(members, removed)])
    if (cascades := cascades_of(plain)) is not None:
        targets = people_table(plain, cascades, members, removed, seed)
    if (groups := groups_of(f)) is not None:
        targets["group"] = pd.Series(groups, dtype=object)
    return picks, targets


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else format_value(value)
    return "" if value is None else escape(visible(value))
