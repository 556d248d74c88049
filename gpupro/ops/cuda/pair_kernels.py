"""Kernels on pairs of vectors. Those that give gains write no tile of the matrix out.

The arguments are the fields of `PairTerms`. `left` has the items, and `right` the targets.

Tensor cores multiply int8 vectors as they are, and float32 vectors in float16. That has a narrow
range, so each is first divided by its scale: the lowest power of two that is at least its largest
coordinate.
"""

import triton
import triton.language as tl

from gpupro.ops.cuda.gain_kernels import add_gains, cells_of_program, kernel

# The middle sum of `_exact_tile` grows by at most 2**16 + 2**14 with each coordinate. So over this
# many it stays under 2**24, where float32 holds every whole number.
_RUN = tl.constexpr(128)
# One load fetches this many bytes. The vectors' strides and lengths are whole numbers of loads.
LOAD_BYTES = tl.constexpr(16)


@kernel
def measure(
    measures,  # [2, count]: each vector's scale, and at least its norm
    vectors,
    stride,
    count,
    dimensions,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    peaks, squares = tl.zeros([ROWS, COLUMNS], tl.float32), tl.zeros([ROWS, COLUMNS], tl.float32)
    for start in range(0, dimensions, COLUMNS):
        block = _block(vectors, rows, stride, count, start, dimensions, COLUMNS)
        peaks = tl.maximum(peaks, tl.abs(block))
        squares += block * block + 2.0**-126  # the constant makes up for squares that underflow
    exponents = (tl.max(peaks, 1).to(tl.int32, bitcast=True) + 0x7FFFFF) >> 23
    scales = (tl.maximum(exponents, 1) << 23).to(tl.float32, bitcast=True)
    tl.store(measures + rows, scales, mask=rows < count)
    tl.store(measures + rows + count, tl.sqrt(tl.sum(squares, 1)), mask=rows < count)


# The arguments stand in the groups in which the kernels pass them on.
# fmt: off


@triton.jit
def _rough_tile(
    left, right, left_measures, right_measures, left_stride, right_stride,
    rows, columns, row_count, column_count, dimensions, multiplier, error, DEPTH: tl.constexpr,
):
    """At least `multiplier` times the products, in float32.

    The operands are rounded to float16. That moves a product by at most `error` times the two
    norms, so as much is added.
    """
    left_scales = tl.load(left_measures + rows, mask=rows < row_count, other=1)
    right_scales = tl.load(right_measures + columns, mask=columns < column_count, other=1)
    left_inverses, right_inverses = _inverse(left_scales), _inverse(right_scales)
    sums = tl.zeros([rows.shape[0], columns.shape[0]], tl.float32)
    for start in range(0, dimensions, DEPTH):
        a = _block(left, rows, left_stride, row_count, start, dimensions, DEPTH)
        b = _block(right, columns, right_stride, column_count, start, dimensions, DEPTH)
        # Times 2**12, a coordinate that matters is far above float16's smallest normal number.
        a = (a * left_inverses[:, None] * 4096.0).to(tl.float16)
        b = (b * right_inverses[:, None] * 4096.0).to(tl.float16)
        sums = tl.dot(a, tl.trans(b), sums)

    left_norms = tl.load(left_measures + rows + row_count, mask=rows < row_count, other=0)
    right_norms = tl.load(
        right_measures + columns + column_count, mask=columns < column_count, other=0
    )
    products = sums * 2.0**-24 * (left_scales * multiplier)[:, None] * right_scales[None, :]
    return products + (left_norms * multiplier * error)[:, None] * right_norms[None, :]


@triton.jit
def _exact_tile(
    left, right, left_measures, right_measures, left_stride, right_stride,
    rows, columns, row_count, column_count, dimensions, DEPTH: tl.constexpr,
):
    """The products in float64, from the nine products of the coordinates' digits.

    `gpupro.ops.products` explains why that is exact. Sum j has the digits whose places add up to j.
    """
    left_scales = tl.load(left_measures + rows, mask=rows < row_count, other=1)
    right_scales = tl.load(right_measures + columns, mask=columns < column_count, other=1)
    left_inverses, right_inverses = _inverse(left_scales), _inverse(right_scales)
    total = tl.zeros([rows.shape[0], columns.shape[0]], tl.float64)
    for run in range(0, dimensions, _RUN):
        zeros = tl.zeros([rows.shape[0], columns.shape[0]], tl.float32)
        sum0, sum1, sum2, sum3, sum4 = zeros, zeros, zeros, zeros, zeros
        for start in range(run, tl.minimum(run + _RUN, dimensions), DEPTH):
            a = _block(left, rows, left_stride, row_count, start, dimensions, DEPTH)
            b = _block(right, columns, right_stride, column_count, start, dimensions, DEPTH)
            a2, a1, a0 = _digits(a * left_inverses[:, None])
            b2, b1, b0 = _digits(tl.trans(b * right_inverses[:, None]))
            sum0 = tl.dot(a0, b0, sum0)
            sum1 = tl.dot(a0, b1, tl.dot(a1, b0, sum1))
            sum2 = tl.dot(a0, b2, tl.dot(a1, b1, tl.dot(a2, b0, sum2)))
            sum3 = tl.dot(a1, b2, tl.dot(a2, b1, sum3))
            sum4 = tl.dot(a2, b2, sum4)
        whole = _whole(sum4) * 256 + _whole(sum3)
        whole = ((whole * 256 + _whole(sum2)) * 256 + _whole(sum1)) * 256 + _whole(sum0)
        total += whole.to(tl.float64)
    left_steps = left_scales.to(tl.float64) * 2.0**-24
    right_steps = right_scales.to(tl.float64) * 2.0**-24
    return total * left_steps[:, None] * right_steps[None, :]


@triton.jit
def _byte_tile(
    left, right, left_stride, right_stride,
    rows, columns, row_count, column_count, dimensions, DEPTH: tl.constexpr,
):
    """The products of int8 vectors in float64. Up to MOST_BYTES coordinates, int32 is exact."""
    sums = tl.zeros([rows.shape[0], columns.shape[0]], tl.int32)
    for start in range(0, dimensions, DEPTH):
        a = _block(left, rows, left_stride, row_count, start, dimensions, DEPTH)
        b = _block(right, columns, right_stride, column_count, start, dimensions, DEPTH)
        sums = tl.dot(a, tl.trans(b), sums, out_dtype=tl.int32)
    return sums.to(tl.float64)


@triton.jit
def _block(vectors, rows, stride, count, start, dimensions, LENGTH: tl.constexpr):
    """LENGTH coordinates of `rows` from `start` on, with zeros past the edges."""
    # These change no value. They tell the compiler that whole loads lie inside or outside.
    at_once: tl.constexpr = 8 * LOAD_BYTES // vectors.dtype.element_ty.primitive_bitwidth
    stride = stride // at_once * at_once
    dimensions = dimensions // at_once * at_once
    coordinates = start + tl.arange(0, LENGTH)
    is_inside = (rows < count)[:, None] & (coordinates < dimensions)[None, :]
    return tl.load(vectors + rows[:, None] * stride + coordinates[None, :], mask=is_inside, other=0)


@triton.jit
def _inverse(powers_of_two):
    """By negating the exponent, because Triton's division is approximate."""
    return ((254 << 23) - powers_of_two.to(tl.int32, bitcast=True)).to(tl.float32, bitcast=True)


@triton.jit
def _digits(fractions):
    """The three digits in base 256 of numbers from -1 to 1, the highest first."""
    rest = fractions * 256.0
    high = _rounded_float32(rest)
    rest = (rest - high) * 256.0
    middle = _rounded_float32(rest)
    low = _rounded_float32((rest - middle) * 256.0)
    return high.to(tl.float16), middle.to(tl.float16), low.to(tl.float16)


@triton.jit
def _rounded_float32(small):
    """Float32 has no fractions around 1.5 * 2**23, so adding that rounds them away."""
    return (small + 12582912.0) - 12582912.0


@triton.jit
def _whole(sums):
    return sums.to(tl.int32).to(tl.int64)


@kernel
def exact_products(
    products,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _exact_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, DEPTH,
    )
    _store(products, tile, rows, columns, row_count, width)


@kernel
def exact_gains(
    gains, levels, set_count,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _exact_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, DEPTH,
    )
    tile = _benefits(
        tile, rows, columns, row_count, width, item_bias, target_bias, units_bits, factor,
        caps, baselines, weights, has_caps, has_baselines, has_weights,
    )
    add_gains(gains, levels, tile, rows, columns, set_count, row_count, width)


@kernel
def byte_products(
    products,
    left, right, left_stride, right_stride, row_count, width, dimensions,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _byte_tile(
        left, right, left_stride, right_stride, rows, columns, row_count, width, dimensions, DEPTH
    )
    _store(products, tile, rows, columns, row_count, width)


@kernel
def byte_gains(
    gains, levels, set_count,
    left, right, left_stride, right_stride, row_count, width, dimensions,
    item_factors, target_factors,
    item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _byte_tile(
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
    add_gains(gains, levels, tile, rows, columns, set_count, row_count, width)


@kernel
def screen_sums(
    sums,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, multiplier, error,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _rough_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, multiplier, error, DEPTH,
    )
    tile = _biased(tile, item_bias, target_bias, rows, columns, row_count, width)
    _store(sums, tile, rows, columns, row_count, width)


@kernel
def screen_gains(
    gains, levels, set_count,
    left, right, left_measures, right_measures, left_stride, right_stride,
    row_count, width, dimensions,
    item_bias, target_bias, multiplier, error,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
    ROWS: tl.constexpr, COLUMNS: tl.constexpr, DEPTH: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    tile = _rough_tile(
        left, right, left_measures, right_measures, left_stride, right_stride,
        rows, columns, row_count, width, dimensions, multiplier, error, DEPTH,
    )
    tile = _biased(tile, item_bias, target_bias, rows, columns, row_count, width)
    tile = _adjusted(
        tile, caps, baselines, weights, has_caps, has_baselines, has_weights, columns, width
    )
    # A bound is enough, so the tile stays in float32. Levels are rounded down, and sums up.
    for _ in range(set_count):
        floors = tl.load(levels + columns, mask=columns < width, other=float("inf"))
        lowered = floors.to(tl.float32) * (1 - 2.0**-22)
        sums = tl.sum(tl.maximum(tile - lowered[None, :], 0.0), 1) * (1 + COLUMNS * 2.0**-23)
        is_due = (rows < row_count) & (sums > 0)
        tl.atomic_add(gains + rows, sums.to(tl.float64), mask=is_due, sem="relaxed")
        levels += width
        gains += row_count


@triton.jit
def _benefits(
    tile, rows, columns, row_count, width, item_bias, target_bias, units_bits, factor,
    caps, baselines, weights, has_caps, has_baselines, has_weights,
):
    """From exact products: `exact_sums`, adjusted and then rounded down."""
    units = units_bits.to(tl.float64, bitcast=True)  # Triton would pass a float as float32
    tile = rounded_float64(tile * units) * factor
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
def rounded_float64(tile):
    """To the nearest whole number, and ties to even. From 2**52 on, float64 has no fractions."""
    sizes = tl.abs(tile)
    whole = tl.where(sizes < 2.0**52, (sizes + 2.0**52) - 2.0**52, sizes)
    return tl.where(tile < 0, -whole, whole)


@triton.jit
def _store(matrix, tile, rows, columns, row_count, width):
    is_cell = (rows < row_count)[:, None] & (columns < width)[None, :]
    tl.store(matrix + rows[:, None] * width + columns[None, :], tile, mask=is_cell)
