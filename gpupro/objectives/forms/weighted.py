"""The forms of a weighted sum of objectives, which ask the forms of its terms."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.core.errors import InputError
from gpupro.matrix.base import power_of_two_from
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix, Levels, MatrixState
from gpupro.objectives.forms.derived_matrix import DerivedMatrix, HostLevels
from gpupro.objectives.forms.form import NEGLIGIBLE, CombinedForm, CombinedState, Form, Work
from gpupro.objectives.forms.state import Sets, State
from gpupro.ops.rows import HostRows

_PRODUCT_MARGIN = 1 + 1e-14  # more than float64 can lose in a sum of a few products


class _Summand(NamedTuple):
    factor: float  # one of its units, in the units of the sum
    form: Form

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


def form_of_sum(weighted: Sequence[tuple[float, Form]]) -> Form:
    """The form of the sum of some forms' values times their positive weights."""
    if len(weighted) == 1:  # each run has a form of its own, so it may be changed
        ((weight, form),) = weighted
        form.unit, form.offset = weight * form.unit, weight * form.offset
        return form
    if any(form.submodular_parts != [form] for _, form in weighted):
        raise InputError("a WorstOf cannot be added to: add to each of its terms instead")
    has_matrix = all(form.matrix is not None for _, form in weighted)
    return (_JoinedForm if has_matrix else _WeightedForm)(weighted)


class _WeightedForm(CombinedForm):
    """For terms of any kind."""

    terms: list[_Summand]

    def __init__(self, weighted: Sequence[tuple[float, Form]]) -> None:
        super().__init__([form for _, form in weighted])
        self.offset = sum(weight * form.offset for weight, form in weighted)
        # With a unit of at least the terms' units together, the sum has no more digits than they.
        self.unit = power_of_two_from(sum(weight * form.unit for weight, form in weighted))
        self.terms = [_Summand(weight * part.unit / self.unit, part) for weight, part in weighted]

    def batch(self, sets: Sets) -> State:
        return _SummedState(self, sets)

    @cached_property
    def work(self) -> Work:
        per_pass, _, per_evaluation = super().work
        return self._work(per_pass, per_evaluation)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        return sum(factor * part.uncertainty(members, left / factor) for factor, part in self.terms)

    def bound_margin(self, k: int) -> float:
        return sum(factor * part.bound_margin(k) for factor, part in self.terms)


class _SummedState(CombinedState):
    _form: _WeightedForm

    def total(self) -> float:
        return float(self._summed([part.total() for part in self._parts]))

    def totals(self) -> np.ndarray:
        return self._summed([part.totals() for part in self._parts])

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        self._form.evaluations += len(items)
        return self._summed([part.gains_of(items) for part in self._parts])

    def _values(self) -> Tensor:
        return self._summed(self._ask(lambda part: part._values()))

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        return self._summed(self._ask_gains(candidates)) * factor

    def _losses(self) -> Tensor:
        return self._summed(self._ask(lambda part: part._losses()))

    def _prefixes(self) -> Tensor:
        return self._summed(self._ask(lambda part: part._prefixes()))

    def _summed(self, answers: list[Any]) -> Any:
        terms = self._form.terms
        self._form.roundoff = max(part.roundoff for _, part in terms)
        return sum(term.factor * answer for term, answer in zip(terms, answers, strict=True))


class _JoinedForm(_WeightedForm, DerivedMatrix):
    """The terms' benefit matrices side by side, each times its factor and rounded down.

    The terms' own gains bound the sum's. So only the rows of the few leading items are rounded.
    """

    def __init__(self, weighted: Sequence[tuple[float, Form]]) -> None:
        super().__init__(weighted)
        self.starts = np.cumsum([0, *(matrix.width for matrix in self.sources)]).tolist()
        self.width, self.has_exact_bounds = self.starts[-1], False
        steps = [term.factor * matrix.step for term, matrix in self._pairs]
        self._is_exact = all(step.is_integer() for step in steps)  # then no benefit is rounded
        self.step = float(math.gcd(*map(int, steps))) if self._is_exact else 1.0

    def batch(self, sets: Sets) -> MatrixState:
        return _JoinedState(self, sets)

    def over(self, levels: np.ndarray | Tensor) -> Levels:
        return _JoinedLevels(self, levels)

    def padded_rows(self, items: Tensor) -> tuple[Tensor, Tensor]:
        targets, benefits = [], []
        for (term, matrix), start in zip(self._pairs, self.starts, strict=False):
            own_targets, own_benefits = matrix.reader.padded_rows(items)
            targets.append(own_targets + start)
            benefits.append((own_benefits * term.factor).floor_())
        return torch.cat(targets, 1), torch.cat(benefits, 1)

    @cached_property
    def singles(self) -> np.ndarray:
        return self._summed([part.singles for _, part in self.terms])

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

    @cached_property
    def work(self) -> Work:
        return self._work(super().work.per_pass, costs.CALL * len(self.terms))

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
    def _pairs(self) -> list[tuple[_Summand, BenefitMatrix]]:
        return list(zip(self.terms, self.sources, strict=True))

    def _under(self, levels: np.ndarray) -> list[np.ndarray]:
        """For each term, whole levels in its own units that are no higher than `levels`."""
        parts = zip(np.split(levels, self.starts[1:-1], axis=-1), self.terms, strict=True)
        return [term.at_most(own) for own, term in parts]

    def _summed(self, bounds: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.terms, bounds, strict=True)
        return np.ceil(sum(term.at_least(own) for term, own in pairs))


class _JoinedLevels(HostLevels):
    matrix: _JoinedForm

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        self.matrix.evaluations += len(items)
        return self.matrix._summed([levels.bounds_of(items) for levels in self._of_terms])

    @cached_property
    def _of_terms(self) -> list[Levels]:
        pairs = zip(self.matrix.sources, self.matrix._under(self.levels), strict=True)
        return [source.over(levels) for source, levels in pairs]


class _JoinedState(MatrixState):
    _form: _JoinedForm

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        """The terms' own gains differ only by rounding, and need no copy of every row."""
        return _SummedState(self._form, self._sets)._gains(candidates, factor)
