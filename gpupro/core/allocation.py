"""`np.empty` and `np.zeros` in the package's loops, as instructions in place.

Numba's own are functions, which each process compiles anew for every type and number of dimensions.
That is a tenth of all the compiling in a first run.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.ir_utils import get_definition, guard
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import intrinsic
from numba.np import arrayobj


def _allocator(is_zeroed: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, sides = arrayobj._parse_empty_args(context, builder, signature, arguments)
        array = arrayobj._empty_nd_impl(context, builder, kind, sides)
        if is_zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    def allocate(context: Any, shape: Any, dtype: Any = None) -> Any:
        kind = types.Array(parse_dtype(dtype) or types.float64, parse_shape(shape), "C")
        return kind(shape, dtype or types.Omitted(None)), generate

    return intrinsic(allocate)


_ALLOCATORS = {"empty": _allocator(is_zeroed=False), "zeros": _allocator(is_zeroed=True)}


@register_rewrite("before-inference")
class _AllocateInPlace(Rewrite):
    """Other packages' functions are left as they are."""

    def match(self, function: Any, block: Any, *types: Any) -> bool:
        self._block, self._uses = block, []
        if not function.func_id.modname.startswith("gpupro."):
            return False
        for use in block.find_insts(ir.Assign):
            is_attribute = isinstance(use.value, ir.Expr) and use.value.op == "getattr"
            if is_attribute and use.value.attr in _ALLOCATORS:
                owner = guard(get_definition, function, use.value.value)
                if isinstance(owner, ir.Global) and owner.value is np:
                    self._uses.append(use)
        return bool(self._uses)

    def apply(self) -> Any:
        for use in self._uses:
            use.value = ir.Global(use.value.attr, _ALLOCATORS[use.value.attr], use.loc)
        return self._block
