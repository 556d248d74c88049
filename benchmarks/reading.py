"""The readers against `pandas.read_csv` and the formats' own libraries, which only parse."""

import csv
import gzip
import json
import os
import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.harness import medians, report_growth
from gpupro.io import read, read_graph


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
            ours, pandas = medians(partial(read_graph, path, directed=False), theirs, repeats=5)
            report_growth(f"{title}, pandas against gpupro", pandas, ours)


def other_formats(device: str, nodes: int = 50_000, items: int = 10_000) -> None:
    from sklearn.datasets import dump_svmlight_file, load_svmlight_file

    graph = nx.gnm_random_graph(nodes, 10 * nodes, seed=0)
    vectors = np.random.default_rng(0).normal(size=(items, 100)).round(5)
    embeddings = pd.DataFrame({"id": range(items), "embedding": vectors.tolist()})
    words = pd.DataFrame(vectors, [f"word{i}" for i in range(items)])
    jobs = {  # how to write the file, and how the peer reads it
        "edge list, networkx": (partial(nx.write_edgelist, graph), nx.read_edgelist),
        "adjacency list, networkx": (partial(nx.write_adjlist, graph), nx.read_adjlist),
        "embeddings in CSV, pandas": (
            embeddings.to_csv,
            partial(pd.read_csv, converters={"embedding": json.loads}),
        ),
        "JSON Lines, pandas": (
            partial(embeddings.to_json, orient="records", lines=True),
            partial(pd.read_json, lines=True),
        ),
        "GloVe, pandas": (
            partial(words.to_csv, sep=" ", header=False),
            partial(pd.read_csv, sep=" ", header=None, quoting=csv.QUOTE_NONE),
        ),
        "libsvm, scikit-learn": (
            partial(dump_svmlight_file, vectors, np.ones(items)),
            load_svmlight_file,
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "data"))
        for title, (write, theirs) in jobs.items():
            write(path)
            ours, peer = medians(partial(read, path), partial(theirs, path))
            report_growth(f"{title} against gpupro", peer, ours)
