"""What can be known about a run on CUDA from a run on the CPU."""

from collections import Counter
from importlib.resources import files

import networkx as nx
import numpy as np
import pytest
import torch
import yaml
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpupro
from gpupro.algorithms.search import solver
from gpupro.matrix import choice
from gpupro.runtime import devices
from tests.problems import ALGORITHMS, BUILT_IN, KINDS, clustered, make, scattered

# Their results' sizes or values are needed on the host, so on a GPU they wait for it.
WAITING = {
    "nonzero",
    "_local_scalar_dense",
    "unique_consecutive",
    "_unique2",
    "masked_select",
    "equal",
}


class Operators(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls = Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        assert all(tensor.layout == torch.strided for tensor in tensors)
        self.calls[func, tensors[0].dtype if tensors else None] += 1
        result = func(*args, **(kwargs or {}))
        if func.overloadpacket.__name__ in ("index_add_", "scatter_add_"):
            # Atomics add in any order, which is harmless only where no sum is rounded: each term
            # must be a multiple of the last digit of the sum that it went into.
            index, terms = tensors[-2:]
            dim = args[1]
            is_by_row = func.overloadpacket.__name__ == "index_add_"
            sums = result.index_select(dim, index) if is_by_row else result.gather(dim, index)
            digits = torch.ldexp(terms.double(), 53 - sums.double().frexp().exponent)
            assert torch.equal(digits, digits.round())
        return result

    def count(self, names=None):
        calls = self.calls.items()
        return sum(
            n for (op, _), n in calls if names is None or op.overloadpacket.__name__ in names
        )


class Copies(TorchFunctionMode):
    count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        self.count += func in (torch.Tensor.cpu, torch.Tensor.tolist)
        return func(*args, **(kwargs or {}))


@pytest.fixture
def gpu_choices(monkeypatch):
    """The sizes and the products of a GPU, and screening even for small data."""
    monkeypatch.setenv("GPUPRO_BACKEND", "reference")
    monkeypatch.setitem(devices.SIZES, "cpu", devices.SIZES["cuda"])
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 10**6)


def run_everything(monkeypatch):
    monkeypatch.setattr(solver, "WORK", 5e7)
    objectives = [make(kind, 24, device="cpu")[0] for kind in KINDS]
    objectives.append(
        gpupro.Exemplar(clustered(300, 300), center="columns", targets=250, device="cpu")
    )
    objectives.append(gpupro.Exemplar(scattered(300, 300), device="cpu"))
    results = [gpupro.greedy(objectives[-1], 200)]
    for index, f in enumerate(objectives):
        names = list(ALGORITHMS) if index in (0, len(KINDS) - 1, len(KINDS)) else ["pro", "select"]
        results += [ALGORITHMS[name](f, 6, 2) for name in names]
        results += [gpupro.greedy_adversary(f, range(6), 2), f.gains([[0], [1, 2]]).tolist()]
    return results


@pytest.mark.usefixtures("gpu_choices")
def test_no_tensor_is_made_on_the_default_device_or_dtype(monkeypatch):
    expected, seed = run_everything(monkeypatch), torch.get_rng_state()
    torch.set_default_dtype(torch.float16)
    try:
        with torch.device("meta"):
            assert run_everything(monkeypatch) == expected
    finally:
        torch.set_default_dtype(torch.float32)
    assert torch.equal(seed, torch.get_rng_state())


@pytest.mark.usefixtures("gpu_choices")
def test_every_operator_has_a_cuda_kernel_for_its_dtype(monkeypatch):
    with Operators() as operators:
        run_everything(monkeypatch)
    table = files("torchgen") / "packaged/ATen/native/native_functions.yaml"
    entries = {e["func"].split("(")[0]: e for e in yaml.load(table.read_text(), yaml.CSafeLoader)}
    for op, dtype in operators.calls:
        entry = entries[op.name().removeprefix("aten::")]
        entry = entries[entry["structured_delegate"]] if "structured_delegate" in entry else entry
        keys = {
            key.strip()
            for listed in entry.get("dispatch", ["Composite"])
            for key in listed.split(",")
        }
        keys |= {"CUDA"} if "ufunc_inner_loop" in entry else set()  # generated for CPU and CUDA
        assert any(key == "CUDA" or key.startswith("Composite") for key in keys), op
        name = op.overloadpacket.__name__
        assert name not in ("_int_mm", "bincount", "kthvalue", "median", "put_"), op
        if name in ("mm", "segment_reduce", "linalg_cholesky_ex", "scatter_reduce_", "round_"):
            assert dtype in (torch.float32, torch.float64), (op, dtype)
    assert operators.count({"mm"}) > 0


@pytest.mark.usefixtures("gpu_choices")
@pytest.mark.parametrize("kind", BUILT_IN)
def test_to_moves_every_tensor(kind):
    f, _ = make(kind, 50, device="cpu")
    gpupro.greedy(f, 5)
    held = [leaf for module in f.to("meta").modules() for leaf in tree_leaves(dict(vars(module)))]
    assert {leaf.device.type for leaf in held if isinstance(leaf, torch.Tensor)} == {"meta"}
    assert f.device.type == "meta"


def assert_few_launches_and_reads(f, k=100):
    with Copies() as copies, Operators() as operators:
        gpupro.greedy(f, k)
    assert operators.count() <= 40 * k
    assert copies.count + operators.count(WAITING) <= 3 * k


BUILDERS = {
    "graph": lambda: gpupro.DomSet(nx.powerlaw_cluster_graph(5000, 5, 0.5, seed=0), device="cpu"),
    "dense": lambda: gpupro.Exemplar(clustered(3000, 16), device="cpu"),
    "sparse": lambda: gpupro.Exemplar(
        np.random.default_rng(0).normal(size=(3000, 32)), device="cpu"
    ),
    "screened": lambda: gpupro.Exemplar(clustered(3000, 300), device="cpu"),
}


@pytest.mark.parametrize("sizes", ["cpu", "cuda"])
@pytest.mark.parametrize("name", BUILDERS)
def test_a_pick_takes_few_launches_and_reads(monkeypatch, name, sizes):
    monkeypatch.setitem(devices.SIZES, "cpu", devices.SIZES[sizes])
    assert_few_launches_and_reads(BUILDERS[name]())


@pytest.mark.usefixtures("data_folder", "gpu_choices")
@pytest.mark.parametrize("name", ["facebook", "twitter", "tiny10k", "molecules"])
def test_a_pick_takes_few_launches_and_reads_on_real_data(name):
    assert_few_launches_and_reads(gpupro.datasets.load(name, device="cpu"))
