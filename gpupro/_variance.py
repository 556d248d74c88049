"""Find a feature whose scale is so large that the others hardly count."""

import numpy as np

_SAMPLED_NUMBERS = 2**20
_NEARLY_ALL = 0.95  # of the variance


def deciding_column(values: np.ndarray) -> int | None:
    """The position of the column with nearly all the variance, if there is one.

    >>> deciding_column(np.array([[0.1, 900, 0.3], [0.7, 20, 0.2]]))
    1
    """
    if values.shape[1] < 3:  # of two, such as x and y along a coast, one may well vary more
        return None
    sample = values[:: 1 + values.size // _SAMPLED_NUMBERS].astype(np.float64)
    if not np.isfinite(sample).all():
        return None
    variances = (sample / (np.abs(sample).max() or 1)).var(axis=0)
    return int(variances.argmax()) if variances.max() > _NEARLY_ALL * variances.sum() else None
