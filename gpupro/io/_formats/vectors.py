"""Text formats of vectors and tables: word vectors, libsvm, ARFF, TSPLIB and impact files."""

import re
from dataclasses import replace

from gpupro.core.errors import InputError
from gpupro.io._catalog import NUMBER, Options
from gpupro.io._formats.delimited import quoted, read_delimited
from gpupro.io._results import Array, miscount
from gpupro.io._source import MEMORY_PER_TREE_BYTE, Source, line_at, require_memory
from gpupro.io._tables.cells import SAMPLE_ROWS
from gpupro.io._tables.heading import most_common
from gpupro.io._tables.table import Table, columns_of

_ARFF_WORD = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[^\s,{}]+"""


def read_words(source: Source, options: Options) -> Table:
    """A word and its numbers on each line. The word may be a quote or #, or have blanks in it."""
    if options.delimiter not in (None, " "):
        return read_delimited(source, options)
    lines = source.read().split(b"\n")
    sample = [line.split() for line in lines[:SAMPLE_ROWS] if line.strip()]
    size = most_common(map(len, sample or [[]])) - 1
    lines = [_with_quoted_word(line.strip(), size) for line in lines]
    table = read_delimited(source, replace(options, delimiter=" "), b"\n".join(lines))
    if options.format is not None:  # else it may be any table
        table.columns[0].is_category = True
    return table


def _with_quoted_word(line: bytes, size: int) -> bytes:
    if line.count(b" ") == size and b'"' not in line and line[:1] not in b"#%/`":
        return line
    word, *numbers = line.rsplit(None, size) or [b""]
    if len(numbers) != size or not all(re.fullmatch(NUMBER, number) for number in numbers):
        return line  # a comment, a header or a fault, which the reader of tables tells apart
    is_comment = word.startswith((b"# ", b"% ", b"// "))
    is_too_long = b" " in word and re.fullmatch(NUMBER, word.split()[-1])
    if is_comment or is_too_long or re.fullmatch(rb'".+"', word):
        return line
    return b" ".join([quoted(word), *numbers])


def read_libsvm(source: Source, options: Options) -> Array:
    """Each line has a class, which is not a feature, and then `index:value` for what is not 0."""
    from sklearn.datasets import load_svmlight_file

    require_memory(MEMORY_PER_TREE_BYTE * source.size, f"{source.name}: its values")
    matrix = load_svmlight_file(source.open(), multilabel=True)[0]
    if matrix.nnz == 0:
        raise InputError(f"{source.name} has no features of the form index:value, as libsvm needs")
    return Array(matrix, notes=["read as libsvm, without the class that starts each line"])


def read_arff(source: Source, options: Options) -> Table:
    """Weka's tables, dense or sparse. SciPy's reader refuses those with strings or sparse rows."""
    name = source.name
    kinds: list[tuple[str, str]] = []
    rows: dict[int, list[str]] = {}
    zeros = None  # what a sparse row leaves out; None above the data
    for number, line in enumerate(map(str.strip, source.text().split("\n")), start=1):
        if not line or line.startswith("%"):
            continue
        if zeros is not None:
            rows[number] = _arff_row(f"{name}, line {number}", line, zeros)
        elif declared := re.match(rf"(?i)@attribute\s+({_ARFF_WORD})\s*(.*)", line):
            kinds.append((_unquoted(declared[1]), declared[2]))
        elif line.lower().startswith("@data"):
            require_memory(32 * len(kinds) * source.read().count(b"\n"), f"{name}: its cells")
            zeros = [_arff_words(kind)[0] if kind.startswith("{") else "0" for _, kind in kinds]
    if not rows:
        raise InputError(f"{name} has no rows of data under @attribute and @data, as ARFF needs")
    columns = columns_of(zip(*rows.values(), strict=True), [title for title, _ in kinds])
    for column, (_, kind) in zip(columns, kinds, strict=True):
        column.is_category = not kind.lower().startswith(("numeric", "real", "integer"))
    return Table(name, columns, lambda row: f"line {list(rows)[row]}")


def _arff_row(place: str, line: str, zeros: list[str]) -> list[str]:
    words = _arff_words(re.sub(r",\s*\{[\d.]+\}$", "", line))  # without the row's weight
    if not line.startswith("{"):
        if len(words) != len(zeros):
            raise InputError(f"{place}: {len(words)} values for {len(zeros)} attributes")
        return words
    row, indices = zeros.copy(), words[::2]
    if len(words) % 2 or not all(i.isdecimal() and int(i) < len(row) for i in indices):
        raise InputError(f"{place}: a sparse row needs pairs of an attribute's number and a value")
    for index, value in zip(indices, words[1::2], strict=True):
        row[int(index)] = value
    return row


def _arff_words(text: str) -> list[str]:
    words = re.findall(_ARFF_WORD + "|%.*", text)
    if "%" in text:
        words = words[: next((i for i, word in enumerate(words) if word[0] == "%"), None)]
    return list(map(_unquoted, words)) if "'" in text or '"' in text else words


def _unquoted(word: str) -> str:
    return re.sub(r"\\(.)", r"\1", word[1:-1]).strip() if word[0] in "'\"" else word


def read_tsplib(source: Source, options: Options) -> Table:
    """The coordinates of a TSPLIB or CVRPLIB instance."""
    name, text = source.name, source.read()
    section = re.search(rb"NODE_COORD_SECTION.*((?:\n(?![ \t]*[A-Z]).*+)*+)", text)
    if section is None:
        raise InputError(f"{name} has no NODE_COORD_SECTION: only TSPLIB's coordinates are read")
    body = b"\n" * (line_at(text, section.start()) - 1) + section[1] + b"\n"
    table = read_delimited(source, Options(header=False, delimiter=" "), body)
    if len(table.columns) not in (3, 4):
        raise InputError(f"{name}, {table.locate(0)}: expected a node's number and its coordinates")
    stated = re.search(rb"DIMENSION\s*:?\s*(\d{1,18})", text)
    if stated and (n := int(stated[1])) != len(table):
        raise miscount(name, "nodes", n, len(table), "its DIMENSION")
    for column, title in zip(table.columns, ("id", "x", "y", "z"), strict=False):
        column.name = title
    if re.search(rb"EDGE_WEIGHT_TYPE\s*:\s*GEO\b", text):
        table.note("its coordinates are degrees.minutes, and were kept as written")
    if b"DEMAND_SECTION" in text:
        table.note("skipped the demands")
    return table


def read_impacts(source: Source, options: Options) -> Table:
    """The impact files of TEVA-SPOT and chama, in which the sensor -1 stands for no detection."""
    import pandas as pd

    names = ["scenario", "sensor", "time", "impact"]
    rows = pd.read_csv(source.open(), sep=r"\s+", skiprows=2, names=names, dtype=float)
    is_missed = rows["sensor"] == -1
    undetected = rows[is_missed].set_index("scenario")["impact"]
    rows["unserved"] = rows["scenario"].map(undetected)
    if rows.isna().any(axis=None) or is_missed.all():
        raise InputError(
            f"{source.name} is cut short, or is no impact file: after two lines it needs rows of "
            "a scenario, a sensor, a time and an impact, and for each scenario the sensor -1"
        )
    # A scenario that nothing detects still counts, so it keeps its row under any sensor.
    rows = rows[~is_missed | ~rows["scenario"].duplicated(keep=False)]
    rows = rows.replace({"sensor": {-1: rows["sensor"].max()}})
    rows = rows.astype({"sensor": int, "scenario": int})
    names = ["sensor", "scenario", "impact", "unserved"]
    return Table(source.name, columns_of((rows[name].to_numpy() for name in names), names))
