"""The CPU time of a job that would stay on the host if its matrix were on a GPU.

The job runs on one thread of the CPU, and the clock stops inside the calls that a GPU would serve.
This module also imports under the last release.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, NamedTuple
from unittest import mock

import torch

import gpupro
from gpupro.matrix.base import Storage
from gpupro.ops.cpu.operators import NumbaOperators

K, TAU = 100, 7

_ON_DEVICE = "gains", "bounds", "take", "take_for_growth", "set_gains", "set_values", "prefetch"
_WARM_UP_ITEMS = 3_000


class Share(NamedTuple):
    host_seconds: float
    all_seconds: float

    def __str__(self) -> str:
        return f"{self.host_seconds:.3g} s of {self.all_seconds:.3g} s on the host"


class _DeviceClock:
    """Adds up the CPU time inside the functions that it wraps, which may call each other."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.is_running = False

    def timing(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def timed(*arguments: Any, **options: Any) -> Any:
            if self.is_running:
                return function(*arguments, **options)
            self.is_running, start = True, time.process_time()
            try:
                return function(*arguments, **options)
            finally:
                self.seconds += time.process_time() - start
                self.is_running = False

        return timed


def share_of(job: Callable[[], object]) -> Share:
    with _device_clock() as clock:
        start = time.process_time()
        job()
        seconds = time.process_time() - start
    return Share(seconds - clock.seconds, seconds)


def on_photos(algorithm: str) -> Share:
    """Of an algorithm on tiny50k, once the objective is built."""
    torch.set_num_threads(1)
    run, photos = getattr(gpupro, algorithm), gpupro.datasets.read("tiny50k").values
    run(gpupro.Exemplar(photos[:_WARM_UP_ITEMS], center="rows", device="cpu"), K, TAU)
    f = gpupro.Exemplar(photos, center="rows", device="cpu")
    return share_of(lambda: run(f, K, TAU))


def on_twitter(algorithm: str, *arguments: int) -> Share:
    """Of an algorithm on Twitter, once the objective is built."""
    torch.set_num_threads(1)
    run, graph = getattr(gpupro, algorithm), gpupro.datasets.read("twitter")
    run(gpupro.DomSet(graph, device="cpu"), *arguments)
    f = gpupro.DomSet(graph, device="cpu")
    return share_of(lambda: run(f, *arguments))


@contextmanager
def _device_clock() -> Iterator[_DeviceClock]:
    clock = _DeviceClock()
    methods = [(kind, name) for kind in _kinds_of(Storage) for name in _ON_DEVICE]
    methods.append((NumbaOperators, "swap_tables"))
    with ExitStack() as patches:
        for kind, name in methods:
            if name in vars(kind):
                patches.enter_context(mock.patch.object(kind, name, clock.timing(vars(kind)[name])))
        yield clock


def _kinds_of(base: type) -> set[type]:
    return {base}.union(*map(_kinds_of, base.__subclasses__()))
