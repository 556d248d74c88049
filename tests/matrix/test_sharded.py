"""A matrix that is divided among ranks gives the answers of a whole one."""

import os
from unittest import mock

import networkx as nx
import numpy as np
import pytest

import gpupro
from gpupro.core.ranks import LostRankError
from gpupro.matrix import choice
from gpupro.matrix.bounds import MirroredBound
from gpupro.objectives.forms import stored_matrix as matrix_form
from gpupro.solver.board import using
from tests import problems
from tests.generated import clustered, scattered
from tests.problems import ALGORITHMS, SHORT_WORK, SampleOnly, make
from tests.ranks import launch


def answers(**options):
    """Uneven shards, a shard with no targets, and each storage."""
    kinds = (
        problems.exemplar_pixels,
        problems.facility_dense,
        problems.facility_neighbors,
        problems.coverage,
    )
    graph = nx.powerlaw_cluster_graph(101, 2, 0.5, seed=0)
    objectives = [
        gpupro.DomSet(graph, **options),
        gpupro.Exemplar(clustered(250, 300), **options),
        gpupro.Exemplar(
            clustered(40, 5), targets=[3, 9], normalize=True, center="columns", **options
        ),
        gpupro.Coverage(["a", "", "a", "a", "", "", "a", ""], **options),
        gpupro.Exemplar(clustered(100, 5), memory="25kB", **options),
        SampleOnly(graph, probability=0.2, samples=500, **options),
        *(make(kind, 20, **options)[0] for kind in kinds),
    ]
    with mock.patch.object(choice, "coded_if_better", return_value=None):
        objectives.append(gpupro.Exemplar(scattered(251, 300), **options))
    assert isinstance(
        getattr(objectives[-1]._storage, "local", objectives[-1]._storage).screen, MirroredBound
    )
    results = []
    for index, f in enumerate(objectives):
        names = list(ALGORITHMS) if index < 2 else ["pro", "select"]
        results += [ALGORITHMS[name](f, 6, 2) for name in names]
        results += [
            gpupro.greedy_adversary(f, range(6), 2),
            gpupro.optimal_adversary(f, range(6), 3),
        ]
        results += [f([[0], [1, 2]]).tolist(), f.gains([1]).tolist()]
    towns, benefits = make(problems.siting_mean, 24, **options)
    results += [*problems.under_threats(towns), problems.fair_to_thirds(towns, benefits.shape[1])]
    return results, [f._storage.width for f in objectives]


def shorten(set_attribute):
    set_attribute(choice, "_SCREEN_WORTHWHILE", 10**6)
    set_attribute(matrix_form, "_LONG_ROW", 20)


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch, using(work=SHORT_WORK):
        shorten(patch.setattr)
        return answers(device="cpu")


@pytest.mark.parametrize("size", [2, 3])
def test_ranks_give_one_processs_answers(tmp_path, alone, size):
    expected, widths = alone
    ranks = launch(size, tmp_path, everything)
    for results, _, timed, complaints in ranks:
        assert results == expected
        assert timed == ranks[0][2]
        causes = ["different data", "different data", "memory budget", "NaN", "different seeds"]
        assert [cause in text for cause, text in zip(causes, complaints, strict=True)] == [True] * 5
    assert np.sum([rank[1] for rank in ranks], axis=0).tolist() == widths
    assert ranks[0][1][3] == 0


@using(work=SHORT_WORK)
def everything(rank, group):
    shorten(setattr)
    results, widths = answers(device="cpu", group=group)
    f = gpupro.DomSet(nx.powerlaw_cluster_graph(500, 4, 0.5, seed=1), device="cpu", group=group)
    # Clocks never agree, so give each rank a limit of its own.
    timed = [
        gpupro.select(f, 30, 8, time_limit=0.5 + 0.3 * rank),
        gpupro.optimal_adversary(f, range(60), 25, time_limit=0.05 * rank),
    ]
    # One rank has no room for its half of the products, so all must do without halves.
    x, memory = scattered(251, 300), "600kB" if rank else None
    unequal = gpupro.Exemplar(x, memory=memory, device="cpu", group=group)
    assert not isinstance(unequal._storage.local.screen, MirroredBound)
    assert gpupro.greedy(unequal, 20) == gpupro.greedy(gpupro.Exemplar(x, device="cpu"), 20)
    complaints = []
    shared = {"device": "cpu", "group": group}
    for mistake in (
        lambda: gpupro.Exemplar(np.roll(clustered(20, 5), rank, axis=0), **shared),
        lambda: gpupro.DomSet(np.eye(9, k=1 + rank), **shared),
        lambda: gpupro.Exemplar(clustered(20, 5), memory=100 if rank else None, **shared),
        lambda: gpupro.FacilityLocation([[np.nan if rank else 1, 2, 3]], **shared),
        lambda: gpupro.stochastic_greedy(f, 5, seed=rank),
    ):
        with pytest.raises(gpupro.InputError) as caught:
            mistake()
        complaints.append(str(caught.value))
    if rank == 0:  # without `group`, no collective starts, or this would hang
        gpupro.greedy(gpupro.DomSet(nx.path_graph(5), device="cpu"), 2)
    return results, widths, timed, complaints


def test_a_dead_rank_is_an_error_and_not_a_hang(tmp_path):
    assert "lost contact" in launch(2, tmp_path, outlive_the_other)[0]


def outlive_the_other(rank, group):
    f = gpupro.DomSet(nx.path_graph(50), device="cpu", group=group)
    if rank == 1:
        os._exit(0)
    with pytest.raises(LostRankError) as caught:
        gpupro.select(f, 5, 1)
    return str(caught.value)
