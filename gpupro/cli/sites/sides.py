"""Which side of a table of distances has the sites, and which the targets."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpupro._checks import warn
from gpupro._column_names import words_of
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.second_tables import Aliases, SecondTable
from gpupro.cli.site_clues import SITE_WORDS, TARGET_WORDS

_SAMPLED_LABELS = 100
_PLAINLY_SITES = {"site", "candidate"}  # whereas a store may just as well be served


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a matrix, or one of the two columns of a table of pairs."""

    name: str  # as --sites takes it
    title: str  # for messages
    header: str
    labels: Sequence[Any]
    aliases: Aliases = field(default_factory=dict)
    has_weights: bool = False  # --weight-column gives each of these one number

    @property
    def words(self) -> set[str]:
        """Those of the header, and those that most labels have, as "Site 1" and "Site 2" do."""
        sample = self.labels[:_SAMPLED_LABELS]
        counts = Counter(word for label in sample for word in set(words_of(label)))
        usual = {word for word, count in counts.items() if 2 * count > len(sample)}
        return {word.removesuffix("s") for word in usual | set(words_of(self.header))}

    @property
    def likeness_to_sites(self) -> int:
        """1 if its words are those of sites, -1 if those of targets, and else 0."""
        words = self.words
        if words & SITE_WORDS:
            return 1
        return -1 if words & TARGET_WORDS else 0


def side_of_sites(
    name: str,
    sides: tuple[Side, Side],
    options: DataOptions,
    weights: SecondTable | None,
    is_symmetric: Callable[[], bool],
) -> Side:
    """The first side, unless the flag, the weights or the names say otherwise. It notes a guess."""
    first, second = sides
    if options.sites is not None:
        return _named(sides, options.sites)
    lean = second.likeness_to_sites - first.likeness_to_sites
    weighted = _weighted(sides, weights)
    if weighted is second or (weighted is first and lean > -2):
        return first if weighted is second else second

    # Sites are mostly fewer than targets, so names alone decide only where the counts agree.
    sites, targets = (second, first) if lean > 0 else (first, second)
    is_plain = abs(lean) == 2 or (lean != 0 and bool(sites.words & _PLAINLY_SITES))
    is_likely = lean != 0 and len(sites.labels) <= len(targets.labels)
    if not (is_plain or is_likely):
        sites, targets = first, second
    is_confirmed = sites is first and (is_plain or is_likely)
    if not (is_confirmed or is_symmetric()):
        reason = ", going by their names" if sites is second else ""
        warn(
            f"the sites of {name} are taken to be {sites.title}, such as {sites.labels[0]!r}"
            f"{reason}: pass --sites {targets.name} if they are {targets.title}, or --sites "
            f"{sites.name} if this is right"
        )
    return sites


def _named(sides: tuple[Side, Side], wanted: str) -> Side:
    names = [side.name.lower() for side in sides]
    for spellings in (names, ["rows", "columns"]):
        if wanted.lower() in spellings:
            return sides[spellings.index(wanted.lower())]
    choices = " or ".join(dict.fromkeys(["rows", "columns", *(side.name for side in sides)]))
    raise InputError(f"--sites takes {choices} here, not {wanted!r}")


def _weighted(sides: tuple[Side, Side], weights: SecondTable | None) -> Side | None:
    """The side that the weights belong to, if they fit one better than the other."""
    shares = [
        float(side.has_weights)
        if weights is None
        else weights.share_named(side.labels, side.aliases)
        for side in sides
    ]
    if shares[0] == shares[1] or max(shares) <= 0.5:
        return None
    return sides[shares.index(max(shares))]
