"""Edge lists with marks of their own: networkx's attributes and tuples, and DIMACS."""

import ast
import re
import warnings
from dataclasses import replace

import pyarrow as pa

from gpupro.core.errors import InputError
from gpupro.io._catalog import NETWORKX_LINE, TUPLE
from gpupro.io._content import Edges, node_numbers, numbered_nodes
from gpupro.io._formats.delimited import quoted, read_rewritten
from gpupro.io._graph import wants_values
from gpupro.io._options import Options
from gpupro.io._results import listed
from gpupro.io._source import Source
from gpupro.io._tables.numbers import table_numbers
from gpupro.io._tables.table import Column, Table


def read_edge_list(source: Source, options: Options) -> Table:
    """Delimited text, in which networkx may have written `(0, 1) (0, 2) {'weight': 3}`."""
    text = source.read()
    found = re.search(rb"(?m)^" + NETWORKX_LINE, text[: 2**16])
    if found is None:
        return read_rewritten(source, text, options)
    if found["last_mark"] == b" " and options.columns is None:
        line = text.count(b"\n", 0, found.start()) + 1
        raise InputError(
            f"{source.name}, line {line}: the nodes' names have spaces, so the two cannot be told "
            "apart: save the graph with write_edgelist(..., delimiter='\\t') or write_graphml"
        )
    if options.header is None and not re.search(rb"(?m)^[^#\n]", text[: found.start()]):
        options = replace(options, header=False)  # networkx writes none
    mark = found["mark"] or found["last_mark"]
    options = replace(options, delimiter=options.delimiter or mark.decode())

    pairs = re.sub(rb"[ ,;|\t]\{.*+", lambda m: b"" if m[0].rstrip()[-1:] == b"}" else m[0], text)
    has_attributes = len(pairs) < len(text)
    if b"(" in pairs:
        whole_tuple = rb"(?<![^\n ,;|\t])" + TUPLE + rb"(?=[\n ,;|\t])"
        pairs = re.sub(whole_tuple, lambda match: quoted(match[0]), pairs)
    table = read_rewritten(source, pairs, options)
    if has_attributes and options.weight_column is not None:
        table.columns.append(_attribute(table, text, str(options.weight_column)))
    elif has_attributes:
        table.note("skipped networkx's edge attributes in braces")
    return table


def _attribute(table: Table, text: bytes, wanted: str) -> Column:
    lines = (line for line in text.decode().split("\n") if not re.match(r"\s*[#%]\s|#", line))
    written = [line[line.index("{") :].strip() for line in lines if "{" in line]
    parsed = {attributes: _parse_attributes(attributes) for attributes in set(written)}
    known = sorted({key for attributes in parsed.values() for key in attributes})
    alike = (key for key in known if key.lower() == wanted.lower())
    key = wanted if wanted in known else next(alike, None)
    if key is None or len(written) != len(table):
        raise InputError(
            f"{table.name} does not give every edge the attribute {wanted!r} (--weight-column); "
            f"it has {listed(known) or 'none'}"
        )
    cells = [parsed[attributes].get(key, "") for attributes in written]
    return Column(table.columns[-1].number + 1, key, pa.chunked_array([cells], pa.string()))


def _parse_attributes(written: str) -> dict[str, str]:
    """Each value as text. The dict is only parsed, never evaluated."""
    with warnings.catch_warnings(action="ignore"):  # of odd escapes in strings
        tree = ast.parse(written, mode="eval").body
    if not isinstance(tree, ast.Dict):
        raise ValueError(f"{written[:40]} is not a dict of attributes")
    return {
        str(key.value): re.sub(r"^np\.\w+\((.*)\)$", r"\1", ast.unparse(value)).strip("'")
        for key, value in zip(tree.keys, tree.values, strict=True)
        if isinstance(key, ast.Constant)
    }


def read_dimacs(source: Source, options: Options) -> Edges:
    """`p edge n m`, then `e 1 2` for an edge or `a 1 2` for an arc. PACE's files omit the `e`."""
    name, text = source.name, source.read()
    problem = re.search(rb"(?m)^ *p[ \t]+(\w+)[ \t]+(\d{1,18})[ \t]+(\d{1,18})\b", text)
    if problem is None or problem[1] in (b"cnf", b"wcnf", b"hs"):
        raise InputError(f"{name} is not a DIMACS graph, which has a line such as 'p edge 4 3'")
    n, m = int(problem[2]), int(problem[3])
    one_way = re.search(rb"(?m)^ *a[ \t]", text) is not None
    body = re.sub(rb"(?m)^ *(?:[ea][ \t]+|c.*|[pndvx][ \t].*)", b"", text)
    labels = numbered_nodes(name, n, first=1)
    if m == 0 and not body.strip():
        return Edges.none(labels)

    table = read_rewritten(source, body, Options(header=False, delimiter=" "))
    if len(table.columns) < 2:
        raise InputError(f"{name}, {table.locate(0)}: an edge needs two nodes")
    tails, heads = (
        node_numbers(name, table_numbers(table, [column], ".")[:, 0], n, table.locate)
        for column in table.columns[:2]
    )
    edges = Edges(labels, tails, heads, None, one_way)
    if not edges.has_count(m):
        cause = "it is cut short" if len(table) < m else "correct the line that starts with p"
        raise InputError(f"{name} promises {m:,} edges and has {len(table):,}: {cause}")
    if wants_values(name, options.weight_column):
        if len(table.columns) < 3:
            raise InputError(f"{name} has no weights on its edges (--weight-column)")
        edges.weights = table_numbers(table, table.columns[-1:], ".")[:, 0]
        edges.notes.append("weights from the last number of each edge")
    return edges
