"""Every back end's loops over batches of sets give what a naive loop gives."""

import numpy as np
import pytest
import torch

from gpupro.core import threads
from gpupro.core.devices import to_device, to_host
from gpupro.matrix.reader import device_rows
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.reference import Operators
from tests.ops.test_stored import CPU, each_matrix, ragged, stored

each_form = pytest.mark.parametrize("form", ["sparse", "dense"])


def held(form, matrix, device):
    rows = stored(form, matrix, device)
    return rows if form == "dense" else device_rows(rows, matrix.shape[1])


def sets_of(matrix, count, k, seed=0):
    """The first is empty, and the others have padding anywhere."""
    random, pool = np.random.default_rng(seed), np.r_[np.arange(len(matrix)), [-1] * k]
    return np.array([[-1] * k, *(random.choice(pool, k, replace=False) for _ in range(count - 1))])


def rows_of(matrix, items):
    return matrix[items].astype(np.float64) * (items >= 0)[..., None]


def levels_of(matrix, members, depth):
    rows = np.vstack([rows_of(matrix, members), np.zeros((depth, matrix.shape[1]))])
    return -np.sort(-rows, axis=0)[:depth]


def gains_over(matrix, members, items, depth):
    return (rows_of(matrix, items)[:, None] - levels_of(matrix, members, depth)).clip(0).sum(2)


@each_matrix
@each_form
def test_values_and_gains(back_end, form, matrix):
    operators, device = back_end
    sets, candidates = sets_of(matrix, 3, 3), sets_of(matrix, 3, 2, seed=1)[::-1].copy()
    arguments = held(form, matrix, device), to_device(sets, device)
    wanted = [levels_of(matrix, members, 1).sum() for members in sets]
    assert operators.set_values(*arguments).tolist() == wanted
    found = operators.set_gains(*arguments, to_device(candidates, device), 2)
    wanted = [gains_over(matrix, *pair, 2) for pair in zip(sets, candidates, strict=True)]
    assert np.array_equal(to_host(found), wanted)


@each_form
@pytest.mark.parametrize("highest", [1, 4])
@pytest.mark.parametrize("depth", [1, 3])
def test_members_join_the_levels_that_are_given(back_end, form, highest, depth):
    operators, device = back_end
    matrix = ragged([9, 0, 40, 33, 20, 40], 40, highest)
    sets, rows = sets_of(matrix, 3, 5), held(form, matrix, device)
    wanted = [[gains_over(matrix, s[:j], s[j : j + 1], depth)[0] for j in range(5)] for s in sets]
    tensor = to_device(sets, device)
    assert np.array_equal(to_host(operators.set_gains(rows, tensor, None, depth)), wanted)
    levels = to_device(
        np.array([levels_of(matrix, members[:2], depth) for members in sets]), device
    )
    later = operators.set_gains(rows, tensor[:, 2:], None, depth, levels)
    assert np.array_equal(to_host(later), np.array(wanted)[:, 2:])
    assert np.array_equal(to_host(levels), [levels_of(matrix, members, depth) for members in sets])


def naive_removals(matrix, members, tau):
    members, places = members.copy(), []
    for _ in range(tau):
        left = [levels_of(matrix, np.delete(members, at), 1).sum() for at in range(len(members))]
        places.append(np.where(members >= 0, left, np.inf).argmin() if members.max() >= 0 else -1)
        members[places[-1]] = -1
    return places, levels_of(matrix, members, 1).sum()


@each_form
@pytest.mark.parametrize("highest", [1, 3, 2**40])
def test_greedy_removals(back_end, form, highest):
    operators, device = back_end
    matrix = ragged([9, 0, 20, 3, 12, 20, 7, 7], 20, highest)
    sets = sets_of(matrix, 2 if operators.name == "Triton" else 40, 6)
    places, left = operators.greedy_removals(held(form, matrix, device), to_device(sets, device), 3)
    found = list(zip(places.tolist(), left.tolist(), strict=True))
    assert found == [naive_removals(matrix, members, 3) for members in sets]


@each_form
@pytest.mark.parametrize(("width", "highest"), [(130, 1), (130, 9), (5000, 1), (5000, 9)])
def test_long_batches_on_threads_give_what_the_reference_gives(monkeypatch, form, width, highest):
    """They outlast the stamps, and on the narrow 0/1 matrix their rows become bits."""
    monkeypatch.setattr(threads, "_FEWEST_IN_A_TASK", 10)
    matrix = ragged(np.arange(30) % 7 * 3, width, highest)
    matrix[:, : width // 2] = matrix[:, : width // 2].max(1, keepdims=True) * (
        np.arange(width // 2) < 2
    )
    sets = torch.from_numpy(sets_of(matrix, 300 if form == "sparse" else 20, 5))
    arguments = held(form, matrix, CPU), sets

    def answers(operators):
        gains = [operators.set_gains(*arguments, others, 1) for others in (None, sets.flip(0))]
        found = operators.set_values(*arguments), *gains, *operators.greedy_removals(*arguments, 2)
        return [tensor.tolist() for tensor in (*found, *operators.distinct_sets(sets // 9, 4))]

    wanted = answers(Operators(1 << 20))
    for count in 1, 3:
        with threads.own_threads(allowed=count):
            assert answers(NumbaOperators(1 << 20)) == wanted
