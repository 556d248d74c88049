"""The oracles of a weighted sum of objectives, which ask the oracles of its terms."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpupro._errors import InputError
from gpupro.matrix.units import power_of_two_from
from gpupro.objectives.contract.host_matrix import HostMatrixOracle, Levels
from gpupro.objectives.contract.oracle import (
    NEGLIGIBLE,
    BenefitMatrix,
    Oracle,
    State,
)
from gpupro.ops.rows import BestTwo, HostRows
from gpupro.runtime import costs

_PRODUCT_MARGIN = 1 + 1e-14  # more than float64 can lose in a sum of a few products


class Term(NamedTuple):
    factor: float  # one of its units, in the units of the sum
    oracle: Oracle[Any]

    @property
    def is_rough(self) -> bool:
        """Whether float64 may round a product with the factor, as it is no power of two."""
        return math.frexp(self.factor)[0] != 0.5

    def at_least(self, own: np.ndarray) -> np.ndarray:
        """Its `own` units in those of the sum, never rounded down."""
        factor = self.factor * _PRODUCT_MARGIN if self.is_rough else self.factor
        return factor * own

    def at_most(self, of_sum: np.ndarray) -> np.ndarray:
        """Units of the sum as whole units of its own, never rounded up."""
        lowered = of_sum - 1 if self.is_rough else of_sum
        return np.floor(lowered.clip(0, self.factor * 2.0**52) / self.factor)


def oracle_of_sum(weighted: Sequence[tuple[float, Oracle[Any]]]) -> Oracle[Any]:
    """The oracle of the sum of some oracles' values times their positive weights."""
    if len(weighted) == 1:  # each run has an oracle of its own, so it may be changed
        ((weight, oracle),) = weighted
        oracle.unit, oracle.offset = weight * oracle.unit, weight * oracle.offset
        return oracle
    if any(oracle.submodular_parts != [oracle] for _, oracle in weighted):
        raise InputError("a WorstOf cannot be added to: add to each of its terms instead")
    has_matrix = all(oracle.matrix is not None for _, oracle in weighted)
    return (_JoinedOracle if has_matrix else _MixedOracle)(weighted)


class _WeightedOracle(Oracle[State]):
    terms: list[Term]

    def __init__(self, weighted: Sequence[tuple[float, Oracle[Any]]]) -> None:
        oracles = [oracle for _, oracle in weighted]
        self.n, self.batch_size = oracles[0].n, min(oracle.batch_size for oracle in oracles)
        self._ranks = max((oracle._ranks for oracle in oracles), key=lambda ranks: ranks.size)
        self.is_trusted = all(oracle.is_trusted for oracle in oracles)
        self.offset = sum(weight * oracle.offset for weight, oracle in weighted)
        # With a unit of at least the terms' units together, the sum has no more digits than they.
        self.unit = power_of_two_from(sum(weight * oracle.unit for weight, oracle in weighted))
        self.terms = [Term(weight * part.unit / self.unit, part) for weight, part in weighted]

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        return sum(factor * part.uncertainty(members, left / factor) for factor, part in self.terms)

    def bound_margin(self, k: int) -> float:
        return sum(factor * part.bound_margin(k) for factor, part in self.terms)

    def observed_flaw(self) -> str | None:
        return next(filter(None, (part.observed_flaw() for _, part in self.terms)), None)

    @property
    def work_per_pass(self) -> float:
        return sum(part.work_per_pass for _, part in self.terms)


class _MixedOracle(_WeightedOracle[list[Any]]):
    """For terms of any kind. A state is a list of their states."""

    def state(self, items: np.ndarray) -> list[Any]:
        return [part.state(items) for _, part in self.terms]

    def extended(self, state: list[Any], items: np.ndarray) -> list[Any]:
        return [part.extended(own, items) for (_, part), own in zip(self.terms, state, strict=True)]

    def value(self, state: list[Any]) -> float:
        pairs = zip(self.terms, state, strict=True)
        return float(self._summed([part.value(own) for (_, part), own in pairs]))

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        self.evaluations += len(sets)
        return self._summed([part.values(sets) for _, part in self.terms])

    def gains(self, state: list[Any], items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        pairs = zip(self.terms, state, strict=True)
        return self._summed([part.gains(own, items) for (_, part), own in pairs])

    @property
    def work_per_evaluation(self) -> float:
        return sum(part.work_per_evaluation for _, part in self.terms)

    def _summed(self, answers: list[Any]) -> Any:
        self.roundoff = max(part.roundoff for _, part in self.terms)
        return sum(term.factor * answer for term, answer in zip(self.terms, answers, strict=True))


class _JoinedOracle(_WeightedOracle[Levels], HostMatrixOracle):
    """The terms' benefit matrices side by side, each times its factor and rounded down.

    The terms' own gains bound the sum's. So only the rows of the few leading items are rounded.
    """

    has_exact_bounds = False

    def __init__(self, weighted: Sequence[tuple[float, Oracle[Any]]]) -> None:
        super().__init__(weighted)
        self.matrices = [matrix for _, part in self.terms if (matrix := part.matrix) is not None]
        self.starts = np.cumsum([0, *(matrix.width for matrix in self.matrices)]).tolist()
        self.width, self.lookahead = self.starts[-1], max(part.lookahead for _, part in self.terms)
        steps = [term.factor * matrix.step for term, matrix in self._pairs]
        self._is_exact = all(step.is_integer() for step in steps)  # then no benefit is rounded
        self.step = float(math.gcd(*map(int, steps))) if self._is_exact else 1.0

    def bounds(self, state: Levels, items: np.ndarray) -> np.ndarray:
        self.evaluations += len(items)
        if not state.states:
            pairs = zip(self.matrices, self._under(state.levels), strict=True)
            state.states = [matrix.state_at(levels) for matrix, levels in pairs]
        terms = zip(self.terms, state.states, strict=True)
        return self._summed([part.bounds(own, items) for (_, part), own in terms])

    @cached_property
    def singles(self) -> np.ndarray:
        return self._summed([part.singles for _, part in self.terms])

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        for _, part in self.terms:
            part.prefetch(items, likely)

    @property
    def host_memory(self) -> int:
        return min(matrix.host_memory for matrix in self.matrices)

    def parts(self, items: np.ndarray) -> list[slice]:
        stops = sorted({part.stop for matrix in self.matrices for part in matrix.parts(items)})
        return [slice(*pair) for pair in zip([0, *stops], stops, strict=False)]

    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        floors = [None] * len(self.terms) if floor is None else self._under(floor)
        parts = []
        for (term, matrix), own_floor, start in zip(self._pairs, floors, self.starts, strict=False):
            offsets, targets, benefits = matrix.rows(items, own_floor)
            targets, benefits = targets + np.uint32(start), np.floor(benefits * term.factor)
            is_kept = benefits > (0 if floor is None else floor[targets])
            offsets = np.concatenate([[0], is_kept.cumsum()])[offsets]
            parts.append(HostRows(offsets, targets[is_kept], benefits[is_kept]))
        return HostRows.side_by_side(parts)

    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        return self.matrices[0].swap_tables(rows, left, places)

    @property
    def work_per_evaluation(self) -> float:
        return costs.CALL * len(self.terms)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        # A value of 0 is exact if no positive benefit can have been rounded down to 0.
        is_zero = left == 0 and all(term.factor * matrix.step >= 1 for term, matrix in self._pairs)
        matters = self._rounding > NEGLIGIBLE * left and not is_zero
        of_terms = super().uncertainty(members, left)
        return of_terms + self._rounding if matters else of_terms

    def bound_margin(self, k: int) -> float:
        return super().bound_margin(k) + self._rounding

    def reported_bound(self, units: float, k: int) -> float:
        return self.reported(math.floor(units / self.step) * self.step + self.bound_margin(k), 1)

    @property
    def _rounding(self) -> float:
        return 0.0 if self._is_exact else float(self.width)

    @property
    def _pairs(self) -> list[tuple[Term, BenefitMatrix[Any]]]:
        return list(zip(self.terms, self.matrices, strict=True))

    def _under(self, levels: np.ndarray) -> list[np.ndarray]:
        """For each term, whole levels in its own units that are no higher than `levels`."""
        parts = zip(np.split(levels, self.starts[1:-1], axis=-1), self.terms, strict=True)
        return [term.at_most(own) for own, term in parts]

    def _summed(self, bounds: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.terms, bounds, strict=True)
        return np.ceil(sum(term.at_least(own) for term, own in pairs))
