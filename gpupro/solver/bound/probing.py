"""Probing for regions that must hold more than tau members.

A probe supposes that a region holds tau or fewer, so that an attack can empty it. If no selection
then keeps the goal, the region is a cut. Attacks on the relaxation's picks suggest the regions.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.ops.rows import offsets_of
from gpupro.solver.bound.primal_dual import (
    REMOVED,
    SURVIVING,
    Cuts,
    Point,
    Strides,
    partial_value,
    relaxed_bound,
)
from gpupro.solver.bound.regions import Refuter, RegionProblem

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

    def _solve(
        self,
        roles: np.ndarray,
        counts: np.ndarray,
        point: Point,
        goal: float,
        updates: int,
        patience: float,
    ) -> bool:
        table = self.problem.columns, self.cuts, self._strides
        is_under, entries = relaxed_bound(*table, roles, counts, point, goal, updates, patience)
        self.effort.spend(costs.CALL + costs.PROBED_ENTRY * entries)
        return is_under


def _remove_first(parts: np.ndarray, order: np.ndarray, count: float) -> None:
    """Take `count` in all from `parts`, going through the items in `order`."""
    parts[order] = np.minimum(parts[order], (parts[order].cumsum() - count).clip(min=0))
