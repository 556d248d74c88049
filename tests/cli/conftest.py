import json
from dataclasses import dataclass

import numpy as np
import pytest

from gpupro.cli import main

# Hubs 1 and 2 share the leaves 3 to 6, and 7 has two leaves of its own. At k = 2, tau = 1, greedy
# takes 1 and 7 and keeps 3; the best choice is both hubs, which keeps 5.
TWIN_HUBS = [(hub, leaf) for hub in (1, 2) for leaf in (3, 4, 5, 6)] + [(7, 8), (7, 9)]


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def words(self):
        """Standard output without its line breaks."""
        return " ".join(self.out.split())

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that has hubs.txt and points.npy, and check its status."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hubs.txt").write_text("".join(f"{a} {b}\n" for a, b in TWIN_HUBS))
    np.save(tmp_path / "points.npy", np.random.default_rng(0).normal(size=(30, 4)))

    def command(line, *more, status=0):
        outcome = Outcome(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return command


@pytest.fixture
def refused(run):
    """Run a command line that is a mistake, and return the message."""

    def command(line, *more):
        outcome = run(line, *more, status=2)
        assert outcome.out == ""
        return outcome.err

    return command
