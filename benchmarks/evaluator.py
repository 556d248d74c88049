"""Many sets in one call, against what a researcher would write: a compiled loop, SciPy or torch."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import scipy.sparse
import torch

import gpupro
from benchmarks.harness import medians, print_row
from benchmarks.known_answers import towns_of
from benchmarks.release import RELEASE, under_release

SETS = 10_000
GREEDY_TAU, EXACT_TAU = 7, 3

_SIZES = {"facebook": 50, "twitter": 100, "towns": 24, "tiny10k": 50}
_SETS_IN_A_LOOP = 200  # a peer that takes one set at a time gets so many, and is scaled up
_CELLS_AT_ONCE = 1 << 22  # that torch gathers


class Case(NamedTuple):
    name: str
    f: gpupro.Objective
    matrix: scipy.sparse.csr_array | np.ndarray  # the peers' copy of the benefits
    sets: np.ndarray

    @property
    def tensor(self) -> torch.Tensor:
        return torch.from_numpy(self.sets).to(self.f.device)


def many_sets(device: str) -> None:
    print("| job | data | gpupro's seconds | times as fast as |")
    for case in _cases(device):
        torch.set_num_threads(1)
        for job in _values, _prefix_values, _greedy_attacks, _exact_attacks:
            job(case)
        _on_two_threads(case)


def against_ioh(device: str) -> None:
    import ioh

    torch.set_num_threads(1)
    for number in range(2100, 2104):
        problem = ioh.get_problem(number, problem_class=ioh.ProblemClass.GRAPH)
        f = gpupro.DomSet(ioh_adjacency(problem), device=device)
        masks = np.zeros((SETS, f.n), dtype=bool)
        np.put_along_axis(masks, _random_sets(f.n, int(problem.graph.meta.constraint_limit)), 1, 1)
        ours = partial(f, torch.from_numpy(masks).to(device))
        _race(
            "values of masks", f"ioh {number}", ours, {"ioh": partial(problem, masks.astype("i4"))}
        )


def ioh_adjacency(problem: Any) -> np.ndarray:
    adjacency = np.zeros((problem.meta_data.n_variables,) * 2, dtype=bool)
    for node, neighbours in enumerate(problem.graph.adjacency_list):
        adjacency[node, [neighbour for neighbour, _ in neighbours]] = True
    return adjacency


def _cases(device: str) -> Iterator[Case]:
    for name, k in _SIZES.items():
        f = _objective(name, device)
        form = f._form()
        offsets, targets, benefits = form.rows(np.arange(f.n))
        arrays = benefits * form.unit, targets.astype(np.int32), offsets.astype(np.int32)
        matrix = scipy.sparse.csr_array(arrays, (f.n, form.width))
        is_dense = 2 * matrix.nnz > f.n * form.width
        yield Case(name, f, matrix.toarray() if is_dense else matrix, _random_sets(f.n, k))


def _objective(name: str, device: str) -> gpupro.Objective:
    return towns_of("de", device) if name == "towns" else gpupro.datasets.load(name, device=device)


def _random_sets(n: int, k: int) -> np.ndarray:
    random = np.random.default_rng(0)
    return np.stack([random.choice(n, k, replace=False) for _ in range(SETS)])


def _values(case: Case) -> None:
    matrix, sets = case.matrix, case.sets
    if isinstance(matrix, np.ndarray):
        loop = partial(_dense_values, matrix, sets)
        peer = {"torch": partial(_by_torch, case, lambda rows: rows.amax(1).sum(1))}
    elif _is_binary(matrix):
        loop = partial(_covered, matrix.indptr, matrix.indices, matrix.shape[1], sets)
        peer = {"SciPy": lambda: np.diff((_membership(sets, matrix) @ matrix).indptr)}
    else:
        loop = partial(_sparse_values, *_arrays(matrix), sets)
        peer = {"torch": partial(_by_torch, case, lambda rows: rows.amax(1).sum(1))}
    _race("values", case.name, partial(case.f, case.tensor), {"a plain loop": loop} | peer)


def _prefix_values(case: Case) -> None:
    if _is_binary(case.matrix):
        peer = {"SciPy": partial(_first_covers, case.matrix, case.sets[:_SETS_IN_A_LOOP])}
    else:
        few = case._replace(sets=case.sets[:_SETS_IN_A_LOOP])
        peer = {"cummax": partial(_by_torch, few, lambda rows: rows.cummax(1).values.sum(2))}
    _race("prefix values", case.name, partial(case.f.prefix_values, case.tensor), peer)


def _greedy_attacks(case: Case) -> None:
    matrix, sets = case.matrix, case.sets
    if isinstance(matrix, np.ndarray):
        loop = partial(_dense_attacks, matrix, sets, GREEDY_TAU)
    elif _is_binary(matrix):
        loop = partial(_cover_attacks, *_arrays(matrix), sets, GREEDY_TAU)
    else:
        loop = partial(_sparse_attacks, *_arrays(matrix), sets[:_SETS_IN_A_LOOP], GREEDY_TAU)
    _race("greedy adversary", case.name, partial(_attack, case), {"a plain loop": loop})


def _exact_attacks(case: Case) -> None:
    left, seconds = under_release(_one_by_one, case.name, case.sets[:_SETS_IN_A_LOOP])
    (ours,) = medians(lambda: gpupro.batched.optimal_adversary(case.f, case.tensor, EXACT_TAU)[1])
    np.testing.assert_allclose(ours.result[: len(left)].cpu(), left, rtol=1e-9)
    ratio = seconds * SETS / len(left) / ours.seconds
    print_row("exact adversary", case.name, f"{ours.seconds:.3g}", f"{RELEASE}'s loop {ratio:.3g}")


def _one_by_one(name: str, sets: np.ndarray) -> tuple[list[float], float]:
    torch.set_num_threads(1)
    f = _objective(name, "cpu")
    (run,) = medians(lambda: [gpupro.optimal_adversary(f, s, EXACT_TAU).value for s in sets])
    return run.result, run.seconds


def _on_two_threads(case: Case) -> None:
    def on(threads: int, job: Callable[[], Any]) -> Any:
        torch.set_num_threads(threads)
        return job()

    jobs = {"values": partial(case.f, case.tensor), "greedy adversary": partial(_attack, case)}
    for title, job in jobs.items():
        _race(f"{title}, two threads", case.name, partial(on, 2, job), {"one": partial(on, 1, job)})


def _attack(case: Case) -> torch.Tensor:
    return gpupro.batched.greedy_adversary(case.f, case.tensor, GREEDY_TAU)[1]


def _race(
    job: str, name: str, ours: Callable[[], torch.Tensor], peers: dict[str, Callable[[], Any]]
) -> None:
    """A peer may score only the first sets, and its time is then scaled up."""
    own, *others = medians(ours, *peers.values(), repeats=5)
    ratios = []
    for peer, other in zip(peers, others, strict=True):
        answers = torch.as_tensor(other.result).cpu().double()
        np.testing.assert_allclose(own.result[: len(answers)].cpu(), answers, rtol=1e-6)
        ratios.append(f"{peer} {other.seconds * SETS / len(answers) / own.seconds:.3g}")
    print_row(job, name, f"{own.seconds:.3g}", ", ".join(ratios))


def _is_binary(matrix: scipy.sparse.csr_array | np.ndarray) -> bool:
    return not isinstance(matrix, np.ndarray) and bool((matrix.data == 1).all())


def _arrays(matrix: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    return matrix.indptr, matrix.indices, matrix.data, matrix.shape[1]


def _membership(sets: np.ndarray, matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    offsets = np.arange(len(sets) + 1, dtype=np.int32) * sets.shape[1]
    arrays = np.ones(sets.size), sets.ravel().astype(np.int32), offsets
    return scipy.sparse.csr_array(arrays, (len(sets), matrix.shape[0]))


def _first_covers(matrix: scipy.sparse.csr_array, sets: np.ndarray) -> np.ndarray:
    """Each target counts for the first member that covers it."""
    values = np.empty(sets.shape)
    for members, own in zip(sets, values, strict=True):
        rows = matrix[members].tocoo()
        first = rows.row[np.unique(rows.col, return_index=True)[1]]
        own[:] = np.bincount(first, minlength=len(members)).cumsum()
    return values


def _by_torch(case: Case, score: Callable[[torch.Tensor], torch.Tensor]) -> torch.Tensor:
    """From the members' dense rows. A sparse matrix is made dense off the clock."""
    matrix, sets = _dense_part(case)
    step = max(1, _CELLS_AT_ONCE // (sets.shape[1] * matrix.shape[1]))
    return torch.cat([score(matrix[some]) for some in sets.split(step)])


_dense_parts: dict[str, torch.Tensor] = {}


def _dense_part(case: Case) -> tuple[torch.Tensor, torch.Tensor]:
    if isinstance(case.matrix, np.ndarray):
        return torch.from_numpy(case.matrix), torch.from_numpy(case.sets)
    if case.name not in _dense_parts:
        _dense_parts[case.name] = torch.from_numpy(case.matrix.astype(np.float32).toarray())
    return _dense_parts[case.name], torch.from_numpy(case.sets[:_SETS_IN_A_LOOP])


@numba.njit
def _covered(offsets, targets, width, sets):
    values, stamps = np.zeros(len(sets)), np.full(width, -1, np.int32)
    for number in range(len(sets)):
        count = 0
        for item in sets[number]:
            for target in targets[offsets[item] : offsets[item + 1]]:
                count += stamps[target] != number
                stamps[target] = number
        values[number] = count
    return values


@numba.njit(fastmath=True)
def _sparse_values(offsets, targets, benefits, width, sets):
    values, best = np.zeros(len(sets)), np.zeros(width)
    for number in range(len(sets)):
        for item in sets[number]:
            for entry in range(offsets[item], offsets[item + 1]):
                best[targets[entry]] = max(best[targets[entry]], benefits[entry])
        values[number] = best.sum()
        best[:] = 0
    return values


@numba.njit(fastmath=True)
def _dense_values(matrix, sets):
    values, best = np.zeros(len(sets)), np.zeros(matrix.shape[1])
    for number in range(len(sets)):
        best[:] = 0
        for item in sets[number]:
            for target in range(len(best)):
                best[target] = max(best[target], matrix[item, target])
        values[number] = best.sum()
    return values


@numba.njit
def _cover_attacks(offsets, targets, _, width, sets, tau):
    """The XOR of the places that cover a target names the last of them."""
    left, counts, last = np.zeros(len(sets)), np.zeros(width, np.int32), np.zeros(width, np.int32)
    for number in range(len(sets)):
        losses, covered = np.zeros(sets.shape[1], np.int64), 0
        for place, item in enumerate(sets[number]):
            for target in targets[offsets[item] : offsets[item + 1]]:
                covered += counts[target] == 0
                counts[target] += 1
                last[target] ^= place
        for place, item in enumerate(sets[number]):
            for target in targets[offsets[item] : offsets[item + 1]]:
                losses[place] += counts[target] == 1
        for _ in range(tau):
            gone = losses.argmax()
            covered, losses[gone], item = covered - losses[gone], -1, sets[number, gone]
            for target in targets[offsets[item] : offsets[item + 1]]:
                counts[target] -= 1
                last[target] ^= gone
                if counts[target] == 1:
                    losses[last[target]] += 1
        left[number] = covered
        for item in sets[number]:
            for target in targets[offsets[item] : offsets[item + 1]]:
                counts[target] = last[target] = 0
    return left


@numba.njit(fastmath=True)
def _dense_attacks(matrix, sets, tau):
    """Each target's best two members are found again only once one of them is gone."""
    left, width = np.zeros(len(sets)), matrix.shape[1]
    best, second = np.zeros(width), np.zeros(width)
    owner, backup = np.zeros(width, np.int64), np.zeros(width, np.int64)
    for number in range(len(sets)):
        rows, is_gone, gone = matrix[sets[number]], np.zeros(sets.shape[1], np.bool_), -1
        for turn in range(tau + 1):
            losses = np.where(is_gone, -1.0, 0.0)
            for t in range(width):
                if turn == 0 or owner[t] == gone or backup[t] == gone:
                    best[t] = second[t] = 0
                    for place in range(len(rows)):
                        benefit = 0.0 if is_gone[place] else rows[place, t]
                        if benefit > best[t]:
                            second[t], backup[t] = best[t], owner[t]
                            best[t], owner[t] = benefit, place
                        elif benefit > second[t]:
                            second[t], backup[t] = benefit, place
                losses[owner[t]] += best[t] - second[t]
            gone = losses.argmax()
            is_gone[gone] = True
        left[number] = best.sum()
    return left


@numba.njit(fastmath=True)
def _sparse_attacks(offsets, targets, benefits, width, sets, tau):
    """Each turn finds every target's best two members again."""
    left, best, second = np.zeros(len(sets)), np.zeros(width), np.zeros(width)
    for number in range(len(sets)):
        members = list(sets[number])
        for _ in range(tau + 1):
            best[:] = second[:] = 0
            for item in members:
                for entry in range(offsets[item], offsets[item + 1]):
                    t, benefit = targets[entry], benefits[entry]
                    best[t], second[t] = (
                        max(best[t], benefit),
                        max(second[t], min(best[t], benefit)),
                    )
            losses = np.zeros(len(members))
            for place, item in enumerate(members):
                for entry in range(offsets[item], offsets[item + 1]):
                    losses[place] += max(benefits[entry] - second[targets[entry]], 0)
            members.pop(losses.argmax())
        left[number] = best.sum()
    return left
