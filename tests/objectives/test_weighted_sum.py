"""`f + g` and `0.5 * f`. The contract suite has three such sums too."""

import numpy as np
import pytest

import gpupro
from gpupro import Coverage, InputError
from tests import naive, problems
from tests.problems import make
from tests.ranks import launch


@pytest.mark.parametrize("kind", problems.KINDS)
def test_a_multiple_has_the_same_picks_and_certificate(kind):
    f, _ = make(kind, 12)
    plain, scaled = gpupro.select(f, 4, 1), gpupro.select(np.float64(0.3) * f, 4, 1)
    assert scaled.indices == plain.indices
    assert scaled.attack.value == pytest.approx(0.3 * plain.attack.value, rel=1e-12)
    assert scaled.upper_bound == pytest.approx(0.3 * plain.upper_bound, rel=1e-12)


@pytest.mark.parametrize("seed", range(len(problems.KINDS)))
def test_any_two_kinds_against_brute_force(seed):
    random = np.random.default_rng(seed)
    (f, first), (g, second) = (
        make(problems.KINDS[seed], 9),
        make(random.choice(problems.KINDS), 9, 1),
    )
    a, b = 10.0 ** random.uniform(-2, 2, 2)
    formula = naive.Formula(9, lambda s: a * naive.value(first, s) + b * naive.value(second, s))
    result, best = gpupro.select(sum([a * f, g * b]), 4, 1), naive.best_possible(formula, 4, 1)
    assert result.attack.value == pytest.approx(best, rel=2e-6)
    assert result.upper_bound >= best * (1 - 1e-14)
    assert result.optimal


def test_a_sum_of_matrices_is_one_and_is_explained():
    f, g = Coverage({"x": "ab", "y": "b"}), Coverage([["p"], ["q"]])
    both = 2 * (f + 0.25 * g) + 0 * f
    assert both._form().matrix.width == 4
    explained = gpupro.explain(both, [0, 1])
    assert explained.picks[["label", "serves"]].to_numpy().tolist() == [["x", 4.5], ["y", 0.5]]
    assert explained.total == 5
    assert gpupro.select(0 * f, 2, 1).attack.value == 0
    assert gpupro.select(gpupro.WorstOf([0 * f, g]), 2, 1).attack.value == 0
    assert gpupro.select(gpupro.Expected(0 * f, 0.1), 2, 0).value == 0


def test_a_term_lost_to_rounding_voids_the_proof():
    f = 1e18 * Coverage(["a", "", ""]) + 0.3 * Coverage(["", "b", "cd"])
    attack = gpupro.optimal_adversary(f, range(3), 2)
    assert not attack.proved
    assert attack.lower_bound <= 0.3 <= attack.value


def test_a_users_flawed_term_voids_the_bound():
    square = gpupro.SetFunction(lambda items: len(items) ** 2, 3)
    with pytest.warns(UserWarning, match="not submodular"):
        assert gpupro.select(Coverage(["a", "b", "c"]) + square, 2, 1).upper_bound is None


def test_mistakes_are_named():
    f = Coverage({"x": "a", "y": "b"})
    with pytest.raises(InputError, match="2 and 3 items"):
        f + Coverage(["a", "b", "c"])
    with pytest.raises(InputError, match="item 0 is 'x' in one objective and 'y'"):
        f + Coverage({"y": "a", "x": "b"})
    with pytest.raises(InputError, match="weight must be a finite number of 0 or more"):
        -1 * f
    for operation in (lambda: f + 1, lambda: f * f):
        with pytest.raises(TypeError):
            operation()


def selections(rank, group):
    kinds = [problems.sum_of_matrices, problems.sum_of_kinds, *problems.WITH_SQUARES[::2]]
    return [gpupro.select(make(kind, 25, device="cpu", group=group)[0], 4, 1) for kind in kinds]


def test_ranks_give_one_processs_answers(tmp_path):
    assert launch(2, tmp_path, selections) == [selections(0, None)] * 2
