"""The device, the memory and the processes that share one objective."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from gpupro.core.devices import (
    Device,
    as_current,
    explaining_shortages,
    memory_limit,
    resolve_device,
)
from gpupro.core.errors import InputError

T = TypeVar("T")

ProcessGroup: TypeAlias = "dist.ProcessGroup | None"
Memory = float | str | None


class LostRankError(RuntimeError):
    """Another rank died or stopped answering."""


@dataclass(frozen=True)
class Resources:
    """Where an objective lives: the options `device`, `memory` and `group`, resolved."""

    device: torch.device
    memory: int
    ranks: "Ranks"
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


class Ranks:
    """A process on its own: every collective is the identity."""

    rank = 0
    size = 1
    device = torch.device("cpu")  # the objective's

    @property
    def is_shared(self) -> bool:
        """Whether other processes must ask the same questions at the same time."""
        return self.size > 1

    def share(self, targets: int) -> slice:
        """The targets that this rank holds."""
        return slice(*self._cuts(targets)[self.rank : self.rank + 2])

    def _cuts(self, targets: int) -> list[int]:
        """Where each rank's share starts, and where the last one ends."""
        return [targets * rank // self.size for rank in range(self.size + 1)]

    def sum(self, partial: Tensor) -> Tensor:
        """Add up the ranks' partial sums. `partial` may be overwritten."""
        return partial

    def gather(self, value: T) -> list[T]:
        """Every rank's `value`, in rank order."""
        return [value]

    def agree(self, value: T) -> T:
        """Rank 0's `value`, for decisions that rest on a clock or on inexact arithmetic."""
        return value

    def deliver(self, total: int, targets: Tensor, *more: Tensor) -> list[Tensor]:
        """Send entries to the ranks that hold their `targets`, of `total`, and renumber those."""
        return [targets, *more]

    def require_same(self, what: str, value: object) -> None:
        if any(other != value for other in self.gather(value)):
            raise InputError(f"the ranks were given different {what}: pass the same to every rank")

    @contextmanager
    def together(self) -> Iterator[None]:
        """Bad input, or too little memory, on one rank is an error on all.

        That does not hold if a collective inside comes after it.
        """
        try:
            with explaining_shortages():
                yield
        except InputError as error:
            self.gather(str(error))
            raise
        for rank, complaint in enumerate(self.gather(None)):
            if complaint is not None:
                raise InputError(f"rank {rank}: {complaint}")


class DistributedRanks(Ranks):
    """The ranks of a `torch.distributed` process group."""

    def __init__(self, group: "dist.ProcessGroup", device: torch.device) -> None:
        if not (dist.is_available() and isinstance(group, dist.ProcessGroup)):
            raise InputError(
                "group must be a process group that this rank belongs to, such as "
                "torch.distributed.group.WORLD after init_process_group()"
            )
        self.group = group
        self.device = device
        self.rank = dist.get_rank(group)
        self.size = dist.get_world_size(group)
        self.bytes_summed = 0

    def sum(self, partial: Tensor) -> Tensor:
        total = partial.contiguous()
        self.bytes_summed += total.nbytes
        if total.numel():
            with self._communicating():
                dist.all_reduce(total, group=self.group)
        return total

    def gather(self, value: T) -> list[T]:
        values: list[Any] = [None] * self.size
        with self._communicating():
            dist.all_gather_object(values, value, group=self.group)
        return values

    def agree(self, value: T) -> T:
        box = [value]
        with self._communicating():
            dist.broadcast_object_list(box, dist.get_global_rank(self.group, 0), group=self.group)
        return box[0]

    def deliver(self, total: int, targets: Tensor, *more: Tensor) -> list[Tensor]:
        firsts = targets.new_tensor(self._cuts(total))
        targets, order = targets.sort(stable=True)
        sent = torch.searchsorted(targets, firsts).diff().tolist()
        received = [counts[self.rank] for counts in self.gather(sent)]

        def exchange(column: Tensor) -> Tensor:
            arrived = column.new_empty(sum(received))
            with self._communicating():
                dist.all_to_all_single(arrived, column, received, sent, group=self.group)
            return arrived

        return [exchange(targets) - firsts[self.rank], *(exchange(each[order]) for each in more)]

    @contextmanager
    def _communicating(self) -> Iterator[None]:
        # NCCL sends Python objects through the current GPU, which may be another rank's.
        try:
            with as_current(self.device):
                yield
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            raise LostRankError(
                f"rank {self.rank} lost contact with another rank, whose own output should have "
                f"the cause ({cause_of(error)})"
            ) from error


def ranks_of(group: "dist.ProcessGroup | None", device: torch.device) -> Ranks:
    return Ranks() if group is None else DistributedRanks(group, device)


def cause_of(error: Exception) -> str:
    """The message on one line, without torch's C++ stack. NCCL gives the cause in its last line."""
    message, _, _ = str(error).partition("Exception raised from")
    return " ".join(message.split()) or type(error).__name__
