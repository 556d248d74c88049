"""K-means on vectors rounded to int8. All sums are exact, so every device gives the same result."""

import math

import numpy as np
import torch
from torch import Tensor

from gpupro.ops.products import BYTE_RUN
from gpupro.ops.reference import Operators
from gpupro.runtime.devices import in_tiles, large_empty, map_tiles, to_device, to_host

_SAMPLE_FOR_EACH = 64  # cluster, in the first rounds
_ROUNDS_ON_SAMPLE, _ROUNDS_ON_ALL = 4, 2
_GRID_SAMPLE = 255
_UNCLIPPED = 0.9  # of the vectors fit on the grid, so that an outlier cannot make it coarse
_HIGHEST_CODE = 127


class KMeans:
    """Lloyd's algorithm on `vectors[rows]`. `clusters` has the cluster of each of `rows`."""

    def __init__(self, vectors: Tensor, rows: np.ndarray, count: int, operators: Operators) -> None:
        self.operators, self.device = operators, vectors.device
        order = np.random.default_rng(0).permutation(len(rows))
        self._choose_grid(self._rows(vectors, rows[order[:_GRID_SAMPLE]]))
        codes = self._codes(vectors, rows)
        sample = self._rows(codes, order[: _SAMPLE_FOR_EACH * count])
        self.centres = sample[:count]
        for some in [sample] * _ROUNDS_ON_SAMPLE + [codes] * _ROUNDS_ON_ALL:
            self._move_centres(some, self._nearest(some))
        used, self.clusters = np.unique(self._nearest(codes), return_inverse=True)
        self.centres = self._rows(self.centres, used)

    def clusters_of(self, vectors: Tensor, rows: np.ndarray) -> np.ndarray:
        return self._nearest(self._codes(vectors, rows))

    def _choose_grid(self, sample: Tensor) -> None:
        self.middle = sample.sort(0).values[len(sample) // 2]
        peaks = (sample - self.middle).abs_().amax(1).sort().values
        peak = float(peaks[int(_UNCLIPPED * len(peaks))]) or float(peaks[-1]) or 1.0
        self.steps_in_one = min(_HIGHEST_CODE / peak, float(np.finfo(np.float32).max))

    def _codes(self, vectors: Tensor, rows: np.ndarray) -> Tensor:
        """In the layout of `byte_products`."""
        d = vectors.shape[1]
        runs = math.ceil(d / BYTE_RUN)
        codes = large_empty((len(rows), runs, math.ceil(d / runs)), torch.int8, self.device)
        codes.flatten(1)[:, d:] = 0

        def fill(tile: slice) -> None:
            steps = self._rows(vectors, rows[tile]).sub_(self.middle).mul_(self.steps_in_one)
            codes.flatten(1)[tile, :d] = steps.round_().clamp_(-_HIGHEST_CODE, _HIGHEST_CODE)

        map_tiles(self.device, len(rows), self.operators.tile // d, fill)
        return codes

    def _nearest(self, codes: Tensor) -> np.ndarray:
        nearest = np.empty(len(codes), np.int64)
        multiply = self.operators.byte_products(self.centres)
        half_squares = self.centres.flatten(1).double().square_().sum(1).mul_(0.5).floor_()

        def fill(tile: slice) -> None:
            products = multiply(codes[tile])
            products -= half_squares.to(products.dtype)
            nearest[tile] = to_host(self.operators.highest_columns(products))

        step = self.operators.tile // max(self.centres.flatten(1).shape)
        map_tiles(self.device, len(codes), step, fill)
        return nearest

    def _move_centres(self, codes: Tensor, nearest: np.ndarray) -> None:
        """A centre that is nearest to nothing stays where it is."""
        sums = torch.zeros_like(self.centres, dtype=torch.float64)
        clusters = to_device(nearest, self.device)
        in_tiles(
            len(codes),
            self.operators.tile // codes[0].numel(),
            lambda tile: sums.index_add_(0, clusters[tile], codes[tile].double()),
        )
        sizes = to_device(np.bincount(nearest, minlength=len(sums)), self.device)[:, None, None]
        means = sums.div_(sizes.clamp(min=1)).round_().to(torch.int8)
        self.centres = torch.where(sizes > 0, means, self.centres)

    def _rows(self, tensor: Tensor, rows: np.ndarray) -> Tensor:
        return tensor.index_select(0, to_device(rows, self.device))
