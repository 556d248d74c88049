"""The items that an exact search must still consider, with their benefits as a dense table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.solver.engines.matrix.bound.descent import Descent
from gpupro.solver.problem import Problem


@dataclass(frozen=True)
class Question:
    problem: Problem
    items: np.ndarray  # the included ones first
    benefits: np.ndarray  # [items, targets]
    thresholds: np.ndarray  # [layers, targets]: good ones for all selections
    memory: int  # that the search may hold

    @classmethod
    def of(
        cls,
        problem: Problem,
        matrix: BenefitMatrix,
        descent: Descent | None,
        to_beat: float,
        layers: int = 1,
    ) -> Self | None:
        """On the items that may be in a selection that beats `to_beat`; None if they are many."""
        settings = problem.settings.exact
        most_items = min(settings.most_items, settings.most_cells // max(1, layers * matrix.width))
        most_free = most_items - len(problem.include)
        free = problem.free
        if descent is not None and problem.places <= most_free:
            # One leader more than would fit shows whether too many are still in question.
            proof = descent.proof(descent.counting.spare_to_list(most_free + 1))
            step = matrix.step if layers == 1 else 0
            in_question = np.count_nonzero(proof.ceilings >= to_beat + step)
            free = proof.leaders[: max(problem.places, in_question)]
        if len(free) > most_free:
            return None
        items = np.concatenate([problem.include, free])
        offsets, targets, entries = matrix.rows(items)
        shape = len(items), matrix.width
        benefits = scipy.sparse.csr_array((entries, targets, offsets), shape).toarray()
        thresholds = np.zeros((1, matrix.width)) if descent is None else descent.thresholds
        return cls(problem, items, benefits, thresholds, matrix.host_memory)


def quantum_of(benefits: np.ndarray) -> float:
    """Every selection keeps a multiple of this."""
    return float(np.gcd.reduce(benefits.astype(np.int64).ravel())) or 1.0
