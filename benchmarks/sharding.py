"""Two ranks of one thread each, against one such rank."""

import os
import pickle
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import torch
import torch.distributed as dist

import gpupro
from benchmarks.harness import timed
from gpupro.core.memory import format_bytes

K, TAU, ROUNDS = 100, 7, 2


class Run(NamedTuple):
    picked: gpupro.Selection
    seconds: float
    matrix_bytes: int
    bytes_summed: int


def tiny50k(device: str) -> None:
    rounds = [(_launch(1, device), _launch(2, device)) for _ in range(ROUNDS)]
    if any(one.picked != two.picked for one, two in rounds):
        raise SystemExit("the ranks picked other items than one process did")
    alone, together = (median(run.seconds for run in runs) for runs in zip(*rounds, strict=True))
    print(f"one rank {alone:.3g} s, two {together:.3g} s; {alone / together:.2f}x as fast")
    print("by round:", *(f"{one.seconds / two.seconds:.2f}x" for one, two in rounds))
    one, two = rounds[0]
    whole, share = format_bytes(one.matrix_bytes), format_bytes(two.matrix_bytes)
    print(f"the matrix: {whole} alone, {share} on rank 0 of two")
    print(f"each rank contributes {format_bytes(two.bytes_summed / K)} to all-reduces per pick")


def _launch(size: int, device: str) -> Run:
    os.environ["OMP_NUM_THREADS"] = "1"  # NumPy's product does not heed `torch.set_num_threads`
    with tempfile.TemporaryDirectory() as folder:
        torch.multiprocessing.spawn(_rank, (size, device, Path(folder)), nprocs=size)
        return pickle.loads(Path(folder, "0").read_bytes())


def _rank(rank: int, size: int, device: str, folder: Path) -> None:
    if device != "cpu":
        torch.cuda.set_device(device := f"cuda:{rank}")
    backend = "gloo" if device == "cpu" else "nccl"
    dist.init_process_group(backend, (folder / "store").as_uri(), world_size=size, rank=rank)
    x = gpupro.datasets.read("tiny50k").values
    warm_up = gpupro.Exemplar(x[:5_000], center="rows", device=device, group=dist.group.WORLD)
    gpupro.pro(warm_up, K, TAU)
    dist.barrier()
    f, building = timed(
        lambda: gpupro.Exemplar(x, center="rows", device=device, group=dist.group.WORLD)
    )
    summed_while_building = getattr(f._storage.ranks, "bytes_summed", 0)
    picked, picking = timed(lambda: gpupro.pro(f, K, TAU))
    local = getattr(f._storage, "local", f._storage)
    figures = Run(
        picked,
        building + picking,
        local.screen.nbytes,
        getattr(f._storage.ranks, "bytes_summed", 0) - summed_while_building,
    )
    (folder / str(rank)).write_bytes(pickle.dumps(figures))
    dist.destroy_process_group()
