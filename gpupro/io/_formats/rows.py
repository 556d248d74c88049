"""Parse the rows of delimited text, once its delimiter and width are known."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from gpupro._errors import InputError
from gpupro.io._guards import MEMORY_PER_TEXT_BYTE, parsing
from gpupro.io._results import counted
from gpupro.io._tables.layout import Row
from gpupro.runtime.memory import free_host_memory

_BYTES_PER_THREAD = 2**27  # of address space: a stack, and the allocator's arena
QUOTED = rb'("[^"]*")'


def tidy(text: bytes, delimiter: str) -> bytes:
    """Empty the rows of bare delimiters, and drop the blanks that would confuse the parser."""
    mark = re.escape(delimiter.encode())
    text = re.sub(rb"\n(?:[ \t]|\"\"|%s)++(?=\n)" % mark, b"\n", b"\n" + text)
    if delimiter != " ":
        if b' "' in text:
            text = re.sub(QUOTED + rb'|(?<=[\n%s]) +(?=")' % mark, rb"\1", text)
        return text[1:]
    if b'"' in text:
        text = re.sub(QUOTED + rb"|[ \t]{2,}|\t", lambda match: match[1] or b" ", text)
    else:
        text = text.replace(b"\t", b" ")
        while b"  " in text:
            text = text.replace(b"  ", b" ")
    return text.replace(b" \n", b"\n").replace(b"\n ", b"\n")[1:]


def numbered_rows(
    name: str, text: bytes, delimiter: str, strict: bool = False
) -> Iterator[tuple[int, Row]]:
    """Each row with its line number. Too slow for the body, unless there is a fault to find."""
    reader = csv.reader(map(bytes.decode, io.BytesIO(text)), delimiter=delimiter, strict=strict)
    line = 1
    try:
        for row in reader:
            if row:
                yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quote is not closed properly ({error})") from None


def integer_columns(text: bytes, start: int, delimiter: str, width: int) -> list[pa.Array] | None:
    """The quick way through a large edge list, or None if it would lose a spelling such as 007."""
    has_letters = np.frombuffer(text, np.uint8, offset=start).max() > ord(";")
    if has_letters or text.find(b".", start) >= 0:
        return None
    try:
        columns = _parse(memoryview(text)[start:], delimiter, width, pa.int64(), is_quoted=False)
    except pa.ArrowInvalid:
        return None
    # Any other spelling is longer, so the text is plain if it is as short as its values allow.
    chunks = (chunk.to_numpy() for column in columns for chunk in column.chunks)
    end = start + sum(_digit_count(chunk) + len(chunk) for chunk in chunks if len(chunk))
    return columns if text.count(b"\n", end - 1) == len(text) - end + 1 else None


def _parse(
    text: bytes | memoryview, delimiter: str, width: int, kind: pa.DataType, *, is_quoted: bool
) -> list[pa.Array]:
    names = [str(index) for index in range(width)]
    block_size = min(2**30, max(2**20, width << 14))  # each block makes a chunk of every column
    # Arrow aborts the process if a memory cap keeps a thread from starting.
    spare = free_host_memory() - MEMORY_PER_TEXT_BYTE * len(text)
    use_threads = len(text) > block_size and spare > _BYTES_PER_THREAD * pa.cpu_count()
    return arrow_csv.read_csv(
        pa.BufferReader(text),
        arrow_csv.ReadOptions(use_threads=use_threads, column_names=names, block_size=block_size),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, kind), null_values=[]),
    ).columns


def _digit_count(values: np.ndarray) -> int:
    count = len(values)
    for block in np.array_split(values, len(values) // 2**15 + 1):  # each stays in the cache
        for power in range(1, len(str(block.max()))):
            count += int(np.count_nonzero(block >= 10**power))
    return count


def string_columns(name: str, text: bytes, delimiter: str, width: int) -> list[pa.Array]:
    with parsing(name, "delimited text"):
        try:
            columns = _parse(text, delimiter, width, pa.string(), is_quoted=b'"' in text)
        except pa.ArrowInvalid:
            _check_rows(name, text, delimiter, width)
            raise
    # The parser lets an unclosed quote swallow the lines after it.
    if b'"' in text and any(pc.any(pc.match_substring(c, "\n")).as_py() for c in columns):
        _check_rows(name, text, delimiter, width)
    return [pc.utf8_trim_whitespace(column) for column in columns]


def _check_rows(name: str, text: bytes, delimiter: str, width: int) -> None:
    for line, row in numbered_rows(name, text, delimiter, strict=True):
        if len(row) != width:
            mark = "blanks" if delimiter == " " else repr(delimiter)
            raise InputError(
                f"{name}, line {line}: {counted(len(row), 'field')} where other rows have {width}; "
                f"mend the line, quote labels that contain {mark}, "
                "or pass another --delimiter or --format"
            )
