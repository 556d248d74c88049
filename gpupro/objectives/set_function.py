"""Any Python function as an objective, and a test of whether it is monotone and submodular."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import Device, resolve_device
from gpupro.core.errors import InputError, real_number, whole_number
from gpupro.core.progress import progress
from gpupro.objectives.base import Labels, Objective, form_of
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.hooks import HookForm, monotone_message, submodular_message

_LARGEST_SET = 64  # larger sets are dear to evaluate, so a trial seldom draws one
_ITEMS_PER_TRIAL = 8  # so many items' gains share the cost of one pair of sets
_QUICK_TRIALS = 16  # these precede every certificate, so they must be few


class SetFunction(Objective):
    """f(S) = function(S), where S is a list of distinct indices from 0 to n - 1, in rising order.

    Guarantees and certificates hold only if the function is normalized, monotone and submodular,
    which `gpupro.check` tests. One that is seen not to be gets a warning, and no certificate.

    Args:
        function: Gives a finite number for a list of indices.
        n: The number of items.
        labels: A name for each item.
        device: Only where values are returned: the function is called on the host.

    >>> import gpupro
    >>> words = ["apple", "plum", "fig"]
    >>> f = gpupro.SetFunction(lambda items: len({c for i in items for c in words[i]}), 3)
    >>> gpupro.greedy(f, 2).value
    7.0
    """

    def __init__(
        self,
        function: Callable[[list[int]], float],
        n: int,
        *,
        labels: Labels = None,
        device: Device = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable on a list of indices, not {function!r}")
        super().__init__(n, labels=labels)
        self._function = function
        self._dtype = torch.float64
        anchor = torch.empty(0, device=resolve_device(device))
        self.register_buffer("_anchor", anchor, persistent=False)

    def evaluate(self, sets: Tensor) -> Tensor:
        values = [self._call(sorted(items)) for items in sets.tolist()]
        return torch.tensor(values, dtype=self._dtype, device=sets.device)

    def _call(self, items: list[int]) -> float:
        answer = self._function(items)
        try:
            value = math.nan if isinstance(answer, str) else float(answer)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"the function gave {answer!r} for {items}: it must give a finite number"
            )
        if str(getattr(answer, "dtype", "")).endswith("float32"):  # so that bounds allow for it
            self._dtype = torch.float32
        return value

    def _form(self) -> HookForm:
        # Calls come one at a time, so nothing is gained from batches or from a GPU.
        return HookForm(self, torch.device("cpu"), batch_size=1)


@dataclass(frozen=True)
class Counterexample:
    """Sets, as indices, on which a property fails.

    Attributes:
        violates: The property.
        subset: The smaller set.
        superset: The larger set, which may be the same.
        item: The item whose gain given `superset` is at fault, or exceeds that given `subset`.
        message: The values, in words.

    >>> import gpupro
    >>> gpupro.check(gpupro.SetFunction(lambda items: 1.0, 3)).violates
    'normalized'
    """

    violates: Literal["normalized", "monotone", "submodular", "consistent"]
    subset: list[int]
    superset: list[int]
    item: int | None
    message: str

    def __str__(self) -> str:
        return f"not {self.violates}: {self.message}"


def check(
    f: Objective, *, trials: int = 300, seed: int = 0, tolerance: float = 1e-6
) -> Counterexample | None:
    """Try random nested sets, and return a counterexample if they hold one.

    None is evidence, not proof. A subclass whose `evaluate_gains` disagrees with its `evaluate` is
    "not consistent".

    Args:
        f: The objective.
        trials: How many pairs of nested sets to try.
        seed: Decides the sets.
        tolerance: Differences under this share of the values count as rounding.

    >>> import gpupro
    >>> print(gpupro.check(gpupro.SetFunction(lambda items: len(items) ** 2, 2)))
    not submodular: item 0 gains 1 given [], but 3 given [1]
    """
    form = form_of(f)
    trials, tolerance = whole_number("trials", trials, 1), real_number("tolerance", tolerance, 0)
    random = np.random.default_rng(whole_number("seed", seed))

    def sizes() -> Iterator[int]:
        for _ in range(trials):
            # Sizes are log-uniform, since faults show in tiny sets as often as in large ones.
            size = int(min(f.n + 1, _LARGEST_SET) ** random.random()) - 1
            yield f.n - 1 if random.random() < 1 / _LARGEST_SET else size
            advance(1)

    with progress("check", trials) as advance:
        return _search(form, sizes(), random, tolerance)


def quick_check(form: Form, largest: int) -> Counterexample | None:
    """A few trials on sets of up to `largest` items, for a result that is about to be certified."""
    top = min(largest, form.n - 1)
    sizes = np.geomspace(1, top + 1, _QUICK_TRIALS).round().astype(int) - 1
    return _search(form, [*sizes.tolist(), top, top], np.random.default_rng(0), form.tolerance)


def _search(
    form: Form, sizes: Iterable[int], random: np.random.Generator, tolerance: float
) -> Counterexample | None:
    """One trial for each of `sizes`, on a random set of that size and a subset of it."""
    empty = form.values([np.arange(0)])[0]
    singles = form.values(list(np.arange(min(form.n, _ITEMS_PER_TRIAL))[:, None]))
    if abs(empty) > tolerance * _second_largest(np.abs(singles)):
        return Counterexample("normalized", [], [], None, f"f([]) is {empty:g}, not 0")
    for size in sizes:
        drawn = random.choice(form.n, min(form.n, size + _ITEMS_PER_TRIAL), replace=False)
        kept = max(0, size - 1) if random.random() < 0.5 else int(random.integers(size + 1))
        subset, superset, items = np.sort(drawn[:kept]), np.sort(drawn[:size]), drawn[size:]
        if found := _examine(form, subset, superset, items, tolerance):
            return found
    return None


def _examine(
    form: Form,
    subset: np.ndarray,
    superset: np.ndarray,
    items: np.ndarray,
    tolerance: float,
) -> Counterexample | None:
    sets = [[base, *(np.append(base, item) for item in items)] for base in (subset, superset)]
    values = form.values(sets[0] + sets[1]).reshape(2, -1)
    early, late = values[:, 1:] - values[:, :1]
    claimed = form.state(superset).gains_of(items)
    peaks = np.abs(values).max(0)
    noises = tolerance * np.maximum(peaks[1:], _second_largest(peaks)).clip(peaks[0])
    small, large = subset.tolist(), superset.tolist()
    trials = zip(items.tolist(), early, late, claimed, noises, strict=True)
    for item, before, after, claim, noise in trials:
        if after < -noise:
            message = monotone_message(item, large, after)
            return Counterexample("monotone", large, large, item, message)
        if after > before + noise:
            message = submodular_message(item, (small, before), (large, after))
            return Counterexample("submodular", small, large, item, message)
        if abs(claim - after) > noise:
            message = (
                f"item {item} gains {after:g} given {large}, but evaluate_gains says {claim:g}"
            )
            return Counterexample("consistent", large, large, item, message)
    return None


def _second_largest(values: np.ndarray) -> float:
    """The scale of the function's rounding. One vast item must not hide the others' faults."""
    return float(np.sort(values)[-2:][0])
