"""Every back end's products: exact ones against whole numbers, and screens against their bounds."""

import numpy as np
import pytest
import torch

from gpupro.core.devices import to_device, to_host
from gpupro.matrix.vectors.reading import VectorReader, prepare_points
from gpupro.ops.rows import FLOAT32_ROUNDOFF, UNADJUSTED, Adjustment, PairTerms

UNITS = 2.0**40 * 1.3  # not a power of two, as under an RBF


def prepared(x):
    points = prepare_points(
        VectorReader({"x": x}, torch.device("cpu"), 1 << 20, None, False, False)
    )
    return points.vectors[:].numpy()


def normal(n, d, decades=0):
    random = np.random.default_rng(0)
    return prepared(random.normal(size=(n, d)) * 10 ** random.uniform(-decades, 0, (n, 1)))


def extreme(d):
    """Zero, one coordinate alone, the largest digits, and numbers that rounding lowers most."""
    x = np.zeros((6, d))
    x[1, -1], x[2], x[3] = 2**24 - 1, 2**20 - 1, -(2**19 + 2**11 + 2**3)
    x[4], x[5, ::2] = 2**19 + 2**8 - 1, 2**19 + 2**9 - 1
    return prepared(x)


VECTORS = {
    "ragged": normal(131, 37),
    "long": normal(5, 700),
    "one number": normal(1, 1),
    "norms of every size": normal(40, 33, decades=30),
    "extreme": extreme(300),
}
each_set_of_vectors = pytest.mark.parametrize("vectors", VECTORS.values(), ids=VECTORS)


def true_products(left, right):
    """In Python's integers, which round nothing."""
    left, right = (np.vectorize(int, "O")(x.astype(np.float64) * 2.0**149) for x in (left, right))
    return (left @ right.T / 2**298).astype(np.float64)


class Problem:
    """All of `vectors` as items, and up to 67 of them, backwards, as targets."""

    def __init__(self, vectors, is_adjusted):
        random, self.items, self.targets = np.random.default_rng(1), vectors, vectors[::-1][:67]
        n, width = len(self.items), len(self.targets)
        self.products = true_products(self.items, self.targets)
        self.item_bias = -random.integers(2**20, size=n) * 2.0**15
        self.target_bias, caps, baselines = random.integers(2**20, size=(3, width)) * 2.0**15
        self.parts = (caps * 8, baselines / 8, random.random(width)) if is_adjusted else None
        self.states = random.integers(2**35, size=(3, width)) * np.arange(3.0)[:, None]

    def terms(self, device, dtype):
        vectors = (to_device(x, device) for x in (self.items, self.targets))
        biases = (to_device(x, device, dtype) for x in (self.item_bias, self.target_bias))
        adjustment = UNADJUSTED
        if self.parts:
            adjustment = Adjustment(*(to_device(part, device) for part in self.parts))
        adjustment = adjustment.generous() if dtype == torch.float32 else adjustment
        return PairTerms(*vectors, *biases, UNITS, 2.0, adjustment)

    def sums(self):
        return 2 * np.rint(self.products * UNITS) + self.item_bias[:, None] + self.target_bias

    def gains(self, sums):
        if self.parts:
            sums = np.floor((np.minimum(sums, self.parts[0]) - self.parts[1]) * self.parts[2])
        return (sums - self.states[:, None]).clip(0).sum(2)

    def screen_limits(self):
        """The lower one allows for float32 alone, as the biases of a real screen do."""
        norms = (np.linalg.norm(x.astype(np.float64), axis=1) for x in (self.items, self.targets))
        largest = 2 * UNITS * np.outer(*norms)
        sizes = largest + abs(self.item_bias[:, None]) + self.target_bias
        rounding = (self.items.shape[1] + 8) * FLOAT32_ROUNDOFF * sizes + 2
        return self.sums() - rounding, self.sums() + 4 * rounding + 0.005 * largest


@each_set_of_vectors
def test_exact_products(back_end, vectors):
    operators, device = back_end
    expected, held = true_products(vectors, vectors[:67]), to_device(vectors, device)
    assert np.array_equal(to_host(operators.exact_products(held[:67])(held)), expected)
    assert np.array_equal(to_host(operators.digit_products(held, held[:67])), expected)
    assert operators.digit_products(held[:0], held).shape == (0, len(held))
    assert operators.digit_products(held, held[:0]).shape == (len(held), 0)


def listed_products(back_end, left, right, share):
    """The products of a random share of all pairs, and those pairs."""
    operators, device = back_end
    pairs = np.nonzero(np.random.default_rng(0).random((len(left), len(right))) < share)
    arguments = (to_device(array, device) for array in (left, right, *pairs))
    return to_host(operators.listed_products(*arguments)), pairs


@each_set_of_vectors
@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_listed_products(back_end, vectors, share):
    products, pairs = listed_products(back_end, vectors[:9], vectors, share)
    assert np.array_equal(products, true_products(vectors[:9], vectors)[pairs])


@each_set_of_vectors
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_exact_gains(back_end, vectors, is_adjusted):
    (operators, device), problem = back_end, Problem(vectors, is_adjusted)
    terms, states = problem.terms(device, torch.float64), to_device(problem.states, device)
    gains = to_host(operators.exact_gains(terms, states))
    assert np.array_equal(gains, problem.gains(problem.sums()))


@each_set_of_vectors
def test_a_screen_is_a_close_bound(back_end, vectors):
    (operators, device), problem = back_end, Problem(vectors, False)
    sums = to_host(operators.screen_sums(problem.terms(device, torch.float32)))
    low, high = problem.screen_limits()
    assert sums.dtype == np.float32
    assert ((low <= sums) & (sums <= high)).all()


@each_set_of_vectors
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_screens_gains_are_a_close_bound(back_end, vectors, is_adjusted):
    (operators, device), problem = back_end, Problem(vectors, is_adjusted)
    terms, states = problem.terms(device, torch.float32), to_device(problem.states, device)
    gains = to_host(operators.screen_gains(terms, states))
    low, high = map(problem.gains, problem.screen_limits())
    assert ((low <= gains) & (gains <= high * (1 + 1e-4))).all()


@pytest.mark.parametrize("dimensions", [3, 256])
def test_float32_products_keep_float32s_digits(back_end, dimensions):
    operators, device = back_end
    x = np.random.default_rng(0).normal(size=(20, dimensions)).astype(np.float32)
    held, norms = to_device(x, device), np.linalg.norm(x, axis=1)
    errors = abs(to_host(operators.inner_products(held, held)) - true_products(x, x))
    assert (errors <= (dimensions + 1) * FLOAT32_ROUNDOFF * np.outer(norms, norms)).all()


def test_byte_products_are_exact_on_wide_extreme_rows(back_end):
    operators, device = back_end
    is_interpreted = operators.name == "Triton" and device.type == "cpu"
    codes = np.full((3, 2 if is_interpreted else 64, 1024), -128, dtype=np.int8)
    codes[1, :, ::2], codes[2, :, ::3] = 127, 1
    held, rows = to_device(codes, device), codes.reshape(3, -1).astype(np.int64)
    assert np.array_equal(to_host(operators.byte_products(held)(held)), rows @ rows.T)
    products, pairs = listed_products(back_end, codes, np.tile(codes, (4, 1, 1)), 0.25)
    assert np.array_equal(products, np.tile(rows @ rows.T, 4)[pairs])


@pytest.mark.parametrize("shape", [(131, 1, 37), (1, 1, 1), (5, 3, 683)])
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_gains_from_shifted_bytes(back_end, shape, is_adjusted):
    (operators, device), random = back_end, np.random.default_rng(0)
    codes = random.integers(-128, 128, shape, dtype=np.int8)
    flat, shifts = codes.reshape(len(codes), -1), random.integers(-99, 99, len(codes)) / 4
    problem = Problem(((flat + shifts[:, None]) * 2.0**-12).astype(np.float32), is_adjusted)
    by_item = np.stack([flat.sum(1), shifts])
    by_target = np.stack([shifts, flat.sum(1) + shifts * flat.shape[1]])[:, ::-1][:, :67]
    items, targets, *rest = (
        to_device(x, device) for x in (codes, codes[::-1][:67], by_item, by_target, problem.states)
    )
    terms = problem.terms(device, torch.float64)
    terms = terms._replace(items=items, targets=targets, units=UNITS * 2.0**-24)
    expected = problem.gains(problem.sums())
    assert np.array_equal(to_host(operators.byte_gains(terms, *rest)), expected)
