"""Text in any encoding to UTF-8 with plain line ends."""

import codecs
import re

from gpupro._errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is a prefix of it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ASSUMED = "assumed the encoding cp1252 (Western European Windows), which --encoding changes"


def plain_text(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, which ends with a line end, and notes for the summary."""
    text, notes = _to_utf8(name, raw, encoding)
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := text.find(b"\0")) >= 0:
        raise InputError(
            f"{name}, line {line_at(text, position)}: a NUL byte, so this is a binary file of an "
            "unknown format: name its --format; if it is UTF-16 text, pass --encoding utf-16-le"
        )
    return text if text.endswith(b"\n") else text + b"\n", notes


def line_at(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


def _to_utf8(name: str, raw: bytes, given: str | None) -> tuple[bytes, list[str]]:
    if given is None and raw.isascii():
        return raw, []
    marked = next((code for mark, code in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", raw)
    stated = marked or given or (declared[1].decode() if declared else None)
    encoding = stated or "utf-8"
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode(), []
    except UnicodeDecodeError as error:
        if b"\0" in raw and encoding == "utf-8":
            return raw, []  # the caller reports it as binary
        if stated is None and (text := _western_text(raw)) is not None:
            return text.encode(), [_ASSUMED]
        raise InputError(
            f"{name}, line {line_at(raw, error.start)}: byte {raw[error.start]:#x} is not "
            f"{encoding} text; name the file's encoding, such as --encoding cp1252 for Western "
            "European Windows, cp1251 for Cyrillic, or cp932 for Japanese"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{name}: {encoding!r} is not a known text --encoding") from None


def _western_text(raw: bytes) -> str | None:
    """The text in the code page of Excel on Western Windows, unless it looks like another."""
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        return None
    # Accents mostly stand alone among plain letters. Other scripts, and UTF-8 with a damaged byte,
    # give runs of such bytes. A run of two is common in Portuguese, but is then not valid UTF-8.
    unusual = len(raw) - len(raw.decode("ascii", "ignore"))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|[\xc2-\xdf][\x80-\xbf]", raw)))
    return text if 3 * in_runs < unusual else None
