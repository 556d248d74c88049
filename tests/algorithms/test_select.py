from contextlib import nullcontext
from itertools import islice

import networkx as nx
import numpy as np
import pytest
import torch

import gpupro
from gpupro.algorithms.problem import Problem
from gpupro.core.effort import Effort
from gpupro.solver.attack.ranking import Ranking
from gpupro.solver.board import using
from gpupro.solver.bound.search import ROUNDS, Strategy
from gpupro.solver.bound.thresholds import Descent
from gpupro.solver.engines import engine_for
from gpupro.solver.search.neighbourhood import Choices, Neighbourhood
from gpupro.solver.search.swaps import TabuSearch
from tests import naive, problems
from tests.generated import clustered
from tests.problems import KINDS, make

BASELINES = ["greedy", "pro", "osu", "oblivious"]


def test_against_brute_force():
    for seed in range(100):
        random = np.random.default_rng(seed)
        n, k = int(random.integers(8, 15)), int(random.integers(2, 7))
        tau = int(random.integers(k))
        f, benefits = make(KINDS[seed % len(KINDS)], n, seed)
        results, best = [gpupro.select(f, k, tau)], naive.best_possible(benefits, k, tau)
        if "subsets" in set(results[0].trace.step):  # then branch and bound has not had its turn
            with using(skipped_steps={"subsets"}):
                results.append(gpupro.select(f, k, tau))
        for result in results:
            kept = naive.worst_case(benefits, result.indices, tau)
            assert result.attack.proved
            assert result.attack.value == pytest.approx(kept, rel=2e-6)
            assert result.upper_bound >= best * (1 - 1e-14)
            assert kept >= best * (1 - 1e-6)
            assert result.certified_ratio == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_respects_include_and_exclude(kind):
    f, benefits = make(kind, 11)
    singles = naive.gains(benefits, [])
    order = np.argsort(singles).tolist()
    limits = {"include": order[:2], "exclude": order[-3:]}
    bound = gpupro.upper_bound(f, 4, 1, **limits)
    assert naive.best_possible(benefits, 4, 1, **limits) * (1 - 1e-14) <= bound
    assert bound <= singles[[*order[:2], order[-5]]].sum() * (1 + 1e-4)


@pytest.mark.parametrize("epsilon", [1, 0.01])
def test_the_papers_counterexample(epsilon):
    n = 10
    table = {(): 0, (0,): n, (1,): epsilon, (2,): n - 1, (0, 1): n + epsilon, (0, 2): n, (1, 2): n}
    f = gpupro.SetFunction(lambda items: table.get(tuple(items), n + epsilon), 3)
    assert gpupro.optimal_adversary(f, gpupro.greedy(f, 2), 1).value == epsilon
    with nullcontext() if epsilon >= 1 else pytest.warns(UserWarning, match="not submodular"):
        assert gpupro.select(f, 2, 1).attack.value == n - 1
    assert (gpupro.check(f) is None) == (epsilon >= 1)


@pytest.fixture
def medium_search(tune):
    tune(work=1.5e9)


@pytest.fixture(scope="module")
def network():
    return gpupro.DomSet(nx.powerlaw_cluster_graph(1500, 3, 0.5, seed=0))


@pytest.mark.usefixtures("medium_search")
def test_beats_the_published_algorithms_repeatably(network):
    for f in network, gpupro.Exemplar(clustered(600, 16)):
        result = gpupro.select(f, 20, 4)
        rivals = [problems.ALGORITHMS[name](f, 20, 4) for name in BASELINES]
        assert result.attack.value > max(gpupro.optimal_adversary(f, s, 4).value for s in rivals)
        assert result.attack.value == gpupro.optimal_adversary(f, result, 4).value
        assert 0.8 < result.certified_ratio <= 1
        assert result == gpupro.select(f, 20, 4)


@pytest.mark.usefixtures("medium_search")
def test_any_tau_below_k(network):
    for tau in 60, 119:
        result = gpupro.select(network, 120, tau)
        assert len(result.attack.removed) == tau
        assert result.attack.value == network(set(result.indices) - set(result.attack.removed))
        assert result.attack.lower_bound <= result.attack.value <= result.upper_bound


def test_no_time_at_all_still_gives_a_certificate(network):
    result = gpupro.select(network, 20, 4, time_limit=0)
    worst = gpupro.optimal_adversary(network, result, 4).value
    assert result.attack.lower_bound <= worst <= result.attack.value
    assert result.upper_bound >= worst


def test_an_interrupt_carries_the_best_so_far(network, monkeypatch):
    def interrupted(*arguments, records=TabuSearch.records):
        yield from islice(records(*arguments), 1)
        raise KeyboardInterrupt

    monkeypatch.setattr(TabuSearch, "records", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        gpupro.select(network, 20, 4)
    best = caught.value.best
    assert best.stop_reason == "interrupted"
    assert best.attack.value == gpupro.optimal_adversary(network, best, 4).value
    assert (
        best.attack.value > gpupro.optimal_adversary(network, gpupro.greedy(network, 20), 4).value
    )


@pytest.mark.parametrize("kind", [problems.domset, problems.facility_dense, problems.coverage])
def test_swap_values_are_the_values_of_the_swapped_sets(kind):
    f, benefits = make(kind, 16)
    run = Problem.of(f, 7, None, None).losing(2)
    random, members = np.random.default_rng(0), np.arange(7)
    engine = engine_for(run)
    engine.bound_search(members)
    near = Neighbourhood(engine, engine.attacked(members), Effort())
    floor = near.working.floor * run.form.reported(1, 1)
    for _ in range(12):  # the tables are corrected from one selection and pool to the next
        attacks = np.unique([random.permutation(7) < 2 for _ in range(4)], axis=0)
        outside = ~np.isin(np.arange(16), members)
        swap = near.best_swap(members, attacks, Choices(np.ones(7, bool), outside, 1.0))

        def left(place, item, members=members, attacks=attacks):
            swapped = np.where(np.arange(7) == place, item, members)
            kept = (np.maximum(benefits, floor)[swapped[~attack]] for attack in attacks)
            return [rows.max(0).sum() - floor.sum() for rows in kept]

        assert [run.form.reported(u, 5) for u in swap.left] == pytest.approx(left(*swap[:2]))
        best = max(min(left(place, item)) for place in range(7) for item in np.flatnonzero(outside))
        assert min(left(*swap[:2])) == pytest.approx(best)
        members = np.where(np.arange(7) == random.integers(7), swap.item, members)


def test_saturate_is_robust_where_greedy_is_not():
    f = gpupro.DomSet(nx.karate_club_graph())
    greedy, plain, larger = (
        gpupro.greedy(f, 6),
        gpupro.saturate(f, 6, 2),
        gpupro.saturate(f, 6, 2, alpha=2),
    )
    assert (len(plain.indices), 6 < len(larger.indices) <= 12) == (6, True)
    left = [gpupro.optimal_adversary(f, s, 2).value for s in (greedy, plain, larger)]
    assert left[0] < left[1] < gpupro.upper_bound(f, 6, 2) < left[2]


def test_saturate_refuses_a_job_that_would_not_end(network):
    with pytest.raises(gpupro.InputError, match=r"too long.*use select"):
        gpupro.saturate(network, 500, 100)


def test_the_bound_allows_for_a_function_in_float32():
    class Sum(gpupro.Objective):
        def evaluate(self, sets):
            return weights[sets].sum(1)

    for seed in range(20):
        weights = torch.rand(7, generator=torch.Generator().manual_seed(seed))
        for f in Sum(7), gpupro.SetFunction(lambda items, w=weights: w[items].sum(), 7):
            best = f(weights.argsort(descending=True)[1:4]).item()
            assert best <= gpupro.upper_bound(f, 4, 1) < best * (1 + 1e-5)


@pytest.mark.parametrize(
    "kind", [problems.domset, problems.facility_dense, problems.exemplar_dense]
)
def test_every_strategy_bounds_the_optimum(kind):
    f, benefits = make(kind, 10)
    run, guide = Problem.of(f, 6, None, None), np.array(naive.greedy(benefits, 6))
    for tau in 1, 2, 3:
        best = naive.best_possible(benefits, 6, tau)
        for strategy in filter(None, (Strategy.of(6, tau, aimed) for aimed in range(tau + 1))):
            descent = Descent(run, run.form, strategy, Ranking.of(run.form, guide, 7), 6)
            for _ in range(ROUNDS):
                descent.advance(np.arange(10), 1, Effort())
                assert run.form.reported_bound(descent.proof().bound, 6) >= best * (1 - 1e-14)


def test_a_random_adversary_tightens_the_bound_where_items_have_twins():
    """Eight sites come in triplets. Against aimed removals alone, the bound would be all eight."""
    f = gpupro.FacilityLocation(np.repeat(np.eye(8), 3, axis=0))
    assert 6 <= gpupro.upper_bound(f, 10, 2) < 7.2
