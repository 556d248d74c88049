"""With `classes`, a pick stands only for its own class, on every storage."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import gpupro
from gpupro.matrix import bounds as stepped
from gpupro.matrix import choice
from gpupro.matrix.vectors.pairwise import Pairwise
from tests import naive
from tests.generated import scattered
from tests.matrix.test_neighbors import matrix_of
from tests.objectives.helpers import METRICS, similarities

from_vectors = gpupro.FacilityLocation.from_vectors
RANDOM = np.random.default_rng(0)
X, WEIGHTS = RANDOM.normal(size=(40, 5)), RANDOM.random(40)
CLASSES = np.r_[7, RANDOM.integers(3, size=39)]  # one class has a single item
IS_SAME = CLASSES[:, None] == CLASSES


@pytest.fixture(params=["sparse", "dense by class", "tiled by class"])
def form(request, monkeypatch):
    if request.param != "sparse":
        monkeypatch.setattr(choice, "_MOST_JOINED", 0)
        monkeypatch.setattr(choice, "_DENSEST_SPARSE", -1)
    if request.param == "tiled by class":
        monkeypatch.setattr(choice, "store", lambda source, room: source)
    return request.param


@pytest.mark.parametrize("metric", METRICS)
def test_the_matrix_has_only_pairs_within_a_class(form, metric):
    targets, others = np.r_[30:5:-1, 9], {"query": X[:4], "avoid": X[9:10] + 1}
    options = {"metric": metric, "classes": CLASSES, "weights": WEIGHTS, "targets": targets}
    f = pickle.loads(pickle.dumps(from_vectors(X, **options, **others)))
    expected = (similarities(X, metric, **others) * IS_SAME * WEIGHTS)[:, targets]
    assert f._storage.layout == form
    assert matrix_of(f) == pytest.approx(expected, abs=1e-6)
    gains = (expected - expected[[0, 3, 8]].max(0)).clip(0).sum(1)
    assert f.gains([0, 3, 8]).tolist() == pytest.approx(gains, abs=1e-5)


@pytest.mark.usefixtures("form")
@pytest.mark.parametrize("shift", [0, 1000])
def test_exemplars_far_from_the_origin_earn_nothing_from_other_classes(shift):
    f = gpupro.Exemplar(X + shift, classes=CLASSES)
    expected = naive.exemplar(X + shift) * IS_SAME
    for items in [0], [1, 2], range(40):
        assert float(f(items)) == pytest.approx(naive.value(expected, list(items)), rel=1e-7)


@pytest.mark.parametrize("count", [1, 3, 20])
def test_neighbours_come_from_the_same_class(count):
    expected = similarities(X, "rbf") * IS_SAME
    expected[expected < np.sort(expected, axis=0)[-count]] = 0
    f = from_vectors(X, metric="rbf", classes=CLASSES, neighbors=count)
    assert matrix_of(f) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("neighbors", [None, 3])
def test_no_other_pair_is_computed(form, neighbors, monkeypatch):
    widths, products = [], Pairwise._terms

    def counting(self, *arguments):
        widths.append(self.width)
        return products(self, *arguments)

    monkeypatch.setattr(Pairwise, "_terms", counting)
    gpupro.greedy(from_vectors(X, classes=CLASSES, neighbors=neighbors), 5)
    assert set(widths) == set(IS_SAME.sum(0))


@pytest.mark.usefixtures("short_search")
def test_screened_classes_give_the_same_answers(monkeypatch):
    x, classes = scattered(200, 300), np.arange(200) % 2
    plain = gpupro.Exemplar(x, classes=classes)
    monkeypatch.setattr(choice, "_MOST_JOINED", 0)
    monkeypatch.setattr(choice, "_SCREEN_WORTHWHILE", 0)
    screened = gpupro.Exemplar(x, classes=classes)
    assert not screened._storage.has_exact_bounds
    assert gpupro.pro(screened, 30, 2) == gpupro.pro(plain, 30, 2)
    assert gpupro.select(screened, 8, 2) == gpupro.select(plain, 8, 2)


def test_large_classes_are_kept_in_two_bytes_a_pair(monkeypatch):
    x, options = scattered(200, 6), {"classes": np.arange(200) % 2, "device": "cpu"}
    plain = from_vectors(x, metric="euclidean", **options)
    monkeypatch.setattr(choice, "_MOST_JOINED", 0)
    monkeypatch.setattr(choice, "_MOST_DENSE_BY_CLASS", 0)
    monkeypatch.setattr(stepped, "_FEWEST_ENTRIES", 0)
    thrifty = from_vectors(x, metric="euclidean", **options)
    assert [part.screen.codes.nbytes for part in thrifty._storage.storages] == [20_000] * 2
    assert gpupro.pro(thrifty, 30, 2) == gpupro.pro(plain, 30, 2)


def test_classes_go_by_position_or_by_label():
    frame, names = pd.DataFrame(X, index=range(100, 140)), [f"c{c}" for c in CLASSES]
    series = pd.Series(names, frame.index, "category")[::-1]
    expected = from_vectors(X, classes=CLASSES).gains([1]).tolist()
    for classes in (
        names,
        series,
        series.to_dict(),
        torch.tensor(CLASSES),
        list(torch.tensor(CLASSES)),
    ):
        assert from_vectors(frame, classes=classes).gains([1]).tolist() == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"classes": CLASSES[1:]}, "39 classes for 40 items"),
        ({"classes": [None, *CLASSES[1:]]}, r"position \[0\] is missing"),
        ({"classes": np.where(CLASSES == 7, np.nan, CLASSES)}, "needs one class"),
        ({"classes": np.eye(40)}, "shape"),
        ({"classes": {0: "a"}}, "item 1 has no class"),
        ({"classes": CLASSES, "target_vectors": X}, "target_vectors would have none"),
    ],
)
def test_bad_classes(options, cause):
    with pytest.raises(gpupro.InputError, match=cause):
        gpupro.Exemplar(X, **options)


def test_measurements_as_classes_are_warned_of():
    with pytest.warns(UserWarning, match="60 items are in 60 classes"):
        from_vectors(scattered(60, 3), classes=np.linspace(0, 1, 60))
