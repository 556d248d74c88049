"""`explain`, and what a selection is held against: plain greedy, chance and all items."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import Hazards
from gpupro.constraints.ledger import Ledger
from gpupro.core.display import Summarized, counted, format_labels, format_value, visible
from gpupro.core.effort import Effort
from gpupro.core.errors import Indices, InputError, item_indices, whole_number
from gpupro.core.results import Attack, Selection, threat_of
from gpupro.core.units import Threat
from gpupro.matrix.cascades import Cascades
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facts import (
    cascades_of,
    groups_of,
    labels_of,
    plain_of,
    undivided,
    value_of_all,
    worst_term,
)
from gpupro.reporting.service import NOBODY, added_distances, as_column, named, service_tables
from gpupro.solver.adversaries import PROOF_WORK, attack_within, greedy_adversary

_VISITS = 20_000_000  # So many nodes are visited in the simulations for one pair of columns.
_MOST_ROWS = 50  # A notebook shows so many picks.
_ITEMS_DRAWN, _MOST_DRAWS = 200, 20  # The value of a large random set varies little, so few do.
_ITEMS_AT_A_TIME = 1024  # Random picks under constraints rarely need to look further.
_SIDE_SHARE = 0.1  # An attack that is only shown for comparison gets this share of the work.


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
    _losses: list[str] = field(default_factory=list, init=False)  # These are set for distances.

    def _summary(self) -> dict[str, str]:
        return self._facts

    def _repr_html_(self) -> str:
        shown = self.picks.assign(loss=self._losses) if self._losses else self.picks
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
    chance = _random_value(f, k, threat, lambda: random.choice(f.n, k, replace=False), Effort())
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


@dataclass(frozen=True)
class Baselines:
    """Random and greedy picks suffer the same kind of loss as the selection."""

    total: float | None  # None if it would take too long to compute
    random_value: float
    greedy_value: float
    greedy_proved: bool


def baselines_of(
    f: Objective,
    selection: Selection,
    k: int | None,
    threat: Threat,
    limits: Mapping[str, Any],
    effort: Effort,
    *,
    seed: int = 0,
    is_estimate: bool = False,
) -> Baselines | None:
    """`limits` has `include`, `exclude` and `constraints`, to which the rivals keep too.

    With `is_estimate`, greedy's picks face only the greedy adversary. Greedy serves all groups
    together. Several scenarios have no such whole, and get no baselines.
    """
    if (whole := undivided(f)) is None:
        return None
    plain, tau = greedy(whole, k, **limits), threat.tau
    if threat.is_plain and len(plain.indices) <= tau:  # A budget bought so few that all are lost.
        attack = Attack(plain.indices, plain.labels, float(f([])), 0.0, proved=True)
    elif selection.attack is not None and set(plain.indices) == set(selection.indices):
        attack = selection.attack
    elif is_estimate:
        attack = greedy_adversary(f, plain, tau, **threat.keywords)
    else:
        attack = side_attack(f, plain, threat, effort)
    problem = Problem.constrained(f, k, tau, **limits, **threat.keywords)
    draw = partial(_random_picks, problem, np.random.default_rng(seed))
    chance = _random_value(f, len(selection.indices), threat, draw, effort)
    if selection.upper_bound is not None:  # The greedy adversary may leave too much.
        chance = min(chance, selection.upper_bound)
    total = value_of_all(f)
    return Baselines(None if math.isnan(total) else total, chance, attack.value, attack.proved)


def side_attack(f: Objective, selection: Selection, threat: Threat, effort: Effort) -> Attack:
    """The worst attack found with a small part of the usual work, or with half of the time left."""
    work = PROOF_WORK * _SIDE_SHARE
    return attack_within(f, selection, threat.tau, time_left(effort, 0.5), work, **threat.keywords)


def time_left(effort: Effort, share: float) -> float | None:
    """A share of the seconds that are left, as a `time_limit` on which all ranks agree."""
    return effort.ranks.agree(share * effort.seconds_left) if effort.is_timed else None


def _random_value(
    f: Objective, k: int, threat: Threat, draw: Callable[[], np.ndarray], effort: Effort
) -> float:
    """The mean of what about k picks from `draw` keep once the greedy adversary has struck."""
    kept = []
    for _ in range(min(_MOST_DRAWS, math.ceil(_ITEMS_DRAWN / max(k, 1)))):
        kept.append(greedy_adversary(f, draw(), threat.tau, **threat.keywords).value)
        if effort.is_late:
            break
    return float(np.mean(kept))


def _random_picks(problem: Problem, random: np.random.Generator) -> np.ndarray:
    """The included items, and the free ones in a random order, each if the rules leave it room."""
    if problem.rules.is_size_only:
        drawn = random.choice(problem.free, problem.k - len(problem.include), replace=False)
        return np.concatenate([problem.include, drawn])
    ledger = Ledger(problem.rules, problem.include, problem.reserve)
    order = random.permutation(problem.free)
    for start in range(0, len(order), _ITEMS_AT_A_TIME):
        if len(ledger.picks) == problem.k:
            break
        items = order[start : start + _ITEMS_AT_A_TIME]
        for item in items[ledger.admits(items)]:
            ledger.add(item)
    return np.array([*ledger.picks, *ledger.reserve], dtype=np.int64)
