import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import gpupro
from gpupro import plots
from gpupro.reporting.portraits import positions

BACKED_UP = ["abcd", "abcd", "e", "f"]
PIXELS = np.random.default_rng(0).integers(0, 256, (6, 8, 8, 3), dtype=np.uint8)
FORMULA = r"_$\unknown{$"


def new_axis():
    return Figure(figsize=(6, 4), layout="constrained").subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, name):
    (found,) = (line for line in ax.lines if line.get_label() == name)
    return found


def hollow_points(ax):
    hollow = (line for line in ax.lines if line.get_markerfacecolor() == "white")
    return [point for line in hollow for point in line.get_xydata().tolist()]


@pytest.fixture(scope="module")
def f():
    return gpupro.DomSet(nx.karate_club_graph())


def test_removal_curve_shows_the_worst_cases_and_the_bound():
    f, ax = gpupro.Coverage(["abcd", "abc", "ef", "g"]), new_axis()
    selections = [gpupro.greedy(f, 3), gpupro.pro(f, 3, 1), gpupro.greedy(f, 3)]
    assert plots.removal_curve(f, selections, 2, ax=ax) is ax
    assert legend_of(ax) == ["greedy", "pro", "greedy (3)", "upper bound"]
    assert line(ax, "greedy").get_ydata().tolist() == [7, 3, 1]
    assert line(ax, "pro").get_ydata().tolist() == [6, 4, 2]
    bounds = line(ax, "upper bound").get_ydata()
    assert (bounds[0], bounds[2]) == (7, 2)
    assert line(ax, "greedy").get_color() != line(ax, "greedy (3)").get_color()
    assert not hollow_points(ax)


def test_an_unproved_point_of_a_removal_curve_is_hollow():
    f = gpupro.Coverage(BACKED_UP)
    attack = gpupro.greedy_adversary(f, range(4), 2)
    selection = gpupro.Selection([0, 1, 2, 3], [0, 1, 2, 3], 6.0, attack=attack)
    ax = plots.removal_curve(f, selection, 2, bound=False, ax=new_axis())
    assert hollow_points(ax) == [[2, 4]]
    assert legend_of(ax) == ["custom", "not proved: may be lower"]


def test_an_algorithm_keeps_its_colour(f):
    curve = plots.removal_curve(f, {"mine": gpupro.pro(f, 6, 1)}, 1, bound=False, ax=new_axis())
    table = plots.comparison(gpupro.compare(f, [5, 6], 1), ax=new_axis())
    assert line(curve, "mine").get_color() == line(table, "pro").get_color()
    assert len({line(table, name).get_color() for name in legend_of(table)[:4]}) == 4


def test_comparison_draws_the_rows_that_fit_also_from_a_csv(f):
    frame = gpupro.compare(f, 8, [1, 2, 3], algorithms=["greedy", "osu"], adversary="greedy")
    ax = plots.comparison(pd.read_csv(io.StringIO(frame.to_csv())), ax=new_axis())
    expected = frame.query("algorithm == 'osu' and fits")[["tau", "robust_value"]]
    assert line(ax, "osu").get_xydata().tolist() == expected.to_numpy().tolist()
    assert len(hollow_points(ax)) == (frame["fits"] & ~frame["proved"]).sum() > 0
    assert ax.get_title("left") == "k = 8"


def test_comparison_of_a_whole_grid_has_a_line_for_each_setting(f):
    frame = gpupro.compare(f, [4, 6, 8], [1, 2], algorithms="greedy")
    ax = plots.comparison(frame, ax=new_axis())
    assert legend_of(ax) == ["greedy", "τ = 2", "τ = 1"]
    ax = plots.comparison(frame, over="tau", ax=new_axis())
    assert [line.get_xdata().tolist() for line in ax.lines] == 3 * [[1, 2]]


def test_comparison_of_one_case_is_bars():
    f = gpupro.Coverage(["abcd", "abc", "ef", "g"])
    frame = gpupro.compare(f, 3, 2, algorithms=["greedy", "osu", "select"])
    ax = plots.comparison(frame, ax=new_axis())
    assert [bar.get_width() for bar in ax.patches] == [7, 1, 6, 2]
    assert " does not fit" in [text.get_text() for text in ax.texts]
    assert legend_of(ax) == ["before removal", "upper bound"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda graph: graph,
        nx.to_numpy_array,
        nx.to_scipy_sparse_array,
        lambda graph: torch.tensor(nx.to_numpy_array(graph)),
        lambda graph: gpupro.io.Graph(list(graph), nx.to_scipy_sparse_array(graph), True, ""),
    ],
)
def test_graph_counts_who_is_lost(convert):
    graph = nx.DiGraph([(0, 1), (0, 2), (0, 3), (4, 3), (5, 4), (6, 0)])
    attack = gpupro.optimal_adversary(gpupro.DomSet(graph), [0, 4], 1)
    ax = plots.graph(convert(graph), [0, 4], attack, ax=new_axis())
    assert legend_of(ax) == [
        "never reached (2)",
        "still reached (2)",
        "lost (3)",
        "pick (1)",
        "removed pick (1)",
    ]
    assert ax.get_title("left") == "2 picks, the worst 1 removed"


def test_an_unproved_attack_is_not_called_the_worst(f):
    attack = gpupro.greedy_adversary(f, range(6), 3)
    ax = plots.graph(nx.karate_club_graph(), range(6), attack, ax=new_axis())
    assert ax.get_title("left") == "6 picks, 3 removed (not proved worst)"


@pytest.mark.parametrize("n", [1, 2, 30])
def test_graph_without_edges(n):
    ax = plots.graph(nx.empty_graph(n), [0], ax=new_axis())
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_the_layout_is_repeatable_and_keeps_communities_together():
    links = nx.to_scipy_sparse_array(nx.connected_caveman_graph(4, 10))
    xy = positions(links)
    np.testing.assert_array_equal(xy, positions(links))
    centres = xy.reshape(4, 10, 2).mean(1)
    nearest = np.linalg.norm(xy[:, None] - centres, axis=2).argmin(1)
    assert nearest.tolist() == np.repeat(range(4), 10).tolist()


@pytest.mark.parametrize(
    "images",
    [
        PIXELS,
        PIXELS / 255,
        PIXELS.transpose(0, 3, 1, 2),
        PIXELS.transpose(0, 3, 1, 2).reshape(6, -1),
        torch.tensor(PIXELS).permute(0, 3, 1, 2),
        gpupro.io.Vectors(PIXELS.reshape(6, -1), None, (8, 8, 3), ""),
        list(torch.tensor(PIXELS, dtype=torch.float32, requires_grad=True)),
    ],
    ids=["last", "floats", "first", "flat", "tensor", "vectors", "list of tensors"],
)
def test_images_of_any_layout_look_the_same(images):
    ax = plots.images(images, [4, 1], ax=new_axis())
    np.testing.assert_allclose([image.get_array() for image in ax.images], PIXELS[[4, 1]] / 255)


@pytest.mark.parametrize("shape", [(6, 8, 8), (6, 1, 8, 8), (6, 8, 8, 1), (6, 64)])
def test_grey_images(shape):
    ax = plots.images(PIXELS[..., 0].reshape(shape), [3], ax=new_axis())
    np.testing.assert_allclose(ax.images[0].get_array(), PIXELS[3, ..., 0] / 255)


def test_the_removed_image_is_the_one_marked():
    attack = gpupro.Attack([1], [1], 0.0, 0.0, True)
    ax = plots.images(PIXELS, [4, 1, 2], attack, ax=new_axis())
    (frame,) = ax.patches
    left, _, _, top = ax.images[1].get_extent()
    assert frame.get_xy() == (left, top)


def test_labels_stay_text_and_no_setting_changes():
    settings = dict(dict.items(mpl.rcParams))  # plain access would choose a backend
    graph = nx.path_graph([FORMULA, "b", "c"])
    f = gpupro.DomSet(graph)
    selection = gpupro.greedy(f, 3)
    frame = gpupro.compare(f, [2, 3], 1, algorithms={FORMULA: gpupro.greedy})
    figure = Figure()
    axes = figure.subplots(5)
    plots.removal_curve(f, {FORMULA: selection}, 1, bound=False, ax=axes[0])
    plots.comparison(frame, ax=axes[1])
    plots.comparison(frame[:1], ax=axes[2])
    plots.graph(graph, selection, ax=axes[3])
    plots.images(PIXELS, selection, ax=axes[4])
    figure.savefig(io.BytesIO())
    assert legend_of(axes[0])[0] == legend_of(axes[1])[0] == FORMULA
    assert dict(dict.items(mpl.rcParams)) == settings


def test_control_characters_leave_an_svg_well_formed():
    label = "a\x01\x1b\udc80"
    graph = nx.path_graph([label, "b", "c"])
    f = gpupro.DomSet(graph)
    selection = replace(gpupro.greedy(f, 3), sample=label)
    frame = gpupro.compare(f, [2, 3], 1, algorithms={label[:3]: gpupro.greedy})
    table = pd.DataFrame({"lat": [1, 2], "lon": [1, 2], label[:3]: [1, 2]})
    places = gpupro.Siting.from_points(table, weights=label[:3], radius=1, labels=[label, "b"])
    figure = Figure()
    axes = figure.subplots(6)
    plots.removal_curve(f, {label: selection}, 1, bound=False, ax=axes[0])
    plots.comparison(frame, ax=axes[1])
    plots.comparison(frame[:1], ax=axes[2])
    plots.graph(graph, selection, ax=axes[3])
    plots.images(PIXELS, selection, ax=axes[4])
    plots.sites(places, [0], ax=axes[5])
    figure.savefig(content := io.BytesIO(), format="svg")
    assert ElementTree.fromstring(content.getvalue()).tag.endswith("svg")
    assert legend_of(axes[0])[0] == r"a\x01\x1b\udc80"


def test_a_long_caption_keeps_its_end():
    labels = [f"holidays/2019/summer/italy/camera/roll/IMG_{i:04}.jpg" for i in range(6)]
    photos = gpupro.io.Vectors(PIXELS.reshape(6, -1), labels, (8, 8, 3), "")
    caption = plots.images(photos, range(6), ax=new_axis()).texts[4].get_text()
    assert caption.startswith("…")
    assert caption.endswith("/IMG_0004.jpg")


def test_the_bound_drawn_at_tau_is_the_selections_own():
    f = gpupro.Coverage(["abcd", "abc", "ef", "g"])
    selection = replace(gpupro.select(f, 3, 1), upper_bound=4.25)
    ax = plots.removal_curve(f, selection, 1, ax=new_axis())
    assert line(ax, "upper bound").get_ydata().tolist() == [7, 4.25]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_function_without_a_bound_is_drawn_without_one():
    f = gpupro.SetFunction(lambda items: len(items) ** 2, 12)
    selection = gpupro.select(f, 4, 1)
    assert selection.upper_bound is None
    ax = plots.removal_curve(f, selection, 1, ax=new_axis())
    assert line(ax, "select").get_ydata().tolist() == [16, 9]
    assert "upper bound" not in legend_of(ax)


def test_a_removal_curve_of_distances_is_in_their_units():
    f = gpupro.Siting([[1, 9], [7, 3]])
    ax = plots.removal_curve(f, gpupro.greedy(f, 2), 1, ax=new_axis())
    assert line(ax, "greedy").get_ydata().tolist() == [2, 5]
    assert (ax.get_ylabel(), legend_of(ax)) == ("mean distance", ["greedy", "lower bound"])


@pytest.mark.parametrize(
    ("radius", "expected"),
    [
        (1, ["never served (8)", "served as before (3)", "unserved after the loss (4)"]),
        (None, ["served as before (3)", "served from further away (12)"]),
    ],
)
def test_the_map_adds_up_the_weight_of_each_outcome(radius, expected):
    points = [(0, 0), (1, 0), (5, 0), (9, 1)]
    f = gpupro.Siting.from_points(points, None, "euclidean", [1, 2, 4, 8], radius)
    ax = plots.sites(f, [0, 2], gpupro.optimal_adversary(f, [0, 2], 1), ax=new_axis())
    assert legend_of(ax)[: len(expected) + 2] == [*expected, "pick (1)", "removed pick (1)"]
    (kept,) = (dots for dots in ax.collections if dots.get_label() == "served as before")
    assert kept.get_offsets().tolist() == [[0, 0], [1, 0]]
    assert kept.get_sizes()[1] == 2 * kept.get_sizes()[0]


def test_a_map_across_the_date_line_stays_in_one_piece():
    f = gpupro.Siting.from_points([(-17, 178), (-18, -179)], radius=100)
    ax = plots.sites(f, [0, 1], ax=new_axis())
    assert ax.collections[0].get_offsets().tolist() == [[178, -17], [181, -18]]


def test_mistakes_are_named(f):
    selection, frame = gpupro.greedy(f, 3), gpupro.compare(f, 3, [1, 3])
    other = gpupro.Attack([5], [5], 0.0, 0.0, True)
    for mistake, message in [
        (lambda: plots.removal_curve(f, [], 1), "one Selection or more"),
        (lambda: plots.removal_curve(f, selection, 3), "would remove all"),
        (lambda: plots.comparison(frame, over="n"), "'k' or 'tau'"),
        (lambda: plots.comparison(frame[["k"]]), "no column 'algorithm'"),
        (lambda: plots.comparison(frame.query("tau == 3")), "nothing to draw"),
        (lambda: plots.comparison(pd.concat([frame, frame])), "several rows"),
        (lambda: plots.graph(nx.path_graph(3), selection), "out of range"),
        (lambda: plots.images(PIXELS, [0], other), "the selection lacks"),
        (lambda: plots.images(PIXELS, []), "empty"),
        (lambda: plots.images([PIXELS[0], PIXELS[1, :4]], [0, 1]), "different shapes"),
        (lambda: plots.sites(gpupro.Siting([[1]]), [0]), "from_points"),
        (lambda: plots.images(np.ones((2, 10)), [0]), "not square images"),
        (lambda: plots.images(np.ones((2, 5, 5, 5)), [0]), "not an image"),
    ]:
        with pytest.raises(gpupro.InputError, match=message):
            mistake()


def service_lines(ax):
    (lines,) = (found for found in ax.collections if "nearest pick" in found.get_label())
    return sorted(tuple(map(tuple, ends.tolist())) for ends in lines.get_segments())


def test_the_map_of_a_table_joins_each_target_to_the_pick_that_is_quickest():
    # The nearest site on the map is never the quickest, and R is lost.
    minutes = pd.DataFrame([[9, 2, 5], [3, 8, 7], [6, 6, 1]], list("PQR"), list("abc"))
    f, attack = gpupro.Siting(minutes), gpupro.Attack([2], ["R"], 0.0, 0.0, True)
    places = pd.DataFrame({"x": [1, 0, 1, 0, 5, 5], "y": [1, 1, 0, 0, 0, 1]}, list("baQPRc"))
    expected = [((0, 1), (1, 0)), ((1, 1), (0, 0)), ((5, 1), (0, 0))]
    as_degrees = {label: (y, x) for label, (x, y) in places.iterrows()}
    for given in (places, (places.loc[list("RQP")], places), as_degrees):
        ax = plots.sites(f, [0, 1, 2], attack, coordinates=given, ax=new_axis())
        assert service_lines(ax) == expected
    with pytest.raises(gpupro.InputError, match="lack the target 'c'"):
        plots.sites(f, [0], coordinates=places[:-1])


def test_of_many_picks_the_lost_and_the_busiest_are_named_without_overlap():
    random = np.random.default_rng(0)
    weights = np.r_[1000, np.ones(299)]
    names = [f"town {item}" for item in range(300)]
    f = gpupro.Siting.from_points(random.random((300, 2)), None, "euclidean", weights, labels=names)
    attack = gpupro.Attack([59], ["town 59"], 0.0, 0.0, True)
    ax = plots.sites(f, range(60), attack, ax=Figure((7, 7), layout="constrained").subplots())
    assert [text.get_text() for text in ax.texts[:2]] == ["town 59", "town 0"]
    assert 10 <= len(ax.texts) <= 20
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_comparison_of_distances_is_drawn_in_them_with_a_bound_for_each_setting():
    f = gpupro.Siting(np.random.default_rng(0).random((8, 12)))
    frame = gpupro.compare(f, [3, 4, 5], [1, 2], algorithms=["greedy", "select"])
    ax = plots.comparison(frame, ax=Figure().subplots())
    assert ax.get_ylabel() == "mean distance"
    one, two = (line(ax, f"lower bound, τ = {tau}") for tau in (1, 2))
    least = frame.query("algorithm == 'select' and tau == 2")["least_mean_distance"]
    assert two.get_ydata().tolist() == least.tolist()
    assert one.get_linestyle() != two.get_linestyle()
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x0 >= ax.bbox.x1
    bars = plots.comparison(frame[:1], ax=new_axis()).patches
    assert bars[1].get_width() == frame["robust_mean_distance"][0]


def test_every_algorithm_of_a_user_has_its_own_colour(f):
    own = {f"mine {number}": lambda f, k: range(k) for number in range(7)}
    algorithms = own | {name: name for name in ("greedy", "pro", "osu", "oblivious_greedy")}
    ax = plots.comparison(gpupro.compare(f, [5, 6], 1, algorithms=algorithms), ax=new_axis())
    assert len({line(ax, name).get_color() for name in algorithms}) == len(algorithms)
