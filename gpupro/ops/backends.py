"""Choosing the back end for a device. A GPU's is trusted once it has agreed with the CPU."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from operator import methodcaller

import torch
from torch import Tensor

from gpupro.core.devices import capability
from gpupro.core.errors import InputError, warn
from gpupro.ops.cpu.operators import NumbaOperators
from gpupro.ops.reference import Operators
from gpupro.ops.trials import TRIALS

# On an older GPU, Triton 3.3 and later use no tensor cores, so torch's products are faster.
OLDEST_WITH_PRODUCTS = 80
_OLDEST_GPU = 75  # The tests compile the kernels for no older compute capability.
_ON_STORED_MATRICES = ("sparse_gains", "dense_gains", "swap_tables", "set_gains", "descend")
_CHOICES = ("auto", "reference", "triton")
INEXACT_BYTES = "PyTorch's float32 products of 8-bit data are not exact"


def operators_for(device: torch.device, tile: int) -> Operators:
    """The fastest loops that work on `device`, unless `GPUPRO_BACKEND` asks for others."""
    wanted = wanted_back_end()
    if wanted == "reference":
        return Operators(tile) if device.type == "cpu" else CheckedReference(tile, device)
    if wanted == "triton" and (device.type == "cuda" or os.environ.get("TRITON_INTERPRET") == "1"):
        if not _has_triton():
            raise InputError("GPUPRO_BACKEND is 'triton', which is missing: pip install triton")
        from gpupro.ops.cuda.operators import TritonStoredOperators

        return (triton_operators if has_product_kernels(device) else TritonStoredOperators)(tile)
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


@dataclass
class KernelRecord:
    """What this process has learned of the kernels on one device."""

    passed: set[str] = field(default_factory=set)
    fault: str | None = None
    has_exact_bytes: bool | None = None  # None until it has been tried
    lock: threading.Lock = field(default_factory=threading.Lock)


@cache
def record_of(device: torch.device) -> KernelRecord:
    return KernelRecord()


def triton_operators(tile: int) -> Operators:
    """Unchecked. Triton is imported only here, because it is optional and slow to import."""
    from gpupro.ops.cuda.operators import TritonOperators

    return TritonOperators(tile)


def has_product_kernels(device: torch.device) -> bool:
    """The interpreter, which runs on the CPU, has them too."""
    return device.type == "cpu" or (capability(device) or 0) >= OLDEST_WITH_PRODUCTS


def kernels_on(device: torch.device) -> list[str]:
    """The operators that are Triton kernels on `device`."""
    return [name for name in TRIALS if has_product_kernels(device) or name in _ON_STORED_MATRICES]


def fault_in(name: str, device: torch.device, tile: int) -> str | None:
    """How a kernel fails its trial, or None if it passes."""
    try:
        if TRIALS[name](triton_operators(tile), device):
            return None
    except torch.OutOfMemoryError:
        raise  # the caller may try again with a smaller tile
    except Exception as error:
        return _raised(name, error)
    return f"the Triton kernel {name} gave a wrong answer"


class CheckedReference(Operators):
    """Torch's 8-bit products are exact only if the GPU's library keeps every digit of its sums."""

    def __init__(self, tile: int, device: torch.device) -> None:
        super().__init__(tile)
        self.device, self.record = device, record_of(device)

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        if self._has_exact_bytes():
            return super().byte_products(right)
        columns = right.flatten(1).double().T
        return lambda left: left.flatten(1).double() @ columns

    def _has_exact_bytes(self) -> bool:
        with self.record.lock:
            if self.record.has_exact_bytes is None:
                is_exact = TRIALS["byte_products"](Operators(self.tile), self.device)
                self.record.has_exact_bytes = is_exact
                if not is_exact:
                    warn(
                        f"on {self.device}, {INEXACT_BYTES}. gpupro goes on in float64, with the "
                        "same answers but more slowly."
                    )
            return self.record.has_exact_bytes


def _checked(name: str, kernel: str | None = None) -> Callable[..., Tensor]:
    """The operator `name`, by its kernel for as long as that is trusted."""

    def run(self: "CheckedOperators", *arguments: object, **options: object) -> Tensor:
        return self._attempt(kernel or name, methodcaller(name, *arguments, **options))

    return run


class CheckedOperators(CheckedReference):
    """After one kernel fails to compile, launch or agree, the reference does the work of all."""

    name = "Triton"

    sparse_gains = _checked("sparse_gains")
    dense_gains = _checked("dense_gains")
    swap_tables = _checked("swap_tables")
    set_gains = _checked("set_gains")
    descend = _checked("descend")
    digit_products = _checked("digit_products")
    exact_gains = _checked("exact_gains")
    byte_gains = _checked("byte_gains")
    screen_sums = _checked("screen_sums")
    screen_gains = _checked("screen_gains")
    set_values = _checked("set_values", kernel="set_gains")

    def __init__(self, tile: int, device: torch.device) -> None:
        super().__init__(tile, device)
        self.fuses_products = has_product_kernels(device)

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        if not self._is_trusted("byte_products"):
            return super().byte_products(right)
        return lambda left: self._attempt("byte_products", lambda on: on.byte_products(right)(left))

    def _attempt(self, name: str, call: Callable[[Operators], Tensor]) -> Tensor:
        """A kernel that fails to launch has changed nothing, so its call can be made again."""
        if self._is_trusted(name):
            try:
                return call(triton_operators(self.tile))
            except torch.OutOfMemoryError:
                raise  # the caller may try again with a smaller tile
            except Exception as error:
                self._give_up(_raised(name, error))
        return call(CheckedReference(self.tile, self.device))

    def _is_trusted(self, name: str) -> bool:
        if self.record.fault or not (self.fuses_products or name in _ON_STORED_MATRICES):
            return False
        if name not in self.record.passed and (fault := fault_in(name, self.device, self.tile)):
            self._give_up(fault)
            return False
        self.record.passed.add(name)
        return True

    def _give_up(self, fault: str) -> None:
        with self.record.lock:
            is_first, self.record.fault = self.record.fault is None, self.record.fault or fault
        if is_first:
            warn(
                f"on {self.device}, {fault}. gpupro goes on with plain PyTorch, which gives the "
                "same answers more slowly. Set GPUPRO_BACKEND=reference to skip the attempt."
            )


def _raised(name: str, error: Exception) -> str:
    """Triton's errors quote the kernel's source first, and give the cause last."""
    cause = (str(error).strip().splitlines() or [""])[-1][:200]
    return f"the Triton kernel {name} raised {type(error).__name__}: {cause}"
