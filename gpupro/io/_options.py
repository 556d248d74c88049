"""The readers' options, checked once against the format of the file."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from gpupro._errors import InputError
from gpupro.io._catalog import ALIASES, FORMAT_NAMES, FORMATS

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    """Every keyword of the readers. None leaves the matter to the file."""

    format: str | None = None
    directed: bool | None = None
    columns: str | Sequence[str | int] | None = None
    label_column: str | int | None = None
    weight_column: str | int | None = None
    key: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    image_size: int | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            name = str(self.format).lower().removeprefix(".")
            if name not in FORMAT_NAMES:
                raise InputError(
                    f"--format takes one of {', '.join(FORMAT_NAMES)}, not {self.format!r}"
                )
            self.format = ALIASES.get(name, name)
        if self.delimiter is not None:
            self.delimiter = mark = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(f"--delimiter takes one character, tab or space, not {mark!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}")
        size = self.image_size
        if size is not None and (not isinstance(size, int) or size < 1):
            raise InputError(f"--image-size takes a positive number of pixels, not {size!r}")

    def check(self, name: str, file_format: str) -> None:
        """Refuse an option that would otherwise be ignored in silence."""
        known = FORMATS[file_format]
        applicable = known.options | {"format"} | ({"encoding"} if known.is_text else set())
        for option in (field.name for field in fields(self)):
            if getattr(self, option) is not None and option not in applicable:
                flag = "--" + option.replace("_", "-")
                raise InputError(f"{name}: {flag} does not apply to this format ({known.title})")
