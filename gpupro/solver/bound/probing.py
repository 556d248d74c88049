"""Probing for regions that must hold more than tau members.

A probe supposes that a region holds tau or fewer, so that an attack can empty it. If no selection
then keeps the goal, the region is a cut. Attacks on the relaxation's picks suggest the regions.

A primal-dual method solves each relaxation in tens of updates. Items are picked in part. Thresholds
and multipliers answer those parts, and the parts follow the gains, a step ahead of where these go.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.compiling import compiled, compiled_in_place, span
from gpupro.core.effort import Effort
from gpupro.ops.rows import offsets_of
from gpupro.solver.attack.ranking import Ranking
from gpupro.solver.bound.regions import Refuter, RegionProblem

SURVIVING, REMOVED = 0, 1  # the two roles of a member

_ROUNDOFF = 1e-9  # The terms of a bound may be off by this share of their sizes.
_UPDATES_A_LOOK = 5  # The bound does not fall with every update, so its pace is taken over so many.
# The parts must sum to their count only roughly, since the bound holds for any cutoff.
_COUNT_TOLERANCE, _MOST_NEWTON_STEPS = 1e-3, 30

# These scale the three kinds of strides. At twice any of them, the updates no longer settle.
_THRESHOLD_RATE, _PART_RATE, _MULTIPLIER_RATE = 0.06, 2.0, 0.025
_LEAST_REACH = 0.3  # No item's stride is longer than the median's over this.
_RELAXATION_UPDATES, _PROBE_UPDATES = 40, 80
_PATIENCE = 6  # A probe gives up if it would take this many more looks at its present pace.

# Each round draws so many attacks, improves each so many times, and probes the worst few.
_ATTACKS, _IMPROVEMENTS, _PROBED = 16, 1, 6
_MOST_CENTRES = 3  # An attack begins around at most so many targets.
_ALIKE = 0.7  # Two attacks that share more of their removals lead to the same cut.
# An attack removes tau and this part of a pick more, since a cut needs tau + 1.
_EXTRA_REMOVAL = 0.5
_SOFTENING = 0.1  # This share of the mean gain keeps items of no gain from seeming near an attack.
# The first two regions hold tau + 1 picks and so many more. The wide one is the other's zone.
_FIRST_MARGINS = 1.0, -0.1
# A cut sheds this share of its items at a time, and fewer by the divisor after each failure.
_FIRST_SHED, _SHED_DIVISOR = 0.1, 3
_UNPICKED_WORTH = 0.4  # Shedding an item that is not picked counts as this much of a pick.
_LEAST_SHORTFALL = 0.02  # A cut is kept only if the picks lack this much in it.
_MOST_IDLE_ROUNDS = 30  # A cut goes after so many rounds without a multiplier.
_MOST_FRUITLESS_ROUNDS = 12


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


class _PartialAttack(NamedTuple):
    left: float
    removed: np.ndarray  # [items]: in part
    gains: np.ndarray  # [items]: over what it leaves


class Probing(Refuter):
    """Each round solves the relaxation with nothing lost, and cuts its picks off."""

    def __init__(self, problem: RegionProblem, seed: int) -> None:
        super().__init__(problem, seed)
        self.goal, self.effort = 0.0, Effort()
        self.everything = np.ones(problem.size, dtype=bool)
        self._levels = np.zeros(len(problem.highest))
        self._spacing, self._reach = self._scales()
        parts = np.stack([problem.reference, np.zeros(problem.size)])
        self._value(problem.reference)
        thresholds, multipliers = self._levels.copy(), np.zeros(problem.included)
        self.point = Point(thresholds, multipliers, np.zeros(2), parts, np.zeros_like(parts))
        self._failed: np.ndarray | None = None  # the picks that withstood the last failed probe
        self._idle_rounds = np.zeros(problem.included)
        self._set_cuts(np.eye(problem.included, problem.size, dtype=bool))

    def refutes(self, goal: float, effort: Effort) -> bool:
        problem = self.problem
        self.goal, self.effort = goal - problem.constant, effort
        fruitless = 0
        while fruitless < _MOST_FRUITLESS_ROUNDS and not effort.is_exhausted:
            if self.refutes_relaxation():
                return True
            self._idle_rounds = np.where(self.point.multipliers > 0, 0, self._idle_rounds + 1)
            picks = self.point.parts[SURVIVING]
            # If these resist, the picks that made a probe fail are what must be cut off first.
            if fruitless and self._failed is not None:
                picks = self._failed
            self._failed = None
            fruitless += 1
            for removed, order in self._suggestions(picks):
                region = self._cut_along(order, picks, removed)
                if region is None:
                    continue
                if region.sum() <= problem.tau:
                    return True
                if picks[region].sum() < problem.tau + 1 - _LEAST_SHORTFALL:
                    self._add(region)
                    fruitless = 0
        return False

    def refutes_relaxation(self) -> bool:
        """Whether the cuts leave no selection that is good enough even with nothing lost."""
        roles, counts = np.stack([self.everything] * 2), np.array([self.problem.k, 0.0])
        goal = max(self.goal, self.problem.least_normal)
        return self._solve(roles, counts, self.point, goal, _RELAXATION_UPDATES, math.inf)

    def probe(self, region: np.ndarray, zone: np.ndarray, point: Point) -> np.ndarray | None:
        """The part of `region` that is a cut, or None. It moves `point` to the proof.

        The `zone` contains the region, and is known to hold at least tau members.
        """
        k, tau = self.problem.k, self.problem.tau
        roles, counts = np.stack([~region, zone]), np.array([k - tau, tau], dtype=float)
        if self._solve(roles, counts, point, self.goal, _PROBE_UPDATES, _PATIENCE):
            # An item under the cutoff would add nothing to the bound if it could survive.
            return np.asarray(region & (point.scores[SURVIVING] > point.cutoffs[SURVIVING]))
        self._failed = point.parts.sum(0)
        return None

    def _cut_along(
        self, order: np.ndarray, picks: np.ndarray, removed: np.ndarray
    ) -> np.ndarray | None:
        """A small cut among the first items of `order`, from which an attack has `removed` some."""
        tau = self.problem.tau
        point = self.point.clone()
        point.parts[SURVIVING], point.parts[REMOVED] = picks - removed, removed
        held = np.empty(len(order))  # by the items up to each
        held[order] = picks[order].cumsum()
        wide, narrow = (held < tau + 1 + margin for margin in _FIRST_MARGINS)
        cut = self.probe(wide, self.everything, point)
        if cut is None:
            return None
        trial = point.clone()
        if (smaller := self.probe(cut & narrow, cut, trial)) is not None:
            cut, point = smaller, trial
        count = math.ceil(_FIRST_SHED * cut.sum())
        while cut.sum() > tau and not self.effort.is_exhausted:
            items = np.flatnonzero(cut)
            harms = point.scores[SURVIVING, items] - point.cutoffs[SURVIVING]
            order = np.argsort(harms / (picks[items] + _UNPICKED_WORTH), kind="stable")
            region, trial = cut.copy(), point.clone()
            region[items[order[:count]]] = False
            if (smaller := self.probe(region, cut, trial)) is not None:
                cut, point = smaller, trial
            elif count == 1:
                break
            else:
                count = math.ceil(count / _SHED_DIVISOR)
        return cut

    def _suggestions(self, picks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Different attacks that leave `picks` under the goal, each with the items by nearness."""
        _, before = self._value(picks)
        attacks = [self._attack(picks) for _ in range(_ATTACKS) if not self.effort.is_late]
        probed: list[np.ndarray] = []
        for left, removed, gains in sorted(attacks, key=lambda attack: attack.left):
            if left >= self.goal or len(probed) == _PROBED or self.effort.is_exhausted:
                return
            if all(np.minimum(removed, one).sum() <= _ALIKE * removed.sum() for one in probed):
                probed.append(removed)
                # An item is near an attack if that multiplies its gain.
                nearness = gains / (before + _SOFTENING * before.mean() + 1)
                yield removed, np.argsort(-nearness, kind="stable")

    def _attack(self, picks: np.ndarray) -> _PartialAttack:
        """It begins around random targets, and then moves to the picks that are missed most."""
        (offsets, items, _), tau = self.problem.columns, self.problem.tau
        centres = 1 + self.random.integers(min(tau, _MOST_CENTRES))
        counts = 1 + self.random.multinomial(tau + 1 - centres, np.full(centres, 1 / centres))
        left = picks.copy()
        for count in counts * (tau + _EXTRA_REMOVAL) / (tau + 1):
            target = self.random.integers(len(offsets) - 1)
            _remove_first(left, items[offsets[target] : offsets[target + 1]], count)
        value, gains = self._value(left)
        picked = np.flatnonzero(picks)
        for _ in range(_IMPROVEMENTS):
            left = picks.copy()
            order = picked[np.argsort(-gains[picked], kind="stable")]
            _remove_first(left, order, tau + _EXTRA_REMOVAL)
            value, gains = self._value(left)
        return _PartialAttack(value, picks - left, gains)

    def _add(self, region: np.ndarray) -> None:
        """It replaces the cuts that contain it, and inherits their multipliers."""
        is_implied = self.regions[:, region].all(1)
        stays = ~is_implied & (self._idle_rounds < _MOST_IDLE_ROUNDS)
        stays[: self.problem.included] = True
        multipliers = self.point.multipliers
        multipliers = np.append(multipliers[stays], multipliers[is_implied].sum())
        self.point = self.point._replace(multipliers=multipliers)
        self._idle_rounds = np.append(self._idle_rounds[stays], 0)
        self._set_cuts(np.vstack([self.regions[stays], region]))

    def _set_cuts(self, regions: np.ndarray) -> None:
        """The first are the included items, each a cut that needs one member."""
        self.regions = regions
        owners, items = np.nonzero(regions)
        sizes = regions.sum(1)
        needs = np.where(np.arange(len(sizes)) < self.problem.included, 1.0, self.problem.tau + 1.0)
        self.cuts = Cuts(offsets_of(sizes), items.astype(np.uint32), needs)
        # Cuts that overlap all push the same items, so each must push more gently.
        pushes = np.bincount(owners, (regions.sum(0) / self._reach)[items], len(sizes))
        self._strides = Strides(
            _THRESHOLD_RATE * self._spacing,
            _PART_RATE / self._reach,
            _MULTIPLIER_RATE * sizes / (needs * pushes),
        )

    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """What each target loses with its best two members, and its sum over each item's targets.

        An item's targets are those to which it would be one of the best two.
        """
        problem, (_, targets, benefits) = self.problem, self.problem.rows
        self._value(problem.reference / 3)
        spacing = problem.highest - self._levels
        spacing = np.where(spacing > 0, spacing, problem.highest)
        self._value(problem.reference / 2)
        served = spacing[targets] * (benefits >= self._levels[targets])
        reach = np.bincount(problem.rows.owners(), served, problem.size)
        return spacing, reach.clip(min=_LEAST_REACH * np.median(reach[reach > 0]))

    def _value(self, parts: np.ndarray) -> tuple[float, np.ndarray]:
        """With every item's gain. The targets' levels are left in `_levels`."""
        gains = np.empty(len(parts))
        value, entries = partial_value(self.problem.columns, parts, self._levels, gains)
        self.effort.spend(costs.CALL + costs.PROBED_ENTRY * entries)
        return value, gains

    def _solve(self, roles: np.ndarray, counts: np.ndarray, point: Point, *limits: Any) -> bool:
        """`limits` are the last three arguments of `relaxed_bound`."""
        table = self.problem.columns, self.cuts, self._strides
        is_under, entries = relaxed_bound(*table, roles, counts, point, *limits)
        self.effort.spend(costs.CALL + costs.PROBED_ENTRY * entries)
        return is_under


def _remove_first(parts: np.ndarray, order: np.ndarray, count: float) -> None:
    """Take `count` in all from `parts`, going through the items in `order`."""
    parts[order] = np.minimum(parts[order], (parts[order].cumsum() - count).clip(min=0))
