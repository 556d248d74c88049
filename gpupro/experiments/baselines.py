"""What a selection is held against: plain greedy, chance, and all items together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpupro._results import Attack, Selection
from gpupro._threat import Threat
from gpupro.adversaries.attacks import PROOF_WORK, attack_within, greedy_adversary
from gpupro.algorithms.greedy import greedy
from gpupro.constraints.ledger import Ledger
from gpupro.explanations.baselines import random_value
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import value_of_all
from gpupro.objectives.unwrapping import undivided
from gpupro.solver.problem import Problem

_ITEMS_AT_A_TIME = 1024
_SIDE_SHARE = 0.1  # of the usual effort, for an attack whose result is only shown for comparison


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
    *,
    seed: int = 0,
    time_limit: float | None = None,
    is_estimate: bool = False,
) -> Baselines | None:
    """`limits` has `include`, `exclude` and `constraints`, to which the rivals keep too.

    With `is_estimate`, greedy's picks face only the greedy adversary. Greedy serves all groups
    together. Several scenarios have no such whole, and get no baselines.
    """
    if (whole := undivided(f)) is None:
        return None
    plain, tau = greedy(whole, k, **limits), threat.tau
    if threat.is_plain and len(plain.indices) <= tau:  # a budget bought so few that all are lost
        attack = Attack(plain.indices, plain.labels, float(f([])), 0.0, proved=True)
    elif selection.attack is not None and set(plain.indices) == set(selection.indices):
        attack = selection.attack
    elif is_estimate:
        attack = greedy_adversary(f, plain, tau, **threat.keywords)
    else:
        attack = side_attack(f, plain, threat, time_limit)
    draw = partial(random_picks, Problem.constrained(f, k, tau, **limits, **threat.keywords))
    chance = random_value(f, len(selection.indices), threat, seed, draw)
    if selection.upper_bound is not None:  # the greedy adversary may leave too much
        chance = min(chance, selection.upper_bound)
    total = value_of_all(f)
    return Baselines(None if math.isnan(total) else total, chance, attack.value, attack.proved)


def side_attack(
    f: Objective, selection: Selection, threat: Threat, time_limit: float | None = None
) -> Attack:
    """The worst attack that a small part of the usual effort finds."""
    seconds = None if time_limit is None else time_limit * _SIDE_SHARE
    work = PROOF_WORK * _SIDE_SHARE
    return attack_within(f, selection, threat.tau, seconds, work, **threat.keywords)


def random_picks(problem: Problem, random: np.random.Generator) -> np.ndarray:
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
