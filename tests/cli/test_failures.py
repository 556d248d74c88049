from pathlib import Path

import pytest
import torch

import gpupro
from gpupro.solver.select import Interrupted
from tests.cli.helpers import figures, raising

GREEDY = "select hubs.txt -k 2 --tau 1 --algorithm greedy"


def test_ctrl_c_in_the_search_prints_the_best_so_far(run, monkeypatch):
    def search(job, request, start):
        raise Interrupted(gpupro.select(job.problem.f, request.k, request.tau))

    monkeypatch.setattr("gpupro.cli.commands.pick", search)
    Path("r.json").write_text("earlier")
    outcome = run("select hubs.txt -k 2 --tau 1 --json --output r.json", status=130)
    assert figures(outcome.json, "robust_value", "upper_bound", "interrupted") == (5, 5, True)
    assert outcome.err == "gpupro: interrupted, so no file was written\n"
    assert Path("r.json").read_text() == "earlier"


@pytest.mark.parametrize(
    ("step", "known"),
    [
        ("gpupro.greedy_adversary", (None, False, None)),
        ("gpupro.certify", (3, False, None)),
    ],
)
def test_ctrl_c_in_the_certificate_prints_what_is_known(run, monkeypatch, step, known):
    monkeypatch.setattr(step, raising(KeyboardInterrupt))
    result = run(f"{GREEDY} --json", status=130).json
    assert result["selected"] == [1, 7]
    assert figures(result, "robust_value", "proved", "upper_bound") == known
    assert "Certificate None was computed. Interrupted" in run(GREEDY, status=130).words


def test_ctrl_c_in_hardening_prints_the_best_so_far(run, monkeypatch):
    monkeypatch.setattr("gpupro.solver.hardening.minimize", raising(KeyboardInterrupt))
    result = run("attack hubs.txt --tau 1 --items 1,2,7 --harden 1 --json", status=130).json
    assert figures(result, "hardened", "robust_value", "stop_reason") == ([7], 8, "interrupted")


def test_ctrl_c_before_there_is_a_selection(run, monkeypatch):
    monkeypatch.setattr("gpupro.loading.build.objective_of", raising(KeyboardInterrupt))
    outcome = run(GREEDY, status=130)
    assert (outcome.out, outcome.err) == ("", "gpupro: interrupted\n")


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        torch.OutOfMemoryError("CUDA out of memory."),
        RuntimeError("DefaultCPUAllocator: can't allocate memory"),
    ],
)
def test_running_out_of_memory_names_the_cure(refused, monkeypatch, error):
    monkeypatch.setattr("gpupro.cli.commands.pick", raising(error))
    message = refused(GREEDY)
    assert "out of memory" in message
    assert "--memory" in message


def test_a_bug_is_not_passed_off_as_the_users_mistake(run, monkeypatch):
    monkeypatch.setattr("gpupro.cli.commands.pick", raising(RuntimeError("a bug")))
    with pytest.raises(RuntimeError, match="a bug"):
        run(GREEDY)
