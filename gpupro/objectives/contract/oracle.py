"""What algorithms and adversaries may ask of an objective.

An objective holds data, and never changes. An oracle answers questions about it for one run, and
counts them. Items and answers are NumPy arrays on the host, in the oracle's own units.

A state is whatever an oracle needs to remember of a set in order to give gains. Callers only pass
it back, so they need not know the storage, the device or the ranks.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from gpupro.objectives.contract.picking import pick_lazily
from gpupro.objectives.contract.sums import ConcaveSums
from gpupro.ops.cpu.picks import Picks, Rival
from gpupro.ops.rows import BestTwo, HostRows
from gpupro.runtime import costs
from gpupro.runtime.effort import Effort
from gpupro.runtime.ranks import Ranks

State = TypeVar("State")

NEGLIGIBLE = 1e-6  # rounding under this share of a value does not stand in the way of a proof


class Oracle(ABC, Generic[State]):
    n: int
    batch_size: int  # how many items are worth scoring together
    evaluations = 0
    has_exact_bounds = True  # whether `bounds` are the gains themselves
    is_trusted = True  # whether the function is known to be normalized, monotone and submodular
    lookahead = 0  # how many likely items `prefetch` has a use for
    roundoff = 0.0  # relative, in the values given so far
    unit = 1.0  # the user's value of one unit
    offset = 0.0  # what every set but the empty one is worth to the user besides
    terms: Sequence[tuple[float, "Oracle[Any]"]] = ()  # of a weighted sum, with their factors
    _ranks = Ranks()

    # Required of every oracle.

    @abstractmethod
    def state(self, items: np.ndarray) -> State:
        """The state of a set."""

    @abstractmethod
    def extended(self, state: State, items: np.ndarray) -> State:
        """The state once `items` have joined the set. The old state may be overwritten."""

    @abstractmethod
    def value(self, state: State) -> float:
        """The value of the state's set."""

    @abstractmethod
    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        """The value of each set."""

    @abstractmethod
    def gains(self, state: State, items: np.ndarray) -> np.ndarray:
        """How much each of `items` would add to the state's set."""

    # Optional: an oracle overrides these where it has a faster or a more exact way.

    @property
    def matrix(self) -> "BenefitMatrix[State] | None":
        """The benefit matrix, if the objective has one. It allows far faster searches."""
        return None

    @property
    def sums(self) -> ConcaveSums | None:
        """Its parts, if the objective is a sum of concave functions. They too speed up searches."""
        return None

    @property
    def submodular_parts(self) -> Sequence["Oracle[Any]"]:
        """The functions of which it is the least. Bounds hold if each of those is submodular."""
        return [self]

    @property
    def stand_in(self) -> "Oracle[Any]":
        """A submodular function like this one, on which greedy can find a start."""
        return self

    def bounds(self, state: State, items: np.ndarray) -> np.ndarray:
        """At least `gains`, and maybe much cheaper. No decision may rest on these alone."""
        return self.gains(state, items)

    @cached_property
    def singles(self) -> np.ndarray:
        """`bounds` for all items given the empty set, and so given any set. Read only."""
        return self.gains(self.state(np.arange(0)), np.arange(self.n))

    def prefetch(self, items: np.ndarray, likely: np.ndarray) -> None:
        """A hint that exact gains are needed for `items`, and may soon be for `likely`."""

    def shortlist(self, items: np.ndarray, state: State) -> "Shortlist[State]":
        """The sorted `items`, ready to be scored again and again as `state` grows."""
        return Shortlist(self, items, state)

    @property
    def shortlists_cost_nothing(self) -> bool:
        """Whether a shortlist of every item is as quick to make as a short one."""
        return False

    @property
    def work_per_pass(self) -> float:
        """The cost of all items' gains."""
        return self.n * self.work_per_evaluation

    @property
    def work_per_gain(self) -> float:
        """The cost of one item's gain among many. It is the same on every storage."""
        matrix = self.matrix
        if matrix is None:
            return self.work_per_pass / self.n
        return min(costs.MOST_FOR_A_GAIN, costs.DENSE_CELL * matrix.width)

    @property
    def work_per_evaluation(self) -> float:
        return costs.EVALUATION

    @property
    def work_done(self) -> float:
        """The cost of the answers so far."""
        return self.work_per_evaluation * self.evaluations

    def is_tight(self, bound: float, units: float) -> bool:
        """Whether no value up to `bound` is higher than `units`, rounding aside."""
        return bound <= units + abs(units) * 1e-12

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
        margin = abs(units) * (1e-12 + 4 * k * self.roundoff) + self.bound_margin(k)
        return self.reported(units + margin, 1)

    def bound_margin(self, k: int) -> float:
        """The units by which the rounding of the data may have lowered such a bound."""
        return 0.0

    # The same for every oracle.

    @property
    def tolerance(self) -> float:
        """Differences under this share of the values may be the function's own rounding."""
        return max(1e-6, 100 * self.roundoff)

    def effort(self, time_limit: float | None, default_work: float = np.inf) -> Effort:
        """A limit of `time_limit` seconds or, without one, of `default_work`."""
        return Effort.of(time_limit, self._ranks, default_work)

    def require_same(self, what: str, value: object) -> None:
        """Refuse arguments that differ between the processes that share the objective."""
        self._ranks.require_same(what, value)

    @property
    def is_shared(self) -> bool:
        """Whether other processes must ask the same questions at the same time."""
        return self._ranks.size > 1

    @contextmanager
    def charged_to(self, effort: Effort) -> Iterator[None]:
        """Spend `effort` on the evaluations made inside."""
        before = self.work_done
        yield
        effort.spend(self.work_done - before)


class Shortlist(Generic[State]):
    """A few items, and a state that grows by some of them. A place is a position in `items`."""

    def __init__(self, oracle: Oracle[State], items: np.ndarray, state: State) -> None:
        self.oracle, self.items, self._state = oracle, items, state

    @property
    def state(self) -> State:
        return self._state

    def gains(self) -> np.ndarray:
        return self.gains_at(np.arange(len(self.items)))

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        return self.oracle.gains(self.state, self.items[places])

    def add(self, place: int) -> None:
        self._state = self.oracle.extended(self._state, self.items[place : place + 1])

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        """Add up to `most` items, the highest gain first, while that gain beats `rival`.

        `bounds` are upper bounds on the items' gains, and are kept up to date: a pick's becomes
        -inf.
        """
        # One call for the whole shortlist costs less than several for its leaders.
        return pick_lazily(self, bounds, rival, most, refreshed_share=0.0)


class BenefitMatrix(ABC, Generic[State]):
    """The matrix W of an objective f(S) = sum over targets t of max over i in S of W[i, t].

    Its entries are whole numbers. Arrays here are on the host, and span all the targets.
    """

    width: int  # the number of targets
    step: float  # every set is worth a multiple of this

    @property
    @abstractmethod
    def host_memory(self) -> int:
        """The bytes that a search may hold on the host."""

    @abstractmethod
    def parts(self, items: np.ndarray) -> list[slice]:
        """Slices of `items` whose rows are few enough to ask for at once."""

    @abstractmethod
    def rows(self, items: np.ndarray, floor: np.ndarray | None = None) -> HostRows:
        """The exact rows of `items`, with only the entries above `floor` [targets], or above 0."""

    @abstractmethod
    def swap_tables(self, rows: HostRows, left: BestTwo, places: int) -> np.ndarray:
        """`Operators.swap_tables` on the objective's device, for rows that a search holds."""

    @abstractmethod
    def state_at(self, levels: np.ndarray) -> State:
        """The state in which each target has the benefit `levels[t]`.

        From levels [count, targets] comes a stack of states, whose gains are [count, items].
        """
