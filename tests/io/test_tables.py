import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gpupro.core.errors import AmbiguityError, InputError
from gpupro.io import Graph, Vectors, read, read_graph, read_matrix, read_vectors

VALUES = [[1.5, -2], [0.25, 1250.5], [7, 3]]
LABELS = ["007", "NA", "Zoë"]
PLAIN = "name,x,y\n007,1.5,-2\nNA,0.25,1250.5\nZoë,7,3\n"
LABELLED = {
    "plain": PLAIN,
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands points": PLAIN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "thousands commas": PLAIN.replace("1250.5", '"1,250.5"'),
    "stray spaces": PLAIN.replace(",", " , "),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "title": "Survey,,\n,,\n" + PLAIN,
    "group names": ",Position,\n" + PLAIN,
    "totals": PLAIN + "Total,8.75,1251.5\n",
    "no header": PLAIN.partition("\n")[2],
    "commented header": "# " + PLAIN,
    "no name for the labels": PLAIN.removeprefix("name,"),
    "numbered features": PLAIN.replace("x,y", "0,1"),
    "years": PLAIN.replace("x,y", "2023,2024"),
    "other columns": ",x,y,class,name,kind\n0,1.5,-2,1,007,a\n1,.25,1250.5,0,NA,a\n2,7,3,1,Zoë,b\n",
}


@pytest.mark.parametrize("content", LABELLED.values(), ids=LABELLED)
def test_every_spelling_gives_the_same_vectors(write, content):
    for reader in (read_vectors, read_matrix, read):
        vectors = reader(write(content, "table.CSV"))
        assert (vectors.labels, vectors.values.tolist()) == (LABELS, VALUES)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(tmp_path, header, index):
    values = np.random.default_rng(0).normal(size=(200, 5))
    pd.DataFrame(values).to_csv(tmp_path / "x.csv", header=header, index=index)
    options = {"label_column": 1} if index and not header else {}
    vectors = read_vectors(tmp_path / "x.csv", **options)
    assert np.array_equal(vectors.values, values)
    assert vectors.labels == (list(range(200)) if index else None)


@pytest.mark.parametrize("name", ["id", "user_id", "CustomerID", "Unnamed: 0", "#"])
def test_a_named_id_is_the_label(write, name):
    vectors = read_vectors(write(f"{name},x\n30,1\n10,2\n"))
    assert (vectors.labels, vectors.values.tolist()) == ([30, 10], [[1], [2]])


def test_a_likely_id_is_settled_by_an_option(write):
    path = write("34 0.5 1.5\n7 0.1 2.5\n12 0.2 3.5\n")
    with pytest.raises(InputError, match="label_column='1'"):
        read_vectors(path)
    assert read_vectors(path, label_column=1).labels == [34, 7, 12]
    assert read_vectors(path, columns="1-3").values[0].tolist() == [34, 0.5, 1.5]
    assert read_vectors(path, columns=[3, 2]).values[0].tolist() == [1.5, 0.5]


def test_word2vec_text(write):
    vectors = read(write("2 2\nthe 0.5 1.0\nof 0.25 -2.0\n"))
    assert (vectors.labels, vectors.values.tolist()) == (["the", "of"], [[0.5, 1], [0.25, -2]])


def test_an_ambiguous_comma_is_settled_by_an_option(write):
    path = write("x;y\n1,250;2\n")
    with pytest.raises(InputError, match=r"(?s)line 2.*decimal='.'"):
        read_vectors(path)
    assert read_vectors(path, decimal=",").values.tolist() == [[1.25, 2]]
    assert read_vectors(path, decimal=".").values.tolist() == [[1250, 2]]


def test_the_western_code_page_is_assumed_and_named(write):
    path = write(PLAIN.encode("cp1252"))
    assumed, stated = read_vectors(path), read_vectors(path, encoding="cp1252")
    assert assumed.labels == stated.labels == LABELS
    assert "assumed the encoding" in assumed.summary
    assert "encoding" not in stated.summary
    with pytest.raises(InputError, match=r"(?s)line 4.*encoding="):
        read_vectors(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Москва Казань Самара", "cp1251"),
        ("北京市 上海市 广州市", "gbk"),
        ("東京都 さいたま市 札幌市", "cp932"),
        ("Wrocław Łódź Gdańsk", "cp1250"),
        ("Besançon Nîmes Mérignac Châteauroux Côte-Saint-André", "cp1252"),
        ("Zoë Łódź 東京", "utf-16-le"),
    ],
)
def test_an_encoding_is_detected(write, names, encoding):
    assert read_vectors(write(places(names).encode(encoding))).labels == names.split()


def test_too_few_accents_are_settled_by_an_option(write):
    path = write(PLAIN.replace("Zoë", "Sète").encode("cp1252"))
    with pytest.raises(InputError, match=r"(?s)encoding='cp1252'.*encoding='cp1250'"):
        read_vectors(path)
    assert read_vectors(path, encoding="cp1252").labels[-1] == "Sète"


def test_summary(write):
    assert read_vectors(write("name,kind,x,y\na,u,1,2\nb,u,3,4\n")).summary == (
        "2 items of 2 dimensions. Features from columns 'x', 'y'; labels from column 'name'; "
        "skipped 1 column ('kind')."
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN.replace("0.25", ""), {}, "line 3, column 'x': a value is missing"),
        (PLAIN.replace("0.25", "NaN"), {}, "line 3, column 'x': a value is missing"),
        (PLAIN.replace("0.25", "#DIV/0!"), {}, "line 3, column 'x': '#DIV/0!' is not a number"),
        ("1.5,n/a,3\n2.5,1,2\n0.5,1,2\n", {}, "line 1, column 2"),
        ("1.5,,3\n2.5,1,2\n0.5,1,2\n", {}, "line 1, column 2"),
        ("1.5,\n2.5,1\n0.5,1\n", {}, "line 1, column 2"),
        ("a,,\nb,1,2\nc,3,2\n", {"header": False}, "line 1, column 2"),
        ("1.5,oops,3\n2.5,1,2\n0.5,1,2\n", {}, "header=True"),
        ("x,price\n1,$5\n2,$6\n", {}, "line 2, column 'price'"),
        ("x;y\n1,5;2.5\n", {}, "decimal point"),
        ('name,x\n"a\nb",1\nc,?\n', {}, "line 4"),
        ("k,x\na,1\nb,2\na,3\n", {"label_column": "k"}, "line 4.*also the label on line 2"),
        ("a,b\nc,d\n", {}, "no columns of numbers"),
        ("name,x,y\n", {}, "no rows"),
    ],
)
def test_faults_are_named(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read_vectors(write(text), **options)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Some notes"])
    sheet = book.create_sheet("data")
    for row in (
        ["Survey"],
        [],
        ["name", "x", "y"],
        *zip(LABELS, *np.transpose(VALUES), strict=True),
    ):
        sheet.append([None, *row])
    book.save(path)
    vectors = read(path)
    assert (vectors.labels, vectors.values.tolist()) == (LABELS, VALUES)

    edges = book.create_sheet("edges")
    for row in (["from", "to"], [1, 2], [2, 3]):
        edges.append(row)
    sheet["C5"] = None
    book.save(path)
    assert read_graph(path, key="edges").labels == [1, 2, 3]
    with pytest.raises(InputError, match=r"(?s)data, edges.*key="):
        read(path)
    with pytest.raises(InputError, match="row 5, column 'x'"):
        read(path, key="data")


def test_parquet(tmp_path):
    path = tmp_path / "table.parquet"
    values = np.array(VALUES, dtype=np.float32)
    for columns in ({"x": values[:, 0], "y": values[:, 1]}, {"embedding": list(values)}):
        pd.DataFrame(columns, index=LABELS).to_parquet(path)
        vectors = read(path)
        assert (vectors.labels, vectors.values.tolist()) == (LABELS, VALUES)
        assert vectors.values.dtype == np.float32

    pd.DataFrame({"src": [5, 2**62], "dst": [7.0, 5.0]}).to_parquet(path)
    assert read(path).labels == [5, 7, 2**62]
    pd.DataFrame({"x": [0.5, None]}).to_parquet(path)
    with pytest.raises(InputError, match="row 2, column 'x'"):
        read(path)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("1 2\n2 3\n", Graph),
        ("a b\nb c\n", Graph),
        ("10.0.0.1 10.0.0.2\n10.0.0.2 10.0.0.3\n", Graph),
        ("a b 0.5\nb c 0.5\n", Graph),
        ("source,target,w\n1,2,0.5\n", Graph),
        ("# Directed graph\n1 2 3\n", Graph),
        ("0.5 1\n2 3\n", Vectors),
        ("9 2 3 4 5\n5 4 3 2 1\n", Vectors),
        ("id,x,y\n1,2,3\n2,5,6\n", Vectors),
        ("a 1 2\nb 3 4\n", Vectors),
        ("1 2 3\n2 3 4\n", None),
        ("1 2 0.5\n2 3 0.5\n", None),
        ("x,y\n1,2\n5,3\n", None),
        ("0 1 0\n1 0 1\n0 1 0\n", None),
    ],
)
def test_the_kind_is_inferred_only_where_it_is_plain(write, text, kind):
    if kind is None:
        with pytest.raises(InputError, match=r"call read_graph or read_vectors"):
            read(write(text))
    else:
        assert isinstance(read(write(text)), kind)


def test_options_tell_the_kind(write):
    path = write("1 2 3\n2 3 4\n")
    assert isinstance(read(path, directed=False), Graph)
    assert isinstance(read(path, label_column=1), Vectors)


def places(names):
    return "name,x,y\n" + "".join(f"{name},0.5,{len(name)}.5\n" for name in names.split())


@pytest.mark.parametrize("names", ["Köln Düren Jülich", "Köln Düren", "Москва Казань", "東京 札幌"])
@pytest.mark.parametrize("stray", [b"\xe9", b"\xc3", b"\xff"])
def test_one_damaged_byte_does_not_garble_the_other_letters(write, names, stray):
    path = write(places(names).encode() + b"S" + stray + b"te,1.5,2.5\n")
    with pytest.raises(InputError, match=f"line {len(names.split()) + 2}: byte.*UTF-8"):
        read_vectors(path)


@pytest.mark.parametrize(
    "names",
    [
        "Ankara Bursa Muş",
        "İzmir Şile Iğd\u0131r",
        "Ayd\u0131n Çorum Eskişehir Elaz\u0131ğ K\u0131rşehir Ağr\u0131",
    ],
)
def test_a_short_turkish_table_is_read_rightly_or_asked_about(write, names):
    path = write(places(names).encode("cp1254"))
    try:
        labels = read_vectors(path).labels
    except AmbiguityError as question:
        (right,) = (keywords for text, keywords in question.readings.items() if "cp1254" in text)
        labels = read_vectors(path, **right).labels
    assert labels == names.split()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf_8_needs_no_detection(write, monkeypatch, encoding):
    monkeypatch.setitem(sys.modules, "chardet", None)
    assert read_vectors(write(places("Sète 東京").encode(encoding))).labels == ["Sète", "東京"]
