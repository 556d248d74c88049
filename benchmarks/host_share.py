"""What a GPU cannot shorten: the host's seconds, and its waits, on the tests' stand-in GPU.

The clock counts this process's CPU time on one thread. It stops inside every call of torch, and
inside the operators, which only launch. This module also imports under the last release, which
brings its own stand-in.
"""

import inspect
import os
import runpy
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode

import gpupro
from benchmarks.harness import print_row
from benchmarks.release import RELEASE, STAND_IN, under_release, under_today
from gpupro.ops.reference import Operators

K, TAU = 100, 7
LAUNCH = 10e-6  # A launch is assumed to take the host so many seconds.

# Torch keeps a GPU's freed memory. With these, glibc keeps the stand-in's too.
KEEPING_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**40)}

_MEMORY, _CAPABILITY = 80 * 10**9, 90  # These are an H100's.
_CPU_RUNS = 3


class Answer(NamedTuple):
    picks: list[int]
    kept: float
    certified_ratio: float


class OnGPU(NamedTuple):
    host_seconds: float
    counts: Counter  # the stand-in's
    result: Any


class _HostClock(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.zero, self.is_stopped = time.process_time(), False

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None):
        return self.stopped_in(function, *args, **kwargs or {})

    def stopped_in(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        if self.is_stopped:
            return function(*arguments, **options)
        self.is_stopped, start = True, time.process_time()
        try:
            return function(*arguments, **options)
        finally:
            self.zero += time.process_time() - start
            self.is_stopped = False

    def seconds_of(self, job: Callable[[], Any]) -> tuple[float, Any]:
        def stopping(method: Any) -> Any:
            return lambda *arguments, **options: self.stopped_in(method, *arguments, **options)

        methods = inspect.getmembers(Operators, inspect.isfunction)
        public = {name: stopping(method) for name, method in methods if name[0] != "_"}
        with mock.patch.multiple(Operators, **public), self:
            self.zero = time.process_time()
            result = job()
            return time.process_time() - self.zero, result


def against_the_release(device: str) -> None:
    """At k = 100 and tau = 7, once the objective is built. GPUPRO_JOBS may name one data set."""
    os.environ["GPUPRO_INTERPRET"] = "0"  # so that both run their loops as machine code
    print(f"| data | figure | today | {RELEASE} | today over {RELEASE} |")
    for name in os.environ.get("GPUPRO_JOBS", "twitter tiny10k").split():
        today, release = (_figures(name, run) for run in (under_today, under_release))
        for figure, own in today.items():
            old = release[figure]
            print_row(name, figure, f"{own:,.7g}", f"{old:,.7g}", f"{own / old:.4f}")


def _figures(name: str, run: Callable[..., Any]) -> dict[str, float]:
    seconds, on_cpu = run(_on_cpu, name)
    with mock.patch.dict(os.environ, KEEPING_FREED_MEMORY):
        waits, select = run(_on_stand_in, name)
    if select.result != on_cpu:
        raise SystemExit(f"{name}: the stand-in GPU gives {select.result}, and the CPU {on_cpu}")
    launching = LAUNCH * select.counts["launches"]
    return {
        "PRo and the adversary: waits and copies": waits,
        "select: the host's seconds": round(select.host_seconds, 2),
        "select: with an estimate for launches, unfused": round(select.host_seconds + launching, 2),
        "select: waits and copies": select.counts["waits"],
        "select: seconds on one thread of the CPU": round(seconds, 2),
        "select: keeps": on_cpu.kept,
        "select: certified ratio": on_cpu.certified_ratio,
    }


def _on_stand_in(name: str) -> tuple[int, OnGPU]:
    return on_gpu(name, _attacked_pro).counts["waits"], on_gpu(name, robust_selection)


def _attacked_pro(f: gpupro.Objective) -> None:
    gpupro.greedy_adversary(f, gpupro.pro(f, K, TAU), TAU)


def robust_selection(f: gpupro.Objective) -> Answer:
    result = gpupro.select(f, K, TAU)
    return Answer(result.indices, result.attack.lower_bound, result.certified_ratio)


def on_gpu(name: str, job: Callable[[gpupro.Objective], Any]) -> OnGPU:
    torch.set_num_threads(1)
    running = runpy.run_path(str(Path(gpupro.__file__).parents[1] / STAND_IN))["running"]
    job(_objective(name, "cpu"))  # which loads the compiled loops
    with running(_MEMORY, _CAPABILITY) as gpu:
        f = _objective(name, "cuda")
        gpu.reset()
        seconds, result = _HostClock().seconds_of(lambda: job(f))
        return OnGPU(seconds, gpu.counts, result)


def _on_cpu(name: str) -> tuple[float, Answer]:
    """The fastest run's, which leaves out the one that loads the compiled loops."""
    torch.set_num_threads(1)
    runs = []
    for _ in range(_CPU_RUNS):
        f, start = _objective(name, "cpu"), time.process_time()
        answer = robust_selection(f)
        runs.append((time.process_time() - start, answer))
    return min(runs)


def _objective(name: str, device: str) -> gpupro.Objective:
    data = gpupro.datasets.read(name)
    if name == "twitter":
        return gpupro.DomSet(data, device=device)
    return gpupro.Exemplar(data.values, center="rows", device=device)
