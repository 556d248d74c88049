"""The manual's recipe for streams, on a real graph."""

import networkx as nx
import numpy as np
import pytest

import gpupro
from tests.test_docs import PAGES, program_in


@pytest.mark.parametrize(("k", "one", "five"), [(10, 0.32, 1), (50, 0.30, 1)])
def test_several_summaries_outlast_deletions(data_folder, k, one, five):
    page = PAGES["coresets.md"].read_text()
    exec(program_in(page[page.index("## Streams") :]), recipe := {})
    graph = nx.read_edgelist(data_folder / "facebook_combined.txt.gz")
    sets = {node: {node, *graph[node]} for node in graph}
    f = gpupro.Coverage(sets)
    deleted = gpupro.greedy(f, k // 2).indices
    with_all_data = gpupro.greedy(f, k, exclude=deleted).value
    order = np.array_split(np.random.default_rng(0).permutation(list(sets)), 10)
    batches = [{node: sets[node] for node in part} for part in order]
    shares = []
    for copies in 1, 5:
        kept = recipe["summarize"](batches, k, copies)
        assert len(kept) == k * copies
        left = f.index(kept.keys() - {f.labels[item] for item in deleted})
        others = np.setdiff1d(range(f.n), left)
        shares.append(gpupro.greedy(f, min(k, len(left)), exclude=others).value / with_all_data)
    assert shares == pytest.approx([one, five], abs=0.005)
