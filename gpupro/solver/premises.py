"""Withholding bounds and proofs from a user's function that is seen not to deserve them."""

from typing import Any

from gpupro._checks import warn
from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.properties import quick_check


def broken_premise(oracle: Oracle[Any], size: int) -> str | None:
    """Why no bound holds for selections of `size` items, if that is so. It also warns of it."""
    if size == 0:
        return None
    # The bounds compare a selection with its union with another, so sets of twice its size count.
    flaw = (None if oracle.is_trusted else quick_check(oracle, 2 * size)) or oracle.observed_flaw()
    if flaw is None:
        return None
    reason = f"the function is {flaw}"
    warn(
        f"{reason}. Bounds and proofs need a normalized, monotone, submodular function, so none "
        "is given. gpupro.check(f) looks for such faults.",
    )
    return reason
