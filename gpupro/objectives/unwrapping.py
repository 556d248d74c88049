"""What lies inside `Expected` and `WorstOf`, which have no targets of their own to explain."""

from typing import Any

import numpy as np

from gpupro.objectives.base import Objective
from gpupro.objectives.expected import Expected
from gpupro.objectives.worst_of import WorstOf


def plain_of(f: Objective, picks: np.ndarray | None = None) -> Objective:
    """The objective whose targets are shown. Of several scenarios, it is the worst for `picks`."""
    if isinstance(f, WorstOf):
        if (whole := undivided(f)) is not None:
            return plain_of(whole, picks)
        term = 0 if picks is None else f._names.index(worst_term(f, picks))
        return plain_of(f._objectives[term], picks)
    return f.f if isinstance(f, Expected) else f


def worst_term(f: Objective, picks: np.ndarray) -> Any:
    """The name of the term of a `WorstOf` to which `picks` are worth least, or else None."""
    values = f._term_values(picks)
    return None if values is None else min(values, key=values.__getitem__)


def undivided(f: Objective) -> Objective | None:
    """All groups together for `WorstOf.per_group`, None for any other `WorstOf`, and else `f`."""
    return next(iter(f._whole), None) if isinstance(f, WorstOf) else f


def groups_of(f: Objective) -> list[Any] | None:
    """For `WorstOf.per_group`, the name of each target's group, or None for one in no group."""
    if not isinstance(f, WorstOf) or f._target_groups is None:
        return None
    names = [*f._names, None]
    return [names[number] for number in f._target_groups.tolist()]


def failure_of(f: Objective) -> float | None:
    """The chance that a pick fails, if the values are means over that."""
    whole = undivided(f)
    return whole.failure if isinstance(whole, Expected) else None
