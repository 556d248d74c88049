"""With `sparse_gains`, these three make one update of `Operators.descend`."""

import triton
import triton.language as tl

from gpupro.ops import reference
from gpupro.ops.cuda.gain_kernels import kernel, pieces_of_program
from gpupro.ops.cuda.pair_kernels import rounded_float64

_MOMENTUM, _FRESH_SHARE = tl.constexpr(reference.MOMENTUM), tl.constexpr(1 - reference.MOMENTUM)
_STEEPEST = tl.constexpr(reference.STEEPEST)


@kernel
def survivors(
    survives,  # [rows], int32
    total,  # one int64, zero
    gains,  # [layers, rows]
    weights,
    layers,
    row_count,
    k,
    included,
    aimed,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    """Each row counts the rows that are ahead of it, so that nothing need be sorted."""
    rows = tl.program_id(0) * ROWS + tl.arange(0, ROWS)
    own = _weighted(gains, weights, layers, rows, row_count)
    included_ahead, others_ahead = tl.zeros([ROWS], tl.int32), tl.zeros([ROWS], tl.int32)
    for chunk in range(tl.cdiv(row_count, COLUMNS)):
        rivals = chunk * COLUMNS + tl.arange(0, COLUMNS)
        theirs = _weighted(gains, weights, layers, rivals, row_count)[None, :]
        wins_tie = (theirs == own[:, None]) & (rivals[None, :] < rows[:, None])
        is_ahead = (theirs > own[:, None]) | wins_tie
        included_ahead += tl.sum((is_ahead & (rivals[None, :] < included)).to(tl.int32), 1)
        others_ahead += tl.sum((is_ahead & (rivals[None, :] >= included)).to(tl.int32), 1)
    is_chosen = (rows < included) | (others_ahead < k - included)
    is_left = is_chosen & (included_ahead + tl.minimum(others_ahead, k - included) >= aimed)
    tl.store(survives + rows, is_left.to(tl.int32), mask=rows < row_count)
    tl.atomic_add(total, tl.sum(tl.where(is_left, own.to(tl.int64), 0), 0), sem="relaxed")


@triton.jit
def _weighted(gains, weights, layers, rows, row_count):
    """A row past the end gains 0, and so is ahead of none."""
    sums = tl.zeros(rows.shape, tl.float64)
    for layer in range(layers):
        own = tl.load(gains + layer * row_count + rows, mask=rows < row_count, other=0)
        sums += tl.load(weights + layer) * own
    return sums


@kernel
def count_above(
    counts,  # [layers, width], int32
    thresholds,  # [layers, width]
    survives,
    layers,
    width,
    targets,
    benefits,
    benefit_stride,
    plan,
    row_count,
    search_steps,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    rows, columns, values, is_entry = pieces_of_program(
        targets, benefits, benefit_stride, plan, row_count, search_steps, ROWS, COLUMNS
    )
    is_counted = is_entry & (tl.load(survives + rows) != 0)[:, None]
    for _ in range(layers):
        is_above = values > tl.load(thresholds + columns, mask=is_counted, other=float("inf"))
        tl.atomic_add(counts + columns, 1, mask=is_above, sem="relaxed")
        counts += width
        thresholds += width


@kernel
def move_thresholds(
    moved,  # [layers, width], as are the next three
    thresholds,
    drift,
    counts,  # they are left as zeros
    rate,
    strides,
    ceiling,
    layers,
    width,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    columns = tl.program_id(0).to(tl.int64) * COLUMNS + tl.arange(0, COLUMNS)
    is_target, cells = columns < width, columns
    steps = tl.load(rate) * tl.load(strides + columns, mask=is_target, other=0)
    highest = tl.load(ceiling + columns, mask=is_target, other=0)
    # A bare number might be rounded to float32.
    kept, fresh = tl.full([1], _MOMENTUM, tl.float64), tl.full([1], _FRESH_SHARE, tl.float64)
    for layer in range(layers):
        excess = tl.load(counts + cells, mask=is_target, other=0) - (layer + 1)
        slopes = tl.minimum(excess.to(tl.float64), _STEEPEST)
        mean = kept * tl.load(drift + cells, mask=is_target, other=0) + fresh * slopes
        reached = tl.load(thresholds + cells, mask=is_target, other=0) + steps * mean
        within = tl.minimum(tl.maximum(rounded_float64(reached), 0.0), highest)
        tl.store(moved + cells, within, mask=is_target)
        tl.store(drift + cells, mean, mask=is_target)
        tl.store(counts + cells, 0, mask=is_target)
        cells += width
