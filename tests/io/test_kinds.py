"""The other spellings, and the faults, of the kinds of file in `samples`."""

import json

import numpy as np
import pytest
import torch

from gpupro.core.errors import InputError, TooLargeError
from gpupro.io import read, read_graph, read_sets, read_vectors
from tests.io.helpers import arcs, both_ways

PATHS = {
    "both directions, counted once": "4 2\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n",
    "the edges counted first": "2 4\n1 2 1\n2 3 1\n",
    "counts of a matrix": "4 4 2\n1 2\n2 3\n",
    "counts above commas": "# note\n4 2\n1,2\n2,3\n",
    "neighbours after a colon": "1: 2\n2: 1, 3\n3: 2\n4:\n",
    "pace": "p ds 4 2\n1 2\n2 3\n",
    "dimacs in both directions": "c\np col 4 4\nn 1 5\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n",
    "metis": "4 2\n2\n% note\n1 3\n2\n\n",
    "d3": json.dumps(
        {
            "nodes": [{"name": name} for name in "1234"],
            "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}],
        }
    ),
}


@pytest.mark.parametrize("text", PATHS.values(), ids=PATHS)
def test_a_path_and_an_isolated_node(write, text):
    graph = read_graph(write(text))
    assert (graph.labels, arcs(graph)) == ([1, 2, 3, 4], both_ways((1, 2), (2, 3)))


def test_an_edge_that_may_be_counts_is_settled_by_an_option(write):
    path = write("5 3\n1 2\n2 3\n3 4\n")
    with pytest.raises(InputError, match=r"(?s)counts.*header=True"):
        read(path)
    assert (read(path, header=False).adjacency.nnz, read(path, header=True).adjacency.nnz) == (8, 6)
    assert read(path, header=True).labels == [1, 2, 3, 4, 5]


def test_counts_that_differ_are_skipped_on_request(write):
    path = write("4 9\n1 2 0.5\n2 3 0.5\n")
    with pytest.raises(InputError, match=r"line 1.*3 nodes and 2 edges.*header="):
        read_graph(path)
    assert arcs(read_graph(path, header=True)) == both_ways((1, 2), (2, 3))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("5 9\n0 1\n1 4\n", [0, 1, 2, 3, 4]),
        ("5 9\n1 2\n2 5\n", [1, 2, 3, 4, 5]),
        ("7 9\n0 1\n1 4\n", [0, 1, 4]),
    ],
)
def test_a_wrong_count_of_edges_loses_no_nodes_that_the_last_one_confirms(write, text, labels):
    assert read_graph(write(text), header=True).labels == labels


def test_an_edge_list_may_end_in_graph(write):
    assert arcs(read(write("1 2\n2 3\n", "a.graph"))) == both_ways((1, 2), (2, 3))


ARFF = "% note\n@relation 'a b'\n@attribute 'the name' string\n@attribute\tx\tnumeric\n"
ARFF += "@attribute y real % metres\n@attribute kind {0, 1}\n\n@data\n"
POINTS = {
    "arff": ARFF + "'a', 0, 1.5, 1 % first\n\"b\",2.5,0,0,{3}\n",
    "sparse arff": ARFF + "{0 a, 2 1.5, 3 1}\n{0 b,1 2.5}\n",
    "counts": "2 2\na 0 1.5\nb 2.5 0\n",
    "one count": "2\na 0 1.5\nb 2.5 0\n",
    "units in brackets": "name,x,y\n[text],[m],[°C]\na,0,1.5\nb,2.5,0\n",
    "ids and classes": "FID,name,x,y,zip,cluster\n0,a,0,1.5,10115,1\n1,b,2.5,0,80331,0\n",
    "a web service's json": json.dumps(
        {"data": [{"id": "a", "x": 0, "y": 1.5}, {"y": 0, "id": "b", "x": 2.5}], "page": 1}
    ),
    "no units": "name,x,y\n-,-,-\na,0,1.5\nb,2.5,0\n",
    "an unnamed index at the end": "name,x,y,\na,0,1.5,0\nb,2.5,0,1\n",
    "numbers as strings": '{"id": "a", "v": ["0.0", "1.5"]}\n{"id": "b", "v": ["2.5", "0.0"]}',
    "json rows": '[["a", 0, 1.5], ["b", 2.5, 0]]',
    "a list beside tags": 'id,tags,vector\na,[1],"[0, 1.5]"\nb,"[2, 3]","[2.5, 0]"\n',
    "a list without a header": 'a,"[0, 1.5]"\nb,"[2.5, 0]"\n',
}


@pytest.mark.parametrize("text", POINTS.values(), ids=POINTS)
def test_two_points(write, text):
    vectors = read_vectors(write(text))
    assert (vectors.labels, vectors.values.tolist()) == (["a", "b"], [[0, 1.5], [2.5, 0]])


def test_numbered_words_are_labels(write):
    vectors = read(write("3 2\n7 0.5 1.5\n2 0.1 2.5\n5 0.2 3.5\n"))
    assert (vectors.labels, vectors.values.shape) == ([7, 2, 5], (3, 2))


def test_counts_as_wide_as_the_points(write):
    assert read_vectors(write("3 2\n0.5 1.5\n0.1 2.5\n0.2 3.5\n")).values.shape == (3, 2)


def test_a_mark_is_a_word_between_tabs_too(write):
    assert read(write("# note\na\t0.5\t1\n#\t0.1\t2\n%\t0.3\t3\n")).labels == ["a", "#", "%"]


def test_cvrp(write):
    text = "NAME : a\nDIMENSION : 2\nNODE_COORD_SECTION \n 1 82 76\n 2 96 44\nDEMAND_SECTION\n1 0\n"
    assert read(write(text)).values.tolist() == [[82, 76], [96, 44]]


@pytest.mark.parametrize(
    "cells",
    [
        ["1.234.567", "12.345"],
        ["1,234,567", "12,345"],
        ["12,34,567", "12,345"],
        ["1 234 567", "12\u202f345"],
        ["1\u2019234\u2019567", "12'345"],
    ],
)
def test_thousands_marks(write, cells):
    path = write("name;people;area\na;{};3\nb;{};4\n".format(*cells))
    assert read_vectors(path).values.tolist() == [[1234567, 3], [12345, 4]]


def test_addresses_and_dates_are_not_grouped_numbers(write):
    text = "host,day,x\n192.168.100.101,24.12.2025,1.250\n192.168.100.102,25.12.2025,2.500\n"
    assert read_vectors(write(text)).values.tolist() == [[1.25], [2.5]]


def test_names_stay_apart_whatever_they_are(write):
    vectors = read_vectors(write(",name,x\n0,a,1\n1,a (1),2\n2,a,3\n3,,4\n4,b,5\n"))
    assert vectors.labels == ["a (2)", "a (1)", "a (3)", "unnamed", "b"]


def test_a_likely_class_is_settled_by_an_option(write):
    path = write("".join(f"{i}.5,{i * i}.25,{i % 3}\n" for i in range(30)))
    with pytest.raises(InputError, match="skip_columns='3'"):
        read(path)
    assert read(path, columns="1-3").values.shape == (30, 3)


@pytest.mark.parametrize(
    ("text", "labels", "sizes"),
    [
        ("1 2 3\n\n2\n# note\n3 4\n4 5 6 7\n", [1, 3, 5, 6], [3, 1, 2, 4]),
        ("3 5\n1 2 3\n4\n3 4 5 1\n", [2, 3, 4], [3, 1, 4]),
        ("milk,rye bread,\nmilk,,\neggs,milk,jam\n", [1, 2, 3], [2, 1, 3]),
        ("t1\t1,2\nt2\t2\nt3\t1,3,4\n", ["t1", "t2", "t3"], [2, 1, 3]),
        ("a.py::t1: a.py:3 a.py:4\na.py::t2:\n", ["a.py::t1", "a.py::t2"], [2, 0]),
        ("ann\tdata science\nbob\tgo\ncy\tgo\n", ["ann", "bob", "cy"], [1, 1, 1]),
    ],
)
def test_sets(write, text, labels, sizes):
    sets = read_sets(write(text), header=False if "ann" in text else None)
    assert (sets.labels, sets.values.sum(axis=1).tolist()) == (labels, sizes)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_sets, "1 2 3\n2 3 4\n1 3 5\n", "(?s)format='sets'.*columns='1,2'"),
        (read_sets, "1 a\n1 b\n2\n3 a\n", "line 3: 1 field"),
        (read_sets, "1 0 0 1 1\n0 1 1 0 0\n", "columns="),
        (read, "7 30\n1 2\n2 3\n3 4\n4 5\n5 6\n", "(?s)counts.*header="),
        (read, "p edge 3 2\ne 1 2\ne 2 4\n", "line 3: 4 is not a node from 1 to 3"),
        (read, "p edge 9 5\ne 1 2\n", "promises 5 edges and has 1: it is cut short"),
        (read, "p cnf 2 1\n1 -2 0\n", "not a DIMACS graph"),
        (read, '{"id": 1}\n{"id": 2\n', "line 3: not valid JSON"),
        (read, '{"x": [1, 2], "y": [3, 4]}', "unknown layout"),
        (read, "[" * 10**5, "nested too deeply"),
        (read, '{"v": [1, 2]}\n{"v": [1]}\n', "record 2, column 'v'.*another length"),
        (read, 'id,e\na,"[0.1 ... 0.2]"\nb,"[0.1 ... 0.3]"\n', "line 2.*tolist"),
        (read, 'id,e\na,"[0.1, 2]"\nb,"[0.1, x]"\n', "line 3.*'x' in the list"),
        (read, "id,a,b\nx,[1 2],[3 4]\ny,[5 6],[7 8]\n", "'a', 'b'"),
        (read, "1 1:0.5\n1 2:0.5 2:1\n", "sorted and unique"),
        (read, "1 1:0.5\n1 2:x\n", "libsvm.*'x'"),
        (read, ARFF + "a,1,?,0\nb,1,2,0\n", "line 9, column 'y'"),
        (read, ARFF + "a,1,2\n", "line 9: 3 values for 4 attributes"),
        (read, "DIMENSION: 3\nNODE_COORD_SECTION\n1 0 0\n", "promises 3 nodes.*cut short"),
        (read, "NAME: a\nEDGE_WEIGHT_SECTION\n0 1\n", "only TSPLIB's coordinates"),
        (read, "a 0.5 0.1\nb 0.5 0.1 0.2\nc 0.5 0.1\n", "line 2: 4 fields"),
        (read, "#N/A,1.5\n0.5,2.5\n1.5,3.5\n", "line 1, column 1"),
        (read, "name,x\n,$5\na,1.5\nb,2.5\n", "line 2, column 'x'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_faults_are_named(write, reader, text, message):
    with pytest.raises(InputError, match=message):
        reader(write(text))


def test_a_missing_attribute_is_named(write):
    path = write("0 1 {'p': 0.5}\n1 2 {}\n")
    with pytest.raises(InputError, match=r"'weight'.*it has p"):
        read(path, weight_column="weight")
    with pytest.raises(InputError, match="line 2, column 'p': a value is missing"):
        read(path, weight_column="p")


@pytest.mark.parametrize(
    "text",
    [f"{10**13}\n0 1\n1 2\n", f"p edge {10**13} 0\n"],
)
def test_a_count_that_claims_too_much(write, text):
    with pytest.raises(TooLargeError):
        read(write(text))


def test_edges_beyond_the_number_of_nodes(tmp_path):
    torch.save({"edge_index": torch.tensor([[0, 1, 2], [1, 2, 3]]), "num_nodes": 3}, tmp_path / "g")
    with pytest.raises(InputError, match="has 3 nodes"):
        read(tmp_path / "g")


def test_a_safetensors_file_that_is_cut_short(write):
    header = json.dumps({"x": {"dtype": "F32", "shape": [2, 3], "data_offsets": [0, 24]}}).encode()
    content = len(header).to_bytes(8, "little") + header + np.arange(6, dtype="<f4").tobytes()
    assert read(write(content)).values.tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(InputError, match="cut short"):
        read(write(content[:-1]))


def test_a_node_may_be_named_like_a_row_of_totals(write):
    graph = read_graph(write("from,to,km\na,b,4\nb,Total,4\n"), weight_column="km")
    assert graph.labels == ["Total", "a", "b"]


def test_a_last_edge_without_an_end_is_refused_unless_it_has_the_sums(write):
    with pytest.raises(InputError, match=r"line 4.*missing"):
        read_graph(write("from,to,km\na,b,4\nb,c,3\nTotal,,9\n"))


def test_a_right_count_of_nodes_shows_a_graph_though_that_of_edges_is_wrong(write):
    path = write("5 7\n0 1\n0 2\n1 2\n1 3\n2 3\n3 4\n")
    graph = read(path, header=True)
    assert graph.adjacency.nnz == 12
    assert "columns 1 and 2" in graph.summary
    with pytest.raises(InputError, match="a graph or vectors"):
        read(write("2023 2024\n5 2023\n7 9\n8 1\n"), header=True)


def test_a_first_word_that_may_name_its_set_is_asked_about(write):
    path = write("ann go sql\nbob go\ncy rust go sql\n")
    with pytest.raises(InputError, match=r"(?s)label_column='1'.*as_is=True"):
        read_sets(path)
    named = read_sets(path, format="sets", label_column="1")
    assert (named.labels, named.target_labels) == (["ann", "bob", "cy"], ["go", "rust", "sql"])
    assert read_sets(path, as_is=True).values.shape == (3, 6)


def test_a_first_line_that_may_count_the_sets_is_asked_about(write):
    path = write("3 9\n1 2 3\n4\n3 4 5 1\n")
    with pytest.raises(InputError, match=r"(?s)counts of sets.*header=True"):
        read_sets(path)
    assert read_sets(path, header=False).values.shape == (4, 6)
