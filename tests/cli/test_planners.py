"""Files as planners have them. Those in `planners` are invented, and their answers worked out."""

import json
import shutil
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpupro

FILES = Path(__file__).parent / "planners"
TWO = "-k 2 --tau 0 --objective siting"
ONE = "-k 1 --tau 0 --objective siting"
PLAIN = "-k 3 --tau 1"
PEOPLE = "-k 3 --tau 1 --weight-column people"
BY_WARD = "--weights demand-rows-weights.csv"
BUDGET = "places-reference.csv --tau 1 --weight-column people --budget 3000 --costs"
SITES = ["Site 1", "Site 4"]
WEIGHTED_SITES = ["Site 2", "Site 4"]


@pytest.fixture(autouse=True)
def files(run):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def figure(result):
    """After the worst loss: the mean distance, or with a radius the weight within it."""
    if "radius" in result["options"] or result["siting"] is None:
        return result["robust_value"]
    return result["siting"]["robust_mean_distance"]


# The arguments, the figure, and the picks if there is no tie.
ANSWERS = [
    (f"sites-by-targets.csv {TWO}", 11, SITES),
    (f"demand-rows-matrix.csv {TWO}", 11, SITES),
    (f"demand-rows-matrix.csv {TWO} --sites columns", 11, SITES),
    (f"demand-rows-matrix.csv {TWO} --sites rows", 10.5, None),
    (f"demand-rows-matrix.csv {TWO} {BY_WARD}", 9.4973, WEIGHTED_SITES),
    (f"origin-is-demand.csv {TWO}", 11, SITES),
    (f"origin-is-demand.csv {TWO} --sites destination", 11, SITES),
    (f"origin-is-demand.csv {TWO} --sites columns", 11, SITES),
    (f"origin-is-demand.csv {TWO} {BY_WARD}", 9.4973, WEIGHTED_SITES),
    ("travel-times-as-graph.csv -k 2 --tau 0", 3.3333, None),
    (f"each-pair-once.csv {TWO}", 2.4, None),
    (f"each-pair-once.csv {TWO} --undirected", 2.4, None),
    (f"pairs-cut-off.csv {ONE} --unserved 60", 18.8, ["Hub"]),
    (f"no-route-code.csv {TWO} --unserved 36", (4 * 6 + 36) / 5, ["North", "South"]),
    (f"pairs-extra-column.csv {TWO}", 11, SITES),
    (f"pairs-two-spellings.csv {ONE}", 4.6667, ["Café"]),
    (f"roads.csv {TWO} --network", 2.3333, ["Birch", "Elm"]),
    (f"routing-table.json {TWO} --sites rows", 11, None),
    (f"two-header-rows.xlsx {TWO} --header", None, None),
    (f"sites-by-targets.csv {TWO} --weights weights-third-column.csv", 9.4973, None),
    (f"sites-by-targets.csv {TWO} --weights weights-third-column.csv:people", 9.4973, None),
    (f"places-reference.csv {PEOPLE}", 23.4506, None),
    (f"{BUDGET} costs-label-not-first.csv", 23.4506, None),
    (f"{BUDGET} costs-label-not-first.csv:price", 23.4506, None),
    (f"{BUDGET} costs-currency.csv", 23.4506, None),
    (f"lat-lon-spelling.csv {PEOPLE}", 23.4506, None),
    (f"lat-lon-one-cell.csv {PLAIN}", 20.8947, None),
    (f"xy-degrees.csv {PEOPLE} --metric haversine", 23.4506, None),
    (f"null-island.csv {PEOPLE} --skip-missing", 21.9539, None),
    (f"not-geocoded.csv {PEOPLE} --skip-missing", 22.4885, None),
    (f"degrees-other-datum.geojson {PEOPLE} --radius 20", 1550, None),
    (f"web-mercator.geojson {PEOPLE} --radius 20000", 1550, None),
    (f"geoparquet.parquet {PEOPLE}", 23.4506, None),
    (f"layer.shp {PEOPLE}", 23.4506, None),
    (f"wkt-points.csv {PEOPLE} --metric haversine", 23.4506, None),
    (f"pairs-letter-case.csv {ONE} --unserved 9 --as-is", 5.6667, ["Mill"]),
    (f"wkt-and-distance.csv {PLAIN} --unweighted --metric haversine", 20.8947, None),
    ("or-library-set-cover.txt -k 2 --tau 0 --objective coverage", 4, None),
    ("or-library-set-cover-long.txt -k 2 --tau 0 --objective coverage", 3, None),
]


@pytest.mark.parametrize(("line", "expected", "picks"), ANSWERS)
def test_the_answer_is_right(run, line, expected, picks):
    outcome = run(f"select {line} --json --quiet")
    if expected is not None:
        assert figure(outcome.json) == pytest.approx(expected, rel=1e-4)
    if picks is not None:
        assert sorted(outcome.json["selected"]) == picks
    assert outcome.err == ""


@pytest.mark.parametrize(
    ("name", "expected"), [("projected-points.geojson", 23_450), ("polygons.geojson", 23.45)]
)
def test_projections_and_polygons(run, name, expected):
    result = run(f"select {name} {PEOPLE} --json --output saved.json").json
    assert figure(result) == pytest.approx(expected, rel=5e-3)
    again = run(f"attack {name} --tau 1 --selection saved.json --json").json
    assert figure(again) == figure(result)


@pytest.mark.parametrize(
    ("line", "read"),
    [
        (f"metres-epsg-4xxx.geojson {PEOPLE} --objective siting", "6 sites"),
        ("nested-embedding.jsonl -k 2 --tau 0", "5 items of 4 dimensions"),
        (f"two-header-rows.xlsx {TWO} --header --sites rows", "6 sites to 4 targets"),
        ("routing-table.json -k 2 --tau 0 --sites rows", "4 sites to 7 targets"),
    ],
)
def test_what_is_read(run, line, read):
    assert read in run(f"select {line} --json").json["read"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"not-geocoded.csv {PEOPLE}", "1 row without coordinates ('Cliff')"),
        (f"not-geocoded.csv {PEOPLE}", "--skip-missing"),
        (f"wkt-and-distance.csv {PLAIN} --objective siting", "--weight-column road_distance"),
        (f"pairs-cut-off.csv {ONE}", "--unserved DISTANCE"),
        (f"no-route-code.csv {TWO}", "4294967.295 looks like a code for no route"),
        (f"pairs-letter-case.csv {ONE} --unserved 9", "'NORTH' and 'North'"),
        (f"xy-degrees.csv {PEOPLE} --radius 20", "--radius 20 --metric haversine"),
        (f"null-island.csv {PEOPLE}", "'Brook' is at 0, 0"),
        (f"wkt-points.csv {PEOPLE}", "names no coordinate system"),
        ("embedding-columns-and-count.csv -k 2 --tau 0", "--skip-columns minutes"),
        ("roads.csv -k 2 --tau 0", "--objective siting --network"),
        ("routing-table.json -k 2 --tau 0", "--sites rows"),
        ("plane-xy-only.csv -k 2 --tau 0", "--objective siting"),
        ("records-in-one-cell.parquet -k 2 --tau 0", "lists of records"),
        (f"origin-is-demand.csv {TWO} --sites left", "origin or destination"),
        (f"places-reference.csv {PEOPLE} --sites rows", "no effect on points"),
        (f"roads.csv {TWO} --length minutes", "without --network"),
        (f"roads.csv {TWO} --network --sites places-reference.csv", "which FILE lacks"),
    ],
)
def test_questions_and_mistakes(refused, line, cause):
    assert cause in refused(f"select {line}")


def test_x_is_the_longitude_and_shapes_are_places_in_python():
    geopandas = pytest.importorskip("geopandas")
    f = gpupro.Siting.from_points(pd.read_csv("python-xy-frame.csv"))
    g = gpupro.Siting.from_points(geopandas.read_parquet("geoparquet.parquet"), weights="people")
    for objective, expected in ((f, 20.8947), (g, 23.4506)):
        kept = gpupro.select(objective, 3, 1).attack.value
        assert objective.units.of(kept) == pytest.approx(expected, rel=1e-5)


def test_a_column_that_decides_is_named_in_python():
    name = "embedding-columns-and-count.csv"
    assert (
        "'minutes' has nearly all the variance" in gpupro.io.read_vectors(name, as_is=True).summary
    )
    with pytest.warns(UserWarning, match="'minutes' has nearly all the variance"):
        gpupro.Exemplar(pd.read_csv(name, index_col="item"))


def test_a_row_of_units_under_the_header_of_pairs(run):
    header, *rows = Path("roads.csv").read_text().splitlines()
    Path("units.csv").write_text("\n".join([header, ",,min", *rows]))
    assert figure(run(f"select units.csv {TWO} --network --json").json) == pytest.approx(7 / 3)


@pytest.mark.parametrize("name", ["Location", "coordinates"])
def test_the_flags_that_a_question_names_settle_it(run, refused, name):
    places = pd.read_csv("places-reference.csv")
    places[name] = places.pop("lat").astype(str) + ", " + places.pop("lon").astype(str)
    places.to_csv("cell.csv", index=False)
    settled = f"--columns {name}.1,{name}.2"
    assert settled in refused(f"select cell.csv {PEOPLE}")
    outcome = run(f"select cell.csv {PEOPLE} {settled} --json --quiet")
    assert (figure(outcome.json), outcome.err) == (pytest.approx(23.4506, rel=1e-5), "")
    swapped = run(f"select cell.csv {PEOPLE} --columns {name}.2,{name}.1 --json").json
    assert figure(swapped) > 25
    on_plane = run(f"select wkt-points.csv {PEOPLE} --metric euclidean --json --quiet")
    assert (figure(on_plane.json) < 1, on_plane.err) == (True, "")


def test_only_shapes_need_the_extra(run, refused, monkeypatch):
    for module in ("geopandas", "shapely", "pyproj", "pyogrio"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in ("layer.shp", "wkt-points.csv", "web-mercator.geojson", "geoparquet.parquet"):
        assert "pip install 'gpupro[geo]'" in refused(f"select {name} {PEOPLE}")
    result = run(f"select places-reference.csv {PEOPLE} --json").json
    assert figure(result) == pytest.approx(23.4506, rel=1e-5)


def test_the_farthest_target_is_served(run):
    run(f"select farthest-target.csv {ONE} --rows out.csv")
    assert pd.read_csv("out.csv")["serves"].tolist() == [4]


def test_names_are_shown_and_codes_still_count(run):
    table = pd.read_csv("label-is-a-code.csv")
    result = run(f"select label-is-a-code.csv {PLAIN} --json --include", table["GlobalID"][5]).json
    assert table["area_nm"][5] in result["selected"]
    assert set(result["selected"]) <= set(table["area_nm"])


def test_skipped_rows_leave_the_others_aligned(run):
    table = pd.read_csv("not-geocoded.csv").assign(rent=[1, 20, 300, 4000, 50000, 600000])
    table.loc[0, "people"] = None
    table.to_csv("gaps.csv", index=False)
    flags = "--skip-missing --costs rent --budget 1e6 --include Dale,Ford --rows out.csv --json"
    outcome = run(f"select gaps.csv -k 2 --tau 0 --weight-column people {flags}")
    assert (outcome.json["n"], outcome.json["spent"]) == (4, 604_000)
    assert "2 rows without coordinates or a weight" in outcome.json["read"]
    assert sorted(pd.read_csv("out.csv")["name"]) == ["Dale", "Ford"]


def test_weights_in_the_table_show_the_side(run, refused):
    people = pd.read_csv("demand-rows-weights.csv", index_col=0)["people"]
    matrix = pd.read_csv("demand-rows-matrix.csv", index_col=0).set_axis(list("PQRS"), axis=1)
    matrix.assign(people=people).to_csv("matrix.csv")
    pairs = matrix.stack().rename_axis(["from", "to"]).rename("minutes").reset_index()
    pairs.join(people, on="from").to_csv("pairs.csv", index=False)
    for name in ("matrix.csv", "pairs.csv"):
        assert "--weight-column people" in refused(f"select {name} {TWO}")
        outcome = run(f"select {name} {TWO} --weight-column people --json --quiet")
        assert (sorted(outcome.json["selected"]), outcome.err) == (["Q", "S"], "")


def test_half_a_matrix_and_pairs_without_a_diagonal(run):
    once = pd.read_csv("each-pair-once.csv")
    names = sorted({*once["From"], *once["To"]})
    half = once.pivot_table("Distance", "From", "To").reindex(index=names, columns=names)
    half.to_csv("half.csv")
    both = pd.concat([once, once.rename(columns={"From": "To", "To": "From"})])
    both.to_csv("both.csv", index=False)
    for name in ("half.csv", "both.csv"):
        assert figure(run(f"select {name} {TWO} --json").json) == pytest.approx(2.4)


def test_the_demand_may_have_another_coordinate_system(run):
    for sites, demand, metres in [
        ("places-reference.csv", "web-mercator.geojson", 1000),
        ("projected-points.geojson", "lat-lon-spelling.csv", 1),
        ("xy-degrees.csv", "layer.shp", 1000),
    ]:
        result = run(f"select {sites} {PEOPLE} --demand {demand} --json").json
        assert figure(result) * metres == pytest.approx(23_450, rel=5e-3)


def test_a_network_in_every_form_gives_the_shortest_paths(run):
    random = np.random.default_rng(0)
    graph = nx.MultiDiGraph()
    for node in range(8):
        graph.add_node(10 + node, x=7 + random.random(), y=50 + random.random(), pop=1 + node)
    for tail, head in [*nx.cycle_graph(range(10, 18), nx.DiGraph).edges, (10, 14), (10, 14)]:
        graph.add_edge(tail, head, length=random.random(), travel_time=9 * random.random())
    nx.write_graphml(graph, "roads.graphml")
    Path("roads.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    nx.to_pandas_edgelist(graph, "u", "v").assign(oneway=True).to_csv("edges.csv", index=False)
    nx.write_edgelist(graph, "roads.edgelist")
    Path("pop.csv").write_text("node,pop\n" + "".join(f"{10 + n},{1 + n}\n" for n in range(8)))
    Path("depots.csv").write_text("depot\n11\n15\n16\n")

    paths = dict(nx.all_pairs_dijkstra_path_length(graph, weight="travel_time"))
    means = {s: sum(paths[s][t] * (t - 9) for t in graph) / 36 for s in (11, 15, 16)}
    for source in (
        "roads.graphml --weight-column pop",
        "roads.json --weights pop.csv",
        "roads.edgelist --weights pop.csv --directed",
        "edges.csv --demand pop.csv --weight-column pop",
    ):
        flags = "--network --length travel_time --sites depots.csv --json --output saved.json"
        result = run(f"select {source} -k 1 --tau 0 {flags}").json
        assert result["selected"] == [min(means, key=means.get)]
        assert figure(result) == pytest.approx(min(means.values()))
    again = run("attack edges.csv --tau 0 --selection saved.json --json").json
    assert figure(again) == figure(result)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,minutes\n1,2,4\n2,3,3\nTotal,,7\n",
        "from,to,minutes\n1,2,4\n2,3,3\n,Sum:,7\n",
        "road,from,to,minutes,oneway\nA1,1,2,4,no\nA2,2,3,3,no\nTotal,,,7,\n",
    ],
)
def test_a_list_of_roads_may_end_in_totals(run, text):
    Path("t.csv").write_text(text)
    result = run(f"select t.csv {ONE} --network --json").json
    assert (result["selected"], figure(result)) == ([2], pytest.approx(7 / 3))
    assert "totals" in result["read"]


@pytest.mark.parametrize("totals", ["30,", ",$5", "30,$5"])
def test_totals_are_found_beside_a_column_of_prices(run, totals):
    rows = f"A,50.5,7.5,10,$2\nB,51.5,8.5,20,$3\nTotal,,,{totals}\n"
    Path("t.csv").write_text(f"name,lat,lon,people,rent\n{rows}")
    result = run(f"select t.csv {ONE} --weight-column people --json").json
    assert (result["n"], result["selected"]) == (2, ["B"])


@pytest.mark.parametrize(
    "text",
    [
        'name,lat,lon,sales\nA,50.5,7.5,$980\nB,51.5,8.5,"$1,250"\n',
        'site,target,km,sales\nA,x,1,$980\nB,x,2,$980\nA,y,2,"$1,250"\nB,y,1,"$1,250"\n',
        'ward,sales,Site A,B\nx,$980,1,2\ny,"$1,250",2,1\n',
    ],
    ids=["points", "pairs", "matrix"],
)
def test_a_column_of_weights_may_hold_prices(run, text):
    Path("t.csv").write_text(text)
    sides = "--sites columns" if text.startswith("ward") else ""
    result = run(f"select t.csv {ONE} {sides} --weight-column sales --json").json
    assert (result["selected"], result["siting"]["total_weight"]) == (["B"], 2230)
