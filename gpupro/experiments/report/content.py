"""The facts that a report states."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpupro._results import Attack, Selection
from gpupro._threat import Threat
from gpupro.experiments.baselines import Baselines, side_attack
from gpupro.explanations.service import service_tables
from gpupro.objectives.base import Objective

_MOST_STEPS = 9  # sizes of loss that are shown, each of which takes an attack


@dataclass(frozen=True)
class Content:
    f: Objective
    selection: Selection
    threat: Threat
    steps: dict[int, Attack]  # the worst loss of each size that is shown, from 0 to tau
    picks: pd.DataFrame  # as in an `Explanation`
    baselines: Baselines | None
    meaning: str | None = None  # what the value is
    sources: dict[str, str] = field(default_factory=dict)  # how it was made, by heading


def content_of(
    f: Objective,
    selection: Selection,
    threat: Threat,
    baselines: Baselines | None,
    time_limit: float | None = None,
) -> Content:
    """Every rank must call this, since it evaluates the objective."""
    tau = threat.tau
    sizes = np.unique(np.linspace(0, tau, _MOST_STEPS).round().astype(int)).tolist()
    steps = {
        size: side_attack(f, selection, threat.of_size(size), time_limit) for size in sizes[:-1]
    }
    steps[tau] = selection.attack or side_attack(f, selection, threat, time_limit)
    picks, _ = service_tables(f, np.array(selection.indices, np.int64), [])
    return Content(f, selection, threat, steps, picks, baselines)
