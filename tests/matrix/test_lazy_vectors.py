"""Vectors that are decoded or read again are, to the last bit, those that would be held."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.matrix import choice
from gpupro.matrix.vectors import reading
from gpupro.matrix.vectors.lazy import ByteVectors, held
from gpupro.matrix.vectors.reading import Reread, VectorReader
from tests import naive
from tests.generated import scattered
from tests.problems import DEVICES

CPU = torch.device("cpu")
RANDOM = np.random.default_rng(0)
PIXELS = RANDOM.integers(256, size=(70, 1100)).astype(np.float64)
PIXELS[1], PIXELS[2] = 0, 255


def with_row(row):
    """The row is not among those of the trial."""
    x = PIXELS.copy()
    x[3] = row
    return x


@pytest.mark.parametrize("center", [None, "rows"])
@pytest.mark.parametrize(
    ("x", "is_coded"),
    [
        (PIXELS, True),
        (PIXELS * 2.0**200, True),
        (PIXELS / 64 - 1, True),
        (PIXELS / 255, False),
        (with_row(np.r_[256, np.zeros(1099)]), False),
        (with_row(np.r_[0.5, np.zeros(1099)]), False),
        (with_row(PIXELS[4] * 1e-40), False),
    ],
)
def test_codes_are_kept_only_where_they_lose_nothing(x, is_coded, center):
    reader = VectorReader({"x": x}, CPU, 1 << 17, center, False, False)
    vectors = reading.prepare_points(reader).vectors
    assert isinstance(vectors, ByteVectors) == is_coded
    assert torch.equal(held(vectors), reading._in_float32(reader)[0])


@pytest.mark.parametrize("options", [{"targets": 9}, {"classes": np.arange(70) % 3}])
def test_some_rows_of_codes_give_the_products_of_their_vectors(monkeypatch, options):
    def answers():
        f = gpupro.FacilityLocation.from_vectors(PIXELS, metric="dot", query=PIXELS[4:6], **options)
        return f.gains([7]).tolist(), gpupro.greedy(f, 5).held_out

    coded = answers()
    monkeypatch.setattr(reading, "_in_codes", lambda reader: None)
    assert coded == answers()


def test_a_bad_row_among_pixels_is_named():
    with pytest.raises(gpupro.InputError, match="row 3 holds NaN"):
        gpupro.Exemplar(with_row(np.nan))


@pytest.mark.parametrize("center", [None, "rows", "columns"])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("convert", [np.asarray, torch.tensor, scipy.sparse.csr_array])
def test_rows_are_read_again_alike(center, normalize, convert):
    x = scattered(60, 7) + 100
    x[5] = 0
    parts = {"x": convert(x[:50]), "others": convert(x[50:])}
    reader = VectorReader(parts, CPU, 600, center, normalize, True)
    kept, again = (reading.prepare_points(reader, may_hold).vectors for may_hold in (True, False))
    assert torch.equal(again[:], kept)
    some = torch.tensor([55, 3, 49, 50, 3])
    assert torch.equal(again[some], kept[some])
    assert torch.equal(again.subset(slice(48, 53))[torch.tensor([4, 0])], kept[[52, 48]])


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("is_screened", [False, True])
def test_a_memory_map_with_sampled_targets_is_not_held(tmp_path, monkeypatch, device, is_screened):
    x, options = scattered(2000, 128).astype(np.float32), {"targets": 80, "device": device}
    np.save(tmp_path / "x.npy", x)
    mapped, expected = np.load(tmp_path / "x.npy", mmap_mode="r"), gpupro.Exemplar(x, **options)
    if is_screened:
        monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
        monkeypatch.setattr(choice, "_SHORTEST_SCREENED", 0)
    f = gpupro.Exemplar(mapped, memory=x.nbytes // 2, **options)
    assert any(isinstance(module, Reread) for module in f.modules())
    assert f._storage.nbytes < x.nbytes // 2
    assert f._storage.has_exact_bounds != is_screened
    assert gpupro.pro(pickle.loads(pickle.dumps(f)), 12, 2) == gpupro.pro(expected, 12, 2)
    with pytest.raises(gpupro.InputError, match="sample the targets"):
        gpupro.Exemplar(mapped, memory=x.nbytes // 2, device=device)


def test_other_targets_and_a_query_beside_items_that_are_not_held():
    x, others = np.split(scattered(1020, 128).astype(np.float64), [1000])
    f = gpupro.Exemplar(x, target_vectors=others, memory="250kB")
    benefits = (2 * x @ others.T - np.square(x).sum(1)[:, None]).clip(0) / 20
    assert float(f([3, 4])) == pytest.approx(naive.value(benefits, [3, 4]), rel=1e-6)
    options = {"target_vectors": others, "query": x[:9], "metric": "euclidean"}
    small, large = (
        gpupro.FacilityLocation.from_vectors(x, memory=memory, **options)
        for memory in ("250kB", None)
    )
    assert gpupro.greedy(small, 5) == gpupro.greedy(large, 5)
