"""Kernels on pairs of vectors. Those that give gains write no tile of the matrix out.

The arguments are the fields of `PairTerms`. `left` has the items, and `right` the targets.
"""

import triton
import triton.language as tl

from gpupro.ops.cuda.gain_kernels import add_gains, cells_of_program
from gpupro.ops.cuda.launching import kernel
from gpupro.ops.cuda.tile_products import byte_tile, exact_tile, rough_tile

# fmt: off


@kernel
def exact_products(
    products,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = exact_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, DEPTH,
    )
    _store(products, tile, rows, columns, row_count, width)


@kernel
def exact_gains(
    gains, states, state_count,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = exact_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, DEPTH,
    )
    tile = _benefits(
        tile, rows, columns, row_count, width, item_bias, target_bias, units_bits, factor,
        caps, baselines, weights, has_caps, has_baselines, has_weights,
    )
    add_gains(gains, states, tile, rows, columns, state_count, row_count, width)


@kernel
def byte_products(
    products,
    left, right, left_stride, right_stride, row_count, width, dimensions,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = byte_tile(
        left, right, left_stride, right_stride, rows, columns, row_count, width, dimensions, DEPTH
    )
    _store(products, tile, rows, columns, row_count, width)


@kernel
def byte_gains(
    gains, states, state_count,
    left, right, left_stride, right_stride, row_count, width, dimensions,
    item_factors, target_factors,
    item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = byte_tile(
        left, right, left_stride, right_stride, rows, columns, row_count, width, dimensions, DEPTH
    )
    for line in tl.static_range(2):
        by_item = tl.load(item_factors + line * row_count + rows, mask=rows < row_count, other=0)
        by_target = tl.load(target_factors + line * width + columns, mask=columns < width, other=0)
        tile += by_item[:, None] * by_target[None, :]
    tile = _benefits(
        tile, rows, columns, row_count, width, item_bias, target_bias, units_bits, factor,
        caps, baselines, weights, has_caps, has_baselines, has_weights,
    )
    add_gains(gains, states, tile, rows, columns, state_count, row_count, width)


@kernel
def screen_sums(
    sums,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, multiplier, error,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = rough_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, multiplier, error, DEPTH,
    )
    tile = _biased(tile, item_bias, target_bias, rows, columns, row_count, width)
    _store(sums, tile, rows, columns, row_count, width)


@kernel
def screen_gains(
    gains, states, state_count,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, multiplier, error,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = rough_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, multiplier, error, DEPTH,
    )
    tile = _biased(tile, item_bias, target_bias, rows, columns, row_count, width)
    tile = _adjusted(
        tile, caps, baselines, weights, has_caps, has_baselines, has_weights, columns, width
    )
    # A bound is enough, so the tile stays in float32. Levels are rounded down, and sums up.
    for _ in range(state_count):
        levels = tl.load(states + columns, mask=columns < width, other=float("inf"))
        lowered = levels.to(tl.float32) * (1 - 2.0**-22)
        sums = tl.sum(tl.maximum(tile - lowered[None, :], 0.0), 1) * (1 + COLUMNS * 2.0**-23)
        is_due = (rows < row_count) & (sums > 0)
        tl.atomic_add(gains + rows, sums.to(tl.float64), mask=is_due, sem="relaxed")
        states += width
        gains += row_count


@triton.jit
def _benefits(
    tile, rows, columns, row_count, width, item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
):
    """From exact products: `exact_sums`, adjusted and then rounded down."""
    units = units_bits.to(tl.float64, bitcast=True)  # Triton would pass a float as float32
    tile = _rounded(tile * units) * factor
    tile = _biased(tile, item_bias, target_bias, rows, columns, row_count, width)
    tile = _adjusted(
        tile, caps, baselines, weights, has_caps, has_baselines, has_weights, columns, width
    )
    if has_weights:
        tile = tl.floor(tile)
    return tile


@triton.jit
def _adjusted(tile, caps, baselines, weights, has_caps, has_baselines, has_weights, columns, width):
    """As `Adjustment.apply`."""
    if has_caps:
        tile = tl.minimum(tile, tl.load(caps + columns, mask=columns < width, other=0)[None, :])
    if has_baselines:
        tile -= tl.load(baselines + columns, mask=columns < width, other=0)[None, :]
    if has_weights:
        tile *= tl.load(weights + columns, mask=columns < width, other=0)[None, :]
    return tile


# fmt: on


@triton.jit
def _biased(tile, item_bias, target_bias, rows, columns, row_count, width):
    tile += tl.load(target_bias + columns, mask=columns < width, other=0)[None, :]
    return tile + tl.load(item_bias + rows, mask=rows < row_count, other=0)[:, None]


@triton.jit
def _rounded(tile):
    """To the nearest whole number, and ties to even. From 2**52 on, float64 has no fractions."""
    sizes = tl.abs(tile)
    whole = tl.where(sizes < 2.0**52, (sizes + 2.0**52) - 2.0**52, sizes)
    return tl.where(tile < 0, -whole, whole)


@triton.jit
def _store(matrix, tile, rows, columns, row_count, width):
    is_cell = (rows < row_count)[:, None] & (columns < width)[None, :]
    tl.store(matrix + rows[:, None] * width + columns[None, :], tile, mask=is_cell)
