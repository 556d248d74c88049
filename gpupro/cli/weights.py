"""--weights TABLE[:COLUMN]: a weight for each target."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpupro._errors import InputError
from gpupro.cli.second_tables import Aliases, SecondTable


def weights_of(
    table: SecondTable,
    targets: Sequence[Any],
    aliases: Aliases | None = None,
    *,
    is_open: bool = False,
    allow_missing: bool = False,
) -> pd.Series:
    """The weights by target, under their column's name. One that is missing is NaN.

    If `is_open`, the targets have no order, and further labels in the table are further targets.
    """
    column = table.column(targets, aliases)
    if is_open:
        if column.labels is None:
            raise InputError(
                f"{table.file.name} must have two columns: each target once, and its weight"
            )
        column.numbers(targets, allow_missing=allow_missing)  # it refuses labels that differ
        listed = [label for label in column.labels if label is not None]
        targets = list(dict.fromkeys([*listed, *targets]))
    values = column.numbers(targets, allow_missing=allow_missing)
    return pd.Series(values, as_index(targets), name=column.header)


def as_index(labels: Sequence[Any]) -> pd.Index:
    """One that keeps each label as it is."""
    return pd.Index(labels, dtype=object, tupleize_cols=False)
