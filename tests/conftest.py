import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The real data sets, which are not part of the repository."""
    if not os.environ.get("GPUPRO_DATA"):
        pytest.skip("GPUPRO_DATA is not set")
    return Path(os.environ["GPUPRO_DATA"])


@pytest.fixture
def short_search(monkeypatch):
    """For tests of what `select` must get right however little it searches."""
    monkeypatch.setattr("gpupro.algorithms.select._WORK", 2e8)
