"""Groups of items or of targets, given by position or by label."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gpupro._errors import InputError
from gpupro.objectives.inputs.weights import as_sequence, is_keyed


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
        order = np.argsort(groups, kind="stable")
        starts = groups[order].searchsorted(np.arange(len(self.places)))
        each = np.split(order, starts)[1:]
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
    """A NumPy or torch scalar as Python's own."""
    return value.item() if getattr(value, "ndim", None) == 0 else value
