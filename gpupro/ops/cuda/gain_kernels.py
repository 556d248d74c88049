"""Kernels on a stored matrix, for a batch of levels, attacks or sets."""

import inspect
from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl

# The kernels' names for vectors, which start on a boundary of 16 bytes, as do their rows.
_ALIGNED = ("left", "right", "vectors")


def kernel(function: Callable[..., None]) -> Any:
    """`triton.jit`, without a separate binary for sizes that are 1 or a multiple of 16.

    So the binary that passed its check on a small input is the one that runs on a large one.
    Triton does look at the pointers to vectors, since they are always aligned, and it must know
    that to load 16 bytes at once.
    """
    parameters = inspect.signature(function).parameters
    variable = [name for name in parameters if not name.isupper() and name not in _ALIGNED]
    return triton.jit(function, do_not_specialize=variable)


@kernel
def sparse_gains(
    gains,  # [sets, rows], zeros
    levels,  # [sets, width]
    set_count,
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
    for _ in range(set_count):
        floors = tl.load(levels + columns, mask=is_entry, other=0)
        sums = tl.sum(tl.maximum(values - floors, 0.0), 1)
        tl.atomic_add(gains + rows, sums, mask=sums > 0, sem="relaxed")
        levels += width
        gains += row_count


@kernel
def swap_tables(
    tables,  # [attacks, 1 + places, rows], zeros
    best,  # [attacks, width], as are the next two
    second,
    owners,
    attack_count,
    places,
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
    for _ in range(attack_count):
        high = tl.load(best + columns, mask=is_entry, other=0)
        sums = tl.sum(tl.maximum(values - high, 0.0), 1)
        tl.atomic_add(tables + rows, sums, mask=sums > 0, sem="relaxed")

        refunds = tl.minimum(values, high) - tl.load(second + columns, mask=is_entry, other=0)
        lines = 1 + tl.load(owners + columns, mask=refunds > 0, other=0).to(tl.int64)
        cells = lines * row_count + rows[:, None]
        tl.atomic_add(tables + cells, refunds, mask=refunds > 0, sem="relaxed")
        best += width
        second += width
        owners += width
        tables += (1 + places).to(tl.int64) * row_count


@triton.jit
def pieces_of_program(
    targets,
    benefits,
    benefit_stride,  # 0 where one benefit serves every entry
    plan,  # [3, rows]: each row's first piece, first entry and end
    row_count,
    search_steps,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    """Rows are cut into pieces of COLUMNS entries, and every program takes ROWS pieces.

    So a long row is shared by many programs, and many short rows share one. Returns each piece's
    row, and [ROWS, COLUMNS] targets, benefits and whether there is an entry. If not, both are 0.
    """
    pieces = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)

    # A binary search for the last row that starts at or before each piece.
    rows = tl.zeros([ROWS], tl.int64)
    for step in range(search_steps):
        later = rows + (1 << (search_steps - 1 - step))
        first_pieces = tl.load(plan + later, mask=later < row_count, other=0)
        rows = tl.where((later < row_count) & (first_pieces <= pieces), later, rows)

    starts = tl.load(plan + rows + row_count) + (pieces - tl.load(plan + rows)) * COLUMNS
    stops = tl.load(plan + rows + row_count + row_count)
    entries = starts[:, None] + tl.arange(0, COLUMNS)[None, :]
    is_entry = entries < stops[:, None]
    columns = tl.load(targets + entries, mask=is_entry, other=0)
    values = tl.load(benefits + entries * benefit_stride, mask=is_entry, other=0).to(tl.float64)
    return rows, columns, values, is_entry


@kernel
def dense_gains(
    gains,  # [sets, rows], zeros
    levels,  # [sets, width]
    matrix,
    chosen,  # [rows]: which rows of the matrix
    matrix_stride,
    set_count,
    row_count,
    width,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    rows, columns = cells_of_program(row_count, width, ROWS, COLUMNS)
    starts = tl.load(chosen + rows, mask=rows < row_count, other=0) * matrix_stride
    is_cell = (rows < row_count)[:, None] & (columns < width)[None, :]
    values = tl.load(matrix + starts[:, None] + columns[None, :], mask=is_cell, other=0)
    add_gains(gains, levels, values.to(tl.float64), rows, columns, set_count, row_count, width)


@triton.jit
def cells_of_program(row_count, column_count, ROWS: tl.constexpr, COLUMNS: tl.constexpr):
    """The rows and columns of this program's tile. They may run past the matrix's edges.

    Programs go down a band of 16 tiles before they go across, so that neighbours in time share
    their operands in the cache.
    """
    band_size = 16 * tl.cdiv(column_count, COLUMNS)
    band, place = tl.program_id(0) // band_size, tl.program_id(0) % band_size
    height = tl.minimum(tl.cdiv(row_count, ROWS) - 16 * band, 16)
    rows = (16 * band + place % height).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    columns = (place // height).to(tl.int64) * COLUMNS + tl.arange(0, COLUMNS)
    return rows, columns


@triton.jit
def add_gains(gains, levels, benefits, rows, columns, set_count, row_count, width):
    """Add what a float64 tile of `benefits` has above each set's levels to its rows' gains."""
    for _ in range(set_count):
        floors = tl.load(levels + columns, mask=columns < width, other=float("inf"))
        sums = tl.sum(tl.maximum(benefits - floors[None, :], 0.0), 1)
        tl.atomic_add(gains + rows, sums, mask=(rows < row_count) & (sums > 0), sem="relaxed")
        levels += width
        gains += row_count


@kernel
def set_gains(
    gains,  # [sets, scored, depth], zeros
    levels,  # [slots, depth, width]. They are zeros before and after, unless they are to be kept
    sets,  # [sets, k]
    candidates,  # [sets, c]
    candidate_stride,
    offsets,
    targets,
    benefits,
    benefit_stride,  # 0 where one benefit serves every entry
    is_dense,  # then `offsets` and `targets` are not read
    set_count,
    k,
    c,
    scores_members,
    keeps_levels,
    depth,
    width,
    slots,
    piece,  # a dense matrix is shared among programs, each with so many of its targets
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    slot = (tl.program_id(0) % slots).to(tl.int64)
    first = (tl.program_id(0) // slots).to(tl.int64) * piece
    own = levels + slot * depth * width
    scored = tl.where(scores_members != 0, k, c)
    # The members raise the levels, the candidates are scored, and the members clear the levels.
    steps = tl.where(keeps_levels != 0, k + c, k + c + k)
    for turn in range(tl.cdiv(set_count - slot, slots)):
        number = slot + turn * slots
        for step in range(steps):
            is_raising, is_clearing = step < k, step >= k + c
            is_candidate = (step >= k) & (step < k + c)
            place = tl.where(is_raising, step, tl.where(is_clearing, step - k - c, step - k))
            member = tl.load(sets + number * k + place, mask=is_raising | is_clearing, other=-1)
            listed = candidates + number * candidate_stride + place
            row = tl.maximum(member, tl.load(listed, mask=is_candidate, other=-1))
            is_scored = tl.where(scores_members != 0, is_raising, is_candidate)
            results = gains + (number * scored + place) * depth

            is_listed = (row >= 0) & (is_dense == 0)
            start = tl.load(offsets + row, mask=is_listed, other=0)
            length = tl.load(offsets + row + 1, mask=is_listed, other=0) - start
            is_full = (row >= 0) & (is_dense != 0)
            start = tl.where(is_full, row * width + first, start)
            length = tl.where(is_full, tl.minimum(piece, width - first), length)

            for chunk in range(tl.cdiv(length, COLUMNS)):
                entries = chunk * COLUMNS + tl.arange(0, COLUMNS)
                is_entry = entries < length
                columns = tl.load(targets + start + entries, mask=is_entry & is_listed, other=0)
                cells = own + tl.where(is_full, first + entries, columns.to(tl.int64))
                values = benefits + (start + entries) * benefit_stride
                benefit = tl.load(values, mask=is_entry, other=0).to(tl.float64)
                offered = benefit
                for rank in range(depth):
                    level = tl.load(cells, mask=benefit > 0, other=0)
                    gain = tl.sum(tl.maximum(benefit - level, 0.0), 0)
                    tl.atomic_add(results + rank, gain, mask=is_scored & (gain > 0), sem="relaxed")
                    raised = tl.where(is_raising, tl.maximum(level, offered), 0.0)
                    tl.store(cells, raised, mask=(benefit > 0) & (is_raising | is_clearing))
                    offered = tl.minimum(offered, level)
                    cells += width
            # The next row may have the same targets in other threads.
            tl.debug_barrier()
