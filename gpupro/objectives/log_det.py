"""The log-determinant, which rewards picks that differ from each other."""

import math
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from gpupro.core import costs
from gpupro.core.arrays import matmul
from gpupro.core.devices import Device, require_memory
from gpupro.core.errors import InputError, real_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.matrix.square import (
    SquareMatrix,
    StoredSquare,
    VectorSquare,
    eliminate,
    factorize,
    log_gains,
)
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import BuiltIn
from gpupro.objectives.forms.form import NEGLIGIBLE
from gpupro.objectives.forms.square import SquareForm, SquareState
from gpupro.objectives.forms.state import Shortlist
from gpupro.objectives.inputs.arrays import labels_of
from gpupro.objectives.inputs.squares import (
    NOT_A_KERNEL,
    OfVectors,
    host_square,
    is_kernel,
    stored_kernel,
)

_ROUNDOFF = 2.0**-52
_MOST_FOR_TOTAL = 6_000  # items, whose determinant takes seconds


class LogDet(BuiltIn):
    """f(S) = log det(I + K[S, S]): what S tells of a Gaussian process with the covariance K.

    Args:
        kernel: K, as [items, items], dense or sparse. It is symmetric and positive semidefinite.
        labels: A name for each item, in place of the data's own.
        device: Where values and gains are returned. They are computed on the host.
        memory: The bytes that may be used, as a number or as text such as "2GB".
        group: A `torch.distributed` process group. Each of its ranks holds the whole kernel.

    >>> import gpupro
    >>> f = gpupro.LogDet([[3, 3, 0], [3, 3, 0], [0, 0, 1]])
    >>> gpupro.greedy(f, 2).indices, round(f([0, 2]).exp().item())
    ([0, 2], 8)
    """

    _square: SquareMatrix

    def __init__(
        self,
        kernel: Any,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        data = kernel.x if isinstance(kernel, OfVectors) else kernel
        resources = Resources.of(data, device, memory, group)
        square: SquareMatrix
        with resources.ranks.together():
            if isinstance(kernel, OfVectors):
                square, slack = kernel.square(resources.host_memory), 0.0
                labels = labels_of(data, labels)
            else:
                matrix, labels = host_square(kernel, "the kernel", labels, resources)
                is_narrow = np.array_equal(matrix.diagonal().astype(np.float32), matrix.diagonal())
                square, slack = stored_kernel(matrix, 2.0**-24 if is_narrow else _ROUNDOFF)
        super().__init__(square.n, resources, labels)
        self._square, self._slack, self._singles = square, slack, log_gains(square.diagonal)
        self._memory = resources.host_memory - square.nbytes
        first_row = square.block(np.arange(1), None).tobytes()
        self._ranks.require_same("data", ("LogDet", first_row, square.diagonal.tobytes()))

    @classmethod
    def from_vectors(
        cls,
        x: Any,
        *,
        metric: Literal["cosine", "dot", "rbf"] = "cosine",
        gamma: float | None = None,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From the similarities between vectors, which are computed only where they are needed.

        Args:
            x: The items' vectors, as for `Exemplar`.
            metric: As for `FacilityLocation.from_vectors`, but a negative similarity counts.
            gamma: For "rbf". By default it is one over the items' total variance.
            labels: As for `LogDet`.
            device: As for `LogDet`.
            memory: As for `LogDet`.
            group: As for `LogDet`.

        >>> import gpupro
        >>> gpupro.greedy(gpupro.LogDet.from_vectors([[1, 0], [2, 0], [0, 1]]), 2).indices
        [0, 2]
        """
        if metric not in ("cosine", "dot", "rbf"):
            raise InputError(f"metric must be cosine, dot or rbf, not {metric!r}")
        if gamma is not None and metric != "rbf":
            raise InputError(f'gamma has no meaning for {metric}: drop it, or use metric="rbf"')
        kernel = OfVectors(x, metric, None if gamma is None else real_number("gamma", gamma, 0))
        return cls(kernel, labels=labels, device=device, memory=memory, group=group)

    def _form(self) -> "_DeterminantForm":
        return _DeterminantForm(self)

    @cached_property
    def _is_kernel(self) -> bool:
        return not isinstance(self._square, StoredSquare) or is_kernel(self._square, self._slack)

    def _value_of_all(self) -> float:
        square = self._square
        if isinstance(square, VectorSquare) and square.gamma is None and square.depth < self.n:
            block = matmul(square.vectors.T, square.vectors)  # Sylvester's identity
        elif self.n <= _MOST_FOR_TOTAL:
            block = square.block(np.arange(self.n), None)
        else:
            return math.nan
        block.flat[:: len(block) + 1] += 1
        return self._ranks.agree(float(np.linalg.slogdet(block)[1]))

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"storage": f"{self._square.layout}, on the host"}


class _DeterminantForm(SquareForm):
    def __init__(self, f: LogDet) -> None:
        super().__init__(f._square, f._singles, f._ranks)
        self.f = f

    def factor(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The members' rows of the Cholesky factor at `items`, and the residuals of those."""
        columns = np.concatenate([members, items])
        self.require_room(len(members), len(columns))
        block, residuals = self.square.block(members, columns), self.square.diagonal[columns]
        factorize(block, residuals)
        return block[:, len(members) :], residuals[len(members) :]

    def require_room(self, size: int, count: int) -> None:
        job = f"the Cholesky factor of {size:,} picks among {count:,} items"
        require_memory(16 * size * count, self.f._memory, job, "lower k")

    def _shortlist(self, items: np.ndarray, state: SquareState) -> Shortlist:
        return _FactorShortlist(self, items, state)

    def observed_flaw(self) -> str | None:
        return None if self.f._is_kernel else "not monotone, as its kernel is not semidefinite"

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        # A subset with any other member is worth more than `left`, so only these can matter.
        doubtful = members[self.singles[members] <= 2 * left]
        error = self._error(len(doubtful), self.square.diagonal[doubtful].max(initial=0))
        return error if error > NEGLIGIBLE * left else 0.0

    def bound_margin(self, k: int) -> float:
        return k * (self._error(k, self.square.diagonal.max()) + min(self.f._slack, 1.0))

    def _error(self, size: int, peak: float) -> float:
        """No eigenvalue of I + K is under 1, so entries off by e move the value by size**1.5 e."""
        return size**1.5 * (size + self.square.depth + 40) * _ROUNDOFF * float(peak)

    def _value_of(self, members: np.ndarray, block: np.ndarray) -> float:
        return math.fsum(self._steps_of(members, block))

    def _losses_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        """By Cramer's rule, a member's entry of the inverse is the ratio of two determinants."""
        return -np.log(np.linalg.inv(block + np.eye(len(block))).diagonal())

    def _steps_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        residuals = self.square.diagonal[members]
        factorize(block, residuals)
        lowest = -self.f._slack - self._error(len(members), self.square.diagonal.max())
        if isinstance(self.square, StoredSquare) and residuals.min(initial=0) < 2 * lowest:
            raise InputError(NOT_A_KERNEL)
        return log_gains(residuals)

    def _gains_of(self, members: np.ndarray, items: np.ndarray) -> np.ndarray:
        return log_gains(self.factor(members, items)[1])

    def _work_for(self, size: int, count: int) -> float:
        return size * count * (costs.FETCHED_ENTRY + costs.DENSE_CELL * size)


class _FactorShortlist(Shortlist):
    """Each pick adds one row to the factor, which updates every item's gain."""

    def __init__(self, form: _DeterminantForm, items: np.ndarray, state: SquareState) -> None:
        super().__init__(items, state)
        self.form = form
        self.factor, self.residuals = form.factor(state._members, items)
        self.residuals[np.isin(items, state._members)] = 0

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        return log_gains(self.residuals[places])

    def add(self, place: int) -> None:
        size, count = len(self.state._members), len(self.items)
        if size == len(self.factor):
            self.form.require_room(size + (more := 8 + size // 2), count)
            self.factor = np.concatenate([self.factor, np.empty((more, count))])
        row = self.form.square.block(self.items[place : place + 1], self.items)[0]
        eliminate(self.factor, size, int(place), row, self.residuals)
        self.residuals[place] = 0
        super().add(place)
