"""The form of an objective that a user wrote."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from gpupro.core.devices import to_device, to_host
from gpupro.core.errors import InputError
from gpupro.core.threads import own_threads
from gpupro.objectives.forms.form import Form
from gpupro.objectives.forms.state import Sets, State
from gpupro.ops.sets import slices_of

_ITEMS_PER_CALL = 1 << 16  # a hook's batch of sets holds about this many items in all
_IMPORTING_PROCESS = os.getpid()


class _Hooks(Protocol):
    """The part of `Objective` that a user writes."""

    n: int

    def evaluate(self, sets: Tensor) -> Tensor: ...

    def evaluate_gains(self, chosen: Tensor, candidates: Tensor) -> Tensor: ...


class HookForm(Form):
    """Answers through an objective's `evaluate` hooks."""

    is_trusted = False

    def __init__(
        self, f: _Hooks, device: torch.device, batch_size: int, has_own_gains: bool = False
    ) -> None:
        self.has_own_gains = has_own_gains  # whether `evaluate_gains` is the user's
        self.f, self.n, self.device, self.batch_size = f, f.n, device, batch_size
        self._alone = np.full(f.n, np.inf)  # each item's gain given nothing, once it is known
        # The set that is growing, each item's lowest gain on the way, and the set's size then.
        self._growing = np.arange(0)
        self._lowest, self._size_at_lowest = self._alone.copy(), np.zeros(f.n, np.int64)
        self._flaw: str | None = None

    def batch(self, sets: Sets) -> State:
        return _HookState(self, sets)

    def observed_flaw(self) -> str | None:
        return self._flaw

    def _watch(self, chosen: np.ndarray, items: np.ndarray, gains: np.ndarray) -> None:
        """Compare gains with zero, and with the same items' gains given earlier subsets."""
        if self._flaw is not None:
            return
        if len(chosen) == 0:
            self._alone[items] = gains
        if not np.array_equal(chosen[: len(self._growing)], self._growing):
            self._lowest[:], self._size_at_lowest[:] = self._alone, 0
        self._growing = chosen.copy()
        is_lower = gains < self._lowest[items]
        self._lowest[items[is_lower]] = gains[is_lower]
        self._size_at_lowest[items[is_lower]] = len(chosen)

        # An item is at fault by as much as its gain is under zero, or over an earlier one.
        excess = np.maximum(-gains, gains - self._lowest[items]) - self.tolerance * np.abs(gains)
        if not (excess > 0).any():
            return
        if excess.max() <= self.tolerance * abs(self.state(chosen).total()):
            return
        item, gain, late = int(items[excess.argmax()]), gains[excess.argmax()], chosen.tolist()
        if -gain >= gain - self._lowest[item]:
            self._flaw = f"not monotone: {monotone_message(item, late, gain)}"
        else:
            early = late[: self._size_at_lowest[item]], self._lowest[item]
            self._flaw = f"not submodular: {submodular_message(item, early, (late, gain))}"

    def _answer(self, hook: str, answer: Tensor, count: int) -> Tensor:
        if not isinstance(answer, Tensor) or answer.shape != (count,):
            got = list(answer.shape) if isinstance(answer, Tensor) else type(answer).__name__
            name = f"{type(self.f).__name__}.{hook}"
            raise InputError(f"{name} must return a tensor of shape [{count}], not {got}")
        if answer.is_floating_point():
            self.roundoff = max(self.roundoff, torch.finfo(answer.dtype).eps)
        if answer.is_cpu:  # on a GPU, a look would wait
            self._read(hook, answer)
        return answer.to(self.device, torch.float64)

    def _read(self, hook: str, answer: Tensor) -> np.ndarray:
        numbers = to_host(answer.detach().double())
        if not np.isfinite(numbers).all():
            name = f"{type(self.f).__name__}.{hook}"
            raise InputError(f"{name} returned NaN or infinity: every set needs a finite value")
        return numbers


class _HookState(State):
    """Its tensors keep the hooks' gradients. The searches need none."""

    _form: HookForm

    def total(self) -> float:
        return float(self._form.values([self._members])[0])

    def totals(self) -> np.ndarray:
        with torch.no_grad(), self._working():
            return self._form._read("evaluate", self._values())

    def gains_of(self, items: np.ndarray) -> np.ndarray:
        form, members, gains = self._form, self._members, np.zeros(len(items))
        is_new = ~np.isin(items, members)
        form.evaluations += int(is_new.sum())
        with torch.no_grad(), self._working():
            tensors = (to_device(array, form.device) for array in (members.copy(), items[is_new]))
            gains[is_new] = form._read("evaluate_gains", self._hooked_gains(*tensors))
        form._watch(members, items, gains)
        return gains

    def _values(self) -> Tensor:
        """The hook takes sets of one size, so padded ones are sorted by size."""
        sets = self._sets
        if not self._is_padded:
            return self._evaluated(sets.clone())
        sizes, order = self._sizes.sort(stable=True)
        sets = sets[order]
        sets = sets.gather(1, (sets < 0).int().argsort(dim=1, stable=True))
        distinct, counts = np.unique(to_host(sizes), return_counts=True)
        groups = zip(sets.split(counts.tolist()), distinct.tolist(), strict=False)
        values = [self._evaluated(group[:, :size].contiguous()) for group, size in groups]
        return torch.cat([self._evaluated(sets[:0]), *values])[order.argsort()]

    def _gains(self, candidates: Tensor | None, factor: float) -> Tensor:
        if not self._form.has_own_gains:
            return super()._gains(candidates, factor)
        listed = self._for_each_set(candidates)
        gains = listed.new_zeros(listed.shape, dtype=torch.float64)
        for number, is_new in enumerate(self._is_new(listed)):
            members = self._sets[number][self._sets[number] >= 0]
            gains[number, is_new] = self._hooked_gains(members, listed[number, is_new])
        return gains * factor

    def _evaluated(self, sets: Tensor) -> Tensor:
        return self._called("evaluate", self._form.f.evaluate, sets, sets.shape[1])

    def _hooked_gains(self, chosen: Tensor, candidates: Tensor) -> Tensor:
        hook = partial(self._form.f.evaluate_gains, chosen)
        return self._called("evaluate_gains", hook, candidates, len(chosen))

    def _called(
        self, name: str, hook: Callable[[Tensor], Tensor], arguments: Tensor, size: int
    ) -> Tensor:
        """The answers of `hook`, for a few of `arguments` at a time, whose sets have `size`."""
        answers = [arguments.new_empty(0, dtype=torch.float64)]
        for part in slices_of(len(arguments), _ITEMS_PER_CALL // (size + 1)):
            answers.append(self._form._answer(name, hook(arguments[part]), len(arguments[part])))
        return torch.cat(answers)

    def _working(self) -> Any:
        """Hooks may use torch's threads, except in a forked process, where those would hang."""
        return nullcontext() if os.getpid() == _IMPORTING_PROCESS else own_threads()


def monotone_message(item: int, items: list[int], gain: float) -> str:
    return f"adding item {item} to {items} changes the value by {gain:g}"


def submodular_message(
    item: int, early: tuple[list[int], float], late: tuple[list[int], float]
) -> str:
    """From two sets, each with the item's gain given it."""
    return f"item {item} gains {early[1]:g} given {early[0]}, but {late[1]:g} given {late[0]}"
