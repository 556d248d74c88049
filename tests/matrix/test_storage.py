"""No storage, product or tile size changes an answer."""

import numpy as np
import pytest
import scipy.sparse
import torch

import gpupro
from gpupro.core import devices
from gpupro.core import memory as _host
from gpupro.matrix import choice
from gpupro.matrix.vectors.lazy import ByteVectors
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.matrix.vectors.projection import (
    _leading_directions,
    _projection_error,
    bounding,
    plain_bound,
    tight_projection,
)
from gpupro.ops import reference
from gpupro.ops.cpu import products
from gpupro.ops.products import operand_roundoff
from tests.generated import clustered
from tests.problems import ALGORITHMS, DEVICES, WITH_MATRIX, make


def answers(f):
    results = [run(f, 6, 2) for run in ALGORITHMS.values()]
    attacks = [
        attack(f, results[0], 3) for attack in (gpupro.greedy_adversary, gpupro.optimal_adversary)
    ]
    return results, attacks, gpupro.upper_bound(f, 10, 2), f.gains([1, 2]).tolist()


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("device", DEVICES)
def test_all_storages_agree_to_the_last_bit(monkeypatch, device):
    x = clustered(600, 300)
    x[300:400] = x[:100]  # exact ties
    objectives = [gpupro.Exemplar(x, device=device, memory=memory) for memory in (None, "1.5MB")]
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    objectives += [gpupro.Exemplar(x, device=device, memory=memory) for memory in (None, "1.5MB")]
    monkeypatch.setattr(choice, "_DENSEST_SPARSE", 1)
    objectives.append(gpupro.Exemplar(x, device=device))
    kinds = [(f._storage.layout, isinstance(f._storage, RowsOnDemand)) for f in objectives]
    assert kinds == [("dense", 0), ("tiled", 0), ("dense", 1), ("tiled", 1), ("sparse", 1)]
    expected = answers(objectives[0])
    for f in objectives[1:]:
        assert answers(f) == expected


@pytest.mark.parametrize("kind", WITH_MATRIX)
def test_tiny_tiles_change_nothing(monkeypatch, kind):
    def results():
        f, _ = make(kind, 30, device="cpu")
        return gpupro.pro(f, 12, 2), f.gains([[1], [2, 3]]).tolist(), f([[4, 5], [6]]).tolist()

    expected = results()
    monkeypatch.setitem(devices.SIZES, "cpu", devices.Sizes(tile=7, product=70, batch=2))
    assert results() == expected


def test_repeated_gains_of_one_set_come_from_columns_and_are_the_same():
    random = np.random.default_rng(0)
    covers = random.random((200, 300)) < 0.02
    covers[5], covers[:, 7] = False, False
    f = gpupro.Coverage(scipy.sparse.csr_array(covers), device="cpu")
    for size in 3, 3, 3, 0, 1, 5, 10, 150:  # the last covers too much for the columns
        items = random.choice(200, size, replace=False).tolist()
        assert f.gains(items).tolist() == (covers & ~covers[items].any(0)).sum(1).tolist()
    assert f._storage._columns is not None


def test_storage_follows_density_and_stays_in_budget():
    sparse, dense = np.random.default_rng(0).normal(size=(500, 40)), clustered(500, 4)
    assert [gpupro.Exemplar(x)._storage.layout for x in (sparse, dense)] == ["sparse", "dense"]
    for memory in 200_000, 1_000_000, 3_000_000:
        for x in sparse, dense:
            assert gpupro.Exemplar(x, memory=memory)._storage.nbytes < memory


def test_a_density_that_the_sample_missed(monkeypatch):
    monkeypatch.setattr(choice, "_count_entries", lambda source: (1, 1))
    x = clustered(300, 4)
    grown, gave_up = gpupro.Exemplar(x, memory="9MB"), gpupro.Exemplar(x, memory="200kB")
    assert (grown._storage.layout, gave_up._storage.layout) == ("sparse", "tiled")
    assert torch.equal(grown.gains([0]), gave_up.gains([0]))


def test_projection_is_used_only_where_the_spectrum_falls():
    falling, flat = clustered(800, 300), np.random.default_rng(0).normal(size=(800, 300))
    falling, flat = (gpupro.Exemplar(x)._scale.errors.exact for x in (falling, flat))
    assert len(tight_projection(falling)[0]) <= 51
    assert tight_projection(flat) is None
    assert plain_bound(flat).items is flat.items


@pytest.mark.parametrize("precision", ["highest", "medium"])
@pytest.mark.parametrize("seed", range(4))
def test_a_screen_bounds_every_entry_whatever_the_callers_settings(seed, precision):
    """Rank 5 leaves no residual to hide rounding in, and the norms span many scales."""
    random = np.random.default_rng(seed)
    x = (
        random.normal(size=(200, 5))
        @ random.normal(size=(5, 700))
        * 10 ** random.uniform(-seed, 0, (200, 1))
    )
    exact = gpupro.Exemplar(x, memory="750kB", device="cpu")._storage
    torch.set_float32_matmul_precision(precision)
    try:
        with torch.autocast("cpu"):
            directions = _leading_directions(exact.items, 8)
            bounds = bounding(exact), bounding(exact, directions, _projection_error(directions))
            excesses = [bound.rows(slice(None)) - exact.rows(slice(None)) for bound in bounds]
        assert bool(operand_roundoff(torch.device("cpu"))) == (precision == "medium")
    finally:
        torch.set_float32_matmul_precision("highest")
    for excess in excesses:
        assert 0 <= excess.min() <= excess.max() < 0.01 * exact.rows(slice(None)).max()


def test_directions_that_lengthen_vectors_still_give_a_bound():
    exact = gpupro.Exemplar(clustered(200, 700), memory="750kB")._storage
    directions = 1.01 * _leading_directions(exact.items, 8)
    bound = bounding(exact, directions, _projection_error(directions))
    assert (bound.rows(slice(None)) >= exact.rows(slice(None))).all()


@pytest.mark.parametrize("center", [None, "rows"])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("targets", [None, 20])
def test_pixels_take_the_fast_product_and_get_the_same_rows(monkeypatch, center, dtype, targets):
    monkeypatch.setattr(choice, "store", lambda source, room: source)
    x = np.random.default_rng(0).integers(256, size=(40, 2500)).astype(dtype)
    x[0], x[1], x[2, 1:] = 0, 255, 3
    storage = gpupro.Exemplar(x, center=center, targets=targets)._storage
    assert storage._terms(slice(None))[0].items.dtype == torch.int8
    every = slice(None)
    assert torch.equal(storage.sums(every), storage.with_held_vectors().sums(every))
    some = torch.tensor([11, 0, 2], device=storage.device)
    assert torch.equal(storage.rows(every, some), storage.rows(every)[:, some])
    x = x.astype(np.float32)
    x[37, 5] += 0.25
    assert not isinstance(gpupro.Exemplar(x, center=center)._storage.items, ByteVectors)


def test_both_of_the_cpus_byte_products_are_exact(monkeypatch):
    left = torch.full((3, 64, 1024), -128, dtype=torch.int8)
    left[1, :, ::2], left[2, :, ::3] = 127, 1
    # No int8 routine saturates on the halves.
    for in_int8, codes in (False, left), (True, left // 2):
        monkeypatch.setattr(products, "int8_is_fastest", lambda in_int8=in_int8: in_int8)
        found = products.HostProducts(1 << 20).byte_products(codes)(codes)
        assert torch.equal(found.long(), codes.flatten(1).long() @ codes.flatten(1).long().T)


def test_both_products_give_the_same_exact_rows(monkeypatch):
    gains = []
    for name in "auto", "reference":
        monkeypatch.setenv("GPUPRO_BACKEND", name)
        gains.append(gpupro.Exemplar(clustered(200, 100), device="cpu").gains([3]))
    assert torch.equal(*gains)


def test_out_of_memory_halves_the_tile(monkeypatch):
    f = gpupro.Exemplar(clustered(200, 4))
    expected, refused = (gpupro.greedy(f, 10), f.gains([5]).tolist()), []

    def rows(*arguments, original=reference._dense_rows):
        if len(tile := original(*arguments)) > 7:
            refused.append(len(tile))
            raise torch.OutOfMemoryError
        return tile

    monkeypatch.setenv("GPUPRO_BACKEND", "reference")
    monkeypatch.setattr(reference, "_dense_rows", rows)
    assert (gpupro.greedy(f, 10), f.gains([5]).tolist()) == expected
    assert refused[-5:] == [200, 100, 50, 25, 12]


def test_out_of_memory_on_one_row_is_the_callers_to_see():
    def never(tile):
        raise torch.OutOfMemoryError

    with pytest.raises(torch.OutOfMemoryError):
        devices.in_tiles(10, 4, never)


def test_a_cache_filled_in_inference_mode_works_outside_it(monkeypatch):
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    x = clustered(400, 300)
    with torch.inference_mode():
        f = gpupro.Exemplar(x)
        gpupro.greedy(f, 10)
    assert f([398]) == gpupro.Exemplar(x)([398])


@pytest.mark.parametrize(
    ("files", "room"),
    [
        ({"memory.max": "900", "memory.current": "500", "memory.stat": "inactive_file 30"}, [430]),
        ({"memory.max": "max", "memory.current": "500", "memory.stat": ""}, []),
        (
            {
                "memory/memory.limit_in_bytes": "900",
                "memory/memory.usage_in_bytes": "800",
                "memory/memory.stat": "cache 5\ntotal_inactive_file 1",
            },
            [101],
        ),
    ],
)
def test_a_containers_limit_is_read(tmp_path, files, room):
    (tmp_path / "memory").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n" * bool(text))
    assert _host._container_room(tmp_path) == room


def test_the_default_budget_is_a_share_of_what_the_container_leaves(monkeypatch):
    monkeypatch.setattr(_host, "_container_room", lambda: [1000])
    cpu = torch.device("cpu")
    assert [devices.memory_limit(m, cpu) for m in (None, "0.7 kB", "1GiB")] == [500, 700, 1000]
