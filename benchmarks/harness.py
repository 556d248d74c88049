"""Timing contestants fairly: warmed up, taking turns, and checked against each other."""

import gc
import math
import os
import platform
import re
import statistics
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch


def megabytes(count: int) -> str:
    """Not gpupro's own wording, since this module also runs under the last release."""
    return f"{count / 1e6:,.0f} MB"


@dataclass(frozen=True)
class Measured:
    result: Any
    seconds: float
    added_bytes: int  # at the peak, on the host and the GPU together
    peak_bytes: int  # of the whole process

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, +{megabytes(self.added_bytes)}"


def report_growth(title: str, base: Measured, other: Measured) -> None:
    print(
        f"{title}: {base} against {other}; {other.seconds / base.seconds:.2f}x the time", flush=True
    )


def data_folder() -> Path:
    return Path(os.environ["GPUPRO_DATA"])


def tiny10k_classes() -> np.ndarray:
    """A record is one byte for the class, and then the pixels."""
    return np.fromfile(data_folder() / "cifar-10-batches-bin/test_batch.bin", np.uint8)[::3073]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    gc.collect()
    start = time.perf_counter()
    result = job()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return result, time.perf_counter() - start


def once(job: Callable[[], Any]) -> Measured:
    """One run, with a thread that watches its memory."""
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            samples.append(process.memory_info().rss)

    if torch.cuda.is_initialized():
        torch.cuda.reset_peak_memory_stats()
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result, seconds = timed(job)
    finally:
        done.set()
        watcher.join()
    on_gpu = torch.cuda.max_memory_allocated() if torch.cuda.is_initialized() else 0
    return Measured(result, seconds, max(samples) - samples[0] + on_gpu, max(samples) + on_gpu)


def medians(*jobs: Callable[[], Any], repeats: int = 3) -> list[Measured]:
    """Memory comes from a warm-up run, and times from the runs after it."""
    warm = [once(job) for job in jobs]
    rounds = [[timed(job)[1] for job in jobs] for _ in range(repeats)]
    seconds = map(statistics.median, zip(*rounds, strict=True))
    return [
        Measured(run.result, median, run.added_bytes, run.peak_bytes)
        for run, median in zip(warm, seconds, strict=True)
    ]


def race(
    title: str,
    ours: Callable[[], float],
    peers: dict[str, Callable[[], float]],
    *,
    repeats: int = 3,
    tolerance: float = 1e-5,
) -> None:
    """Each contestant returns the value that it reached, and all must reach the same."""
    own, *others = medians(ours, *peers.values(), repeats=repeats)
    for name, other in zip(peers, others, strict=True):
        if not math.isclose(own.result, other.result, rel_tol=tolerance):
            raise SystemExit(f"{title}: gpupro reached {own.result}, but {name} {other.result}")
        ratio = other.seconds / own.seconds
        print(f"{title}: gpupro {own}; {name} {other}; {ratio:.2f}x as fast", flush=True)


def unset_blas_overrides() -> None:
    """Let OpenBLAS choose its own kernels, in the processes that are started from here on.

    Some machines name an older processor in these variables, which halves NumPy's speed.
    """
    for name in "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE":
        os.environ.pop(name, None)


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()
