import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import torch
from scipy import sparse

from gpupro.core.errors import InputError, TooLargeError
from gpupro.io import read, read_graph, read_matrix, read_vectors
from tests.io.helpers import arcs, both_ways

X = np.arange(12, dtype=np.float32).reshape(4, 3)
BANNER = "%%MatrixMarket matrix coordinate"


def test_npy_is_mapped_and_images_are_flattened(tmp_path):
    images = np.arange(48, dtype=np.uint8).reshape(2, 2, 4, 3)
    np.save(tmp_path / "x.npy", images)
    vectors = read(tmp_path / "x.npy")
    assert isinstance(vectors.values, np.memmap)
    assert (vectors.values.dtype, vectors.image_shape, vectors.labels) == (
        np.uint8,
        (2, 4, 3),
        None,
    )
    assert np.array_equal(vectors.values, images.reshape(2, 24))


@pytest.mark.parametrize("dtype", ["f2", ">f4", "u1"])
def test_columns_of_an_array(tmp_path, dtype):
    np.save(tmp_path / "x.npy", X.astype(dtype))
    vectors = read_vectors(tmp_path / "x.npy", label_column=1)
    assert vectors.labels == [0, 3, 6, 9]
    assert np.array_equal(vectors.values, X[:, 1:])


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("x.npz", lambda path, arrays: np.savez_compressed(path, **arrays)),
        ("x.mat", scipy.io.savemat),
        (
            "x.pt",
            lambda path, arrays: torch.save({k: torch.tensor(arrays[k]) for k in arrays}, path),
        ),
    ],
)
def test_files_of_several_arrays(tmp_path, name, save):
    path = tmp_path / name
    save(path, {"X": X, "ids": np.array([9, 8, 7, 6])})
    vectors = read(path, label_column="ids")
    assert (vectors.labels, vectors.values.dtype) == ([9, 8, 7, 6], np.float32)
    assert np.array_equal(vectors.values, X)

    save(path, {"X": X, "Y": 2 * X})
    assert np.array_equal(read_vectors(path, key="Y").values, 2 * X)
    with pytest.raises(InputError, match=r"(?s)X, Y.*key='Y'"):
        read_vectors(path)


def test_tensors_that_numpy_cannot_hold(tmp_path):
    torch.save(torch.tensor(X).bfloat16().requires_grad_(), tmp_path / "x.pt")
    assert np.array_equal(read_vectors(tmp_path / "x.pt").values, X)
    torch.save(torch.tensor(X).to_sparse(), tmp_path / "x.pt")
    assert np.array_equal(read_matrix(tmp_path / "x.pt").values.toarray(), X)


def test_nothing_is_unpickled(tmp_path, write):
    objects = np.array([[Fraction(1)] * 2] * 2)
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", objects)
    torch.save(Fraction(1), tmp_path / "x.pt")
    write(pickle.dumps(objects), "x.pkl")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="never loaded"):
            read(path)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_a_sparse_matrix_is_a_graph(tmp_path, layout):
    matrix = sparse.coo_array(([0.5, 0.0], ([0, 1], [1, 2])), shape=(3, 3))
    sparse.save_npz(tmp_path / "a.npz", matrix.asformat(layout))
    graph = read(tmp_path / "a.npz")
    assert (graph.labels, graph.directed, arcs(graph)) == ([0, 1, 2], True, {(0, 1): 1})
    assert arcs(read_graph(tmp_path / "a.npz", weight_column="weight")) == {(0, 1): 0.5}


@pytest.mark.parametrize(
    "array",
    [
        np.array([[0, 1], [1, 2], [1, 0]]),
        np.array([[0, 1, 1], [1, 2, 0]]),
        np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], dtype=np.float16),
    ],
)
def test_a_dense_array_is_a_graph_on_request(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert arcs(read_graph(tmp_path / "a.npy", directed=False)) == both_ways((0, 1), (1, 2))
    with pytest.raises(InputError, match="call read_graph or read_vectors"):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "text",
    [
        f"{BANNER} pattern symmetric\n% note\n4 4 2\n2 1\n3 2\n",
        f"{BANNER[1:]} pattern symmetric \n% 4 4 2\n2 1\n3 2",
        f"{BANNER} integer symmetric\n% 4 4 2\n2 1 5\n3 2 6\n",
        f"{BANNER} real symmetric\r\n4 4 3\r\n2 1 .5\r\n3 2 2\r\n4 1 0\r\n\r\n",
    ],
)
def test_matrix_market_graph(write, text):
    graph = read(write(text))
    assert (graph.labels, graph.directed) == ([1, 2, 3, 4], False)
    assert arcs(graph) == both_ways((1, 2), (2, 3))


@pytest.mark.parametrize("stored", [X, sparse.coo_array(X)])
def test_a_rectangular_matrix_keeps_its_storage(tmp_path, stored):
    scipy.io.mmwrite(tmp_path / "x.mtx", stored)
    assert sparse.issparse(read_matrix(tmp_path / "x.mtx").values) == sparse.issparse(stored)
    assert np.array_equal(read_vectors(tmp_path / "x.mtx").values, X)
    assert read_matrix(tmp_path / "x.mtx").labels == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"{BANNER} pattern general\n3 3 2\n1 2\n",
            "promises 2 entries and has 1: it is cut short",
        ),
        (f"{BANNER} pattern general\n3 3 1\n1 2\n2 3\n", "correct the size line"),
        (f"{BANNER} pattern general\n3 3 1\n1 4\n", "(?i)line 3"),
        (f"{BANNER} pattern general\n2 3 1\n1 2\n", "square"),
        (f"{BANNER} pattern general\n1 2\n", "line 2: expected the size"),
        (f"{BANNER} complex general\n2 2 1\n1 2 1 1\n", "not real numbers"),
        (f"{BANNER} real general\n2 2 1\n1 2 nan\n", "missing"),
        ("3 3 1\n1 2 1\n", "banner"),
    ],
)
def test_matrix_market_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(write(text, "a.mtx"))


@pytest.mark.parametrize("sizes", [f"{10**13} {10**13} 1", f"3 3 {10**13}"])
def test_a_header_that_claims_too_much(write, sizes):
    with pytest.raises(TooLargeError):
        read(write(f"{BANNER} pattern general\n{sizes}\n1 2\n"))


def test_damaged_arrays(tmp_path, write):
    np.save(tmp_path / "x.npy", np.where(X == 7, np.nan, X))
    with pytest.raises(InputError, match=r"row 3.*missing"):
        read(tmp_path / "x.npy")
    with pytest.raises(InputError, match="cut short"):
        read(write((tmp_path / "x.npy").read_bytes()[:-4], "cut.npy"))
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1], "shape": [2, 2]}
    np.savez(tmp_path / "a.npz", format="csr", **parts)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.npz")
