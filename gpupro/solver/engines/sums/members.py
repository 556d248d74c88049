"""What a selection is worth as single members leave and return. All values are exact."""

from typing import NamedTuple, Self

import numpy as np

from gpupro.objectives.contract.sums import LocalRows
from gpupro.ops.concave import Curves
from gpupro.ops.cpu.concave import add_row, rooms_of, row_gain
from gpupro.ops.cpu.curves import rise
from gpupro.ops.rows import HostRows, full_rows
from gpupro.runtime.compiling import compiled, compiled_in_place, span


class Members(NamedTuple):
    """The rows of a selection, and room to compute in. The arrays are [targets]."""

    rows: HostRows
    curves: Curves
    levels: np.ndarray  # before any removal
    zeros: np.ndarray
    rooms: np.ndarray  # at the level 0
    trial: HostRows  # one full row, for levels whose value is wanted

    @classmethod
    def of(cls, local: LocalRows) -> Self:
        levels, zeros, trial = np.zeros((3, len(local.targets)))
        for member in range(len(local.rows.offsets) - 1):
            add_row(local.rows, member, 1.0, levels)
        rooms = rooms_of(local.curves, zeros)
        return cls(local.rows, local.curves, levels, zeros, rooms, full_rows(trial[None]))


@compiled
def levels_after(members: Members, is_removed: np.ndarray) -> np.ndarray:
    levels = members.levels.copy()
    for member in range(len(is_removed)):
        if is_removed[member]:
            add_row(members.rows, member, -1.0, levels)
    return levels


@compiled_in_place
def value_at(members: Members, levels: np.ndarray) -> float:
    offsets, targets, _ = members.trial
    row = HostRows(offsets, targets, levels)
    return row_gain(row, np.int64(0), members.curves, members.zeros, members.rooms)


@compiled_in_place
def best_change(
    members: Members, levels: np.ndarray, is_allowed: np.ndarray, sign: float
) -> tuple[int, float]:
    """The allowed member whose removal (`sign` -1) or return (1) leaves least, and what it leaves.

    Ties go to the earliest member.
    """
    (offsets, targets, amounts), (kind, weights, _) = members.rows, members.curves
    trial, rooms, before = members.trial.benefits, members.rooms, value_at(members, levels)
    best, least = -1, np.inf
    for member in range(len(is_allowed)):
        if not is_allowed[member]:
            continue
        if offsets[member + 1] - offsets[member] == len(levels):
            full = amounts[offsets[member] : offsets[member + 1]]
            for target in range(len(full)):
                trial[target] = levels[target] + sign * full[target]
            left = value_at(members, trial)
        else:
            left = before
            for entry in span(offsets, member):
                t = targets[entry]
                changed = levels[t] + sign * amounts[entry]
                left += np.rint(weights[t] * rise(kind, 0.0, rooms[t], changed))
                left -= np.rint(weights[t] * rise(kind, 0.0, rooms[t], levels[t]))
        if left < least:
            best, least = member, left
    return best, least
