"""What a GPU cannot shorten: the host's seconds, and its waits, on the tests' stand-in GPU.

The clock counts this process's CPU time on one thread, and stops inside every call of torch. This
module also imports under the last release, which brings its own stand-in.
"""

import os
import runpy
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch.overrides import TorchFunctionMode

import gpupro
from benchmarks.harness import print_row
from benchmarks.release import RELEASE, STAND_IN, under_release, under_today

K, TAU = 100, 7
LAUNCH = 10e-6  # A launch is assumed to take the host so many seconds.

_MEMORY, _CAPABILITY = 80 * 10**9, 90  # These are an H100's.
_WARM_UP_ITEMS = 3_000
_CPU_RUNS = 3


class OnGPU(NamedTuple):
    host_seconds: float
    counts: Counter  # the stand-in's
    result: Any


class _HostClock(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.zero = time.process_time()

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None):
        start = time.process_time()
        result = function(*args, **kwargs or {})
        self.zero += time.process_time() - start
        return result

    @property
    def seconds(self) -> float:
        return time.process_time() - self.zero


def against_the_release(device: str) -> None:
    """At k = 100 and tau = 7, once the objective is built. GPUPRO_JOBS may name one data set."""
    print(f"| data | figure | today | {RELEASE} | today over {RELEASE} |")
    os.environ["GPUPRO_INTERPRET"] = "0"  # so that both run their loops as machine code
    for name in os.environ.get("GPUPRO_JOBS", "twitter tiny10k").split():
        today, release = (run(_figures, name) for run in (under_today, under_release))
        for figure, own in today.items():
            old = release[figure]
            print_row(name, figure, f"{own:,.7g}", f"{old:,.7g}", f"{own / old:.4f}")


def _figures(name: str) -> dict[str, float]:
    seconds, on_cpu = min((_on_cpu(name) for _ in range(_CPU_RUNS)), key=lambda run: run[0])
    pro, select = on_gpu(name, attacked_pro), on_gpu(name, robust_selection)
    if select.result != on_cpu:
        raise SystemExit(f"{name}: the stand-in GPU gives {select.result}, and the CPU {on_cpu}")
    launching = LAUNCH * select.counts["launches"]
    return {
        "PRo and the adversary: waits and copies": pro.counts["waits"],
        "select: the host's seconds": round(select.host_seconds, 2),
        "select: those with an estimate for launches": round(select.host_seconds + launching, 2),
        "select: waits and copies": select.counts["waits"],
        "select: seconds on one thread of the CPU": round(seconds, 2),
        "select: keeps": on_cpu.attack.lower_bound,
        "select: certified ratio": on_cpu.certified_ratio,
    }


def attacked_pro(f: gpupro.Objective) -> gpupro.Attack:
    return gpupro.greedy_adversary(f, gpupro.pro(f, K, TAU), TAU)


def robust_selection(f: gpupro.Objective) -> gpupro.Selection:
    return gpupro.select(f, K, TAU)


def on_gpu(name: str, job: Callable[[gpupro.Objective], Any]) -> OnGPU:
    torch.set_num_threads(1)
    running = runpy.run_path(str(Path(gpupro.__file__).parents[1] / STAND_IN))["running"]
    with running(_MEMORY, _CAPABILITY) as gpu:
        job(_objective(name, "cuda", _WARM_UP_ITEMS))
        f = _objective(name, "cuda")
        gpu.reset()
        with _HostClock() as clock:
            result = job(f)
        return OnGPU(clock.seconds, gpu.counts, result)


def _on_cpu(name: str) -> tuple[float, gpupro.Selection]:
    torch.set_num_threads(1)
    f, start = _objective(name, "cpu"), time.process_time()
    result = robust_selection(f)
    return time.process_time() - start, result


def _objective(name: str, device: str, images: int | None = None) -> gpupro.Objective:
    data = gpupro.datasets.read(name)
    if name == "twitter":
        return gpupro.DomSet(data, device=device)
    return gpupro.Exemplar(data.values[:images], center="rows", device=device)
