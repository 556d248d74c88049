"""Time read_graph against pandas.read_csv on the Twitter graph.

Run with: GPUPRO_DATA=DIR python benchmarks/reading.py
"""

import gzip
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from gpupro.io import read_graph

REPEATS = 5


def compare(path: Path) -> tuple[float, float]:
    """Median seconds of gpupro and of pandas. They take turns, so that load affects both alike."""
    readers = (lambda: read_graph(path), lambda: pd.read_csv(path, sep=" ", header=None))
    times: tuple[list[float], list[float]] = ([], [])
    for _ in range(REPEATS):
        for reader, seconds in zip(readers, times, strict=True):
            start = time.perf_counter()
            reader()
            seconds.append(time.perf_counter() - start)
    return statistics.median(times[0]), statistics.median(times[1])


def main() -> None:
    packed = Path(os.environ.get("GPUPRO_DATA", ""), "twitter_combined.txt.gz")
    if not packed.is_file():
        sys.exit(f"Set GPUPRO_DATA to a folder that holds {packed.name}")
    lines = gzip.decompress(packed.read_bytes()).splitlines(keepends=True)
    print(f"{'file':<16}{'lines':>10}{'gpupro':>10}{'pandas':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        cases = {"gzip": (packed, len(lines))}
        for title, count in (("plain", len(lines)), ("plain, a tenth", len(lines) // 10)):
            path = Path(folder, f"{count}.txt")
            path.write_bytes(b"".join(lines[:count]))
            cases[title] = (path, count)
        del lines
        for title, (path, count) in cases.items():
            ours, theirs = compare(path)
            print(f"{title:<16}{count:>10,}{ours:>9.3f}s{theirs:>9.3f}s{ours / theirs:>7.2f}")


if __name__ == "__main__":
    main()
