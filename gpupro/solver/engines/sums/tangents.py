"""Searching for the tangents that give a sum of concave functions a low bound.

docs/certificate.md has the proof, which holds for any tangents.
"""

import numpy as np

from gpupro.objectives.contract.sums import ConcaveSums, LocalRows, Tangents
from gpupro.ops.concave import CAPPED, ROOT, Curves
from gpupro.ops.cpu.concave import add_rows, rooms_of, tangent_gains
from gpupro.ops.cpu.curves import rises
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.solver.bounds.proof import Proof, Strategy, proof_at
from gpupro.solver.bounds.survivors import survivors_among
from gpupro.solver.problem import Problem

_STEPS = 40  # in a round
_SPARE_ITEMS = 200
_MOST_ENTRIES = 1_000_000  # in the rows that the steps work on, unless the leaders alone have more


class TangentDescent:
    """Each step moves the tangents towards the levels of the items that the bound now counts.

    That is the Frank-Wolfe method on the relaxed problem. A capped function has only one corner,
    so its tangents stay there, and their slopes move instead.
    """

    def __init__(self, problem: Problem, sums: ConcaveSums, tau: int, guide: np.ndarray) -> None:
        self.problem, self.sums, self.size = problem, sums, len(guide)
        self.strategy, self._steps = Strategy(tau, np.ones(1)), 0
        levels = sums.rows(guide).sum(0) * (1 - tau / max(tau + 1, len(guide)))
        is_capped = sums.curves.kind == CAPPED
        self.point = (levels < sums.curves.caps) * 1.0 if is_capped else levels
        self._best, self._prices = self.point, np.zeros(len(problem.rules.lower))

    def proof(self) -> Proof:
        tangents = _tangents(self.sums.curves, self._best)
        constant = np.array([_height_at_zero(self.sums.curves, tangents)])
        spare = self.size + _SPARE_ITEMS
        proof = proof_at(self.problem, self.strategy, tangents, constant, spare, self._prices)
        self._prices = self._prices if proof.prices is None else proof.prices
        return proof

    def advance(self, items: np.ndarray, steps_factor: int, effort: Effort) -> None:
        """One round on the free `items`, of which the first matter most."""
        problem, curves = self.problem, self.sums.curves
        items = problem.with_required(items)
        fitting = int(self.sums.lengths[items].cumsum().searchsorted(_MOST_ENTRIES))
        items = items[: max(2 * self.size, fitting)]
        rows = self.sums.rows(items)
        local, is_held = LocalRows.of(rows, curves), (rows > 0).astype(np.float64)
        survivors = survivors_among(problem, items, self.strategy.aimed, self._prices)
        lowest, every = np.inf, np.arange(len(items))
        for _ in range(_STEPS * steps_factor):
            tangents = _tangents(curves, self.point)
            own = (array[local.targets] for array in tangents)
            survives, total = survivors(tangent_gains(local.rows, every, local.curves, *own))
            if (bound := total + _height_at_zero(curves, tangents)) < lowest:
                lowest, self._best = bound, self.point
            counted, levels = np.flatnonzero(survives), np.zeros((1, len(local.targets)))
            add_rows(local.rows, counted, 0 * counted, levels)
            reached = np.zeros(len(self.point))
            reached[local.targets] = levels[0]
            self._step(reached, survives @ is_held)
            effort.spend(8 * costs.CALL + costs.CURVE_ENTRY * (rows.nnz + 10 * len(reached)))
            if effort.is_exhausted:
                break

    def _step(self, levels: np.ndarray, counts: np.ndarray) -> None:
        """The counted items give each target `levels`, and `counts` of them reach it."""
        self._steps += 1
        rate, caps = 2 / (self._steps + 6), self.sums.curves.caps
        if self.sums.curves.kind == CAPPED:
            excess = np.divide(levels - caps, caps, out=np.zeros(len(caps)), where=caps > 0)
            self.point = (self.point - np.sqrt(rate) * excess.clip(max=1)).clip(0, 1)
        else:
            # One item alone is scored exactly by any tangent under its amount.
            aims = np.where(counts > 1, levels, np.minimum(levels, self.point))
            self.point = self.point + rate * (aims - self.point)


def _tangents(curves: Curves, point: np.ndarray) -> Tangents:
    if curves.kind == CAPPED:
        return Tangents(curves.caps, point)
    rooms = rooms_of(curves, point)  # for the logarithm and the chance, that is the slope itself
    return Tangents(point, 0.5 / rooms if curves.kind == ROOT else rooms)


def _height_at_zero(curves: Curves, tangents: Tangents) -> float:
    """The weighted sum of the tangents at the level 0, with room for its own rounding."""
    heights = rises(curves.kind, np.zeros(len(curves.caps)), tangents.levels, curves.caps)
    terms = curves.weights * (heights * (1 + 1e-13) - tangents.slopes * tangents.levels)
    return float(np.ceil(terms).sum())
