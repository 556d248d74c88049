"""The matrix products for the CPU: NumPy's BLAS, which can be twice as fast as torch's."""

import math
import time
from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.pairs import PairTerms
from gpupro.ops.products import Products
from gpupro.runtime.threads import even_slices, in_parallel, one_blas_thread, thread_count

_FEWEST_IN_A_TASK = 1 << 23  # multiplications


class HostProducts(Products):
    def inner_products(self, left: Tensor, right: Tensor) -> Tensor:
        rows, columns = left.numpy(), right.numpy()
        products = np.empty((len(rows), len(columns)), dtype=rows.dtype)

        def fill(part: slice) -> None:
            if len(rows) >= len(columns):
                np.matmul(rows[part], columns.T, out=products[part])
            else:
                np.matmul(rows, columns[part].T, out=products[:, part])

        with one_blas_thread():
            in_parallel(_parts(max(products.shape), rows.size * len(columns)), fill)
        return torch.from_numpy(products)

    def screen_sums(self, terms: PairTerms) -> Tensor:
        """NumPy's product keeps all of float32's digits, whatever torch's settings are."""
        sums = self.inner_products(terms.items * (terms.units * terms.factor), terms.targets)
        return sums.add_(terms.target_bias).add_(terms.item_bias[:, None])

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        return _by_int8(right) if int8_is_fastest() else _by_float32(right)


@cache
def int8_is_fastest() -> bool:
    """Several times faster than float32 on a CPU with VNNI, and as much slower on one without."""
    left = torch.full((128, 1, 512), 127, dtype=torch.int8, device="cpu")
    products = _by_int8(left[:32]), _by_float32(left[:32])
    # Some int8 routines saturate at 16 bits on the way, which extreme entries reveal.
    is_exact = torch.equal(products[0](left).double(), products[1](left))
    seconds = [math.inf, math.inf]
    for which in [0, 1] * 4:  # in turns, so that one slow spell cannot decide
        start = time.perf_counter()
        products[which](left)
        seconds[which] = min(seconds[which], time.perf_counter() - start)
    return is_exact and seconds[0] < seconds[1]


def _by_int8(right: Tensor) -> Callable[[Tensor], Tensor]:
    def multiply(left: Tensor) -> Tensor:
        parts = _parts(len(left), left.numel() * len(right))
        columns = right.flatten(1).T
        return torch.cat(
            in_parallel(parts, lambda part: torch._int_mm(left[part].flatten(1), columns))
        )

    return multiply


def _by_float32(right: Tensor) -> Callable[[Tensor], Tensor]:
    runs = right.numpy().transpose(1, 0, 2).astype(np.float32, order="C")

    def multiply(left: Tensor) -> Tensor:
        codes, products = left.numpy(), np.zeros((len(left), len(right)))

        def fill(part: slice) -> None:
            for run, columns in enumerate(runs):
                products[part] += codes[part, run].astype(np.float32) @ columns.T

        with one_blas_thread():
            in_parallel(_parts(len(codes), codes.size * len(right)), fill)
        return torch.from_numpy(products)

    return multiply


def _parts(count: int, multiplications: int) -> list[slice]:
    return even_slices(count, min(thread_count(), multiplications // _FEWEST_IN_A_TASK))
