import math

import pytest
import torch

import gpupro


@pytest.mark.parametrize(
    ("function", "violates"),
    [
        (lambda items: 1 + len(items), "normalized"),
        (lambda items: len(items) * (20 - len(items)), "monotone"),
        (lambda items: len(items) ** 1.5, "submodular"),
        (lambda items: len(items) + ({2, 5} <= set(items)), "submodular"),
    ],
)
def test_the_counterexample_is_real(function, violates):
    found = gpupro.check(gpupro.SetFunction(function, 20))
    assert found.violates == violates
    assert set(found.subset) <= set(found.superset)
    early, late = (function([*s, found.item]) - function(s) for s in (found.subset, found.superset))
    assert {"normalized": function([]) != 0, "monotone": late < 0, "submodular": late > early}[
        violates
    ]


@pytest.mark.parametrize("n", [1, 2, 40])
def test_a_sound_function_passes(n):
    assert gpupro.check(gpupro.SetFunction(lambda items: math.log1p(sum(items)), n)) is None


class Count(gpupro.Objective):
    def evaluate(self, sets):
        return torch.full((len(sets),), sets.shape[1])


def test_gains_that_disagree_with_values():
    class Wrong(Count):
        def evaluate_gains(self, chosen, candidates):
            return torch.full_like(candidates, 2)

    assert gpupro.check(Count(5)) is None
    assert gpupro.check(Wrong(5)).violates == "consistent"


def test_a_hook_of_the_wrong_shape_is_named():
    class Wrong(Count):
        def evaluate(self, sets):
            return super().evaluate(sets)[:, None]

    with pytest.raises(
        gpupro.InputError, match=r"Wrong.evaluate must return .* \[1\], not \[1, 1\]"
    ):
        Wrong(5)([0])
