"""The tests run machine code, and a sample of all calls is interpreted too. Both must agree.

The sample thins out as a loop is called more often, so it spans the whole suite at little cost.
"""

import tracemalloc
from collections import Counter
from unittest import mock

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from gpupro.core.compiling import Loop
from gpupro.core.effort import clock
from gpupro.core.interpreting import Interpreter, NeedsCompilingError, _leaves
from gpupro.core.threads import is_in_parallel

THINNING = 1.5
FEWEST_STEPS = 20_000
UNWRITTEN = 0xA5  # each byte of an array from `np.empty`

calls, next_sampled, tried, compared = Counter(), Counter(), Counter(), Counter()


def install():
    Loop.may_interpret = False
    Loop.__call__ = _call


def _call(loop, *arguments, **named):
    calls[loop] += 1
    if calls[loop] < next_sampled[loop] or named or is_in_parallel() or tracemalloc.is_tracing():
        return CPUDispatcher.__call__(loop, *arguments, **named)
    next_sampled[loop] = THINNING * calls[loop]
    tried[loop] += 1
    with global_compiler_lock, clock.stopped():
        with mock.patch.object(np, "empty", _marked_empty):
            interpreter = Interpreter(loop)
        interpreter.steps_left = max(FEWEST_STEPS, interpreter.steps_left // tried[loop] ** 2)
        interpreted = _outcome(interpreter, arguments)
    result = CPUDispatcher.__call__(loop, *arguments)
    if interpreted is not None:
        compared[loop] += 1
        for place, pair in enumerate(zip(interpreted, _leaves((result, arguments)), strict=True)):
            assert _is_same(*pair), f"{loop.__name__} differs when interpreted, in {place}: {pair}"
    return result


def _outcome(interpreter, arguments):
    """The parts of the result and of the arguments afterwards, which are then put back."""
    arrays = [part for part in _leaves(arguments) if isinstance(part, np.ndarray)]
    if sum(array.size for array in arrays) > interpreter.steps_left:
        return None
    before = [array.copy() for array in arrays]
    try:
        parts = _leaves((interpreter(*arguments), arguments))
    except NeedsCompilingError:
        return None
    after = [part.copy() if isinstance(part, np.ndarray) else part for part in parts]
    for array, content in zip(arrays, before, strict=True):
        if array.tobytes() != content.tobytes():
            array[...] = content
    return after


def _marked_empty(shape, dtype=float, empty=np.empty):
    array = empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = UNWRITTEN
    return array


def _is_same(interpreted, compiled):
    if not isinstance(compiled, np.ndarray):
        return repr(interpreted) == repr(compiled)  # which tells 0 from 0.0 and from -0.0
    if (interpreted.dtype, interpreted.shape) != (compiled.dtype, compiled.shape):
        return False
    ours, theirs = (
        np.frombuffer(array.tobytes(), np.uint8).reshape(-1, array.itemsize)
        for array in (interpreted, compiled)
    )
    return ((ours == theirs).all(1) | (ours == UNWRITTEN).all(1)).all()
