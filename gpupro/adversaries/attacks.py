"""The two public adversaries."""

import numpy as np

from gpupro._checks import Indices, item_indices, removal_count
from gpupro._errors import InputError
from gpupro._progress import progress
from gpupro._results import Attack, Selection
from gpupro.adversaries.attacker import Attacker, Outcome
from gpupro.adversaries.general import GeneralAttacker
from gpupro.adversaries.ranked import MatrixAttacker
from gpupro.matrix.ranking import Ranking
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.contract.matrix_oracle import MatrixOracle
from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.effort import Effort

PROOF_WORK = 20e9  # the default limit, where a proof is welcome but not demanded


def greedy_adversary(f: Objective, selection: Selection | Indices, tau: int) -> Attack:
    """Remove the member whose loss hurts most, tau times; ties go to the earliest member.

    Fast, but only an upper estimate: it overlooks members that back each other up.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.greedy_adversary(f, [0, 1, 2, 3], 2).value
    4.0
    """
    attacker = _checked(f, selection, tau)
    order, left = attacker.greedy()
    return _report(f, attacker, order, left, min(left, attacker.quick_bound()), not order)


def optimal_adversary(
    f: Objective, selection: Selection | Indices, tau: int, *, time_limit: float | None = None
) -> Attack:
    """The worst removal of tau members, by branch and bound.

    The problem is NP-hard. After `time_limit` seconds it returns the worst attack that it has
    found, a valid `lower_bound` and `proved=False`.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> gpupro.optimal_adversary(f, [0, 1, 2, 3], 2)
    Attack(removed: [0, 1]; left: 2, the proved worst case)
    """
    return attack_within(f, selection, tau, Effort.of(time_limit))


def bounded_adversary(
    f: Objective, selection: Selection | Indices, tau: int, *, time_limit: float | None = None
) -> Attack:
    """`optimal_adversary`, but without a `time_limit` it gives up after a repeatable effort."""
    return attack_within(f, selection, tau, Effort.of(time_limit, PROOF_WORK))


def attack_within(f: Objective, selection: Selection | Indices, tau: int, effort: Effort) -> Attack:
    attacker = _checked(f, selection, tau)
    with progress("worst case") as advance:
        effort.on_spend = advance
        return attack_of(f, attacker, attacker.worst(effort))


def attacker_of(oracle: Oracle, members: np.ndarray, tau: int, spare_depth: int = 0) -> Attacker:
    if isinstance(oracle, MatrixOracle):
        ranking = Ranking.of(oracle.rows(members), tau + 1 + spare_depth)
        return MatrixAttacker(oracle, members, tau, ranking)
    return GeneralAttacker(oracle, members, tau)


def attack_of(f: Objective, attacker: Attacker, outcome: Outcome) -> Attack:
    order, _ = attacker.greedy(within=outcome.attacks[0])
    return _report(f, attacker, order, outcome.value, outcome.least, outcome.is_proved)


def _report(
    f: Objective, attacker: Attacker, order: list[int], left: float, least: float, proved: bool
) -> Attack:
    removed, survivors = attacker.members[order].tolist(), len(attacker.members) - len(order)
    if order and (blur := attacker.blur(left)):
        least, proved = max(0.0, least - blur), False
    value, lower_bound = (attacker.oracle.reported(units, survivors) for units in (left, least))
    return Attack(removed, f._labels_of(removed), value, lower_bound, proved)


def _checked(f: Objective, selection: Selection | Indices, tau: int) -> Attacker:
    oracle = oracle_of(f)
    listed = selection.indices if isinstance(selection, Selection) else selection
    members = item_indices("the selection", listed, f.n, distinct=False)
    distinct, counts = np.unique(members, return_counts=True)
    if len(distinct) < len(members):
        label = f._labels_of([distinct[counts.argmax()]])[0]
        raise InputError(f"the selection has item {label!r} more than once: drop the duplicates")
    return attacker_of(oracle, members, removal_count(tau, len(members)))
