"""`read_graph` against `pandas.read_csv`, which only parses, on Twitter's lines."""

import gzip
import os
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import medians, report_growth
from gpupro.io import read_graph


def twitter_lines(device: str) -> None:
    packed = Path(os.environ["GPUPRO_DATA"], "twitter_combined.txt.gz")
    text = gzip.decompress(packed.read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        files = {
            "gzip": packed,
            "plain": Path(folder, "all.txt"),
            "a tenth": Path(folder, "tenth.txt"),
        }
        files["plain"].write_bytes(text)
        files["a tenth"].write_bytes(text[: text.index(b"\n", len(text) // 10) + 1])
        for title, path in files.items():
            theirs = partial(pd.read_csv, path, sep=" ", header=None)
            ours, pandas = medians(partial(read_graph, path), theirs, repeats=5)
            report_growth(f"{title}, pandas against gpupro", pandas, ours)
