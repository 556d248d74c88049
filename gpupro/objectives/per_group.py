"""Dividing an objective's targets into groups, each with an objective of its own."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from gpupro._errors import InputError
from gpupro._units import Units
from gpupro.objectives.base import Objective
from gpupro.objectives.contract.benefit_matrix import BenefitMatrix
from gpupro.objectives.contract.host_matrix import SomeTargets, TargetList
from gpupro.objectives.contract.oracle import Oracle
from gpupro.objectives.expected import Expected
from gpupro.objectives.influence import Influence
from gpupro.objectives.inputs.groups import Grouping
from gpupro.objectives.siting.measure import Measure
from gpupro.ops.cpu.loops import sparse_raise

_ROUNDOFF = 1e-12  # of the whole demand


@dataclass(frozen=True)
class Share(Units):
    """The share that a group gets of its whole demand."""

    @property
    def name(self) -> str:
        return "share of the worst group"

    def figure(self, value: float) -> str:
        return f"{value:.2%}"

    def describe(self, value: float) -> str:
        return f"{self.figure(value)} of the group's demand"


class Divided(NamedTuple):
    """A group's value is that of its term plus its shift. The higher, the better it is served."""

    terms: dict[Hashable, Objective]
    shifts: list[float]
    units: Units
    group_of_target: np.ndarray  # the number of each target's term, or -1


def per_group(f: Objective, groups: Any) -> Divided:
    if isinstance(f, Expected):
        divided = per_group(f.f, groups)
        terms = {name: Expected(term, f.failure) for name, term in divided.terms.items()}
        return divided._replace(terms=dict(terms))
    oracle = f._oracle()
    if oracle.matrix is None:
        raise InputError(
            f"per_group needs an objective with a benefit matrix, which {type(f).__name__} lacks: "
            "build one objective for each group, and give WorstOf a list of them"
        )
    if oracle.offset:
        raise InputError(
            "per_group cannot divide the part of Exemplar's value that every pick earns, since the "
            'vectors lie far from the origin: use center="columns", or FacilityLocation'
        )
    if isinstance(f, Influence):
        return _people(f, Grouping(groups, "node").members(f.labels))
    labels = range(oracle.matrix.width) if f._target_labels is None else f._target_labels
    members = Grouping(groups, "target").members(list(labels))
    highest = highest_benefits(oracle.matrix, np.arange(f.n))
    totals = {name: float(highest[targets].sum()) for name, targets in members.items()}
    if isinstance(f.units, Measure) and f.units.is_distance:
        return _mean_distances(f, f.units, members, totals)
    shares: dict[Hashable, Objective] = {}
    demands = _demands(f, highest, oracle.unit)
    for name, targets in members.items():
        _require_worth(name, totals[name])
        shares[name] = _Group(f, targets, totals[name], 1 / float(demands[targets].sum()))
    return Divided(shares, [0.0] * len(shares), Share(), _numbered(members, len(labels)))


class _Group(Objective):
    """What `f` gives the `targets`, where each of its units counts for `unit`."""

    def __init__(self, f: Objective, targets: np.ndarray, total: float, unit: float) -> None:
        """All items give those targets `total` units."""
        super().__init__(f.n, labels=f._labels)
        self.f = f
        self._targets = TargetList(targets, f.device)
        self._units_of_all, self._unit = total, unit
        self._total = total * unit

    def evaluate(self, sets: Tensor) -> Tensor:
        return self(sets)

    def _oracle(self) -> Oracle:
        whole = self.f._oracle().matrix
        assert whole is not None
        oracle = SomeTargets(whole, self._targets, self._units_of_all)
        oracle.unit = self._unit
        return oracle

    def _whole_demand(self) -> float:
        return 1.0  # only a group whose value is a share is asked


def _mean_distances(
    f: Objective,
    measure: Measure,
    members: dict[Hashable, np.ndarray],
    totals: dict[Hashable, float],
) -> Divided:
    """A group's value is the highest mean distance of any group with no site, less its own."""
    assert f._travel is not None
    charges = f._travel.charges
    weights = np.ones(len(charges)) if f._target_weights is None else f._target_weights
    terms: dict[Hashable, Objective] = {}
    with_no_site = []
    for name, targets in members.items():
        weight = float(weights[targets].sum())
        _require_worth(name, weight)
        terms[name] = _Group(f, targets, totals[name], f._oracle().unit / weight)
        with_no_site.append(float(np.average(charges[targets], weights=weights[targets])))
    highest = max(with_no_site)
    units = replace(measure, total_weight=1.0, mean_unserved=highest)
    shifts = [highest - own for own in with_no_site]
    return Divided(terms, shifts, units, _numbered(members, len(charges)))


def _people(f: Influence, members: dict[Hashable, np.ndarray]) -> Divided:
    """Each group gets a sample of its own, of cascades that reach its people."""
    terms: dict[Hashable, Objective] = {}
    for name, people in members.items():
        weights = np.zeros(f.n)
        weights[people] = f._cascades.weights[people]
        _require_worth(name, weights.sum())
        terms[name] = f._reweighted(weights) / weights.sum()
    return Divided(terms, [0.0] * len(terms), Share(), _numbered(members, f.n))


def _demands(f: Objective, highest: np.ndarray, unit: float) -> np.ndarray:
    """Each target's, in units. Where whole targets are counted, one out of reach has its weight."""
    weights = np.ones(len(highest)) if f._target_weights is None else f._target_weights
    is_reached = highest > 0
    if is_reached.all() or not np.allclose(highest[is_reached] * unit, weights[is_reached]):
        return highest
    has_more = f._whole_demand() > highest.sum() * unit * (1 + _ROUNDOFF)
    return np.where(is_reached, highest, has_more * weights / unit)


def highest_benefits(matrix: BenefitMatrix, items: np.ndarray) -> np.ndarray:
    """Each target's, over `items`."""
    highest = np.zeros((1, matrix.width))
    for part in matrix.parts(items):
        places = np.arange(len(items[part]))
        sparse_raise(*matrix.rows(items[part], highest[0]), places, np.zeros_like(places), highest)
    return highest[0]


def _numbered(members: dict[Hashable, np.ndarray], count: int) -> np.ndarray:
    numbers = np.full(count, -1, np.int64)
    for number, targets in enumerate(members.values()):
        numbers[targets] = number
    return numbers


def _require_worth(name: Hashable, worth: float) -> None:
    if worth <= 0:
        raise InputError(
            f"the group {name!r} weighs nothing, or no item serves it, so it has no figure of its "
            "own: give its targets the group None"
        )
