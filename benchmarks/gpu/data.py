"""Twitter and Tiny50k, or generated data of their shapes, each with its naive formulas."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

import gpupro
from benchmarks.gpu.runner import SkippedError
from gpupro.core.devices import free_gpu_memory

_QUICK_ITEMS = 1_000  # enough for Tiny50k's images to be screened
_ROWS_AT_ONCE = 2_000
_MOST_ON_A_CPU = 10**9  # bytes. Plain greedy reads its whole matrix for every pick


class Data(ABC):
    name: str
    files: tuple[str, ...]
    full_size: int
    value_sets: int  # in a batch
    gain_sets: int

    def __init__(self, is_quick: bool) -> None:
        self.is_quick = is_quick
        self.n = _QUICK_ITEMS if is_quick else self.full_size
        self.k, self.tau = (20, 2) if is_quick else (100, 7)

    @property
    def is_real(self) -> bool:
        folder = os.environ.get("GPUPRO_DATA")
        return bool(folder) and all(Path(folder, f).expanduser().is_file() for f in self.files)

    def __str__(self) -> str:
        source = "the real data" if self.is_real else "GENERATED, since GPUPRO_DATA lacks it"
        return f"{self.name}: {source}; {self.n:,} items, k = {self.k}, tau = {self.tau}"

    def sets(self, count: int) -> Tensor:
        """Random sets of k items, as int64 [count, k]."""
        random, count = np.random.default_rng(0), min(count, 16) if self.is_quick else count
        sets = [random.choice(self.n, self.k, replace=False) for _ in range(count)]
        return torch.from_numpy(np.stack(sets))

    def value(self, items: Sequence[int]) -> float:
        return float(self.benefits(items).max(0, initial=0).sum())

    @abstractmethod
    def read(self) -> None:
        """Read or generate the data, which the methods below need."""

    @abstractmethod
    def objective(self, device: torch.device) -> gpupro.Objective: ...

    @abstractmethod
    def benefits(self, items: Sequence[int]) -> np.ndarray:
        """These items' rows of the benefit matrix, by the formula and in float64."""

    @abstractmethod
    def work(self, rows: int) -> tuple[float, float]:
        """The bytes to read and the operations to make, to have this many rows of the matrix."""

    @abstractmethod
    def plain_matrix(self, device: torch.device) -> Tensor:
        """The benefit matrix, as a user of torch would build it."""

    @abstractmethod
    def plain_greedy(self, matrix: Tensor) -> list[int]:
        """All gains for every pick, in float32."""


class Twitter(Data):
    name, files = "twitter", ("twitter_combined.txt.gz",)
    full_size, arcs, value_sets, gain_sets = 81_306, 1_768_149, 10_000, 64

    def read(self) -> None:
        graph = gpupro.datasets.read(self.name).adjacency if self.is_real else self._generated()
        self.source = scipy.sparse.csr_array(graph)[: self.n, : self.n]

    def _generated(self) -> scipy.sparse.csr_array:
        random, arcs = np.random.default_rng(0), self.arcs * self.n // self.full_size
        fame = random.lognormal(sigma=1.3, size=self.n)
        tails = random.choice(self.n, 2 * arcs, p=fame / fame.sum())
        pairs = np.unique(tails * self.n + random.integers(self.n, size=len(tails)))
        ends = np.divmod(random.permutation(pairs)[:arcs], self.n)
        return scipy.sparse.csr_array((np.ones(arcs), ends), shape=(self.n, self.n))

    def objective(self, device: torch.device) -> gpupro.Objective:
        return gpupro.DomSet(self.source, device=device)

    def benefits(self, items: Sequence[int]) -> np.ndarray:
        rows = self.source[list(items)].toarray() > 0
        rows[np.arange(len(rows)), list(items)] = True
        return rows.astype(np.float64)

    def work(self, rows: int) -> tuple[float, float]:
        return 4 * self.source.nnz * rows / self.n, 0

    def plain_matrix(self, device: torch.device) -> Tensor:
        reach = ((self.source + scipy.sparse.eye_array(self.n)) > 0).astype(np.float32)
        parts = reach.indptr, reach.indices, reach.data
        with warnings.catch_warnings(action="ignore"):  # that sparse tensors are in beta
            return torch.sparse_csr_tensor(*parts, reach.shape, device=device)

    def plain_greedy(self, matrix: Tensor) -> list[int]:
        offsets, targets = matrix.crow_indices().tolist(), matrix.col_indices()
        unreached, picks = torch.ones(self.n, device=matrix.device), []
        for _ in range(self.k):
            picks.append(pick := int((matrix @ unreached).argmax()))
            unreached[targets[offsets[pick] : offsets[pick + 1]]] = 0
        return picks


class Tiny50k(Data):
    name, files = "tiny50k", tuple(f"cifar-10-batches-bin/data_batch_{i}.bin" for i in range(1, 6))
    full_size, dimensions, value_sets, gain_sets = 50_000, 3_072, 64, 8

    def read(self) -> None:
        pixels = gpupro.datasets.read(self.name).values if self.is_real else self._generated()
        self.source = pixels[: self.n]

    def _generated(self) -> np.ndarray:
        # As in photographs, the variance along the j-th direction falls a little faster than 1 / j.
        random, spreads = np.random.default_rng(0), 28 * np.arange(1, 257, dtype=np.float32) ** -0.6
        directions = spreads[:, None] * random.standard_normal((256, self.dimensions), np.float32)
        pixels = np.empty((self.n, self.dimensions), np.uint8)
        for rows in _in_parts(pixels):
            smooth = random.standard_normal((len(rows), 256), np.float32) @ directions
            rows[:] = (smooth + random.integers(120, 137, rows.shape, np.uint8)).clip(0, 255)
        return pixels

    def objective(self, device: torch.device) -> gpupro.Objective:
        return gpupro.Exemplar(self.source, center="rows", device=device)

    def benefits(self, items: Sequence[int]) -> np.ndarray:
        rows = self.source[list(items)].astype(np.float64)
        rows -= rows.mean(1, keepdims=True)  # so that centring the targets would change nothing
        products = np.hstack([rows @ some.astype(np.float64).T for some in _in_parts(self.source)])
        return (2 * products - (rows**2).sum(1, keepdims=True)) / self.n

    def work(self, rows: int) -> tuple[float, float]:
        return self.source.nbytes, 2 * min(rows, self.n) * self.source.size

    def plain_matrix(self, device: torch.device) -> Tensor:
        room = 0.8 * free_gpu_memory(device) if device.type == "cuda" else _MOST_ON_A_CPU
        if 4 * self.n**2 > room:
            raise SkippedError(f"a matrix of {4 * self.n**2 / 1e9:.0f} GB is too much for {device}")
        x = torch.tensor(self.source, device=device).float()
        x -= x.mean(1, keepdim=True)
        return (x @ x.T).mul_(2).sub_(x.square().sum(1, keepdim=True))

    def plain_greedy(self, matrix: Tensor) -> list[int]:
        best, picks = matrix.new_zeros(self.n), []
        for _ in range(self.k):
            gains = [(rows - best).clamp_(min=0).sum(1) for rows in matrix.split(_ROWS_AT_ONCE)]
            picks.append(pick := int(torch.cat(gains).argmax()))
            best = torch.maximum(best, matrix[pick])
        return picks


def _in_parts(rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))


DATA = (Twitter, Tiny50k)
