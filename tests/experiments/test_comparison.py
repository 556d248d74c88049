from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpupro
from gpupro.experiments import comparison

DEFAULTS = ["greedy", "osu", "pro", "oblivious_greedy"]


@pytest.fixture(scope="module")
def f():
    return gpupro.DomSet(nx.gnm_random_graph(60, 110, seed=3))


def worst_by_brute_force(f, items, tau):
    return f([list(kept) for kept in combinations(items, len(items) - tau)]).min().item()


def run_alone(name, f, k, tau, **options):
    return getattr(gpupro, name)(f, k, *([] if name == "greedy" else [tau]), **options)


def counted(monkeypatch, name):
    calls, function = [], getattr(comparison, name)

    def spy(*args, **options):
        calls.append(args)
        return function(*args, **options)

    monkeypatch.setattr(comparison, name, spy)
    return calls


@pytest.mark.parametrize("options", [{}, {"include": [7, 2], "exclude": [0, 11, 30]}])
def test_every_row_is_what_the_algorithm_gives_alone(f, options):
    frame = gpupro.compare(f, [2, 4, 5, 7, 9], range(3), **options)
    assert len(frame) == 5 * 3 * 4
    for row in frame.itertuples():
        if row.fits:
            alone = run_alone(row.algorithm, f, row.k, row.tau, **options)
            worst = worst_by_brute_force(f, alone.indices, row.tau)
            assert (row.value, row.robust_value, row.lower_bound) == (alone.value, worst, worst)
            assert row.proved
        elif row.tau < row.k:
            with pytest.raises(gpupro.InputError, match="do not fit"):
                run_alone(row.algorithm, f, row.k, row.tau, **options)


def test_prefixes_of_vectors_have_the_values_of_separate_runs():
    f = gpupro.Exemplar(np.random.default_rng(0).normal(size=(80, 5)))
    for row in gpupro.compare(f, [5, 9], 2).itertuples():
        assert row.value == run_alone(row.algorithm, f, row.k, row.tau).value


def test_columns_and_order(f):
    frame = gpupro.compare(f, np.array([6, 5, 6]), iter([1]))
    assert " ".join(frame.columns) == (
        "algorithm k tau value robust_value lower_bound proved upper_bound "
        "seconds evaluations fits note"
    )
    assert frame["algorithm"].tolist() == 2 * DEFAULTS
    assert frame["k"].tolist() == 4 * [5] + 4 * [6]
    assert frame["upper_bound"].isna().all()


def test_a_case_that_does_not_fit_is_a_marked_row(f):
    frame = gpupro.compare(f, [3, 8], 3, algorithms=["greedy", "osu"])
    assert frame["fits"].tolist() == [False, False, True, False]
    marked = frame[~frame["fits"]]
    assert marked[["value", "robust_value", "seconds", "evaluations"]].isna().all(axis=None)
    assert not marked["proved"].any()
    assert "would remove all" in frame["note"][0]
    assert "need 9 items" in frame["note"][3]


def test_the_refusal_of_saturate_is_a_marked_row(f, monkeypatch):
    monkeypatch.setattr("gpupro.solver.saturate._MOST_WORK", 0)
    (row,) = gpupro.compare(f, 4, 1, algorithms="saturate").itertuples()
    assert not row.fits
    assert "too long" in row.note


def test_runs_and_attacks_are_not_repeated(f, monkeypatch):
    runs, attacks = counted(monkeypatch, "_run"), counted(monkeypatch, "attack_within")
    gpupro.compare(f, [4, 6, 8], [0, 1])
    assert len(runs) == 1 + 3 * 2
    assert len(attacks) == len({(tuple(items), tau) for _, items, tau in attacks}) < 4 * 3 * 2


def test_a_prefix_reports_the_cost_of_the_run_that_made_it(f):
    small, large = gpupro.compare(f, [5, 9], 2, algorithms="pro").itertuples()
    assert (small.note, large.note) == ("a prefix of the run at k = 9", "")
    assert small.evaluations == large.evaluations == gpupro.pro(f, 9, 2).evaluations
    assert small.seconds == large.seconds


def test_random_algorithms_run_at_every_k_with_the_right_seed(f):
    sloppy = partial(gpupro.stochastic_greedy, epsilon=0.8)
    algorithms = {
        "given": sloppy,
        "fixed": partial(sloppy, seed=9),
        "inner": partial(gpupro.pro, subroutine=sloppy),
    }
    frame = gpupro.compare(f, [5, 9], 1, algorithms=algorithms, seed=4)
    expected = [
        selection.value
        for k in (5, 9)
        for selection in (sloppy(f, k, seed=4), sloppy(f, k, seed=9), algorithms["inner"](f, k, 1))
    ]
    assert frame["value"].tolist() == expected
    assert (frame["note"] == "").all()


def test_the_greedy_adversary_proves_nothing():
    f = gpupro.Coverage(["abcd", "abcd", "e", "f"])
    rows = pd.concat(
        gpupro.compare(f, 4, 2, algorithms="greedy", adversary=adversary)
        for adversary in ("optimal", "greedy")
    )
    assert rows["robust_value"].tolist() == [2, 4]
    assert rows["proved"].tolist() == [True, False]


def test_select_brings_its_certificate():
    f = gpupro.Coverage(["abcd", "abc", "e"])
    frame = gpupro.compare(f, 2, 1, algorithms=["greedy", "select"])
    assert frame["robust_value"].tolist() == [1, 3]
    assert frame["upper_bound"].fillna(-1).tolist() == [-1, 3]


def test_notes_tell_of_samples_and_of_other_sizes():
    f = gpupro.Exemplar(np.random.default_rng(0).normal(size=(30, 4)), targets=10)
    algorithms = {"half": lambda f, k: gpupro.greedy(f, k // 2)}
    (note,) = gpupro.compare(f, 6, 1, algorithms=algorithms)["note"]
    assert note.startswith("has 3 items; measured on ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": []}, "k is empty"),
        ({"k": 2.5}, "whole number"),
        ({"k": [5, 61]}, "more than the 60 items"),
        ({"tau": "12"}, "whole number"),
        ({"algorithms": ["best"]}, "no algorithm 'best'"),
        ({"algorithms": []}, "algorithms is empty"),
        ({"algorithms": [gpupro.pro]}, "give each callable a name"),
        ({"algorithms": {"mine": lambda f, k: None}}, "must return a gpupro.Selection"),
        ({"algorithms": {"mine": lambda f, k: range(6)}}, "'mine' picked 6 items, more than k = 5"),
        ({"algorithms": {"mine": lambda f, k: [3, 4, 3]}}, "item 3 more than once"),
        ({"algorithms": {"mine": lambda f, k: [3, 60]}}, "out of range"),
        ({"algorithms": {"mine": lambda f, k, include: [3, 4]}, "include": [1]}, "left out item 1"),
        ({"algorithms": {"mine": lambda f, k, exclude: [1, 4]}, "exclude": [1]}, "picked item 1"),
        (
            {
                "algorithms": {"mine": lambda f, k, constraints: [1, 2, 3]},
                "constraints": gpupro.Budget([1] * 60, 2),
            },
            "does not meet",
        ),
        ({"algorithms": {"mine": lambda f, k: None}, "exclude": [1]}, "no parameter exclude"),
        ({"adversary": "kind"}, "'optimal' or 'greedy'"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_mistakes_are_named(f, options, message):
    with pytest.raises(gpupro.InputError, match=message):
        gpupro.compare(f, **{"k": 5, "tau": 1} | options)


def test_a_users_algorithm_is_rescored_and_its_evaluations_are_counted(f):
    def boasting(f, k):
        attack = gpupro.Attack([0], [0], 900.0, 900.0, True)
        return gpupro.Selection([0, 1, 2], [0, 1, 2], 999.0, attack=attack, upper_bound=900.0)

    def by_degree(f, k):
        f([[0], [1]])
        return f.gains([]).topk(k).indices

    algorithms = {"a": boasting, "b": by_degree, "c": lambda f, k: gpupro.greedy(f, k).indices}
    a, b, c = gpupro.compare(f, 3, 1, algorithms=algorithms).itertuples()
    assert (a.value, a.robust_value) == (f([0, 1, 2]), worst_by_brute_force(f, [0, 1, 2], 1))
    assert np.isnan(a.upper_bound)
    assert b.value == f(by_degree(f, 3))
    assert (a.evaluations, b.evaluations) == (0, 2 + f.n)
    assert c.evaluations == gpupro.greedy(f, 3).evaluations


def test_a_table_of_distances_states_them():
    f = gpupro.Siting([[1, 9, 4], [7, 3, 5], [8, 8, 8]], unserved=10)
    (row,) = gpupro.compare(f, 2, 1, algorithms="select").itertuples()
    figures = row.mean_distance, row.robust_mean_distance, row.least_mean_distance
    assert figures == pytest.approx((8 / 3, 5, 5))
