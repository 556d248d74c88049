"""The formats, how each is recognized, and the options that say how a file is read.

To add a format, write a function of ``(source, options)`` in `_formats`, and give it a row in
`FORMATS`. This module imports no library, because the command's help reads it.
"""

from argparse import BooleanOptionalAction
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from gpupro.core.errors import InputError
from gpupro.core.flags import Flags, flag, option, positive_count, switch

# These act on what was parsed, or on other files as well, so they suit every format.
_FOR_ANY_FORMAT = ("reverse", "skip_columns", "skip_missing", "decimal", "as_is")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class Format(NamedTuple):
    title: str  # for messages
    reader: str  # a module of `_formats`, and a function in it
    options: Set[str]  # those that apply, besides `format` and, for text, `encoding`
    suffixes: str = ""
    holds: str | None = None  # "graph" or "vectors", where the format tells that


_COLUMNS = {"columns", "label_column", "weight_column", "directed"}
_CELLS = _COLUMNS | {"decimal"}
_DELIMITED = _CELLS | {"header", "delimiter"}
_ARRAYS = _COLUMNS | {"key"}
_LISTS = {"header", "delimiter"}
_NETWORK = {"weight_column", "directed"}

TEXT_FORMATS = {
    "csv": Format("delimited text", "delimited.read_delimited", _DELIMITED),
    "json": Format("JSON", "json.read_json", _CELLS | {"key"}, ".json .jsonl .ndjson .geojson"),
    "kml": Format("KML file", "sheets.read_layer", _CELLS | {"key"}, ".kml"),
    "arff": Format("ARFF", "vectors.read_arff", _COLUMNS, ".arff", "vectors"),
    "tsplib": Format("TSPLIB", "vectors.read_tsplib", _COLUMNS, ".tsp .vrp", "vectors"),
    "impact": Format("impact file", "vectors.read_impacts", _COLUMNS, ".impact"),
    "libsvm": Format("libsvm", "vectors.read_libsvm", set(), ".libsvm .svm .svmlight", "vectors"),
    "glove": Format("word vectors", "vectors.read_words", _DELIMITED, ".vec"),
    "mtx": Format("Matrix Market", "arrays.read_matrix_market", _NETWORK, ".mtx"),
    "graphml": Format("GraphML", "graphs.read_graphml", _NETWORK, ".graphml"),
    "gexf": Format("GEXF", "graphs.read_gexf", _NETWORK, ".gexf"),
    "pajek": Format("Pajek", "graphs.read_pajek", _NETWORK),
    "gml": Format("GML", "graphs.read_gml", _NETWORK, ".gml"),
    "dimacs": Format("DIMACS", "graphs.read_dimacs", _NETWORK, ".dimacs .clq"),
    "edgelist": Format(
        "edge list", "graphs.read_edge_list", _DELIMITED, ".edgelist .edges .el .ncol", "graph"
    ),
    "metis": Format("METIS", "lists.read_metis", _NETWORK, ".metis"),
    "adjlist": Format("adjacency list", "lists.read_neighbours", _LISTS | {"directed"}, ".adjlist"),
    "sets": Format("one set a line", "lists.read_set_lines", _LISTS | {"label_column"}),
    "or-library": Format("OR-Library set cover", "lists.read_set_cover", set()),
}
BINARY_FORMATS = {
    "xlsx": Format("xlsx", "sheets.read_workbook", _CELLS | {"header", "key"}, ".xlsx"),
    "parquet": Format("Parquet", "sheets.read_parquet", _CELLS, ".parquet"),
    "shapefile": Format("shapefile", "sheets.read_layer", _CELLS | {"key", "encoding"}, ".shp"),
    "gpkg": Format("GeoPackage", "sheets.read_layer", _CELLS | {"key"}, ".gpkg"),
    "flatgeobuf": Format("FlatGeobuf file", "sheets.read_layer", _CELLS, ".fgb"),
    "safetensors": Format("safetensors", "arrays.read_safetensors", _ARRAYS, ".safetensors"),
    "fvecs": Format("fvecs", "arrays.read_vecs", _COLUMNS, ".fvecs", "vectors"),
    "ivecs": Format("ivecs", "arrays.read_vecs", _COLUMNS, ".ivecs", "vectors"),
    "bvecs": Format("bvecs", "arrays.read_vecs", _COLUMNS, ".bvecs", "vectors"),
    "npy": Format("npy", "arrays.read_npy", _COLUMNS, ".npy"),
    "npz": Format("npz", "arrays.read_npz", _ARRAYS, ".npz"),
    "pt": Format("PyTorch", "arrays.read_torch", _ARRAYS, ".pt .pth"),
    "mat": Format("MATLAB", "arrays.read_matlab", _ARRAYS),
    "photos": Format("photo folder", "arrays.read_photos", {"image_size"}),
}
FORMATS = TEXT_FORMATS | BINARY_FORMATS

# Other names that people give to the same readers.
_ALIASES = {"tsv": "csv", "jsonl": "json", "geojson": "json", "node-link": "json"}
_ALIASES |= {"word2vec": "glove", "svmlight": "libsvm", "geoparquet": "parquet", "osrm": "json"}
FORMAT_NAMES = tuple(sorted([*FORMATS, *_ALIASES]))

NUMBER = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
TUPLE = rb"\((?=[^\n]{0,200}?,)(?:[^()\n]|\((?:[^()\n]|\([^()\n]*+\))*+\))*+\)"  # three deep
_TUPLE_NODE = rb"(?=\([^\n]{0,200}?,[ )])" + TUPLE
_NODE = rb"(?:" + _TUPLE_NODE + rb"|[^\s,;|#%{\"][^\s,;|]*+)"
# Two nodes and their attributes, or two nodes of which one is a tuple.
_PLAIN_LINE = (
    rb"(?=[^\n]*\}[ \t]*\n|(?:[^\s(]++[ \t])?\()" + _NODE + rb"(?P<mark>[ ,;|\t])" + _NODE
    + rb"(?:(?P=mark)(?:\{(?:['\"].*)?\}|" + NUMBER + rb"))?[ \t]*\n"
)  # fmt: skip
# Two nodes whose names have spaces, as in `Ann Lee,Bob Roy,{}`, and their attributes.
_SPACED_LINE = (
    rb"(?![#%])(?:[^\n,;|\t{\"]++[,;|\t][^\n,;|\t{\"]++|(?:[^\s,;|{\"]++ ){2,}[^\s,;|{\"]++)"
    rb"(?P<last_mark>[ ,;|\t])\{(?:'.*)?\}[ \t]*\n"
)
NETWORKX_LINE = rb"(?:" + _PLAIN_LINE + rb"|" + _SPACED_LINE + rb")"
_COMMENTS = rb"(?:[ \t]*+(?:[#%].*+)?\n)*+"
_XML_ROOT = rb"(?s)\s*+(?=<).*?<(\w+:)?"
_DIMACS_PROBLEMS = rb"edges?|col|clq|sp|max|min|asn|mat|t[wd]|ds|cep|cnf"
_LIBSVM_LINE = rb"[-+\d.,e]*+(?:[ \t]++(?:qid|\d++):[-+\d.eE]++)++[ \t]*+[#\n]"
_WORD_VECTOR = rb"\S++(?: [-+]?\d++(?:\.\d++|(?=[eE]))(?:[eE][-+]?\d++)?){2,}+ ?\n"

# What the start of a file in each format matches. They are tried in this order.
TEXT_MARKS = {
    "json": rb'\s*(\{\s*"|\[\s*[\[{\d-])',
    "arff": rb"(?i)" + _COMMENTS + rb"\s*@(relation\s.*+\s*+" + _COMMENTS + rb"\s*@)?attribute\s",
    "tsplib": rb"(\s*+[A-Z_]++[ \t]*:.*+)*+\s*(NODE_COORD|EDGE_WEIGHT)_SECTION",
    "kml": _XML_ROOT + rb"kml[\s>]",
    "libsvm": _COMMENTS + rb"(?:[-+\d.,]++ ?\n)*+" + _LIBSVM_LINE,
    "mtx": rb"(?i)\s*%+ ?MatrixMarket",
    "graphml": _XML_ROOT + rb"graphml[\s>]",
    "gexf": _XML_ROOT + rb"gexf[\s>]",
    "pajek": rb"(?i)(\s*+[%#].*+)*+\s*\*(vertices|network)\b",
    "gml": rb"(\s*+(#|Creator|Version).*+)*+\s*graph\s*\[",
    "dimacs": rb"(\s*+c.*+)*+\s*p[ \t]+(" + _DIMACS_PROBLEMS + rb")(\s+\d+){2}",
    "adjlist": rb"#.*+\n# GMT ",  # networkx writes the command and the time
    "edgelist": _COMMENTS + rb"(?:[^\n,;|\t{(]*+\n){0,3}?" + NETWORKX_LINE,
    "glove": rb"(?:\d++ \d++ ?\n|(?![-+.]?\d))" + _WORD_VECTOR,
}
BINARY_MARKS = {
    "parquet": rb"PAR1\x15",
    "shapefile": rb"\0\0\x27\x0a",
    "gpkg": rb"(?s)SQLite format 3\0.{52}GP",
    "flatgeobuf": rb"fgb\x03fgb",
    "safetensors": rb'(?s).{4}\0{4}\{\s*"',
    "npy": rb"\x93NUMPY",
    "pt": rb"\x80\x02\x8a\x0al\xfc\x9cF",  # before PyTorch 1.6; later files are zip files
    "mat": rb"MATLAB 5\.0 MAT-file",
}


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
            name = _ALIASES.get(name, name)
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
        applicable = {"format", *known.options, *_FOR_ANY_FORMAT}
        applicable |= {"encoding"} if file_format in TEXT_FORMATS else set()
        for given in self.given().keys() - applicable:
            raise InputError(f"{name}: {flag(given)} does not apply to this format ({known.title})")
