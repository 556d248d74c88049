"""The items' classes, given by position or by label."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpupro._checks import warn
from gpupro._errors import InputError
from gpupro._labels import number_labels
from gpupro.objectives.inputs.weights import as_sequence, by_label, is_keyed

_FEWEST_TO_JUDGE = 50  # items; among fewer, classes of one item may well be meant


def numbered_classes(classes: Any, labels: Sequence[Hashable]) -> np.ndarray:
    """The class of each item, numbered from 0. A dict or a Series goes by the items' `labels`.

    >>> numbered_classes({"y": "dog", "x": "cat", "z": "dog"}, ["x", "y", "z"]).tolist()
    [0, 1, 1]
    """
    given: Any
    if is_keyed(classes):
        given = by_label(classes, labels, "item", "class label")
    else:
        given = as_sequence(classes, "class label")
    if len(given) != len(labels):
        raise InputError(f"{len(given):,} classes for {len(labels):,} items: give one for each")
    if not isinstance(given, np.ndarray):
        given = np.fromiter(map(_plain, given), object, len(given))
    try:
        names, numbers = number_labels(given)
    except InputError as error:
        raise InputError(f"every item needs one class, but {error}") from None
    if len(numbers) >= _FEWEST_TO_JUDGE and 2 * len(names) > len(numbers):
        warn(
            f"{len(numbers):,} items are in {len(names):,} classes, so most picks could stand only "
            "for themselves. If the classes are ids or measurements, drop them or bin them."
        )
    return numbers


def _plain(value: Any) -> Any:
    """Tensors hash by identity, so equal classes would count as different ones."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
