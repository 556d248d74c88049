"""The least of several objectives: the worst scenario, or the group that is served worst."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from gpupro.core.errors import InputError
from gpupro.core.units import Units
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.combined import Expected, shared_labels
from gpupro.objectives.forms.benefit_matrix import BenefitMatrix
from gpupro.objectives.forms.derived_matrix import SomeTargets, TargetList
from gpupro.objectives.forms.form import ROUNDOFF, Form
from gpupro.objectives.forms.least import LeastForm
from gpupro.objectives.influence import Influence
from gpupro.objectives.inputs.labelled import Grouping
from gpupro.objectives.siting.measure import Measure

# With more groups than this, greedy starts on the undivided objective, which is much quicker.
_MOST_TERMS_SUMMED = 12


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


class WorstOf(Objective):
    """The least of the terms' values: equation (3) of the paper.

    The adversary chooses the term and the removals together. It is not submodular, so use it with
    `select`, `saturate`, `certify`, `fewest`, `upper_bound` and the adversaries. A result's `terms`
    has every term's figure, and its `worst_term` names the worst.

    Args:
        terms: Objectives on the same items, as a list, or as a dict by name. Scale them so that
            their values compare, as in `f / 2`.

    >>> import gpupro
    >>> dry, wet = gpupro.Coverage(["abc", "ab", "d"]), gpupro.Coverage(["", "a", "bcd"])
    >>> result = gpupro.select(gpupro.WorstOf({"dry": dry, "wet": wet}), 2, 0)
    >>> result.value, result.terms
    (3.0, {'dry': 4.0, 'wet': 3.0})
    """

    def __init__(self, terms: Iterable[Objective] | Mapping[Hashable, Objective]) -> None:
        named = _named(terms)
        objectives = list(named.values())
        super().__init__(objectives[0].n, labels=shared_labels(objectives, "compared"))
        self._names = list(named)
        self._target_groups: np.ndarray | None = None  # the number of each target's term, or -1
        self._terms = torch.nn.ModuleList(objectives)
        self._shifts = [0.0] * len(objectives)
        self._whole: list[Objective] = []  # whose targets the terms divide. A list is no submodule
        self._sample = next(filter(None, (term._sample for term in objectives)), None)
        is_alike = all(term.units == objectives[0].units for term in objectives)
        self.units = objectives[0].units if is_alike else Units()

    @classmethod
    def per_group(cls, f: Objective, groups: Any) -> Self:
        """What the group of targets gets that is served worst.

        A group counts the share that it gets of its whole demand. For a mean distance, it counts
        its own mean distance.

        Args:
            f: An objective with a benefit matrix, or `Expected` of one.
            groups: Each target's group: a sequence by position, or a dict or Series by label. A
                target whose group is None or NaN is in no group. For `Influence`, they are groups
                of people.

        >>> import gpupro
        >>> f = gpupro.Coverage(["abc", "ad", "e"])
        >>> groups = {"a": "north", "b": "north", "c": "north", "d": "south", "e": "south"}
        >>> gpupro.select(gpupro.WorstOf.per_group(f, groups), 1, 0).terms
        {'north': 0.3333333333333333, 'south': 0.5}
        """
        form_of(f)
        divided = _divided(f, groups)
        worst = cls(divided.terms)
        worst._shifts, worst.units = divided.shifts, divided.units
        worst._whole = [f]
        worst._travel, worst._sample = f._travel, f._sample
        worst._target_groups = divided.group_of_target
        return worst

    def _form(self) -> LeastForm:
        forms = [term._form() for term in self._objectives]
        is_many = self._whole and len(forms) > _MOST_TERMS_SUMMED
        return LeastForm(forms, self._shifts, self._whole[0]._form() if is_many else None)

    def _value_of_all(self) -> float:
        pairs = zip(self._objectives, self._shifts, strict=True)
        return float(np.min([term._value_of_all() + shift for term, shift in pairs]))

    def _whole_demand(self) -> float:
        if self._whole and self.units.is_distance:
            return self._whole[0]._whole_demand()  # which refuses
        return float(np.min([term._whole_demand() for term in self._objectives]))

    def _term_values(self, indices: np.ndarray) -> dict[Hashable, float]:
        form = self._form()
        values = form.values_by_term([indices])[:, 0] * form.unit
        return dict(zip(self._names, values.tolist(), strict=True))

    @property
    def _objectives(self) -> list[Any]:
        return list(self._terms)

    def _summary(self) -> dict[str, str]:
        return super()._summary() | {"the least of": f"{len(self._names):,} terms"}


def _named(terms: Any) -> dict[Hashable, Objective]:
    if isinstance(terms, Objective) or not isinstance(terms, Iterable):
        raise InputError("WorstOf takes a list or a dict of objectives, as in WorstOf([f, g])")
    named = dict(terms) if isinstance(terms, Mapping) else dict(enumerate(terms))
    if not named:
        raise InputError("WorstOf needs at least one objective")
    for name, term in named.items():
        if isinstance(form_of(term), LeastForm):
            raise InputError(f"the term {name!r} is itself a WorstOf: list all terms in one")
    return named


class _Divided(NamedTuple):
    """A group's value is that of its term plus its shift. The higher, the better it is served."""

    terms: dict[Hashable, Objective]
    shifts: list[float]
    units: Units
    group_of_target: np.ndarray  # the number of each target's term, or -1


def _divided(f: Objective, groups: Any) -> _Divided:
    if isinstance(f, Expected):
        divided = _divided(f.f, groups)
        terms = {name: Expected(term, f.failure) for name, term in divided.terms.items()}
        return divided._replace(terms=dict(terms))
    form = f._form()
    if form.matrix is None:
        raise InputError(
            f"per_group needs an objective with a benefit matrix, which {type(f).__name__} lacks: "
            "build one objective for each group, and give WorstOf a list of them"
        )
    if form.offset:
        raise InputError(
            "per_group cannot divide the part of Exemplar's value that every pick earns, since the "
            'vectors lie far from the origin: use center="columns", or FacilityLocation'
        )
    if isinstance(f, Influence):
        return _people(f, Grouping(groups, "node").members(f.labels))
    labels = range(form.matrix.width) if f._target_labels is None else f._target_labels
    members = Grouping(groups, "target").members(list(labels))
    highest = highest_benefits(form.matrix, np.arange(f.n))
    totals = {name: float(highest[targets].sum()) for name, targets in members.items()}
    if isinstance(f.units, Measure) and f.units.is_distance:
        return _mean_distances(f, f.units, members, totals)
    shares: dict[Hashable, Objective] = {}
    demands = _demands(f, highest, form.unit)
    for name, targets in members.items():
        _require_worth(name, totals[name])
        shares[name] = _Group(f, targets, totals[name], 1 / float(demands[targets].sum()))
    return _Divided(shares, [0.0] * len(shares), Share(), _numbered(members, len(labels)))


class _Group(Objective):
    """What `f` gives the `targets`, where each of its units counts for `unit`."""

    def __init__(self, f: Objective, targets: np.ndarray, total: float, unit: float) -> None:
        """All items give those targets `total` units."""
        super().__init__(f.n, labels=f._labels)
        self.f = f
        self._targets = TargetList(targets, f.device)
        self._units_of_all, self._unit = total, unit
        self._total = total * unit
        self._demand = 1.0  # only a group whose value is a share is asked

    def _form(self) -> Form:
        whole = self.f._form().matrix
        assert whole is not None
        form = SomeTargets(whole, self._targets, self._units_of_all)
        form.unit = self._unit
        return form


def _mean_distances(
    f: Objective,
    measure: Measure,
    members: dict[Hashable, np.ndarray],
    totals: dict[Hashable, float],
) -> _Divided:
    """A group's value is the highest mean distance of any group with no site, less its own."""
    assert f._travel is not None
    penalties = f._travel.penalties
    weights = np.ones(len(penalties)) if f._target_weights is None else f._target_weights
    terms: dict[Hashable, Objective] = {}
    with_no_site = []
    for name, targets in members.items():
        weight = float(weights[targets].sum())
        _require_worth(name, weight)
        terms[name] = _Group(f, targets, totals[name], f._form().unit / weight)
        with_no_site.append(float(np.average(penalties[targets], weights=weights[targets])))
    highest = max(with_no_site)
    units = replace(measure, total_weight=1.0, mean_unserved=highest)
    shifts = [highest - own for own in with_no_site]
    return _Divided(terms, shifts, units, _numbered(members, len(penalties)))


def _people(f: Influence, members: dict[Hashable, np.ndarray]) -> _Divided:
    """Each group gets a sample of its own, of cascades that reach its people."""
    terms: dict[Hashable, Objective] = {}
    for name, people in members.items():
        weights = np.zeros(f.n)
        weights[people] = f._cascades.weights[people]
        _require_worth(name, weights.sum())
        terms[name] = f._reweighted(weights) / weights.sum()
    return _Divided(terms, [0.0] * len(terms), Share(), _numbered(members, f.n))


def _demands(f: Objective, highest: np.ndarray, unit: float) -> np.ndarray:
    """Each target's, in units. Where whole targets are counted, one out of reach has its weight."""
    weights = np.ones(len(highest)) if f._target_weights is None else f._target_weights
    is_reached = highest > 0
    if is_reached.all() or not np.allclose(highest[is_reached] * unit, weights[is_reached]):
        return highest
    has_more = f._whole_demand() > highest.sum() * unit * (1 + ROUNDOFF)
    return np.where(is_reached, highest, has_more * weights / unit)


def highest_benefits(matrix: BenefitMatrix, items: np.ndarray) -> np.ndarray:
    """Each target's, over `items`."""
    highest = np.zeros(matrix.width)
    for part in matrix.parts(items):
        _, targets, benefits = matrix.rows(items[part], highest)
        np.maximum.at(highest, targets, benefits)
    return highest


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
