"""What the built-in objectives have in common."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from gpupro.matrix.base import Screen
from gpupro.matrix.choice import workspace_of
from gpupro.objectives.base import Labels, Objective
from gpupro.runtime.devices import memory_limit
from gpupro.runtime.resources import Resources


class BuiltIn(Objective):
    """A subclass answers through an oracle of its own, and so needs no hooks."""

    def __init__(self, n: int, resources: Resources, labels: Labels) -> None:
        super().__init__(n, labels=labels)
        self._ranks = resources.ranks
        self._memory_asked = resources.memory_asked
        self.register_buffer("_anchor", torch.empty(0, device=resources.device), persistent=False)

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """After `.to(device)`, collectives use that device, and caches keep to its budget."""
        before = self.device
        super()._apply(fn, recurse)
        if self.device != before:
            self._ranks.device = self.device
            workspace = workspace_of(memory_limit(self._memory_asked, self.device))
            for module in self.modules():
                if isinstance(module, Screen):
                    module.keep_within(workspace)
        return self
