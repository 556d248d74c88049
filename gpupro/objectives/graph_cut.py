"""The graph cut function, where it is monotone."""

from typing import Any

import numpy as np

from gpupro.core import costs
from gpupro.core.arrays import matmul
from gpupro.core.compiling import compiled_sums
from gpupro.core.devices import Device
from gpupro.core.errors import InputError, real_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.matrix.base import units_per_value
from gpupro.matrix.square import StoredSquare
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import BuiltIn
from gpupro.objectives.forms.form import NEGLIGIBLE
from gpupro.objectives.forms.square import SquareForm, SquareState
from gpupro.objectives.forms.state import Shortlist
from gpupro.objectives.inputs.amounts import host_square
from gpupro.objectives.inputs.arrays import require_within
from gpupro.ops.cpu.concave import rows_of
from gpupro.ops.rows import HostRows

_ASYMMETRY = 1e-6  # in float32, a symmetric matrix's row and column may differ by this share


class GraphCut(BuiltIn):
    """f(S) = the sum of S's rows of `similarity`, less `penalty` times the sum of its block [S, S].

    It rewards picks that are similar to all items, and not to each other. A penalty at which a pick
    could lower the value is refused. For a symmetric similarity, up to 0.5 is always allowed.

    Args:
        similarity: [items, items], dense or sparse. None is negative.
        penalty: The weight of the similarities among the picks.
        labels: A name for each item, in place of the data's own.
        device: Where values and gains are returned. They are computed on the host.
        memory: The bytes that may be used, as a number or as text such as "2GB".
        group: A `torch.distributed` process group. Each of its ranks holds the whole matrix.

    >>> import gpupro
    >>> f = gpupro.GraphCut([[2, 2, 0], [2, 2, 0], [0, 0, 3]])
    >>> f([0]).item(), f([0, 1]).item(), gpupro.greedy(f, 2).indices
    (3.0, 4.0, [0, 2])
    """

    def __init__(
        self,
        similarity: Any,
        penalty: float = 0.5,
        *,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        self._penalty = penalty = real_number("penalty", penalty, 0)
        resources, name = Resources.of(similarity, device, memory, group), "the similarity"
        with resources.ranks.together():
            matrix, labels = host_square(similarity, name, labels, resources)
            cure = "with a negative similarity, a graph cut is not submodular: clip or shift them"
            require_within(matrix, name, 0, np.inf, cure)
        super().__init__(matrix.shape[0], resources, labels)
        self._square = StoredSquare(matrix)
        self._transposed = self._square.transposed()
        self._units = units_per_value(float(matrix.sum(dtype=np.float64)))
        self._rows, columns, moved = sums = np.zeros((3, self.n))
        _add_rounded(rows_of(matrix), self._units, sums)
        checksum = float(matmul(self._rows, np.linspace(1, 2, self.n))).hex()[:12]
        self._ranks.require_same("data", ("GraphCut", penalty, self._units, checksum))

        own = np.rint(self._square.diagonal * self._units)
        shared = self._rows + columns - own  # what an item has in common with all the items
        deficits = (penalty * shared - self._rows).clip(min=0)
        if (is_harmful := deficits > _ASYMMETRY * self._rows + moved.sum()).any():
            limits = np.where(is_harmful, self._rows / shared.clip(min=1), np.inf)
            raise InputError(
                f"at penalty = {penalty:g} the graph cut is not monotone, which the bounds and "
                f"proofs need: item {self._labels[int(limits.argmin())]!r} lowers the value of "
                f"all the others. Use a penalty of at most {limits.min():.6g}, or make the "
                "similarity symmetric and use at most 0.5"
            )
        self._singles = self._rows - penalty * own
        self._errors = 2 * moved + deficits  # by which rounding may have moved an item's gain
        self._total = (1 - penalty) * float(self._rows.sum()) / self._units

    def _form(self) -> "_CutForm":
        return _CutForm(self)

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"storage": f"{self._square.layout}, on the host"}


class _CutForm(SquareForm):
    """Similarities are rounded to whole units as they are read, so they add up exactly."""

    def __init__(self, f: GraphCut) -> None:
        super().__init__(f._square, f._singles, f._ranks)
        self.f, self.unit = f, 1 / f._units

    def _shortlist(self, items: np.ndarray, state: SquareState) -> Shortlist:
        return _CutShortlist(self, items, state)

    def uncertainty(self, members: np.ndarray, left: float) -> float:
        # A subset with any other member is worth more than `left`, rounded or not.
        errors = self.f._errors[members]
        error = float(errors[self.singles[members] - errors <= left].sum())
        return error if error > NEGLIGIBLE * left else 0.0

    def bound_margin(self, k: int) -> float:
        return 2 * k * float(self.f._errors.max())

    def _value_of(self, members: np.ndarray, block: np.ndarray) -> float:
        inside = np.rint(block * self.f._units).sum()
        return float(self.f._rows[members].sum() - self.f._penalty * inside)

    def _losses_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        inside = np.rint(block * self.f._units)
        shared = inside.sum(0) + inside.sum(1) - inside.diagonal()
        return self.f._rows[members] - self.f._penalty * shared

    def _steps_of(self, members: np.ndarray, block: np.ndarray) -> np.ndarray:
        inside = np.rint(block * self.f._units)
        shared = np.tril(inside).sum(1) + np.triu(inside, 1).sum(0)
        return self.f._rows[members] - self.f._penalty * shared

    def _work_for(self, size: int, count: int) -> float:
        return costs.FETCHED_ENTRY * size * count


class _CutShortlist(Shortlist):
    def __init__(self, form: _CutForm, items: np.ndarray, state: SquareState) -> None:
        super().__init__(items, state)
        self.form, self.overlaps = form, np.zeros(len(items))
        self._add_overlaps(state._members)

    def gains_at(self, places: np.ndarray) -> np.ndarray:
        self.form.evaluations += len(places)
        items = self.items[places]
        gains = self.form.singles[items] - self.form.f._penalty * self.overlaps[places]
        return np.where(np.isin(items, self.state._members), 0.0, gains.clip(min=0))

    def add(self, place: int) -> None:
        super().add(place)
        self._add_overlaps(self.items[place : place + 1])

    def _add_overlaps(self, members: np.ndarray) -> None:
        """Each item's similarity to these members, and theirs to it."""
        f = self.form.f
        for square in f._square, f._transposed:
            self.overlaps += np.rint(square.block(members, self.items) * f._units).sum(0)


@compiled_sums
def _add_rounded(matrix: HostRows, units: float, sums: np.ndarray) -> None:
    """Add to `sums` [3, n] the rounded rows, the rounded columns, and the most that each item's
    were moved by rounding."""
    (offsets, targets, entries), n = matrix, len(matrix.offsets) - 1
    rows, columns, moved = sums[0], sums[1], sums[2]
    for row in range(n):
        given, total, count = entries[offsets[row] : offsets[row + 1]], 0.0, 0.0
        places = targets[offsets[row] : offsets[row + 1]]
        for entry in range(len(given)):
            exact = given[entry] * units
            column = np.uint64(places[entry]) if len(places) else np.uint64(entry)
            is_moved = 0.5 if np.rint(exact) != exact else 0.0
            total, count = total + np.rint(exact), count + is_moved
            columns[column] += np.rint(exact)
            moved[column] += is_moved
        rows[row] = total
        moved[row] += count
