"""--weights FILE: a weight for each target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpupro._errors import InputError
from gpupro.cli.loaded import load


def read_weights(name: str, targets: Sequence[Any], *, is_open: bool = False) -> pd.Series:
    """The weights of `targets`, from (label, weight) lines or from one column in their order.

    If `is_open`, the targets have no order, and further labels in the file are further targets.
    """
    file = load(name)
    width = len(file.names) if file.is_table else file.vectors().values.shape[1]
    if width > 2 or (width == 1 and is_open):
        raise InputError(f"{name} must have two columns: each target once, and its weight")
    title = (file.names[-1] if file.is_table else None) or None
    if width == 1:
        values = file.vectors().values[:, 0]
        if len(values) != len(targets):
            raise InputError(
                f"{name} has {len(values):,} weights for {len(targets):,} targets: give one for "
                "each, or (label, weight) lines"
            )
        return _series(values, targets, title)
    table = file.vectors(label_column=1, columns=[2])
    # Labels are matched as they are written, because "7" may be a number in only one of the files.
    weights = dict(zip(map(str, table.labels or ()), table.values[:, 0].tolist(), strict=True))
    written = {str(target): target for target in targets}
    if missing := [text for text in written if text not in weights]:
        raise InputError(f"{name} has no weight for {missing[0]!r}: give one for each target")
    if is_open:
        targets = [written.get(str(label), label) for label in table.labels or ()]
    return _series([weights[str(target)] for target in targets], targets, title)


def _series(values: Any, targets: Sequence[Any], title: str | None) -> pd.Series:
    labels = pd.Index(targets, dtype=object, tupleize_cols=False)
    return pd.Series(np.asarray(values, np.float64), labels, name=title)
