"""The operators for NVIDIA GPUs: they lay out the arguments, and launch the kernels."""

import math
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
from torch import Tensor

from gpupro.core.devices import as_current, capability, to_device
from gpupro.ops.cuda import gain_kernels, pair_kernels, threshold_kernels
from gpupro.ops.products import FLOAT16_ROUNDOFF, MOST_BYTES, tensor_core_error
from gpupro.ops.reference import Course, Operators
from gpupro.ops.rows import PairTerms, SparseRows, offsets_of
from gpupro.ops.sets import Matrix, width_of

# A fused multiply-add rounds once where the reference rounds twice. Without a stated number of
# registers, the assembler spills a few in order to fit more programs at once.
_COMPILER_OPTIONS = {"enable_fp_fusion": False, "maxnreg": 255}


class _Shape(NamedTuple):
    """The part of a result that one program computes, and how the compiler should lay it out."""

    rows: int
    columns: int
    depth: int = 0  # coordinates multiplied at a time, in a product
    warps: int = 4
    stages: int = 1  # loads that are under way at once


# The shapes are large enough to reuse what they load, and small enough that no register spills.
_PIECES = _Shape(rows=32, columns=32)
_SWAP_PIECES = _Shape(rows=16, columns=32)
_RANKED = _Shape(rows=16, columns=128)
_TARGETS = _Shape(rows=1, columns=256)
_DENSE = _Shape(rows=8, columns=256)
_SPARSE_SETS = _Shape(rows=1, columns=32, warps=1)
_DENSE_SETS = _Shape(rows=1, columns=256, warps=2)
_DENSE_PIECE = 1024  # One program scores so many targets of a dense matrix.
_MOST_SETS_AT_ONCE = 8192  # The largest GPUs run about so many warps together.
_MEASURED = _Shape(rows=8, columns=128)
_SCREEN = _Shape(rows=128, columns=64, depth=32, warps=8, stages=2)
_SMALL_SCREEN = _SCREEN._replace(rows=64)
# On Hopper, four warps multiply 64 rows. With more warps, the nine products get two layouts, and
# each conversion between those waits at barriers.
_EXACT = _Shape(rows=64, columns=32, depth=16, warps=4)
_BYTES = _Shape(rows=128, columns=64, depth=128, warps=8, stages=3)
# On these GPUs, such as the B200, gains from a larger screen would spill.
_WITH_SMALL_SCREEN = range(100, 120)


class TritonStoredOperators(Operators):
    """The kernels on stored matrices. Fetching rows touches few entries, and needs none."""

    name = "Triton"

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        gains = levels.new_zeros(len(levels), len(matrix if rows is None else rows))
        programs, pieces = _pieces(matrix, rows, _PIECES)
        arguments = gains, levels.contiguous(), *levels.shape
        if gains.numel():
            _launch(gain_kernels.sparse_gains, programs, _PIECES, *arguments, *pieces)
        return gains

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        tables = best.new_zeros(len(best), 1 + places, len(matrix))
        by_attack = (tensor.contiguous() for tensor in (best, second, owners))
        arguments = tables, *by_attack, len(best), places, best.shape[1]
        programs, pieces = _pieces(matrix, None, _SWAP_PIECES)
        if tables.numel():
            _launch(gain_kernels.swap_tables, programs, _SWAP_PIECES, *arguments, *pieces)
        return tables

    def descend(self, matrix: SparseRows, course: Course, path: Tensor) -> Tensor:
        weights, rates, strides, ceiling, *choice = course
        shape, count, drift = path.shape[1:], len(matrix), path[-1].copy_(path[0])
        all_gains = path.new_zeros(len(rates), len(weights), count)
        totals = path.new_zeros(len(rates), dtype=torch.int64)
        survives = path.new_empty(count, dtype=torch.int32)
        counts = path.new_zeros(shape, dtype=torch.int32)
        programs, pieces = _pieces(matrix, None, _PIECES)
        by_rows, by_targets = _programs_for(count, 1, _RANKED), _programs_for(1, shape[1], _TARGETS)
        for gains, total, rate, here, moved in zip(
            all_gains, totals, rates, path[1:], path[2:], strict=False
        ):
            _launch(gain_kernels.sparse_gains, programs, _PIECES, gains, here, *shape, *pieces)
            ranking = survives, total, gains, weights, *gains.shape, *choice
            _launch(threshold_kernels.survivors, by_rows, _RANKED, *ranking)
            counting = counts, here, survives, *shape, *pieces
            _launch(threshold_kernels.count_above, programs, _PIECES, *counting)
            moving = moved, here, drift, counts, rate, strides, ceiling, *shape
            _launch(threshold_kernels.move_thresholds, by_targets, _TARGETS, *moving)
        return totals

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, levels: Tensor) -> Tensor:
        if rows is None:
            chosen = torch.arange(len(matrix), device=matrix.device)
        else:
            chosen = to_device(rows, matrix.device, torch.int64)
        gains, matrix = levels.new_zeros(len(levels), len(chosen)), _by_rows(matrix)
        tensors = gains, levels.contiguous(), matrix, chosen
        sizes = matrix.stride(0), len(levels), len(chosen), matrix.shape[1]
        programs = _programs_for(len(chosen), matrix.shape[1], _DENSE)
        _launch(gain_kernels.dense_gains, programs, _DENSE, *tensors, *sizes)
        return gains

    def set_values(self, matrix: Matrix, sets: Tensor) -> Tensor:
        return self.set_gains(matrix, sets, None, 1).sum((1, 2))

    def set_gains(
        self,
        matrix: Matrix,
        sets: Tensor,
        candidates: Tensor | None,
        depth: int,
        levels: Tensor | None = None,
    ) -> Tensor:
        (count, k), width = sets.shape, width_of(matrix)
        others = sets[:, :0] if candidates is None else _by_rows(candidates)
        scored = k if candidates is None else others.shape[1]
        gains = sets.new_zeros(count, scored, depth, dtype=torch.float64)
        if count == 0 or width == 0:
            return gains
        entries: tuple[Tensor | int, ...]
        if isinstance(matrix, Tensor):
            # The kernel never reads these offsets and targets, but their types must be right.
            shape, piece = _DENSE_SETS, _DENSE_PIECE
            entries = sets.new_empty(1), sets.new_empty(1).int(), matrix.contiguous(), 1, 1
        else:
            shape, piece = _SPARSE_SETS, width
            entries = matrix.offsets, matrix.targets, matrix.benefits, matrix.benefits.ndim, 0
        keeps_levels = int(levels is not None)
        if levels is None:
            slots = max(1, min(count, _MOST_SETS_AT_ONCE, self.tile // (depth * width)))
            levels = gains.new_zeros(slots, depth, width)
        tensors = gains, levels, sets.contiguous(), others, others.stride(0), *entries
        sizes = count, k, others.shape[1], int(candidates is None), keeps_levels, depth, width
        programs = len(levels) * -(-width // piece)
        _launch(gain_kernels.set_gains, programs, shape, *tensors, *sizes, len(levels), piece)
        return gains


class TritonOperators(TritonStoredOperators):
    """Also the kernels on vectors, which need tensor cores."""

    fuses_products = True

    def digit_products(self, left: Tensor, right: Tensor) -> Tensor:
        products = left.new_empty(len(left), len(right), dtype=torch.float64)
        programs = _programs_for(len(left), len(right), _EXACT)
        _launch(pair_kernels.exact_products, programs, _EXACT, products, *_operands(left, right))
        return products

    def exact_gains(self, terms: PairTerms, levels: Tensor) -> Tensor:
        arguments = *_operands(terms.items, terms.targets), *_rounding(terms)
        return _fused_gains(pair_kernels.exact_gains, _EXACT, terms, arguments, levels)

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        if right.shape[1:].numel() > MOST_BYTES:
            return super().byte_products(right)

        def multiply(left: Tensor) -> Tensor:
            products = left.new_empty(len(left), len(right), dtype=torch.float64)
            programs, operands = _programs_for(len(left), len(right), _BYTES), _bytes(left, right)
            _launch(pair_kernels.byte_products, programs, _BYTES, products, *operands)
            return products

        return multiply

    def byte_gains(
        self, terms: PairTerms, item_factors: Tensor, target_factors: Tensor, levels: Tensor
    ) -> Tensor:
        factors = item_factors.contiguous(), target_factors.contiguous()
        arguments = *_bytes(terms.items, terms.targets), *factors, *_rounding(terms)
        return _fused_gains(pair_kernels.byte_gains, _BYTES, terms, arguments, levels)

    def screen_sums(self, terms: PairTerms) -> Tensor:
        sums = terms.items.new_empty(len(terms.items), len(terms.targets))
        arguments = *_operands(terms.items, terms.targets), *_screening(terms)
        programs = _programs_for(len(terms.items), len(terms.targets), _SCREEN)
        _launch(pair_kernels.screen_sums, programs, _SCREEN, sums, *arguments)
        return sums

    def screen_gains(self, terms: PairTerms, levels: Tensor) -> Tensor:
        shape = _SMALL_SCREEN if capability(levels.device) in _WITH_SMALL_SCREEN else _SCREEN
        arguments = *_operands(terms.items, terms.targets), *_screening(terms)
        return _fused_gains(pair_kernels.screen_gains, shape, terms, arguments, levels)


def _launch(function: Any, programs: int, shape: _Shape, *arguments: Any) -> None:
    """Run `programs` copies of a kernel, on the device of its first argument."""
    if programs == 0:
        return
    first: Tensor = arguments[0]
    constants = {"ROWS": shape.rows, "COLUMNS": shape.columns}
    if shape.depth:
        constants["DEPTH"] = shape.depth
    options = _COMPILER_OPTIONS | {"num_warps": shape.warps, "num_stages": shape.stages}
    with as_current(first.device):
        function[(programs,)](*arguments, **constants, **options)


def _programs_for(rows: int, columns: int, shape: _Shape) -> int:
    return triton.cdiv(rows, shape.rows) * triton.cdiv(columns, shape.columns)


def _pieces(matrix: SparseRows, rows: np.ndarray | None, shape: _Shape) -> tuple[int, tuple]:
    """How many programs the rows need, and the arguments of `gain_kernels.pieces_of_program`."""
    lengths, device = matrix.lengths(rows), matrix.targets.device
    first_pieces = offsets_of(-(-lengths // shape.columns))
    if rows is None:
        ends = matrix.offsets_on_device(slice(0, len(matrix)))
        pieces = (ends.diff() + shape.columns - 1) // shape.columns
        plan = torch.stack([pieces.cumsum(0) - pieces, ends[:-1], ends[1:]])
    else:
        starts = matrix.offsets[rows]
        plan = to_device(np.stack([first_pieces[:-1], starts, starts + lengths]), device)
    entries = matrix.targets, matrix.benefits, matrix.benefits.ndim
    programs, count = _programs_for(int(first_pieces[-1]), 1, shape), len(lengths)
    return programs, (*entries, plan, count, count.bit_length())


def _fused_gains(
    function: Any, shape: _Shape, terms: PairTerms, arguments: tuple[Any, ...], levels: Tensor
) -> Tensor:
    """With `arguments` between those for the levels and those for the adjustment."""
    gains = levels.new_zeros(len(levels), len(terms.items))
    # An absent part is never read, but a pointer of the same type must stand in its place.
    parts = [terms.target_bias if part is None else part.contiguous() for part in terms.adjustment]
    are_present = [int(part is not None) for part in terms.adjustment]
    first = gains, levels.contiguous(), len(levels)
    programs = _programs_for(len(terms.items), len(terms.targets), shape)
    _launch(function, programs, shape, *first, *arguments, *parts, *are_present)
    return gains


def _operands(left: Tensor, right: Tensor) -> tuple[Tensor | int, ...]:
    """The arguments with which every kernel on float32 vectors starts."""
    left, right = _aligned(left), _aligned(right)
    sizes = left.stride(0), right.stride(0), len(left), len(right), left.shape[1]
    return left, right, _measures(left), _measures(right), *sizes


def _bytes(left: Tensor, right: Tensor) -> tuple[Tensor | int, ...]:
    """Those with which every kernel on int8 vectors starts."""
    left, right = _aligned(left.flatten(1)), _aligned(right.flatten(1))
    return left, right, left.stride(0), right.stride(0), len(left), len(right), left.shape[1]


def _measures(vectors: Tensor) -> Tensor:
    measures = vectors.new_empty(2, len(vectors))
    programs = _programs_for(len(vectors), 1, _MEASURED)
    arguments = measures, vectors, vectors.stride(0), *vectors.shape
    _launch(pair_kernels.measure, programs, _MEASURED, *arguments)
    return measures


def _biases(terms: PairTerms) -> tuple[Tensor, Tensor]:
    return terms.item_bias.contiguous(), terms.target_bias.contiguous()


def _rounding(terms: PairTerms) -> tuple[Tensor | float, ...]:
    (units_bits,) = struct.unpack("q", struct.pack("d", terms.units))
    return *_biases(terms), units_bits, float(terms.factor)


def _screening(terms: PairTerms) -> tuple[Tensor | float, ...]:
    error = tensor_core_error(FLOAT16_ROUNDOFF, terms.items.shape[1])
    return *_biases(terms), float(terms.units * terms.factor), error


def _aligned(vectors: Tensor) -> Tensor:
    """The vectors, or a copy padded with zeros, so that every row consists of aligned groups."""
    group, (count, length) = pair_kernels.LOAD_BYTES.value // vectors.itemsize, vectors.shape
    starts_aligned = vectors.data_ptr() % (group * vectors.itemsize) == 0
    has_whole_groups = length % group == 0 and vectors.stride(0) % group == 0
    if starts_aligned and has_whole_groups and vectors.stride(1) == 1:
        return vectors
    padded = vectors.new_zeros(count, math.ceil(length / group) * group)
    padded[:, :length] = vectors
    return padded


def _by_rows(matrix: Tensor) -> Tensor:
    """The kernels allow gaps between rows, but not within them."""
    return matrix if matrix.stride(1) == 1 else matrix.contiguous()
