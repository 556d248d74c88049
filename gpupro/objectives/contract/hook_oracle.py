"""The oracle of an objective that a user wrote."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro.objectives.contract.oracle import Oracle
from gpupro.runtime.devices import to_device, to_host
from gpupro.runtime.threads import own_threads

_ITEMS_PER_CALL = 1 << 16  # a hook's batch of sets holds about this many items in all
_IMPORTING_PROCESS = os.getpid()


@contextmanager
def _calling_hooks() -> Iterator[None]:
    """Hooks may use torch's threads, except in a forked process, where those would hang."""
    with torch.no_grad(), nullcontext() if os.getpid() == _IMPORTING_PROCESS else own_threads():
        yield


class Hooks(Protocol):
    """The part of `Objective` that a user writes."""

    n: int

    def evaluate(self, sets: Tensor) -> Tensor: ...

    def evaluate_gains(self, chosen: Tensor, candidates: Tensor) -> Tensor: ...


class HookOracle(Oracle[np.ndarray]):
    """Answers through an objective's `evaluate` hooks. A state is the array of chosen items."""

    is_trusted = False

    def __init__(self, f: Hooks, device: torch.device, batch_size: int) -> None:
        self.f = f
        self.n = f.n
        self.device = device
        self.batch_size = batch_size
        self._alone = np.full(f.n, np.inf)  # each item's gain given nothing, once it is known
        # The set that is growing, each item's lowest gain on the way, and the set's size then.
        self._growing = np.arange(0)
        self._lowest, self._size_at_lowest = self._alone.copy(), np.zeros(f.n, np.int64)
        self._flaw: str | None = None

    def state(self, items: np.ndarray) -> np.ndarray:
        return items

    def extended(self, state: np.ndarray, items: np.ndarray) -> np.ndarray:
        return np.append(state, items)

    def value(self, state: np.ndarray) -> float:
        return float(self.values([state])[0])

    @_calling_hooks()
    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        values = np.empty(len(sets))
        sizes = np.array([len(items) for items in sets])
        for size in np.unique(sizes):
            for batch in _batches(np.flatnonzero(sizes == size), size):
                tensor = to_device(np.stack([sets[i] for i in batch]), self.device)
                values[batch] = self._answer("evaluate", self.f.evaluate(tensor), len(batch))
        return values

    @_calling_hooks()
    def gains(self, state: np.ndarray, items: np.ndarray) -> np.ndarray:
        gains = np.zeros(len(items))
        chosen = to_device(state.copy(), self.device)
        for batch in _batches(np.flatnonzero(~np.isin(items, state)), len(state)):
            answer = self.f.evaluate_gains(chosen, to_device(items[batch], self.device))
            gains[batch] = self._answer("evaluate_gains", answer, len(batch))
        self._watch(state, items, gains)
        return gains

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
        if not (excess > 0).any() or excess.max() <= self.tolerance * abs(self.value(chosen)):
            return
        item, gain, late = int(items[excess.argmax()]), gains[excess.argmax()], chosen.tolist()
        if -gain >= gain - self._lowest[item]:
            self._flaw = f"not monotone: {monotone_message(item, late, gain)}"
        else:
            early = late[: self._size_at_lowest[item]], self._lowest[item]
            self._flaw = f"not submodular: {submodular_message(item, early, (late, gain))}"

    def _answer(self, hook: str, answer: Tensor, count: int) -> np.ndarray:
        self.evaluations += count
        name = f"{type(self.f).__name__}.{hook}"
        if not isinstance(answer, Tensor) or answer.shape != (count,):
            got = list(answer.shape) if isinstance(answer, Tensor) else type(answer).__name__
            raise InputError(f"{name} must return a tensor of shape [{count}], not {got}")
        if answer.is_floating_point():
            self.roundoff = max(self.roundoff, torch.finfo(answer.dtype).eps)
        numbers = to_host(answer.detach().double())
        if not np.isfinite(numbers).all():
            raise InputError(f"{name} returned NaN or infinity: every set needs a finite value")
        return numbers


def monotone_message(item: int, items: list[int], gain: float) -> str:
    return f"adding item {item} to {items} changes the value by {gain:g}"


def submodular_message(
    item: int, early: tuple[list[int], float], late: tuple[list[int], float]
) -> str:
    """From two sets, each with the item's gain given it."""
    return f"item {item} gains {early[1]:g} given {early[0]}, but {late[1]:g} given {late[0]}"


def _batches(positions: np.ndarray, set_size: int) -> list[np.ndarray]:
    step = max(1, _ITEMS_PER_CALL // (set_size + 1))
    return [positions[start : start + step] for start in range(0, len(positions), step)]
