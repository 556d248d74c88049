"""Withholding bounds and proofs from a user's function that is seen not to deserve them."""

import inspect
import warnings
from typing import Any

from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.properties import quick_check


def broken_premise(oracle: Oracle[Any], size: int) -> str | None:
    """Why no bound holds for selections of `size` items, if that is so. It also warns of it."""
    if oracle.is_trusted or size == 0:
        return None
    # The bounds compare a selection with its union with another, so sets of twice its size count.
    flaw = quick_check(oracle, 2 * size) or oracle.observed_flaw()
    if flaw is None:
        return None
    reason = f"the function is {flaw}"
    warnings.warn(
        f"{reason}. Bounds and proofs need a normalized, monotone, submodular function, so none "
        "is given. gpupro.check(f) looks for such faults.",
        stacklevel=_outside_the_package(),
    )
    return reason


def _outside_the_package() -> int:
    """The `stacklevel` at which a warning of the caller's names the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpupro."):
        frame, level = frame.f_back, level + 1
    return level
