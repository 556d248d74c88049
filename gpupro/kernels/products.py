"""The matrix product: the fastest at hand, and never less exact than its dtype promises."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

_TRIAL_WORTHWHILE = 1 << 28  # multiplications; a smaller product is over before a trial would be
_CLEAR_LEAD = 1.4  # NumPy's threads compete with torch's, so a narrow win is none


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """left @ right.T, whatever autocast and TF32 settings the caller has."""
    if left.dtype == torch.float32 and _float32_is_reduced(left.device):
        return inner_products(left.double(), right.double()).float()
    is_large = left.numel() * len(right) >= _TRIAL_WORTHWHILE
    name = fastest_product(left.device.type, left.dtype) if is_large else "torch"
    return PRODUCTS[name](left, right)


@cache
def fastest_product(device_type: str, dtype: torch.dtype) -> str:
    """By a trial of some milliseconds: torch's and NumPy's BLAS each win on some processors."""
    if device_type != "cpu":
        return "torch"
    left, right = (torch.ones(rows, 512, dtype=dtype, device="cpu") for rows in (256, 1024))
    seconds = dict.fromkeys(PRODUCTS, np.inf)
    for name, product in PRODUCTS.items():
        for _ in range(3):
            start = time.perf_counter()
            product(left, right).add_(1)  # real work alternates products with torch operators
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    return "numpy" if seconds["numpy"] * _CLEAR_LEAD < seconds["torch"] else "torch"


def _by_torch(left: Tensor, right: Tensor) -> Tensor:
    with torch.autocast(left.device.type, enabled=False):
        return left @ right.T


def _by_numpy(left: Tensor, right: Tensor) -> Tensor:
    return torch.from_numpy(left.numpy() @ right.numpy().T)


PRODUCTS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {"torch": _by_torch, "numpy": _by_numpy}


def _float32_is_reduced(device: torch.device) -> bool:
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    precision = getattr(getattr(backend, "matmul", None), "fp32_precision", None)
    if precision is None:  # before PyTorch 2.9
        return torch.get_float32_matmul_precision() != "highest"
    return precision not in ("none", "ieee")
