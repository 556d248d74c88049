"""What each fast path gains: the same job with it and without."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import gpupro
from benchmarks.harness import medians
from benchmarks.vectors import clustered
from gpupro.matrix import choice, sparse
from gpupro.matrix.bounds import SteppedBound
from gpupro.matrix.vectors import on_demand, reading
from gpupro.matrix.vectors.on_demand import RowsOnDemand
from gpupro.ops.cpu import products
from gpupro.ops.cpu.screens import HostScreens
from gpupro.ops.products import Products
from gpupro.ops.screens import Screens


def switched_off(device: str) -> None:
    _on_vectors(device)
    _on_embeddings(device)
    f = gpupro.datasets.load("twitter", device=device)
    items = np.random.default_rng(0).choice(f.n, 50, replace=False).tolist()

    def gains(switch: AbstractContextManager[Any]) -> float:
        with switch:
            return sum(f.gains(items)[:999].sum().item() for _ in range(100))

    without = mock.patch.object(sparse, "_CALLS_BEFORE_COLUMNS", np.inf)
    _compare("columns, 100 calls of f.gains", gains, without)


def _on_vectors(device: str) -> None:
    """Each job includes building the objective."""
    pixels = gpupro.datasets.read("tiny10k").values
    noise = np.random.default_rng(0).standard_normal((10_000, 1_024), dtype=np.float32)
    patch, has_int8 = mock.patch.object, products.int8_is_fastest()

    def picks(x: np.ndarray, k: int, switch: AbstractContextManager[Any]) -> list[int]:
        with switch:
            return gpupro.greedy(gpupro.Exemplar(x, center="rows", device=device), k).indices

    def gains(switch: AbstractContextManager[Any]) -> list[float]:
        with switch:
            return gpupro.Exemplar(pixels, center="rows", device=device).gains([0]).tolist()

    short_run, long_run = partial(picks, noise, 100), partial(picks, pixels, 1_000)
    in_float32 = patch(choice, "coded_if_better", return_value=None)
    _compare("a screen in int8", short_run, in_float32)
    with in_float32:
        _compare("half products", short_run, patch(choice, "_store_mirrored", return_value=None))
        by_torch = patch(products.HostProducts, "fast_products", Products.fast_products)
        _compare("NumPy's BLAS", short_run, by_torch)

    def in_a_small_budget(switch: AbstractContextManager[Any]) -> list[int]:
        options: dict[str, Any] = {"metric": "euclidean", "memory": "100MB", "device": device}
        with switch:
            f = gpupro.FacilityLocation.from_vectors(noise[:5_000, :64], **options)
            return gpupro.greedy(f, 200).indices

    never_tight = patch(SteppedBound, "is_tight_on_a_sample", return_value=False)
    _compare("two bytes a cell", in_a_small_budget, never_tight)
    _compare("partial rows", long_run, patch(RowsOnDemand, "take_for_growth", RowsOnDemand.take))
    _compare("exact rows by cells", gains, patch(on_demand, "_FULL_ROW", -1.0))
    _compare("the 8-bit path", gains, patch(reading, "_in_codes", return_value=None))
    with patch(on_demand, "_FULL_ROW", -1.0):
        title = f"{'int8' if has_int8 else 'float32'} for whole 8-bit rows, as the trial chose"
        _compare(title, gains, patch(products, "int8_is_fastest", return_value=not has_int8))


def _on_embeddings(device: str) -> None:
    x, patch = clustered(12_000, 384, clusters=120), mock.patch.object
    build = partial(gpupro.FacilityLocation.from_vectors, device=device)

    def small(switch: AbstractContextManager[Any]) -> list[list[int]]:
        with switch:
            return [gpupro.greedy(build(x[:240]), 8).indices for _ in range(100)]

    def neighbours(switch: AbstractContextManager[Any]) -> list[float]:
        with switch:
            return build(x, neighbors=100).gains([]).tolist()

    all_products = patch(products.HostProducts, "all_products", Products.all_products)
    _compare("half the products of a small matrix", small, all_products)
    for name in "sums_above", "highest_in_rows":
        _compare(f"compiled {name}", neighbours, patch(HostScreens, name, getattr(Screens, name)))


def _compare(name: str, job: Callable[..., Any], switch: AbstractContextManager[Any]) -> None:
    on, off = medians(partial(job, nullcontext()), partial(job, switch), repeats=2)
    if on.result != off.result:
        raise SystemExit(f"{name} changes the result")
    print(f"{name}: {on} with, {off} without; {off.seconds / on.seconds:.2f}x as fast", flush=True)
