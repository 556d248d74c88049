import errno
import json
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.helpers import figures, raising

TABLE = """id,note,lat,lon,people,loss
007,=1+1,50.94,6.96,1000,
008,"a, b",50.73,7.10,300,2.5
009,c\x01,50.80,6.50,40,
010,d,48.14,11.58,5,
"""
LINE = "attack t.csv --tau 1 --items 009,007 --label-column id --weight-column people --radius 30"
READERS = {
    "csv": lambda name: pd.read_csv(name, dtype={"id": str, "backup": str}),
    "xlsx": lambda name: pd.read_excel(name, dtype={"id": str, "backup": str}),
    "parquet": pd.read_parquet,
}


@pytest.mark.parametrize("suffix", READERS)
def test_the_users_columns_come_with_the_explanation(run, suffix):
    Path("t.csv").write_text(TABLE)
    run(f"{LINE.replace('30', '40')} --rows picked.{suffix}")
    table = READERS[suffix](f"picked.{suffix}")
    added = ["serves", "gpupro_loss", "backup", "serves_after"]
    assert list(table) == [*TABLE.split()[0].split(","), *added]
    assert table[["id", "lat", "serves", "gpupro_loss"]].to_numpy().tolist() == [
        ["009", 50.8, 40, 0],
        ["007", 50.94, 1300, 300],
    ]
    assert table["backup"].fillna("").tolist() == ["007", "009"]
    assert table["loss"].isna().all()


def test_a_formula_stays_text(run):
    Path("t.csv").write_text(TABLE)
    run(f"{LINE} --rows picked.xlsx")
    cell = openpyxl.load_workbook("picked.xlsx").active["B3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    run(f"{LINE} --rows picked.csv")
    assert ",'=1+1," in Path("picked.csv").read_text()


def test_items_without_rows_get_their_labels(run):
    run("attack hubs.txt --tau 1 --items 1,2,7 --rows picked.csv")
    lines = ["label,serves,loss,backup,serves_after", "1,5,1,2,5", "2,1,1,,1", "7,3,3,,0"]
    assert Path("picked.csv").read_text().split() == lines


def test_a_table_of_vectors_without_names_gets_labels(run):
    Path("v.csv").write_text("a,b\n1.5,0\n0,2.5\n-1.5,0.5\n")
    run("attack v.csv --tau 0 --items 1 --objective exemplar --rows picked.csv")
    assert pd.read_csv("picked.csv").iloc[0, :4].to_dict() == {
        "a": 0,
        "b": 2.5,
        "label": 1,
        "serves": 1,
    }


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rows r.txt", "must end in .csv or .xlsx or .parquet"),
        ("--rows r.csv --output r.csv", "two names"),
    ],
)
def test_mistakes_are_named(refused, flags, cause):
    assert cause in refused(f"select absent.txt -k 2 --tau 1 {flags}")


CODES = """name,lat,lon,phone,version,id,sum
a,50.90,-6.9,+4912,1.10,9007199254740993,-1+2
b,50.70,7.1,+4913,2,,@x
"""


def test_cells_come_back_as_they_were(run):
    Path("t.csv").write_text(CODES)
    for suffix in READERS:
        run(f"attack t.csv --tau 1 --items a,b --label-column name --unweighted --rows r.{suffix}")
    lines = Path("r.csv").read_text().splitlines()
    assert lines[1].startswith("a,50.90,-6.9,+4912,1.10,9007199254740993,'-1+2,")
    assert lines[2].startswith("b,50.70,7.1,+4913,2,,'@x,")
    sheet = [cell.value for cell in openpyxl.load_workbook("r.xlsx").active[2][:7]]
    assert sheet == ["a", 50.9, -6.9, "+4912", "1.10", "9007199254740993", "-1+2"]
    stored = list(pq.read_table("r.parquet").to_pylist()[0].values())[:7]
    assert stored == ["a", 50.9, -6.9, "+4912", "1.10", 9007199254740993, "-1+2"]


def test_parquet_keeps_its_types(run):
    table = pa.table(
        {
            "name": ["a", "b"],
            "lat": pa.array([50.9, 50.7], pa.float32()),
            "lon": [6.9, 7.1],
            "id": pa.array([2**53 + 1, None], pa.int64()),
            "opened": [date(2020, 1, 2), None],
        }
    )
    pq.write_table(table, "t.parquet")
    line = "attack t.parquet --tau 1 --items a,b --label-column name --unweighted --rows"
    run(line, "r.parquet")
    assert pq.read_table("r.parquet").select(table.column_names).equals(table)
    run(line, "r.csv")
    assert "a,50.9,6.9,9007199254740993,2020-01-02," in Path("r.csv").read_text()


def test_a_workbook_that_cannot_be_made_costs_nothing_else(run, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(openpyxl.Workbook, "save", raising(full))
    outcome = run("select hubs.txt -k 2 --tau 1 --rows r.xlsx --output r.json", status=2)
    assert "cannot write r.xlsx: No space left on device" in outcome.err
    assert "Certificate" in outcome.out
    assert Path("r.json").exists()


def test_geojson_has_a_point_and_the_row_for_each_pick(run, refused):
    Path("t.csv").write_text(TABLE)
    run(f"{LINE} --rows picked.geojson")
    first, second = json.loads(Path("picked.geojson").read_text())["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [6.5, 50.8]}
    assert figures(second["properties"], "id", "note", "serves") == ("007", "=1+1", 1300)
    assert second["properties"]["loss"] is None
    read = pytest.importorskip("geopandas").read_file("picked.geojson")
    assert (read.crs.to_epsg(), read.geometry.y.tolist()) == (4326, [50.8, 50.94])
    assert "where the picks are" in refused("select hubs.txt -k 2 --tau 1 --rows a.geojson")


def test_geojson_from_a_projection_is_in_degrees(run):
    geopandas = pytest.importorskip("geopandas")
    degrees = geopandas.GeoSeries.from_xy([8.5, 9.25], [50.0, 50.5], crs=4326)
    geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=degrees.to_crs(25832)).to_file("t.gpkg")
    run("attack t.gpkg --tau 0 --items b --rows picked.geojson")
    (feature,) = json.loads(Path("picked.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx([9.25, 50.5])


@pytest.mark.parametrize("file", ["t.parquet", "t.gpkg", "t.geojson"])
def test_parquet_rows_of_a_map_are_a_map(run, file):
    geopandas = pytest.importorskip("geopandas")
    degrees = geopandas.GeoSeries.from_xy([8.5, 9.25], [50.0, 50.5], crs=4326)
    table = geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=degrees.to_crs(25832))
    (table.to_parquet if file == "t.parquet" else table.to_file)(file)
    run(f"attack {file} --tau 0 --items b --rows picked.parquet")
    picked = geopandas.read_parquet("picked.parquet")
    assert picked["name"].tolist() == ["b"]
    assert picked.to_crs(4326).total_bounds == pytest.approx([9.25, 50.5, 9.25, 50.5])
    if file == "t.parquet":
        assert picked.crs == table.crs
        run(f"attack {file} --tau 0 --items b --rows picked.csv")
        shapes = geopandas.GeoSeries.from_wkb(pd.read_csv("picked.csv", dtype=str)["geometry"])
        assert shapes[0] == table.geometry[1]


def test_a_table_of_travel_times_gets_its_coordinates_from_others(run, refused):
    Path("m.csv").write_text("site,a,b,c\nP,2,9,4\nQ,8,3,12\n")
    Path("s.csv").write_text("id,store,long,lat\n1,Q,7.5,51\n2,P,7,50\n")
    Path("t.csv").write_text("lat,lon,town\n50,8,c\n51,8,b\n52,8,a\n53,8,unused\n")
    line = "attack m.csv --objective siting --metric precomputed --items P,Q --tau 1"
    run(f"{line} --coordinates s.csv --rows picked.geojson")
    features = json.loads(Path("picked.geojson").read_text())["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == [[7, 50], [7.5, 51]]
    run(f"{line} --coordinates s.csv --coordinates t.csv --plot map.svg")
    assert "line to its nearest pick" in Path("map.svg").read_text()
    assert "names none of" in refused(f"{line} --coordinates s.csv --plot map.svg")
    assert "no effect without" in refused(f"{line} --coordinates s.csv")
    Path("t.csv").write_text("lat,lon,town\n50,8,c\n51,8,b\n")
    assert "the target 'a'" in refused(
        f"{line} --coordinates s.csv --coordinates t.csv --plot m.png"
    )
