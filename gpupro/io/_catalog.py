"""The table of formats: how each is recognized, which function reads it, and its options.

To add a format, write a function of ``(source, options)`` in `_formats`, and give it a row here.
This module imports no library, because the command's help lists the formats.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    title: str  # for messages
    reader: str  # a module of `_formats`, and a function in it
    options: frozenset[str]  # those that apply, besides `format` and, for text, `encoding`
    suffixes: str = ""
    mark: bytes | None = None  # a pattern that the start of such a file matches, and no other
    is_text: bool = True


_COLUMNS = frozenset({"columns", "label_column", "weight_column", "directed"})
_CELLS = _COLUMNS | {"decimal"}
_DELIMITED = _CELLS | {"header", "delimiter"}
_ARRAYS = _COLUMNS | {"key"}
_NETWORK = frozenset({"weight_column", "directed"})

# The keys are the values of `format=`. Marks are tried in this order.
FORMATS = {
    # Tables
    "csv": Format("delimited text", "delimited.read_delimited", _DELIMITED),
    "xlsx": Format(
        "xlsx", "sheets.read_workbook", _CELLS | {"header", "key"}, ".xlsx", is_text=False
    ),
    "parquet": Format(
        "Parquet", "sheets.read_parquet", _CELLS, ".parquet", rb"PAR1\x15", is_text=False
    ),
    "json": Format(
        "JSON",
        "json.read_json",
        _CELLS,
        ".json .jsonl .ndjson .geojson",
        rb'\s*(\{\s*"|\[\s*[\[{\d-])',
    ),
    # Arrays
    "npy": Format("npy", "arrays.read_npy", _COLUMNS, ".npy", rb"\x93NUMPY", is_text=False),
    "npz": Format("npz", "arrays.read_npz", _ARRAYS, ".npz", is_text=False),
    "pt": Format(
        "PyTorch",
        "arrays.read_torch",
        _ARRAYS,
        ".pt .pth",
        rb"\x80\x02\x8a\x0al\xfc\x9cF",  # before PyTorch 1.6; later files are zip files
        is_text=False,
    ),
    "mat": Format(
        "MATLAB", "arrays.read_matlab", _ARRAYS, "", rb"MATLAB 5\.0 MAT-file", is_text=False
    ),
    "mtx": Format(
        "Matrix Market", "arrays.read_matrix_market", _NETWORK, ".mtx", rb"(?i)\s*%+ ?MatrixMarket"
    ),
    "photos": Format(
        "photo folder", "photos.read_photos", frozenset({"image_size"}), is_text=False
    ),
    # Graphs
    "graphml": Format(
        "GraphML",
        "networks.read_graphml",
        _NETWORK,
        ".graphml",
        rb"(?s)\s*+(?=<).*?<(\w+:)?graphml[\s>]",
    ),
    "gexf": Format(
        "GEXF", "networks.read_gexf", _NETWORK, ".gexf", rb"(?s)\s*+(?=<).*?<(\w+:)?gexf[\s>]"
    ),
    "pajek": Format(
        "Pajek",
        "networks.read_pajek",
        _NETWORK,
        "",
        rb"(?i)(\s*+[%#].*+)*+\s*\*(vertices|network)\b",
    ),
    "gml": Format(
        "GML",
        "networks.read_gml",
        _NETWORK,
        ".gml",
        rb"(\s*+(#|Creator|Version).*+)*+\s*graph\s*\[",
    ),
}

# Other names that people give to the same readers.
ALIASES = {"tsv": "csv", "jsonl": "json", "geojson": "json", "node-link": "json"}

FORMAT_NAMES = tuple(sorted([*FORMATS, *ALIASES]))


def marked_format(head: bytes, *, is_text: bool) -> str | None:
    """The text format, or the binary one, whose mark the start of a file has."""
    for name, known in FORMATS.items():
        if known.is_text == is_text and known.mark and re.match(known.mark, head):
            return name
    return None


def suffix_format(suffix: str, *, is_text: bool) -> str | None:
    for name, known in FORMATS.items():
        if known.is_text == is_text and suffix in known.suffixes.split():
            return name
    return None
