"""NumPy's matrix product, without the false alarms that some libraries raise in it."""

from typing import Any

import numpy as np


def matmul(left: Any, right: Any, out: np.ndarray | None = None) -> Any:
    """`left @ right` for dense arrays. The package uses `@` only on tensors and sparse matrices.

    Apple's Accelerate sets the processor's error flags in products of finite numbers. NumPy then
    warns of an overflow or a division by zero that never happened.
    """
    with np.errstate(all="ignore"):
        return np.matmul(left, right, out=out)
