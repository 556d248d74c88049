"""What one run knows about an objective: its structure, its precision and what answers cost.

An objective holds data, and never changes. Each run gets a form of its own, which makes the run's
states and counts their evaluations. Every question about a set goes to a `State`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpupro.core import costs
from gpupro.core.devices import SIZES
from gpupro.core.effort import Effort
from gpupro.core.ranks import Ranks
from gpupro.core.threads import own_threads
from gpupro.objectives.forms.state import Sets, State
from gpupro.ops.cpu.picks import Picks

if TYPE_CHECKING:
    from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
    from gpupro.objectives.forms.sums import ConcaveSums

NEGLIGIBLE = 1e-6  # rounding under this share of a value does not stand in the way of a proof
ROUNDOFF = 1e-12  # float64 loses less than this share of a value in a sum of gains


class Work(NamedTuple):
    """What answers cost, as `costs` counts."""

    per_pass: float  # all items' gains
    per_gain: float  # one item's gain among many, which is the same on every storage
    per_evaluation: float  # one answer on its own


class Form(ABC):
    device = torch.device("cpu")  # where its states compute
    n: int
    batch_size: int  # how many items are worth scoring together
    evaluations = 0
    has_exact_bounds = True  # whether `bounds_of` gives the gains themselves
    is_trusted = True  # whether the function is known to be normalized, monotone and submodular
    shortlists_cost_nothing = False  # whether one of all items is as quick to make as a short one
    lookahead = 0  # how many likely items `prefetch` has a use for
    roundoff = 0.0  # relative, in the values given so far
    unit = 1.0  # the user's value of one unit
    offset = 0.0  # what every set but the empty one is worth to the user besides
    terms: Sequence[tuple[float, "Form"]] = ()  # of a weighted sum, with their factors
    ranks = Ranks()
    # These structures allow far faster searches. A form that has one gives itself.
    matrix: "BenefitMatrix | None" = None
    sums: "ConcaveSums | None" = None  # for a sum of concave functions

    @abstractmethod
    def batch(self, sets: Sets) -> State:
        """The state of many sets."""

    def state(self, items: np.ndarray) -> State:
        """The state of one set."""
        return self.batch([items])

    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        """The value of each set, in units. They count as evaluations."""
        self.evaluations += len(sets)
        return self.batch(sets).totals()

    # Optional: a form overrides these where it has a faster or a more exact way.

    @property
    def submodular_parts(self) -> Sequence["Form"]:
        """The functions of which it is the least. Bounds hold if each of those is submodular."""
        return [self]

    @property
    def stand_in(self) -> "Form":
        """A submodular function like this one, on which greedy can find a start."""
        return self

    @cached_property
    def singles(self) -> np.ndarray:
        """`bounds_of` all items given the empty set, and so given any set. Read only."""
        return self.state(np.arange(0)).gains_of(np.arange(self.n))

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:  # noqa: B027
        """A hint that exact gains are needed for `items`, and may soon be for `likely`."""

    def picks_on_device(
        self, members: list[int], bounds: np.ndarray, count: int
    ) -> Iterator[Picks]:
        """Greedy's next picks, up to `count`, if a GPU can make them. Their places are items.

        `bounds` bounds every gain, and is -inf for the items that may not be picked.
        """
        return iter(())

    @cached_property
    def cells(self) -> int:
        """How many numbers a temporary may have. It is the same on every rank."""
        return SIZES[self.device.type].tile

    @cached_property
    def work(self) -> Work:
        return self._work(self.n * costs.EVALUATION, costs.EVALUATION)

    def _work(self, per_pass: float, per_evaluation: float) -> Work:
        return Work(per_pass, per_pass / self.n, per_evaluation)

    @property
    def work_done(self) -> float:
        """The cost of the answers so far."""
        return self.work.per_evaluation * self.evaluations

    def is_tight(self, bound: float, units: float) -> bool:
        """Whether no value up to `bound` is higher than `units`, rounding aside."""
        return bound <= units + abs(units) * ROUNDOFF

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        """How far rounding may have moved `left`, a value of some `members`, if that matters."""
        return 0.0

    def observed_flaw(self) -> str | None:
        """Evidence, among the answers so far, that the function is not monotone and submodular."""
        return None

    def reported(self, units: float, size: int) -> float:
        """The user's value of a set of `size` items that is worth `units`."""
        return float(units) * self.unit + (self.offset if size else 0.0)

    def reported_bound(self, units: float, k: int) -> float:
        """The user's value of an upper bound made of k gains, with room for their rounding."""
        margin = abs(units) * (ROUNDOFF + 4 * k * self.roundoff) + self.bound_margin(k)
        return self.reported(units + margin, 1)

    def bound_margin(self, k: int) -> float:
        """The units by which the rounding of the data may have lowered such a bound."""
        return 0.0

    # The same for every form.

    @property
    def tolerance(self) -> float:
        """Differences under this share of the values may be the function's own rounding."""
        return max(NEGLIGIBLE, 100 * self.roundoff)

    @contextmanager
    def counted_in(self, effort: Effort) -> Iterator[None]:
        """Spend `effort` on the evaluations made inside."""
        before = self.work_done
        yield
        effort.spend(self.work_done - before)


class CombinedForm(Form):
    """The form of an objective that is made of others, whose forms are its `components`."""

    def __init__(self, components: Sequence[Form]) -> None:
        self.components = components
        self.n, self.device = components[0].n, components[0].device
        self.batch_size = min(form.batch_size for form in components)
        self.cells = min(form.cells for form in components)
        self.ranks = max((form.ranks for form in components), key=lambda ranks: ranks.size)
        self.is_trusted = all(form.is_trusted for form in components)

    @cached_property
    def work(self) -> Work:
        return Work(*map(sum, zip(*(form.work for form in self.components), strict=True)))

    def observed_flaw(self) -> str | None:
        return next(filter(None, (form.observed_flaw() for form in self.components)), None)


class CombinedState(State):
    """It holds a state for each component of its form."""

    _form: CombinedForm

    def __init__(self, form: CombinedForm, sets: Sets) -> None:
        super().__init__(form, sets)
        self._parts = [part.batch(sets) for part in form.components]

    def _ask(self, question: Callable[[State], Tensor]) -> list[Tensor]:
        """The parts' answers, on this state's device."""
        answers = []
        for part in self._parts:
            with part._working():
                answers.append(question(part).to(self._form.device))
        return answers

    def _ask_gains(self, candidates: Tensor | None) -> list[Tensor]:
        def gains(part: State) -> Tensor:
            own = None if candidates is None else candidates.to(part._form.device)
            return part._gains(own, factor=1.0)

        return self._ask(gains)

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        for part in self._parts:
            part._change(sets, added)

    def _working(self) -> Any:
        """A user's own function among the parts may use torch's threads."""
        return own_threads() if self._form.is_trusted else nullcontext()
