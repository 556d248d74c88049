"""The linear relaxation that a probe solves, by a primal-dual method.

Items are picked in part. Thresholds and multipliers answer those parts, and the parts follow the
gains, a step ahead of where these are going. That settles in tens of updates.
"""

import math
from typing import NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_in_place, span
from gpupro.solver.attack.ranking import Ranking

SURVIVING, REMOVED = 0, 1  # the two roles of a member

_ROUNDOFF = 1e-9  # The terms of a bound may be off by this share of their sizes.
_UPDATES_A_LOOK = 5  # The bound does not fall with every update, so its pace is taken over so many.
# The parts must sum to their count only roughly, since the bound holds for any cutoff.
_COUNT_TOLERANCE, _MOST_NEWTON_STEPS = 1e-3, 30


class Strides(NamedTuple):
    """How far one update moves each variable, for a slope of 1."""

    thresholds: np.ndarray  # [targets]
    parts: np.ndarray  # [items]
    multipliers: np.ndarray  # [cuts]


class Cuts(NamedTuple):
    """Cut j has the items offsets[j] to offsets[j + 1], and a selection has `needs[j]` of them."""

    offsets: np.ndarray
    items: np.ndarray
    needs: np.ndarray


class Point(NamedTuple):
    """The variables of the relaxation. Any thresholds, multipliers and cutoffs give a bound."""

    thresholds: np.ndarray  # [targets]
    multipliers: np.ndarray  # [cuts]
    cutoffs: np.ndarray  # [roles]: the multipliers on how many members have each role
    parts: np.ndarray  # [roles, items]: how much of each item is picked
    scores: np.ndarray  # [roles, items]: its cuts' multipliers, and for a survivor its gain too

    def clone(self) -> "Point":
        return Point(*(array.copy() for array in self))


@compiled
def relaxed_bound(
    columns: Ranking,
    cuts: Cuts,
    strides: Strides,
    may_have: np.ndarray,
    counts: np.ndarray,
    point: Point,
    goal: float,
    updates: int,
    patience: float,
) -> tuple[bool, int]:
    """Move `point` until its bound is under `goal`. Returns whether it is, and the entries read.

    Each role has `counts` [roles] members, among the items that `may_have` it [roles, items].
    It gives up once `patience` times the fall of its last few updates would not reach the goal.
    """
    scores, size = point.scores, len(strides.parts)
    earlier = np.zeros((2, size))
    lowest = at_last_look = math.inf
    entries = 0
    for update in range(updates):
        owed, read = _move_multipliers(cuts, strides.multipliers, point)
        bound, entries_above = _move_thresholds(columns, strides.thresholds, point)
        entries += read + entries_above + costs.PROBED_ITEM * size
        for role in range(2):
            for item in range(size):
                before = earlier[role, item] if update else scores[role, item]
                ahead = strides.parts[item] * (2 * scores[role, item] - before)
                point.parts[role, item] += ahead
                earlier[role, item] = scores[role, item]
            if counts[role]:
                cutoff = _cutoff(point, role, strides.parts, may_have[role], counts[role])
                bound += counts[role] * cutoff
            else:
                cutoff = math.inf
            for item in range(size):
                part = point.parts[role, item] - strides.parts[item] * cutoff
                point.parts[role, item] = min(1.0, max(0.0, part)) if may_have[role, item] else 0.0
                if may_have[role, item]:
                    bound += max(0.0, scores[role, item] - cutoff)
        lowest = min(lowest, bound - owed + _ROUNDOFF * (bound + owed))
        if lowest < goal:
            return True, entries
        if (update + 1) % _UPDATES_A_LOOK == 0:
            if at_last_look - lowest < (lowest - goal) / patience:
                break
            at_last_look = lowest
    return False, entries


@compiled_in_place
def _move_multipliers(cuts: Cuts, strides: np.ndarray, point: Point) -> tuple[float, int]:
    """Each rises while its cut holds too little. Returns their sum times the needs, and entries."""
    multipliers, scores = point.multipliers, point.scores[REMOVED]
    surviving, removed = point.parts[SURVIVING], point.parts[REMOVED]
    for item in range(len(scores)):
        scores[item] = 0.0
    owed = 0.0
    for cut in range(len(multipliers)):
        held = 0.0
        for entry in span(cuts.offsets, cut):
            held += surviving[cuts.items[entry]] + removed[cuts.items[entry]]
        multiplier = max(0.0, multipliers[cut] + strides[cut] * (cuts.needs[cut] - held))
        multipliers[cut] = multiplier
        if multiplier > 0:
            owed += cuts.needs[cut] * multiplier
            for entry in span(cuts.offsets, cut):
                scores[cuts.items[entry]] += multiplier
    return owed, len(cuts.items)


@compiled_in_place
def _move_thresholds(columns: Ranking, strides: np.ndarray, point: Point) -> tuple[float, int]:
    """Each falls by its stride, and rises by that times the survivors above where it ends.

    Returns their sum, and the entries above them.
    """
    thresholds, scores, parts = point.thresholds, point.scores[SURVIVING], point.parts[SURVIVING]
    offsets, items, benefits = columns
    for item in range(len(scores)):
        scores[item] = point.scores[REMOVED, item]
    total, entries, one = 0.0, 0, np.uint64(1)
    for target in range(len(thresholds)):
        start, stop = np.uint64(offsets[target]), np.uint64(offsets[target + 1])
        stride, end = strides[target], start
        level = thresholds[target] - stride
        while end < stop and benefits[end] > level:
            level = min(benefits[end], level + stride * parts[items[end]])
            end += one
        level = max(level, 0.0)
        for entry in range(start, end):
            scores[items[entry]] += benefits[entry] - level
        thresholds[target] = level
        total += level
        entries += int(end - start) + costs.PROBED_TARGET
    return total, entries


@compiled_in_place
def _cutoff(
    point: Point, role: int, strides: np.ndarray, may_have: np.ndarray, count: float
) -> float:
    """Lowered by this times their strides, and cut to [0, 1], the parts sum to `count`."""
    parts, cutoff = point.parts[role], point.cutoffs[role]
    low, high, leap = -math.inf, math.inf, 1 / strides[0]
    for _ in range(_MOST_NEWTON_STEPS):
        excess, slope = -count, 0.0
        for item in range(len(parts)):
            part = parts[item] - strides[item] * cutoff
            if part > 0 and may_have[item]:
                excess += min(part, 1.0)
                slope += strides[item] if part < 1 else 0.0
        if abs(excess) < _COUNT_TOLERANCE:
            break
        if excess > 0:
            low = cutoff
        else:
            high = cutoff
        cutoff += excess / slope if slope > 0 else excess * leap
        leap *= 2
        if not low < cutoff < high and math.isfinite(high - low):
            cutoff = (low + high) / 2
    # No score is negative, so a cutoff under 0 would bound no better than 0 does.
    point.cutoffs[role] = max(cutoff, 0.0)
    return float(point.cutoffs[role])


@compiled_in_place
def partial_value(
    columns: Ranking, parts: np.ndarray, levels: np.ndarray, gains: np.ndarray
) -> tuple[float, int]:
    """The value if each target takes the best 1 of `parts` that it can, and the entries read.

    It fills `levels` with the last benefit that each takes, and `gains` with those over them.
    """
    offsets, items, benefits = columns
    for item in range(len(gains)):
        gains[item] = 0.0
    value, entries, one = 0.0, 0, np.uint64(1)
    for target in range(len(levels)):
        start, stop = np.uint64(offsets[target]), np.uint64(offsets[target + 1])
        lacking, end = 1.0, start
        while end < stop and parts[items[end]] < lacking:
            lacking -= parts[items[end]]
            value += parts[items[end]] * benefits[end]
            end += one
        level = levels[target] = benefits[end] if end < stop else 0.0
        value += lacking * level
        for entry in range(start, end):
            gains[items[entry]] += benefits[entry] - level
        entries += int(end - start) + costs.PROBED_TARGET
    return value, entries
