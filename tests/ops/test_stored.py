"""Every back end's loops over a stored matrix give what the reference and a naive loop give."""

import numpy as np
import pytest
import scipy.sparse
import torch

from gpupro.core.devices import to_device, to_host
from gpupro.core.threads import own_threads
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.cpu.picks import NO_RIVAL, heap_of, mark_highest, pick_rows
from gpupro.ops.reference import Course, Operators
from gpupro.ops.rows import SparseRows

CPU = torch.device("cpu")


def ragged(lengths, width, highest):
    random, matrix = np.random.default_rng(0), np.zeros((len(lengths), width))
    for row, length in zip(matrix, lengths, strict=True):
        row[random.permutation(width)[:length]] = random.integers(1, highest + 1, length)
    return matrix


MATRICES = {
    "ragged": ragged([0, 1, 31, 32, 33, 0, 0, 700, 255, 256, 5, 701, 0], 701, 2**40),
    "many short rows": ragged(np.arange(300) % 4, 9, 5),
    "float32": ragged([3, 0, 70, 257], 257, 2**24).astype(np.float32) * 2**17,
    "zeros and ones": ragged([0, 1, 600, 255, 256, 511, 0, 17], 600, 1) * 2**40,
    "the highest benefit": np.array([[2.0**50 - 1, 1], [0, 2.0**50 - 1]]),
    "one cell": np.array([[3.0]]),
    "no entries": np.zeros((3, 5)),
    "no targets": np.zeros((3, 0)),  # a rank's share, where there are more ranks than targets
}
each_matrix = pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)


def stored(form, matrix, device):
    if form == "dense":
        return to_device(np.where(matrix > 0, matrix, -7), device)
    rows = scipy.sparse.csr_array(matrix)
    is_shared = len(np.unique(rows.data)) == 1
    benefits = to_device(np.array(rows.data[0]) if is_shared else rows.data, device)
    targets = to_device(rows.indices, device, torch.int32)
    return SparseRows(rows.indptr.astype(np.int64), targets, benefits)


def states_for(matrix, count):
    """The first is empty. The others tie with some entries, and are one under some."""
    random = np.random.default_rng(1)
    rows = matrix[random.integers(len(matrix), size=count)].astype(np.float64)
    return (rows - random.integers(2, size=rows.shape)).clip(0) * (np.arange(count) > 0)[:, None]


def choices_of_rows(matrix):
    return np.random.default_rng(2).integers(len(matrix), size=11), np.arange(0)


@each_matrix
@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_gains(back_end, form, matrix):
    operators, device = back_end
    gains_of, held = getattr(operators, f"{form}_gains"), stored(form, matrix, device)
    for count in 0, 1, 3:
        states = states_for(matrix, count)
        expected = (matrix - states[:, None]).clip(0).sum(2)
        for rows in None, *choices_of_rows(matrix):
            gains = to_host(gains_of(held, rows, to_device(states, device)))
            assert gains.dtype == np.float64
            assert np.array_equal(gains, expected if rows is None else expected[:, rows])


@each_matrix
@pytest.mark.parametrize("attacks", [0, 3])
def test_swap_tables_are_the_gains_with_each_place_emptied(back_end, attacks, matrix):
    (operators, device), places = back_end, 4
    members = states_for(matrix, attacks * places).reshape(attacks, places, matrix.shape[1])
    ranked, owners = np.sort(members, 1), members.argmax(1).astype(np.int32)
    best_two = (to_device(array, device) for array in (ranked[:, -1], ranked[:, -2], owners))
    tables = to_host(operators.swap_tables(stored("sparse", matrix, device), *best_two, places))

    def gains(left):
        return (matrix - left.max(1)[:, None]).clip(0).sum(2)

    assert tables.shape == (attacks, 1 + places, len(matrix))
    assert np.array_equal(tables[:, 0], gains(members))
    for place in range(places):
        assert np.array_equal(
            tables[:, 0] + tables[:, 1 + place], gains(np.delete(members, place, 1))
        )


@pytest.mark.parametrize("name", ["ragged", "many short rows", "no entries"])
@pytest.mark.parametrize(("k", "included", "aimed"), [(3, 0, 0), (3, 2, 1), (2, 2, 2)])
def test_a_descent_is_the_naive_one(back_end, name, k, included, aimed):
    (operators, device), matrix = back_end, MATRICES[name]
    weights, rates = np.array([0.7, 0.2]), np.array([0.3, 0.1])
    strides, ceiling = matrix.mean(0) * 40, matrix.max(0)
    thresholds, drift = states_for(matrix, 2), np.zeros((2, matrix.shape[1]))
    path = to_device(np.stack([drift, thresholds, drift, drift, drift]), device)
    fixed = (to_device(array, device) for array in (weights, rates, strides, ceiling))
    course = Course(*fixed, k, included, aimed)
    totals = operators.descend(stored("sparse", matrix, device), course, path)
    for update, rate in enumerate(rates):
        gains = (weights[:, None] * (matrix - thresholds[:, None]).clip(0).sum(2)).sum(0)
        others = sorted(range(included, len(matrix)), key=lambda row: -gains[row])
        chosen = [*range(included), *others[: k - included]]
        left = sorted(chosen, key=lambda row: (-gains[row], row))[aimed:]
        assert totals[update].item() == sum(int(gains[row]) for row in left)
        slopes = (matrix[left] > thresholds[:, None]).sum(1) - [[1], [2]]
        drift = 0.9 * drift + (1 - 0.9) * slopes
        thresholds = np.rint(thresholds + rate * strides * drift).clip(0, ceiling)
        assert np.array_equal(to_host(path[2 + update]), thresholds)
    assert np.array_equal(to_host(path[-1]), drift)


@each_matrix
@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_entries_above_a_floor(back_end, form, matrix):
    operators, device = back_end
    above, held = getattr(operators, f"{form}_above"), stored(form, matrix, device)
    for floor in states_for(matrix, 2):
        for rows in choices_of_rows(matrix):
            expected = scipy.sparse.csr_array(matrix[rows] * (matrix[rows] > floor))
            offsets, targets, benefits = above(held, rows, to_device(floor, device)).on_host()
            assert np.array_equal(offsets, expected.indptr)
            assert np.array_equal(targets, expected.indices)
            assert np.array_equal(benefits, expected.data)


@each_matrix
@pytest.mark.parametrize("sets", [1, 2, 65])
def test_uncovered_counts(sets, matrix):
    members = np.random.default_rng(3).integers(-1, len(matrix), size=(sets, 2))
    pattern, held = matrix > 0, stored("sparse", matrix, CPU)
    covered = (pattern[members] & (members >= 0)[..., None]).any(1)
    counts = NumbaOperators(1 << 20).uncovered_counts(held, members, matrix.shape[1])
    assert np.array_equal(counts, (pattern & ~covered[:, None]).sum(2))


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_threads_give_what_the_reference_gives(monkeypatch, form):
    monkeypatch.setattr("gpupro.core.threads._FEWEST_IN_A_TASK", 10)
    matrix = ragged(np.arange(600) ** 2 % 41, 40, 9)  # more entries than one running total holds
    held, states = stored(form, matrix, CPU), torch.from_numpy(states_for(matrix, 3))
    rows = np.arange(599, -1, -2)

    def answers(operators):
        found = [getattr(operators, f"{form}_gains")(held, rows, states)]
        found += getattr(operators, f"{form}_above")(held, rows, states[1]).on_host()
        for sets in (1, 3) if form == "sparse" else ():
            members, pattern = rows[:3].reshape(sets, -1), (matrix > 0) * 1.0
            if isinstance(operators, NumbaOperators):
                found.append(operators.uncovered_counts(held, members, 40))
            else:
                covered = torch.from_numpy(pattern[members].max(1))
                found.append(operators.sparse_gains(stored(form, pattern, CPU), None, covered))
        return [array.tolist() for array in found]

    for threads in 1, 3:
        with own_threads(allowed=threads):
            assert answers(NumbaOperators(1 << 20)) == answers(Operators(1 << 20))


@each_matrix
def test_lazy_picks_are_the_references_greedy_picks(matrix):
    matrix = matrix.astype(np.float64)
    held, reference, expected = stored("sparse", matrix, CPU), Operators(1 << 20), []
    state = torch.zeros(1, matrix.shape[1], dtype=torch.float64)
    for _ in range(min(len(matrix), 6)):
        gains = reference.sparse_gains(held, None, state)[0].numpy()
        gains[expected] = -1
        expected.append(gains.argmax())
        state = state.maximum(torch.from_numpy(matrix[expected[-1]]))
    levels = np.zeros(matrix.shape[1])
    every, bounds = np.arange(len(matrix)), np.full(len(matrix), np.inf)
    picks, _ = pick_rows(held.on_host(), every, None, levels, bounds, NO_RIVAL, len(expected))
    assert picks.places.tolist() == expected
    assert np.array_equal(levels, state[0])


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_heaps_and_partial_sorts_agree_with_a_stable_sort(size):
    values = np.random.default_rng(size).integers(5, size=size).astype(np.float64)
    order = np.argsort(-values, kind="stable")
    assert heap_of(values)[1][0] == order[0]
    for count in range(size + 1):
        marks = np.zeros(size, np.int8)
        mark_highest(values, marks, np.int8(0), np.int8(1), count)
        assert set(np.flatnonzero(marks)) == set(order[:count])
