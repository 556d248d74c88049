"""What the two proofs by counting share. docs/certificate.md has their arguments.

Each supposes that some selection keeps a goal, and collects cuts: regions, or sets of items, that
must then hold more than tau of its members. In the end no selection can do that in all of them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpupro.algorithms.problem import Problem
from gpupro.core import costs
from gpupro.core.effort import Effort
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.ops.rows import HostRows, offsets_of
from gpupro.solver.attack.ranking import Ranking, floor_of
from gpupro.solver.working_set import SPARE_DEPTH, WorkingSet

# A proof takes about so many passes over the table, so it is not begun with less work than that.
_PASSES = 1_000
_SAMPLED_ROWS = 64  # So many rows tell how large the table would be.


@dataclass(frozen=True)
class RegionProblem:
    """Choose `k` rows of which `tau` are lost. They keep at least what any selection does.

    Benefits and values count from each target's floor, and the floors sum to `constant`.
    """

    k: int
    tau: int
    included: int  # the first rows, which every selection has
    rows: HostRows
    columns: Ranking  # the same entries, by target. A member is a row
    constant: float
    reference: np.ndarray  # [rows]: 1 for the members of a good selection, and else 0
    step: float = 1.0  # every selection keeps a multiple of this
    least_normal: float = -math.inf  # what the rows must be worth with nothing lost

    @classmethod
    def of(
        cls,
        problem: Problem,
        matrix: BenefitMatrix,
        members: np.ndarray,
        conceded: np.ndarray,
        effort: Effort,
    ) -> Self | None:
        """Near the good selection `members`, or None if `effort` is too little for its size.

        The items `conceded` count as picked and lost, which leaves the others a smaller problem.
        """
        k, tau = problem.k - len(conceded), problem.losses.tau - len(conceded)
        items = problem.allowed[~np.isin(problem.allowed, conceded)]
        members = np.setdiff1d(members, conceded)
        # The first regions are wide, so that a target in one may lose twice tau good members.
        floor = floor_of(matrix, members, 2 * tau + SPARE_DEPTH)
        sample = items[:: math.ceil(len(items) / _SAMPLED_ROWS)]
        entries = len(items) * len(matrix.rows(sample, floor).targets) / len(sample)
        if _PASSES * costs.SCANNED_ENTRY * entries > effort.work - effort.spent:
            return None
        working = WorkingSet.of(matrix, items, 1, floor, effort)
        if len(working.items) < len(items) or not len(working.targets):
            return None
        effort.spend(costs.SORTED_ENTRY * entries)
        columns, reference = by_target(working.rows), np.isin(items, members).astype(float)
        constant, included = float(floor.sum()), len(problem.include)
        least_normal = -math.inf if len(conceded) else problem.least_normal - constant
        table = working.rows, columns, constant
        return cls(k, tau, included, *table, reference, matrix.step, least_normal)

    @property
    def size(self) -> int:
        return len(self.reference)

    @property
    def highest(self) -> np.ndarray:
        """Each target's best benefit."""
        return self.columns.benefits[self.columns.offsets[:-1]]


class Refuter(ABC):
    """One proof by counting."""

    def __init__(self, problem: RegionProblem, seed: int) -> None:
        self.problem = problem
        self.random = np.random.default_rng(seed)

    @abstractmethod
    def refutes(self, goal: float, effort: Effort) -> bool:
        """Whether it proves that every selection keeps less than `goal`, floors included.

        The cuts of one call hold for any higher goal, so no later call may have a lower one.
        """


def by_target(rows: HostRows) -> Ranking:
    """`Ranking.of_rows` inserts one row after another, which is slow for the rows of all items."""
    order = np.lexsort((-rows.benefits, rows.targets))
    owners = rows.owners().astype(np.uint32)[order]
    return Ranking(offsets_of(np.bincount(rows.targets)), owners, rows.benefits[order])
