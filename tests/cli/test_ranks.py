import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from gpupro.cli import launch
from tests.cli.helpers import figures

SELECT = "select hubs.txt -k 2 --tau 1 --device cpu --time-limit 0"
LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
DYING_MIDWAY = """
import os, sys
from gpupro.cli import findings, main
findings.Findings.complete = lambda self: os._exit(9)
main(sys.argv[1:])
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def variables(rank, port="0", size=2):
    numbers = {"RANK": str(rank), "LOCAL_RANK": str(rank), "WORLD_SIZE": str(size)}
    return LOOPBACK | numbers | {"MASTER_PORT": port}


def start_ranks(*commands):
    """Without torchrun, which would end the survivor and so hide a hang."""
    port, pipes = free_port(), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    ranks = [
        subprocess.Popen([sys.executable, *command], env=os.environ | variables(i, port), **pipes)
        for i, command in enumerate(commands)
    ]
    try:
        return [(*rank.communicate(timeout=120), rank.returncode) for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()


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
    command = ["-m", "gpupro", *f"{line} --rows shared.csv --plot map.png".split()]
    (out, err, status), _ = start_ranks(command, command)
    assert (out, status) == (run(f"{line} --rows alone.csv").out, 0), err
    assert Path("shared.csv").read_text() == Path("alone.csv").read_text()


def test_bad_input_on_one_rank_ends_both(run):
    lines = SELECT, SELECT.replace("hubs.txt", "absent.txt")
    for out, err, status in start_ranks(*(["-m", "gpupro", *line.split()] for line in lines)):
        assert (out, status) == ("", 2)
        assert "absent.txt" in err
        assert "Traceback" not in err


def test_a_rank_that_dies_leaves_no_result(run):
    line = f"{SELECT} --output r.json".split()
    (out, err, status), _ = start_ranks(["-m", "gpupro", *line], ["-c", DYING_MIDWAY, *line])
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
    command = ["-m", "gpupro", *line.split(), "shared.html"]
    (out, err, status), _ = start_ranks(command, command)
    assert (out, status) == (run(f"{line} alone.html").out, 0), err
    assert Path("shared.html").read_text() == Path("alone.html").read_text()
