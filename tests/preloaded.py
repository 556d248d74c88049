"""What the process from which the ranks are forked does once for them all."""

import os
import sys

import matplotlib.pyplot  # noqa: F401
import pandas  # noqa: F401
import torch

import gpupro
import gpupro.cli.commands
from gpupro.core.compiling import Loop
from gpupro.solver.board import using
from tests import problems

torch.set_num_threads(1)  # A pool of threads would hang in a fork.
if sys.platform == "linux":
    # A thread of Gloo's spins for a whole time slice if it interrupts the one that holds its lock.
    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
Loop.may_interpret = False
with using(work=problems.SHORT_WORK):
    for kind in problems.domset, problems.siting_mean:
        gpupro.select(problems.make(kind, 40, device="cpu")[0], 8, 3)
