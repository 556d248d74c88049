"""Whole programs, from starting Python to their answer, at first with no compiled code."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import gpupro
from benchmarks.harness import data_folder, print_row, timed
from benchmarks.release import RELEASE, checkout

LATER_RUNS = 5
_TOWNS = """import pandas
towns = pandas.read_csv({towns!r}).nlargest(%d, "population")
f = gpupro.Siting.from_points(towns, weights="population", device=device)"""
_VECTORS = """import numpy
f = gpupro.Exemplar(numpy.random.default_rng(0).random((%d, 32), "float32"), device=device)"""
_GRAPH = "import networkx; f = gpupro.DomSet(networkx.%s, device=device)"
JOBS = {  # what builds f, k and tau
    "Les Miserables": (_GRAPH % "les_miserables_graph()", 8, 2),
    "karate club": (_GRAPH % "karate_club_graph()", 6, 2),
    "40 vectors": (_VECTORS % 40, 6, 1),
    "40 towns": (_TOWNS % 40, 5, 1),
    "30 towns": (_TOWNS % 30, 7, 2),
    "a ring of 40": (_GRAPH % "watts_strogatz_graph(40, 4, 0.2, seed=0)", 6, 1),
    "1,500 vectors": (_VECTORS % 1_500, 20, 2),
    "300 towns": (_TOWNS % 300, 8, 1),
    "Facebook": ('f = gpupro.datasets.load("facebook", device=device)', 50, 7),
}


def against_release(device: str) -> None:
    print_row("job", "first run", RELEASE, "share", "later run", RELEASE, "share")
    for name, (build, k, tau) in JOBS.items():
        program = "\n".join(
            [
                f"import gpupro, os; device = {device!r}",
                "assert gpupro.__path__ == [os.path.join(os.environ['PYTHONPATH'], 'gpupro')]",
                build.format(towns=str(data_folder() / "sites/towns_de.csv")),
                f"result = gpupro.select(f, {k}, {tau})",
                "print(result.indices, result.attack.value, result.upper_bound)",
            ]
        )
        cells = []
        for today, release in _seconds(program):
            cells += [f"{today:.2f} s", f"{release:.2f} s", f"{today / release:.2f}"]
        print_row(name, *cells)


def _seconds(program: str) -> tuple[np.ndarray, np.ndarray]:
    """Today's and the release's: of the first run, and the median of the later ones.

    The two take turns, since a shared machine's speed drifts.
    """
    with tempfile.TemporaryDirectory() as caches:
        folders = Path(gpupro.__file__).parents[1], checkout()
        runs = [_runner(program, one, Path(caches, str(at))) for at, one in enumerate(folders)]
        turns = [[timed(run) for run in runs] for _ in range(1 + LATER_RUNS)]
    if len(printed := {today[0] for today, _ in turns}) > 1:
        raise SystemExit(f"the runs printed different answers: {printed}")
    seconds = np.array([[seconds for _, seconds in turn] for turn in turns])
    return seconds[0], np.median(seconds[1:], 0)


def _runner(program: str, package_parent: Path, cache: Path) -> Callable[[], bytes]:
    compileall.compile_dir(package_parent / "gpupro", quiet=1)  # as pip does
    settings = {"PYTHONPATH": str(package_parent), "NUMBA_CACHE_DIR": str(cache)}
    environment = os.environ | settings | {"GPUPRO_QUIET": "1"}
    del environment["GPUPRO_INTERPRET"]
    # With -P, the package comes from PYTHONPATH, and not from the current folder.
    return partial(subprocess.check_output, [sys.executable, "-P", "-c", program], env=environment)
