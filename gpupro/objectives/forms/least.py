"""The form of the least of several objectives' values."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from gpupro.core.errors import InputError
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.form import ROUNDOFF, CombinedForm, CombinedState, Form
from gpupro.objectives.forms.state import Sets, State
from gpupro.objectives.forms.weighted import form_of_sum

# A term that is worth little has few digits of its own, so only this share of a value is ignored.
_NEGLIGIBLE_AMONG_TERMS = 1e-9


class Scenario(NamedTuple):
    """One term of the least, in the units of the least."""

    form: Form
    factor: float  # what one of its own units is worth
    shift: float  # what every set is worth besides

    @classmethod
    def alone(cls, form: Form) -> "Scenario":
        """In the form's own units, which leave its offset out."""
        return cls(form, 1.0, -(form.offset / form.unit))

    @property
    def matrix(self) -> BenefitMatrix:
        """Of a term that is known to have one."""
        return cast(BenefitMatrix, self.form)

    @property
    def base(self) -> float:
        """What every set but the empty one is worth besides its units."""
        return self.shift + self.factor * self.form.offset / self.form.unit

    def value(self, units: Any, size: Any = 1) -> Any:
        """Of sets of `size` that are worth `units` to its form. Both may be arrays."""
        if isinstance(units, Tensor):
            besides = torch.full_like(units, self.shift).masked_fill_(size > 0, self.base)
            return self.factor * units + besides
        return self.factor * units + np.where(size, self.base, self.shift)


class LeastForm(CombinedForm):
    """Its units count from the empty set."""

    def __init__(
        self,
        forms: Sequence[Form],
        shifts: Sequence[float] | None = None,
        stand_in: Form | None = None,
    ) -> None:
        """`shifts` are in the user's values."""
        self._stand_in = forms[0] if len(forms) == 1 else stand_in
        super().__init__(forms)
        self.unit = max(form.unit for form in forms)
        self.scenarios = [
            Scenario(form, form.unit / self.unit, shift / self.unit)
            for form, shift in zip(forms, shifts or [0.0] * len(forms), strict=True)
        ]

    @property
    def evaluations(self) -> int:  # type: ignore[override]
        """Of the terms, which the solver mostly asks directly."""
        return sum(form.evaluations for form in self.components)

    @property
    def work_done(self) -> float:
        return sum(form.work_done for form in self.components)

    def batch(self, sets: Sets) -> State:
        return _LeastState(self, sets)

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        return self.values_by_term(sets).min(0)

    def values_by_term(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        """[terms, sets]"""
        sizes = np.array([len(items) for items in sets])
        values = np.array([one.value(one.form.values(sets), sizes) for one in self.scenarios])
        self.roundoff = max(one.form.roundoff for one in self.scenarios)
        return values

    def worst_term(self, items: np.ndarray) -> int:
        return int(self.values_by_term([items])[:, 0].argmin())

    @cached_property
    def singles(self) -> np.ndarray:
        raise InputError(
            "WorstOf is not submodular, and greedy, PRo and their like rely on that: "
            "use select (--algorithm auto) or saturate"
        )

    @property
    def stand_in(self) -> Form:
        """By default the sum of the terms, each relative to what its best single item adds."""
        if self._stand_in is None:
            weights = [1 / (_best_gain(one) or 1.0) for one in self.scenarios]
            self._stand_in, _ = self.mixture(np.array(weights))
        return self._stand_in

    def mixture(self, weights: np.ndarray) -> tuple[Form, float]:
        """The sum of the terms times `weights`, without their shifts, and what one of its user's
        values is in this form's units."""
        weighted = [
            (weight * one.factor / one.form.unit, one.form)
            for weight, one in zip(weights, self.scenarios, strict=True)
            if weight > 0
        ]
        if len(weighted) > 1:
            return form_of_sum(weighted), 1.0
        factor, form = weighted[0]
        return form, factor

    def is_tight(self, bound: float, units: float) -> bool:
        return self.attainable(bound) <= units + abs(units) * ROUNDOFF

    def attainable(self, bound: float) -> float:
        """The highest value up to `bound` that some set can have."""
        if not math.isfinite(bound) or not self._steps.all():
            return bound
        reach = bound * (1 + ROUNDOFF)
        highest = self._bases + np.floor((reach - self._bases) / self._steps) * self._steps
        shifts = np.array([one.shift for one in self.scenarios])
        highest = np.where(self._bases <= reach, highest, np.where(shifts <= reach, shifts, 0.0))
        return min(bound, float(highest.max()))

    def goals_of_terms(self, goal: float) -> np.ndarray:
        """For each term, the least value from `goal` up that it can have. All have a matrix."""
        steps = np.ceil((goal * (1 - ROUNDOFF) - self._bases) / self._steps)
        return np.where(steps > 0, np.maximum(goal, self._bases + steps * self._steps), goal)

    @cached_property
    def _bases(self) -> np.ndarray:
        return np.array([one.base for one in self.scenarios])

    @cached_property
    def _steps(self) -> np.ndarray:
        """Each term is worth its base plus a multiple of its step, which is 0 without a matrix."""
        matrices = [(one.factor, one.form.matrix) for one in self.scenarios]
        return np.array([factor * matrix.step if matrix else 0.0 for factor, matrix in matrices])

    def reported_bound(self, units: float, k: int) -> float:
        return super().reported_bound(self.attainable(units), k)

    def bound_margin(self, k: int) -> float:
        return max(one.factor * one.form.bound_margin(k) for one in self.scenarios)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        uncertainty = max(
            one.factor * one.form.uncertainty(members, max(0.0, left - one.base) / one.factor)
            for one in self.scenarios
        )
        is_one_term = len(self.scenarios) == 1  # which knows better what is negligible
        return uncertainty if is_one_term or uncertainty > _NEGLIGIBLE_AMONG_TERMS * left else 0.0

    @property
    def submodular_parts(self) -> Sequence[Form]:
        return self.components


class _LeastState(CombinedState):
    _form: LeastForm

    def total(self) -> float:
        size = len(self._members)
        return float(min(one.value(part.total(), size) for one, part in self._terms))

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        after = [one.value(part.total() + part.gains_of(items)) for one, part in self._terms]
        return np.min(after, axis=0) - self.total()

    def _values(self) -> Tensor:
        return self._least(self._ask(lambda part: part._values()), self._sizes)

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        def gains(state: _LeastState, candidates: Tensor | None) -> Tensor:
            sizes = state._sizes[:, None] + (state._for_each_set(candidates) >= 0)
            return state._rise(state._ask_gains(candidates), sizes) * factor

        return self._in_parts(gains, candidates, copies=len(self._parts))

    def _losses(self) -> Tensor:
        sizes = self._sizes[:, None] - (self._sets >= 0).long()
        return 0 - self._rise(self._ask(lambda part: -part._losses()), sizes)

    def _prefixes(self) -> Tensor:
        return self._least(self._ask(lambda part: part._prefixes()), self._prefix_sizes)

    def _rise(self, changes: list[Tensor], sizes: Tensor) -> Tensor:
        """By how much the least rises if the terms' values change, and the sets get `sizes`."""
        values = self._ask(lambda part: part._values()[:, None])
        after = [value + change for value, change in zip(values, changes, strict=True)]
        return self._least(after, sizes) - self._least(values, self._sizes[:, None])

    def _least(self, units: list[Tensor], sizes: Tensor) -> Tensor:
        pairs = zip(self._form.scenarios, units, strict=True)
        return reduce(torch.minimum, (one.value(own, sizes) for one, own in pairs))

    @property
    def _terms(self) -> list[tuple[Scenario, State]]:
        return list(zip(self._form.scenarios, self._parts, strict=True))


def _best_gain(scenario: Scenario) -> float:
    """Exact, so that it is the same on every storage."""
    form = scenario.form
    empty = form.state(np.arange(0))
    best = float(empty.gains_of(np.array([form.singles.argmax()]))[0])
    rivals = np.flatnonzero(form.singles > best)
    if len(rivals):
        best = max(best, float(empty.gains_of(rivals).max()))
    return scenario.factor * best
