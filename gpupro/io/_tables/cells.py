"""What a cell of text means: a number, a list or a label."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from gpupro.core.column_names import matcher
from gpupro.core.errors import InputError

# The first rows show what a column holds, without a pass over millions.
SAMPLE_ROWS = 100

# Generous on purpose: a column of badly written numbers must be reported, not skipped as text.
_NUMBER_LIKE = re.compile(
    r"(?i)[-+\u2212(]?[$€£]?(?:[.,]?\d[\d.,'\u2019\u00a0\u2009\u202f]*+"
    r"(?: \d{3}[\d.,]*+)*+(?:e[-+]?\d+)?|inf)"
    r"[-)]? ?[%€]?"
)
is_position = matcher(r"-?\d{1,3}\.\d+, ?-?\d{1,3}\.\d+")  # no one number is like "60.05,10.22"
MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-")
# Such as 007, 10.0.0.1 or 24.12.2025, but not 1.234.567, unless that could be an address.
_is_code = matcher(r"0\d+|([12]\d\d\.){3}[12]\d\d|(?![1-9]\d{0,2}(\.\d{3})+$)\d+(\.\d+){2,}")
# A list as pandas, NumPy, PyTorch or PostgreSQL writes it into a cell, or bare fractions.
is_list = matcher(
    r"(?:(?:array|tensor)\()?\[++\s*+(?:np\.\w+\(|['\"](?=-?\d+\.))?[-+]?\.?\d[^\]]*+\][^\[]*+"
    r"|[({]\s*+[-+]?\.?\d[-+\d.eE]*+(?:,\s*+[-+\d.eE]++)++[)}]"
    r"|(?:[-+]?\d++\.\d++(?:[eE][-+]?\d++)?(?:[,;]? ++|[,;]|$)){3,}+"
)
_ODD_SPACES = re.compile(r" *+[\u00a0\u2000-\u200a\u202f][ \u00a0\u2000-\u200a\u202f]*+")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.[0-9]*)?([eE]\+[0-9]{2})?")


def is_number(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(cell) is not None and not is_position(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_whole(cell: str) -> bool:
    """Whether the cell is an integer, also if written as 1.0 or 1.0e+00."""
    if cell.isdecimal():
        return len(cell) <= 100  # int() refuses very long text
    return _is_whole_float(cell)


def _is_whole_float(cell: str) -> bool:
    return bool(_FLOAT.fullmatch(cell)) and abs(n := Decimal(cell)) <= 2**53 and n == int(n)


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether a column is one of numbers, allowing for some faulty cells."""
    present = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(is_number(cell) and not _is_code(cell) for cell in present)
    return bool(present) and 2 * numbers >= len(present)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are plain whole numbers, each 1 higher than the one before."""
    are_plain = all(cell.isdecimal() and is_whole(cell) for cell in cells)
    return are_plain and all(int(b) - int(a) == 1 for a, b in pairwise(cells))


def as_labels(cells: list[str]) -> list[Any]:
    """Integers if all the cells are plain whole numbers, and otherwise the text as written."""
    if all(map(_INTEGER.fullmatch, cells)):
        return list(map(int, cells))
    if all(map(_is_whole_float, cells)):
        return [int(Decimal(cell)) for cell in cells]
    return [cell if cell.isascii() else _plain_label(cell) for cell in cells]


def distinct_labels(names: list[str]) -> list[Any]:
    """As `as_labels`, unless that would make two of them the same, as with 1 and 1.0."""
    labels = as_labels(names)
    return labels if len(set(labels)) == len(labels) else names


def _plain_label(cell: str) -> str:
    """One spelling for labels that look the same, as text pasted from a web page may not have."""
    spaced = _ODD_SPACES.sub(" ", re.sub("[\u200b\u2060\ufeff]", "", cell)).strip()
    return unicodedata.normalize("NFC", spaced or cell)


def refuse_letter_case(name: str, labels: Iterable[Any]) -> None:
    """Where a repeated label means the same thing, one in another case would be a second thing."""
    spellings: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if spellings.setdefault(plain, label) != label:
            raise InputError(
                f"{name} has {spellings[plain]!r} and {label!r}, which differ only in letter case "
                "or form: write them alike if they are the same, or pass --as-is if not"
            )
