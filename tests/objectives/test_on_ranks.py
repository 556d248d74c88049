"""Weights, other targets, the default sample and rounding errors are the same on every rank."""

import networkx as nx
import numpy as np
import torch

import gpupro
from gpupro.matrix import choice
from tests import problems
from tests.generated import scattered
from tests.objectives import test_evaluator as evaluator
from tests.ranks import launch


def answers(rank, group):
    random, shared = np.random.default_rng(0), {"device": "cpu", "group": group}
    x, weights, graph = random.normal(size=(31, 4)), random.random(31), nx.cycle_graph(31)
    outlying = x * np.r_[1e15, np.ones(30)][:, None]
    from_vectors = gpupro.FacilityLocation.from_vectors
    objectives = [
        gpupro.DomSet(graph, weights=weights, **shared),
        gpupro.Influence(graph, probability=0.2, weights=weights, **shared).resample(),
        gpupro.Influence(graph, probability=0.2, weights=weights, samples=50_000, **shared),
        gpupro.FacilityLocation(x @ x.T, weights=weights, **shared),
        gpupro.Exemplar(x, weights=weights, targets=20, **shared),
        gpupro.Exemplar(scattered(200, 300), weights=random.random(200), **shared),
        from_vectors(x[:20], target_vectors=x, weights=weights, query=x[25:], avoid=x[3], **shared),
        from_vectors(x, metric="rbf", neighbors=3, weights=weights, **shared),
        gpupro.Exemplar(x, classes=np.arange(31) // 9, **shared),
        from_vectors(x, classes=np.arange(31) % 3, memory="12kB", **shared),
        from_vectors(x, classes=np.arange(31) % 3, neighbors=2, **shared),
        from_vectors(scattered(4100, 3), neighbors=2, targets=99, approximate=True, **shared),
        from_vectors(outlying, metric="dot", targets=range(1, 31), neighbors=9, **shared),
    ]
    return [
        (
            f.gains([[], [2, 5]]).tolist(),
            gpupro.greedy(f, 4),
            f._scale.uncertainty(np.arange(5), 99),
        )
        for f in objectives
    ]


def batches(group):
    """Every call of the evaluator, on each way in which ranks share an objective."""
    kinds = problems.domset, problems.facility_streamed, problems.features_sparse
    kinds += problems.sum_of_matrices, problems.graph_cut, evaluator.expected, evaluator.worst_group
    sets, found = torch.tensor(evaluator.ragged_sets()), []
    for kind in kinds:
        f, _ = problems.make(kind, evaluator.N, device="cpu", group=group)
        state = f.state(sets)
        state.add(state.gains().argmax(1))
        found += [f(sets), f.losses(sets), f.prefix_values(sets), state.value, state.gains(sets)]
        found += gpupro.batched.greedy_adversary(f, sets, 2)
        found += gpupro.batched.optimal_adversary(f, sets, 2)
        if f._form().matrix is not None:
            found.append(f.multilinear(torch.linspace(0, 1, f.n)))
    return [tensor.tolist() for tensor in found]


def screened_answers(rank, group):
    choice._SCREEN_WORTHWHILE = 10**6  # in a process of its own
    return answers(rank, group), batches(group)


def test_ranks_give_one_processs_answers(tmp_path):
    expected = answers(0, None)
    assert expected[-1][-1] > 0
    assert launch(2, tmp_path, screened_answers) == [(expected, batches(None))] * 2
