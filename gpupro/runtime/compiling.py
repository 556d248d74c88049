"""Compiling loops with Numba, once for each machine.

Compiled functions release the GIL and start no threads of their own, so they are safe to call from
any thread and after a fork. Callers keep each call short, because Ctrl-C acts only between calls.

They use no function of the C library, such as `exp`, whose last bit differs between machines. So
ranks that run the same search on the same numbers take the same steps.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from gpupro._progress import is_quiet

Function = TypeVar("Function", bound=Callable[..., Any])

# Callers cast literals to NumPy's integers, or Numba would compile again for each literal.
Whole = int | np.integer


def compiled(function: Function) -> Function:
    """`function` as machine code, with arithmetic in the order written."""
    return _compile(function, fastmath=False)


def compiled_sums(function: Function) -> Function:
    """As `compiled`, but sums may be reordered into vector instructions.

    Use it only on finite numbers whose sums are exact in any order, such as whole numbers.
    """
    return _compile(function, fastmath={"reassoc", "nsz", "nnan"})


def inlined(function: Function) -> Function:
    """As `compiled`, but copied into its callers, whose loops can then use vector instructions."""
    return _compile(function, fastmath=False, forceinline=True)


def _compile(function: Function, fastmath: bool | set[str], **more: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    options |= {"no_cfunc_wrapper": True, **more}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(function, **options))


@compiled
def span(offsets: np.ndarray, row: Whole) -> range:
    """The entries of one compressed row. Unsigned indices spare Numba a test for negative ones."""
    return range(np.uint64(offsets[row]), np.uint64(offsets[row + 1]))


@compiled
def copy_into(copy: np.ndarray, numbers: np.ndarray) -> None:
    """Numba takes seconds to compile an assignment to a slice."""
    for place in range(len(numbers)):
        copy[place] = numbers[place]


@compiled
def decay(x: float) -> float:
    """About exp(-x) for x >= 0, from arithmetic that every machine rounds alike."""
    root = 1.0 / (1.0 + x / 8.0 + x * x / 128.0)
    root *= root
    root *= root
    return root * root


class _FirstRunNotice(event.Listener):
    is_due = True

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("gpupro.")
        if self.is_due and is_ours and not is_quiet() and sys.stderr is not None:
            self.is_due = False
            print(
                "note: gpupro is compiling its inner loops, which takes some seconds. "
                "Later runs reuse them.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


NOTICE = _FirstRunNotice()
event.register("numba:compile", NOTICE)
