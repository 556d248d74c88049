"""Objectives with a benefit matrix W: f(S) = sum over targets t of max over i in S of W[i, t].

A set gives each target a level, which is its best benefit. Benefits are whole numbers of units.
"""

from abc import ABC, abstractmethod

import numpy as np
from torch import Tensor

from gpupro.core import costs
from gpupro.matrix.reader import Reader
from gpupro.objectives.forms.form import Form, Work
from gpupro.objectives.forms.state import Sets, Shortlist, State, on_device
from gpupro.ops.cpu.loops import raise_by_row, sparse_gains
from gpupro.ops.cpu.picks import Picks, Rival, pick_rows
from gpupro.ops.rows import BestTwo, HostRows

# Sets keep their levels if a row has this share of the targets. Shorter rows are quick to reread.
_LONG_ROW_SHARE = 0.25


class BenefitMatrix(Form):
    """Arrays here are on the host, and span all the targets."""

    width: int  # the number of targets
    step: float  # every set is worth a multiple of this

    @property
    @abstractmethod
    def reader(self) -> Reader:
        """It scores batches of sets on `device`."""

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
    def over(self, levels: np.ndarray | Tensor) -> "Levels":
        """The gains over `levels` [targets], which may also be a tensor from the reader.

        Over a stack of levels [count, targets], gains are [count, items].
        """

    def batch(self, sets: Sets) -> "MatrixState":
        return MatrixState(self, sets)

    @property
    def matrix(self) -> "BenefitMatrix":  # type: ignore[override]
        return self

    def _work(self, per_pass: float, per_evaluation: float) -> Work:
        per_gain = min(costs.MOST_FOR_A_GAIN, costs.DENSE_CELL * self.width)
        return Work(per_pass, per_gain, per_evaluation)

    def is_tight(self, bound: float, units: float) -> bool:
        return bound < units + self.step


class Levels(ABC):
    """A level for each target, whether some set gives it or a bound chose it."""

    @abstractmethod
    def total(self) -> float: ...

    @abstractmethod
    def gains_of(self, items: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def bounds_of(self, items: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def shortlist(self, items: np.ndarray, state: "MatrixState") -> Shortlist:
        """For the `state` that has these levels."""


class MatrixState(State):
    """Each answer comes from the members' rows, unless their levels are at hand."""

    _form: BenefitMatrix
    _levels: Tensor | None = None  # [sets, 1, this rank's targets]
    _searched: Levels | None = None  # those of a single set, as a search asks about them

    def grown(self, items: np.ndarray, levels: np.ndarray | Tensor) -> "MatrixState":
        """The state of this one set and `items`, which together have these `levels`."""
        state = self._form.batch([np.append(self._members, items)])
        state._searched = self._form.over(levels)
        return state

    def total(self) -> float:
        return self._search().total()

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        return self._search().gains_of(items)

    def bounds_of(self, items: np.ndarray) -> np.ndarray:
        return self._search().bounds_of(items)

    def shortlist(self, items: np.ndarray) -> Shortlist:
        return self._search().shortlist(items, self)

    def _values(self) -> Tensor:
        if self._levels is None:
            return self._form.reader.set_values(self._sets)
        return self._form.reader.values_at(self._levels)

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        reader = self._form.reader
        if candidates is None:
            return reader.all_gains(self._sets, 1, factor)[..., 0]
        unread = self._sets if self._levels is None else self._sets[:, :0]
        return reader.set_gains(unread, candidates, 1, self._levels)[..., 0].mul_(factor)

    def _losses(self) -> Tensor:
        return self._form.reader.member_losses(self._sets)

    def _prefixes(self) -> Tensor:
        return self._form.reader.set_gains(self._sets, None)[..., 0].cumsum_(1)

    def _removals(self, tau: int) -> tuple[Tensor, Tensor]:
        return self._form.reader.greedy_removals(self._sets, tau)

    def _change(self, sets: Sets, added: Sets | None) -> None:
        super()._change(sets, added)
        reader, self._searched = self._form.reader, None
        with self._working():
            if added is None:
                self._levels = None
            elif self._levels is not None:
                reader.raise_levels(self._levels, on_device(added, reader.device))
            elif self._are_levels_worth_keeping:
                self._levels = reader.levels_of(self._sets)

    def _taken(self, rows: slice | Tensor) -> "MatrixState":
        taken = super()._taken(rows)
        if self._levels is not None and taken._are_levels_worth_keeping:
            taken._levels = self._levels[rows].clone()
        return taken

    @property
    def _are_levels_worth_keeping(self) -> bool:
        form = self._form
        has_long_rows = form.reader.longest >= _LONG_ROW_SHARE * form.width
        return has_long_rows and len(self) * form.width <= form.cells

    def _search(self) -> Levels:
        if self._searched is None:
            with self._working():
                if self._levels is None:
                    self._levels = self._form.reader.levels_of(self._sets)
                self._searched = self._form.over(self._levels[0, 0])
        return self._searched


class RowShortlist(Shortlist):
    """Item `items[j]` is the row `rows[j]` of `matrix`, which compiled loops score on the host."""

    _state: MatrixState

    def __init__(
        self,
        items: np.ndarray,
        state: MatrixState,
        matrix: HostRows,
        rows: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        """It raises `levels`, which are those of `state`."""
        super().__init__(items, state)
        self.matrix, self.rows, self.levels = matrix, rows, levels
        self.picked: list[int] = []  # places

    @property
    def state(self) -> MatrixState:
        return self._state.grown(self.items[self.picked], self.levels)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self._state._form.evaluations += len(places)
        gains = np.empty((1, len(places)))
        sparse_gains(self.matrix, self.rows[places], self.levels[None], gains, 0)
        return gains[0]

    def add(self, place: int) -> None:
        raise_by_row(self.matrix, self.rows[place], self.levels)
        self.picked.append(place)

    def add_greedily(self, bounds: np.ndarray, rival: Rival, most: int) -> Picks:
        picks, scored = pick_rows(self.matrix, self.rows, None, self.levels, bounds, rival, most)
        self._state._form.evaluations += scored
        self.picked += picks.places.tolist()
        return picks
