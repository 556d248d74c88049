"""What only the Triton kernels need: they compile for real GPUs, and their offsets are 64-bit."""

import json
import mmap
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from gpupro.ops.backends import triton_operators
from gpupro.ops.rows import SparseRows

pytestmark = pytest.mark.triton

# The bytes of shared memory that one program may have, by compute capability.
SHARED_MEMORY = {75: 64 * 1024, 80: 163 * 1024, 89: 99 * 1024, 90: 227 * 1024}
SHARED_MEMORY |= {100: 227 * 1024, 120: 99 * 1024}
REGISTERS = 64 * 1024
PRODUCTS = {"exact_products", "exact_gains", "screen_sums", "screen_gains"}
PRODUCTS |= {"byte_products", "byte_gains"}
ON_STORED_MATRICES = {"sparse_gains", "dense_gains", "swap_tables", "set_gains"}
ON_STORED_MATRICES |= {"survivors", "count_above", "move_thresholds"}
MOST_BARRIERS_ON_HOPPER = 16  # with two layouts, `exact_gains` has 36


@pytest.fixture(autouse=True)
def triton():
    return pytest.importorskip("triton")


@pytest.mark.parametrize("capability", SHARED_MEMORY)
def test_every_kernel_compiles_and_fits(triton, capability):
    if capability >= 100 and triton.__version__.startswith("3.2."):
        pytest.skip("this Triton is older than the GPU")
    command = [sys.executable, "-m", "tests.ops.compiled_kernels", str(capability)]
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    output = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[2])
    binaries = [json.loads(line) for line in output.splitlines()]
    names = {binary["name"] for binary in binaries}
    on_vectors = PRODUCTS | {"measure"} if capability >= 80 else set()
    assert names == on_vectors | ON_STORED_MATRICES
    for binary in binaries:
        assert binary["shared"] <= SHARED_MEMORY[capability], binary
        assert binary["registers"] <= REGISTERS, binary
        assert binary["spilled"] == 0, binary
        assert not binary["flushes_to_zero"], binary
        assert binary["tensor_cores"] == (binary["name"] in PRODUCTS), binary
        if binary["name"] in on_vectors:
            assert binary["wide_loads"], binary
        if binary["name"] in PRODUCTS and capability == 90:
            assert binary["layouts"] == 1, binary
            assert binary["barriers"] <= MOST_BARRIERS_ON_HOPPER, binary
        if binary["name"].startswith("byte_"):
            assert binary["int8_products"], binary


@pytest.fixture
def huge(tmp_path):
    """Over 2**31 float32 zeros, in a file with holes, so that they take no room."""
    if torch.cuda.is_available():
        pytest.skip("the kernels are not interpreted where there is a GPU")
    with (tmp_path / "zeros").open("w+b") as file:
        file.truncate(4 * (2**31 + 100))
        yield torch.frombuffer(mmap.mmap(file.fileno(), 0), dtype=torch.float32)
    (tmp_path / "zeros").unlink()


def test_sparse_entries_past_two_to_the_31(huge):
    targets, start = huge.view(torch.int32), 2**31 - 2
    targets[start : start + 5] = torch.tensor([0, 1, 2, 3, 1])
    offsets, benefit = np.array([0, start, start + 4, start + 5]), torch.tensor(9.0).double()
    matrix, states = SparseRows(offsets, targets, benefit), torch.tensor([[1.0, 2, 4, 8]]).double()
    gains = triton_operators(1 << 20).sparse_gains(matrix, np.array([2, 1]), states)
    assert gains.tolist() == [[7, 21]]
    last_two, owners = SparseRows(offsets[1:], targets, benefit), torch.tensor([[0, 1, 1, 0]]).int()
    tables = triton_operators(1 << 20).swap_tables(last_two, states, states / 2, owners, 2)
    assert tables.tolist() == [[[21, 7], [4.5, 0], [3, 1]]]


def test_rows_that_start_past_two_to_the_31(huge):
    rows, operators = huge.as_strided((3, 4), (2**30 + 4, 1)), triton_operators(1 << 20)
    rows[:, :2] = torch.tensor([[1.0, 2], [3, 4], [5, 6]])
    assert operators.dense_gains(rows, None, torch.ones(1, 4).double()).tolist() == [[1, 5, 9]]
    assert operators.digit_products(rows, rows)[2].tolist() == [17, 39, 61]
    codes = huge.view(torch.int8).as_strided((3, 1, 16), (2**30 + 16, 16, 1), 64)
    codes[:, 0, :2] = torch.tensor([[1, 2], [3, 4], [5, 6]])
    assert operators.byte_products(codes)(codes)[2].tolist() == [17, 39, 61]


def test_bytes_whose_products_outgrow_int32():
    device = "cuda" if torch.cuda.is_available() else "cpu"
    codes = torch.full((1, 129, 1024), -128, dtype=torch.int8, device=device)
    assert triton_operators(1 << 20).byte_products(codes)(codes).item() == 129 * 2**24
