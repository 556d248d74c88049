import csv
from pathlib import Path

from tests.cli.helpers import figures, raising


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_compare_prints_writes_and_draws_the_grid(run):
    line = "compare hubs.txt -k 2,3 --tau 1-2 --algorithms greedy auto,oblivious-greedy"
    words = run(f"{line} --output t.csv --plot t.svg").words
    rows = {figures(row, "algorithm", "k", "tau"): row for row in rows_of("t.csv")}
    assert len(rows) == 12
    keys = "value", "robust_value", "proved", "upper_bound", "fits"
    assert figures(rows["greedy", "2", "1"], *keys) == ("8", "3", "True", "", "True")
    assert figures(rows["select", "2", "1"], *keys) == ("6", "5", "True", "5", "True")
    assert figures(rows["greedy", "2", "2"], *keys) == ("", "", "False", "", "False")
    assert "greedy 2 1 8 3 yes" in words
    assert "greedy 2 2 does not fit" in words
    assert "<svg" in Path("t.svg").read_text()


def test_compare_marks_estimates_and_respects_exclude(run):
    words = run("compare hubs.txt -k 2 --tau 1 --adversary greedy --exclude 2,7").words
    assert "greedy 2 1 7 2 no, an estimate" in words


def test_an_interrupted_reproduction_says_how_to_go_on(run, monkeypatch):
    monkeypatch.setattr("gpupro.experiments.figure.reproduce", raising(KeyboardInterrupt))
    assert "kept in figure: run again" in run("reproduce --out figure", status=130).err


def test_reproduce_one_panel(run, data_file):
    data_file("facebook_combined.txt.gz")
    assert "figure2.png" in run("reproduce --out figure --panels b").out
    rows = {figures(row, "algorithm", "tau"): row for row in rows_of("figure/figure2.csv")}
    assert float(rows["pro", "7"]["robust_value"]) == 2410
