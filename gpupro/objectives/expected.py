"""The mean value of an objective whose picks fail by chance."""

import math

from torch import Tensor

from gpupro.core.errors import InputError, real_number
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.forms.expected import ExpectedForm
from gpupro.objectives.forms.form import Form


class Expected(Objective):
    """The mean value of `f` if each pick fails by the chance `failure`, independently.

    A target's j-th best pick serves it with the chance (1 - failure) failure^(j - 1). The value is
    exact, and not sampled. For `Siting` this is the reliability p-median problem (Snyder and Daskin
    2005): a mean distance stays a mean distance, and counts `unserved` where every pick fails.

    Args:
        f: An objective with a benefit matrix, such as `Siting`, `DomSet` or `FacilityLocation`.
        failure: The chance that a pick fails, from 0 to under 1.

    >>> import gpupro
    >>> f = gpupro.Expected(gpupro.Coverage(["abcd", "abcd", "e"]), failure=0.5)
    >>> f([0]).item(), f([0, 1]).item(), gpupro.select(f, 2, 0).indices
    (2.0, 3.0, [0, 1])
    """

    def __init__(self, f: Objective, failure: float) -> None:
        if form_of(f).matrix is None:
            raise InputError(
                f"Expected needs an objective with a benefit matrix, which {type(f).__name__} "
                "lacks: use tau to plan for its losses. In a WorstOf, make each term Expected"
            )
        super().__init__(f.n, labels=f._labels)
        self.failure = real_number("failure", failure, 0)
        if self.failure >= 1:
            raise InputError(f"failure is a chance under 1, not {failure:g}: 5% is 0.05")
        self.f = f
        self.units = f.units
        self._travel, self._sample = f._travel, f._sample
        self._target_weights, self._target_labels = f._target_weights, f._target_labels

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _form(self) -> Form:
        matrix = self.f._form().matrix
        assert matrix is not None
        return ExpectedForm(matrix, self.failure)

    def _multilinear(self, chances: Tensor) -> Tensor:
        """An item serves if it is in, and does not fail."""
        return self.f._multilinear(chances * (1 - self.failure))

    def _value_of_all(self) -> float:
        return math.nan if math.isnan(self.f._value_of_all()) else super()._value_of_all()

    def _whole_demand(self) -> float:
        return self.f._whole_demand()

    def _summary(self) -> dict[str, str]:
        chance = f"each pick fails with the chance {self.failure:g}"
        return super()._summary() | {"mean of": f"{type(self.f).__name__}, if {chance}"}
