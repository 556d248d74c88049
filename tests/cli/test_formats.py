"""Each sample of a kind of file, read by the command."""

from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[1] / "io" / "samples"
WEIGHTS = "--objective influence --weight-column"


@pytest.mark.parametrize(
    ("name", "flags", "read", "labels"),
    [
        ("nx-two-attributes.txt", "", "5 nodes and 4 distinct edges", [0, 1, 2, 3, 4]),
        ("nx-weight-dict.txt", f"{WEIGHTS} weight", "weights from column 'weight'", 4),
        ("nx-tuple-nodes.edgelist", "", "6 nodes and 7 distinct edges", ["(0, 1)"]),
        ("nx.adjlist", "", "4 nodes and 4 distinct edges", 4),
        ("metis.graph", "", "4 nodes and 4 distinct edges", 4),
        ("dimacs.col", "", "4 nodes and 3 distinct edges", 4),
        ("node-link.json", "", "3 nodes and 2 distinct edges", 3),
        ("count-line-isolated-node.txt", "", "8 nodes and 7 distinct edges", list(range(8))),
        ("count-line-weighted.txt", f"{WEIGHTS} 3", "4 nodes and 5 distinct edges", 4),
        ("count-line-n-only.txt", "", "4 nodes and 3 distinct edges", 4),
        ("no-break-space.csv", "", "4 nodes", 4),
        ("excel-cp1252.csv", "", "assumed the encoding cp1252", ["Köln"]),
        ("embedding-column.csv", "", "4 items of 3 dimensions", list("abcd")),
        ("embeddings.jsonl", "", "3 items of 3 dimensions", list("abc")),
        ("glove-hash.txt", "", "5 items of 3 dimensions", ["#", "%"]),
        ("dense.libsvm", "", "4 items of 2 dimensions", 4),
        ("class-column.arff", "", "6 items of 2 dimensions", 6),
        ("points.tsp", "--objective siting", "4 sites", [1, 2, 3, 4]),
        ("units-row.csv", "--objective exemplar", "3 items of 2 dimensions", 3),
        ("sites-objectid.csv", "", "4 sites, which are also the demand. Latitude and", ["007"]),
        ("repeated-name.csv", "--unweighted", "1 repeated name to tell them apart", 4),
        ("transactions.dat", "--objective coverage", "5 sets of 12 elements", 5),
        ("od-distances.csv", "--objective siting", "2 sites and 3 targets", ["s1", "s2"]),
    ],
)
def test_a_sample_is_read_rightly(run, name, flags, read, labels):
    """`labels` are some that the items must have, or else how many there are."""
    line = f"select --tau 0 --algorithm greedy --json {flags} -k"
    result = run(line, 1, SAMPLES / name).json
    assert read in result["read"]
    found = run(line, result["n"], SAMPLES / name).json["selected"]
    assert len(set(found)) == labels if isinstance(labels, int) else set(labels) <= set(found)


def test_thousands_marks_are_read(run):
    line = "select -k 1 --tau 0 --radius 1 --weight-column population --json"
    assert run(line, SAMPLES / "thousands-marks.csv").json["value"] == 3_426_354


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("name,a,b,w\nKöln,0.5,1.5,2\nBonn,1.5,0.5,1\n", "--objective exemplar --weight-column w"),
        ("name,a,b,w\nKöln,0.5,1.5,2\nBonn,1.5,0.5,1\n", "--objective exemplar --skip-columns w"),
        ("name,lat,lon\nKöln,50.9,7.0\nBonn,50.7,7.1\n", ""),
        ("site,town,km\nKöln,Bonn,25\nKöln,Ulm,360\n", "--objective siting"),
        ("site,a,b\nKöln,1,2\nBonn,2,1\n", "--objective siting"),
        ("set,element\nKöln,a\nBonn,b\n", "--objective coverage"),
    ],
)
def test_an_assumed_encoding_is_named_however_the_table_is_read(run, text, flags):
    Path("t.csv").write_text(text, encoding="cp1252")
    assert "assumed the encoding" in run(f"select t.csv -k 1 --tau 0 {flags}").words


def test_skipped_columns_are_neither_features_nor_labels(run, refused):
    Path("t.csv").write_text("code,a,b,c\nx,0.5,1.5,90.5\ny,2.5,0.5,0.5\n")
    result = run("select t.csv -k 1 --tau 0 --objective exemplar --skip-columns code,4 --json").json
    assert "2 items of 2 dimensions" in result["read"]
    assert result["selected"] == [1]
    assert "no column 'd'" in refused("select t.csv -k 1 --tau 0 --skip-columns d")
    assert "needs a table" in refused("select points.npy -k 1 --tau 0 --skip-columns 1")
