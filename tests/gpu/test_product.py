"""The whole product on the stand-in GPU: the CPU's answers, few launches, and within its memory."""

import functools
import json
from dataclasses import replace
from importlib.resources import files
from unittest import mock

import networkx as nx
import numpy as np
import pytest
import torch
import yaml
from matplotlib.figure import Figure
from torch.utils._pytree import tree_leaves

import gpupro
from gpupro.algorithms.growth import Growth
from gpupro.algorithms.problem import Problem
from gpupro.cli import main
from gpupro.core.devices import SIZES
from gpupro.core.effort import Effort
from gpupro.matrix import choice
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.solver.bound import thresholds, walk
from tests import problems
from tests.generated import clustered, scattered
from tests.gpu import standin
from tests.problems import ALGORITHMS, BUILT_IN, KINDS, make

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the suites")

MEGABYTE = 10**6


@mock.patch("gpupro.reporting.baselines._MOST_DRAWS", 2)  # The others would run the same code.
def answers(f, names=("pro", "select")):
    costs = gpupro.Budget(1 + np.arange(f.n) % 3, 9)
    results = [ALGORITHMS[name](f, 6, 2) for name in names]
    results += [gpupro.greedy(f, None, constraints=costs), gpupro.greedy_adversary(f, range(6), 2)]
    explained = gpupro.explain(f, range(6)).picks.to_csv()
    return [*results, explained, f.gains([[0], [1, 2]]).tolist(), f([[0], [1, 2]]).tolist()]


@functools.cache
def on_the_cpu(kind):
    return answers(make(kind, 24, device="cpu")[0], names_for(kind))


def names_for(kind):
    return list(ALGORITHMS) if kind in (KINDS[0], KINDS[-1]) else ("pro", "select")


@pytest.fixture(scope="module")
def native_functions():
    table = files("torchgen") / "packaged/ATen/native/native_functions.yaml"
    return {e["func"].split("(")[0]: e for e in yaml.load(table.read_text(), yaml.CSafeLoader)}


def assert_cuda_has(operators, entries):
    for operator, dtype in operators:
        entry = entries[operator.name().removeprefix("aten::")]
        entry = entries[entry["structured_delegate"]] if "structured_delegate" in entry else entry
        listed = entry.get("dispatch", ["Composite"])
        keys = {key.strip() for some in listed for key in some.split(",")}
        keys |= {"CUDA"} if "ufunc_inner_loop" in entry else set()  # generated for CPU and CUDA
        assert any(key == "CUDA" or key.startswith("Composite") for key in keys), operator
        name = operator.overloadpacket.__name__
        assert name not in ("_int_mm", "bincount", "kthvalue", "median", "put_"), operator
        if name in ("mm", "segment_reduce", "linalg_cholesky_ex", "scatter_reduce_", "round_"):
            assert dtype in (torch.float32, torch.float64), (operator, dtype)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", KINDS)
def test_every_objective_gives_the_cpus_answers(kind, native_functions):
    expected = on_the_cpu(kind)
    with standin.running() as gpu:
        f = make(kind, 24, device="cuda")[0]
        assert answers(f, names_for(kind)) == expected
        assert f.gains([0]).is_cuda or isinstance(f, gpupro.SetFunction)
    assert_cuda_has(gpu.operators, native_functions)


@pytest.mark.parametrize(
    "kind", [problems.domset, problems.siting_mean, problems.exemplar_screened]
)
def test_every_threat_gives_the_cpus_answers(kind, native_functions, tune):
    tune(work=2e7)

    def results(device):
        f, benefits = make(kind, 24, device=device)
        return [*problems.under_threats(f), problems.fair_to_thirds(f, benefits.shape[1])]

    expected = results("cpu")
    with standin.running() as gpu:
        assert results("cuda") == expected
    assert_cuda_has(gpu.operators, native_functions)


@functools.cache
def screened_on_the_cpu(data):
    return answers(gpupro.Exemplar(data(300, 300), center="columns", device="cpu"))


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(("capability", "tf32"), [(75, False), (80, False), (89, True)])
@pytest.mark.parametrize("data", [clustered, scattered])
def test_screened_vectors_give_the_cpus_answers(
    data, capability, tf32, monkeypatch, native_functions
):
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 10**6)
    x, expected = data(300, 300), screened_on_the_cpu(data)
    with standin.running(capability=capability) as gpu, standin.tf32(tf32):
        f = gpupro.Exemplar(x, center="columns")
        assert isinstance(f._storage, RowsOnDemand)
        gpu.reset()
        assert answers(f) == expected
    assert (gpu.counts[torch.float64] > 0) == (capability == 80)  # only where that is fast
    assert_cuda_has(gpu.operators, native_functions)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", BUILT_IN)
def test_to_moves_every_tensor(kind):
    f, _ = make(kind, 50, device="cpu")
    expected = gpupro.greedy(f, 5)
    with standin.running():
        modules = f.to("cuda:1").modules()
        held = [leaf for module in modules for leaf in tree_leaves(dict(vars(module)))]
        assert {str(leaf.device) for leaf in held if isinstance(leaf, torch.Tensor)} == {"cuda:1"}
        assert gpupro.greedy(f, 5) == expected


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", KINDS)
def test_no_tensor_is_made_on_the_default_device_or_dtype(kind, monkeypatch):
    expected, seed = on_the_cpu(kind), torch.get_rng_state()
    monkeypatch.setenv("GPUPRO_BACKEND", "reference")
    torch.set_default_dtype(torch.float16)
    try:
        with torch.device("meta"):
            assert answers(make(kind, 24, device="cpu")[0], names_for(kind)) == expected
    finally:
        torch.set_default_dtype(torch.float32)
    assert torch.equal(seed, torch.get_rng_state())


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("kind", [problems.domset, problems.exemplar_dense])
def test_the_bounds_updates_on_the_device_are_the_hosts(kind, monkeypatch, native_functions):
    def estimates(device):
        run = Problem.of(make(kind, 60, device=device)[0], 12, [5], None).losing(2)
        search = thresholds.ThresholdSearch(run, run.form, np.arange(12))
        descents = search._descents_near(search.reference, search.strategies)
        for descent in descents:
            descent.advance(run.free, 1, Effort())
        return [(one.estimate, one.thresholds.tolist()) for one in descents]

    monkeypatch.setattr(walk, "_FEWEST_ON_DEVICE", 0)
    expected = estimates("cpu")
    monkeypatch.setattr(walk, "move_thresholds", None)
    with standin.running() as gpu:
        assert estimates("cuda") == expected
    assert_cuda_has(gpu.operators, native_functions)


@pytest.mark.parametrize("kind", [problems.domset, problems.exemplar_screened])
def test_rounds_of_picks_on_the_device_are_the_cpus(kind, monkeypatch):
    """With so few rows in a round, the best item outside often wins, or ties."""
    monkeypatch.setitem(SIZES, "cuda", replace(SIZES["cuda"], batch=3))
    options = {"include": [7], "exclude": [0, 1]}
    expected = gpupro.pro(make(kind, 60, device="cpu")[0], 50, 3, **options)
    monkeypatch.setattr(Growth, "_pick_from", None)
    with standin.running():
        assert gpupro.pro(make(kind, 60, device="cuda")[0], 50, 3, **options) == expected


def counted(build, job):
    with standin.running() as gpu:
        f = build()
        gpu.reset()
        job(f)
    return gpu.counts["launches"], gpu.counts["waits"]


def test_a_default_select_on_a_graph_makes_few_launches_and_waits():
    graph = nx.powerlaw_cluster_graph(1005, 16, 0.5, seed=0)
    launches, waits = counted(lambda: gpupro.DomSet(graph), lambda f: gpupro.select(f, 20, 3))
    assert 0 < launches <= 5_000
    assert 0 < waits <= 1_000


def test_a_default_select_on_vectors_makes_few_launches_and_waits():
    x = clustered(800, 16)
    launches, waits = counted(lambda: gpupro.Exemplar(x), lambda f: gpupro.select(f, 30, 4))
    assert launches <= 50_000  # most are the bound's updates, for which Triton needs a tenth
    assert waits <= 5_000


@pytest.mark.parametrize(
    "build",
    [
        lambda: gpupro.DomSet(nx.powerlaw_cluster_graph(5000, 5, 0.5, seed=0)),
        lambda: gpupro.Exemplar(clustered(2000, 16)),
        lambda: gpupro.Exemplar(np.random.default_rng(0).normal(size=(2000, 32))),
        lambda: gpupro.Exemplar(scattered(3000, 300)),
    ],
    ids=["graph", "dense", "sparse", "screened"],
)
def test_a_pick_takes_few_launches_and_waits(build):
    launches, waits = counted(build, lambda f: gpupro.greedy(f, 100))
    assert launches <= 40 * 100
    assert waits <= 25


@pytest.fixture(scope="module")
def similarity():
    return np.random.default_rng(0).random((500, 5000))


SETS = np.arange(200).reshape(20, 10).tolist()


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("objective", [gpupro.FacilityLocation, gpupro.FeatureBased])
def test_temporaries_keep_to_the_budget(objective, similarity):
    with standin.running() as gpu:
        f = objective(similarity, memory="30MB")
        f.gains(SETS), f(SETS), gpupro.select(f, 10, 2)
    assert 20 * MEGABYTE < gpu.peak <= 30 * MEGABYTE


def test_to_takes_the_new_devices_budget(similarity):
    f = gpupro.FacilityLocation(similarity, device="cpu")
    expected = f.gains(SETS).tolist()
    with standin.running(60 * MEGABYTE) as gpu:
        assert f.to("cuda").gains(SETS).tolist() == expected
    assert gpu.counts["refusals"] == 0


def test_running_out_of_memory_is_survived(similarity):
    expected = gpupro.greedy(gpupro.FacilityLocation(similarity, device="cpu"), 20)
    with standin.running(2_000 * MEGABYTE) as gpu:
        f = gpupro.FacilityLocation(similarity)
        gpu.memory = gpu.used + 2 * MEGABYTE  # another program has taken the rest
        assert gpupro.greedy(f, 20) == expected
    assert gpu.counts["refusals"] > 0


def test_cuda_tensors_as_arguments():
    graph = nx.karate_club_graph()
    expected = gpupro.Influence(graph, probability=0.25, samples=500)([0]).item()
    with standin.running():
        chance = torch.tensor(0.25, device="cuda")
        assert gpupro.Influence(graph, probability=chance, samples=500)([0]).item() == expected
        photos, picks = list(torch.rand(5, 3, 8, 8, device="cuda")), torch.tensor([0, 1]).cuda()
        assert gpupro.plots.images(photos, list(picks), ax=Figure().add_subplot()).images


def test_the_command(tmp_path, capsys):
    np.save(path := tmp_path / "x.npy", clustered(60, 8))
    line = ["select", str(path), "-k", "5", "--tau", "1", "--json", "--device"]
    assert main([*line, "cpu"]) == 0
    expected = json.loads(capsys.readouterr().out)
    with standin.running():
        assert main([*line, "cuda"]) == 0
    assert json.loads(capsys.readouterr().out) == expected
