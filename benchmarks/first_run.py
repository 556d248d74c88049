"""Whole programs, from starting Python to their answer, at first with no compiled code."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import gpupro
from benchmarks.harness import data_folder, print_row, timed
from benchmarks.release import RELEASE, under_release, under_today

LATER_RUNS = 3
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
                f"import gpupro; device = {device!r}",
                build.format(towns=str(data_folder() / "sites/towns_de.csv")),
                f"result = gpupro.select(f, {k}, {tau})",
                "print(result.indices, result.attack.value, result.upper_bound)",
            ]
        )
        cells = []
        both = under_today(_seconds, program), under_release(_seconds, program)
        for today, release in zip(*both, strict=True):
            cells += [f"{today:.2f} s", f"{release:.2f} s", f"{today / release:.2f}"]
        print_row(name, *cells)


def _seconds(program: str) -> tuple[float, float]:
    """Of the first run, and the median of the later ones, which must all print the same."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "GPUPRO_QUIET": "1"}
        del environment["GPUPRO_INTERPRET"]
        compileall.compile_dir(Path(gpupro.__file__).parent, quiet=1)  # as pip does
        # With -P, the package comes from PYTHONPATH, and not from the current folder.
        run = partial(
            subprocess.check_output, [sys.executable, "-P", "-c", program], env=environment
        )
        printed, seconds = zip(*(timed(run) for _ in range(1 + LATER_RUNS)), strict=True)
    if len(set(printed)) > 1:
        raise SystemExit(f"the runs printed different answers: {printed}")
    return seconds[0], median(seconds[1:])
