import os
from pathlib import Path

import numpy as np
import pytest

from gpupro.core.errors import InputError
from gpupro.io import read, read_graph, read_sets
from tests.io.helpers import arcs, both_ways

NUMBERED = {
    "spaces": "1 2\n2 10\n",
    "no last line end": "1 2\n2 10",
    "aligned": "  1    2 \n  2\t10\n\n",
    "tabs and spaces": "1\t2\n2 10\n",
    "double tabs": "1\t\t2\n2\t\t10\n",
    "windows": "\ufeff1,2\r\n2,10\r\n",
    "old mac": "1;2\r2;10\r",
    "bars": "1|2\n2|10\n",
    "comments": "# my graph\n1 2\n#3 4\n% note\n// more\n2 10 # the last\n",
    "header": "u,v\n1,2\n2,10\n",
    "header in another order": "when,Target,Source\n7,2,1\n8,10,2\n",
    "header one name short": "source target\n2 10 0.5\n1 2 0.5\n",
    "title": "Friends of 2024\n\nfrom,to\n1,2\n2,10\n",
    "title and no header": "All of my friends\n1 2\n2 10\n",
    "export details": "Exported,2024-01-31\nsource,target\n1,2\n2,10\n",
    "quoted": '"a","b"\n"1", "2"\n"2", "10"\n',
    "pandas index": ",a,b\n0,1,2\n1,2,10\n",
    "pandas index and numbered names": ",0,1\n0,1,2\n1,2,10\n",
    "r row names": '"a" "b"\n"1" 1 2\n"2" 2 10\n',
    "floats": "1.0,2\n2.0,10\n",
    "savetxt": "1.000000000000000000e+00 2.000000000000000000e+00\n2.0e+00 1.0e+01\n",
    "networkx": "1 2 {}\n2 10 {'weight': 3}\n",
    "decimal comma": "1 2 0,5\n2 10 1,5\n",
    "empty rows and column": "sep=;\n1;2;\n;;\n  \n2;10;\n",
    "repeats": "2 10\n1 2\n1 2\n",
}


@pytest.mark.parametrize("text", NUMBERED.values(), ids=NUMBERED)
def test_every_spelling_gives_the_same_graph(write, text):
    graph = read_graph(write(text))
    assert graph.labels == [1, 2, 10]
    assert arcs(graph) == both_ways((1, 2), (2, 10))
    assert not graph.directed


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("007 7\n7 10\n", ["007", "7", "10"]),
        ("1 2\n2 03\n\n", ["1", "2", "03"]),
        ("+1 2\n2 -3\n", ["-3", "+1", "2"]),
        ("-1 2\n2 3\n", [-1, 2, 3]),
        ("NA,null\nnull,nan\n", ["NA", "nan", "null"]),
        ("NA 1\n1 2\n2 NA\n", ["1", "2", "NA"]),
        ("1.1 1.10\n1.1 2\n", ["1.1", "1.10", "2"]),
        ("1 1000000000000\n", [1, 10**12]),
        ("9999999999999999999 1\n1 9999999999999999998\n", [1, 10**19 - 2, 10**19 - 1]),
        ("1 99999999999999999999999\n", [1, 10**23 - 1]),
        ("C#,F#\nF#,100%\n", ["100%", "C#", "F#"]),
        ("#ai,#ml\n#ml,data\n", ["#ai", "#ml", "data"]),
        ("# tags\nml,#ai\n#ai,%x\n", ["#ai", "%x", "ml"]),
        ("#source,target\na,b\nb,c\n", ["a", "b", "c"]),
        ("New York,San Jose\nSan Jose,Oslo\n", ["New York", "Oslo", "San Jose"]),
        ('"New  York" Oslo\nOslo  "a # b"\n', ["New  York", "Oslo", "a # b"]),
        ('"Lee, Ann",bob\nbob, "x ""y"""\n', ["Lee, Ann", "bob", 'x "y"']),
        ('a,5" disk\nb,a\n', ['5" disk', "a", "b"]),
        ("Zo\u00eb,a\nZoe\u0308,b\na,b\n", ["Zo\u00eb", "a", "b"]),
        ("person1,person2\nann,bob\n", ["ann", "bob"]),
        ("node1 node2\nnode3 node4\n", ["node1", "node2", "node3", "node4"]),
        ("ann,bob\n", ["ann", "bob"]),
        ("a,b,w\nann,bob,1\n", ["ann", "bob"]),
    ],
)
def test_labels_come_back_as_written(write, text, labels):
    assert read_graph(write(text)).labels == labels


def test_a_header_over_text_is_settled_by_an_option(write):
    path = write("boss,worker\nann,bob\nann,cy\n")
    with pytest.raises(InputError, match="header=True"):
        read_graph(path)
    assert read_graph(path, header=True, directed=True).labels == ["ann", "bob", "cy"]
    assert len(read_graph(path, header=False).labels) == 5
    assert ("bob", "ann") in arcs(read_graph(path, columns=["worker", "boss"], directed=True))


@pytest.mark.parametrize(
    ("comment", "directed"),
    [
        ("# Directed graph: votes", True),
        ("# Undirected graph: friends", False),
        ("# directed", True),
        ("# this is not a directed graph", False),
        ("# Directed by Sergio Leone", False),
        ("% asym unweighted", True),
        ("% sym unweighted", False),
    ],
)
def test_direction_comes_from_the_file_unless_overridden(write, comment, directed):
    path = write(f"{comment}\n1 2\n")
    assert read_graph(path).directed is directed
    assert arcs(read_graph(path, directed=True)) == {(1, 2): 1}
    assert arcs(read_graph(path, directed=False)) == both_ways((1, 2))


def test_gephi_gives_a_direction_to_each_edge(write):
    path = write("Source,Target,Type,Id,Weight\na,b,Directed,0,2\nb,c,Undirected,1,0.5\n")
    graph = read_graph(path, weight_column="weight")
    assert graph.directed
    assert arcs(graph) == {("a", "b"): 2, ("b", "c"): 0.5, ("c", "b"): 0.5}


def test_the_sides_of_a_bipartite_file_stay_apart(write):
    graph = read_graph(write("% bip unweighted\n1 1\n2 1\n"))
    assert arcs(graph) == both_ways(("L1", "R1"), ("L2", "R1"))


def test_a_zero_weight_is_no_edge_and_equal_repeats_merge(write):
    graph = read_graph(write("1 2 0.5\n2 1 0.5\n2 3 0\n3 3 4\n"), weight_column=3, directed=False)
    assert arcs(graph) == {(1, 2): 0.5, (2, 1): 0.5, (3, 3): 4}


@pytest.mark.parametrize(
    ("text", "ends"),
    [("0,1,0\n0,0,1\n0,0,0\n", (0, 1, 2)), (",a,b,c\na,0,2,0\nb,0,0,3\nc,0,0,0\n", "abc")],
)
def test_an_adjacency_matrix_is_not_taken_for_edges(write, text, ends):
    assert arcs(read_graph(write(text))) == {(ends[0], ends[1]): 1, (ends[1], ends[2]): 1}


def test_summary(write):
    graph = read_graph(write("# Edges: 9\nfrom,to,year\n1,2,2001\n2,1,2002\n3,3,2003\n"))
    assert graph.summary == (
        "3 nodes and 2 distinct edges, undirected (as the file does not say; --directed changes "
        "that). Edges from columns 'from' and 'to'; skipped 1 column ('year'); skipped 1 comment "
        "line; its comments promise 9 edges, so it may be cut short; the edges include 1 self-loop."
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("# c\n1 2\n\n3\n4 5\n", {}, "line 4: 1 field where other rows have 2"),
        ("1\n1 2\n3 4\n", {}, "line 1: 1 field"),
        ("1 2\n" * 500 + "3 4 5\n", {}, "line 501: 3 fields"),
        ("1 2\n" * 500 + "3", {}, "line 501: 1 field"),
        ("a,b\n1,2\n\n3,\n", {}, "line 4, column 'b': the label is missing"),
        ("1,\n2,3\n4,5\n", {}, "line 1, column 2: the label is missing"),
        ('a,b\nb,"c\nc,d\n', {}, "line 2: a quote is not closed"),
        ("from,to\n1,2\nfrom,to\n2,3\n", {}, "line 3.*header comes again"),
        ("6 5\n1 2\n2 3\n3 4\n4 5\n5 6\n", {}, "header=True"),
        ("user,item\nann,item\nbob,pen\n", {}, "header=True"),
        ("# only a comment\n", {}, "no rows"),
        ("from,to\n", {}, "no rows"),
        ("1\n2\n", {}, "one column"),
        ("ann knows bob\nbob knows ann\n", {}, "columns="),
        ("1 -> 2\n2 -> 3\n", {}, "columns="),
        ("id,a,b\n1,5,6\n2,6,7\n", {}, "columns="),
        ("a,b\n1,2\n", {"columns": "a,c"}, "no column 'c'.*'a', 'b'"),
        ("1 2\n", {"columns": [0, 1]}, "counted from 1"),
        ("1 2 3\n2 1 4\n", {"weight_column": 3}, "two weights"),
        ("1 2 3\n2 3 x\n3 4 5\n", {"weight_column": 3}, "line 2, column 3: 'x' is not a number"),
        ("1 2\n", {"delimiter": "::"}, "delimiter="),
        ("1 2\n", {"key": "A"}, "key= does not apply"),
    ],
)
def test_faults_are_named(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read_graph(write(text), **options)


@pytest.mark.parametrize("prefix", ["", "user"])
@pytest.mark.parametrize("directed", [False, True])
def test_a_random_graph_matches_its_lines(write, prefix, directed):
    numbers = np.random.default_rng(0).integers(150, size=(3000, 2)).tolist()
    pairs = [(f"{prefix}{a}", f"{prefix}{b}") if prefix else (a, b) for a, b in numbers]
    graph = read_graph(write("".join(f"{a} {b}\n" for a, b in pairs)), directed=directed)
    assert arcs(graph) == (dict.fromkeys(pairs, 1) if directed else both_ways(*pairs))
    assert graph.labels == sorted(graph.labels)


def test_sets_and_elements_are_numbered_apart(write):
    sets = read_sets(write("set,element\n2,b\n1,a\n2,1\n2,b\n"))
    assert (sets.labels, sets.target_labels) == ([1, 2], ["1", "a", "b"])
    assert sets.values.toarray().tolist() == [[0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "directed"),
    [
        ("ca-GrQc.txt", 5242, 28980, True),
        ("wiki-Vote.txt", 7115, 103689, True),
        ("soc-dolphins.mtx", 62, 159, False),
        ("ca-netscience.mtx", 379, 914, False),
        ("out.moreno_lesmis_lesmis", 77, 254, False),
        ("musae_PTBR_edges.csv", 1912, 31299, False),
        ("polbooks.gml", 105, 441, False),
        ("USAir97.net", 332, 2126, False),
        ("facebook_combined.txt", 4039, 88234, False),
    ],
)
def test_published_files_give_their_published_counts(name, nodes, edges, directed):
    folder = os.environ.get("GPUPRO_DATA")
    if not folder or not (path := Path(folder, "graphs", name)).exists():
        pytest.skip(f"needs $GPUPRO_DATA/graphs/{name}")
    graph = read(path)
    assert (len(graph.labels), graph.directed) == (nodes, directed)
    assert graph.adjacency.nnz == (edges if directed else 2 * edges)


@pytest.mark.parametrize(
    "text",
    [
        "element,set\ngo,ann\nsql,ann\ngo,bob\n",
        "skill,set_id\ngo,ann\nsql,ann\ngo,bob\n",
        "Our skills,\nset,element\nann,go\nann,sql\nbob,go\n",
    ],
)
def test_the_header_tells_the_sets_from_their_elements(write, text):
    sets = read_sets(write(text), header=True if text.startswith("skill") else None)
    assert (sets.labels, sets.target_labels) == (["ann", "bob"], ["go", "sql"])


def test_a_header_alone_is_no_set(write):
    with pytest.raises(InputError, match="no rows"):
        read_sets(write("set,element\n"))
