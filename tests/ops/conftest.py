from contextlib import nullcontext

import pytest
import torch

from gpupro.ops.backends import triton_operators
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.reference import Operators
from tests.gpu import standin

collect_ignore = ["compiled_kernels.py"]  # a program that needs Triton, and has no doctests

TILE = 2000  # small, so that small inputs take several tiles


@pytest.fixture(
    params=[
        "reference",
        "numba",
        "reference on a GPU",
        "reference with TF32",
        pytest.param("triton", marks=pytest.mark.triton),
    ]
)
def back_end(request):
    """Some operators, and the device to give them their arguments on."""
    name, has_gpu = request.param, torch.cuda.is_available()
    if name == "triton":
        pytest.importorskip("triton")
        yield triton_operators(TILE), torch.device("cuda" if has_gpu else "cpu")
    elif name in ("reference", "numba"):
        yield (NumbaOperators if name == "numba" else Operators)(TILE), torch.device("cpu")
    else:
        with nullcontext() if has_gpu else standin.running(), standin.tf32("TF32" in name):
            yield Operators(TILE), torch.device("cuda", 0)
