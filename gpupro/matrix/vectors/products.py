"""The matrix product: the fastest at hand, and never less exact than its dtype promises."""

import math
import time
from collections.abc import Callable, Mapping
from functools import cache

import torch
from torch import Tensor

BYTE_RUN = 1 << 10  # this many products of at most 2**14 add up exactly in float32's 24 bits
MOST_BYTES = 1 << 16  # and this many in int32

_TRIAL_WORTHWHILE = 1 << 28  # multiplications; a smaller product is over before a trial would be
_CLEAR_LEAD = 1.4  # NumPy's threads compete with torch's, so a narrow win is none


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    """left @ right.T, whatever autocast and TF32 settings the caller has."""
    if left.dtype == torch.float32 and _float32_is_reduced(left.device):
        return inner_products(left.double(), right.double()).float()
    is_large = left.numel() * len(right) >= _TRIAL_WORTHWHILE
    name = fastest_product(left.device.type, left.dtype) if is_large else "torch"
    return PRODUCTS[name](left, right)


def byte_product(right: Tensor) -> Callable[[Tensor], Tensor]:
    """The exact map from `left` to left @ right.T, for int8 [rows, runs, BYTE_RUN or less]."""
    is_int8 = right.device.type == "cpu" and int8_is_fastest()
    return _by_int8(right) if is_int8 else _by_float32(right)


@cache
def int8_is_fastest() -> bool:
    """Several times faster than float32 on a CPU with VNNI, and as much slower on one without."""
    left = torch.full((256, 1, 512), 127, dtype=torch.int8, device="cpu")
    by_int8, by_float32 = _by_int8(left[:64]), _by_float32(left[:64])
    # Some int8 routines saturate at 16 bits on the way, which extreme entries reveal.
    is_exact = torch.equal(by_int8(left).double(), by_float32(left))
    seconds = _seconds({"int8": by_int8, "float32": by_float32}, left)
    return is_exact and seconds["int8"] < seconds["float32"]


@cache
def fastest_product(device_type: str, dtype: torch.dtype) -> str:
    """By a trial of some milliseconds: torch's and NumPy's BLAS each win on some processors."""
    if device_type != "cpu":
        return "torch"
    # Long rows and a small result, or the trial would time the first touch of fresh memory.
    left, right = (torch.ones(rows, 1024, dtype=dtype, device="cpu") for rows in (192, 512))
    seconds = _seconds(PRODUCTS, left, right)
    return "numpy" if seconds["numpy"] * _CLEAR_LEAD < seconds["torch"] else "torch"


def _seconds(products: Mapping[str, Callable[..., Tensor]], *operands: Tensor) -> dict[str, float]:
    """Each product's best time, over two turns, so that one slow spell cannot decide."""
    best = dict.fromkeys(products, math.inf)
    for name in [*products] * 2:
        for _ in range(3):
            start = time.perf_counter()
            products[name](*operands).add_(1)  # real work alternates products with torch operators
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def _by_int8(right: Tensor) -> Callable[[Tensor], Tensor]:
    return lambda left: torch._int_mm(left.flatten(1), right.flatten(1).T)


def _by_float32(right: Tensor) -> Callable[[Tensor], Tensor]:
    columns = right.permute(1, 2, 0).contiguous().float()

    def multiply(left: Tensor) -> Tensor:
        # TF32 holds 8-bit numbers too, so only autocast's narrow result must be avoided.
        with torch.autocast(left.device.type, enabled=False):
            return torch.bmm(left.float().transpose(0, 1), columns).sum(0, dtype=torch.float64)

    return multiply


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
