"""Which device is taken when none is named, and what is said when a GPU will not do."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
import torch.distributed as dist

import gpupro
from gpupro.cli import main
from gpupro.core import ranks
from gpupro.loading import build
from tests.gpu import standin

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="these need the stand-in")

SETS = ["ab", "bc"]


def test_a_gpu_without_kernels_is_tried_once_and_left(monkeypatch):
    fault = RuntimeError("CUDA error: no kernel image is available\nCompile with ...")
    monkeypatch.setattr(standin.GPU, "place", place := mock.Mock(side_effect=fault))
    with standin.running():
        with pytest.warns(UserWarning, match="uses the CPU.*no kernel image") as notes:
            devices = [gpupro.Coverage(SETS).device.type for _ in range(2)]
        assert (devices, len(notes), place.call_count) == (["cpu", "cpu"], 1, 1)
        with pytest.raises(RuntimeError, match="no kernel image"):
            gpupro.Coverage(SETS, device="cuda")


def test_a_nearly_full_gpu_is_left():
    with standin.running() as gpu:
        gpu.used = gpu.memory - 200 * 10**6
        with pytest.warns(UserWarning, match="only 200 MB of 8 GB free"):
            assert gpupro.Coverage(SETS).device.type == "cpu"
    with standin.running() as gpu:
        gpu.used = gpu.memory // 2
        assert gpupro.Coverage(SETS).device.type == "cuda"


@pytest.mark.parametrize("build", [gpupro.Exemplar, gpupro.FeatureBased, gpupro.FacilityLocation])
@pytest.mark.parametrize("is_foreseen", [True, False])
def test_errors_about_its_memory_name_the_cpu(build, is_foreseen):
    x = np.random.default_rng(0).random((300, 200))
    with standin.running(memory=1000) as gpu:
        if not is_foreseen:
            torch.cuda.mem_get_info = lambda device: (10**9, 10**9)
        with pytest.raises(gpupro.TooLargeError, match='device="cpu"'):
            build(x, device="cuda")
        assert is_foreseen or gpu.counts["refusals"]


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ("--objective exemplar", "_FEWEST_MULTIPLICATIONS"),
        ("--objective feature-based", "_FEWEST_ENTRIES"),
        ("--objective siting --metric euclidean", "_FEWEST_ENTRIES"),
    ],
)
def test_the_command_starts_the_gpu_only_for_a_large_job(flags, limit, tmp_path, monkeypatch):
    def launches(*more):
        line = ["select", str(tmp_path / "x.npy"), "-k", "2", "--tau", "0", *flags.split(), *more]
        with standin.running() as gpu:
            assert main([*line, "--algorithm", "greedy", "--adversary", "greedy"]) == 0
        return gpu.counts["launches"]

    np.save(tmp_path / "x.npy", np.random.default_rng(0).random((20, 2)))
    assert launches() == 0
    assert launches("--device", "cuda") > 0
    monkeypatch.setattr(build, limit, 40)
    assert launches() > 0


@pytest.fixture
def group(monkeypatch):
    monkeypatch.setattr(dist, "ProcessGroup", SimpleNamespace)
    for name, answer in (("get_rank", 0), ("get_global_rank", 0), ("get_world_size", 1)):
        monkeypatch.setattr(dist, name, mock.Mock(return_value=answer))
    return SimpleNamespace()


def test_objects_are_sent_through_the_objectives_gpu(group, monkeypatch):
    current, seen = mock.MagicMock(), []

    def collective(*_, **__):
        seen.append(current().__enter__.call_count - current().__exit__.call_count)

    monkeypatch.setattr(dist, "all_gather_object", collective)
    monkeypatch.setattr(dist, "broadcast_object_list", collective)
    with standin.running():
        f = gpupro.Coverage(SETS, device="cuda:0")
        f._ranks = ranks.ranks_of(group, f.device)
        f.to("cuda:1")
        with mock.patch.object(torch.cuda, "device", current):
            f._ranks.gather(1)
            f._ranks.agree(1)
    assert seen == [1, 1]
    current.assert_any_call(torch.device("cuda", 1))


def test_a_lost_ranks_message_keeps_the_cause(group, monkeypatch):
    fault = RuntimeError(
        "NCCL error in: NCCLUtils.cpp:94, invalid usage\nncclInvalidUsage: This usually reflects "
        "invalid usage.\nLast error:\nDuplicate GPU detected : rank 0 and rank 1\n"
        "Exception raised from create at NCCLUtils.cpp:94\nframe #0: c10::Error"
    )
    monkeypatch.setattr(dist, "all_reduce", mock.Mock(side_effect=fault))
    with pytest.raises(ranks.LostRankError, match=r"Duplicate GPU detected : rank 0 and rank 1\)$"):
        ranks.ranks_of(group, torch.device("cpu")).sum(torch.ones(1))
