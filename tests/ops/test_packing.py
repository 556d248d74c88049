"""Every back end's packed bounds and rounded vectors, against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse
import torch

from gpupro.core.devices import to_device, to_host
from gpupro.ops.rows import SparseRows
from gpupro.ops.screens import PackedRows


@pytest.mark.parametrize("code_bits", [11, 25])
def test_packed_benefits_are_rounded_up_by_under_a_step(back_end, code_bits):
    (operators, device), random = back_end, np.random.default_rng(0)
    dense = random.random((30, 64)) * (random.random((30, 64)) < 0.4)
    dense = np.float32(dense * 10 ** random.uniform(-2, 13, (30, 1)))
    dense[4], dense[5, 63], dense[6, :2] = 0, 2.0**40, (np.nextafter(np.float32(2**40), 0), 1e-30)
    csr = scipy.sparse.csr_array(dense)
    entries = (to_device(array, device) for array in (csr.indices, csr.data))
    rows = SparseRows(csr.indptr.astype(np.int64), *entries)
    words, steps = torch.empty_like(rows.targets), to_device(np.empty(30), device)
    operators.pack(rows, words, steps, code_bits)

    packed, some = PackedRows(rows.offsets, words, steps, code_bits), np.r_[29:0:-1, 4, 0]
    offsets, targets, benefits = operators.unpacked(packed, some).on_host()
    found = scipy.sparse.csr_array((benefits, targets, offsets), (len(some), 64)).toarray()
    assert np.array_equal(found > 0, dense[some] > 0)
    assert (found >= dense[some]).all()
    largest_steps = (dense[some].max(1) * 2.0 ** (2 - code_bits)).clip(1)
    assert (found - dense[some] <= largest_steps[:, None]).all()

    states = np.rint(10 ** random.uniform(-2, 13, (2, 64)))
    gains = to_host(operators.packed_gains(packed, some, to_device(states, device)))
    assert np.array_equal(gains, (found - states[:, None]).clip(0).sum(2))


def test_stepped_gains(back_end):
    (operators, device), random = back_end, np.random.default_rng(0)
    levels, steps = random.integers(2**14, size=(30, 90)), 2.0 ** random.integers(20, size=30)
    states, some = np.rint(2 ** random.uniform(0, 30, (2, 90))), np.r_[29:0:-1, 4]
    matrix = to_device(levels, device, torch.int16), to_device(steps, device)
    gains = to_host(operators.stepped_gains(*matrix, some, to_device(states, device)))
    assert np.array_equal(gains, ((levels * steps[:, None])[some] - states[:, None]).clip(0).sum(2))


@pytest.mark.parametrize(("dtype", "decades"), [(np.float32, 30), (np.float64, 100)])
def test_rows_are_rounded_to_as_many_steps_as_exact_products_allow(back_end, dtype, decades):
    (operators, device), random = back_end, np.random.default_rng(0)
    given = random.normal(size=(20, 150)) * 10 ** random.uniform(-decades, decades, (20, 1))
    given[0], given[1], given[2] = 0, -np.eye(150)[7], np.r_[np.full(64, 0.25), np.zeros(86)]
    tensor, factors = to_device(given.astype(dtype), device), np.r_[1, 1, 1, random.random(17)]
    rows = given.astype(dtype).astype(np.float64)
    norms = operators.row_norms(tensor)
    assert to_host(norms) == pytest.approx(np.linalg.norm(rows, axis=1), rel=1e-14, abs=0)

    rounded = operators.rounded_rows(tensor, norms, to_device(factors, device))
    assert np.array_equal(to_host(tensor), rows)
    whole, steps, squares, moved = map(to_host, rounded)
    rows *= factors[:, None]
    limits = np.maximum(np.linalg.norm(rows, axis=1), 4 * np.abs(rows).max(1))[1:] / steps[1:]
    assert ((limits >= 2**25) & (limits < 2**26)).all()
    assert np.array_equal(np.frexp(steps)[0], np.full(20, 0.5))
    assert np.array_equal(whole, np.rint(rows / steps[:, None]))
    assert squares.tolist() == np.square(whole.astype(np.int64)).sum(1).tolist()
    assert moved == pytest.approx(np.linalg.norm(rows / steps[:, None] - whole, axis=1))
