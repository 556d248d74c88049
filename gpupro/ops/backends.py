"""Choosing the back end for a device."""

import os

import torch

from gpupro._errors import InputError
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.reference import Operators

_CHOICES = ("auto", "reference")


def operators_for(device: torch.device, tile: int) -> Operators:
    """The fastest loops for `device`, or the reference if `GPUPRO_BACKEND` asks for it."""
    wanted = os.environ.get("GPUPRO_BACKEND") or "auto"
    if wanted not in _CHOICES:
        raise InputError(f"GPUPRO_BACKEND is {wanted!r}: set it to {' or '.join(_CHOICES)}")
    is_compiled = wanted == "auto" and device.type == "cpu"
    return NumbaOperators(tile) if is_compiled else Operators(tile)
