"""The public face of every objective, and the base class for users' own."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from gpupro.core.arrays import kept_labels
from gpupro.core.display import Summarized
from gpupro.core.errors import InputError, real_number, whole_number
from gpupro.core.units import Reach, Units
from gpupro.objectives.forms.batches import CheckedSets, checked_chances, checked_sets, is_set
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.hooks import HookForm
from gpupro.objectives.forms.multilinear import RankedColumns
from gpupro.objectives.forms.state import State

if TYPE_CHECKING:
    from gpupro.matrix.cascades import Cascades
    from gpupro.objectives.siting.travel import Travel


Labels = Iterable[Hashable] | None

_HOOK_BATCH = 8  # a user's function is dear, so a lazy search scores few items at a time


class _OperandError(InputError, TypeError):
    """Python's operators raise a TypeError for an operand of the wrong kind."""


class Objective(Summarized, torch.nn.Module):
    """A normalized, monotone, submodular function on sets of the items 0 to n - 1.

    Subclass it, and write `evaluate`; add `evaluate_gains` if gains have a faster formula. Both
    are given int64 tensors on the device of the module's buffers.

    Objectives on the same items can be added and scaled, as in `f + 0.5 * g` or `f / 2`.

    Args:
        n: The number of items.
        labels: A name for each item; by default, its index.

    >>> import torch, gpupro
    >>> class RootOfSum(gpupro.Objective):
    ...     def __init__(self, weights):
    ...         super().__init__(len(weights))
    ...         self.register_buffer("weights", weights)
    ...
    ...     def evaluate(self, sets):
    ...         return self.weights[sets].sum(1).sqrt()
    >>> f = RootOfSum(torch.tensor([9.0, 1.0, 16.0]))
    >>> f([0, 2]).item(), gpupro.greedy(f, 2).indices
    (5.0, [2, 0])
    """

    units: Units = Units()
    """How its values are stated: `Siting` gives a mean distance, or the weight within reach."""

    # What a built-in objective may declare. Other layers read it through `facts.py`.
    _travel: "Travel | None" = None  # the distances from its items to its targets
    _cascades: "Cascades | None" = None  # the model, if its targets are samples of cascades
    _sample: str | None = None  # what the values are about, if they are estimates
    _total: float | None = None  # the value of all items, if it is known without a pass over them
    _demand: float | None = None  # the value if every target were served, if that may be more
    # For explanations, where there is a benefit matrix. Each covers all ranks' targets.
    _target_weights: np.ndarray | None = None  # as the user gave them; None is 1 each
    _target_labels: Sequence[Any] | None = None  # None is 0, 1, 2...

    def __init__(self, n: int, *, labels: Labels = None) -> None:
        super().__init__()
        self.n = whole_number("n, the number of items,", n, least=1)
        self._labels = range(self.n) if labels is None else kept_labels(labels)
        self._ranked_columns: RankedColumns | None = None  # made by the first `multilinear`
        if len(self._labels) != self.n:
            raise InputError(f"{len(self._labels)} labels for {self.n} items: give one for each")

    def evaluate(self, sets: Tensor) -> Tensor:
        """The values [batch] of `sets` [batch, size], each of distinct items. Size may be 0."""
        if type(self)._form is not Objective._form:  # a built-in objective needs no hooks
            return self(sets)
        raise NotImplementedError(f"{type(self).__name__} must define evaluate(sets)")

    def evaluate_gains(self, chosen: Tensor, candidates: Tensor) -> Tensor:
        """The marginal gains [candidates] of items that are not among `chosen` [size]."""
        sets = torch.cat([chosen.expand(len(candidates), -1), candidates[:, None]], 1)
        return self.evaluate(sets) - self.evaluate(chosen[None])

    def forward(self, indices: Any) -> Tensor:
        """The value of each set, as float64 [sets]. A single set gives a 0-d tensor.

        Args:
            indices: An int64 tensor [sets, k] in which -1 pads, a boolean mask [sets, n], a list
                of sets, or the items of a single set. An item that occurs twice counts once.
        """
        return self._ask(checked_sets(indices, self.n), lambda state: state.value)

    def gains(self, indices: Any, candidates: Any = None) -> Tensor:
        """What each item would add to each set: [sets, n], or [n] for a single set.

        Args:
            indices: The sets, as for calling the objective.
            candidates: Only these items, as [c] for all sets or [sets, c].
        """
        return self._ask(checked_sets(indices, self.n), lambda state: state.gains(candidates))

    def losses(self, sets: Any) -> Tensor:
        """What the removal of each member alone would cost: [sets, k], with 0 for padding.

        Args:
            sets: As for calling the objective.

        >>> import gpupro
        >>> gpupro.Coverage(["abc", "abd", "ef"]).losses([0, 1, 2]).tolist()
        [1.0, 1.0, 2.0]
        """
        return self._ask(checked_sets(sets, self.n, keeps_places=True), State.losses)

    def prefix_values(self, sets: Any) -> Tensor:
        """The value of the first 1, 2, ... k members of each set: [sets, k].

        Args:
            sets: As for calling the objective.

        >>> import gpupro
        >>> gpupro.Coverage(["abc", "abd", "ef"]).prefix_values([0, 1, 2]).tolist()
        [3.0, 4.0, 6.0]
        """
        return self._ask(checked_sets(sets, self.n, keeps_places=True), State.prefix_values)

    def state(self, sets: Any) -> State:
        """The sets as a `State`, which stays on the device while items join and leave.

        Args:
            sets: As for calling the objective. A tensor [sets, 0] starts them empty.
        """
        return self._state_of(checked_sets(sets, self.n, keeps_places=True))

    def multilinear(self, y: Any) -> Tensor:
        """The exact mean value of a set that has item i by the chance `y[..., i]`: float64 [...].

        It is differentiable in `y`, and needs an objective with a benefit matrix.

        Args:
            y: Chances from 0 to 1, as [..., n].

        >>> import gpupro
        >>> gpupro.Coverage(["ab", "bc"]).multilinear([0.5, 0.5]).item()
        1.75
        """
        chances = checked_chances(y, self.n, self.device)
        self._note_evaluations(chances[..., 0].numel())
        return self._multilinear(chances)

    @cached_property
    def labels(self) -> list[Any]:
        """The user's name for each item; by default, its index."""
        return list(self._labels)

    def index(self, labels: Iterable[Hashable]) -> list[int]:
        """The indices of the items with these `labels`."""
        wanted = labels.tolist() if hasattr(labels, "tolist") else labels
        if isinstance(wanted, str) or not isinstance(wanted, Iterable):
            raise InputError(f"index takes a list of labels, such as [{wanted!r}]")
        return [self._position(label) for label in wanted]

    @property
    def device(self) -> torch.device:
        tensor = next(chain(self.buffers(), self.parameters()), None)
        return torch.device("cpu") if tensor is None else tensor.device

    def __add__(self, other: "Objective") -> "Objective":
        if isinstance(other, Objective):
            return _weighted_sum((1.0, self), (1.0, other))
        if is_set(other):
            raise _OperandError(
                f"only objectives can be added, not {type(other).__name__}: for a score of each "
                "item, write f + gpupro.Modular(scores)"
            )
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, weight: float) -> "Objective":
        if is_set(weight) and np.prod(getattr(weight, "shape", 0)) != 1:
            raise _OperandError(
                "an objective's weight is one number: to weigh its targets, build it with "
                "weights=, and for a score of each item, write f + gpupro.Modular(scores)"
            )
        weight = weight.item() if hasattr(weight, "item") else weight
        if not isinstance(weight, Real):
            return NotImplemented
        return _weighted_sum((real_number("an objective's weight", weight, 0), self))

    def __truediv__(self, divisor: float) -> "Objective":
        divisor = divisor.item() if hasattr(divisor, "item") else divisor
        if not isinstance(divisor, Real):
            return NotImplemented
        if not float(divisor) > 0:
            raise InputError(f"an objective can only be divided by more than 0, not {divisor}")
        return self * (1 / float(divisor))

    __radd__, __rmul__ = __add__, __mul__
    # NumPy and pandas then leave `array + f` to the methods above.
    __array_ufunc__ = None
    __pandas_priority__ = 10_000

    # What a built-in objective may override.

    def _form(self) -> Form:
        has_own_gains = type(self).evaluate_gains is not Objective.evaluate_gains
        return HookForm(self, self.device, _HOOK_BATCH, has_own_gains)

    def _multilinear(self, chances: Tensor) -> Tensor:
        if self._ranked_columns is None:
            if (matrix := self._form().matrix) is None:
                raise InputError(
                    f"multilinear needs a benefit matrix, which {type(self).__name__} lacks, so "
                    "its mean has no closed form: average f(torch.rand(samples, n) < y) instead"
                )
            self._ranked_columns = RankedColumns(matrix, self.device)
        return self._ranked_columns.mean_value(chances)

    def _value_of_all(self) -> float:
        """The value of all items together, or NaN if that would take too long."""
        if self._total is not None:
            return float(self._total)
        form = self._form()
        return form.reported(form.values([np.arange(self.n)])[0], self.n)

    def _whole_demand(self) -> float:
        """The value if every target were served in full, even those that no item serves."""
        if self.units.is_distance:
            raise InputError(
                "a share of a mean distance means nothing: give mean_distance=, or build the "
                "Siting with a radius"
            )
        if self._travel is not None:
            return self._travel.total_weight
        return self._value_of_all() if self._demand is None else self._demand

    def _reach(self, indices: np.ndarray) -> Reach | None:
        """For a result: which targets these picks leave out, if the objective has distances."""
        return None if self._travel is None else self._travel.reach(indices)

    def _term_values(self, indices: np.ndarray) -> dict[Hashable, float] | None:
        """For a result: what these picks are worth to each term, if it is the least of some."""
        return None

    def _review(self, indices: list[int], value: float) -> None:
        """Warn if `value`, which a result is about to report for these picks, is misleading."""

    def _summary(self) -> dict[str, str]:
        return {"items": f"{self.n:,}"}

    def _note_evaluations(self, evaluations: int) -> None:
        if (tally := _current.get()) is not None and tally.f is self:
            tally.direct += evaluations

    def _state_of(self, given: CheckedSets) -> State:
        state = self._form().batch(given.sets)
        state._owner, state._is_padded = self, given.is_padded
        return state

    def _ask(self, given: CheckedSets, question: Callable[[State], Tensor]) -> Tensor:
        answer = question(self._state_of(given))
        return answer if given.is_batch else answer[0]

    def _labels_of(self, indices: Iterable[int]) -> list[Any]:
        return [self._labels[index] for index in indices]

    def _position(self, label: Hashable) -> int:
        if label not in self._positions:
            raise InputError(f"no item is labelled {label!r}: labels look like {self._labels[0]!r}")
        if (position := self._positions[label]) is None:
            raise InputError(f"several items are labelled {label!r}: give each its own label")
        return position

    @cached_property
    def _positions(self) -> dict[Hashable, int | None]:
        counts = Counter(self._labels)
        return {label: i if counts[label] == 1 else None for i, label in enumerate(self._labels)}


def _weighted_sum(*weighted: tuple[float, Objective]) -> Objective:
    from gpupro.objectives.combined import WeightedSum  # which imports this module

    return WeightedSum(weighted)


def form_of(f: Objective) -> Form:
    if not isinstance(f, Objective):
        raise InputError(
            f"f must be an objective, not {type(f).__name__}: wrap a graph in gpupro.DomSet, "
            "vectors in gpupro.Exemplar, or a function in gpupro.SetFunction"
        )
    form = f._form()
    if (tally := _current.get()) is not None and tally.f is f:
        tally.forms.append(form)
    return form


@dataclass
class Tally:
    """The evaluations that someone else's code makes of the objective `f`."""

    f: object
    direct: int = 0  # values and gains that were asked of `f` itself
    forms: list[Form] = field(default_factory=list)  # of the algorithms that ran on it

    @property
    def evaluations(self) -> int:
        return self.direct + sum(form.evaluations for form in self.forms)


_current: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting(f: object) -> Iterator[Tally]:
    """Count the evaluations of `f` that are made inside. An outer count does not see them."""
    tally = Tally(f)
    token = _current.set(tally)
    try:
        yield tally
    finally:
        _current.reset(token)
