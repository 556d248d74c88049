"""Choosing a back end, and leaving one that fails. Doubles stand in for the Triton kernels."""

import networkx as nx
import pytest
import torch

import gpupro
from gpupro.cli import main
from gpupro.cli.commands import doctor
from gpupro.matrix import choice
from gpupro.ops import checked
from gpupro.ops.backends import operators_for
from gpupro.ops.reference import Operators
from tests import problems
from tests.gpu import standin
from tests.problems import make

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the suites")

GPU = torch.device("cuda", 0)


class Wrong(Operators):
    def sparse_gains(self, matrix, rows, states):
        return super().sparse_gains(matrix, rows, states) + 1


class Broken(Operators):
    def sparse_gains(self, matrix, rows, states):
        raise RuntimeError("at 3:4\nno such instruction")


@pytest.mark.parametrize(
    ("kernels", "fault"), [(Wrong, "gave a wrong answer"), (Broken, "no such instruction")]
)
def test_a_faulty_kernel_warns_once_and_changes_no_answer(kernels, fault, monkeypatch):
    graph = nx.karate_club_graph()
    expected = gpupro.DomSet(graph).gains([0]).tolist()
    monkeypatch.setattr(checked, "triton_operators", kernels)
    with standin.running(triton=True):
        f = gpupro.DomSet(graph)
        with pytest.warns(UserWarning, match=f"sparse_gains.*{fault}") as caught:
            answers = [f.gains([0]).tolist() for _ in range(3)]
        assert operators_for(GPU, 1).name == "reference"
    assert (answers, len(caught)) == ([expected] * 3, 1)


@pytest.mark.parametrize(
    ("wanted", "capability", "has_triton", "name"),
    [
        ("auto", 75, True, "Triton"),
        ("auto", 70, True, "reference"),
        ("auto", 80, False, "reference"),
        ("reference", 80, True, "reference"),
    ],
)
def test_the_choice(wanted, capability, has_triton, name, monkeypatch):
    monkeypatch.setenv("GPUPRO_BACKEND", wanted)
    with standin.running(capability=capability, triton=has_triton):
        assert operators_for(GPU, 1).name == name


@pytest.mark.parametrize(("wanted", "cure"), [("triton", "pip install"), ("fast", "one of auto")])
def test_a_back_end_that_cannot_be_had(wanted, cure, monkeypatch):
    monkeypatch.setenv("GPUPRO_BACKEND", wanted)
    with standin.running(), pytest.raises(gpupro.InputError, match=cure):
        operators_for(GPU, 1)


@pytest.mark.parametrize(
    ("has_triton", "words"),
    [(False, "reference, since Triton is not installed"), (True, "inner loop Triton reference")],
)
def test_doctor_names_and_times_the_back_end(has_triton, words, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "diagnose", lambda device: ())
    monkeypatch.setattr(checked, "triton_operators", Operators)
    with standin.running(triton=has_triton):
        assert main(["doctor"]) == 0
    assert words in " ".join(capsys.readouterr().out.split())


@pytest.mark.triton
@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    "kind",
    [
        problems.domset,
        problems.facility_dense,
        problems.facility_sparse,
        problems.exemplar_tiled,
        problems.exemplar_screened,
        problems.facility_query,
        lambda random, n: (gpupro.Exemplar(random.normal(size=(n, 290)), memory="90kB"), None),
    ],
)
def test_whole_algorithms_run_through_the_interpreted_kernels(kind, monkeypatch):
    def answers():
        f = make(kind, 24)[0]
        return gpupro.pro(f, 8, 2), gpupro.select(f, 4, 1), f.gains([[0], [1, 2]]).tolist()

    pytest.importorskip("triton")
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 10**5)
    expected = answers()
    monkeypatch.setenv("GPUPRO_BACKEND", "triton")
    assert operators_for(torch.device("cpu"), 1).name == "Triton"
    assert answers() == expected
