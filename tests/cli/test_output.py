import csv
import errno
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from gpupro.cli import main
from tests.cli.helpers import raising

SELECT = "select hubs.txt -k 2 --tau 1 --time-limit 0"


def test_the_file_holds_what_json_prints(run):
    assert run(f"{SELECT} --json --output R.JSON").out == Path("R.JSON").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["R.JSON", "hubs.txt", "points.npy"]


def test_formulas_stay_text_in_csv(run):
    Path("g.csv").write_text("from,to\n=1+1,a\n=1+1,b\n@x,007\n")
    run("attack g.csv --tau 1 --items =1+1,@x,007 --output r.csv")
    assert list(csv.reader(Path("r.csv").read_text().splitlines())) == [
        ["label", "removed"],
        ["'=1+1", "True"],
        ["'@x", "False"],
        ["007", "False"],
    ]


def test_an_input_is_never_overwritten(run, refused):
    Path("g.csv").write_text("1,2\n2,3\n")
    Path("link.csv").symlink_to("g.csv")
    for name in ("g.csv", "./g.csv", "link.csv"):
        assert "overwrite the input" in refused(f"select g.csv -k 2 --tau 1 --output {name}")
    run(f"{SELECT} --output r.json")
    assert "overwrite" in refused("attack hubs.txt --tau 1 --selection r.json --output r.json")
    assert "among the photos" in refused("select . -k 2 --tau 1 --plot p.png")


def test_replacing_a_file_keeps_its_link_and_its_mode(run):
    Path("real.json").touch(0o600)
    Path("r.json").symlink_to("real.json")
    run(f"{SELECT} --output r.json")
    assert json.loads(Path("real.json").read_text())["selected"] == [1, 7]
    assert Path("real.json").stat().st_mode & 0o777 == 0o600


def test_a_full_disk_costs_neither_the_old_file_nor_the_result(run, monkeypatch):
    Path("r.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "No space left on device")))
    outcome = run(f"{SELECT} --json --output r.json", status=2)
    assert "cannot write r.json: No space left" in outcome.err
    assert outcome.json["selected"] == [1, 7]
    assert Path("r.json").read_text() == "earlier"
    assert not list(Path().glob(".*"))


def test_control_characters_do_not_reach_the_terminal(run, refused):
    label = "a\x1b[2J\x9b\u202eb"
    Path("g.csv").write_text(f"from,to\n{label},x\n{label},y\n", encoding="utf-8")
    line = "select g.csv -k 1 --tau 0 --time-limit 0"
    assert r"a\x1b[2J\x9b\u202eb" in run(line).out
    assert run(f"{line} --json").json["selected"] == [label]
    assert "\x1b" not in refused(f"{line} --include nobody")


def test_a_terminal_that_knows_only_ascii(run, monkeypatch):
    Path("g.csv").write_text("from,to\né,x\né,y\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["select", "g.csv", "-k", "1", "--tau", "0"]) == 0
    assert rb"by auto: \xe9" in stream.buffer.getvalue()


def test_a_closed_pipe_is_quiet_and_the_file_is_still_written(run, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:  # closing flushes again
        patch.setattr(sys, "stdout", pipe)
        assert run(f"{SELECT} --output r.json", status=141).err == ""
    assert Path("r.json").exists()


def test_a_warning_is_one_plain_note(run):
    (note,) = run("select hubs.txt -k 2 --tau 1 --protect 1 --failure 0.1").err.splitlines()
    assert note.startswith("gpupro: note: ")
    assert "they still fail by --failure" in note


@pytest.mark.parametrize(("flags", "is_shown"), [("", True), ("--quiet", False)])
def test_progress_in_a_terminal(run, monkeypatch, flags, is_shown):
    monkeypatch.delenv("GPUPRO_QUIET", raising=False)
    monkeypatch.setattr("gpupro.core.progress.DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert ("select" in run(f"{SELECT} {flags}").err) == is_shown


@pytest.mark.parametrize(
    ("file", "panels"), [("hubs.txt", 2), ("images.npy", 2), ("points.npy", 1)]
)
def test_a_plot_shows_the_picks_where_they_can_be_drawn(run, file, panels):
    np.save("images.npy", np.random.default_rng(0).normal(size=(12, 5, 5, 3)))
    run(f"attack {file} --items 1,2,7 --tau 1 --plot p.png")
    with Image.open("p.png") as picture:
        assert round(picture.width / picture.height / 1.44) == panels


def test_the_report_agrees_with_the_summary(run, refused):
    run("select hubs.txt -k 2 --tau 1 --report plan.html")
    page = Path("plan.html").read_text()
    assert "you get a value of 6, and 5 after the worst possible loss of 1 of them" in page
    assert "The value is the number of nodes" in page
    assert page.count("data:image/png") == 1
    assert "://" not in page
    assert "must end in .html" in refused("select hubs.txt -k 2 --tau 1 --report plan.pdf")


@pytest.mark.parametrize("source", ["shards", "shards/part-*.parquet"])
def test_no_shard_is_overwritten(run, refused, source):
    Path("shards").mkdir()
    for part in range(2):
        table = pd.DataFrame(np.random.default_rng(part).random((5, 2)), columns=["a", "b"])
        table.to_parquet(f"shards/part-{part}.parquet")
    line = f"select {source} --objective exemplar -k 2 --tau 0 --algorithm greedy --rows"
    assert "overwrite the input" in refused(line, "shards/part-1.parquet")
    run(line, "part-1.parquet")
