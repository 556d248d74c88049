"""Batches of sets, on every objective and storage, against the naive loops."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
import torch

import gpupro
from gpupro import batched
from gpupro.objectives.forms import state as states
from gpupro.solver.attack import many
from tests import naive
from tests.gpu import standin
from tests.problems import DEVICES, KINDS, WITH_MATRIX, WITH_SQUARES, make
from tests.solver import threats

N = 24


def expected(random, n, **options):
    f, benefits = make(WITH_MATRIX[0], n, **options)
    return gpupro.Expected(f, 0.3), naive.Formula(n, partial(threats.expected, benefits, 0.3))


def far_exemplar(random, n, **options):
    x = random.normal(size=(n, 3)) + 1e4
    f = gpupro.Exemplar(x, **options)
    assert f._scale.offset
    return f, naive.exemplar(x)


def expected_far(random, n, **options):
    f, benefits = far_exemplar(random, n, **options)
    return gpupro.Expected(f, 1e-5), naive.Formula(n, partial(threats.expected, benefits, 1e-5))


def worst_of(random, n, **options):
    terms = [make(kind, n, **options) for kind in WITH_MATRIX[:2]]
    formula = naive.Formula(n, lambda s: min(naive.value(benefits, s) for _, benefits in terms))
    return gpupro.WorstOf([f for f, _ in terms]), formula


def worst_group(random, n, **options):
    benefits, groups = random.random((n, 9)), np.arange(9) % 3
    f = gpupro.WorstOf.per_group(gpupro.FacilityLocation(benefits, **options), groups)
    parts = [benefits[:, groups == group] for group in range(3)]
    shares = [part / part.max(0).sum() for part in parts]
    return f, naive.Formula(n, lambda s: min(naive.value(share, s) for share in shares))


ALL = [*KINDS, expected, far_exemplar, expected_far, worst_of, worst_group]


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(params=ALL, ids=lambda kind: kind.__name__)
def problem(request, device):
    return make(request.param, N, device=device)


def ragged_sets(count=5, k=6, n=N):
    """With padding anywhere, a repeat, an empty set and a single member."""
    random = np.random.default_rng(count)
    sets = np.array([random.permutation(n)[:k] for _ in range(count)])
    sets[0], sets[1, :-1], sets[2, 1], sets[2, 4] = -1, -1, -1, sets[2, 0]
    return sets


def members_of(row):
    return list(dict.fromkeys(item for item in np.asarray(row).tolist() if item >= 0))


def assert_close(found, wanted, f, benefits):
    assert (found.dtype, found.device) == (torch.float64, f.device)
    noise = 3e-6 * naive.gains(benefits, []).max()
    assert found.cpu().numpy() == pytest.approx(np.array(wanted), abs=noise)


def naive_losses(value, row):
    members = members_of(row)
    return [
        value(members) - value([other for other in members if other != item])
        if item not in row[:place]
        else 0
        for place, item in enumerate(row)
    ]


def test_values_gains_losses_and_prefixes(problem):
    (f, benefits), sets = problem, ragged_sets()
    value, check = partial(naive.value, benefits), partial(assert_close, f=f, benefits=benefits)
    tensor, lists = torch.tensor(sets, device=f.device), list(map(members_of, sets))
    check(f(tensor), list(map(value, lists)))
    gains = f.gains(tensor)
    check(gains, [naive.gains(benefits, members) for members in lists])
    check(f.losses(tensor), [naive_losses(value, row) for row in sets.tolist()])
    prefixes = [[value(members_of(row[: stop + 1])) for stop in range(6)] for row in sets]
    check(f.prefix_values(tensor), prefixes)

    mask = torch.tensor([[item in members for item in range(N)] for members in lists])
    assert torch.equal(f(mask.to(f.device)), f(tensor))
    assert torch.equal(f(lists), f(tensor))
    candidates = tensor.roll(1, 0)
    wanted = gains.gather(1, candidates.clamp(min=0)) * (candidates >= 0)
    torch.testing.assert_close(f.gains(tensor, candidates), wanted, rtol=1e-12, atol=1e-12)
    torch.testing.assert_close(f.gains(tensor, [7, 2]), gains[:, [7, 2]], rtol=1e-12, atol=1e-12)


def test_empty_batches_and_empty_sets(problem):
    f, _ = problem
    for count, k in (0, 3), (2, 0), (0, 0):
        sets = torch.zeros(count, k, dtype=torch.int64)
        assert f(sets).tolist() == [0] * count
        assert f.gains(sets).shape == (count, N)
        assert f.gains(sets, []).shape == (count, 0)
        assert f.losses(sets).shape == f.prefix_values(sets).shape == (count, k)
        for adversary in batched.greedy_adversary, batched.optimal_adversary:
            removed, left = adversary(f, sets, min(k, 2))
            assert (removed.shape, left.tolist()) == ((count, min(k, 2)), [0] * count)


def test_a_state_follows_its_sets(problem):
    (f, _), random = problem, np.random.default_rng(0)
    state, sets = f.state(torch.empty(3, 0, dtype=torch.int64)), [set(), set(), set()]
    for change in "add", "add", "add", "remove", "add", "remove", "add", "add":
        before, old_value = state.clone(), state.value
        items = random.integers(-1, 6, size=3)
        getattr(state, change)(torch.tensor(items, device=f.device))
        for members, item in zip(sets, items.tolist(), strict=True):
            (members.add if change == "add" and item >= 0 else members.discard)(item)
        assert [sorted(row[row >= 0].tolist()) for row in state.items] == list(map(sorted, sets))
        assert torch.equal(state.value, f(sets))
        assert torch.equal(before.value, old_value)
    assert torch.equal(state.gains([1, 9]), f.gains(state.items, [1, 9]))
    assert torch.equal(state.losses(), f.losses(state.items))
    assert torch.equal(state[[2, 2, 0]].value, state.value[[2, 2, 0]])


@pytest.mark.parametrize("tau", [1, 3])
def test_both_adversaries(problem, tau):
    (f, benefits), sets = problem, ragged_sets()
    value, check = partial(naive.value, benefits), partial(assert_close, f=f, benefits=benefits)
    lists = list(map(members_of, sets))
    attacks = [
        attack(f, sets, tau) for attack in (batched.greedy_adversary, batched.optimal_adversary)
    ]
    for removed, left in attacks:
        for members, gone, kept in zip(lists, removed.tolist(), left, strict=True):
            assert len(set(gone) & set(members)) == min(tau, len(members)) == tau - gone.count(-1)
            assert kept == f([item for item in members if item not in gone])
    (removed, _), (_, least) = attacks
    worst = [
        min(map(value, combinations(members, max(0, len(members) - tau)))) for members in lists
    ]
    check(least, worst)
    for members, gone in zip(lists[3:], removed[3:].tolist(), strict=True):
        if not isinstance(f, gpupro.WorstOf):
            assert set(gone) == set(gpupro.greedy_adversary(f, members, tau).removed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("density", [0.15, 0.5, 1])
def test_exact_attacks_with_ties(seed, density):
    random = np.random.default_rng(seed)
    benefits = random.integers(1, 2 + seed, (N, 30)) * (random.random((N, 30)) < density)
    f, sets = gpupro.FacilityLocation(benefits), ragged_sets(30, 9)[3:]
    for tau in 2, 4, 8:
        worst = [naive.worst_case(benefits, members_of(row), tau) for row in sets[:6]]
        assert batched.optimal_adversary(f, sets[:6], tau)[1].tolist() == worst
        similarity = torch.tensor(benefits).expand(6, -1, -1)
        assert batched.optimal_adversary(similarity, sets[:6], tau)[1].tolist() == worst


def test_sets_that_the_quick_search_gives_up_are_still_exact(monkeypatch):
    def giving_up(rows, width, step, sets, tau):
        return np.zeros(sets.shape, bool), np.zeros(len(sets), bool)

    benefits, sets = np.random.default_rng(0).integers(9, size=(N, 12)), ragged_sets()
    f, similarity = gpupro.FacilityLocation(benefits), torch.tensor(benefits).expand(2, -1, -1)
    wanted = batched.optimal_adversary(f, sets, 3)[1].tolist()
    monkeypatch.setattr("gpupro.batched._adversaries.worst_attacks", giving_up)
    assert batched.optimal_adversary(f, sets, 3)[1].tolist() == wanted
    assert batched.optimal_adversary(similarity, sets[3:], 3)[1].tolist() == wanted[3:]


def test_the_quick_search_gives_up_on_many_removals():
    f = gpupro.FacilityLocation(np.random.default_rng(0).random((60, 400)))
    rows = f._form().rows(np.arange(60))
    assert not many.worst_attacks(rows, 400, 1.0, np.arange(60)[None], 25)[1].any()


@pytest.mark.parametrize("rows", [1, 4, 14])
def test_a_batch_is_cut_to_the_rows_that_fit(monkeypatch, rows):
    (f, _), sets = (
        make(next(k for k in KINDS if k.__name__ == "facility_streamed"), N),
        ragged_sets(),
    )

    def answers():
        attack = batched.greedy_adversary(f, sets, 2)
        scores = f.gains(sets), f.gains(sets, sets[::-1]), f.gains(sets, range(N)), f.losses(sets)
        return [t.tolist() for t in (f(sets), f.prefix_values(sets), *scores, *attack)]

    wanted, read, host_matrix = answers(), [], f._storage.host_matrix
    monkeypatch.setattr(type(f._storage), "rows_at_once", rows)
    monkeypatch.setattr(f._storage, "host_matrix", lambda i: read.append(len(i)) or host_matrix(i))
    assert answers() == wanted
    assert max(read) <= rows


@pytest.mark.parametrize("kind", ALL, ids=lambda kind: kind.__name__)
def test_a_gpu_gives_the_same_answers_and_seldom_waits(kind):
    def answers(f, sets, waits):
        found = []
        for call in f, f.gains, f.losses, f.prefix_values, lambda s: f.gains(s, s.flip(0)):
            found.append(waits(1, call, sets))
        found += waits(1, batched.greedy_adversary, f, sets, 2)
        state = waits(1, f.state, sets)
        for change in state.add, state.remove, state.add:
            waits(0, change, sets[:, -1].roll(1))
        for call in state.gains, state.losses, lambda: state[sets[3:, 0] % 5].clone().value:
            found.append(waits(0, call))
        return found

    def checked(most, call, *arguments):
        gpu.reset()
        answer = call(*arguments)
        assert gpu.counts["waits"] <= most or is_on_host
        return answer

    names = "streamed", "set_function", "subclass"
    is_on_host = kind in WITH_SQUARES or kind.__name__.endswith(names)
    sets = torch.tensor(ragged_sets())
    wanted = answers(make(kind, N, device="cpu")[0], sets, lambda _, call, *given: call(*given))
    with standin.running() as gpu:
        found = answers(make(kind, N, device="cuda")[0], sets.cuda(), checked)
        assert all(answer.is_cuda for answer in found)
        for one, other in zip(found, wanted, strict=True):
            assert torch.equal(one.cpu()[..., :6], other[..., :6])
            assert torch.equal(one.cpu(), other) or one.shape[-1] < N


def test_swaps_do_not_widen_a_state_for_ever(monkeypatch):
    monkeypatch.setattr(states, "_SPARE_COLUMNS", 3)
    with standin.running():
        for device, widest in ("cpu", 2), ("cuda", 5):
            state = gpupro.Modular(range(N), device=device).state([[0, 1]])
            for item in range(2, 14):
                state.remove([item - 1])
                state.add([item])
                assert state.items.shape[1] <= widest
            assert state.value.item() == 13


@pytest.mark.parametrize(
    ("message", "call"),
    {
        "index 3 in row 1 of the sets": lambda f: f(torch.tensor([[0, 1], [2, 3]])),
        "index -2 in row 0 of the sets": lambda f: f.losses(np.array([[0, -2]])),
        "index -1 in row 1 of the sets": lambda f: f([[0], [-1]]),
        "index 7 in row 1 of candidates": lambda f: f.gains([[0], [1]], [[0], [7]]),
        "index 5 in row 0 of items": lambda f: f.state([[0]]).add([5]),
        "one index for each of the 2 sets": lambda f: f.state([[0], [1]]).remove([0]),
        "a row for each set": lambda f: f.gains([[0]], [[0], [1]]),
        "integer indices, not torch.float32": lambda f: f(torch.ones(2, 2)),
        "look like a mask": lambda f: f(torch.tensor([[0, 1, 1]])),
        "a column for each of the 3 items": lambda f: f(torch.ones(1, 2, dtype=torch.bool)),
        r"must be \[sets, k\]": lambda f: f(torch.zeros(1, 1, 1, dtype=torch.int64)),
        "tau must be less than k": lambda f: batched.optimal_adversary(f, [[0, 1]], 2),
        r"y\[1\] is 1.5": lambda f: f.multilinear([0, 1.5, 0]),
        r"y\[0\] is nan": lambda f: f.multilinear([np.nan, 1, 0]),
        "a chance for each of the 3": lambda f: f.multilinear([0.5]),
        "which FeatureBased lacks": lambda _: gpupro.FeatureBased([[1]]).multilinear([0.5]),
    }.items(),
)
def test_bad_input_is_named(message, call):
    with pytest.raises(gpupro.InputError, match=message):
        call(gpupro.Coverage(list("abc")))


def test_a_gpu_names_the_row_of_a_bad_index():
    with standin.running(), pytest.raises(gpupro.InputError, match="index 3 in row 1"):
        gpupro.Coverage(list("abc"))(torch.tensor([[0, 1], [2, 3]], device="cuda"))


def mean_over_all_sets(benefits, y):
    masks = np.array(list(product([False, True], repeat=len(y))))
    values = [naive.value(benefits, np.flatnonzero(mask).tolist()) for mask in masks]
    return np.where(masks, y, 1 - y).prod(1) @ values


@pytest.mark.parametrize("kind", [*WITH_MATRIX[:5], *WITH_MATRIX[7:], far_exemplar, expected])
def test_multilinear_is_the_mean_over_all_sets(kind, device):
    f, benefits = make(kind, 7, device=device)
    y = np.array([0.3, 1, 0, 0.5, 0.9, 0.1, 0.6])
    tensor = torch.tensor(y, device=device, requires_grad=True)
    value = f.multilinear(tensor.expand(2, 3, -1))[1, 2]
    assert_close(value.detach(), mean_over_all_sets(benefits, y), f, benefits)
    # The mean is linear in each chance, so its slope is the difference between the two ends.
    ends = torch.where(torch.eye(7).bool(), torch.tensor([1, 0])[:, None, None], torch.tensor(y))
    with_item, without = f.multilinear(ends)
    assert_close(torch.autograd.grad(value, tensor)[0], (with_item - without).tolist(), f, benefits)


def test_multilinear_in_tiles_has_second_derivatives():
    f, _ = make(WITH_MATRIX[1], 6)
    y = torch.rand(3, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    whole = f.multilinear(y)
    f._ranked_columns.cells = 7
    torch.testing.assert_close(f.multilinear(y), whole)
    assert torch.autograd.gradgradcheck(f.multilinear, y.requires_grad_())


def test_multilinear_on_plain_tensors():
    generator = torch.Generator().manual_seed(0)
    similarity = torch.randn(2, 5, 4, dtype=torch.float64, generator=generator)
    y = torch.rand(2, 5, dtype=torch.float64, generator=generator)
    wanted = list(map(mean_over_all_sets, similarity.clamp(min=0).numpy(), y.numpy()))
    assert batched.multilinear(similarity, y).tolist() == pytest.approx(wanted)
    arguments = similarity.requires_grad_(), y.requires_grad_()
    assert torch.autograd.gradcheck(batched.multilinear, arguments)


def test_half_precision_sums_do_not_overflow():
    similarity = torch.full((1, 3, 100), 1000, dtype=torch.float16)
    for adversary in batched.greedy_adversary, batched.optimal_adversary:
        assert adversary(similarity, [[0, 1, 2]], 2)[1].item() == 100_000
    assert batched.multilinear(similarity, torch.ones(1, 3).half()).item() == 100_000


class Learned(gpupro.Objective):
    def __init__(self):
        super().__init__(3)
        self.weights = torch.nn.Parameter(torch.tensor([1.0, 2.0, 3.0]))

    def evaluate(self, sets):
        return self.weights[sets].sum(1)


class LearnedWithGains(Learned):
    def evaluate_gains(self, chosen, candidates):
        return self.weights[candidates]


@pytest.mark.parametrize("kind", [Learned, LearnedWithGains])
def test_a_parameter_keeps_its_gradient(kind):
    f, sets = kind(), torch.tensor([[0, 2], [2, -1]])
    mixed = 2 * f + gpupro.Coverage(list("abc"), device="cpu")
    for answer, wanted in [
        (f([0, 2]), [1, 0, 1]),
        (f(sets), [1, 0, 2]),
        (f.gains(sets), [1, 2, 0]),
        (f.losses(sets), [1, 0, 2]),
        (f.prefix_values(sets), [2, 0, 3]),
        (batched.greedy_adversary(f, sets, 1)[1], [1, 0, 0]),
        (mixed(sets), [2, 0, 4]),
        (gpupro.WorstOf([mixed, f])(sets), [1, 0, 2]),
    ]:
        assert torch.autograd.grad(answer.sum(), f.weights)[0].tolist() == wanted
    assert gpupro.select(f, 2, 1).indices == gpupro.greedy(mixed, 2).indices == [2, 1]
