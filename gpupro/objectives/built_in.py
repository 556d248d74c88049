"""The bases of the built-in objectives, and of those among them that have a benefit matrix."""

import math
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from gpupro.core.devices import memory_limit, to_host
from gpupro.core.memory import explaining_shortages, format_bytes
from gpupro.core.ranks import Resources
from gpupro.core.threads import own_threads
from gpupro.matrix.base import Screen, Sharded
from gpupro.matrix.choice import workspace_of
from gpupro.objectives.base import Labels, Objective
from gpupro.objectives.forms.stored_matrix import MatrixForm
from gpupro.objectives.inputs.benefits import Benefits


class BuiltIn(Objective):
    """A subclass answers through a form of its own, and so needs no hooks."""

    def __init__(self, n: int, resources: Resources, labels: Labels) -> None:
        super().__init__(n, labels=labels)
        self._ranks = resources.ranks
        self._memory_asked = resources.memory_asked
        self.register_buffer("_anchor", torch.empty(0, device=resources.device), persistent=False)

    def __setattr__(self, name: str, value: Any) -> None:
        """A module's own is slow enough to show in the building of a small objective."""
        is_torch = isinstance(value, Tensor | torch.nn.Module)
        if is_torch or name in self._buffers or name in self._modules or name in self._parameters:
            super().__setattr__(name, value)
        else:
            object.__setattr__(self, name, value)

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


class MatrixObjective(BuiltIn):
    """An objective with a benefit matrix. A subclass only says what that matrix is."""

    @explaining_shortages()
    def __init__(self, benefits: Benefits, resources: Resources, labels: Labels) -> None:
        (n, width), build, scale = benefits
        super().__init__(n, resources, labels)
        self._targets, self._scale, self._total = width, scale, scale.total
        self._errors = scale.errors  # if it is a module, it then follows `.to(device)`
        ranks = resources.ranks
        if ranks.is_shared:
            checksum = ranks.agree(scale.checksum)  # devices may round it differently
            is_same = math.isclose(checksum, scale.checksum, rel_tol=1e-9)
            ranks.require_same("data", (type(self).__name__, n, width, scale.unit, is_same))
        with torch.no_grad(), own_threads():
            with ranks.together():
                local = build(ranks.share(width))
            self._storage = Sharded(local, ranks) if ranks.is_shared else local
            self._singles = to_host(self._storage.singles())  # shared by every run and every bucket

    def _form(self) -> MatrixForm:
        return MatrixForm(self._storage, self._scale, self._singles, self._targets)

    def _summary(self) -> dict[str, str]:
        storage = f"{self._storage.layout}, {format_bytes(self._storage.nbytes)} on {self.device}"
        targets = self._sample or f"{self._targets:,}"
        return super()._summary() | {"targets": targets, "storage": storage}
