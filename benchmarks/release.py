"""Running the same function on today's code and on the last release, each in a fresh process.

The function is defined at the top of a module of `benchmarks`, and that module must import under
both. Its arguments and its result are pickled. It warms itself up and times itself, so that
starting Python and compiling stay off the clock.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from benchmarks.harness import Measured

Result = TypeVar("Result")

RELEASE, COMMIT = "0.3.0", "b145bb3"
STAND_IN = "tests/gpu/standin.py"  # Each version has its own, beside its package.
_ROOT = Path(__file__).resolve().parent.parent


def under_today(function: Callable[..., Result], *arguments: Any) -> Result:
    return _in_fresh_process(partial(function, *arguments), _ROOT)


def under_release(function: Callable[..., Result], *arguments: Any) -> Result:
    return _in_fresh_process(partial(function, *arguments), checkout())


def against_release(
    title: str, job: Callable[..., Measured], *arguments: Any, rounds: int = 1
) -> tuple[Measured, Measured]:
    """Run `job` on both in turns, and print how they compare. Returns today's, then the release's.

    The seconds are medians, and the rest is from the first round. The caller checks the results.
    """
    turns = [(under_today(job, *arguments), under_release(job, *arguments)) for _ in range(rounds)]
    today, release = (_median_of(runs) for runs in zip(*turns, strict=True))
    ratio = release.seconds / today.seconds
    print(f"{title}: today {today}; {RELEASE} {release}; {ratio:.2f}x as fast", flush=True)
    return today, release


def _median_of(runs: tuple[Measured, ...]) -> Measured:
    first, seconds = runs[0], median(run.seconds for run in runs)
    return Measured(first.result, seconds, first.added_bytes, first.peak_bytes)


def checkout() -> Path:
    """A folder with the release's package. It is kept, so that its loops are compiled only once."""
    folder = _ROOT / "build" / "releases" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "gpupro", STAND_IN], cwd=_ROOT)
        unfinished = folder.with_name("unfinished")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unfinished, filter="data")
        unfinished.rename(folder)
    return folder


def _in_fresh_process(call: Callable[[], Result], package_parent: Path) -> Result:
    search_path = os.pathsep.join([str(package_parent), str(_ROOT)])
    with tempfile.TemporaryDirectory() as folder:
        letter = Path(folder, "call")
        letter.write_bytes(pickle.dumps(call))
        # With -P, the current folder and its gpupro do not come first in the search path.
        command = [sys.executable, "-P", "-m", __name__, str(letter), str(package_parent)]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": search_path}, check=True)
        return pickle.loads(letter.read_bytes())


def _answer(letter: Path, package_parent: Path) -> None:
    """Replace the call in `letter` by its result."""
    import gpupro

    if Path(gpupro.__file__).parent.parent != package_parent:
        raise SystemExit(f"gpupro came from {gpupro.__file__}, and not from {package_parent}")
    letter.write_bytes(pickle.dumps(pickle.loads(letter.read_bytes())()))


if __name__ == "__main__":
    _answer(*map(Path, sys.argv[1:]))
