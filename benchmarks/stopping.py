"""How long Ctrl-C can go unheard, and whether time limits hold, on large siting jobs.

    python -m benchmarks.stopping [WORD ...]

Words choose the jobs whose titles have them. Python handles a signal only between calls into
compiled code, so the longest wait of a repeating timer's signal is the longest wait for Ctrl-C.
Seconds are those of the process, so run it on one thread.
"""

import io
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from types import FrameType
from typing import Any

import numpy as np

import gpupro
from gpupro import cli

_TICK = 0.05
_PATIENCE = 45  # seconds, after which a phase is interrupted
_FRAMES_SHOWN = 3


@contextmanager
def watched(title: str) -> Iterator[None]:
    """Print a phase's seconds, its longest wait, and where most of the time went."""
    start = last = time.process_time()
    waits = [(0.0, "")]
    busiest: Counter[str] = Counter()
    outcome, interrupted_at = "done", None

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal last, interrupted_at
        now = time.process_time()
        own = [one for one in traceback.extract_stack(frame) if "/gpupro/" in one.filename]
        waits.append((now - last, " < ".join(one.name for one in own[: -_FRAMES_SHOWN - 1 : -1])))
        busiest[" > ".join(one.name for one in own[1:12])] += round(1000 * (now - last))
        last = now
        if now - start > _PATIENCE and interrupted_at is None:
            interrupted_at = now
            raise KeyboardInterrupt

    signal.signal(signal.SIGPROF, tick)
    signal.setitimer(signal.ITIMER_PROF, _TICK, _TICK)
    try:
        yield
    except KeyboardInterrupt:
        outcome = f"ended {time.process_time() - (interrupted_at or last):.1f} s after Ctrl-C"
    except gpupro.InputError as error:
        outcome = f"refused: {error}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    wait, place = max(waits)
    seconds = time.process_time() - start
    print(f"| {title} | {seconds:.1f} | {wait:.2f} | {place} | {outcome} |", flush=True)
    if "--stacks" in sys.argv:
        for stack, milliseconds in busiest.most_common(10):
            print(f"    {milliseconds / 1000:.1f} s: {stack}", flush=True)


def points(count: int) -> np.ndarray:
    """At random, in a country of Germany's size."""
    return np.random.default_rng(0).uniform((47.5, 6), (54.5, 15), (count, 2))


def siting(count: int, **options: Any) -> gpupro.Siting:
    return gpupro.Siting.from_points(points(count), device="cpu", **options)


def command(count: int, flags: str) -> None:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        file = f"{folder}/points.csv"
        np.savetxt(file, points(count), "%.5f", ",", header="lat,lon", comments="")
        cli.main(
            [
                "select",
                file,
                "-k",
                "24",
                "--tau",
                "1",
                "--device",
                "cpu",
                *flags.format(folder).split(),
            ]
        )


def searches(f: gpupro.Siting) -> Iterator[tuple[str, Callable[[], object]]]:
    floods = gpupro.Hazards.within(f, 50)
    goal = {"mean_distance": 30.0} if f.units.is_distance else {"value": f.n / 3}
    for threat, hazards in ("any 1 lost", None), ("a flood", floods):
        options = {"time_limit": 1, "hazards": hazards}
        yield f"select in 1 s, {threat}", partial(gpupro.select, f, 24, 1, **options)
        yield f"fewest in 1 s, {threat}", partial(gpupro.fewest, f, 1, **goal, **options)
    yield (
        "select 1,000 in 1 s, a flood",
        partial(gpupro.select, f, min(1000, f.n // 2), 1, **options),
    )
    yield "select with no limit, a flood", partial(gpupro.select, f, 24, 1, hazards=floods)


JOBS = {
    "500 points": partial(siting, 500),
    "20,000 points": partial(siting, 20_000),
    "200,000 points": partial(siting, 200_000),
    "200,000 points within 10 km": partial(siting, 200_000, radius=10),
    "200,000 points within 300 km": partial(siting, 200_000, radius=300),
}
COMMANDS = [
    (20_000, "--time-limit 1"),
    (200_000, "--radius 5 --hazard-radius 100 --memory 1GB --time-limit 1 --report {}/plan.html"),
]


def main(words: list[str]) -> None:
    for f in siting(300), siting(300, radius=60):  # to compile the loops
        for title, search in searches(f):
            with suppress(gpupro.InputError):
                if "no limit" not in title:
                    search()
    print("| phase | seconds | longest wait for Ctrl-C | in | outcome |")
    for job, build in JOBS.items():
        titles = [title for title, _ in searches(siting(4))]
        wanted = [title for title in titles if all(word in f"{job}: {title}" for word in words)]
        built = []
        if wanted:
            with watched(f"{job}: building"):
                built.append(build())
        for title, search in searches(built[0]) if built else ():
            if title in wanted:
                with watched(f"{job}: {title}"):
                    search()
    for count, flags in COMMANDS:
        title = f"the command on {count:,} points, {flags}"
        if all(word in title for word in words):
            with watched(title):
                command(count, flags)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--stacks"])
