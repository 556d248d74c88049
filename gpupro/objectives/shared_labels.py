"""The labels of several objectives that are combined item by item."""

from collections.abc import Sequence
from typing import Any

from gpupro._errors import InputError
from gpupro._labels import RowNumbers
from gpupro.objectives.base import Objective


def shared_labels(terms: Sequence[Objective], combined: str) -> Sequence[Any] | None:
    """Refuse terms whose items differ. A term without labels takes the others'.

    `combined` says in the error what is being done to the terms, such as "added".
    """
    if len(sizes := {term.n for term in terms}) > 1:
        raise InputError(
            f"the objectives have {min(sizes):,} and {max(sizes):,} items: "
            f"only objectives on the same items can be {combined}"
        )
    no_labels = range(terms[0].n)
    given = [term._labels for term in terms if term._labels != no_labels]
    names = [labels for labels in given if not isinstance(labels, RowNumbers)]
    # A table's row numbers name its items only if another term has such numbers as labels.
    if names and set(names[0]).isdisjoint(no_labels):
        given = names
    for labels in given[1:]:
        for item, (first, other) in enumerate(zip(given[0], labels, strict=True)):
            if first != other:
                raise InputError(
                    f"item {item} is {first!r} in one objective and {other!r} in another: "
                    "give both the same items in the same order"
                )
    return next(iter(names or given), None)
