import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
import torch

from gpupro.runtime.compiling import NOTICE
from gpupro.solver.settings import current_settings, using

NOTICE.is_due = False  # or the first test to compile a loop would find it in its output

# A shell's background job ignores Ctrl-C, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

if not torch.cuda.is_available():  # Triton reads this once, when it is imported
    os.environ["TRITON_INTERPRET"] = "1"


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of day, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def data_folder():
    """The real data sets, which are not part of the repository."""
    if not os.environ.get("GPUPRO_DATA"):
        pytest.skip("GPUPRO_DATA is not set")
    return Path(os.environ["GPUPRO_DATA"])


@pytest.fixture
def data_file(data_folder):
    """One of the real files. Without it the test is skipped, since gpupro would download it."""

    def find(name):
        if not (data_folder / name).exists():
            pytest.skip(f"GPUPRO_DATA has no {name}")
        return data_folder / name

    return find


@pytest.fixture
def tune():
    """Changes the solver's settings until the test ends, as in `tune(schedule={"work": 1e8})`."""
    with ExitStack() as stack:

        def change(without=(), **groups):
            stack.enter_context(using(current_settings().changed(**groups).without(*without)))

        yield change


@pytest.fixture
def short_search(tune):
    """For tests of what `select` must get right however little it searches."""
    tune(schedule={"work": 1e8})
