"""`python -m benchmarks.gpu` must notice what it is there to notice."""

import json
import math
import multiprocessing
import os
import time
from functools import partial

import pytest
import torch

import gpupro
from benchmarks.gpu import __main__ as command
from benchmarks.gpu import kernels, runner
from benchmarks.gpu.runner import Stage, rows_of
from gpupro.ops.backends import triton_operators
from gpupro.ops.reference import Operators
from gpupro.ops.trials import TRIALS

CPU, TILE = torch.device("cpu"), 1 << 20


@pytest.fixture
def forking(monkeypatch, without_gpu):
    """A plain fork imports nothing again, and inherits a test's patches."""
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("this system cannot fork")
    monkeypatch.setattr(runner, "PROCESSES", multiprocessing.get_context("fork"))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # torch's pool of threads would hang in the child
    yield
    torch.set_num_threads(threads)


forks = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def outcomes(*works, row_seconds=60, deadline=math.inf):
    stage = Stage("stage", lambda: [(str(place), work) for place, work in enumerate(works)])
    return [(row.name, row.outcome) for row in rows_of(stage, row_seconds, deadline)]


@forks
@pytest.mark.usefixtures("forking")
def test_a_crash_or_a_hang_loses_one_row():
    found = outcomes(dict, partial(os._exit, 3), dict, lambda: 1 / 0, dict)
    assert found == list(zip("01234", ["ok", "crashed", "ok", "crashed", "ok"], strict=True))
    hang = partial(time.sleep, 600)
    assert outcomes(hang, dict, row_seconds=2) == [("0", "out of time"), ("1", "ok")]
    assert outcomes(dict, deadline=0) == [("the rest", "out of time")]
    (row,) = rows_of(Stage("stage", lambda: 1 / 0), 60, math.inf)
    assert (row.outcome, row.detail) == ("crashed", "ZeroDivisionError: division by zero")


@pytest.fixture
def run(forking, tmp_path, monkeypatch):
    monkeypatch.delenv("GPUPRO_DATA", raising=False)

    def checked(*flags):
        status = command.main(["--out", str(tmp_path), "--quick", *flags])
        rows = json.loads((tmp_path / "results.json").read_text())["rows"]
        return status, {(row["stage"], row["name"]): row["outcome"] for row in rows}

    return checked


@forks
def test_pro_on_the_stand_in_with_generated_data(run, capsys):
    status, rows = run("--device", "standin", "--stages", "kernels", "CPU", "--jobs", "PRo")
    assert (status, len(rows), set(rows.values())) == (0, 8, {"ok"})
    assert "tiny50k: GENERATED" in capsys.readouterr().out


@forks
@pytest.mark.parametrize("is_consistent", [False, True])
def test_a_wrong_answer_gives_status_1(is_consistent, run, monkeypatch):
    """Worse picks with their true value pass the naive check, and differ only from the CPU's."""

    def faulty(f, k, greedy=gpupro.greedy):
        if os.environ["GPUPRO_BACKEND"] != "reference":
            return greedy(f, k)
        return greedy(f, k, exclude=greedy(f, 1).indices) if is_consistent else greedy(2 * f, k)

    monkeypatch.setattr(gpupro, "greedy", faulty)
    status, rows = run("--stages", "twitter", "--jobs", "greedy")
    assert status == 1
    assert [key for key in rows if rows[key] != "ok"] == [("twitter reference", "greedy")]


@pytest.mark.parametrize("name", TRIALS)
def test_every_kernel_has_a_check_that_one_wrong_number_fails(name):
    def spoiled(result):
        if callable(result):
            return lambda *arguments: spoiled(result(*arguments))
        result[(-1,) * result.ndim] = -1 - result.abs().max()
        return result

    wrong, size = Operators(TILE), kernels.AWKWARD[1]
    kernels.check(name, wrong, size, CPU)
    setattr(wrong, name, lambda *arguments: spoiled(getattr(Operators(TILE), name)(*arguments)))
    with pytest.raises(kernels.WrongAnswerError, match=r"^1 of"):
        kernels.check(name, wrong, size, CPU)


@pytest.mark.triton
@pytest.mark.parametrize("name", kernels.KERNELS)
def test_every_kernel_passes_its_check(name):
    pytest.importorskip("triton")
    device = torch.device("cuda", 0) if torch.cuda.is_available() else CPU
    kernels.check(name, triton_operators(TILE), kernels.AWKWARD[1], device)
