"""Text in any encoding to UTF-8 with plain line ends."""

import re

from gpupro.core.errors import AmbiguityError, Blank, InputError, Readings

# With more to choose from, such as Big5, short tables are misread far more often.
_UNICODE = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
_CODE_PAGES = "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "gb18030", "cp949"
_WESTERN = "cp1252"
_CLOSE = 0.5  # of the best confidence, from which another encoding is about as likely
_ENOUGH_ACCENTS = 12
_XML_DECLARATION = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w-]+)")

ENCODINGS: Readings = {
    "Western European Windows": {"encoding": _WESTERN},
    "another, such as cp1250, cp1251 or cp932": {"encoding": Blank("NAME")},
}


def plain_text(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, which ends with a line end, and notes for the summary."""
    text, notes = raw, []
    if encoding is not None or not raw.isascii():
        declared = _XML_DECLARATION.match(raw)
        stated = encoding or (declared and declared[1].decode())
        encoding = stated or _detected(name, raw)
        text = _to_utf8(name, raw, encoding)
        if not stated and encoding in _CODE_PAGES:
            notes.append(f"assumed the encoding {encoding}, which --encoding changes")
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


def _detected(name: str, raw: bytes) -> str:
    import chardet

    best, *others = chardet.detect_all(
        raw,
        ignore_threshold=True,
        max_bytes=len(raw),
        include_encodings=_UNICODE + _CODE_PAGES,
        compat_names=False,
    )
    encoding = best["encoding"] or "latin-1"  # binary data, whose NUL bytes are then reported
    close = [
        other["encoding"] for other in others if other["confidence"] > _CLOSE * best["confidence"]
    ]
    # A few French or Spanish accents fit Central Europe's code page about as well as their own.
    is_open = _WESTERN in close and len(raw) - len(raw.decode("ascii", "ignore")) < _ENOUGH_ACCENTS
    if is_open and raw.decode(_WESTERN, "replace") != raw.decode(encoding, "replace"):
        readings = {f"it is {page} text": {"encoding": page} for page in (_WESTERN, encoding)}
        raise AmbiguityError(f"{name} has too few accents to tell its encoding", readings)
    return encoding


def _to_utf8(name: str, raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeDecodeError as error:
        place = f"{name}, line {line_at(raw, error.start)}"
        doubt = f"{place}: byte {raw[error.start]:#x} is not {encoding} text"
        raise AmbiguityError(doubt, ENCODINGS) from None
    except (LookupError, ValueError):
        raise InputError(f"{name}: {encoding!r} is not a known text --encoding") from None
