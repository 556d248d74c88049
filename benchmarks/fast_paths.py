"""What each fast path for vectors gains: building an objective and greedy, with it and without."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import gpupro
from benchmarks.harness import medians
from gpupro.matrix import choice
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.ops.cpu import products
from gpupro.ops.products import Products


def switched_off(device: str) -> None:
    pixels = gpupro.datasets.read("tiny10k").values
    noise = np.random.default_rng(0).standard_normal((10_000, 1_024), dtype=np.float32)
    patch, has_int8 = mock.patch.object, products.int8_is_fastest()
    switches = {
        "half products": (noise, 100, patch(choice, "_store_mirrored", return_value=None)),
        "partial rows": (pixels, 1_000, patch(RowsOnDemand, "take_for_growth", RowsOnDemand.take)),
        "the 8-bit path": (pixels, 100, patch(choice, "with_fast_products", lambda plain: plain)),
        "NumPy's BLAS": (
            noise,
            100,
            patch(products.HostProducts, "inner_products", Products.inner_products),
        ),
        f"{'int8' if has_int8 else 'float32'} for 8-bit data, as the trial chose": (
            pixels,
            100,
            patch(products, "int8_is_fastest", return_value=not has_int8),
        ),
    }

    def job(x: np.ndarray, k: int, switch: AbstractContextManager[Any]) -> list[int]:
        with switch:
            return gpupro.greedy(gpupro.Exemplar(x, center="rows", device=device), k).indices

    for name, (x, k, switch) in switches.items():
        on, off = medians(partial(job, x, k, nullcontext()), partial(job, x, k, switch), repeats=2)
        if on.result != off.result:
            raise SystemExit(f"{name} changes the picks")
        ratio = off.seconds / on.seconds
        print(f"{name}, k = {k:,}: {on} with, {off} without; {ratio:.2f}x as fast", flush=True)
