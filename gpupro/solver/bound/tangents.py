"""Searching for the tangents that give a sum of concave functions a low bound.

docs/certificate.md has the proof, which holds for any tangents.
"""

import itertools

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.sums import ConcaveSums, LocalRows, Tangents
from gpupro.ops.concave import CAPPED, ROOT, Curves
from gpupro.ops.cpu.concave import add_members, rises, rooms_of, tangent_gains
from gpupro.solver.bound.constrained import Survivors
from gpupro.solver.bound.search import ROUNDS, Bounds, BoundSearch, Strategy, Thresholds, Updates

_UPDATES_A_ROUND = 40
_SPARE_ITEMS = 200  # Each check adds so many leaders, beyond a selection's, to the items in use.
# An update reads all rows in use, so they are cut to so many entries, but not under two selections.
_MOST_ENTRIES, _FEWEST_SELECTIONS = 1_000_000, 2
_DELAY = 6  # Update u moves 2 / (u + delay) of the way, so a delay trusts the starting point.

_ROUNDOFF = 1e-13  # A curve's height may be off by this share.


class TangentSearch(BoundSearch):
    """Each update moves the tangents towards the levels of the items that the bound now counts.

    That is the Frank-Wolfe method on the relaxed problem. A capped function has only one corner,
    so its tangents stay there, and their slopes move instead.
    """

    def __init__(self, problem: Problem, sums: ConcaveSums, reference: np.ndarray) -> None:
        super().__init__(problem, reference)
        self.sums = sums
        tau = problem.losses.tau
        self.strategy = Strategy.aiming(tau)
        surviving_share = 1 - tau / max(tau + 1, len(reference))
        self.point = sums.rows(reference).sum(0) * surviving_share  # levels, or else slopes
        if sums.curves.kind == CAPPED:
            self.point = np.where(self.point < sums.curves.caps, 1.0, 0.0)
        self.best = self.point
        self._rates = (2 / (update + _DELAY) for update in itertools.count(1))

    def tighten(self, effort: Effort, intensity: int = 1, kept: float | None = None) -> Bounds:
        for done in range(ROUNDS):
            if effort.is_exhausted:
                return
            if done:
                self._advance(intensity, effort.part(1 / (ROUNDS - done)))
            self._check(effort)
            yield self.bound

    def _check(self, effort: Effort) -> None:
        tangents = _tangents(self.sums.curves, self.best)
        constant = np.array([_height_at_zero(self.sums.curves, tangents)])
        spare = len(self.reference) + _SPARE_ITEMS
        thresholds = Thresholds(self.strategy, self.sums.over(tangents), constant)
        self._record(self.counting.proof(thresholds, spare), effort)

    def _advance(self, intensity: int, effort: Effort) -> None:
        """One round on the items that have led so far."""
        items = self.problem.with_required(self.items)
        fitting = int(self.sums.lengths[items].cumsum().searchsorted(_MOST_ENTRIES))
        items = items[: max(_FEWEST_SELECTIONS * len(self.reference), fitting)]
        updates = _TangentUpdates(self, items, self.counting.survivors(items, self.strategy.aimed))
        updates.make(np.fromiter(self._rates, float, _UPDATES_A_ROUND * intensity), effort)


class _TangentUpdates(Updates):
    def __init__(self, search: TangentSearch, items: np.ndarray, survivors: Survivors) -> None:
        rows, self.curves = search.sums.rows(items), search.sums.curves
        entries = rows.nnz + costs.UPDATED_TANGENT * len(search.point)
        super().__init__(survivors, costs.TANGENT_UPDATE + costs.CURVE_ENTRY * entries)
        self.search, self.local = search, LocalRows.of(rows, self.curves)
        self.reaches, self.every = (rows > 0).astype(np.float64), np.arange(len(items))

    def _gains_and_constant(self) -> tuple[np.ndarray, float]:
        local, tangents = self.local, _tangents(self.curves, self.search.point)
        own = (array[local.targets] for array in tangents)
        gains = tangent_gains(local.rows, self.every, local.curves, *own)
        return gains, _height_at_zero(self.curves, tangents)

    def _keep_as_best(self) -> None:
        self.search.best = self.search.point

    def _move(self, survives: np.ndarray, rate: float) -> None:
        point, caps, targets = self.search.point, self.curves.caps, self.local.targets
        reached, levels = np.zeros(len(targets)), np.zeros(len(point))
        add_members(self.local.rows, np.flatnonzero(survives), 1.0, reached)
        levels[targets] = reached
        if self.curves.kind == CAPPED:
            excess = np.divide(levels - caps, caps, out=np.zeros(len(caps)), where=caps > 0)
            self.search.point = (point - np.sqrt(rate) * excess.clip(max=1)).clip(0, 1)
        else:
            # One item alone is scored exactly by any tangent under its amount.
            goals = np.where(survives @ self.reaches > 1, levels, np.minimum(levels, point))
            self.search.point = point + rate * (goals - point)


def _tangents(curves: Curves, point: np.ndarray) -> Tangents:
    if curves.kind == CAPPED:
        return Tangents(curves.caps, point)
    rooms = rooms_of(curves, point)  # for the logarithm and the chance, that is the slope itself
    return Tangents(point, 0.5 / rooms if curves.kind == ROOT else rooms)


def _height_at_zero(curves: Curves, tangents: Tangents) -> float:
    """The weighted sum of the tangents at the level 0, with room for its own rounding."""
    heights = rises(curves.kind, np.zeros(len(curves.caps)), tangents.levels, curves.caps)
    terms = curves.weights * (heights * (1 + _ROUNDOFF) - tangents.slopes * tangents.levels)
    return float(np.ceil(terms).sum())
