"""What a result declares about itself, for all that presents it."""

from gpupro._results import Attack
from gpupro._threat import Threat


def threat_of(attack: Attack | None) -> Threat:
    """What it was made under. One of an earlier release, or a user's own, tells only its size."""
    if attack is None:
        return Threat()
    return attack._threat or Threat(len(attack.hazards or attack.removed))
