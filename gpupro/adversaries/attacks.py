"""The two public adversaries."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpupro._checks import Indices, item_indices, removal_count
from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._results import Attack, Selection
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.contract.oracle import Oracle
from gpupro.solver.attacker import Attacker, WorstCase
from gpupro.solver.engines.general.attacker import GeneralAttacker
from gpupro.solver.engines.general.terms import TermsAttacker
from gpupro.solver.engines.matrix.attack.attacker import MatrixAttacker
from gpupro.solver.engines.matrix.ranking import Ranking
from gpupro.solver.engines.sums.attacker import SumAttacker
from gpupro.solver.premises import broken_premise

PROOF_WORK = 10e9  # the default limit, where a proof is welcome but not demanded

_ROUNDING_CAVEAT = (
    "the data spans too many digits, so rounding may have changed what is left; "
    "look for an outlier, or for a code that stands for a missing value"
)


def greedy_adversary(f: Objective, selection: Selection | Indices, tau: int) -> Attack:
    """Remove the member whose loss hurts most, tau times; ties go to the earliest member.

    Fast, but only an upper estimate: it overlooks members that back each other up.

    Args:
        f: The objective.
        selection: A `Selection`, or indices of distinct items.
        tau: How many of them to remove.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.greedy_adversary(f, [0, 1, 2, 3], 2).value
    4.0
    """
    oracle = oracle_of(f)
    attacker = _checked(f, oracle, selection, tau)
    order, left = attacker.greedy()
    lower_bound = min(left, attacker.quick_bound())
    attack = _reported(f, oracle, attacker.members, order, (lower_bound, left))
    if not order:
        return attack
    return without_proof(
        replace(attack, proved=False), broken_premise(oracle, len(attacker.members))
    )


def optimal_adversary(
    f: Objective, selection: Selection | Indices, tau: int, *, time_limit: float | None = None
) -> Attack:
    """The worst removal of tau members, by branch and bound.

    Args:
        f: The objective.
        selection: A `Selection`, or indices of distinct items.
        tau: How many of them to remove.
        time_limit: Seconds after which to return the worst attack found, with a valid
            `lower_bound` and `proved=False`. The problem is NP-hard, so a large tau needs one.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.optimal_adversary(f, [0, 1, 2, 3], 2)
    Attack(removed: [0, 1]; left: 2, the proved worst case)
    """
    return attack_within(f, selection, tau, time_limit, math.inf)


def bounded_adversary(
    f: Objective, selection: Selection | Indices, tau: int, *, time_limit: float | None = None
) -> Attack:
    """`optimal_adversary`, but without a `time_limit` it gives up after a repeatable effort."""
    return attack_within(f, selection, tau, time_limit, PROOF_WORK)


def attack_within(
    f: Objective, selection: Selection | Indices, tau: int, time_limit: float | None, work: float
) -> Attack:
    """The worst attack found in `time_limit` seconds or, without a limit, with so much work."""
    oracle = oracle_of(f)
    effort = oracle.effort(time_limit, work)
    attacker = _checked(f, oracle, selection, tau)
    start = np.zeros((1, len(attacker.members)), dtype=bool)
    start[0, attacker.greedy()[0]] = True
    with progress("worst case") as advance:
        effort.on_spend = advance
        worst = attacker.attack(start, effort)
    attack = attack_of(f, oracle, attacker, worst)
    if len(worst.attacks) == math.comb(len(attacker.members), attacker.tau):
        return attack  # every attack was tried, which proves the worst for any function
    return without_proof(attack, broken_premise(oracle, len(attacker.members)))


def attacker_of(oracle: Oracle[Any], members: np.ndarray, tau: int) -> Attacker:
    """The fastest kind of attacker that the objective allows."""
    if (sums := oracle.sums) is not None:
        return SumAttacker(members, tau, sums.local(members))
    if (matrix := oracle.matrix) is not None:
        ranking = Ranking.of(matrix, members, tau + 1)
        return MatrixAttacker(members, tau, ranking, matrix.host_memory)
    if terms := [(factor, attacker_of(part, members, tau)) for factor, part in oracle.terms]:
        return TermsAttacker(oracle, members, tau, terms)
    return GeneralAttacker(oracle, members, tau)


def attack_of(f: Objective, oracle: Oracle[Any], attacker: Attacker, worst: WorstCase) -> Attack:
    """The worst attack found, in the user's terms."""
    order, _ = attacker.greedy(within=worst.attacks[0])
    return _reported(f, oracle, attacker.members, order, (worst.lower_bound, worst.value))


def without_proof(attack: Attack, reason: str | None) -> Attack:
    """`attack` with no claim about other attacks, if there is a `reason` to doubt that claim."""
    if reason is None:
        return attack
    return replace(attack, lower_bound=-math.inf, proved=False, caveat=reason)


def _reported(
    f: Objective,
    oracle: Oracle[Any],
    members: np.ndarray,
    order: list[int],
    bracket: tuple[float, float],
) -> Attack:
    removed, survivors = members[order].tolist(), len(members) - len(order)
    (low, high), caveat = bracket, None
    if survivors and (uncertainty := oracle.uncertainty(members, high)):
        low, high, caveat = max(0.0, low - uncertainty), high + uncertainty, _ROUNDING_CAVEAT
    value, lower_bound = oracle.reported(high, survivors), oracle.reported(low, survivors)
    return Attack(
        removed,
        f._labels_of(removed),
        value,
        lower_bound,
        low >= high,
        caveat=caveat,
        reach=f._reach(np.delete(members, order)),
        _units=f.units,
    )


def _checked(
    f: Objective, oracle: Oracle[Any], selection: Selection | Indices, tau: int
) -> Attacker:
    listed = selection.indices if isinstance(selection, Selection) else selection
    members = item_indices("the selection", listed, f.n, distinct=False)
    distinct, counts = np.unique(members, return_counts=True)
    if len(distinct) < len(members):
        label = f._labels_of([distinct[counts.argmax()]])[0]
        raise InputError(f"the selection has item {label!r} more than once: drop the duplicates")
    return attacker_of(oracle, members, removal_count(tau, len(members)))
