"""The weights of targets, given by position or by label."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro.objectives.inputs.arrays import as_pandas, is_instance


def target_weights(
    weights: Any, labels: Sequence[Hashable], noun: str = "target", what: str = "weight"
) -> np.ndarray:
    """One finite float64 of 0 or more for each of `labels`, which may be a `range`.

    A dict or a pandas Series goes by label, and may have further labels. Any other sequence goes
    by position. Error messages call a target `noun`, and its weight `what`.

    >>> target_weights({"b": 2, "a": 0.5, "z": 9}, ["a", "b"]).tolist()
    [0.5, 2.0]
    """
    if is_keyed(weights):
        given = by_label(weights, labels, noun, what)
    else:
        given = as_sequence(weights, what)
        if len(given) != len(labels):
            raise InputError(
                f"{len(given):,} {what}s for {len(labels):,} {noun}s: give one for each"
            )
    values = as_floats(given)
    is_valid = (values >= 0) & (values < np.inf)
    if not is_valid.all():
        position = int(is_valid.argmin())
        weight = given[position]
        raise InputError(
            f"{noun} {labels[position]!r} has the {what} "
            f"{weight.item() if isinstance(weight, np.generic) else weight!r}: "
            f"{what}s must be finite numbers, and not negative"
        )
    return values


def is_keyed(weights: Any) -> bool:
    """Whether `weights` goes by label."""
    return isinstance(weights, Mapping) or is_instance(weights, "pandas", "Series")


def as_sequence(weights: Any, what: str = "weight") -> Any:
    """Weights that go by position, as a list or an array."""
    if type(weights) is np.ndarray and weights.ndim == 1:
        return weights
    column = as_pandas(weights)
    is_table = getattr(column, "ndim", 1) != 1
    if is_table or isinstance(column, str | bytes | Set) or not isinstance(column, Iterable):
        given = f"an array of shape {tuple(column.shape)}" if is_table else repr(weights)
        raise InputError(f"{what}s must be a dict, a Series or a sequence of {what}s, not {given}")
    return column.tolist() if hasattr(column, "tolist") else list(column)


def by_label(weights: Any, labels: Sequence[Hashable], noun: str, what: str) -> list[Any]:
    lookup = weights
    if not isinstance(weights, Mapping):
        keys = weights.index.tolist()
        if keys == list(labels):
            return list(weights.tolist())
        if not weights.index.is_unique:
            repeated = keys[weights.index.duplicated().argmax()]
            raise InputError(f"{noun} {repeated!r} has several {what}s: give it one")
        lookup = dict(zip(keys, weights.tolist(), strict=True))
    for label in labels:
        if label not in lookup:
            raise InputError(
                f"{noun} {label!r} has no {what}: a dict or a Series goes by label and must "
                "list them all, while a list goes by position"
            )
    return [lookup[label] for label in labels]


def as_floats(given: Any) -> np.ndarray:
    """NaN stands for whatever is not a real number."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        return given.astype(np.float64)
    return np.fromiter(map(_as_float, given), np.float64, len(given))


def _as_float(weight: Any) -> float:
    try:
        return np.nan if isinstance(weight, complex) else float(weight)
    except (TypeError, ValueError, OverflowError):
        return np.nan
