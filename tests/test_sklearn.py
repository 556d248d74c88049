import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from torch.utils.data import DataLoader

import gpupro
from gpupro.sklearn import RobustSelector
from tests import naive

pytestmark = pytest.mark.usefixtures("short_search")


@parametrize_with_checks(
    [RobustSelector(3, 1, gap=0.5), RobustSelector(4, 1, balance=True, gap=0.5)]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline_a_balanced_coreset_trains_a_classifier():
    X, y = load_digits(return_X_y=True)
    model = make_pipeline(RobustSelector(50, 2, balance=True), KNeighborsClassifier(1))
    assert model.fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]) > 0.85
    assert np.bincount(y[model[0].indices_]).tolist() == [5] * 10


def test_weights_count_the_nearest_samples_of_their_class_and_types_are_kept():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), index=range(100, 160))
    y = pd.Series(["rare"] * 2 + ["a", "b"] * 29, index=X.index)
    selector = RobustSelector(9, 1, balance=True)
    rows, classes = selector.fit_resample(X, y)
    assert rows.index.tolist() == classes.index.tolist() == (100 + selector.indices_).tolist()
    assert sorted(classes.value_counts()) == [2, 3, 4]
    distances = naive.squared_distances(X)[selector.indices_]
    distances[classes.to_numpy()[:, None] != y.to_numpy()] = np.inf
    assert selector.weights_.tolist() == np.bincount(distances.argmin(0)).tolist()


@pytest.mark.parametrize(
    "options", [{"neighbors": 4}, {"neighbors": 4, "approximate": True}, {"targets": 20}]
)
def test_options_reach_the_objective(options):
    X, y = np.random.default_rng(0).random((45, 4)), np.arange(45) % 3
    selector = RobustSelector(6, 1, balance=True, random_state=5, gap=0.5, **options).fit(X, y)
    f = gpupro.FacilityLocation.from_vectors(X, metric="euclidean", classes=y, seed=5, **options)
    assert selector.selection_.value == pytest.approx(float(f(selector.indices_)))
    assert selector.selection_.sample == gpupro.greedy(f, 1).sample
    with pytest.raises(gpupro.InputError, match="is only for facility-location"):
        RobustSelector(6, 1, objective="log-det", **options).fit(X)


@pytest.mark.parametrize("objective", ["exemplar", "feature-based", "log-det", gpupro.Exemplar])
def test_other_objectives_with_quotas(objective):
    X, y = np.random.default_rng(0).random((30, 4)), np.arange(30) % 3
    selector = RobustSelector(6, 1, objective=objective, at_least={0: 4}).fit(X, y)
    assert (y[selector.indices_] == 0).sum() >= 4
    assert 0 < selector.weights_.sum() <= 30


def test_the_rest_of_the_package_does_not_import_scikit_learn():
    program = "import sys; from gpupro import *; assert 'sklearn' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_estimator_pickled_without_the_newer_options_still_fits():
    old = RobustSelector(2, 0)
    del old.neighbors, old.approximate, old.targets
    assert len(pickle.loads(pickle.dumps(old)).fit(np.eye(4)).indices_) == 2


def test_many_picks_are_greedys_only_where_the_loss_is_slight(monkeypatch):
    monkeypatch.setattr("gpupro.sklearn._LARGE_K", 40)
    X = np.random.default_rng(0).normal(size=(120, 2))
    f = gpupro.FacilityLocation.from_vectors(X, metric="euclidean")
    quick = RobustSelector(40, 1).fit(X).selection_
    assert (quick.algorithm, set(quick.indices)) == ("greedy", set(gpupro.greedy(f, 40).indices))
    left = f([np.delete(quick.indices, place).tolist() for place in range(40)])
    assert quick.attack.value == pytest.approx(float(left.min()))
    searched = RobustSelector(40, 1, gap=0).fit(X).selection_
    assert searched.algorithm == "select"
    assert quick.attack.value <= searched.attack.value <= quick.upper_bound
    assert RobustSelector(40, 20).fit(X).selection_.algorithm == "select"


@pytest.mark.parametrize("batched", [iter, DataLoader])
def test_batches_are_told_what_to_pass(batched):
    with pytest.raises(gpupro.InputError, match=r"batches.*np\.concatenate"):
        RobustSelector(2, 0).fit(batched([np.eye(3), np.eye(3)]))
