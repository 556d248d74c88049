"""The set cover problems of Beasley's OR-Library: whole numbers, on lines of any length.

The numbers of elements and of sets come first. Then the `scp` files have each set's cost, and each
element's list of sets. The `rail` files have each set's cost with its list of elements. A list
starts with its length, and counts from 1.
"""

import re

import numpy as np

from gpupro._errors import InputError
from gpupro.io._content import Sets
from gpupro.io._options import Options
from gpupro.io._source import Source
from gpupro.io._tables.layout import SAMPLE_ROWS

_TWO_COUNTS = re.compile(rb"\s*[1-9]\d*[ \t]+[1-9]\d*[ \t]*\n")


def read_set_cover(source: Source, options: Options) -> Sets:
    sets = _parse(source.read())
    if sets is None:
        raise InputError(
            f"{source.name} is cut short, or is no set cover file of OR-Library: its lists do "
            "not add up to the counts on its first line"
        )
    return sets


def fits_set_cover(source: Source) -> bool:
    """Whether every count in the file holds. No other file of uneven lines does that by chance."""
    text = source.read()
    if not _TWO_COUNTS.match(text):
        return False
    lines = text[: 2**16].split(b"\n")[1:-1][:SAMPLE_ROWS]
    is_edge_list = {len(line.split()) for line in lines} - {0} in ({2}, {3})
    return not is_edge_list and _parse(text) is not None


def _parse(text: bytes) -> Sets | None:
    if re.search(rb"[^\d\s]|\d{19}", text):
        return None
    numbers = np.array(text.split(), dtype=np.int64)
    if len(numbers) < 2 or not 0 < numbers[:2].min() <= numbers[:2].max() < len(numbers):
        return None
    elements, sets = numbers[:2].tolist()
    if found := _lists(numbers[2 + sets :], count=elements, highest=sets, before_each=0):
        element_of, set_of = found
    elif found := _lists(numbers[2:], count=sets, highest=elements, before_each=1):
        set_of, element_of = found
    else:
        return None
    notes = ["read as a set cover problem of OR-Library, without the costs of its sets"]
    return Sets(list(range(1, sets + 1)), list(range(1, elements + 1)), set_of, element_of, notes)


def _lists(
    numbers: np.ndarray, *, count: int, highest: int, before_each: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each entry's list and value, both from 0, if `numbers` are just `count` such lists."""
    lists, position = [], 0
    for _ in range(count):
        start = position + before_each + 1
        if start > len(numbers):
            return None
        position = start + int(numbers[start - 1])
        lists.append(numbers[start:position])
    values = np.concatenate(lists)
    if position != len(numbers) or not len(values) or values.min() < 1 or values.max() > highest:
        return None
    return np.arange(count).repeat([len(entries) for entries in lists]), values - 1
