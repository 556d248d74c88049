"""What an objective declares about itself, besides its `units`, for all that presents results.

Explanations, plots and the command ask here, and never ask what kind an objective is.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpupro._results import HeldOut
from gpupro.matrix.cascades import Cascades
from gpupro.objectives.base import Objective
from gpupro.objectives.siting.travel import Travel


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
