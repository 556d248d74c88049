"""Objectives are combined item by item, so their labels must agree, also if they are 0 to n - 1."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpupro
from gpupro import Coverage, DomSet, InputError

SQUARE = np.array([[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]])
NAMED = Coverage({"x": "a", "y": "b", "z": "c"})
FROM_A_TABLE = [
    gpupro.Coverage,
    gpupro.DomSet,
    gpupro.Exemplar,
    gpupro.FacilityLocation,
    gpupro.FacilityLocation.from_vectors,
    gpupro.FeatureBased,
    gpupro.GraphCut,
    gpupro.LogDet,
    gpupro.LogDet.from_vectors,
    gpupro.ProbabilisticCoverage,
    gpupro.SaturatedCoverage,
    gpupro.Siting,
    lambda table: gpupro.Siting.from_points(table, metric="euclidean"),
    lambda table: gpupro.Influence(table, probability=1.0, samples=10),
]


def test_nodes_that_count_from_zero_are_labels():
    star = DomSet(nx.star_graph(3))
    with pytest.raises(InputError, match="item 0 is 3 in one objective and 0 in another"):
        DomSet(nx.Graph([(3, 0), (3, 1), (3, 2)])) + star
    with pytest.raises(InputError, match="item 0 is 0 in one objective and 'a'"):
        star + DomSet(nx.path_graph("abcd"))
    assert (star + DomSet.from_edges([(3, 0), (3, 1), (3, 2)]))([3]) == 6


@pytest.mark.parametrize("build", FROM_A_TABLE)
def test_a_table_and_its_sorted_copy_differ(build):
    table = pd.DataFrame(np.eye(3) if build is Coverage else SQUARE)
    f, copy = build(table), build(table.iloc[[2, 0, 1], [2, 0, 1]])
    for first in (f, 2 * f, f + build(table.to_numpy())):
        with pytest.raises(InputError, match="item 0 is 0 in one objective and 2"):
            first + copy
    assert (build(table.to_numpy()) + copy).labels == [2, 0, 1]
    assert (f + NAMED).labels == (0.5 * build(table.to_numpy()) + NAMED).labels == NAMED.labels
