"""What an objective declares about itself, besides its `units`, for all that presents results.

Explanations, plots and the command ask here, and never ask what kind an objective is.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpupro.core.results import HeldOut
from gpupro.matrix.cascades import Cascades
from gpupro.objectives.base import Objective
from gpupro.objectives.combined import Expected
from gpupro.objectives.siting.travel import Travel
from gpupro.objectives.worst_of import WorstOf


class Targets(NamedTuple):
    weights: np.ndarray
    labels: Sequence[Any]


def labels_of(f: Objective, indices: Iterable[int]) -> list[Any]:
    return f._labels_of(indices)


def sample_of(f: Objective) -> str | None:
    """What the values are about, if they are estimates."""
    return f._sample


def held_out_of(f: Objective, picks: np.ndarray) -> HeldOut | None:
    """What `picks` are worth outside the sample, if the objective's targets were drawn."""
    others = getattr(f, "_held_out", None)  # a default in the class would hide a submodule
    return None if others is None else others.score(picks)


def value_of_all(f: Objective) -> float:
    """The value of all items together, or NaN if that would take too long."""
    return f._value_of_all()


def targets_of(f: Objective, count: int) -> Targets:
    """The `count` targets of an objective with a benefit matrix."""
    weights = np.ones(count) if f._target_weights is None else f._target_weights
    labels = range(count) if f._target_labels is None else f._target_labels
    return Targets(weights, labels)


def cascades_of(f: Objective) -> Cascades | None:
    """The model of how a message spreads, if the objective's targets are samples of that."""
    return f._cascades


def travel_of(f: Objective) -> Travel | None:
    """The distances from the items to the targets, if the objective has some."""
    return f._travel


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
