"""Where a command runs: on which device and, under torchrun, with which other ranks."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
import torch.distributed as dist

from gpupro._errors import InputError
from gpupro.cli.terminal import torchrun_rank
from gpupro.runtime.devices import resolve_device
from gpupro.runtime.ranks import LostRankError, Ranks, ranks_of


@dataclass(frozen=True)
class Launch:
    device: torch.device
    group: "dist.ProcessGroup | None" = None

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.group)


@contextmanager
def launched(wanted: str | None) -> Iterator[Launch]:
    device = resolve_device(wanted)
    if torchrun_rank() is None:
        yield Launch(device)
        return
    if device.type == "cuda":
        device = _own_gpu(wanted)
        torch.cuda.set_device(device)
    try:
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise LostRankError(f"the ranks could not reach each other ({cause})") from error
    try:
        yield Launch(device, dist.group.WORLD)
    finally:
        dist.destroy_process_group()


def _own_gpu(wanted: str | None) -> torch.device:
    if wanted not in (None, "cuda"):
        raise InputError(f"each rank takes its own GPU, so pass --device cuda, not {wanted}")
    index, count = int(os.environ["LOCAL_RANK"]), torch.cuda.device_count()
    if index >= count:
        raise InputError(
            f"each rank needs its own GPU: pass --nproc-per-node {count}, or --device cpu"
        )
    return torch.device("cuda", index)
