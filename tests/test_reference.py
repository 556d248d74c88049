"""The real data, against values from a separate float64 implementation."""

import pandas as pd
import pytest

import gpupro
from gpupro.experiments.comparison import ALGORITHMS, call

FILES = {
    "facebook": "facebook_combined.txt.gz",
    "twitter": "twitter_combined.txt.gz",
    "twitter_as_listed": "twitter_combined.txt.gz",
    "tiny10k": "cifar-10-batches-bin/test_batch.bin",
    "molecules": "qm7b.mat",
}


@pytest.mark.parametrize("name", FILES)
def test_reference_values(data_file, name):
    reference, file = data_file("reference.csv"), data_file(FILES[name])
    if name == "twitter_as_listed":
        graph = gpupro.io.read_graph(file, directed=True)
        f = gpupro.DomSet(graph.adjacency)
    else:
        f = gpupro.datasets.load(name)
    rows = pd.read_csv(reference).query("data == @name")
    assert len(rows) >= 4
    for row in rows.itertuples():
        picked = call(ALGORITHMS[row.algorithm], f, row.k, tau=row.tau)
        greedy = gpupro.greedy_adversary(f, picked, row.tau)
        optimal = gpupro.optimal_adversary(f, picked, row.tau)
        expected = row.value, row.after_greedy_adversary, row.after_optimal_adversary
        tolerance = 0 if isinstance(f, gpupro.DomSet) else 1e-6
        assert (picked.value, greedy.value, optimal.value) == pytest.approx(
            expected, rel=tolerance
        ), row
        assert optimal.proved
