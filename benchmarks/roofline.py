"""An estimate of the time on a GPU, from what the CUDA path does on the tests' stand-in GPU.

It counts the torch reference, and so gives the fused kernels no credit for the traffic they save.
The host's share is measured.
"""

import os
from collections import Counter
from functools import partial
from unittest import mock

import torch

import gpupro
from benchmarks.host_share import KEEPING_FREED_MEMORY, LAUNCH, TAU, K, on_gpu, robust_selection
from benchmarks.release import under_today

_WAIT, _PCIE = 20e-6, 10e9  # These seconds, and bytes a second, are assumed.
# From the data sheets: bytes a second, and float32 and float64 FLOP/s.
_GPUS = {"T4": (300e9, 8.1e12, 0.25e12), "A100": (1555e9, 19.5e12, 19.5e12)}
_GPUS["H100"] = 3350e9, 67e12, 67e12
_JOBS = {
    "Twitter, `select`": ("twitter", robust_selection),
    "tiny50k, PRo": ("tiny50k", partial(gpupro.pro, k=K, tau=TAU)),
}


def estimates(device: str) -> None:
    """Once the objective is built. One count serves all GPUs."""
    print("| job | GPU | launches | waits | GB moved | GFLOP | device s | host s | in all |")
    for title, job in _JOBS.items():
        with mock.patch.dict(os.environ, KEEPING_FREED_MEMORY):
            on_host, counts, _ = under_today(on_gpu, *job)
        for name, speeds in _GPUS.items():
            print(f"| {title} | {name} | {_cells(counts, on_host, *speeds)} |", flush=True)


def _cells(counts: Counter, on_host: float, bandwidth: float, single: float, double: float) -> str:
    """Nothing is taken to overlap. Where float64 is slow, nine float32 products replace one."""
    arithmetic = counts[torch.float32] / single + counts[torch.float64] / max(double, single / 9)
    seconds = counts["launches"] * LAUNCH + counts["waits"] * _WAIT + arithmetic
    seconds += counts["bytes"] / bandwidth + counts["copied_bytes"] / _PCIE
    operations = (counts[torch.float32] + counts[torch.float64]) / 1e9
    sizes = f"{counts['bytes'] / 1e9:.3g} | {operations:,.0f}"
    times = f"{seconds:.2g} | {on_host:.2g} | {seconds + on_host:.2g}"
    return f"{counts['launches']:,} | {counts['waits']:,} | {sizes} | {times}"
