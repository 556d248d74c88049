"""Running a loop as plain Python, while its work is too little to be worth compiling.

The results must be those of the machine code, bit for bit. Python and NumPy compute as Numba does,
except in float32, in `**` and `<<`, and where they raise or overflow. In those cases, and once the
work has become too much, the call is undone and left to the machine code.
"""

import dis
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numba.extending import is_jitted

# Work is counted in steps of a `range`, each of which takes about half a microsecond.
_STEPS_AN_INSTRUCTION = 1_500  # of bytecode. Compiling it takes about three times as long.
_STEPS_A_RANGE, _STEPS_A_TWIN, _STEPS_A_CALL, _ENTRIES_A_STEP = 3, 8, 100, 100
# Large arguments foretell much more work, so a step counts once more for each so many entries.
_FEW_ENTRIES = 4_000
# Numba multiplies where NumPy calls `pow`, and widens an integer before it shifts it.
_UNLIKE_OPERATORS = {"**", "**=", "<<", "<<="}


class NeedsCompilingError(Exception):
    pass


class Interpreter:
    """For one loop and one signature. Only one call may be interpreted at a time."""

    _running: "Interpreter"

    def __init__(self, loop: Any) -> None:
        self._function, instructions = _as_python(loop)
        self.size = len(instructions)
        self.steps_left: float = _STEPS_AN_INSTRUCTION * self.size

    def __call__(self, *arguments: Any) -> Any:
        """The loop's result. If this raises, the arguments are as they were."""
        parts = [part for part in _leaves(arguments) if not isinstance(part, int | float | None)]
        if any(not hasattr(part, "dtype") or part.dtype == np.float32 for part in parts):
            raise NeedsCompilingError  # Changes to a list, say, could not be undone.
        entries = sum(part.size for part in parts)
        self._weight = 1 + entries / _FEW_ENTRIES
        self._spend(_STEPS_A_CALL + entries // _ENTRIES_A_STEP)
        before = [(part, part.tobytes()) for part in parts if isinstance(part, np.ndarray)]
        Interpreter._running = self
        try:
            with np.errstate(all="ignore", over="raise"):
                return _unboxed(self._function(*arguments))
        except BaseException as error:
            for array, content in before:
                if array.tobytes() != content:
                    array[...] = np.frombuffer(content, array.dtype).reshape(array.shape)
            if isinstance(error, Exception):
                raise NeedsCompilingError from error
            raise

    def _spend(self, steps: int) -> None:
        self.steps_left -= steps * self._weight
        if self.steps_left < 0:
            raise NeedsCompilingError


def _counted_range(*limits: int) -> range:
    """It is paid for at once, so that a long loop is never begun."""
    steps = range(*limits)
    Interpreter._running._spend(_STEPS_A_RANGE + len(steps))
    return steps


@cache
def _as_python(loop: Any) -> tuple[Callable[..., Any], set[dis.Instruction]]:
    """A copy of the loop's function that calls such copies, and the bytecode of them all."""
    function = loop.py_func
    code, instructions = function.__code__, set(dis.get_instructions(function))
    if any(each.argrepr in _UNLIKE_OPERATORS for each in instructions):
        return _refuse, set()

    def translated(names: dict[str, Any]) -> dict[str, Any]:
        used = {name: names[name] for name in code.co_names if name in names}
        for name, value in used.items():
            if isinstance(value, ModuleType):
                used[name] = SimpleNamespace(**translated(vars(value)))
            elif is_jitted(value) and value is not loop:
                used[name], more = _as_python(value)
                instructions.update(more)
        return used

    names = function.__globals__ | translated(function.__globals__) | {"range": _counted_range}
    copy = FunctionType(code, names, None, function.__defaults__, function.__closure__)
    return partial(_counted, loop.twin) if hasattr(loop, "twin") else copy, instructions


def _counted(twin: Callable[..., Any], *arguments: Any) -> Any:
    Interpreter._running._spend(_STEPS_A_TWIN)
    return twin(*arguments)


def _refuse(*arguments: Any) -> None:
    raise NeedsCompilingError


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


def _unboxed(result: Any) -> Any:
    """Machine code returns Python's own numbers."""
    if type(result) is tuple:
        return tuple(map(_unboxed, result))
    return result.item() if isinstance(result, np.generic) else result
