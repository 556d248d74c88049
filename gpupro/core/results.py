"""What algorithms and adversaries return. Users pickle these classes."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from gpupro.core.display import Summarized
from gpupro.core.units import Reach, RecordedUnits, Savings, Threat, Units
from gpupro.core.wording import attack_facts, selection_facts

if TYPE_CHECKING:
    import pandas as pd

StopReason = Literal["optimal", "gap", "time_limit", "effort", "interrupted"]


class TraceRow(NamedTuple):
    """What was known after one step of a search."""

    step: str
    seconds: float
    kept: float
    bound: float


class HeldOut(NamedTuple):
    """What some picks are worth to so many `targets` from outside the sample that chose them."""

    targets: int
    value: float  # It is scaled to the weight of the sample.
    mean_squared_distance: float | None  # Only `Exemplar` has one.


@dataclass(frozen=True, repr=False, kw_only=True)
class _Result(Summarized):
    # A field that is added later needs a plain default: an older pickle lacks it, and gets that.
    reach: Reach | None = field(default=None, compare=False)
    held_out: HeldOut | None = field(default=None, compare=False)
    _units: Units = field(default=Units(), compare=False)
    _term_values: dict[Any, float] | None = field(default=None, compare=False)

    @property
    def terms(self) -> dict[Any, float] | None:
        """For `WorstOf`, each term's figure by its name: a value, a share or a mean distance."""
        if self._term_values is None:
            return None
        return {name: self._units.of(value) for name, value in self._term_values.items()}

    def _least_term(self) -> Any:
        values = self._term_values
        return None if values is None else min(values, key=values.__getitem__)

    def _squared_distance(self, value: float) -> float | None:
        units = self._units
        if isinstance(units, Savings) and units.is_squared and not units.is_blurred:
            return units.distance_left(value)
        return None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if texts := vars(self).pop("_descriptions", None):
            vars(self)["_units"] = RecordedUnits(texts)


@dataclass(frozen=True, repr=False)
class Attack(_Result):
    """Items removed from a selection. The true worst case is from `lower_bound` to `value`.

    Attributes:
        removed: Their indices, the most harmful first.
        labels: Their labels.
        value: What is left.
        lower_bound: No removal of this many items leaves less.
        proved: Whether `value` is the worst case.
        caveat: Why no further search could prove it, if that is so.
        hazards: With `hazards=`, the names of those that struck.
        centres: With `Hazards.within`, where each is centred: (latitude, longitude), or (x, y).
        reach: As in `Selection`, for the items that are left. So are `held_out` and `terms`.
            Its `farthest_after_any_loss` is over all allowed losses, not only this one.

    >>> import gpupro
    >>> gpupro.optimal_adversary(gpupro.Coverage(["abc", "cd", "d"]), [0, 1, 2], 1)
    Attack(removed: [0]; left: 2, proved to be the worst case)
    """

    removed: list[int]
    labels: list[Any]
    value: float
    lower_bound: float
    proved: bool
    _: KW_ONLY
    caveat: str | None = None
    hazards: list[Any] | None = None
    centres: list[tuple[float, float]] | None = None
    _threat: Threat | None = field(default=None, compare=False)

    @property
    def worst_term(self) -> Any:
        """For `WorstOf`, the name of the term that is left with least."""
        return self._least_term()

    @property
    def mean_squared_distance(self) -> float | None:
        """For `Exemplar`, from a target to the nearest of the items left and the zero vector."""
        return self._squared_distance(self.value)

    def _summary(self) -> dict[str, str]:
        return attack_facts(self)


@dataclass(frozen=True, repr=False)
class Selection(_Result):
    """Chosen items. `select` adds their certificate: `attack`, `upper_bound`, `certified_ratio`.

    Attributes:
        indices: The items.
        labels: Their labels.
        value: What they are worth before any removal.
        buckets: The robust part, S0 in the paper, of an algorithm that has one.
        evaluations: How many marginal gains and values the objective computed.
        algorithm: The name of what chose them.
        sample: If the objective is an estimate, what the figures are about.
        attack: The worst removal found.
        upper_bound: No allowed selection keeps more.
        spent: What the items cost, for each `Budget`.
        counts: How many items each `Quota` has, by its name.
        at_least: From `fewest`: no selection of fewer items keeps what was asked.
        cost: From `fewest(costs=)`: what the items cost. No selection that keeps what was asked
            costs under `least_cost`.
        hardened: From `harden`: the indices of the items to make safe. The certificate then
            compares such choices, and `unhardened` is the worst loss found without them.
        stop_reason: Why the search ended: the picks are proved "optimal", the "gap" or the goal
            that was asked for is reached, the "time_limit" or the default "effort" is used up, or
            it was "interrupted".
        reach: For `Siting`: `farthest` is the longest distance from a target to its nearest pick.
            No pick serves `unreached` targets, which weigh `unreached_weight` and are `counted_as`
            that distance on average.
        held_out: With a count for `targets=`: the `value` and, for `Exemplar`, the
            `mean_squared_distance` on so many `targets` that are not in that sample.
        forced: There was no choice, since the picks are all that is allowed, or all included.
        best_normal: From `select` and `certify`, if tau > 0: the value of the best plan that was
            found for tau = 0. `premium` is measured against it.
        max_premium: The cap that was asked for. The certificate is then among the plans within it.

    >>> import gpupro
    >>> gpupro.greedy(gpupro.Coverage({"x": "ab", "y": "bcd"}), 2)
    Selection(algorithm: greedy; 2 items: ['y', 'x']; value: 4)
    """

    indices: list[int]
    labels: list[Any]
    value: float
    _: KW_ONLY
    buckets: list[list[int]] = field(default_factory=list)
    evaluations: int = field(default=0, compare=False)
    algorithm: str = "custom"
    sample: str | None = None
    attack: Attack | None = None
    upper_bound: float | None = None
    spent: list[float] | None = None
    counts: dict[Any, int] | None = None
    at_least: int | None = None
    cost: float | None = None
    least_cost: float | None = None
    hardened: list[int] | None = None
    unhardened: Attack | None = None
    stop_reason: StopReason | None = None
    forced: bool = False
    best_normal: float | None = field(default=None, compare=False)
    max_premium: float | None = None
    _trace: tuple[TraceRow, ...] = field(default=(), compare=False)
    _gains: tuple[float, ...] | None = field(default=None, compare=False)
    # Proved the best. `upper_bound` may still be a little higher, to allow for rounded input.
    _is_optimum: bool = False

    @property
    def certified_ratio(self) -> float | None:
        """The proved share of the best possible worst case that this selection keeps."""
        if self.attack is None or self.upper_bound is None:
            return None
        if self._is_optimum or self.upper_bound <= 0:
            return 1.0
        is_blurred = isinstance(self._units, Savings) and self._units.is_blurred
        most = math.nextafter(1, 0) if is_blurred else 1.0  # Equal values then prove nothing.
        return min(most, self.attack.lower_bound / self.upper_bound)

    @property
    def gap(self) -> float | None:
        """How far this selection may be from the best possible, in the user's own units.

        It is 1 - `certified_ratio`. For a mean distance, it is the one after the worst loss over
        the least possible, less 1. For `Exemplar` and the metric "euclidean", it is the larger of
        the two. It is None without a bound.
        """
        if self.attack is None or self.upper_bound is None:
            return None
        if self.optimal:
            return 0.0
        if isinstance(self._units, RecordedUnits) and self._units.hides_distances:
            return None
        return self._units.gap(self.attack.lower_bound, self.upper_bound)

    @property
    def premium(self) -> float | None:
        """How much worse the picks are with nothing lost than `best_normal`, in the user's units.

        0.05 is a mean distance 5% longer, or a value 5% lower.
        """
        if self.best_normal is None:
            return None
        return self._units.premium(self.value, self.best_normal)

    @property
    def mean_squared_distance(self) -> float | None:
        """For `Exemplar`, from a target to the nearest of the picks and the zero vector."""
        return self._squared_distance(self.value)

    @property
    def least_mean_squared_distance(self) -> float | None:
        """For `Exemplar`, what no allowed selection gets under after its worst loss."""
        return None if self.upper_bound is None else self._squared_distance(self.upper_bound)

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no allowed selection keeps more."""
        return self.certified_ratio == 1

    @property
    def worst_term(self) -> Any:
        """For `WorstOf`, the name of the term that is worst off, after any attack."""
        return self._least_term() if self.attack is None else self.attack.worst_term

    @property
    def trace(self) -> "pd.DataFrame":
        """The course of the search, with a row for each step that changed something.

        After so many `seconds`, some selection was proved to have `kept` that much, and none could
        keep more than the `bound`. For a mean distance, both are distances.
        """
        import pandas as pd

        of = self._units.of
        rows = [row._replace(kept=of(row.kept), bound=of(row.bound)) for row in self._trace]
        return pd.DataFrame(rows, columns=list(TraceRow._fields))

    def to_frame(self) -> "pd.DataFrame":
        """One row an item: its index, label, bucket and, after `select`, whether it is removed.

        The greedy algorithms pick in order, so they also give each item's `gain`: what it adds to
        the value of the items above it. For distances, `mean_distance` is where that leaves them.
        """
        import pandas as pd

        bucket_of = {item: number for number, items in enumerate(self.buckets) for item in items}
        frame = pd.DataFrame(
            {
                "item": self.indices,
                "label": self.labels,
                "bucket": pd.array([bucket_of.get(item) for item in self.indices], dtype="Int64"),
            }
        )
        if self._gains is not None:
            frame["gain"] = pd.Series(self._gains, dtype=float)
            if self._units.is_distance:
                frame["mean_distance"] = frame["gain"].cumsum().map(self._units.of)
        if self.attack is not None:
            frame["removed"] = frame["item"].isin(self.attack.removed)
        if self.hardened is not None:
            frame["hardened"] = frame["item"].isin(self.hardened)
        return frame

    def _summary(self) -> dict[str, str]:
        return selection_facts(self)


def threat_of(attack: Attack | None) -> Threat:
    """What it was made under. One of an earlier release, or a user's own, tells only its size."""
    if attack is None:
        return Threat()
    return attack._threat or Threat(len(attack.hazards or attack.removed))
