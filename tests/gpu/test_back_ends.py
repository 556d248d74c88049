"""Choosing a back end, and leaving one that fails. Doubles stand in for the Triton kernels."""

import networkx as nx
import numpy as np
import pytest
import torch

import gpupro
from gpupro.cli import main, standalone
from gpupro.matrix import choice
from gpupro.ops import backends as checked
from gpupro.ops.backends import operators_for
from gpupro.ops.reference import Operators
from gpupro.ops.trials import TRIALS
from tests import problems
from tests.generated import clustered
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
    monkeypatch.setattr(standalone, "diagnose", lambda device: ())
    monkeypatch.setattr("gpupro.experiments.diagnosis._ITEMS", 300)
    monkeypatch.setattr(checked, "triton_operators", Operators)
    with standin.running(triton=has_triton):
        assert main(["doctor"]) == 0
    assert words in " ".join(capsys.readouterr().out.split())


class WrongInBytes(Operators):
    def byte_gains(self, *arguments):
        return super().byte_gains(*arguments) + 1


class BrokenAfterItsTrial(Operators):
    def sparse_gains(self, matrix, rows, states):
        if len(matrix) == len(nx.karate_club_graph()):
            raise RuntimeError("no such instruction")
        return super().sparse_gains(matrix, rows, states)


class RoundingBytes(Operators):
    def byte_products(self, right):
        return lambda left: Operators.byte_products(self, right)(left).bfloat16().double()


@pytest.mark.filterwarnings("ignore:.*gpupro goes on")
@pytest.mark.parametrize(
    ("kernels", "words"),
    [
        (Wrong, "FAILED: the Triton kernel sparse_gains gave a wrong answer"),
        (WrongInBytes, "FAILED: the Triton kernel byte_gains gave a wrong answer"),
        (RoundingBytes, "FAILED: the Triton kernel byte_products gave a wrong answer"),
        (Broken, "FAILED: the Triton kernel sparse_gains raised RuntimeError: no such"),
        (BrokenAfterItsTrial, "FAILED: a fallback took over, as the Triton kernel sparse_gains"),
    ],
)
def test_doctor_fails_and_names_a_kernel_that_the_fallback_hid(kernels, words, monkeypatch, capsys):
    def diagnose(device):
        assert gpupro.DomSet(nx.karate_club_graph()).gains([]).max() == 18
        yield from ()

    monkeypatch.setattr(standalone, "diagnose", diagnose)
    monkeypatch.setattr(checked, "triton_operators", kernels)
    with standin.running(capability=90, triton=True):
        assert main(["doctor"]) == 1
    assert words in " ".join(capsys.readouterr().out.split())


def embeddings(**options):
    return gpupro.FacilityLocation.from_vectors(clustered(300, 384), **options)


def pixels(n=60, **options):
    levels = np.random.default_rng(0).integers(256, size=(n, 768), dtype=np.uint8)
    return gpupro.Exemplar(levels, center="rows", **options)


# For each kernel, a small version of the job that docs/kernels.md names.
JOBS = {
    "sparse_gains": lambda: gpupro.DomSet(nx.karate_club_graph()).gains([0]),
    "dense_gains": lambda: gpupro.greedy(make(problems.facility_dense, 24)[0], 4),
    "swap_tables": lambda: gpupro.select(gpupro.DomSet(nx.gnm_random_graph(200, 900, 0)), 20, 3),
    "set_gains": lambda: gpupro.DomSet(nx.karate_club_graph()).losses([0, 33]),
    "descend": lambda: gpupro.upper_bound(gpupro.Exemplar(clustered(60, 8)), 10, 1),
    "digit_products": lambda: gpupro.greedy(embeddings(), 4),
    "screen_sums": lambda: gpupro.greedy(embeddings(), 4),
    "screen_gains": lambda: gpupro.greedy(embeddings(memory="800kB"), 4),
    "exact_gains": lambda: embeddings(memory="800kB").gains([0]),
    "byte_products": lambda: gpupro.greedy(pixels(), 4),
    "byte_gains": lambda: pixels(300, memory="1300kB").gains([0]),
}


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kernel", TRIALS)
def test_each_kernel_has_a_job_and_a_t4_multiplies_with_torch(kernel, monkeypatch):
    monkeypatch.setattr(checked, "triton_operators", Operators)
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 10**5)
    monkeypatch.setattr("gpupro.solver.bound.walk._FEWEST_ON_DEVICE", 0)
    is_product = kernel not in checked._ON_STORED_MATRICES
    with standin.running(capability=89, triton=True):
        JOBS[kernel]()
        assert kernel in checked.record_of(GPU).passed
    with standin.running(capability=75, triton=True):
        JOBS[kernel]()
        assert (kernel in checked.record_of(GPU).passed) != is_product


@pytest.mark.parametrize("options", [{}, {"weights": np.arange(300) % 7 / 3}, {"targets": 290}])
def test_fused_gains_from_pixels_are_the_cpus(options, monkeypatch):
    expected = pixels(300, **options).gains([[0], [1, 2]]).tolist()
    monkeypatch.setattr(checked, "triton_operators", Operators)
    monkeypatch.setattr(choice, "_stored_or_bound", lambda exact, *_: exact)
    with standin.running(capability=90, triton=True):
        assert pixels(300, **options).gains([[0], [1, 2]]).tolist() == expected
        assert "byte_gains" in checked.record_of(GPU).passed


@pytest.mark.parametrize("has_triton", [False, True])
def test_inexact_products_of_bytes_warn_once_and_change_no_answer(has_triton, monkeypatch):
    exact = Operators.byte_products

    def rounding(operators, right):
        return lambda left: exact(operators, right)(left).bfloat16().double()

    expected = pixels().gains([0]).tolist()
    monkeypatch.setattr(checked, "triton_operators", Operators)
    monkeypatch.setattr(Operators, "byte_products", rounding)
    with standin.running(triton=has_triton):
        with pytest.warns(UserWarning, match="8-bit") as caught:
            answers = [pixels().gains([0]).tolist() for _ in range(2)]
        assert standalone.hidden_faults(GPU) == [checked.INEXACT_BYTES]
    assert (answers, len(caught)) == ([expected] * 2, 1)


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
        lambda random, n: (pixels(n), None),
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
