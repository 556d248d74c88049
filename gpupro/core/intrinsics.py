"""New arrays, `min` and `max` in the package's loops, as instructions in place.

Numba's own are functions, which each process compiles anew for every type and number of dimensions.
That is about a fifth of all the compiling in a first run.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.ir_utils import get_definition, guard
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic
from numba.np import arrayobj


def _array_type(shape: Any, dtype: Any) -> Any:
    return types.Array(parse_dtype(dtype) or types.float64, parse_shape(shape), "C")


def _new_array(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, sides = arrayobj._parse_empty_args(context, builder, signature, arguments)
    return arrayobj._empty_nd_impl(context, builder, kind, sides)


def _allocator(is_zeroed: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = _new_array(context, builder, signature, arguments)
        if is_zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    def allocate(context: Any, shape: Any, dtype: Any = None) -> Any:
        return _array_type(shape, dtype)(shape, dtype or types.Omitted(None)), generate

    return intrinsic(allocate)


@intrinsic
def _full(context: Any, shape: Any, value: Any, dtype: Any) -> Any:
    kind = _array_type(shape, dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = _new_array(context, builder, signature, arguments)
        with cgutils.for_range(builder, array.nitems) as loop:
            entry = builder.gep(array.data, [loop.index])
            arrayobj.store_item(context, builder, kind, arguments[1], entry)
        return array._getvalue()

    return kind(shape, kind.dtype, dtype), generate


def _chooser(is_better: Callable[[Any, Any], bool]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return do_minmax(context, builder, signature.args, arguments, is_better)

    def choose(context: Any, first: Any, second: Any) -> Any:
        kind = context.unify_types(first, second)
        return kind(kind, kind), generate

    return intrinsic(choose)


# Loops give `np.full` its type, and `min` and `max` two numbers.
_FROM_NUMPY = {"empty": _allocator(False), "zeros": _allocator(True), "full": _full}
_BUILT_IN = {"min": _chooser(operator.lt), "max": _chooser(operator.gt)}


@register_rewrite("before-inference")
class _UseIntrinsics(Rewrite):
    """Other packages' functions are left as they are."""

    def match(self, function: Any, block: Any, *types: Any) -> bool:
        if not function.func_id.modname.startswith("gpupro."):
            return False
        each = ((use, _intrinsic_for(use.value, function)) for use in block.find_insts(ir.Assign))
        self._block, self._uses = block, [(use, found) for use, found in each if found]
        return bool(self._uses)

    def apply(self) -> Any:
        for use, found in self._uses:
            use.value = ir.Global(found.__name__, found, use.loc)
        return self._block


def _intrinsic_for(value: Any, function: Any) -> Any:
    if isinstance(value, ir.Global):
        return _BUILT_IN.get(value.name)
    if isinstance(value, ir.Expr) and value.op == "getattr" and value.attr in _FROM_NUMPY:
        owner = guard(get_definition, function, value.value)
        if isinstance(owner, ir.Global) and owner.value is np:
            return _FROM_NUMPY[value.attr]
    return None
