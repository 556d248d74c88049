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
    holds: str | None = None  # "graph" or "vectors", where the format tells that


_COLUMNS = frozenset({"columns", "label_column", "weight_column", "directed"})
_CELLS = _COLUMNS | {"decimal"}
_DELIMITED = _CELLS | {"header", "delimiter"}
_ARRAYS = _COLUMNS | {"key"}
_LISTS = frozenset({"header", "delimiter"})
_NETWORK = frozenset({"weight_column", "directed"})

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
_LIBSVM_LINE = rb"[-+\d.,e]*+(?:[ \t]++(?:qid|\d++):[-+\d.eE]++)++[ \t]*+[#\n]"
_WORD_VECTOR = rb"\S++(?: [-+]?\d++(?:\.\d++|(?=[eE]))(?:[eE][-+]?\d++)?){2,}+ ?\n"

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
        _CELLS | {"key"},
        ".json .jsonl .ndjson .geojson",
        rb'\s*(\{\s*"|\[\s*[\[{\d-])',
    ),
    "arff": Format(
        "ARFF",
        "vectors.read_arff",
        _COLUMNS,
        ".arff",
        rb"(?i)" + _COMMENTS + rb"\s*@(relation\s.*+\s*+" + _COMMENTS + rb"\s*@)?attribute\s",
        holds="vectors",
    ),
    "tsplib": Format(
        "TSPLIB",
        "vectors.read_tsplib",
        _COLUMNS,
        ".tsp .vrp",
        rb"(\s*+[A-Z_]++[ \t]*:.*+)*+\s*(NODE_COORD|EDGE_WEIGHT)_SECTION",
        holds="vectors",
    ),
    "impact": Format("impact file", "vectors.read_impacts", _COLUMNS, ".impact"),
    # Maps
    "shapefile": Format(
        "shapefile",
        "maps.read_layer",
        _CELLS | {"key", "encoding"},
        ".shp",
        rb"\0\0\x27\x0a",
        is_text=False,
    ),
    "gpkg": Format(
        "GeoPackage",
        "maps.read_layer",
        _CELLS | {"key"},
        ".gpkg",
        rb"(?s)SQLite format 3\0.{52}GP",
        is_text=False,
    ),
    "flatgeobuf": Format(
        "FlatGeobuf file", "maps.read_layer", _CELLS, ".fgb", rb"fgb\x03fgb", is_text=False
    ),
    "kml": Format(
        "KML file", "maps.read_layer", _CELLS | {"key"}, ".kml", _XML_ROOT + rb"kml[\s>]"
    ),
    # Arrays
    "libsvm": Format(
        "libsvm",
        "vectors.read_libsvm",
        frozenset(),
        ".libsvm .svm .svmlight",
        _COMMENTS + rb"(?:[-+\d.,]++ ?\n)*+" + _LIBSVM_LINE,
        holds="vectors",
    ),
    "safetensors": Format(
        "safetensors",
        "arrays.read_safetensors",
        _ARRAYS,
        ".safetensors",
        rb'(?s).{4}\0{4}\{\s*"',
        is_text=False,
    ),
    "fvecs": Format("fvecs", "arrays.read_vecs", _COLUMNS, ".fvecs", None, False, "vectors"),
    "ivecs": Format("ivecs", "arrays.read_vecs", _COLUMNS, ".ivecs", None, False, "vectors"),
    "bvecs": Format("bvecs", "arrays.read_vecs", _COLUMNS, ".bvecs", None, False, "vectors"),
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
        "GraphML", "networks.read_graphml", _NETWORK, ".graphml", _XML_ROOT + rb"graphml[\s>]"
    ),
    "gexf": Format("GEXF", "networks.read_gexf", _NETWORK, ".gexf", _XML_ROOT + rb"gexf[\s>]"),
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
    "dimacs": Format(
        "DIMACS",
        "edge_lists.read_dimacs",
        _NETWORK,
        ".dimacs .clq",
        rb"(\s*+c.*+)*+\s*p[ \t]+(edges?|col|clq|sp|max|min|asn|mat|t[wd]|ds|cep|cnf)(\s+\d+){2}",
    ),
    "metis": Format("METIS", "lists.read_metis", _NETWORK, ".metis"),
    "adjlist": Format(
        "adjacency list",
        "lists.read_adjacency_list",
        _LISTS | {"directed"},
        ".adjlist",
        rb"#.*+\n# GMT ",  # networkx writes the command and the time
    ),
    # Lines that are nearly a table
    "edgelist": Format(
        "edge list",
        "edge_lists.read_edge_list",
        _DELIMITED,
        ".edgelist .edges .el .ncol",
        _COMMENTS + rb"(?:[^\n,;|\t{(]*+\n){0,3}?" + NETWORKX_LINE,
        holds="graph",
    ),
    "glove": Format(
        "word vectors",
        "vectors.read_words",
        _DELIMITED,
        ".vec",
        rb"(?:\d++ \d++ ?\n|(?![-+.]?\d))" + _WORD_VECTOR,
    ),
    "sets": Format("one set a line", "lists.read_set_lines", _LISTS),
    "or-library": Format("OR-Library set cover", "lists.read_set_cover", frozenset()),
}

# Other names that people give to the same readers.
ALIASES = {"tsv": "csv", "jsonl": "json", "geojson": "json", "node-link": "json"}
ALIASES |= {"word2vec": "glove", "svmlight": "libsvm", "geoparquet": "parquet", "osrm": "json"}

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
