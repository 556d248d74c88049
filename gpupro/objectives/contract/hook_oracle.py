"""The oracle of an objective that a user wrote."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from gpupro._errors import InputError
from gpupro.objectives.contract.oracle import Oracle, Shortlist
from gpupro.runtime.devices import to_device, to_host

_ITEMS_PER_CALL = 1 << 16  # a hook's batch of sets holds about this many items in all


class Hooks(Protocol):
    """The part of `Objective` that a user writes."""

    n: int

    def evaluate(self, sets: Tensor) -> Tensor: ...

    def evaluate_gains(self, chosen: Tensor, candidates: Tensor) -> Tensor: ...


class HookOracle(Oracle):
    """Answers through an objective's `evaluate` hooks. A state is the array of chosen items."""

    def __init__(self, f: Hooks, device: torch.device, shortlist_size: int) -> None:
        self.f = f
        self.n = f.n
        self.device = device
        self.shortlist_size = shortlist_size

    def state(self, items: np.ndarray) -> np.ndarray:
        return items

    def value(self, state: np.ndarray) -> float:
        return float(self.values([state])[0])

    @torch.no_grad()
    def values(self, sets: Sequence[np.ndarray]) -> np.ndarray:
        values = np.empty(len(sets))
        sizes = np.array([len(items) for items in sets])
        for size in np.unique(sizes):
            for batch in _batches(np.flatnonzero(sizes == size), size):
                tensor = to_device(np.stack([sets[i] for i in batch]), self.device)
                values[batch] = self._answer("evaluate", self.f.evaluate(tensor), len(batch))
        return values

    @torch.no_grad()
    def gains(self, state: np.ndarray, items: np.ndarray) -> np.ndarray:
        gains = np.zeros(len(items))
        chosen = to_device(state.copy(), self.device)
        for batch in _batches(np.flatnonzero(~np.isin(items, state)), len(state)):
            answer = self.f.evaluate_gains(chosen, to_device(items[batch], self.device))
            gains[batch] = self._answer("evaluate_gains", answer, len(batch))
        return gains

    def shortlist(self, items: np.ndarray, state: np.ndarray) -> Shortlist:
        return Shortlist(
            gains=lambda state: self.gains(state, items),
            add=lambda state, position: np.append(state, items[position]),
        )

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


def _batches(positions: np.ndarray, set_size: int) -> list[np.ndarray]:
    step = max(1, _ITEMS_PER_CALL // (set_size + 1))
    return [positions[start : start + step] for start in range(0, len(positions), step)]
