"""The log-determinant, which rewards picks that differ from each other."""

import math
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, eigsh

from gpupro.core import costs
from gpupro.core.arrays import matmul
from gpupro.core.devices import Device, require_memory
from gpupro.core.errors import InputError, require_squarable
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
from gpupro.objectives.inputs.amounts import Matrix, host_square
from gpupro.objectives.inputs.arrays import as_matrix, labels_of, on_host, require_within
from gpupro.objectives.inputs.vectors import checked_gamma

_NOT_A_KERNEL = (
    "the kernel is not positive semidefinite, so the log-determinant is not monotone. Clipping or "
    "thinning a similarity causes that. Use LogDet.from_vectors, or add to the kernel's diagonal"
)
_TRIAL_ITEMS = 400  # a kernel is first tested on so many items, which takes milliseconds
_MOST_DENSE = 4_000  # a sparse kernel of more items is tested by its lowest eigenvalue
_ROUNDOFF = 2.0**-52
_MOST_FOR_TOTAL = 6_000  # the determinant of more items takes over a few seconds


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
        resources = Resources.of(kernel, device, memory, group)
        square, slack = kernel, 0.0  # as `from_vectors` gives it
        if not isinstance(kernel, VectorSquare):
            with resources.ranks.together():
                matrix, labels = host_square(kernel, "the kernel", labels, resources)
                square, slack = _stored_kernel(matrix)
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

        `labels`, `device`, `memory` and `group` are as for `LogDet`.

        >>> import gpupro
        >>> gpupro.greedy(gpupro.LogDet.from_vectors([[1, 0], [2, 0], [0, 1]]), 2).indices
        [0, 2]
        """
        gamma = checked_gamma(metric, gamma, ("cosine", "dot", "rbf"))
        resources, labels = Resources.of(x, device, memory, group), labels_of(x, labels)
        with resources.ranks.together():
            kernel = _vector_kernel(x, metric, gamma, resources.host_memory)
        return cls(kernel, labels=labels, device=resources.device, memory=memory, group=group)

    def _form(self) -> "_DeterminantForm":
        return _DeterminantForm(self)

    @cached_property
    def _is_kernel(self) -> bool:
        return isinstance(self._square, VectorSquare) or _is_semidefinite(self._square, self._slack)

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
            raise InputError(_NOT_A_KERNEL)
        return log_gains(residuals)

    def _work_for(self, size: int, count: int) -> float:
        return size * count * (costs.FETCHED_ENTRY + costs.DENSE_CELL * size)


class _FactorShortlist(Shortlist):
    """Each pick adds one row to the factor, which updates every item's gain."""

    def __init__(self, form: _DeterminantForm, items: np.ndarray, state: SquareState) -> None:
        super().__init__(items, state)
        self.form, members = form, state._members
        columns = np.concatenate([members, items])
        self._require_room(len(members), len(columns))
        block, residuals = form.square.block(members, columns), form.square.diagonal[columns]
        factorize(block, residuals)
        self.factor, self.residuals = block[:, len(members) :], residuals[len(members) :]
        self.residuals[np.isin(items, members)] = 0

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        return log_gains(self.residuals[places])

    def add(self, place: int) -> None:
        size, count = len(self.state._members), len(self.items)
        if size == len(self.factor):
            self._require_room(size + (more := 8 + size // 2), count)
            self.factor = np.concatenate([self.factor, np.empty((more, count))])
        row = self.form.square.block(self.items[place : place + 1], self.items)[0]
        eliminate(self.factor, size, int(place), row, self.residuals)
        self.residuals[place] = 0
        super().add(place)

    def _require_room(self, size: int, count: int) -> None:
        job = f"the Cholesky factor of {size:,} picks among {count:,} items"
        require_memory(16 * size * count, self.form.f._memory, job, "lower k")


def _vector_kernel(x: Any, metric: str, gamma: float | None, memory: int) -> VectorSquare:
    x = as_matrix(x, "x", flatten=True)
    job = f"holding {x.shape[0]:,} vectors of {x.shape[1]:,} dimensions"
    require_memory(16 * x.shape[0] * x.shape[1], memory, job, "use fewer items or dimensions")
    vectors = np.array(on_host(x), np.float64, order="C")
    require_within(vectors, "x")
    require_squarable(np.abs(vectors).max())
    if metric == "cosine":
        norms = np.sqrt(np.square(vectors).sum(1, keepdims=True))
        np.divide(vectors, norms, out=vectors, where=norms > 0)
    if metric == "rbf" and gamma is None:
        gamma = 1 / (float(vectors.var(0).sum()) or 1)
    return VectorSquare(vectors, gamma)


def _stored_kernel(matrix: Matrix) -> tuple[StoredSquare, float]:
    """The kernel, and how far under zero its own rounding may have put an eigenvalue.

    Only a sample of the items is tested here, because the full test takes n**3 steps.
    """
    require_within(matrix, "the kernel")
    square = StoredSquare(matrix)
    is_narrow = np.array_equal(square.diagonal.astype(np.float32), square.diagonal)
    roundoff = 2.0**-24 if is_narrow else _ROUNDOFF
    noise = 4 * roundoff * square.n**0.5 + 64 * square.n * 2.0**-52  # the test's own comes second
    slack = noise * float(np.abs(square.diagonal).max())
    sample = np.arange(0, square.n, -(-square.n // _TRIAL_ITEMS))
    block = square.block(sample, sample)
    if np.abs(block - block.T).max() > slack:
        raise InputError("the kernel is not symmetric: give (K + K.T) / 2, or use from_vectors")
    if square.diagonal.min() < 0 or not _has_factor(block, slack):
        raise InputError(_NOT_A_KERNEL)
    return square, slack


def _is_semidefinite(square: StoredSquare, slack: float) -> bool:
    """Whether it is symmetric and positive semidefinite, up to `slack`."""
    matrix = square.matrix
    if abs(matrix - matrix.T).max() > slack:
        return False
    if (2 * square.diagonal + slack >= abs(matrix).sum(1)).all():  # Gershgorin's theorem
        return True
    if isinstance(matrix, np.ndarray) or square.n <= _MOST_DENSE:
        return _has_factor(square.block(np.arange(square.n), None), slack)
    try:
        start = np.random.default_rng(0).normal(size=square.n)
        lowest = eigsh(matrix, 1, which="SA", v0=start, maxiter=300, return_eigenvectors=False)
    except ArpackError:
        return False
    return bool(lowest[0] >= -slack)


def _has_factor(block: np.ndarray, slack: float) -> bool:
    """It overwrites `block`."""
    block.flat[:: len(block) + 1] += slack or np.finfo(np.float64).tiny
    return scipy.linalg.lapack.dpotrf(block.T, overwrite_a=True, clean=False)[1] == 0
