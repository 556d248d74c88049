"""The matrix products for the CPU: NumPy's BLAS, which can be twice as fast as torch's."""

import math
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, is_jitted
from torch import Tensor

from gpupro.core.arrays import matmul
from gpupro.core.compiling import compiled_sums
from gpupro.core.devices import as_array, large_empty
from gpupro.core.threads import (
    even_slices,
    in_parallel,
    one_blas_thread,
    own_threads,
    thread_count,
    thread_slices,
)
from gpupro.ops.products import MOST_BYTES, Products

_FEWEST_MULTIPLICATIONS = 1 << 23  # BLAS does fewer before another thread has woken.
_FEWEST_LISTED, _MOST_LISTED = 1 << 21, 1 << 28  # Single products are slower, so tasks are smaller.
_DENSEST_LISTED = 0.4  # For a larger share of all pairs, one matrix product is faster.
# A single product, and reading a row of `right`, cost as much as so many in an int8 matrix product.
_PAIR_COST_IN_INT8, _PASS_COST_IN_INT8 = 25, 50
_RIGHT_ROWS_AT_ONCE = 32  # So few rows stay in the cache.
_RUN = 128  # So many 8-bit products fill the registers.

_Pairs = tuple[np.ndarray, ...]  # the arguments of `paired_products`


class HostProducts(Products):
    def fast_products(self, left: Tensor, right: Tensor) -> Tensor:
        """Also of int8 matrices, whose products are int32."""
        products, whole = room_for(left, (len(left), len(right))), slice(None)

        def fill(part: slice) -> None:
            rows, columns = (part, whole) if len(left) >= len(right) else (whole, part)
            multiply_into(left[rows], right[columns], products[rows, columns])

        work = left.numel() * len(right)
        in_parallel(thread_slices(max(products.shape), work, _FEWEST_MULTIPLICATIONS), fill)
        return products

    def roundoff(self, device: torch.device) -> float:
        """NumPy's product keeps all of float32's digits, whatever torch's settings are."""
        return 0.0

    def all_products(self, left: Tensor, right: Tensor) -> Tensor:
        """Given one array twice, BLAS computes only half of the products."""
        if not (left.is_set_to(right) and left.is_floating_point() and left.numel() <= self.tile):
            return super().all_products(left, right)
        wide = left.double()
        return self.fast_products(wide, wide)

    def listed_products(self, left: Tensor, right: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """One product at a time, unless so many are listed that one matrix product is faster."""
        if left.dtype == torch.int8 and int8_is_fastest():
            if _PAIR_COST_IN_INT8 * len(rows) > (len(left) + _PASS_COST_IN_INT8) * len(right):
                return self.byte_products(right)(left).take(rows * len(right) + columns).double()
        elif len(rows) > _DENSEST_LISTED * len(left) * len(right):
            return super().listed_products(left, right, rows, columns)
        return self.paired_products(left, right, rows, columns)

    def paired_products(self, left: Tensor, right: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        few, many = (side.contiguous().flatten(1).numpy() for side in (left, right))
        listed = few, many, as_array(rows), as_array(columns)
        order = (listed[3] // _RIGHT_ROWS_AT_ONCE).astype(np.uint16).argsort(kind="stable")
        has_runs = left.dtype == torch.int8 and is_jitted(_listed_bytes)
        loop = _listed_bytes if has_runs else _listed_floats
        products, work = np.empty(len(rows)), len(rows) * few.shape[1]
        tasks = max(work // _MOST_LISTED, min(2 * thread_count(), work // _FEWEST_LISTED))
        in_parallel(even_slices(len(rows), tasks), lambda p: loop(listed, order[p], products))
        return torch.from_numpy(products)

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        if right.shape[1:].numel() > MOST_BYTES or not int8_is_fastest():
            return super().byte_products(right)
        return lambda left: self.fast_products(left.flatten(1), right.flatten(1))


def room_for(left: Tensor, shape: tuple[int, ...]) -> Tensor:
    """For products of `left`."""
    return large_empty(shape, torch.int32 if left.dtype == torch.int8 else left.dtype, left.device)


def multiply_into(left: Tensor, right: Tensor, out: Tensor) -> Tensor:
    """left @ right.T, on the calling thread."""
    if left.dtype != torch.int8:
        with one_blas_thread():
            matmul(left.numpy(), right.numpy().T, out=out.numpy())
        return out
    if out.is_contiguous():
        return torch._int_mm(left, right.T, out=out)
    return out.copy_(torch._int_mm(left, right.T))


@cache
def int8_is_fastest() -> bool:
    """Several times faster than float32 on a CPU with VNNI, and as much slower on one without."""
    # On fewer rows, or on several threads, the time of a call hides the time of the product.
    codes = torch.full((128, 512), 127, dtype=torch.int8, device="cpu")
    seconds, product = [math.inf, math.inf], HostProducts(codes.numel()).fast_products
    with own_threads(allowed=1):
        for which in [0, 1] * 4:  # in turns, so that one slow spell cannot decide
            start = time.perf_counter()
            product(*(codes.float() if which else codes for _ in range(2)))
            seconds[which] = min(seconds[which], time.perf_counter() - start)
        # Some int8 routines saturate at 16 bits on the way, which extreme entries reveal.
        is_exact = bool((product(codes, codes) == 512 * 127**2).all())
    return is_exact and seconds[0] < seconds[1]


@compiled_sums
def _listed_floats(listed: _Pairs, order: np.ndarray, products: np.ndarray) -> None:
    left, right, rows, columns = listed
    for pair in order:
        one, other, total = left[rows[pair]], right[columns[pair]], 0.0
        for place in range(len(one)):
            total += np.float64(one[place]) * np.float64(other[place])
        products[pair] = total


@compiled_sums
def _listed_bytes(listed: _Pairs, order: np.ndarray, products: np.ndarray) -> None:
    left, right, rows, columns = listed
    in_runs = left.shape[1] - left.shape[1] % _RUN
    for pair in order:
        one, other, total = left[rows[pair]], right[columns[pair]], 0
        for start in range(0, in_runs, _RUN):
            total += _run_product(one, other, start)  # type: ignore[call-arg]
        for place in range(in_runs, len(one)):
            total += np.int64(one[place]) * other[place]
        products[pair] = total


@intrinsic
def _run_product(typing: Any, one: Any, other: Any, start: Any) -> Any:
    """Of a run of int8 numbers. Given a loop, the compiler would use only half of each register."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow, wide = (ir.VectorType(ir.IntType(bits), _RUN) for bits in (8, 32))
        runs = []
        for kind, array in zip(signature.args[:2], values, strict=False):
            first = builder.gep(context.make_array(kind)(context, builder, array).data, values[2:])
            run = builder.load(builder.bitcast(first, narrow.as_pointer()), align=1)
            runs.append(builder.sext(run, wide))
        name, kind = f"llvm.vector.reduce.add.v{_RUN}i32", ir.FunctionType(wide.element, [wide])
        return builder.call(
            get_or_insert_function(builder.module, kind, name), [builder.mul(*runs)]
        )

    return numba.int32(one, other, start), generate
