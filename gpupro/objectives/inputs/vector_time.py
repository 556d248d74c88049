"""The warning before so many products of vectors that they take many minutes."""

from gpupro._checks import warn
from gpupro.matrix.vectors.classes import Block
from gpupro.matrix.vectors.pairwise import Pairwise
from gpupro.runtime.threads import thread_count

# Rough multiplications a second, for a thread of a CPU or for a GPU. They only word the warning.
_FLOAT64_RATE, _FLOAT32_RATE, _INT8_RATE, _GPU_RATE = 2.5e10, 5e10, 2.5e11, 3e12
_READING_COST = 48  # multiplications that take as long as reading one product
_MANY_MINUTES = 5


def warn_if_slow(exact: Pairwise, blocks: list[Block], ranks: int, keeps_all: bool) -> None:
    """For one pass over all pairs, to keep all of them or else to find the exact neighbours."""
    pairs = sum(len(block.items) * len(block.targets) for block in blocks)
    multiplications = pairs * (exact.items.shape[1] + _READING_COST) / ranks
    if multiplications < 60 * _MANY_MINUTES * _FLOAT64_RATE:  # on any device, without a trial
        return
    minutes = multiplications / _rate(exact, keeps_all) / 60
    if minutes < _MANY_MINUTES:
        return
    if keeps_all:
        warn(
            f"all pairs take {pairs:.1e} products, and so roughly {minutes:,.0f} minutes a pass. "
            "Sample the targets with targets= (--targets), or use facility location with "
            "neighbors=100 and approximate=True (--neighbors 100 --approximate)."
        )
    else:
        warn(
            f"the exact neighbours take {pairs:.1e} products, and so roughly {minutes:,.0f} "
            "minutes. approximate=True (--approximate) finds most of them far sooner."
        )


def _rate(exact: Pairwise, keeps_all: bool) -> float:
    if exact.device.type != "cpu":
        return _GPU_RATE
    if keeps_all and exact.link is not None:  # which no screen bounds
        return thread_count() * _FLOAT64_RATE
    return thread_count() * (_INT8_RATE if exact.operators.prefers_int8 else _FLOAT32_RATE)
