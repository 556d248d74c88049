"""Weights, groups and classes, given by position or by label."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from gpupro.core.arrays import number_labels
from gpupro.core.errors import InputError, warn
from gpupro.matrix.vectors.classes import members
from gpupro.objectives.inputs.arrays import as_pandas, is_series

_FEWEST_TO_JUDGE = 50  # among fewer items, classes of one item may well be meant


def target_weights(
    weights: Any, labels: Sequence[Hashable], noun: str = "target", what: str = "weight"
) -> np.ndarray:
    """One finite float64 of 0 or more for each of `labels`, which may be a `range`.

    A dict or a pandas Series goes by label, and may have further labels. Any other sequence goes
    by position. Error messages call a target `noun`, and its weight `what`.

    >>> target_weights({"b": 2, "a": 0.5, "z": 9}, ["a", "b"]).tolist()
    [0.5, 2.0]
    """
    given = _in_order(weights, labels, noun, what, f"{what}s")
    values = as_floats(given)
    is_valid = (values >= 0) & (values < np.inf)
    if not is_valid.all():
        position = int(is_valid.argmin())
        raise InputError(
            f"{noun} {labels[position]!r} has the {what} {plain(given[position])!r}: "
            f"{what}s must be finite numbers, and not negative"
        )
    return values


def is_keyed(weights: Any) -> bool:
    """Whether `weights` goes by label."""
    return isinstance(weights, Mapping) or is_series(weights)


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


def _in_order(given: Any, labels: Sequence[Hashable], noun: str, what: str, plural: str) -> Any:
    """One entry for each of `labels`."""
    entries = _by_label(given, labels, noun, what) if is_keyed(given) else as_sequence(given, what)
    if len(entries) != len(labels):
        raise InputError(
            f"{len(entries):,} {plural} for {len(labels):,} {noun}s: give one for each"
        )
    return entries


def _by_label(weights: Any, labels: Sequence[Hashable], noun: str, what: str) -> list[Any]:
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


class Grouping:
    """The entries given to a `per_group`, and the places of each group's entries among them."""

    def __init__(self, groups: Any, noun: str = "item", if_overlapping: str = "") -> None:
        """For errors, `noun` is what is grouped, and `if_overlapping` the cure for overlaps."""
        import pandas as pd

        self.noun = noun
        self.labels = list(groups.keys()) if is_keyed(groups) else None
        if isinstance(groups, Mapping):
            groups = list(groups.values())
        entries = [plain(entry) for entry in as_sequence(groups, "group")]
        self.size = len(entries)
        self.places: dict[Hashable, list[int]] = {}
        for place, group in enumerate(entries):
            if not isinstance(group, Hashable):
                cure = f": for groups that overlap, {if_overlapping}" if if_overlapping else ""
                raise InputError(f"groups must give each {noun} one group, not {group!r}{cure}")
            if not pd.isna(group):
                self.places.setdefault(group, []).append(place)
        if not self.places:
            raise InputError(f"no {noun} has a group: give each {noun}'s group, such as its class")

    def members(self, labels: Sequence[Any]) -> dict[Hashable, np.ndarray]:
        """The positions in `labels` of each group that has some."""
        group_of_entry = np.full(self.size + 1, -1, np.int64)  # the last is for having no entry
        for number, places in enumerate(self.places.values()):
            group_of_entry[places] = number
        groups = group_of_entry[self.entries_for(labels)]
        each = members(groups + 1, len(self.places) + 1)[1:]
        return {name: some for name, some in zip(self.places, each, strict=True) if len(some)}

    def entries_for(self, labels: Sequence[Any]) -> np.ndarray:
        """The place of each label's entry, or -1 if it has none."""
        noun = self.noun
        if self.labels is None or self.labels == labels:
            if self.size != len(labels):
                raise InputError(
                    f"{self.size:,} groups for {len(labels):,} {noun}s: give one for each"
                )
            return np.arange(self.size)
        places = {label: place for place, label in enumerate(self.labels)}
        if len(places) < self.size:
            repeated = next(key for at, key in enumerate(self.labels) if places[key] != at)
            raise InputError(f"{noun} {repeated!r} has several groups: give it one")
        entries = np.array([places.get(label, -1) for label in labels])
        # Further labels are harmless, and so are missing entries. Both at once are a mismatch.
        if entries.min() < 0 and (unknown := places.keys() - set(labels)):
            stranger = next(label for label in self.labels if label in unknown)
            ungrouped = labels[int(entries.argmin())]
            raise InputError(
                f"{noun} {ungrouped!r} has no group, and {stranger!r} is no {noun}: "
                "a dict or a Series goes by label, while a list goes by position"
            )
        return entries


def plain(value: Any) -> Any:
    """A NumPy or torch scalar as Python's own. Tensors hash by identity, even equal ones."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def numbered_classes(classes: Any, labels: Sequence[Hashable]) -> np.ndarray:
    """The class of each item, numbered from 0. A dict or a Series goes by the items' `labels`.

    >>> numbered_classes({"y": "dog", "x": "cat", "z": "dog"}, ["x", "y", "z"]).tolist()
    [0, 1, 1]
    """
    given = _in_order(classes, labels, "item", "class label", "classes")
    if not isinstance(given, np.ndarray):
        given = np.fromiter(map(plain, given), object, len(given))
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
