import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from gpupro.cli import findings, launch
from tests.cli.helpers import figures
from tests.ranks import LOOPBACK, free_port, run_commands, variables

SELECT = "select hubs.txt -k 2 --tau 1 --device cpu --time-limit 0"


@pytest.fixture
def as_rank(monkeypatch):
    def pretend(rank, size=2):
        for name, value in variables(rank, size=size).items():
            monkeypatch.setenv(name, value)

    return pretend


def test_torchrun_gives_one_result_and_the_same_one(run):
    torchrun = f"-m torch.distributed.run --nproc-per-node 2 --master-port {free_port()}"
    torchrun += " --master-addr 127.0.0.1 --local-addr 127.0.0.1"
    line = f"{torchrun} -m gpupro {SELECT} --memory 1GB --json --output r.json --plot p.png"
    line += " --report r.html"
    done = subprocess.run(
        [sys.executable, *line.split()],
        env=os.environ | LOOPBACK,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    keys = "selected", "value", "removed", "robust_value", "upper_bound"
    assert figures(json.loads(done.stdout), *keys) == figures(run(f"{SELECT} --json").json, *keys)
    assert Path("r.json").read_text() == done.stdout
    assert Path("p.png").exists()
    assert "after the worst possible loss" in Path("r.html").read_text()


def test_ranks_site_and_explain_as_one_process_does(run):
    rows = (f"t{i},{50 + i * i % 7},{i * 3 % 11},{i + 1}\n" for i in range(15))
    Path("towns.csv").write_text("name,lat,lon,people\n" + "".join(rows))
    line = "select towns.csv -k 4 --tau 1 --weight-column people --device cpu --algorithm pro"
    (out, err, status), _ = run_commands(*[f"{line} --rows shared.csv --plot map.png"] * 2)
    assert (out, status) == (run(f"{line} --rows alone.csv").out, 0), err
    assert Path("shared.csv").read_text() == Path("alone.csv").read_text()


def test_bad_input_on_one_rank_ends_both(run):
    for out, err, status in run_commands(SELECT, SELECT.replace("hubs.txt", "absent.txt")):
        assert (out, status) == ("", 2)
        assert "absent.txt" in err
        assert "Traceback" not in err


def die_midway():
    findings.Findings.complete = lambda self: os._exit(9)


def test_a_rank_that_dies_leaves_no_result(run):
    line = f"{SELECT} --output r.json"
    (out, err, status), _ = run_commands(line, line, first=(None, die_midway))
    assert (out, status) == ("", 1)
    assert "lost contact with another rank" in err
    assert "Traceback" not in err
    assert not Path("r.json").exists()


def test_what_ranks_cannot_share_is_refused(refused, as_rank):
    as_rank(0)
    assert "standard input" in refused("select - -k 2 --tau 1")
    assert "without torchrun" in refused("doctor")


def test_one_rank_needs_no_group(run, as_rank):
    as_rank(0, size=1)
    assert run(f"{SELECT} --json").json["value"] == 8


def test_each_rank_takes_its_own_gpu(refused, as_rank, monkeypatch):
    calls = []
    monkeypatch.setattr(launch, "resolve_device", lambda wanted: torch.device("cuda", 0))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", calls.append)
    monkeypatch.setattr(torch.distributed, "init_process_group", calls.append)
    monkeypatch.setattr(torch.distributed, "destroy_process_group", lambda: None)
    as_rank(1)
    with launch.launched(None) as opened:
        assert calls == [opened.device, "nccl"] == [torch.device("cuda", 1), "nccl"]
    assert "its own GPU" in refused("select hubs.txt -k 2 --tau 1 --device cuda:0")
    as_rank(2, size=3)
    assert "--nproc-per-node 2" in refused("select hubs.txt -k 2 --tau 1")


def test_ranks_harden_and_report_as_one_process_does(run):
    line = "attack points.npy --items 1,2,3,5,8,13 --tau 2 --harden 2 --device cpu --report"
    (out, err, status), _ = run_commands(*[f"{line} shared.html"] * 2)
    assert (out, status) == (run(f"{line} alone.html").out, 0), err
    assert Path("shared.html").read_text() == Path("alone.html").read_text()
