"""What algorithms and adversaries return."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from gpupro._display import Summarized, format_excess, format_labels, format_share, format_value
from gpupro._reach import Reach
from gpupro._threat import Threat
from gpupro._units import RecordedUnits, Units

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROUPS = 12

StopReason = Literal["optimal", "gap", "time_limit", "effort", "interrupted"]


class TraceRow(NamedTuple):
    """What was known after one step of a search."""

    step: str
    seconds: float
    kept: float
    bound: float


@dataclass(frozen=True, repr=False, kw_only=True)
class _Result(Summarized):
    # A field that is added later needs a plain default: an older pickle lacks it, and gets that.
    reach: Reach | None = field(default=None, compare=False)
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

    def _term_facts(self, when: str = "") -> dict[str, str]:
        if self._term_values is None:
            return {}
        worst_first = sorted(self._term_values.items(), key=lambda term: term[1])
        shown = [f"{name}: {self._units.figure(value)}" for name, value in worst_first]
        if len(shown) > _MOST_GROUPS:
            shown[_MOST_GROUPS:] = ["..."]
        return {f"terms{when}, the worst first": ", ".join(shown)}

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
        reach: As in `Selection`, for the items that are left. So is `terms`.

    >>> import gpupro
    >>> gpupro.optimal_adversary(gpupro.Coverage(["abc", "cd", "d"]), [0, 1, 2], 1)
    Attack(removed: [0]; left: 2, the proved worst case)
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

    def _summary(self) -> dict[str, str]:
        status = "the proved worst case" if self.proved else "not proved"
        if not self.proved and self.lower_bound > -math.inf:
            limit = self._units.describe(self.lower_bound)
            if self._units.is_distance:
                limit = f"mean distance {self._units.at_least(self.lower_bound)}"
            status += f": the worst case leaves no worse than {limit}"
        facts = {
            "removed": format_labels(self.labels),
            "left": f"{self._units.describe(self.value)}, {status}",
        }
        if self.hazards is not None:
            facts = {"struck": format_labels(self.hazards)} | facts
        if self.removed:
            facts |= self._term_facts(" after the loss")
        if self.reach is not None and self.removed:
            facts |= self.reach.facts(self._units, " after the loss")
        return facts if self.caveat is None else facts | {"caveat": self.caveat}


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
        stop_reason: Why the search ended: the picks are proved "optimal", the "gap" or the goal
            that was asked for is reached, the "time_limit" or the default "effort" is used up, or
            it was "interrupted".
        reach: For `Siting`: `farthest` is the longest distance from a target to its nearest pick.
            No pick serves `unreached` targets, which weigh `unreached_weight` and are `counted_as`
            that distance on average.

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
    stop_reason: StopReason | None = None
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
        return min(1.0, self.attack.lower_bound / self.upper_bound)

    @property
    def gap(self) -> float | None:
        """How far this selection may be from the best possible, in the user's own units.

        It is 1 - `certified_ratio`. For a mean distance, it is the one after the worst loss over
        the least possible, less 1. It is None without a bound.
        """
        if self.attack is None or self.upper_bound is None:
            return None
        if self.optimal:
            return 0.0
        if isinstance(self._units, RecordedUnits) and self._units.hides_distances:
            return None
        return self._units.gap(self.attack.lower_bound, self.upper_bound)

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
        return frame

    def _summary(self) -> dict[str, str]:
        facts = {
            "algorithm": self.algorithm,
            f"{len(self.indices):,} items": format_labels(self.labels),
            "value": self._units.describe(self.value),
        }
        facts |= self._term_facts()
        if self.reach is not None:
            facts |= self.reach.facts(self._units)
        if self.spent is not None:
            facts["spent"] = " and ".join(map(format_value, self.spent))
        if self.counts is not None:
            shown = [f"{count} of {name}" for name, count in self.counts.items()]
            if len(shown) > _MOST_GROUPS:
                shown[_MOST_GROUPS:] = ["..."]
            facts["groups"] = ", ".join(shown)
        if self.attack is not None:
            facts |= self.attack._summary()
        facts |= self._certificate()
        if self.at_least is not None:
            facts["any selection needs"] = f"at least {self.at_least:,} items"
        if self.sample is not None:
            facts["measured on"] = self.sample
        return facts

    def _certificate(self) -> dict[str, str]:
        ratio, gap = self.certified_ratio, self.gap
        if self.upper_bound is None or ratio is None:
            return {}
        if self.optimal:
            verdict = "the best possible"
        elif not self._units.is_distance:
            verdict = f"at least {format_share(ratio)} of the optimum"
        elif gap is not None and math.isfinite(gap):
            verdict = f"at most {format_excess(gap)} above the least possible"
        else:
            verdict = "nothing, since a mean distance of 0 is not ruled out"
        name = "lower bound" if self._units.is_distance else "upper bound"
        bound = self._units.describe(self.upper_bound)
        if self._units.is_distance and not self.optimal:
            bound = f"mean distance {self._units.at_most(self.upper_bound)}"
        return {name: bound, "certified": verdict}
