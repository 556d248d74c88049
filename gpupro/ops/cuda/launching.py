"""Defining and launching Triton kernels."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import triton
from torch import Tensor

from gpupro.core.devices import as_current

# A fused multiply-add rounds once where the reference rounds twice. Without a stated number of
# registers, the assembler spills a few in order to fit more programs at once.
COMPILER_OPTIONS = {"enable_fp_fusion": False, "maxnreg": 255}

# The kernels' names for vectors, which start on a boundary of 16 bytes, as do their rows.
_ALIGNED = ("left", "right", "vectors")


class Shape(NamedTuple):
    """The part of a result that one program computes, and how the compiler should lay it out."""

    rows: int
    columns: int
    depth: int = 0  # coordinates multiplied at a time, in a product
    warps: int = 4
    stages: int = 1  # loads that are under way at once


def kernel(function: Callable[..., None]) -> Any:
    """`triton.jit`, without a separate binary for sizes that are 1 or a multiple of 16.

    So the binary that passed its check on a small input is the one that runs on a large one.
    Triton does look at the pointers to vectors, since they are always aligned, and it must know
    that to load 16 bytes at once.
    """
    parameters = inspect.signature(function).parameters
    variable = [name for name in parameters if not name.isupper() and name not in _ALIGNED]
    return triton.jit(function, do_not_specialize=variable)


def launch(function: Any, programs: int, shape: Shape, *arguments: Any) -> None:
    """Run `programs` copies of a kernel, on the device of its first argument."""
    if programs == 0:
        return
    first: Tensor = arguments[0]
    constants = {"ROWS": shape.rows, "COLUMNS": shape.columns}
    if shape.depth:
        constants["DEPTH"] = shape.depth
    options = COMPILER_OPTIONS | {"num_warps": shape.warps, "num_stages": shape.stages}
    with as_current(first.device):
        function[(programs,)](*arguments, **constants, **options)


def programs_for(rows: int, columns: int, shape: Shape) -> int:
    return triton.cdiv(rows, shape.rows) * triton.cdiv(columns, shape.columns)
