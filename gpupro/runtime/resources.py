"""The device, memory and ranks that an objective may use."""

from dataclasses import dataclass
from typing import TypeAlias

import torch
import torch.distributed as dist

from gpupro._errors import InputError
from gpupro.runtime.devices import Device, memory_limit, resolve_device
from gpupro.runtime.ranks import Ranks, ranks_of

ProcessGroup: TypeAlias = "dist.ProcessGroup | None"
Memory = float | str | None


@dataclass(frozen=True)
class Resources:
    """Where an objective lives: the options `device`, `memory` and `group`, resolved."""

    device: torch.device
    memory: int
    ranks: Ranks
    memory_asked: Memory = None

    @classmethod
    def of(cls, data: object, device: Device, memory: Memory, group: ProcessGroup) -> "Resources":
        resolved = resolve_device(device, data)
        ranks = ranks_of(group, resolved)
        if group is not None and resolved.type == "cpu" and dist.get_backend(group) == "nccl":
            raise InputError('NCCL cannot share an objective on the CPU: pass device="cuda"')
        return cls(resolved, memory_limit(memory, resolved), ranks, memory)

    @property
    def host_memory(self) -> int:
        """The budget of an objective that stays on the host."""
        return memory_limit(self.memory_asked, torch.device("cpu"))
