"""A path or standard input, unpacked and decoded within the free memory, and its format."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gpupro.core.display import listed
from gpupro.core.errors import AmbiguityError, Blank, InputError, Readings, TooLargeError
from gpupro.core.memory import format_bytes, free_host_memory
from gpupro.io._catalog import (
    BINARY_FORMATS,
    BINARY_MARKS,
    FORMATS,
    TEXT_FORMATS,
    TEXT_MARKS,
    Format,
    Options,
)

# An archive may hold a packed file, but one that holds itself would never end.
_MAX_NESTING = 3
# Real data shrinks about tenfold, and gzip's best is a thousandfold.
_MAX_EXPANSION = 500
# So many bytes do no harm, however well they were packed.
ALWAYS_UNPACKED = 2**28
# A question that lists more keys than this is hard to read.
_MOST_KEYS = 12

_PACKING = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(\x00| +\x00)",
}
_REFUSED = {
    "a MATLAB v7.3 file, which is HDF5: save it again with save(..., '-v7')": rb"MATLAB 7\.3",
    "an HDF5 file: save the array as .npy": rb"\x89HDF",
    "a pickle, which can run code and is never loaded: save .npy or CSV": rb"\x80[\x02-\x05]",
    "an old or password-protected Excel file: save it as plain .xlsx or CSV": rb"\xd0\xcf\x11\xe0",
    "compressed with zstd, 7z or rar: unpack it first": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
    "a PDF, SQLite or Feather file: save the table as CSV": rb"%PDF-|SQLite format 3|ARROW1",
    "a single image: give the folder that holds the photos": rb"\x89PNG|\xff\xd8\xff",
}
_REFUSED_TEXT = {
    "HTML or unknown XML; save the data as CSV": rb"(?i)\s*(<\?xml|<!doctype|<html|<gpx)",
    "a Graphviz graph; save it as GraphML": rb"\s*(strict\s+)?(di)?graph\b[^\n{]*\{",
}
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_OPENERS |= {"zip": zipfile.ZipFile, "tar": lambda file: tarfile.TarFile(fileobj=file)}
_HAVE_KEYS = {".npz", ".pt", ".pth", ".mat", ".xlsx", ".safetensors", ".gpkg", ".kml"}
_NOT_DATA = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^/.][^/]*$|(readme|licen[cs]e|citation)[^/]*$)")
_MAIN_MEMBER = re.compile(r"(^|/)(out\.[^/]*|doc\.kml)$")  # of KONECT's archives, and of KMZ

# With more to choose from, such as Big5, short tables are misread far more often.
_UNICODE = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
_CODE_PAGES = "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "gb18030", "cp949"
_WESTERN, _TURKISH = "cp1252", "cp1254"
# A code page with this share of the best one's confidence is about as likely.
_CLOSE = 0.8
# With fewer accents than this, chardet's confidence says little, and a far smaller share is close.
_ENOUGH_ACCENTS, _CLOSE_WITH_FEW = 12, 0.5
_XML_DECLARATION = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w-]+)")

ENCODINGS: Readings = {
    "Western European Windows": {"encoding": _WESTERN},
    "another, such as cp1250, cp1251 or cp932": {"encoding": Blank("NAME")},
}

# An item takes a label, an offset and their temporaries.
BYTES_PER_ITEM = 100
# Text is held as it is, as cells, and as the arrays made from them.
MEMORY_PER_TEXT_BYTE = 10
# Text such as XML or JSON takes more, since each word becomes a Python object.
MEMORY_PER_TREE_BYTE = 25


@dataclass(frozen=True)
class Source:
    """A file that is ready to parse. Text is in memory, as UTF-8 with plain line ends."""

    name: str
    suffix: str
    content: Path | bytes
    format: str = ""  # a key of FORMATS
    notes: tuple[str, ...] = ()
    is_from_archive: bool = False

    @property
    def title(self) -> str:
        return FORMATS[self.format].title

    def open(self) -> IO[bytes]:
        if isinstance(self.content, Path):
            return self.content.open("rb")
        return io.BytesIO(self.content)

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    def text(self) -> str:
        """For a parser that makes a Python object of every word."""
        require_memory(MEMORY_PER_TREE_BYTE * self.size, f"{self.name}: its contents")
        return self.read().decode()

    def xml(self) -> bytes:
        """Without its declaration, whose encoding is no longer that of the text."""
        text = self.text()
        if "<!ENTITY" in text:
            raise InputError(f"{self.name} defines XML entities, which are never expanded")
        return re.sub(r"\A\s*<\?xml[^>]*>", "", text).encode()

    @property
    def size(self) -> int:
        return self.content.stat().st_size if isinstance(self.content, Path) else len(self.content)


def open_source(path: str | os.PathLike[str], options: Options) -> Source:
    """Find the data in ``path``, and check that the options suit its format."""
    try:
        source = _locate(path)
        if options.format == "photos" and source.format != "photos":
            raise InputError(f"{source.name}: a folder has --format photos, and only a folder has")
        if not source.format:
            source, options = _unpack(source, options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    options.check(source.name, source.format)
    return source


def _locate(given: str | os.PathLike[str]) -> Source:
    if not isinstance(given, str | os.PathLike) or given == "":
        raise InputError(f"give a path, or '-' for standard input, not {given!r:.60}")
    if given == "-":
        return Source("standard input", "", _drain(sys.stdin.buffer, "standard input"))
    name = os.fspath(given)
    path = Path(os.path.expanduser(name))  # noqa: PTH111  (Path.expanduser fails on "~draft.csv")
    if path.is_dir():
        return Source(name, "", path, "photos")
    if path.is_file():
        return Source(name, path.suffix.lower(), path)
    with path.open("rb") as pipe:  # can be read only once
        return Source(name, path.suffix.lower(), _drain(pipe, name))


def _unpack(source: Source, options: Options) -> tuple[Source, Options]:
    for _ in range(_MAX_NESTING + 1):
        with source.open() as file:
            head = file.read(512)
        if not head:
            raise NoRowsError(f"{source.name} is empty")
        found = _marked(head, _PACKING)
        found = _zip_format(source, options.key) if found == "zip" else found
        if found is None or found in FORMATS:
            file_format = options.format or found or _binary_format(source, head)
            if file_format is None or file_format in TEXT_FORMATS:
                return _as_text(source, options), options
            return replace(source, format=file_format), options
        source = _extract(source, found, options.key)
        if source.is_from_archive and source.suffix not in _HAVE_KEYS:
            options = replace(options, key=None)  # it chose the member
    raise InputError(f"{source.name} is packed over {_MAX_NESTING} times: unpack it first")


def _extract(source: Source, packing: str, key: str | None) -> Source:
    name, member = source.name, None
    with parsing(name, packing), source.open() as file:
        stream: Any = _OPENERS[packing](file)
        if packing == "zip":
            files = [info.filename for info in stream.infolist() if not info.is_dir()]
            stream = stream.open(member := choose_member(name, files, key))
        elif packing == "tar":
            files = [info.name for info in stream if info.isfile()]
            stream = stream.extractfile(member := choose_member(name, files, key))
        content = _drain(stream, name, packed=file)
    suffix = PurePosixPath(member or PurePosixPath(name).stem).suffix.lower()
    name = f"{name} ({member})" if member else name
    return Source(name, suffix, content, is_from_archive=member is not None)


def _marked(head: bytes, marks: dict[str, bytes]) -> str | None:
    return next((name for name, mark in marks.items() if re.match(mark, head)), None)


def _by_suffix(suffix: str, formats: dict[str, Format]) -> str | None:
    return next((name for name, known in formats.items() if suffix in known.suffixes.split()), None)


def _binary_format(source: Source, head: bytes) -> str | None:
    if source.suffix in (".shx", ".dbf"):
        raise InputError(f"{source.name} is one part of a shapefile: give the .shp file beside it")
    if marked := _marked(head, BINARY_MARKS):
        return marked
    named = _by_suffix(source.suffix, BINARY_FORMATS)
    if named and named.endswith("vecs"):  # they start with any bytes, also those refused below
        return named
    if description := _marked(head, _REFUSED):
        raise InputError(f"{source.name} is {description}")
    if named:
        raise InputError(f"{source.name} is damaged, or is not the {source.suffix} file it says")
    return "mat" if source.suffix == ".mat" and b"\0" in head else None  # v4 has no mark


def _zip_format(source: Source, key: str | None) -> str:
    """Workbooks, NumPy archives and PyTorch files are all zip files, and shapefiles often are."""
    with parsing(source.name, "zip"), source.open() as file, zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        unpacked = sum(member.file_size for member in archive.infolist())
    if "META-INF/manifest.xml" in names:
        raise InputError(f"{source.name} is an OpenDocument file: save it as .xlsx or CSV")
    is_workbook = "xl/workbook.xml" in names
    if is_workbook or (shapefiles_among(names) and (key is None or shapefiles_among([key]))):
        _check_ratio(source.name, unpacked, source.size)
        require_memory(3 * unpacked, f"{source.name} unpacks to {format_bytes(unpacked)}, which")
        return "xlsx" if is_workbook else "shapefile"
    if any(name.endswith("/data.pkl") for name in names):
        require_memory(unpacked, f"{source.name}: its tensors")
        return "pt"
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def shapefiles_among(members: list[str]) -> list[str]:
    return [m for m in members if m.lower().endswith(".shp") and not _NOT_DATA.search(m)]


def choose_member(name: str, members: list[str], key: str | None) -> str:
    data = [member for member in members if not _NOT_DATA.search(member)]
    asked = [member for member in members if key in (member, PurePosixPath(member).name)]
    likely = asked or list(filter(_MAIN_MEMBER.search, data)) or data
    # With one file, the key may be that of a sheet or an array inside it.
    return choose_key(name, "file", None if asked or len(data) < 2 else key, data, likely)


def choose_key(name: str, noun: str, key: str | None, known: Any, likely: list[str]) -> str:
    """Of a file's arrays, sheets, layers or files: `key`, or else the only `likely` one."""
    if key is not None and key not in known:
        raise InputError(f"{name} has no {noun} {key!r} (--key), only {listed(known)}")
    if key is None and len(likely) > 1:
        readings = {f"the {noun} {one!r}": {"key": one} for one in likely[:_MOST_KEYS]}
        raise AmbiguityError(f"{name} holds the {noun}s {listed(likely)}", readings)
    if key is None and not likely:
        raise InputError(f"{name} has no rows of data in any {noun}")
    return likely[0] if key is None else key


def _drain(stream: IO[bytes], name: str, packed: IO[bytes] | None = None) -> bytes:
    """Read a stream of unknown length, stopping as soon as it is too long."""
    limit = free_host_memory() // 3
    content = io.BytesIO()
    while block := stream.read(2**20):
        content.write(block)
        if packed is not None:  # against the part read so far, so that a large bomb fails early
            _check_ratio(name, content.tell(), packed.tell())
        if content.tell() > limit:
            raise TooLargeError(f"{name} holds over {format_bytes(limit)}, too much for memory")
    return content.getvalue()


def _check_ratio(name: str, size: int, packed_size: int) -> None:
    if size > max(ALWAYS_UNPACKED, _MAX_EXPANSION * packed_size):
        raise TooLargeError(
            f"{name} unpacks to over {_MAX_EXPANSION} times its size, as a decompression bomb "
            "does: if you trust it, unpack it first"
        )


def _as_text(source: Source, options: Options) -> Source:
    """As UTF-8, in which every line ends with a plain line end."""
    name, size, notes = source.name, source.size, []
    require_memory(MEMORY_PER_TEXT_BYTE * size, f"{name}: {format_bytes(size)} of text")
    text = source.read()
    if options.encoding is not None or not text.isascii():
        declared = _XML_DECLARATION.match(text)
        stated = options.encoding or (declared and declared[1].decode())
        text = _to_utf8(name, text, encoding := stated or _detected(name, text))
        if not stated and encoding in _CODE_PAGES:
            notes.append(f"assumed the encoding {encoding}, which --encoding changes")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := text.find(b"\0")) >= 0:
        raise InputError(
            f"{name}, line {line_at(text, position)}: a NUL byte, so this is a binary file of an "
            "unknown format: name its --format; if it is UTF-16 text, pass --encoding utf-16-le"
        )
    text += b"" if text.endswith(b"\n") else b"\n"
    head = text[: 2**16]
    found = options.format or _marked(head, TEXT_MARKS) or _by_suffix(source.suffix, TEXT_FORMATS)
    if not found and (description := _marked(head, _REFUSED_TEXT)):
        raise InputError(f"{name} fits no known format: it holds {description}")
    return replace(source, content=text, format=found or "csv", notes=tuple(notes))


def line_at(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


def _detected(name: str, raw: bytes) -> str:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        if b"\0" not in raw:  # as UTF-16 and binary data have
            _refuse_damaged_utf8(name, raw, error.start)
    else:
        return "utf-8"
    import chardet

    found = chardet.detect_all(
        raw,
        ignore_threshold=True,
        max_bytes=len(raw),
        include_encodings=_UNICODE + _CODE_PAGES,
        compat_names=False,
    )
    best = found[0]["encoding"] or "latin-1"  # binary data, whose NUL bytes are then reported
    # A few French accents fit Central Europe's code page about as well as their own, and the
    # Turkish one differs from the Western one in only six letters.
    has_few = len(raw) - len(raw.decode("ascii", "ignore")) < _ENOUGH_ACCENTS
    least = (_CLOSE_WITH_FEW if has_few else _CLOSE) * found[0]["confidence"]
    close = {other["encoding"] for other in found if other["confidence"] > least}
    pages: dict[str, str] = {}  # by the text that each gives
    for page in [*(page for page in (_WESTERN, _TURKISH) if page in close), best]:
        pages.setdefault(raw.decode(page, "replace"), page)
    if len(pages) == 1:
        return best
    spellings = zip(*(re.split(r"[\t\r\n,;|]", text) for text in pages), strict=False)
    cells = next(cells for cells in spellings if len(set(cells)) > 1)
    readings: Readings = {
        f"it is {page} text, with {cell[:40]!r}": {"encoding": page}
        for page, cell in zip(pages.values(), cells, strict=True)
    }
    raise AmbiguityError(f"{name} has too few accents to tell its encoding", readings)


def _refuse_damaged_utf8(name: str, raw: bytes, position: int) -> None:
    """Text in a code page is seldom valid UTF-8 by chance, so many valid letters show damage."""
    text = raw.decode(errors="replace")
    damaged = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - damaged
    if 2 * valid >= damaged:
        raise InputError(
            f"{name}, line {line_at(raw, position)}: byte {raw[position]:#x} does not fit the "
            "rest, which is UTF-8: type that letter again, or name its true --encoding"
        )


def _to_utf8(name: str, raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeDecodeError as error:
        place = f"{name}, line {line_at(raw, error.start)}"
        doubt = f"{place}: byte {raw[error.start]:#x} is not {encoding} text"
        raise AmbiguityError(doubt, ENCODINGS) from None
    except (LookupError, ValueError):
        raise InputError(f"{name}: {encoding!r} is not a known text --encoding") from None


def require_memory(size: float, claim: str) -> None:
    """Refuse ``claim``, a phrase that names the file, unless ``size`` bytes are free."""
    free = free_host_memory()
    if size > free:
        raise TooLargeError(
            f"{claim} would take about {format_bytes(size)} of memory to read, "
            f"and {format_bytes(free)} is free"
        )


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    """Report an allocation that failed although the estimates allowed it."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"{name} holds, or claims to hold, more than fits in memory") from None


@contextmanager
def parsing(name: str, file_format: str) -> Iterator[None]:
    """Blame the file for a parser's failure: damaged input raises almost any exception."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:  # a failed memory map
            raise MemoryError from error
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {file_format}; it may be damaged or cut short: {cause}"
        ) from error


class NoRowsError(InputError):
    """The file is empty, which is no fault in one of several shards."""
