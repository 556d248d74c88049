"""A header of numbers, as a matrix has whose rows and columns go by ids such as 101 and 205."""

from collections.abc import Sequence

from gpupro._checks import warn
from gpupro.io._tables.cells import are_numbers, is_id_name, is_label_name, is_missing, is_number

_FEWEST_IDS = 3  # fewer numbers often differ, or match a column, by chance


def heads_with_ids(name: str, first: list[str], below: list[list[str]]) -> bool:
    """Whether `first` has a corner above the rows' labels, and then the ids of the columns."""
    corner, *ids = first
    labels = [row[0] for row in below]
    has_labels = all(labels) and len(set(labels)) == len(labels)
    if is_number(corner) or not (has_labels and _are_different_numbers(ids)):
        return False
    is_alike = are_named_alike(labels, ids)
    if not is_missing(corner):
        is_id_corner = is_id_name(corner) or is_label_name(corner)
        stands_out = are_numbers(labels) or _has_fractions(below[0][1:])
        return is_alike or (is_id_corner and are_ids(ids) and stands_out)

    # A matrix without any labels also starts with an empty cell if its whole diagonal is empty.
    diagonal = [row[place] for place, row in enumerate(below[: len(ids)], start=1)]
    if are_numbers(labels) and all(map(is_missing, diagonal)):
        if is_alike:
            note_taken_as_data(name, first)
        return False
    return corner == "" and (is_alike or are_ids(ids))


def are_ids(cells: Sequence[str]) -> bool:
    return _are_different_numbers(cells) and all(map(str.isdecimal, cells))


def are_named_alike(down: list[str], across: list[str]) -> bool:
    """Whether the rows and the columns start with the same numbers, which may be like 4001.02."""
    shared = min(len(down), len(across))
    return down[:shared] == across[:shared] and _are_different_numbers(across[:shared])


def note_taken_as_data(name: str, first: list[str]) -> None:
    warn(
        f"the first row of {name} ({', '.join(first[:4])}, ...) is read as data: pass --header if "
        "it has the ids of the columns, or --no-header if this is right"
    )


def _are_different_numbers(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) >= _FEWEST_IDS and all(map(is_number, cells))


def _has_fractions(cells: list[str]) -> bool:
    return any(is_number(cell) and "." in cell for cell in cells)
