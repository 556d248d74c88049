"""Compiling loops with Numba, once for each machine.

Compiled functions release the GIL and start no threads of their own, so they are safe to call from
any thread and after a fork. Callers keep each call short, because Ctrl-C acts only between calls.

They use no function of the C library, such as `exp`, whose last bit differs between machines. So
ranks that run the same search on the same numbers take the same steps.
"""

import gc
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.cpu import CPUTargetOptions
from numba.extending import is_jitted

from gpupro.core.code_cache import keep_on_disk
from gpupro.core.progress import is_quiet

Function = TypeVar("Function", bound=Callable[..., Any])

# Callers cast literals to NumPy's integers, or Numba would compile again for each literal.
Whole = int | np.integer


def compiled(function: Function) -> Function:
    """`function` as machine code, with arithmetic in the order written."""
    return _compile(function, makes_arrays=True)


def compiled_in_place(function: Function) -> Function:
    """As `compiled`, for a function that makes and returns no array.

    Numba then counts no references to arrays, so it compiles sooner and is cheaper to call.
    """
    return _compile(function)


def compiled_sums(function: Function) -> Function:
    """As `compiled_in_place`, but sums may be reordered into vector instructions.

    Use it only on finite numbers whose sums are exact in any order, such as whole numbers.
    """
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def inlined(function: Function) -> Function:
    """As `compiled_in_place`, but copied into its callers, whose loops can then be vectorized."""
    return _compile(function, forceinline=True)


def inner(function: Function) -> Function:
    """As `inlined`, for a function that Python never calls, and that would crash if it did.

    Numba then writes no code to convert its arguments, which is slow for large named tuples.
    """
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def part_of_caller(function: Function) -> Function:
    """For a function that is called in one place. It is compiled only as a part of that caller.

    Otherwise its code would be optimized once by itself, and again inside the caller.
    """
    return _compile(function, makes_arrays=True, inline="always")


def interruptible(loop: Function) -> Function:
    """For a compiled function that returns arrays in a tuple, and is called from Python.

    Ctrl-C acts as Numba converts those arrays, and Numba turns it into a SystemError. The tuple
    must be plain and flat: with a named one, the process would crash instead.
    """

    @wraps(loop, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return loop(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, call)


def _compile(function: Function, makes_arrays: bool = False, **more: Any) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": False}
    options |= {"no_cfunc_wrapper": True, **more}
    if hasattr(CPUTargetOptions, "_nrt"):  # Numba does not promise to keep this option
        options["_nrt"] = makes_arrays
    dispatcher = numba.njit(function, **options)
    if is_jitted(dispatcher):  # under NUMBA_DISABLE_JIT it is still the plain function
        keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


@compiled_in_place
def span(offsets: np.ndarray, row: Whole) -> range:
    """The entries of one compressed row. Unsigned indices spare Numba a test for negative ones."""
    return range(np.uint64(offsets[row]), np.uint64(offsets[row + 1]))


@compiled_in_place
def copy_into(copy: np.ndarray, numbers: np.ndarray) -> None:
    """Numba takes seconds to compile an assignment to a slice."""
    for place in range(len(numbers)):
        copy[place] = numbers[place]


@compiled_in_place
def decay(x: float) -> float:
    """About exp(-x) for x >= 0, from arithmetic that every machine rounds alike."""
    root = 1.0 / (1.0 + x / 8.0 + x * x / 128.0)
    root *= root
    root *= root
    return root * root


class _FirstRunNotice(event.Listener):
    is_due = True

    def on_start(self, started: Any) -> None:
        if self.is_due and _is_ours(started) and not is_quiet() and sys.stderr is not None:
            self.is_due = False
            print(
                "note: gpupro is compiling its inner loops, which takes some seconds. "
                "Later runs reuse them.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


class _CollectorPause(event.Listener):
    """Compiling makes so many objects that looking for garbage would take a tenth of its time."""

    _paused_for: object = None  # the outermost function; Numba compiles one at a time

    def on_start(self, started: Any) -> None:
        if _is_ours(started) and gc.isenabled():
            self._paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("gpupro.")


NOTICE = _FirstRunNotice()
event.register("numba:compile", _CollectorPause())
event.register("numba:compile", NOTICE)
