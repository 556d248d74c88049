"""What a result is held against: greedy's picks, random picks, and the next worst losses."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpupro.algorithms.greedy import greedy
from gpupro.algorithms.losses import Losses
from gpupro.algorithms.problem import Problem
from gpupro.constraints.hazards import Hazards, widest
from gpupro.constraints.ledger import Ledger
from gpupro.core.effort import Effort
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import undivided, value_of_all
from gpupro.solver.adversaries import PROOF_WORK, attack_within, greedy_adversary

_ITEMS_DRAWN, _MOST_DRAWS = 200, 20  # The value of a large random set varies little, so few do.
_ITEMS_AT_A_TIME = 1024  # Random picks under constraints rarely need to look further.
_SIDE_WORK = PROOF_WORK / 10  # An attack that is only shown for comparison gets so much.
_MOST_ATTACKS = 100  # So many share the work of one proof in ranking the worst losses.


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
    together. Several scenarios have no such whole, and get no baselines. Nor does a result for
    which picks of the same number are no rivals.
    """
    if (whole := undivided(f)) is None or (selection.hardened, selection.cost) != (None, None):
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
    chance = random_value(f, len(selection.indices), threat, draw, effort)
    if selection.upper_bound is not None:  # The greedy adversary may leave too much.
        chance = min(chance, selection.upper_bound)
    total = value_of_all(f)
    return Baselines(None if math.isnan(total) else total, chance, attack.value, attack.proved)


def side_attack(
    f: Objective, selection: Selection, threat: Threat, effort: Effort, work: float = _SIDE_WORK
) -> Attack:
    """The worst attack found with a small part of the usual work, or with half of the time left."""
    return attack_within(f, selection, threat.tau, time_left(effort, 0.5), work, **threat.keywords)


def worst_losses(
    f: Objective, selection: Selection, threat: Threat, count: int, effort: Effort
) -> list[Attack]:
    """The `count` worst losses that take different picks. One is `proved` if its rank is.

    Any other loss spares some victim, or some hazard, of the worst. So each of those is spared in
    turn and the picks are attacked again, the most promising case first (Lawler 1972).
    """
    members = np.array(selection.indices)
    losses = Losses.of(f, threat.tau, threat.protected, threat.hazards)
    numbers, reach = losses.reach_among(members)
    rows = widest(np.packbits(reach, axis=1)) if losses.has_discs else range(len(reach))
    strikes: dict[Any, np.ndarray] = {int(numbers[row]): members[reach[row]] for row in rows}
    cases: dict[frozenset[int], Attack] = {}  # by the strikes that are left out
    queue: list[tuple[float, int, frozenset[int]]] = []

    def attack_without(spared: frozenset[int]) -> None:
        if spared in cases or len(strikes) - len(spared) < max(1, threat.tau):
            return
        if threat.hazards is None:
            own = replace(threat, protected=(*threat.protected, *spared))
        else:
            own = Threat(threat.tau, (), Hazards({n: strikes[n] for n in strikes.keys() - spared}))
        cases[spared] = side_attack(f, selection, own, effort, PROOF_WORK / _MOST_ATTACKS)
        heapq.heappush(queue, (cases[spared].value, len(cases), spared))

    attack_without(frozenset())
    # Of losses that tie, the one that the result names comes first.
    found = {frozenset(selection.attack.removed): selection.attack} if selection.attack else {}
    is_proved = True
    while queue and len(found) < count:
        attack = cases[spared := heapq.heappop(queue)[2]]
        is_proved &= all(case.proved for case in cases.values())
        struck = attack.hazards or attack.removed
        names, _ = losses.described(np.array(struck), members)
        found.setdefault(
            frozenset(attack.removed), replace(attack, hazards=names, proved=is_proved)
        )
        is_over = len(found) == count or len(cases) >= _MOST_ATTACKS or effort.is_late
        is_proved &= not is_over
        for strike in () if is_over else struck:
            attack_without(spared | {strike})
    return sorted(found.values(), key=lambda attack: attack.value)


def time_left(effort: Effort, share: float) -> float | None:
    """A share of the seconds that are left, as a `time_limit` on which all ranks agree."""
    return effort.ranks.agree(share * effort.seconds_left) if effort.is_timed else None


def random_value(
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
