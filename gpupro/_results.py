"""What algorithms and adversaries return."""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from gpupro._display import Summarized, format_labels, format_share, format_value

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Attack(Summarized):
    """Items removed from a selection. The true worst case is from `lower_bound` to `value`.

    >>> import gpupro
    >>> gpupro.optimal_adversary(gpupro.Coverage(["abc", "cd", "d"]), [0, 1, 2], 1)
    Attack(removed: [0]; left: 2, the proved worst case)
    """

    removed: list[int]  # indices, the most harmful first
    labels: list[Any]
    value: float  # what is left
    lower_bound: float  # no removal of this many items leaves less
    proved: bool  # whether `value` is the worst case

    def _summary(self) -> dict[str, str]:
        status = "the proved worst case"
        if not self.proved:
            status = f"not proved: the worst case leaves {format_value(self.lower_bound)} or more"
        left = f"{format_value(self.value)}, {status}"
        return {"removed": format_labels(self.labels), "left": left}


@dataclass(frozen=True, repr=False)
class Selection(Summarized):
    """Chosen items. `select` adds their certificate: `attack`, `upper_bound`, `certified_ratio`.

    >>> import gpupro
    >>> gpupro.greedy(gpupro.Coverage({"x": "ab", "y": "bcd"}), 2)
    Selection(algorithm: greedy; 2 items: ['y', 'x']; value: 4)
    """

    indices: list[int]
    labels: list[Any]
    value: float  # before any removal
    _: KW_ONLY
    buckets: list[list[int]] = field(default_factory=list)  # the robust part, S0 in the paper
    evaluations: int = field(default=0, compare=False)  # marginal gains and values computed
    algorithm: str = "custom"
    sample: str | None = None  # if the objective is an estimate, what the figures are about
    attack: Attack | None = None
    upper_bound: float | None = None  # no selection of this size keeps more

    @property
    def certified_ratio(self) -> float | None:
        """The proved share of the best possible worst case that this selection keeps."""
        if self.attack is None or self.upper_bound is None:
            return None
        return min(1.0, self.attack.lower_bound / self.upper_bound) if self.upper_bound > 0 else 1.0

    def to_frame(self) -> "pd.DataFrame":
        """One row an item: its index, label, bucket and, after `select`, whether it is removed."""
        import pandas as pd

        bucket_of = {item: number for number, items in enumerate(self.buckets) for item in items}
        frame = pd.DataFrame(
            {
                "item": self.indices,
                "label": self.labels,
                "bucket": pd.array([bucket_of.get(item) for item in self.indices], dtype="Int64"),
            }
        )
        if self.attack is not None:
            frame["removed"] = frame["item"].isin(self.attack.removed)
        return frame

    def _summary(self) -> dict[str, str]:
        facts = {
            "algorithm": self.algorithm,
            f"{len(self.indices):,} items": format_labels(self.labels),
            "value": format_value(self.value),
        }
        if self.attack is not None:
            facts |= self.attack._summary()
        if self.upper_bound is not None and self.certified_ratio is not None:
            facts["upper bound"] = format_value(self.upper_bound)
            facts["certified"] = f"{format_share(self.certified_ratio)} of the best possible"
        if self.sample is not None:
            facts["measured on"] = self.sample
        return facts
