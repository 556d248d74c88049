"""Apple's Accelerate sets floating-point flags in products of finite numbers. None may surface."""

import numpy as np
import pytest

import gpupro
from tests.generated import scattered


@pytest.fixture
def like_accelerate(monkeypatch):
    """Returns the list of the products that were made."""
    calls, matmul = [], np.matmul

    def with_false_flags(*arguments, **options):
        calls.append(np.array([1.0, 0.0, 1e300]) / np.array([0.0, 0.0, 1e-300]))
        return matmul(*arguments, **options)

    monkeypatch.setattr(np, "matmul", with_false_flags)
    return calls


@pytest.mark.parametrize(
    "build",
    [
        gpupro.Exemplar,
        lambda x, device: gpupro.FacilityLocation.from_vectors(x, neighbors=3, device=device),
        lambda x, device: gpupro.GraphCut(np.abs(np.einsum("id,jd", x, x)), device=device),
    ],
)
def test_false_flags_are_no_warning(like_accelerate, build):
    with np.errstate(all="raise", under="ignore"):
        gpupro.greedy(build(scattered(600, 8), device="cpu"), 3)
    assert like_accelerate
