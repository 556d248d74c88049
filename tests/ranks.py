"""Real ranks on loopback, over Gloo.

They are forked from one fresh process, so that each need not import and load everything.
"""

import multiprocessing
import os
import pickle
import runpy
import socket
import sys
from datetime import timedelta
from pathlib import Path

import torch.distributed as dist

LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
PATIENCE = 120  # seconds, after which a rank is taken to hang


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def variables(rank, port="0", size=2):
    """As torchrun sets them."""
    numbers = {"RANK": str(rank), "LOCAL_RANK": str(rank), "WORLD_SIZE": str(size)}
    return LOOPBACK | numbers | {"MASTER_PORT": port}


def launch(size, folder, job):
    """What `job(rank, group)` returns on each rank."""
    statuses = _run_all(_run_job, [(rank, size, folder, job) for rank in range(size)])
    assert statuses == [0] * size
    return [pickle.loads(path.read_bytes()) for path in sorted(folder.glob("rank*"))]


def run_commands(*lines, first=(None, None)):
    """Each rank's output, errors and status. A rank calls its function in `first` beforehand.

    There is no torchrun, which would end the survivor and so hide a hang.
    """
    port, ranks = free_port(), range(len(lines))
    statuses = _run_all(_run_command, [(rank, port, lines[rank], first[rank]) for rank in ranks])
    printed = [[Path(f"{rank}.{end}").read_text() for end in ("out", "err")] for rank in ranks]
    return [(*texts, status) for texts, status in zip(printed, statuses, strict=True)]


def _run_all(target, arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    processes = [context.Process(target=target, args=own) for own in arguments]
    for process in processes:
        process.start()
    try:
        for process in processes:
            process.join(PATIENCE)
        return [process.exitcode for process in processes]
    finally:
        for process in processes:
            process.kill()


def _run_job(rank, size, folder, job):
    os.environ.update(LOOPBACK)
    store = (folder / "store").as_uri()
    dist.init_process_group("gloo", store, timedelta(seconds=90), world_size=size, rank=rank)
    (folder / f"rank{rank}").write_bytes(pickle.dumps(job(rank, dist.group.WORLD)))
    dist.destroy_process_group()


def _run_command(rank, port, line, first):
    os.environ.update(variables(rank, port))
    for stream, end in (sys.stdout, "out"), (sys.stderr, "err"):
        os.dup2(os.open(f"{rank}.{end}", os.O_WRONLY | os.O_CREAT), stream.fileno())
    if first:
        first()
    sys.argv[1:] = line.split()
    runpy.run_module("gpupro", run_name="__main__")
