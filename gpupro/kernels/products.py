"""The matrix product: the fastest at hand, and never less exact than its dtype promises."""

import time
from collections.abc import Callable
from functools import cache, reduce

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


def byte_products(left: Tensor, right: Tensor) -> Tensor:
    """left @ right.T for int8 matrices, exactly, as float64."""
    if left.device.type == "cpu" and int8_is_fastest():
        return _by_int8(left, right)
    return _by_float32(left, right)


@cache
def int8_is_fastest() -> bool:
    """Several times faster than float32 on a CPU with VNNI, and as much slower on one without."""
    left, right = (
        torch.full((rows, 512), 127, dtype=torch.int8, device="cpu") for rows in (256, 64)
    )
    seconds = [_seconds(product, left, right) for product in (_by_int8, _by_float32)]
    # Some int8 routines saturate at 16 bits on the way, which extreme entries reveal.
    return seconds[0] < seconds[1] and torch.equal(_by_int8(left, right), _by_float32(left, right))


@cache
def fastest_product(device_type: str, dtype: torch.dtype) -> str:
    """By a trial of some milliseconds: torch's and NumPy's BLAS each win on some processors."""
    if device_type != "cpu":
        return "torch"
    left, right = (torch.ones(rows, 512, dtype=dtype, device="cpu") for rows in (256, 1024))
    seconds = {name: _seconds(product, left, right) for name, product in PRODUCTS.items()}
    return "numpy" if seconds["numpy"] * _CLEAR_LEAD < seconds["torch"] else "torch"


def _seconds(product: Callable[[Tensor, Tensor], Tensor], left: Tensor, right: Tensor) -> float:
    def once() -> float:
        start = time.perf_counter()
        product(left, right).add_(1)  # real work alternates products with torch operators
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def _by_int8(left: Tensor, right: Tensor) -> Tensor:
    return _in_runs(
        lambda a, b: torch._int_mm(a.contiguous(), b.contiguous().T), left, right, 1 << 16
    )


def _by_float32(left: Tensor, right: Tensor) -> Tensor:
    # 1,024 products of at most 2**14 add up exactly in float32's 24 bits.
    return _in_runs(inner_products, left.float(), right.float().T.contiguous().T, 1 << 10)


def _in_runs(
    product: Callable[[Tensor, Tensor], Tensor], left: Tensor, right: Tensor, run: int
) -> Tensor:
    first, *others = map(product, left.split(run, 1), right.split(run, 1))
    return reduce(Tensor.add_, others, first.double())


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
