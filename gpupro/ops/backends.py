"""Choosing the back end for a device."""

import os
from functools import cache
from importlib.util import find_spec

import torch

from gpupro._errors import InputError
from gpupro.ops.checked import (
    CheckedOperators,
    CheckedReference,
    has_product_kernels,
    record_of,
    stored_triton_operators,
    triton_operators,
)
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.reference import Operators
from gpupro.runtime.devices import capability

_CHOICES = ("auto", "reference", "triton")
_OLDEST_GPU = 75  # the oldest compute capability for which the tests compile the kernels


def operators_for(device: torch.device, tile: int) -> Operators:
    """The fastest loops that work on `device`, unless `GPUPRO_BACKEND` asks for others."""
    wanted = wanted_back_end()
    if wanted == "reference":
        return Operators(tile) if device.type == "cpu" else CheckedReference(tile, device)
    is_interpreted = os.environ.get("TRITON_INTERPRET") == "1"
    if wanted == "triton" and (device.type == "cuda" or is_interpreted):
        if not _has_triton():
            raise InputError("GPUPRO_BACKEND is 'triton', which is missing: pip install triton")
        build = triton_operators if has_product_kernels(device) else stored_triton_operators
        return build(tile)
    if device.type == "cpu":
        return NumbaOperators(tile)
    checked = CheckedReference if obstacle_to_triton(device) else CheckedOperators
    return checked(tile, device)


def wanted_back_end() -> str:
    wanted = os.environ.get("GPUPRO_BACKEND") or "auto"
    if wanted not in _CHOICES:
        raise InputError(f"GPUPRO_BACKEND is {wanted!r}: set it to one of {', '.join(_CHOICES)}")
    return wanted


def tries_kernels(device: torch.device) -> bool:
    """Whether the Triton kernels serve `device`, or did until one of them failed."""
    return operators_for(device, 1).name == CheckedOperators.name or bool(record_of(device).fault)


def obstacle_to_triton(device: torch.device) -> str | None:
    """Why the Triton kernels are not used on `device`, or None if nothing stands in their way."""
    if (capability(device) or 0) < _OLDEST_GPU:
        return "the Triton kernels need an NVIDIA GPU of compute capability 7.5 or more"
    return record_of(device).fault if _has_triton() else "Triton is not installed"


@cache
def _has_triton() -> bool:
    return find_spec("triton") is not None
