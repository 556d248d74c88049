"""Spreading work over the CPU's cores.

The threads of torch and of BLAS wait for each other at every call. That is many times slower beside
another busy process, and hangs in a forked one. So gpupro limits those libraries to one thread
while it works, and hands whole tasks to threads of its own, each of which takes the next when free.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import torch
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
_Settings = list[tuple[Callable[[int], object], int]]  # setters of thread counts, with a count each

_FEWEST_IN_A_TASK = 1 << 18  # Waking a thread takes longer than reading fewer entries does.
_MOST_IN_A_TASK = 1 << 24  # Ctrl-C acts only between tasks.

_this_thread = threading.local()


def thread_count() -> int:
    """How many threads the caller allows, by `torch.set_num_threads` or `OMP_NUM_THREADS`."""
    return getattr(_this_thread, "allowed", None) or torch.get_num_threads()


@contextmanager
def own_threads(allowed: int | None = None) -> Iterator[None]:
    """Inside, torch runs on the calling thread alone. Other threads of the program keep theirs."""
    outer = getattr(_this_thread, "allowed", None)
    inherited = outer or torch.get_num_threads()  # which also makes torch choose this thread's
    before = _to_one_thread("openmp") if outer is None and inherited > 1 else []
    if outer is None and (set_mkl_threads := _mkl_setter()):
        before.append((set_mkl_threads, set_mkl_threads(1)))
    _this_thread.allowed = allowed or inherited
    try:
        yield
    finally:
        _this_thread.allowed = outer
        for set_threads, count in before:
            set_threads(count)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """NumPy's setting holds for the whole process, so the last thread to leave restores it."""
    shared = _shared()
    with shared.lock:
        if shared.blas_users == 0:
            shared.blas_threads = _to_one_thread("blas")
        shared.blas_users += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.blas_users -= 1
            if shared.blas_users == 0:
                for set_threads, count in shared.blas_threads:
                    set_threads(count)


def in_parallel(tasks: Sequence[Task], work: Callable[[Task], Result]) -> list[Result]:
    """`work` on each task. The caller works too, and never waits for a thread that is idle."""
    extra = min(thread_count(), len(tasks)) - 1
    if extra <= 0:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting, is_inference = iter(list(enumerate(tasks))), torch.is_inference_mode_enabled()

    def take_tasks() -> None:
        try:
            _this_thread.is_in_parallel = True
            with own_threads(allowed=1), torch.inference_mode(is_inference):
                for number, task in waiting:
                    results[number] = work(task)
        finally:
            _this_thread.is_in_parallel = False
            list(waiting)  # after an error or Ctrl-C, the others stop too

    started = [_shared().pool.submit(take_tasks) for _ in range(extra)]
    try:
        take_tasks()
    finally:
        errors = [future.exception() for future in started if not future.cancel()]
    for error in filter(None, errors):
        raise error
    return results


def is_in_parallel() -> bool:
    """Whether the caller is one of several tasks that run side by side."""
    return getattr(_this_thread, "is_in_parallel", False)


def task_count(entries: int) -> int:
    """For a loop over so many entries. With two tasks a thread, a late thread holds nobody up."""
    threads = thread_count()
    shared = min(2 * threads, entries // _FEWEST_IN_A_TASK) if threads > 1 else 1
    return max(1, shared, entries // _MOST_IN_A_TASK)


def thread_slices(count: int, work: int, least: int) -> list[slice]:
    """range(count) in one slice a thread, each with at least `least` of the `work`."""
    return even_slices(count, min(thread_count(), work // least))


def even_slices(count: int, parts: int) -> list[slice]:
    """range(count) in at most so many slices, none of them empty."""
    parts = max(1, min(parts, count))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


class _Shared:
    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="gpupro")
        self.lock = threading.Lock()
        self.blas_users = 0
        self.blas_threads: _Settings = []


_by_process: dict[int, _Shared] = {}


def _shared() -> _Shared:
    """A forked process inherits the pool without its threads, so it makes its own."""
    return _by_process.get(os.getpid()) or _by_process.setdefault(os.getpid(), _Shared())


@cache
def _libraries(kind: str) -> list[Any]:
    return ThreadpoolController().select(user_api=kind).lib_controllers


@cache
def _mkl_setter() -> Callable[[int], int] | None:
    """Sets the calling thread's count in the MKL inside torch, and returns the one before.

    After `torch.set_num_threads`, that MKL ignores OpenMP's count. threadpoolctl cannot see it.
    """
    try:
        return ctypes.PyDLL(torch._C.__file__).MKL_Set_Num_Threads_Local
    except (OSError, AttributeError):  # a build without MKL
        return None


def _to_one_thread(kind: str) -> _Settings:
    """Limit the libraries of this kind, and return what restores them."""
    before = [(library.set_num_threads, library.num_threads) for library in _libraries(kind)]
    for set_threads, _ in before:
        set_threads(1)
    return before
