"""What a result declares about itself, for all that presents it."""

from typing import Any

from gpupro._results import Attack, Selection
from gpupro._threat import Threat


def threat_of(attack: Attack | None) -> Threat:
    """What it was made under. One of an earlier release, or a user's own, tells only its size."""
    if attack is None:
        return Threat()
    return attack._threat or Threat(len(attack.hazards or attack.removed))


def worst_first(result: Attack | Selection) -> dict[Any, float]:
    """The value of each term of a `WorstOf`, by name. It is empty for any other objective."""
    return dict(sorted((result._term_values or {}).items(), key=lambda term: term[1]))
