"""The Triton operators, each trusted only once it has agreed with the reference on this device."""

import threading
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import torch
from torch import Tensor

from gpupro._checks import warn
from gpupro.ops.pairs import PairTerms
from gpupro.ops.reference import Operators
from gpupro.ops.rows import SparseRows
from gpupro.ops.trials import TRIALS


@dataclass
class Record:
    """What this process has learned of the kernels on one device."""

    passed: set[str] = field(default_factory=set)
    fault: str | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@cache
def record_of(device: torch.device) -> Record:
    return Record()


def triton_operators(tile: int) -> Operators:
    """Unchecked. Triton is imported only here, because it is optional and slow to import."""
    from gpupro.ops.cuda.operators import TritonOperators

    return TritonOperators(tile)


class CheckedOperators(Operators):
    """After one kernel fails to compile, launch or agree, the reference does the work of all."""

    name = "Triton"
    fuses_products = True

    def __init__(self, tile: int, device: torch.device) -> None:
        super().__init__(tile)
        self.device, self.record = device, record_of(device)

    def sparse_gains(self, matrix: SparseRows, rows: np.ndarray | None, states: Tensor) -> Tensor:
        return self._run("sparse_gains", matrix, rows, states)

    def dense_gains(self, matrix: Tensor, rows: np.ndarray | None, states: Tensor) -> Tensor:
        return self._run("dense_gains", matrix, rows, states)

    def swap_tables(
        self, matrix: SparseRows, best: Tensor, second: Tensor, owners: Tensor, places: int
    ) -> Tensor:
        return self._run("swap_tables", matrix, best, second, owners, places)

    def digit_products(self, left: Tensor, right: Tensor) -> Tensor:
        return self._run("digit_products", left, right)

    def exact_gains(self, terms: PairTerms, states: Tensor) -> Tensor:
        return self._run("exact_gains", terms, states)

    def screen_sums(self, terms: PairTerms) -> Tensor:
        return self._run("screen_sums", terms)

    def screen_gains(self, terms: PairTerms, states: Tensor) -> Tensor:
        return self._run("screen_gains", terms, states)

    def _run(self, name: str, *arguments: object) -> Tensor:
        """None of these operators changes its arguments, so a failed call can be made again."""
        if self.record.fault is None:
            try:
                kernels = triton_operators(self.tile)
                if name in self.record.passed or TRIALS[name](kernels, self.device):
                    self.record.passed.add(name)
                    return getattr(kernels, name)(*arguments)
                fault = "gave a wrong answer"
            except torch.OutOfMemoryError:
                raise  # the caller may try again with a smaller tile
            except Exception as error:
                fault = f"raised {type(error).__name__}: {_last_line(error)}"
            self._give_up(f"the Triton kernel {name} {fault}")
        return getattr(Operators(self.tile), name)(*arguments)

    def _give_up(self, fault: str) -> None:
        with self.record.lock:
            is_first, self.record.fault = self.record.fault is None, self.record.fault or fault
        if is_first:
            warn(
                f"on {self.device}, {fault}. gpupro goes on with plain PyTorch, which gives the "
                "same answers more slowly. Set GPUPRO_BACKEND=reference to skip the attempt."
            )


def _last_line(error: Exception) -> str:
    """Triton's errors quote the kernel's source first, and give the cause last."""
    return (str(error).strip().splitlines() or [""])[-1][:200]
