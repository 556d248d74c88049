"""What a cell of text means: a number, a label, or a name that headers commonly use."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from gpupro.core.errors import InputError

# The first rows show what a column holds, without a pass over millions.
SAMPLE_ROWS = 100

# Generous on purpose: a column of badly written numbers must be reported, not skipped as text.
_NUMBER_LIKE = re.compile(
    r"(?i)[-+\u2212(]?[$€£]?(?:[.,]?\d[\d.,'\u2019\u00a0\u2009\u202f]*+"
    r"(?: \d{3}[\d.,]*+)*+(?:e[-+]?\d+)?|inf)"
    r"[-)]? ?[%€]?"
)
_POSITION = re.compile(r"-?\d{1,3}\.\d+, ?-?\d{1,3}\.\d+")
MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-")
_CODE = re.compile(r"0\d+|\d+(\.\d+){2,}")  # such as 007, 10.0.0.1 or 24.12.2025
_POINTS_GROUP = re.compile(r"(?!([12]\d\d\.){3}[12]\d\d$)[1-9]\d{0,2}(\.\d{3})+")  # not an address
# A list as pandas, NumPy, PyTorch or PostgreSQL writes it into a cell, or bare fractions.
_LIST = re.compile(
    r"(?:(?:array|tensor)\()?\[++\s*+(?:np\.\w+\(|['\"](?=-?\d+\.))?[-+]?\.?\d[^\]]*+\][^\[]*+"
    r"|[({]\s*+[-+]?\.?\d[-+\d.eE]*+(?:,\s*+[-+\d.eE]++)++[)}]"
    r"|(?:[-+]?\d++\.\d++(?:[eE][-+]?\d++)?(?:[,;]? ++|[,;]|$)){3,}+"
)
_ODD_SPACES = re.compile(r" *+[\u00a0\u2000-\u200a\u202f][ \u00a0\u2000-\u200a\u202f]*+")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.[0-9]*)?([eE]\+[0-9]{2})?")
_ID_NAME = re.compile(
    r"(?i:|#|id|idx|index|key|uuid|no\.?|nr\.?|row|unnamed: \d+|.*[ _.-]id|id[ _].*"
    r"|(user|item|node|sample|row|product|customer|object|feature|geo|geoname|site|station|store"
    r"|doc|movie|record|patient|subject|case|person|image|place|global|osm|uni|ogc_f|[fgou])id"
    r"|(object|geo)id_?\d+|(zip|post|postal)[ _]?code|zip|(.*[ _])?fips)|.*[a-z]I[dD]"
)
_SERIAL_NAME = re.compile(r"(?i)|unnamed: \d+|(object|ogc_f|[fgo])_?id")
_CLASS_NAME = re.compile(
    r"(?i)(.*[ _.])?(class|label|category|cluster)|labels|target|species"
    r"|outcome|diagnosis|digit|fold|split|type|group"
)
_LABEL_NAME = re.compile(r"(?i)(.*[ _]|file|user)?name|label|item|title|word|file|class|target")
_EMBEDDING_NAME = re.compile(r"(?i).*(emb|vec|feat).*")
_ENDPOINT_NAMES = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("from", "to"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("follower", "followee"),
    ("follower", "followed"),
    ("follower", "following"),
    (":start", ":end"),  # Neo4j's :START_ID and :END_ID
    ("parent", "child"),
    ("citing", "cited"),
)


def is_number(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(cell) is not None and not is_position(cell)


def is_position(cell: str) -> bool:
    """Whether the cell is like "60.05,10.22", which no way of writing one number gives."""
    return _POSITION.fullmatch(cell) is not None


def is_list(cell: str) -> bool:
    return _LIST.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_whole(cell: str) -> bool:
    """Whether the cell is an integer, also if written as 1.0 or 1.0e+00."""
    if cell.isdecimal():
        return len(cell) <= 100  # int() refuses very long text
    return _FLOAT.fullmatch(cell) is not None and _is_exact(Decimal(cell))


def _is_exact(number: Decimal) -> bool:
    return abs(number) <= 2**53 and number == int(number)


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether a column is one of numbers, allowing for some faulty cells."""
    present = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(is_number(cell) and not _is_code(cell) for cell in present)
    return bool(present) and 2 * numbers >= len(present)


def _is_code(cell: str) -> bool:
    return _CODE.fullmatch(cell) is not None and not _POINTS_GROUP.fullmatch(cell)


def as_labels(cells: list[str]) -> list[Any]:
    """Integers if all the cells are plain whole numbers, and otherwise the text as written."""
    if all(map(_INTEGER.fullmatch, cells)):
        return list(map(int, cells))
    if all(_FLOAT.fullmatch(cell) and _is_exact(Decimal(cell)) for cell in cells):
        return [int(Decimal(cell)) for cell in cells]
    return [cell if cell.isascii() else _plain_label(cell) for cell in cells]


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


def is_id_name(name: str) -> bool:
    return _ID_NAME.fullmatch(name) is not None


def is_serial_name(name: str | None) -> bool:
    """Whether it heads row numbers that a program made up. None is a table without a header."""
    return name is not None and _SERIAL_NAME.fullmatch(name) is not None


def is_label_name(name: str) -> bool:
    return _LABEL_NAME.fullmatch(name) is not None


def is_embedding_name(name: str) -> bool:
    return _EMBEDDING_NAME.fullmatch(name) is not None


def is_class_name(name: str) -> bool:
    return _CLASS_NAME.fullmatch(name) is not None


def endpoint_positions(names: Sequence[str]) -> tuple[int, int] | None:
    """Where a header has a pair such as source and target, or FromNodeId and ToNodeId."""
    filler = r"\(.*\)$|(?!^:)[\W_]|node|vertex|(id|name)(?=$|\()"
    stems = [re.sub(filler, "", name.lower()) for name in names]
    for tail, head in _ENDPOINT_NAMES:
        if tail in stems and head in stems:
            return stems.index(tail), stems.index(head)
    return None


def are_pair_names(first: str, second: str) -> bool:
    """Whether two words read like a header, such as node1 and node2, or set and element."""
    one, two = (re.sub(r"[\W_]", "", name.lower()) for name in (first, second))
    numbered = len(one) > 2 and one[:-1] == two[:-1] and one[-1] + two[-1] in ("12", "ab")
    roles = "set|element|member|group|user|item|friend|node|neighbou?r|tag|topic|doc|document|word"
    return numbered or all(
        is_id_name(name) or is_label_name(name) or re.fullmatch(f"({roles})s?", name.lower())
        for name in (first, second)
    )


def is_pair_header(row: Sequence[str]) -> bool:
    """Whether a row is plainly the header of pairs, which "node1 node2" is not."""
    is_named = len(row) > 1 and are_pair_names(*row[:2]) and not row[0][-1:].isdecimal()
    return is_named or endpoint_positions(row) is not None
