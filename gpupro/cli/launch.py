"""Start a parsed command: on which device and, under torchrun, with which other ranks."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

import torch
import torch.distributed as dist

from gpupro.cli import terminal
from gpupro.cli.requests import LongRequest, Request
from gpupro.cli.terminal import Exit, torchrun_rank
from gpupro.core.devices import resolve_device
from gpupro.core.errors import InputError
from gpupro.core.memory import explaining_shortages
from gpupro.core.progress import quiet
from gpupro.core.ranks import LostRankError, Ranks, cause_of, ranks_of

R = TypeVar("R", bound=Request)


@dataclass(frozen=True)
class Launch:
    chosen: torch.device | None  # by --device or by torchrun
    group: "dist.ProcessGroup | None" = None

    @property
    def device(self) -> torch.device:
        """For a job that may gain from a GPU. Asking starts CUDA."""
        return self.chosen or resolve_device(None)

    @property
    def small_device(self) -> torch.device:
        """For a job that would be done before CUDA and Triton have started."""
        return self.chosen or torch.device("cpu")

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.group, self.small_device)


@contextmanager
def launched(wanted: str | None) -> Iterator[Launch]:
    if torchrun_rank() is None:
        yield Launch(None if wanted is None else resolve_device(wanted))
        return
    # No rank may fall back on the CPU by itself, since all need the same back end.
    device = resolve_device(wanted or ("cuda" if torch.cuda.is_available() else "cpu"))
    if device.type == "cuda":
        device = _own_gpu(wanted)
        torch.cuda.set_device(device)
    try:
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    except RuntimeError as error:
        raise LostRankError(f"the ranks could not reach each other ({cause_of(error)})") from error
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


def dispatch(run: Callable[[R, Launch], int], request: R) -> int:
    is_quiet = isinstance(request, LongRequest) and request.quiet
    bars = quiet() if is_quiet or not terminal.is_spokesman() else nullcontext()
    try:
        with (
            terminal.warnings_as_notes(),
            bars,
            explaining_shortages(),
            launched(request.device) as launch,
        ):
            return run(request, launch)
    except LostRankError as error:
        terminal.error(f"{error}. No result was written")
        return Exit.FAILED
