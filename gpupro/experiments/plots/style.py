"""What the plots share: colours, legends and the wording of an attack."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpupro._checks import item_indices
from gpupro._errors import InputError
from gpupro._results import Attack, Selection

INK, MUTED, FAINT = "#222222", "#767676", "#E6E6E6"


class Look(NamedTuple):
    color: str
    marker: str


# Okabe and Ito's colours, then Paul Tol's. The markers tell lines apart without colour.
_LOOKS = {
    "select": Look("#000000", "D"),
    "pro": Look("#0072B2", "o"),
    "osu": Look("#009E73", "s"),
    "greedy": Look("#D55E00", "^"),
    "oblivious_greedy": Look("#CC79A7", "v"),
    "stochastic_greedy": Look("#E69F00", "<"),
    "threshold_greedy": Look("#999933", ">"),
    "saturate": Look("#882255", "p"),
    "pro_stochastic_0.01": Look("#56B4E9", "h"),
    "pro_stochastic_0.08": Look("#AA4499", "d"),
}
_SPARE_LOOKS = [
    Look(color, marker)
    for marker in "H8X*"
    for color in ("#332288", "#44AA99", "#CC6677", "#117733", "#DDAA33")
]


@dataclass
class Legend:
    """The looks given out so far, and the marks that need explaining."""

    looks: dict[str, Look] = field(default_factory=dict)
    series: dict[str, Artist] = field(default_factory=dict)
    keys: dict[str, Artist] = field(default_factory=dict)

    @property
    def entries(self) -> dict[str, Artist]:
        return self.series | self.keys

    def look(self, name: str, algorithm: str = "") -> Look:
        """That of the algorithm, if no other line has it. Other names hash to a spare look."""
        if name not in self.looks:
            start = crc32(name.encode()) % len(_SPARE_LOOKS)
            known = [_LOOKS[key] for key in (name.casefold(), algorithm) if key in _LOOKS]
            choices = known + _SPARE_LOOKS[start:] + _SPARE_LOOKS[:start]
            free = (look for look in choices if look not in self.looks.values())
            self.looks[name] = next(free, choices[0])
        return self.looks[name]


def axis_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # late, because it chooses a backend

    return plt.subplots(figsize=size, layout="constrained")[1]


def add_legend(owner: Axes | Figure, entries: Mapping[str, Artist], **options: Any) -> None:
    # Set afterwards, because matplotlib hides "_x" and takes "$x$" for a formula.
    legend = owner.legend(entries.values(), [" "] * len(entries), frameon=False, **options)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False, fontsize=9)


def short(label: Any, most: int = 18) -> str:
    text = str(label)
    return text if len(text) <= most else f"{text[: most - 1]}…"


class Picks(NamedTuple):
    items: np.ndarray
    is_removed: np.ndarray
    labels: list[Any]
    attack: Attack | None

    @property
    def removal(self) -> str:
        """Such as "the worst 3 removed"."""
        count = self.is_removed.sum()
        is_proved = self.attack is not None and self.attack.proved
        return f"the worst {count} removed" if is_proved else f"{count} removed (not proved worst)"


def picks_of(selection: Selection | Iterable[int], attack: Attack | None, n: int) -> Picks:
    if isinstance(selection, Selection):
        items = item_indices("the selection", selection.indices, n)
        labels, attack = selection.labels, attack or selection.attack
    else:
        items = item_indices("the selection", selection, n)
        labels = items.tolist()
    removed = attack.removed if attack else []
    if not np.isin(removed, items).all():
        raise InputError("the attack removes items that the selection lacks: attack this selection")
    return Picks(items, np.isin(items, removed), labels, attack)
