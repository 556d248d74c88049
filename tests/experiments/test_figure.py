from functools import partial

import networkx as nx
import pandas as pd
import pytest
from PIL import Image

import gpupro
from gpupro import datasets
from gpupro.experiments import figure
from gpupro.experiments.figure import Panel, reproduce

GRAPHS = {
    "first": nx.gnm_random_graph(40, 60, seed=0),
    "second": nx.gnm_random_graph(40, 60, seed=1),
}


@pytest.fixture(autouse=True)
def loaded(monkeypatch):
    """Small panels in place of the paper's. Returns the names of the data sets loaded so far."""
    names = []

    def load(name, device):
        names.append(name)
        return gpupro.DomSet(GRAPHS[name], device=device)

    panels = {
        "a": Panel("first", [3, 6], [2]),
        "b": Panel("first", [6], [1, 2]),
        "c": Panel("second", [6], [1, 2], figure.PANELS["i"].algorithms, "greedy"),
    }
    monkeypatch.setattr(datasets, "load", load)
    monkeypatch.setattr(figure, "PANELS", panels)
    monkeypatch.setitem(figure._ALGORITHMS, "select", partial(gpupro.select, time_limit=0))
    return names


def test_it_writes_the_table_that_it_returns_and_a_picture(tmp_path, loaded):
    frame = reproduce(tmp_path / "new")
    assert loaded == ["first", "second"]
    written = pd.read_csv(tmp_path / "new" / "figure2.csv")
    columns = ["panel", "data", "adversary", "algorithm", "k", "tau", "robust_value", "proved"]
    pd.testing.assert_frame_equal(written[columns], frame[columns])
    expected = gpupro.compare(
        gpupro.DomSet(GRAPHS["first"]), [3, 6], 2, algorithms=["greedy", "osu", "pro"]
    )
    pd.testing.assert_series_equal(frame["robust_value"][:6], expected["robust_value"])
    assert not frame.query("panel == 'c'")["proved"].any()
    with Image.open(tmp_path / "new" / "figure2.png") as picture:
        assert picture.width > picture.height
    files = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert files == {"figure2.csv", "figure2.png", "a.json", "b.json", "c.json"}


def test_finished_panels_survive_an_interruption(tmp_path, loaded, monkeypatch):
    measure = figure._panel_table

    def interrupted(letter, *arguments):
        if letter == "c":
            raise KeyboardInterrupt
        return measure(letter, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(figure, "_panel_table", interrupted)
        with pytest.raises(KeyboardInterrupt):
            reproduce(tmp_path)
    assert set(pd.read_csv(tmp_path / "figure2.csv")["panel"]) == {"a", "b"}
    assert set(reproduce(tmp_path)["panel"]) == {"a", "b", "c"}
    assert loaded == ["first", "second"]


def test_a_panel_is_resumed_only_if_whole_and_of_the_same_settings(tmp_path, loaded):
    first = reproduce(tmp_path, panels="a")
    pd.testing.assert_frame_equal(reproduce(tmp_path, panels=["a"]), first, check_exact=True)
    assert len(loaded) == 1
    (tmp_path / "panels" / "a.json").write_text('{"settings": ')
    reproduce(tmp_path, panels="a")
    assert len(loaded) == 2
    certified = reproduce(tmp_path, panels="a", certify=True)
    assert len(loaded) == 3
    best = certified.groupby("k")[["robust_value", "upper_bound"]].max()
    assert (best["robust_value"] <= best["upper_bound"]).all()


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("the disk is full")

    reproduce(tmp_path, panels="a")
    (tmp_path / "figure2.csv").write_text("earlier")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="full"):
        reproduce(tmp_path, panels="a")
    assert (tmp_path / "figure2.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"figure2.csv", "figure2.png", "panels"}


@pytest.mark.parametrize("panels", ["az", "", ["ab"]])
def test_unknown_panels_are_refused(tmp_path, panels):
    with pytest.raises(gpupro.InputError, match="letters from a to i"):
        reproduce(tmp_path, panels=panels)


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(gpupro.InputError, match="cannot write in"):
        reproduce(tmp_path / "taken")
