import gc
import io
import os
import signal
import sys
from contextlib import ExitStack, redirect_stderr
from pathlib import Path

import pytest
import torch

from gpupro.core import progress
from gpupro.solver.board import using
from tests import both_ways
from tests.problems import SHORT_WORK

both_ways.install()
with redirect_stderr(io.StringIO()):  # or the first test to compile would find it in its output
    progress._note_first_run()

# A shell's background job ignores Ctrl-C, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

if not torch.cuda.is_available():  # Triton reads this once, when it is imported
    os.environ["TRITON_INTERPRET"] = "1"

# Tests start programs in other folders, and these must find gpupro where it is not installed.
TESTS = Path(__file__).parent
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(TESTS.parent), os.environ.get("PYTHONPATH")])
)

collect_ignore = ["bare", "preloaded.py"]  # importing these would hide packages, or run a search


class MissingPackages:
    """Python asks this finder last, so it hears of just the imports that are about to fail.

    A test that fails after such an import is skipped, also if gpupro has reworded the error.
    """

    def __init__(self):
        bare_image_lacks = (TESTS / "bare/missing.txt").read_text().split()
        self.optional, self.wanted = {*bare_image_lacks, "yaml"}, set()

    def find_spec(self, name, path=None, target=None):
        self.wanted |= {name} & self.optional

    def excuse(self, report, node):
        if report.failed and self.wanted:
            reason = f"needs {', '.join(sorted(self.wanted))}"
            report.outcome, report.longrepr = "skipped", (str(node.path), 0, reason)
        self.wanted.clear()
        return report


MISSING = MissingPackages()
sys.meta_path.append(MISSING)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return MISSING.excuse((yield), collector)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return MISSING.excuse((yield), item)


def pytest_collection_finish():
    """The modules and the tests live to the end, so the collector need not walk them each time."""
    gc.freeze()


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
def without_gpu(monkeypatch):
    """Makes the CPU the default device, as for a test that forks, which CUDA does not survive."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.fixture
def tune():
    """Changes the solver's settings until the test ends, as in `tune(work=1e8)`."""
    skipped = set()
    with ExitStack() as stack:

        def change(without=(), **changes):
            skipped.update(without)
            stack.enter_context(using(skipped_steps=frozenset(skipped), **changes))

        yield change


@pytest.fixture
def short_search(tune):
    """For tests of what `select` must get right however little it searches."""
    tune(work=SHORT_WORK)
