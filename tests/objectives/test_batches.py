import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

import gpupro
from gpupro import InputError

X = np.random.default_rng(0).normal(size=(23, 5)).astype(np.float32)
TENSOR = torch.from_numpy(X)
FORMS = {
    "arrays": lambda: iter(np.split(X, [4, 4, 20])),
    "tensors": lambda: (batch.requires_grad_() for batch in TENSOR.split(10)),
    "lists": lambda: (batch.tolist() for batch in np.split(X, [9])),
    "rows": lambda: iter(X),
    "a loader": lambda: DataLoader(TensorDataset(TENSOR), batch_size=11),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("make", [gpupro.Exemplar, gpupro.FacilityLocation.from_vectors])
def test_batches_are_the_rows_of_one_array(form, make):
    assert make(form()).gains([3]).tolist() == pytest.approx(make(X).gains([3]).tolist())


@pytest.mark.parametrize(
    ("batches", "cause"),
    [
        (iter([X, X[:, :3]]), r"batch 1 .* \(23, 3\), and the first \(23, 5\)"),
        (iter([]), "only once"),
        (iter([{"embedding": X}]), "a dict of 'embedding'"),
        (DataLoader(TensorDataset(TENSOR, torch.arange(23)), batch_size=5), r"batch\[0\]"),
        (iter(["a text"]), "not rows of numbers"),
        ([X, X[:4]], r"iter\(batches\)"),
    ],
)
def test_mistakes_are_named(batches, cause):
    with pytest.raises(InputError, match=cause):
        gpupro.Exemplar(batches)
