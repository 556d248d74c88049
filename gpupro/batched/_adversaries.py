"""Both adversaries for a batch: of one objective's sets, or of small problems with a set each."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpupro.batched._problems import (
    checked_picks,
    checked_similarity,
    in_units,
    picked_rows,
    problems_at_once,
)
from gpupro.core.devices import in_tiles, to_device, to_host
from gpupro.core.errors import InputError, removal_count
from gpupro.core.progress import progress, quiet
from gpupro.core.ranks import Memory
from gpupro.core.threads import own_threads
from gpupro.matrix.reader import renumbered
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.facility_location import FacilityLocation
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.state import State
from gpupro.ops.backends import operators_for
from gpupro.ops.reference import Operators
from gpupro.ops.rows import HostRows
from gpupro.ops.sets import items_at, slices_of
from gpupro.solver import adversaries as attacks
from gpupro.solver.attack.many import worst_attacks

# Up to so many choices of all removals but the last, trying each beats a search for each set.
_MOST_CHOICES = 300
_TEMPORARIES = 12  # The reference holds so many numbers for each entry of a tile.
_BYTES_PER_HELD_ENTRY = 40  # The host holds a batch's rows, and copies of them.

_Attack = Callable[[Tensor, Tensor, int], tuple[Tensor, Tensor]]  # as `greedy_removals`


def greedy_adversary(
    similarity: Any, picks: Any, tau: int, *, memory: Memory = None
) -> tuple[Tensor, Tensor]:
    """`gpupro.greedy_adversary` on each set. Ties go to the earliest pick.

    Args:
        similarity: An objective, or a tensor or an array [batch, items, targets].
        picks: For an objective, its sets, as for calling it. For a tensor, distinct items of each
            problem, [batch, k].
        tau: How many of them to remove.
        memory: As for `greedy`. An objective keeps to the `memory` that it was built with.

    Returns:
        The removed items, int64 [batch, tau], in the order of their removal, with -1 once a padded
        set has run out. And the value that is left, [batch]. For a tensor, that has its dtype, but
        at least float32, or int64 if it is no floating type.

    >>> import torch, gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> removed, left = gpupro.batched.greedy_adversary(f, torch.tensor([[0, 1, 2], [0, 2, 3]]), 1)
    >>> removed.tolist(), left.tolist()
    ([[2], [0]], [4.0, 2.0])
    """
    if isinstance(similarity, Objective):
        return _state_of(similarity, picks, memory).greedy_attack(tau)

    def attack(rows: Tensor, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
        return _operators_for(rows).greedy_removals(rows, sets, tau)

    return _on_problems(similarity, picks, tau, memory, attack)


def optimal_adversary(
    similarity: Any, picks: Any, tau: int, *, memory: Memory = None
) -> tuple[Tensor, Tensor]:
    """The worst removal from each set. It is NP-hard, so a large tau can take very long.

    Args:
        similarity: As for `greedy_adversary`.
        picks: As for `greedy_adversary`.
        tau: How many of them to remove.
        memory: As for `greedy_adversary`.

    Returns:
        As `greedy_adversary`, with the removed items in the order in which their set has them.

    >>> import gpupro
    >>> f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    >>> removed, left = gpupro.batched.optimal_adversary(f, [[0, 1, 2, 3]], 2)
    >>> removed.tolist(), left.tolist()
    ([[0, 1]], [2.0])
    """
    if not isinstance(similarity, Objective):
        return _on_problems(similarity, picks, tau, memory, _worst_on_rows)
    f, state = similarity, _state_of(similarity, picks, memory)
    sets, matrix = state.items, form_of(f).matrix
    tau = removal_count(tau, sets.shape[1])
    if tau <= 1 or len(sets) == 0:
        return state.greedy_attack(tau)
    if matrix is None and math.comb(sets.shape[1], tau - 1) <= _MOST_CHOICES:
        is_removed = _by_trying_all(state, tau)
    else:
        is_removed = to_device(_by_searching(f, matrix, to_host(sets), tau), sets.device)
    removed = items_at(sets, _places_of(is_removed, tau))
    return removed, _without(state, removed).value


def _state_of(f: Objective, sets: Any, memory: Memory) -> State:
    if memory is not None:
        raise InputError("an objective keeps to its own budget: give memory= when you build it")
    return f.state(sets)


def _without(state: State, removed: Tensor) -> State:
    rest = state.clone()
    for items in removed.T:
        rest.remove(items)
    return rest


@torch.no_grad()
def _by_trying_all(state: State, tau: int) -> Tensor:
    """After each choice of all removals but the last, the worst last one is greedy's."""
    sets = state.items
    padded_last = sets.gather(1, (sets < 0).int().argsort(dim=1, stable=True)).T.unbind()
    worst = sets.new_empty(len(sets), tau)
    least = sets.new_full((len(sets),), torch.inf, dtype=torch.float64)
    for choice in combinations(padded_last, tau - 1):
        first = torch.stack(choice, 1)
        last, left = _without(state, first).greedy_attack(1)
        # A choice that spends a removal on padding counts only if the set has too few members.
        is_worse = (left < least) & ((choice[-1] >= 0) | least.isinf())
        worst = torch.where(is_worse[:, None], torch.cat([first, last], 1), worst)
        least = torch.where(is_worse, left, least)
    return (sets[:, :, None] == worst[:, None]).any(2) & (sets >= 0)


def _by_searching(
    f: Objective, matrix: BenefitMatrix | None, sets: np.ndarray, tau: int
) -> np.ndarray:
    is_removed, is_proved = np.zeros(sets.shape, dtype=bool), np.zeros(len(sets), dtype=bool)
    if matrix is not None:
        for part in _parts_that_fit(matrix, sets):
            items, numbers = renumbered(sets[part], f.n)
            rows = HostRows.stack([matrix.rows(items[some]) for some in matrix.parts(items)])
            is_removed[part], is_proved[part] = worst_attacks(
                rows, matrix.width, matrix.step, numbers, tau
            )
    return _finished(is_removed, is_proved, tau, lambda number: (f, sets[number]))


def _finished(
    is_removed: np.ndarray,
    is_proved: np.ndarray,
    tau: int,
    set_of: Callable[[int], tuple[Objective, np.ndarray]],
) -> np.ndarray:
    """`is_removed`, after a search of its own for each set that is not proved."""
    hard = np.flatnonzero(~is_proved)
    with progress("worst cases", len(hard)) as advance, quiet():
        for number in hard.tolist():
            f, items = set_of(number)
            members = items[items >= 0]
            if len(members) > tau:
                members = np.array(attacks.optimal_adversary(f, members, tau).removed)
            is_removed[number] = np.isin(items, members)
            advance(1)
    return is_removed


def _parts_that_fit(matrix: BenefitMatrix, sets: np.ndarray) -> list[slice]:
    """Slices of the sets whose rows the host can hold. There are none if one set's are too many."""
    rows = matrix.host_memory // (_BYTES_PER_HELD_ENTRY * max(1, matrix.reader.longest))
    if _BYTES_PER_HELD_ENTRY * matrix.reader.entries <= matrix.host_memory:
        return [slice(0, len(sets))]
    return slices_of(len(sets), rows // sets.shape[1]) if rows >= sets.shape[1] else []


@own_threads()
def _on_problems(
    similarity: Any, picks: Any, tau: int, memory: Memory, attack: _Attack
) -> tuple[Tensor, Tensor]:
    """The picks' rows of all problems make one matrix, in which each problem is one set."""
    tensor = checked_similarity(similarity)
    members = checked_picks(picks, tensor)
    batch, k = members.shape
    tau = removal_count(tau, k)
    removed = members.new_empty(batch, tau)
    # Half precision overflows at 65,504, and has too few digits for a sum.
    dtype = torch.promote_types(tensor.dtype, torch.float32)
    left = tensor.new_zeros(batch, dtype=dtype if tensor.is_floating_point() else torch.int64)

    def fill(problems: slice) -> None:
        benefits, units = in_units(picked_rows(tensor[problems], members[problems]))
        sets = torch.arange(len(benefits) * k, device=tensor.device).view(-1, k)
        places, kept = attack(benefits.flatten(0, 1), sets, tau)
        removed[problems], left[problems] = members[problems].gather(1, places), kept / units

    if k > 0:
        in_tiles(batch, problems_at_once(tensor, k, memory), fill)
    return removed, left


def _worst_on_rows(rows: Tensor, sets: Tensor, tau: int) -> tuple[Tensor, Tensor]:
    operators = _operators_for(rows)
    if tau <= 1:
        return operators.greedy_removals(rows, sets, tau)
    positive = operators.dense_above(rows, None, rows.new_zeros(rows.shape[1])).on_host()
    found, places = worst_attacks(positive, rows.shape[1], 1.0, to_host(sets), tau), sets.shape[1]
    is_removed = _finished(
        *found, tau, lambda number: (FacilityLocation(rows[sets[number]]), np.arange(places))
    )
    mask = to_device(is_removed, sets.device)
    return _places_of(mask, tau), operators.set_values(rows, sets.masked_fill(mask, -1))


def _operators_for(rows: Tensor) -> Operators:
    """Their temporaries take about as much room as the rows, which the budget allows for."""
    return operators_for(rows.device, max(1, rows.numel() // _TEMPORARIES))


def _places_of(is_removed: Tensor, tau: int) -> Tensor:
    """[sets, tau], in which -1 pads."""
    is_kept, places = (~is_removed).int().sort(dim=1, stable=True)
    return places[:, :tau].masked_fill(is_kept[:, :tau] > 0, -1)
