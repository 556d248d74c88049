"""An estimate of the time on a GPU, from what the CUDA path does on the tests' stand-in GPU.

It counts the torch reference, and so gives the fused kernels no credit for the traffic they save.
The host's share is measured, on the CPU.
"""

from collections import Counter
from functools import partial

import torch

import gpupro
from benchmarks import host_share
from benchmarks.host_share import TAU, K
from benchmarks.release import RELEASE, under_release, under_today
from tests.gpu import standin

_LAUNCH, _WAIT, _PCIE = 10e-6, 20e-6, 10e9  # seconds, seconds, and bytes a second: all assumed
# From the data sheets: capability, memory, bytes a second, and float32 and float64 FLOP/s.
_GPUS = {"T4": (75, 15e9, 300e9, 8.1e12, 0.25e12), "A100": (80, 40e9, 1555e9, 19.5e12, 19.5e12)}


def estimates(device: str) -> None:
    print("| job | GPU | launches | waits | GB moved | GFLOP | device s | host s | in all |")
    twitter, photos = (gpupro.datasets.read(name) for name in ("twitter", "tiny50k"))
    on_twitter = partial(gpupro.DomSet, twitter)
    jobs = {
        "Twitter, greedy": (
            lambda: gpupro.greedy(on_twitter(), K),
            partial(host_share.on_twitter, "greedy", K),
        ),
        "Twitter, `select`": (
            lambda: gpupro.select(on_twitter(), K, TAU),
            partial(host_share.on_twitter, "select", K, TAU),
        ),
        "tiny50k, PRo": (
            lambda: gpupro.pro(gpupro.Exemplar(photos, center="rows"), K, TAU),
            partial(host_share.on_photos, "pro"),
        ),
    }
    for title, (job, share) in jobs.items():
        on_host = under_today(share).host_seconds
        # One count serves both: they differ only in how the few float64 products are made.
        with standin.running(_GPUS["T4"][1], _GPUS["A100"][0]) as gpu:
            job()
        for name, (_, _, *speeds) in _GPUS.items():
            print(f"| {title} | {name} | {_cells(gpu.counts, on_host, *speeds)} |", flush=True)
    select_on_host(device)


def select_on_host(device: str) -> None:
    """What no GPU can shorten of `select` on tiny50k, today and in the last release."""
    today, release = (run(host_share.on_photos, "select") for run in (under_today, under_release))
    ratio = today.host_seconds / release.host_seconds
    print(f"tiny50k, select: today {today}; {RELEASE} {release}; {ratio:.2f}x the host's time")


def _cells(counts: Counter, on_host: float, bandwidth: float, single: float, double: float) -> str:
    """Nothing is taken to overlap. Where float64 is slow, nine float32 products replace one."""
    arithmetic = counts[torch.float32] / single + counts[torch.float64] / max(double, single / 9)
    seconds = counts["launches"] * _LAUNCH + counts["waits"] * _WAIT + arithmetic
    seconds += counts["bytes"] / bandwidth + counts["copied_bytes"] / _PCIE
    operations = (counts[torch.float32] + counts[torch.float64]) / 1e9
    sizes = f"{counts['bytes'] / 1e9:.3g} | {operations:,.0f}"
    times = f"{seconds:.2g} | {on_host:.2g} | {seconds + on_host:.2g}"
    return f"{counts['launches']:,} | {counts['waits']:,} | {sizes} | {times}"
