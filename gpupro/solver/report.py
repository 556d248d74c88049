"""From what a search has found to the `Selection` and the `Attack` that the user gets."""

import math
from dataclasses import replace

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core.errors import warn
from gpupro.core.results import Attack, Selection, StopReason
from gpupro.core.units import Reach
from gpupro.objectives.facts import held_out_of, plain_of, targets_of, travel_of
from gpupro.objectives.set_function import quick_check
from gpupro.objectives.siting.travel import farthest_after_any_loss
from gpupro.solver.attack.attacker import Attacked, Attacker, WorstCase
from gpupro.solver.board import Board

_ROUNDING_CAVEAT = (
    "the data spans too many digits, so rounding may have changed what is left; "
    "look for an outlier, or for a code that stands for a missing value"
)
_CONTRADICTION = "not monotone and submodular: a selection keeps more than such a function allows"


def selection_of(
    board: Board, algorithm: str, chosen: Attacked | None = None, best_normal: float | None = None
) -> Selection:
    """`chosen`, or else the board's best, with its certificate."""
    problem, form = board.problem, board.problem.form
    chosen = chosen or _chosen(board)
    flaw = broken_premise(problem, _CONTRADICTION if board.is_contradicted else None)
    attack = attack_of(problem, chosen.attacker, chosen.worst, flaw)

    is_optimal = attack.proved and not flaw and form.is_tight(board.bound, chosen.lower_bound)
    bound = problem.reported_bound(chosen.upper_bound if is_optimal else board.bound)
    if is_optimal and problem.k:
        is_optimal = not form.uncertainty(np.sort(problem.allowed), chosen.upper_bound)
    # The board has checked that only rounding can put the bound under what is proved.
    bound = max(bound, attack.lower_bound)

    reason: StopReason = "optimal" if is_optimal else _why_stopped(board, chosen, flaw)
    trace = list(board.trace)
    if flaw:
        trace = [row._replace(kept=math.nan, bound=math.nan) for row in trace]
    if best_normal is not None:
        best_normal = max(best_normal, problem.reported(chosen.attacker.total))
    return problem.selection(
        algorithm,
        chosen.members,
        chosen.attacker.total,
        attack=attack,
        upper_bound=None if flaw else bound,
        stop_reason=reason,
        best_normal=best_normal,
        _is_optimum=is_optimal,
        _trace=tuple(trace),
    )


def _chosen(board: Board) -> Attacked:
    """The best selection, unless only another is proved to be what the user asked for."""
    chosen = board.incumbent
    if board.effort.is_timed:  # A late find may seem the best only because it was hardly attacked.
        chosen = max(board.selections, key=lambda entry: entry.lower_bound + entry.upper_bound)
    if not board.suffices(chosen) and board.suffices(board.best_proved):
        chosen = board.best_proved
    start = board.start
    if start is None or chosen.lower_bound >= start.upper_bound:
        return chosen
    return board.best_proved if board.best_proved.lower_bound >= start.upper_bound else start


def _why_stopped(board: Board, chosen: Attacked, flaw: str | None) -> StopReason:
    if not flaw and board.suffices(chosen):
        return "gap"
    return "time_limit" if board.effort.is_timed else "effort"


def attack_of(problem: Problem, attacker: Attacker, worst: WorstCase, flaw: str | None) -> Attack:
    """The worst attack found. A `flaw` in the function voids any claim about untried attacks."""
    attack = _reported(problem, attacker, worst)
    if flaw is None or worst.is_exhaustive:
        return attack
    return replace(attack, lower_bound=-math.inf, proved=False, caveat=flaw)


def _reported(problem: Problem, attacker: Attacker, worst: WorstCase) -> Attack:
    form, f, members = problem.form, problem.f, attacker.members
    order, _ = attacker.greedy(within=worst.attacks[0])
    removed = members[order].tolist()
    kept = np.delete(members, order)
    survivors = len(kept)
    lower_bound, left = worst.lower_bound, worst.value
    caveat = None
    if survivors and (uncertainty := form.uncertainty(members, left)):
        lower_bound = max(0.0, lower_bound - uncertainty)
        left += uncertainty
        caveat = _ROUNDING_CAVEAT
    struck = None if worst.hazards is None else worst.hazards[0]
    names, centres = problem.losses.described(struck, members)
    return Attack(
        removed,
        f._labels_of(removed),
        form.reported(left, survivors),
        form.reported(lower_bound, survivors),
        proved=lower_bound >= left,
        caveat=caveat,
        hazards=names,
        centres=centres,
        _threat=problem.losses.given,
        reach=_reach_after(problem, members, kept),
        held_out=held_out_of(f, kept),
        _term_values=f._term_values(kept),
        _units=f.units,
    )


def _reach_after(problem: Problem, members: np.ndarray, kept: np.ndarray) -> Reach | None:
    f, losses = problem.f, problem.losses
    reach, travel = f._reach(kept), travel_of(f)
    if reach is None or travel is None or len(members) == 0:
        return reach
    targets = targets_of(plain_of(f), travel.distances.shape[1])
    if len(counted := np.flatnonzero(targets.weights)) == 0:
        return reach
    hazards = None if losses.hazards is None else losses.reach_among(members)[1]
    farthest = farthest_after_any_loss(
        travel.distances, counted, members, losses.can_lose(members), losses.tau, hazards
    )
    if farthest is None:
        return reach
    return replace(
        reach,
        farthest_after_any_loss=farthest.distance,
        farthest_target=targets.labels[farthest.target],
        farthest_loss=tuple(f._labels_of(farthest.lost)),
    )


def broken_premise(problem: Problem, otherwise: str | None = None) -> str | None:
    """Why no bound holds for the user's function, if it is seen not to deserve one.

    It also warns of that. `otherwise` is a flaw to name if no plainer one is found.
    """
    form = problem.form
    if problem.k == 0:
        return None
    # The bounds compare a selection with its union with another, so sets of twice its size count.
    untrusted = (part for part in form.submodular_parts if not part.is_trusted)
    counterexamples = filter(None, (quick_check(one, 2 * problem.k) for one in untrusted))
    flaw = next(counterexamples, None) or form.observed_flaw() or otherwise
    if flaw is None:
        return None
    reason = f"the function is {flaw}"
    warn(
        f"{reason}. Bounds and proofs need a normalized, monotone, submodular function, so none "
        "is given. gpupro.check(f) looks for such faults.",
    )
    return reason
