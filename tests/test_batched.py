"""`gpupro.batched`, against the objective on each problem and against a naive loop."""

from fractions import Fraction

import numpy as np
import pytest
import torch

import gpupro
from gpupro import batched
from tests.gpu import standin

needs_stand_in = pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU is present")


@pytest.fixture(params=["auto", "reference"])
def _back_end(request, monkeypatch):
    monkeypatch.setenv("GPUPRO_BACKEND", request.param)


def whole_numbers(*shape, seed=0):
    """With many ties and negative entries, and one problem in which nothing gains."""
    numbers = torch.from_numpy(np.random.default_rng(seed).integers(-3, 4, shape))
    numbers[0] = -1
    return numbers


def cosines(batch, items, dtype=torch.float32):
    x = torch.from_numpy(np.random.default_rng(0).normal(size=(batch, items, 6))).to(dtype)
    x = torch.nn.functional.normalize(x, dim=2)
    return x @ x.mT


def answers(similarity, k=9, tau=2, **options):
    picks = batched.pro(similarity, k, tau, **options)
    attack = batched.greedy_adversary(similarity, picks, tau, **options)
    return [batched.greedy(similarity, k, **options), picks, *attack]


def listed(tensors):
    return [tensor.tolist() for tensor in tensors]


@pytest.mark.usefixtures("_back_end")
@pytest.mark.filterwarnings("ignore:the similarity has no positive entry")
@pytest.mark.parametrize(("k", "tau", "eta"), [(1, 0, 1), (4, 2, 1), (14, 3, 1), (9, 2, 2)])
def test_on_whole_numbers_it_agrees_with_the_objective(k, tau, eta):
    similarity = whole_numbers(6, 14, 11, seed=k)
    plain, robust = batched.greedy(similarity, k), batched.pro(similarity, k, tau, eta)
    removed, left = batched.greedy_adversary(similarity, robust, tau)
    for problem, matrix in enumerate(similarity):
        f = gpupro.FacilityLocation(matrix)
        assert plain[problem].tolist() == gpupro.greedy(f, k).indices
        assert robust[problem].tolist() == gpupro.pro(f, k, tau, eta=eta).indices
        attack = gpupro.greedy_adversary(f, robust[problem], tau)
        assert (removed[problem].tolist(), left[problem].item()) == (attack.removed, attack.value)


@pytest.mark.usefixtures("_back_end")
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_on_real_numbers_it_is_greedy_in_exact_arithmetic(scale):
    similarity = cosines(3, 12) * scale
    for matrix, picks in zip(similarity.tolist(), batched.greedy(similarity, 8), strict=True):
        levels, expected = [0.0] * 12, []
        for _ in range(8):
            values = [sum(map(Fraction, map(max, row, levels))) for row in matrix]
            expected.append(max(sorted(set(range(12)) - set(expected)), key=values.__getitem__))
            levels = list(map(max, matrix[expected[-1]], levels))
        assert picks.tolist() == expected


@pytest.mark.usefixtures("_back_end")
@pytest.mark.parametrize("name", ["float16", "bfloat16", "float32", "float64", "uint8", "bool"])
def test_it_keeps_the_dtype_and_leaves_its_input_alone(name):
    similarity = (whole_numbers(3, 12, 40) > 0).to(getattr(torch, name))
    before = similarity.clone()
    results = answers(similarity)
    at_least_float32 = torch.promote_types(similarity.dtype, torch.float32)
    left_dtype = at_least_float32 if "float" in name else torch.int64
    assert [result.dtype for result in results] == [torch.int64] * 3 + [left_dtype]
    assert listed(results) == listed(answers(similarity.long()))
    assert torch.equal(similarity, before)


@pytest.mark.usefixtures("_back_end")
def test_arrays_views_gradients_and_masks_change_nothing():
    similarity = cosines(4, 12)
    expected = listed(answers(similarity))
    read_only = similarity.numpy().copy()
    read_only.flags.writeable = False
    for given in (
        read_only,
        similarity.mT.contiguous().mT,
        similarity.clone().requires_grad_(),
        similarity.masked_fill(similarity < 0, -torch.inf),
        torch.nn.functional.pad(similarity, (0, 3, 0, 5)),
    ):
        assert listed(answers(given)) == expected
    with torch.device("meta"):
        assert listed(answers(similarity)) == expected


@pytest.mark.usefixtures("_back_end")
def test_no_problems_and_no_picks():
    assert [list(r.shape) for r in answers(torch.ones(0, 9, 3))] == [[0, 9], [0, 9], [0, 2], [0]]
    assert listed(answers(torch.ones(2, 9, 3), 0, 0)) == [[[], []]] * 3 + [[0, 0]]


def test_threads_and_slices_change_nothing(monkeypatch):
    similarity = cosines(40, 100)
    expected = listed(answers(similarity, memory="200kB"))
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert listed(answers(similarity)) == expected


@needs_stand_in
@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_a_gpu_gives_the_cpus_answers_and_never_waits(dtype):
    similarity = cosines(20, 30, torch.float64).to(dtype)
    expected = listed(answers(similarity, 25))
    launches = []
    with standin.running() as gpu:
        for count in 2, 20:
            on_gpu = similarity[:count].cuda()
            gpu.reset()
            results = answers(on_gpu, 25)
            assert gpu.counts["waits"] == 0
            launches.append(gpu.counts["launches"])
        assert all(result.is_cuda for result in results)
        assert listed(results) == expected
    assert launches[0] == launches[1] > 0


@needs_stand_in
@pytest.mark.parametrize("shape", [(60, 50, 40), (600, 9, 2)])
def test_a_gpu_keeps_to_the_budget_and_survives_running_out(shape):
    similarity = whole_numbers(*shape).float()
    expected = listed(answers(similarity))
    with standin.running() as gpu:
        on_gpu = similarity.cuda()
        results = answers(on_gpu, memory=200_000)
        assert gpu.peak - gpu.used <= 200_000
        assert listed(results) == expected
        gpu.memory = gpu.used + 400_000
        assert listed(answers(on_gpu)) == expected


@pytest.mark.usefixtures("_back_end")
@pytest.mark.parametrize("number", [torch.nan, torch.inf, 1e300])
def test_numbers_that_cannot_be_summed_are_refused(number):
    similarity = cosines(3, 12, torch.float64)
    similarity[2, 5, 7] = number
    with pytest.raises(gpupro.InputError, match="NaN, infinity"):
        batched.greedy(similarity, 2)
    with pytest.raises(gpupro.InputError, match="NaN, infinity"):
        batched.greedy_adversary(similarity, [[4, 5]] * 3, 1)
    if not torch.cuda.is_available():
        with standin.running(), pytest.raises(RuntimeError, match="NaN, infinity"):
            batched.greedy(similarity.cuda(), 2)


ONES = torch.ones(2, 5, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: batched.greedy(ONES[0], 1), r"similarity\[None\]"),
        (lambda: batched.greedy(list(ONES), 1), "torch.stack"),
        (lambda: batched.greedy([[[1]], [[1, 2]]], 1), "one shape"),
        (lambda: batched.greedy("text", 1), "must be numbers"),
        (lambda: batched.greedy(ONES.to_sparse(), 1), "to_dense"),
        (lambda: batched.greedy(ONES * 1j, 1), "complex"),
        (lambda: batched.greedy(ONES.to("meta"), 1), "not supported"),
        (lambda: batched.greedy(ONES[:, :, :0], 1), "one target"),
        (lambda: batched.greedy(ONES, 6), "lower k"),
        (lambda: batched.greedy(ONES, 1.5), "whole number"),
        (lambda: batched.greedy(ONES, 1, memory=100), "memory budget"),
        (lambda: batched.pro(ONES, 5, 3), "largest tau that fits is 2"),
        (lambda: batched.pro(ONES, 2, 2), "less than k"),
        (lambda: batched.pro(ONES, 2, 1, eta=0), "eta"),
        (lambda: batched.greedy_adversary(ONES, [0, 1], 1), "a row for each"),
        (lambda: batched.greedy_adversary(ONES, [[0.0, 1.0]] * 2, 1), "integer"),
        (lambda: batched.greedy_adversary(ONES, [[0, 1], [0, -1]], 1), "out of range"),
        (lambda: batched.greedy_adversary(ONES, [[0, 1], [0, 5]], 1), "out of range"),
        (lambda: batched.greedy_adversary(ONES, [[0, 1, 2], [3, 0, 3]], 1), "more than once"),
        (lambda: batched.greedy_adversary(ONES, [[0, 1]] * 2, 2), "less than k"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(gpupro.InputError, match=message):
        call()
