"""The items that an exact search must still consider, with their benefits as a dense table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from gpupro.algorithms.problem import Problem
from gpupro.constraints.multipliers import IN
from gpupro.core.compiling import compiled, compiled_sums
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.solver.bound.thresholds import Descent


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


@compiled_sums
def dense_gain(row: np.ndarray, state: np.ndarray) -> float:
    gain = 0.0
    for target in range(len(row)):
        gain += max(row[target] - state[target], 0.0)
    return gain


@compiled_sums
def raise_best_two(row: np.ndarray, best: np.ndarray, second: np.ndarray) -> None:
    for target in range(len(row)):
        second[target] = max(second[target], min(best[target], row[target]))
        best[target] = max(best[target], row[target])


@compiled
def after_greedy_attack(
    benefits: np.ndarray, status: np.ndarray, count: int, state: np.ndarray
) -> None:
    """Fill `state` with that of the items that are in, less `count` removed greedily."""
    size, width = benefits.shape
    second = np.empty(width)
    removed = np.zeros(size, np.bool_)
    for number in range(count + 1):
        for target in range(width):
            state[target] = second[target] = 0.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                raise_best_two(benefits[item], state, second)
        if number == count:
            return
        worst, most = -1, -1.0
        for item in range(size):
            if status[item] == IN and not removed[item]:
                # An item is above the second best only at the targets where it is the best.
                loss = dense_gain(benefits[item], second)
                if loss > most:
                    worst, most = item, loss
        removed[worst] = True


@compiled_sums
def weighted_total(weights: np.ndarray, numbers: np.ndarray) -> float:
    total = 0.0
    for place in range(len(numbers)):
        total += weights[place] * numbers[place]
    return total


@compiled
def total_of_best(benefits: np.ndarray, needs: np.ndarray, status: np.ndarray) -> float:
    """Over the targets, the sum of as many best benefits as each `needs`, which never fall."""
    size, width = benefits.shape
    ranked = np.zeros((int(needs[-1]), width))
    for item in range(size):
        if status[item] == IN:
            sinking = benefits[item].copy()
            for rank in range(len(ranked)):
                _keep_higher(ranked[rank], sinking)
    total = 0.0
    for rank in range(len(ranked)):
        for target in range(width):
            if rank < needs[target]:
                total += ranked[rank, target]
    return total


@compiled_sums
def _keep_higher(kept: np.ndarray, other: np.ndarray) -> None:
    """`other` gets the lower of each pair."""
    for target in range(len(kept)):
        kept[target], other[target] = (
            max(kept[target], other[target]),
            min(kept[target], other[target]),
        )
