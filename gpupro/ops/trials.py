"""Small inputs on which a back end must agree with the reference on the CPU.

Each has several tiles with ragged edges, and every type for which a kernel is compiled.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.products import BYTE_RUN
from gpupro.ops.reference import Course, Operators
from gpupro.ops.rows import FLOAT32_ROUNDOFF, Adjustment, PairTerms, SparseRows, offsets_of
from gpupro.ops.sets import DeviceRows

_CPU = torch.device("cpu")
_REFERENCE = Operators(tile=1 << 20)
_ITEMS, _TARGETS, _DIMENSIONS = 133, 70, 150
_UNITS, _BYTE_UNITS = 2.0**40, 2.0**20
_LOOSEST_SCREEN = 0.01  # of the largest product

Trial = Callable[[Operators, torch.device], bool]


def _exactly(work: Callable[[Operators, torch.device], Tensor]) -> Trial:
    return lambda operators, device: work(operators, device).cpu().equal(work(_REFERENCE, _CPU))


def _sparse_gains(operators: Operators, device: torch.device) -> Tensor:
    levels = _whole(2, 3, _TARGETS).to(device)
    return torch.cat([operators.sparse_gains(m, None, levels) for m in _sparse_matrices(device)])


def _swap_tables(operators: Operators, device: torch.device) -> Tensor:
    second, best = _whole(2, 2, 3, _TARGETS).sort(0).values.to(device)
    owners = (_whole(3, 3, _TARGETS) % 5).int().to(device)
    matrices = _sparse_matrices(device)
    return torch.cat([operators.swap_tables(m, best, second, owners, 5) for m in matrices])


def _descend(operators: Operators, device: torch.device) -> Tensor:
    strides, ceiling = _whole(3, 2, _TARGETS).to(device)
    weights, rates = (_whole(5, 2, 2) / (3 * 2**38)).to(device)
    course = Course(weights, rates, strides, ceiling, k=20, included=3, aimed=4)
    path = _whole(2, 5, 2, _TARGETS).to(device)
    path[0] /= 2**38
    totals = operators.descend(_sparse_matrices(device)[0], course, path)
    return torch.cat([totals.double(), path.flatten()])


def _sparse_matrices(device: torch.device) -> list[SparseRows]:
    random = np.random.default_rng(0)
    offsets = offsets_of(np.array([0, 1, 1500, 0, 32, *random.integers(70, size=40), 0]))
    targets = torch.from_numpy(random.integers(_TARGETS, size=offsets[-1], dtype=np.int32))
    benefits = _whole(1, int(offsets[-1]))
    return [
        SparseRows(offsets, targets.to(device), values.to(device))
        for values in (benefits, benefits.float(), benefits.max())
    ]


def _dense_gains(operators: Operators, device: torch.device) -> Tensor:
    matrix, levels = _whole(1, 21, 300).to(device), _whole(2, 3, 300).to(device)
    rows = np.arange(20, 0, -1)
    return torch.cat([operators.dense_gains(m, rows, levels) for m in (matrix, matrix.float())])


def _set_gains(operators: Operators, device: torch.device) -> Tensor:
    dense = _whole(1, 4, _TARGETS) * (_whole(2, 4, _TARGETS) % 64 > 0)
    offsets, targets, benefits = _REFERENCE.dense_above(dense, None, dense[0] * 0).on_host()
    entries = (torch.from_numpy(array).to(device) for array in (offsets, targets.view(np.int32)))
    values = torch.from_numpy(benefits).to(device)
    sparse = DeviceRows(next(entries), next(entries), values, _TARGETS, _TARGETS)
    sets = torch.tensor([[3, -1, 1], [0, 2, 3]], device=device)
    matrices = sparse, sparse._replace(benefits=values.float()), dense.to(device)
    gains = [operators.set_gains(matrix, sets, sets.flip(0), 2) for matrix in matrices]
    return torch.cat([*gains, operators.set_gains(dense.float().to(device), sets, None, 2)])


def _digit_products(operators: Operators, device: torch.device) -> Tensor:
    terms = _terms(device, torch.float64)
    return operators.digit_products(terms.items, terms.targets)


def _byte_products(operators: Operators, device: torch.device) -> bool:
    left = _codes()
    right = left[:_TARGETS]
    products = operators.byte_products(right.to(device))(left.to(device))
    return torch.equal(products.cpu(), left.flatten(1).double() @ right.flatten(1).double().T)


def _byte_gains(operators: Operators, device: torch.device) -> Tensor:
    codes = _codes()[:, :1, :_DIMENSIONS].to(device)
    terms = _terms(device, torch.float64)
    terms = terms._replace(items=codes, targets=codes[:_TARGETS], units=_BYTE_UNITS)
    by_item, by_target = (_whole(7, 2, count) % 1024 - 512 for count in (_ITEMS, _TARGETS))
    levels = _whole(2, 3, _TARGETS).to(device)
    return operators.byte_gains(terms, by_item.to(device), by_target.to(device), levels)


def _codes() -> Tensor:
    """The longest runs, with sums that need every digit of a float32."""
    codes = np.random.default_rng(0).integers(-128, 128, (_ITEMS, 3, BYTE_RUN), dtype=np.int8)
    codes[0], codes[1] = -128, 127
    codes[1, :, 0] = 126
    return torch.from_numpy(codes)


def _exact_gains(operators: Operators, device: torch.device) -> Tensor:
    return operators.exact_gains(_terms(device, torch.float64), _whole(2, 3, _TARGETS).to(device))


def _screen_sums(operators: Operators, device: torch.device) -> bool:
    sums = operators.screen_sums(_terms(device, torch.float32))
    return _lies_within(sums, *_screen_limits())


def _screen_gains(operators: Operators, device: torch.device) -> bool:
    levels, adjustment = _whole(2, 3, _TARGETS), _terms(_CPU, torch.float32).adjustment
    gains = operators.screen_gains(_terms(device, torch.float32), levels.to(device))
    limits = (adjustment.apply(sums) for sums in _screen_limits())
    return _lies_within(gains, *(_REFERENCE.dense_gains(rows, None, levels) for rows in limits))


def _screen_limits() -> tuple[Tensor, Tensor]:
    terms = _terms(_CPU, torch.float32)
    products = terms.items.double() @ terms.targets.double().T * (terms.units * terms.factor)
    sums, largest = products + terms.item_bias[:, None] + terms.target_bias, products.abs().max()
    return sums - _DIMENSIONS * FLOAT32_ROUNDOFF * largest, sums + _LOOSEST_SCREEN * largest


def _lies_within(found: Tensor, low: Tensor, high: Tensor) -> bool:
    return bool(((low <= found.cpu()) & (found.cpu() <= high)).all())


def _terms(device: torch.device, dtype: torch.dtype) -> PairTerms:
    random = np.random.default_rng(0)
    whole = random.integers(-(2**22), 2**22, size=(_ITEMS, _DIMENSIONS))
    whole[0], whole[1] = 0, 2**22 - 1  # the second has the largest digits
    whole[2] = 2**21 + 2**10 - 1  # float16 rounds every coordinate down as far as it can
    whole[3, 0] = 2**24
    vectors = torch.from_numpy((whole * 2.0**-26).astype(np.float32)).to(device)
    by_target = [_whole(3, _TARGETS) / -16, _whole(4, _TARGETS) * 32, _whole(5, _TARGETS) / 16]
    weights = torch.from_numpy(random.random(_TARGETS))
    item_bias, target_bias, *adjustment = (
        tensor.to(dtype).to(device) for tensor in (_whole(6, _ITEMS), *by_target, weights)
    )
    sides = vectors, vectors[:_TARGETS], item_bias, target_bias
    return PairTerms(*sides, _UNITS, 2.0, Adjustment(*adjustment))


def _whole(seed: int, *shape: int) -> Tensor:
    """Whole numbers with more digits than float32 holds."""
    return torch.from_numpy(16.0 * np.random.default_rng(seed).integers(2**34, size=shape))


TRIALS: dict[str, Trial] = {
    "sparse_gains": _exactly(_sparse_gains),
    "dense_gains": _exactly(_dense_gains),
    "swap_tables": _exactly(_swap_tables),
    "set_gains": _exactly(_set_gains),
    "descend": _exactly(_descend),
    "digit_products": _exactly(_digit_products),
    "exact_gains": _exactly(_exact_gains),
    "byte_products": _byte_products,
    "byte_gains": _exactly(_byte_gains),
    "screen_sums": _screen_sums,
    "screen_gains": _screen_gains,
}
