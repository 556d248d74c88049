"""Under a limit on the address space, as from `ulimit -v`, an objective fits or names the cure."""

import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import gpupro

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this limit")


@contextmanager
def room_for(size):
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + size, before[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize(
    "build", [gpupro.FeatureBased, gpupro.SaturatedCoverage, gpupro.ProbabilisticCoverage]
)
def test_the_concave_objectives(build):
    x = np.full((20_000, 1000), 0.5)
    build(x[:9].copy())  # so that the loops are compiled
    with room_for(x.nbytes // 3), pytest.raises(gpupro.TooLargeError, match="fewer items"):
        build(x)
