import io
import sys

import pandas as pd
import pytest

import gpupro
from gpupro.core import progress as _progress
from gpupro.core.display import format_share, format_value

HOSTILE = "<script>alert(1)</script>"
F = gpupro.Coverage({HOSTILE: "abcd", "b": "abc", "c": "e"})


def test_html_keeps_labels_as_text():
    result = gpupro.select(F, 2, 1)
    for shown in result, result.attack:
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
    assert "<td" in F._repr_html_()


def test_reprs_are_brief():
    f = gpupro.Coverage([[item] for item in range(5000)], device="cpu")
    assert len(repr(gpupro.greedy(f, 500))) < 120
    assert repr(f).startswith("Coverage(items: 5,000; targets: 5,000; storage: sparse")
    assert "not proved" in repr(gpupro.greedy_adversary(f, range(9), 2))


def test_to_frame():
    assert gpupro.select(F, 2, 1).to_frame()[["label", "removed"]].values.tolist() == [
        [HOSTILE, True],
        ["b", False],
    ]
    assert gpupro.pro(F, 3, 1).to_frame()["bucket"].tolist() == [0, pd.NA, pd.NA]


def test_figures_never_round_up_to_a_claim():
    assert [format_share(share) for share in (0.99996, 1, 0.29)] == ["99.9%", "100.0%", "29.0%"]
    assert [format_value(v) for v in (4004.0, 2865100.03, 0.96938531)] == [
        "4,004",
        "2,865,100",
        "0.9693853",
    ]


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "is_shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_progress_shows_only_where_someone_watches(monkeypatch, stream, is_shown):
    monkeypatch.delenv("GPUPRO_QUIET", raising=False)
    monkeypatch.setattr(sys, "stderr", stream())
    gpupro.pro(F, 3, 1)
    assert sys.stderr.getvalue() == ""  # too quick for a bar
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    with gpupro.quiet():
        gpupro.pro(F, 3, 1)
    assert sys.stderr.getvalue() == ""
    gpupro.pro(F, 3, 1)
    assert ("pro:" in sys.stderr.getvalue()) == is_shown
    assert "greedy" not in sys.stderr.getvalue()
