import networkx as nx
import pytest

from gpupro.core.errors import InputError, TooLargeError
from gpupro.io import read, read_graph, read_vectors
from tests.io.helpers import arcs, both_ways

WRITERS = [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek]
GRAPHML = '<graphml><graph edgedefault="undirected">{}</graph></graphml>'


@pytest.mark.parametrize("save", WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes(tmp_path, save, kind):
    stored = kind()
    stored.add_nodes_from(["Zoë B", "alone", "007"])
    stored.add_weighted_edges_from([("Zoë B", "007", 0.5)] * 2)
    save(stored, tmp_path / "graph")
    graph = read(tmp_path / "graph", weight_column="weight")
    assert (graph.labels, graph.directed) == (list(stored), stored.is_directed())
    back = {} if stored.is_directed() else {("007", "Zoë B"): 0.5}
    assert arcs(graph) == {("Zoë B", "007"): 0.5} | back


@pytest.mark.parametrize(
    "text",
    [
        'graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] '
        "edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]",
        '*Vertices 2\n1 "a"\n2 "a"\n*Edges\n1 2\n2 1 1 c Blue\n',
        "*Network x\n*vertices 2\n*Edgeslist\n1 2\n",
    ],
)
def test_repeated_edges_merge_and_repeated_labels_do_not(write, text):
    assert arcs(read_graph(write(text))) == both_ways((1, 2))


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n",
        "*Vertices 3\n*Matrix\n0 1 0\n0 0 1\n0 1 0\n",
        GRAPHML.format(
            '<node id="1"/><node id="2"/><node id="3"/>'
            '<edge source="1" target="2" directed="true"/><edge source="2" target="3"/>'
        ),
        '<gexf xmlns="http://gexf.net/1.3"><graph><nodes><node id="1"/><node id="2"/><node id="3"/>'
        '</nodes><edges><edge source="1" target="2" type="directed"/><edge source="2" target="3"/>'
        "</edges></graph></gexf>",
    ],
)
def test_mixed_directions(write, text):
    graph = read_graph(write(text))
    assert graph.directed
    assert arcs(graph) == {(1, 2): 1} | both_ways((2, 3))


def test_roads_that_are_not_one_way_lead_both_ways(tmp_path):
    roads = nx.DiGraph()
    marks = {"ab": "no", "bc": "yes", "cd": "-1", "de": "False", "ed": "False"}
    for km, (ends, mark) in enumerate(marks.items(), start=1):
        roads.add_edge(*ends, oneway=mark, km=km)
    nx.write_graphml(roads, tmp_path / "roads")
    found = arcs(read_graph(tmp_path / "roads", weight_column="km"))
    expected = {"ab": 1, "ba": 1, "bc": 2, "dc": 3, "de": 4, "ed": 5}
    assert {"".join(ends): km for ends, km in found.items()} == expected


def test_a_declared_encoding_and_a_graph_without_edges(write):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>' + GRAPHML.format('<node id="é"/>')
    graph = read_graph(write(text.encode("latin-1")))
    assert (graph.labels, graph.adjacency.nnz) == (["é"], 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]>' + GRAPHML.format('<node id="&a;"/>'), "entities"),
        (GRAPHML.format('<node id="a"/>')[:-5], "cut short.*line 1"),
        (GRAPHML.format('<node id="a"><graph><node id="b"/></graph></node>'), "nested"),
        ('{"nodes": ["a"], "links": [{"source": "a", "target": "b"}]}', "'b', which is not listed"),
        ("#\n# GMT \nNew York New Haven\nNew Haven\n", "'New' seems to be part of a name"),
        ("#\n# GMT \nLos Angeles San Jose\nSan Jose\n", "'San' seems to be part of a name"),
        (GRAPHML.format(""), "no nodes"),
        ("graph [ node [ id 1 ]", "cut short"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3.*'3' is not a node"),
        ("*Vertices 2\n*Edges\n1\n", "line 3.*missing"),
        ('*Vertices 3\n1 "a"\n', "cut short"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(write(text))


def test_requests_that_the_file_cannot_meet(write):
    path = write("graph [ node [ id 1 ] edge [ source 1 target 1 value 2 ] ]")
    with pytest.raises(InputError, match=r"no edge attribute 'p'.*it has value"):
        read_graph(path, weight_column="p")
    with pytest.raises(InputError, match="holds a graph"):
        read_vectors(path)
    with pytest.raises(TooLargeError):
        read_graph(write(f"*Vertices {10**13}\n"))
