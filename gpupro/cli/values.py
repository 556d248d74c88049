"""The text of a flag, as a value. Each function is a `type` for argparse."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection
from typing import TypedDict

from gpupro.core.errors import InputError
from gpupro.core.flags import checked, count, labels, one_of

_LONGEST_RANGE = 10_000

fraction = checked(float, lambda x: 0 < x < 1, "a number strictly between 0 and 1")
amount = checked(
    float, lambda x: 0 <= x < math.inf, "a finite number of 0 or more, written plainly as in 5000"
)
factor = checked(float, lambda x: 1 <= x < math.inf, "a finite number of 1 or more")
_percentage = checked(lambda t: float(t[:-1]), lambda x: 0 < x <= 100, "above 0% and up to 100%")
_kept = checked(float, lambda x: 0 < x < math.inf, "a percentage such as 90%, or a value above 0")


class Goal(TypedDict, total=False):
    """What `fewest` is to keep: one of these."""

    share: float
    value: float
    mean_distance: float


def share_or_value(text: str) -> Goal:
    if text.endswith("%"):
        return {"share": _percentage(text) / 100}
    return {"value": _kept(text)}


def limits(text: str) -> int | dict[str, int]:
    """One number for every group, or some groups' own.

    >>> limits('north=2,"Doe, Jane=1"')
    {'north': 2, 'Doe, Jane': 1}
    """
    if "=" not in text:
        return count(text)
    pairs = [cell.rpartition("=") for cell in labels(text)]
    by_group = {group.strip(): count(number) for group, _, number in pairs}
    if "" in by_group or len(by_group) < len(pairs):
        raise ArgumentTypeError(f"must name each group once, as in a=2,b=3, not {text!r}")
    return by_group


def memory(text: str) -> int:
    from gpupro.core.memory import parse_bytes  # psutil is slow to import

    try:
        return parse_bytes(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def several_of(names: Collection[str]) -> Callable[[str], list[str]]:
    return lambda text: [one_of(names)(part) for part in text.split(",")]


def counts(text: str) -> list[int]:
    """Numbers and ranges between commas.

    >>> counts("1-3,8")
    [1, 2, 3, 8]
    """
    numbers: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"(\d+)-(\d+)", part)
        first, last = map(count, ends.groups() if ends else (part, part))
        if not 0 <= last - first < _LONGEST_RANGE:
            raise ArgumentTypeError(f"{part} must ascend, by less than {_LONGEST_RANGE:,}")
        numbers += range(first, last + 1)
    return numbers
