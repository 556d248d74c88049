"""Timing a device's inner loops beside their torch reference."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.backends import operators_for
from gpupro.ops.pairs import PairTerms
from gpupro.ops.reference import Operators
from gpupro.ops.rows import SparseRows
from gpupro.runtime.devices import SIZES, to_device
from gpupro.runtime.threads import own_threads

_ITEMS, _DIMENSIONS, _ROW_LENGTH, _STATES, _PLACES = 2_000, 256, 200, 4, 50


def loop_seconds(device: torch.device) -> Iterator[tuple[str, list[float]]]:
    """Each loop's name, and its seconds in the device's back end and in the reference."""
    random, tile = np.random.default_rng(0), SIZES[device.type].tile

    def whole(*shape: int, below: int = 1000) -> Tensor:
        return to_device(random.integers(below, size=shape), device, torch.float64)

    entries, states, dense = _ITEMS * _ROW_LENGTH, whole(_STATES, _ITEMS), whole(_ITEMS, _ITEMS)
    targets = whole(entries, below=_ITEMS).int()
    sparse = SparseRows(np.arange(_ITEMS + 1) * _ROW_LENGTH, targets, whole(entries))
    vectors, bias = whole(_ITEMS, _DIMENSIONS).float() * 2.0**-14, whole(_ITEMS)
    exact = PairTerms(vectors, vectors, bias, bias, 2.0**20, 1.0)
    rough = exact._replace(item_bias=bias.float(), target_bias=bias.float())
    best_two = states, states // 2, whole(_STATES, _ITEMS, below=_PLACES).int()
    loops: dict[str, Callable[[Operators], Tensor]] = {
        "sparse gains": lambda operators: operators.sparse_gains(sparse, None, states),
        "dense gains": lambda operators: operators.dense_gains(dense, None, states),
        "swap tables": lambda operators: operators.swap_tables(sparse, *best_two, _PLACES),
        "gains from vectors": lambda operators: operators.exact_gains(exact, states),
        "their upper bounds": lambda operators: operators.screen_gains(rough, states),
    }
    for name, loop in loops.items():
        both = operators_for(device, tile), Operators(tile)
        yield name, [_seconds(partial(loop, operators)) for operators in both]


@own_threads()
def _seconds(work: Callable[[], Tensor]) -> float:
    """The second of two runs, since the first may compile. Reading a result waits for a GPU."""
    float(work().sum())
    start = time.perf_counter()
    float(work().sum())
    return time.perf_counter() - start
