"""Half products, products in int8 and partial rows skip work, and nothing else."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.core import devices
from gpupro.core.ranks import Ranks
from gpupro.matrix import bounds as stepped
from gpupro.matrix import choice
from gpupro.matrix.bounds import MirroredBound, PackedBound, mirrored_bound
from gpupro.matrix.vectors import projection
from gpupro.matrix.vectors.pairwise import PairwiseBound
from gpupro.matrix.vectors.projection import bounding
from gpupro.matrix.vectors.reading import Reread
from tests.generated import scattered
from tests.gpu import standin
from tests.problems import ALGORITHMS, DEVICES

BUILDERS = {
    "exemplar": gpupro.Exemplar,
    "equal norms": lambda x, **options: gpupro.Exemplar(x, normalize=True, **options),
    "pixels": lambda x, **options: gpupro.Exemplar(
        (128 + 200 * np.tile(x, 2)).clip(0, 255).astype(np.uint8), center="rows", **options
    ),
    "dot": lambda x, **options: gpupro.FacilityLocation.from_vectors(x, metric="dot", **options),
}


@pytest.fixture(params=DEVICES)
def device(request, monkeypatch):
    """With several strips, and shortlists that a short run outlasts."""
    sizes = devices.Sizes(tile=5000, product=20_000, batch=8)
    monkeypatch.setitem(devices.SIZES, request.param, sizes)
    return request.param


def plain_and_screened(monkeypatch, name, device, kind=MirroredBound):
    x = scattered(300, 300)
    x[250:], x[7] = x[:50], 0
    plain = BUILDERS[name](x, device=device)
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    monkeypatch.setattr(choice, "_DENSEST_SPARSE", 1)
    monkeypatch.setattr(projection, "_LOOSEST_IN_INT8", np.inf)
    monkeypatch.setattr(projection, "int8_is_faster", lambda _: kind is PackedBound)
    screened = BUILDERS[name](x, device=device)
    assert isinstance(screened._storage.screen, kind)
    return plain, screened


def as_dense(rows, width=300):
    offsets, targets, benefits = rows.on_host()
    return scipy.sparse.csr_array((benefits, targets, offsets), (len(rows), width)).toarray()


@pytest.mark.parametrize("name", BUILDERS)
def test_halves_bound_every_entry_once(monkeypatch, name, device):
    exact = plain_and_screened(monkeypatch, name, device)[1]._storage.exact
    halves = mirrored_bound(bounding(exact), exact, 0, 10**6, Ranks())
    bound = as_dense(halves.take(np.arange(300), exact.zero_levels()))
    truth = exact.rows(slice(None)).clamp(min=0).cpu().numpy()
    assert 0 <= (bound - truth).min() <= (bound - truth).max() < 1e-3 * truth.max()


def test_halves_give_up_when_they_outgrow_their_room(monkeypatch, device):
    exact = plain_and_screened(monkeypatch, "equal norms", device)[1]._storage.exact
    entries = mirrored_bound(bounding(exact), exact, 0, 10**6, Ranks()).entries
    assert mirrored_bound(bounding(exact), exact, entries, entries, Ranks()) is None


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("name", BUILDERS)
def test_every_algorithm_answers_as_without_a_screen(monkeypatch, name, device):
    plain, screened = plain_and_screened(monkeypatch, name, device)
    for algorithm in "greedy", "pro", "threshold", "stochastic", "select":
        assert ALGORITHMS[algorithm](screened, 30, 2) == ALGORITHMS[algorithm](plain, 30, 2)


@pytest.mark.usefixtures("in_int8", "short_search")
@pytest.mark.parametrize("name", BUILDERS)
def test_a_packed_screen_from_int8_changes_no_answer(monkeypatch, name, device):
    plain, screened = plain_and_screened(monkeypatch, name, device, PackedBound)
    screen, exact = screened._storage.screen, screened._storage.exact
    bound, truth = (as_dense(m.take(np.arange(300), exact.zero_levels())) for m in (screen, exact))
    assert 0 <= (bound - truth).min() <= (bound - truth).max() < 0.3 * truth.max()
    assert screen.levels_of(torch.tensor([[5, 9]]))[0, 0].tolist() == bound[[5, 9]].max(0).tolist()
    for algorithm in "pro", "select":
        assert ALGORITHMS[algorithm](screened, 12, 2) == ALGORITHMS[algorithm](plain, 12, 2)


@pytest.mark.usefixtures("in_int8")
@pytest.mark.parametrize("options", [{}, {"weights": np.arange(300)}, {"targets": 99}])
def test_a_screen_in_int8_that_is_not_stored_changes_no_answer(monkeypatch, options):
    plain = gpupro.Exemplar(scattered(300, 40), device="cpu", **options)
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    monkeypatch.setattr(projection, "_LOOSEST_IN_INT8", np.inf)
    monkeypatch.setattr(choice, "store", lambda source, room: source)
    screened = gpupro.Exemplar(scattered(300, 40), device="cpu", **options)
    assert isinstance(screened._storage.screen, projection.CodedBound)
    assert gpupro.pro(screened, 30, 2) == gpupro.pro(plain, 30, 2)


@pytest.mark.usefixtures("in_int8")
def test_int8_is_not_used_where_it_would_blur_the_gains(monkeypatch):
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    monkeypatch.setattr(choice, "store", lambda source, room: source)
    noise = np.random.default_rng(0).normal(size=(300, 40))
    f = gpupro.Exemplar(noise[np.arange(300) % 4] + 0.05 * noise, device="cpu")
    assert isinstance(f._storage.screen, PairwiseBound)


@pytest.mark.usefixtures("in_int8")
def test_a_dense_screen_is_made_in_int8_only_if_it_cannot_be_stored(monkeypatch):
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    monkeypatch.setattr(projection, "_LOOSEST_IN_INT8", np.inf)
    monkeypatch.setattr(stepped, "_FEWEST_ENTRIES", 0)
    x = np.random.default_rng(0).normal(size=(1500, 300)) + 1
    tiled, stored = (
        gpupro.FacilityLocation.from_vectors(x, memory=memory, device="cpu")._storage
        for memory in ("6MB", None)
    )
    assert isinstance(tiled.screen, projection.CodedBound)
    truth = stored.exact.rows(slice(None))
    assert (stored.screen.matrix - truth).max() < 1e-3 * truth.max()


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "rbf"])
def test_a_bound_in_two_bytes_changes_no_answer(monkeypatch, metric):
    x, options = scattered(300, 6), {"metric": metric, "weights": np.arange(300), "device": "cpu"}
    plain = gpupro.FacilityLocation.from_vectors(x, **options)
    monkeypatch.setattr(stepped, "_FEWEST_ENTRIES", 0)
    screened = gpupro.FacilityLocation.from_vectors(x, memory="500kB", **options)
    screen, exact = screened._storage.screen, screened._storage.exact
    assert screen.codes.dtype == torch.int16
    truth = exact.rows(slice(None)).clamp(min=0)
    excess = screen.rows(slice(None)) - truth
    assert 0 <= excess.min() <= excess.max() < truth.max() / 2**13
    for algorithm in "pro", "select":
        assert ALGORITHMS[algorithm](screened, 12, 2) == ALGORITHMS[algorithm](plain, 12, 2)


def test_two_bytes_are_not_used_where_an_outlier_makes_them_coarse(monkeypatch):
    monkeypatch.setattr(stepped, "_FEWEST_ENTRIES", 0)
    x = np.r_[scattered(299, 6), np.full((1, 6), 1e5)]
    options = {"metric": "euclidean", "targets": range(290), "memory": "500kB", "device": "cpu"}
    assert gpupro.FacilityLocation.from_vectors(x, **options)._storage.layout == "tiled"


@pytest.mark.skipif(torch.cuda.is_available(), reason="a real GPU runs the suites")
@pytest.mark.usefixtures("in_int8")
@pytest.mark.parametrize("kind", [PackedBound, projection.CodedBound, stepped.SteppedBound, Reread])
def test_what_a_cpu_chose_still_works_after_a_move_to_a_gpu(monkeypatch, kind):
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    monkeypatch.setattr(projection, "_LOOSEST_IN_INT8", np.inf)
    monkeypatch.setattr(choice, "_DENSEST_SPARSE", 1 if kind is PackedBound else 0)
    monkeypatch.setattr(stepped, "_FEWEST_ENTRIES", 0 if kind is stepped.SteppedBound else 10**9)
    x, options = scattered(300, 300), {"device": "cpu"}
    if kind is Reread:
        options |= {"targets": 20, "memory": "150kB"}
    elif kind is stepped.SteppedBound:
        x, options = x[:, :6], options | {"memory": "400kB"}
    elif kind is projection.CodedBound:
        monkeypatch.setattr(choice, "store", lambda source, room: source)
    f = BUILDERS["pixels" if kind is PackedBound else "exemplar"](x, **options)
    assert any(isinstance(module, kind) for module in f.modules())
    expected = gpupro.pro(f, 12, 2)
    with standin.running():
        assert gpupro.pro(pickle.loads(pickle.dumps(f)).to("cuda"), 12, 2) == expected


def test_a_partial_row_never_stands_in_under_its_floor(monkeypatch, device):
    plain, screened = (f._storage for f in plain_and_screened(monkeypatch, "exemplar", device))
    random, partial = np.random.default_rng(0), 0
    for _ in range(60):
        members = random.choice(300, random.choice([1, 30, 200]), replace=False)
        floor, items = (
            plain.levels_of(torch.from_numpy(members)[None])[0, 0],
            random.choice(40, 5, replace=False),
        )
        read = screened.take_for_growth if random.random() < 0.9 else screened.take
        assert np.array_equal(as_dense(read(items, floor)), as_dense(plain.take(items, floor)))
        partial += not screened.cache.is_whole[items].all()
    assert partial > 20
