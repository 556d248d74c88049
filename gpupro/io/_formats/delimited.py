"""Delimited text to a table: comments, the delimiter, quotes and line numbers.

Lines that are not data are emptied, never removed, so that errors can count their way to a line.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from gpupro.core.column_names import endpoint_positions, is_id_name
from gpupro.core.display import counted
from gpupro.core.errors import InputError
from gpupro.core.memory import free_host_memory
from gpupro.io._catalog import Options
from gpupro.io._source import MEMORY_PER_TEXT_BYTE, Source
from gpupro.io._tables.cells import SAMPLE_ROWS, are_numbers, is_list, is_number
from gpupro.io._tables.heading import Row, find_heading, most_common
from gpupro.io._tables.table import Table

# A thread takes this much address space, for its stack and the allocator's arena.
_BYTES_PER_THREAD = 2**27
_QUOTED = rb'("[^"]*")'
_MARKS = ("#", "%", "// ", "```")
_QUOTED_CELL = rb'(?<![^,;|\t\n])"[^"]*+(?:""[^"]*+)*+"(?=[,;|\t\n])'  # it may span lines
_ROW = re.compile(rb' *[#%] .*+\n|(?:[^"\n]++|' + _QUOTED_CELL + rb'|")*+\n')


def read_delimited(source: Source, options: Options, text: bytes | None = None) -> Table:
    """Every cell as text, or as int64 if the whole body is integers in their plain spelling.

    Another format may give its own `text`, which it has rewritten line for line.
    """
    name, delimiter = source.name, options.delimiter
    text = source.read() if text is None else text
    if hint := re.match(rb'"?sep=([^"\n])"?[,;\t]*(?=\n)', text):  # Excel's first line
        text, delimiter = text[hint.end() :], delimiter or hint[1].decode()
    lines = _sample_lines(text, skip=_MARKS) or _sample_lines(text, skip=("# ", "% "))
    if not lines:
        raise InputError(f"{name} has no rows of data")
    delimiter = delimiter or _sniff_delimiter(lines)
    text, comments, notes = _empty_comments(text, delimiter, lines)

    head = _tidy(text[: _sample_end(text)], delimiter)
    sample = list(islice(_numbered_rows(name, head, delimiter), SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{name} has no rows of data")
    heading = find_heading(name, [row for _, row in sample], options.header)
    if heading.start == len(sample):
        raise InputError(f"{name} has a header but no rows of data")
    _refuse_uneven(name, [row for _, row in sample[heading.start :]], heading.width)
    if heading.names is None and options.header is None and comments:
        heading = replace(heading, names=_commented_names(comments[-1], delimiter, heading.width))

    first_line = sample[heading.start][0]
    start = sum(map(len, islice(io.BytesIO(text), first_line - 1)))
    cells = _integer_columns(text, start, delimiter, heading.width)
    if cells is None:
        text = _tidy(b"\n" * (first_line - 1) + text[start:], delimiter)
        cells = _string_columns(name, text, delimiter, heading.width)

    def line_of(row: int) -> int:
        body = (line for line, _ in _numbered_rows(name, text, delimiter) if line >= first_line)
        return next(islice(chain((line for line, _ in sample[: heading.start]), body), row, None))

    table = heading.table(name, cells, "line", line_of)
    return replace(table, notes=notes + table.notes, comments=comments, delimiter=delimiter)


def quoted(cell: bytes) -> bytes:
    return b'"' + cell.replace(b'"', b'""') + b'"'


def _refuse_uneven(name: str, rows: list[Row], width: int) -> None:
    """One odd row is a fault to mend. Many mean that this is no table."""
    odd = sum(len(row) != width for row in rows)
    if odd > 1 and 5 * odd > len(rows):
        lengths = sorted(map(len, rows))
        raise InputError(
            f"{name} fits no known format: it has no marks of one, and is not a table, as its "
            f"lines have {lengths[0]} to {lengths[-1]} fields. Name its --format, such as adjlist, "
            "metis, or sets (with --objective coverage), or pass its --delimiter"
        )


def _sample_lines(text: bytes, skip: tuple[str, ...]) -> list[str]:
    lines = (row[0].decode().strip(" \n") for row in _ROW.finditer(text))
    kept = (line for line in lines if line.strip() and not line.startswith(skip))
    return list(islice(kept, SAMPLE_ROWS))


def _sample_end(text: bytes) -> int:
    """Where the first rows end, with room for some empty ones."""
    filled = (row for row in _ROW.finditer(text) if row[0].strip(b' \t\n,;"'))
    last = next(islice(filled, SAMPLE_ROWS, None), None)
    return len(text) if last is None else last.end()


def _split(line: str, delimiter: str) -> Row:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a field longer than the csv module allows
        return [line]
    return [cell.strip() for cell in cells]


def _sniff_delimiter(lines: list[str]) -> str:
    """The mark that splits the most lines alike. A space stands for any run of blanks."""
    lines = [re.sub(r"[\[(][-+\d.eE]++,[-+\d.eE, ]*+[\])]", "list", line) for line in lines]
    best, best_count = " ", 0
    for mark in "\t;,|":
        rows = [_split(line, mark) for line in lines if mark in line]
        widths = [len(row) for row in rows if len(row) > 1]
        if 2 * len(widths) < len(lines):
            continue
        count = widths.count(most_common(widths))
        if count > best_count:
            best, best_count = mark, count
    first, last = _split(lines[0], best), _split(lines[-1], best)
    if len(first) == len(last) and any(map(is_list, last)) and not re.search(r"\d\.", lines[0]):
        return best  # the header has one name for those numbers
    # A cell such as "1 2" means that blanks separate too: "1 2 0,5" does not have two columns.
    others = ([c for c in _split(line, best) if " " in c and not is_number(c)] for line in lines)
    spaced = [any(all(map(is_number, cell.split())) for cell in cells) for cells in others]
    return " " if (any(spaced) if best == "\t" else all(spaced)) else best


def _empty_comments(
    text: bytes, delimiter: str, lines: list[str]
) -> tuple[bytes, list[str], list[str]]:
    """The text without comments, those above the data, and notes for the summary.

    Where the first column is not numbers, a line with the width of a row is data if its mark is
    part of a word, as in "#tag,other", or if only numbers follow, as in "# 0.5 0.1".
    """
    rows = [_split(line, delimiter) for line in lines]
    width = most_common(map(len, rows))
    has_labels = not are_numbers([row[0] for row in rows])
    leading: list[str] = []
    pieces: list[bytes | memoryview] = []
    position = skipped = kept = 0
    for start, end in _marked_lines(text):
        line = text[start:end].decode().strip()
        cells = _split(line, delimiter)
        is_word = re.match(r"[#%][^\s#%]", line) or (cells[1:] and all(map(is_number, cells[1:])))
        is_error = re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0])  # a spreadsheet's, as in #DIV/0!
        if len(cells) == width and (is_error or (has_labels and is_word)):
            kept += 1
            continue
        if len(leading) == skipped and not text[position:start].strip():
            leading.append(line)
        pieces.append(memoryview(text)[position:start])
        position, skipped = end, skipped + 1
    notes = [f"skipped {counted(skipped, 'comment line')}"] if skipped else []
    if kept:
        notes.append(f"read {counted(kept, 'line')} starting with # or % as data")
    if skipped:
        text = b"".join([*pieces, memoryview(text)[position:]])
    if delimiter == " " and b"#" in text:
        text = re.sub(_QUOTED + rb"|[ \t]# .*", rb"\1", text)
    return text, leading, notes


def _marked_lines(text: bytes) -> Iterator[tuple[int, int]]:
    # Finding one byte is far quicker than matching a pattern, and comments are mostly at the top.
    last = max(text.rfind(mark) for mark in (b"#", b"%", b"/", b"`"))
    end = text.find(b"\n", last) if last >= 0 else 0
    marked = rb"(?m)^ *([#%]|// |```).*"
    if text.find(b'"', 0, end) < 0:
        return (match.span() for match in re.compile(marked).finditer(text, 0, end))
    return (match.span() for match in re.finditer(marked + b"|" + _QUOTED_CELL, text) if match[1])


def _commented_names(comment: str, delimiter: str, width: int) -> Row | None:
    """The header that SNAP and numpy.savetxt write as the last comment."""
    names = _split(comment.lstrip("#% "), delimiter)
    is_known = endpoint_positions(names) or any(map(is_id_name, names))
    is_prose = delimiter == " " and "\t" not in comment and not is_known
    return names if len(names) == width and not is_prose and not is_number(names[0]) else None


def _tidy(text: bytes, delimiter: str) -> bytes:
    """Empty the rows of bare delimiters, and drop the blanks that would confuse the parser."""
    mark = re.escape(delimiter.encode())
    text = re.sub(rb"\n(?:[ \t]|\"\"|%s)++(?=\n)" % mark, b"\n", b"\n" + text)
    if delimiter != " ":
        if b' "' in text:
            text = re.sub(_QUOTED + rb'|(?<=[\n%s]) +(?=")' % mark, rb"\1", text)
        return text[1:]
    if b'"' in text:
        text = re.sub(_QUOTED + rb"|[ \t]{2,}|\t", lambda match: match[1] or b" ", text)
    else:
        text = text.replace(b"\t", b" ")
        while b"  " in text:
            text = text.replace(b"  ", b" ")
    return text.replace(b" \n", b"\n").replace(b"\n ", b"\n")[1:]


def _numbered_rows(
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


def _integer_columns(text: bytes, start: int, delimiter: str, width: int) -> list[pa.Array] | None:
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


def _string_columns(name: str, text: bytes, delimiter: str, width: int) -> list[pa.Array]:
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
    for line, row in _numbered_rows(name, text, delimiter, strict=True):
        if len(row) != width:
            mark = "blanks" if delimiter == " " else repr(delimiter)
            raise InputError(
                f"{name}, line {line}: {counted(len(row), 'field')} where other rows have {width}; "
                f"mend the line, quote labels that contain {mark}, "
                "or pass another --delimiter or --format"
            )
