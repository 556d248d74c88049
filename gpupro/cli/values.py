"""The text of a flag, as a value. Each function is a `type` for argparse."""

import csv
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection
from typing import TypedDict, TypeVar

from gpupro._errors import InputError

T = TypeVar("T")

_LONGEST_RANGE = 10_000


def _checked(
    convert: Callable[[str], T], is_valid: Callable[[T], bool], expected: str
) -> Callable[[str], T]:
    def parse(text: str) -> T:
        try:
            if is_valid(value := convert(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"must be {expected}, not {text!r}")

    return parse


def _share_of(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


count = _checked(int, lambda n: n >= 0, "a whole number (an integer) of 0 or more")
positive_count = _checked(int, lambda n: n >= 1, "a whole number (an integer) of 1 or more")
fraction = _checked(float, lambda x: 0 < x < 1, "a number strictly between 0 and 1")
share = _checked(_share_of, lambda x: 0 <= x < 1, "a share from 0 to under 1, such as 0.02 or 2%")
amount = _checked(
    float, lambda x: 0 <= x < math.inf, "a finite number of 0 or more, written plainly as in 5000"
)
non_negative = _checked(float, lambda x: 0 <= x < math.inf, "a finite number of 0 or more")
factor = _checked(float, lambda x: 1 <= x < math.inf, "a finite number of 1 or more")
_percentage = _checked(lambda t: float(t[:-1]), lambda x: 0 < x <= 100, "above 0% and up to 100%")
_kept = _checked(float, lambda x: 0 < x < math.inf, "a percentage such as 90%, or a value above 0")
_chance = _checked(float, lambda x: 0 <= x <= 1, "a number from 0 to 1, or weighted_cascade")


def probability(text: str) -> float | str:
    return "weighted_cascade" if hyphenated(text) == "weighted-cascade" else _chance(text)


def distance_or_column(text: str) -> float | str:
    try:
        float(text)
    except ValueError:
        return text
    return non_negative(text)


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


def targets(text: str) -> int | str:
    return text if text == "all" else positive_count(text)


def memory(text: str) -> int:
    from gpupro.runtime.memory import parse_bytes  # psutil is slow to import

    try:
        return parse_bytes(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def hyphenated(name: str) -> str:
    return name.replace("_", "-")


def one_of(names: Collection[str]) -> Callable[[str], str]:
    return _checked(hyphenated, names.__contains__, f"one of {', '.join(names)}")


center = one_of(("rows", "columns", "none"))
concave = one_of(("sqrt", "log"))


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


def labels(text: str) -> list[str]:
    """Labels between commas or on lines of their own, quoted as in a CSV file.

    >>> labels('007, NA,"Doe, Jane"')
    ['007', 'NA', 'Doe, Jane']
    """
    rows = csv.reader(text.splitlines(keepends=True), skipinitialspace=True, strict=True)
    try:
        listed = [cell for row in rows for cell in row if cell]
    except csv.Error as error:
        raise ArgumentTypeError(f"must be quoted as in a CSV file: {error}") from None
    if not listed:
        raise ArgumentTypeError("names no item")
    return listed
