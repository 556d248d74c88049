"""The options that say how a file is read. None leaves the matter to the file."""

from argparse import BooleanOptionalAction
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from gpupro.core.errors import InputError
from gpupro.core.flags import Flags, flag, option, positive_count, switch
from gpupro.io._catalog import ALIASES, FORMAT_NAMES, FORMATS

# These act on what was parsed, or on other files as well, so they suit every format.
FOR_ANY_FORMAT = ("reverse", "skip_columns", "skip_missing", "decimal", "as_is")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class Options(Flags):
    section = "reading FILE"

    format: str | None = option(
        "overrides the file's own marks and suffix: %(choices)s",
        str.lower,
        "NAME",
        choices=FORMAT_NAMES,
    )
    directed: bool | None = switch("a line 'a b' lets a reach b, and not b reach a")
    reverse: bool | None = option("turn every directed edge around", action=BooleanOptionalAction)
    columns: str | Sequence[str | int] | None = option(
        "the two columns of a pair, or the features, as in x,y or 2-9. siting: the coordinates, "
        "or SITE,TARGET,DISTANCE"
    )
    label_column: str | int | None = option("the column that names the items", metavar="COLUMN")
    weight_column: str | int | None = option(
        "the column that says how much each target counts, or for influence, the column of each "
        "edge's own probability",
        metavar="COLUMN",
        section="weights",
    )
    skip_columns: str | Sequence[str | int] | None = option(
        "columns that are neither features nor labels", metavar="A,B"
    )
    skip_missing: bool | None = switch(
        "leave out edges that lack an end, and places without coordinates or weights"
    )
    as_is: bool | None = switch("the data is meant as it stands, although it looks like a mistake")
    key: str | None = option("the array, sheet, layer or archive member, where there are several")
    header: bool | None = option(
        "whether the first row names the columns", action=BooleanOptionalAction
    )
    delimiter: str | None = option("one character, tab or space", metavar="MARK")
    decimal: str | None = option(
        "the decimal mark, a point or a comma, where the numbers leave it open", metavar="MARK"
    )
    encoding: str | None = option("the text's, such as shift_jis (default: detected)")
    image_size: int | None = option(
        "the side that photos are scaled to (default: 32)", positive_count, "PIXELS"
    )

    def tidied(self) -> Self:
        """With one spelling for each format and delimiter. It refuses values that none takes."""
        name, mark, size = self.format, self.delimiter, self.image_size
        if name is not None:
            name = str(name).lower().removeprefix(".")
            if name not in FORMAT_NAMES:
                raise InputError(
                    f"--format takes one of {', '.join(FORMAT_NAMES)}, not {self.format!r}"
                )
            name = ALIASES.get(name, name)
        if mark is not None:
            mark = _DELIMITER_NAMES.get(mark, mark)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(f"--delimiter takes one character, tab or space, not {mark!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}")
        if size is not None and (not isinstance(size, int) or size < 1):
            raise InputError(f"--image-size takes a positive number of pixels, not {size!r}")
        return replace(self, format=name, delimiter=mark)

    def check(self, name: str, file_format: str) -> None:
        """Refuse an option that would otherwise be ignored in silence."""
        known = FORMATS[file_format]
        applicable = {"format", *known.options, *FOR_ANY_FORMAT, *["encoding"] * known.is_text}
        for given in self.given().keys() - applicable:
            raise InputError(f"{name}: {flag(given)} does not apply to this format ({known.title})")
