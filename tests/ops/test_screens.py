"""Every back end's selections from products, against plain NumPy."""

from itertools import pairwise

import numpy as np
import pytest
import torch

from gpupro.core.devices import to_device, to_host
from gpupro.ops.rows import offsets_of
from gpupro.ops.screens import ScreenSide


def side(random, count, dtype, device):
    """Small whole numbers and powers of two, which no float32 product rounds."""
    scales = 2.0 ** -random.integers(6, 9, count) if dtype == np.int8 else np.ones(count)
    vectors = random.integers(-7, 8, (count, 9)) / (1 if dtype == np.int8 else 64)
    arrays = vectors.astype(dtype), np.float32(scales), np.float32(random.integers(9, size=count))
    return (
        ScreenSide(*(to_device(array, device) for array in arrays)),
        vectors * scales[:, None],
        arrays[2],
    )


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
@pytest.mark.parametrize("width", [1, 64, 333])
def test_sums_above_their_floors(back_end, dtype, width):
    (operators, device), random = back_end, np.random.default_rng(0)
    rows, left, left_bias = side(random, 21, dtype, device)
    columns, right, right_bias = side(random, width, dtype, device)
    true_sums = 256 * left @ right.T + left_bias[:, None] + right_bias
    sums = to_host(operators.side_sums(rows, columns, 256.0))
    assert 0 <= (sums - true_sums).min() <= (sums - true_sums).max() < 0.5

    floors = np.float32(random.integers(16, size=21))
    floors[:2] = -np.inf, np.inf
    found = operators.sums_above(rows, columns, 256.0, to_device(floors, device)).on_host()
    is_kept = sums > floors[:, None]
    assert np.diff(found.offsets).tolist() == is_kept.sum(1).tolist()
    assert found.targets.tolist() == is_kept.nonzero()[1].tolist()
    assert found.benefits.tolist() == sums[is_kept].tolist()

    states = random.integers(16, size=(2, width)).astype(float)
    gains = operators.side_gains(rows, columns, 256.0, to_device(states, device))
    assert to_host(gains) == pytest.approx((sums - states[:, None]).clip(0).sum(2), rel=1e-12)


@pytest.mark.parametrize("levels", [1, 4, 10**9])
def test_the_highest_of_ragged_rows_with_ties_to_the_first(back_end, levels):
    (operators, device), random = back_end, np.random.default_rng(0)
    offsets = offsets_of(np.array([7, 8, 300, *random.integers(7, 60, 20)]))
    values = random.integers(levels, size=offsets[-1]) - 2.0
    expected = [
        sorted(start + np.argsort(-values[start:stop], kind="stable")[:7])
        for start, stop in pairwise(offsets)
    ]
    assert operators.highest_in_rows(offsets, to_device(values, device), 7).tolist() == expected


def test_paired_products(back_end):
    (operators, device), random = back_end, np.random.default_rng(0)
    left, right = random.integers(-(2**20), 2**20, (2, 30, 50))
    rows, columns = random.integers(30, size=(2, 200))
    vectors = (to_device(side, device, torch.float32) for side in (left, right))
    found = operators.paired_products(*vectors, to_device(rows, device), to_device(columns, device))
    assert found.tolist() == (left @ right.T)[rows, columns].tolist()
