"""Each kernel against its torch reference, at a real job's size and at awkward shapes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchmarks.gpu.runner import Task
from gpupro.core.devices import SIZES
from gpupro.experiments.diagnosis import WrongAnswerError
from gpupro.matrix.reader import device_rows
from gpupro.ops.backends import kernels_on, operators_for
from gpupro.ops.products import BYTE_RUN
from gpupro.ops.reference import Course, Operators
from gpupro.ops.rows import FLOAT32_ROUNDOFF, Adjustment, PairTerms, SparseRows, offsets_of
from gpupro.ops.sets import DeviceRows

_BENEFITS = 2**33  # sums of a row of such numbers are exact in float64
_COORDINATES = 2**19  # and so are the products of vectors of these
_PLACES, _UPDATES = 13, 3
_SETS = 2_000  # more than a GPU has levels for at once, so that its programs take turns
_LOOSEST_SCREEN = 0.005  # of the product of the two norms


class Size(NamedTuple):
    items: int
    targets: int
    dimensions: int  # of the vectors, or the mean length of a sparse row
    states: int

    def __str__(self) -> str:
        return " x ".join(f"{count:,}" for count in self)


AWKWARD = [Size(1, 1, 1, 1), Size(131, 67, 37, 3), Size(17, 513, 130, 2), Size(2, 3, 1027, 17)]


def _twitter(device: torch.device) -> Size:
    return Size(81_306, 81_306, 22, 8)


def _tiny50k(device: torch.device) -> Size:
    """As many of its rows as the device takes at a time."""
    return Size(SIZES[device.type].product // 50_000, 50_000, 3_072, 8)


class Inputs:
    """Random arguments of one size."""

    def __init__(self, size: Size, device: torch.device) -> None:
        self.size, self.device = size, device
        self.generator = torch.Generator(device).manual_seed(0)

    def whole(self, low: int, high: int, *shape: int, dtype: torch.dtype = torch.float64) -> Tensor:
        options = {"dtype": dtype, "device": self.device, "generator": self.generator}
        return torch.randint(low, high, shape, **options)

    def states(self) -> Tensor:
        return self.whole(0, _BENEFITS, self.size.states, self.size.targets)

    def sparse(self) -> SparseRows:
        """Most rows are short, some are empty and a few are very long, as in a social network."""
        items, targets, mean, _ = self.size
        lengths = (np.random.default_rng(0).pareto(2, items) * mean).round().clip(max=targets)
        offsets = offsets_of(lengths.astype(np.int64))
        columns = self.whole(0, targets, offsets[-1], dtype=torch.int32)
        return SparseRows(offsets, columns, self.whole(1, _BENEFITS, offsets[-1]))

    def dense(self) -> Tensor:
        return self.whole(-_BENEFITS, _BENEFITS, self.size.items, self.size.targets)

    def sets(self) -> tuple[DeviceRows, Tensor, Tensor, int]:
        """Rows of distinct targets, with `states` sets of them, their candidates and a depth."""
        rows, (items, width, _, count) = self.sparse(), self.size
        firsts = np.repeat(rows.offsets[:-1] * 7, rows.lengths(None))
        targets = torch.from_numpy((firsts + np.arange(len(firsts))) % width).int()
        matrix = device_rows(replace(rows, targets=targets.to(self.device)), width)
        sets, candidates = self.whole(-1, items, 2, count, min(items, _PLACES), dtype=torch.int64)
        return matrix, Operators(1).distinct_sets(sets, items)[0], candidates, 2

    def best_two(self) -> tuple[Tensor, Tensor, Tensor, int]:
        one, other = self.states(), self.states()
        owners = self.whole(0, _PLACES, *one.shape, dtype=torch.int32)
        return torch.maximum(one, other), torch.minimum(one, other), owners, _PLACES

    def descent(self) -> tuple[SparseRows, Course, Tensor]:
        """With a layer for each of the `states`, and a quarter of the items chosen."""
        items, targets, _, layers = self.size
        weights, rates = (self.whole(1, 100, count) / 701 for count in (layers, _UPDATES))
        by_target = self.whole(0, _BENEFITS, 2, targets)
        path = self.whole(0, _BENEFITS, _UPDATES + 3, layers, targets)
        path[0] /= _BENEFITS
        chosen = -(-items // 4)
        course = Course(weights, rates, *by_target, chosen, chosen // 5, chosen // 7)
        return self.sparse(), course, path

    def vectors(self, count: int) -> Tensor:
        shape = count, self.size.dimensions
        return self.whole(-_COORDINATES, _COORDINATES, *shape, dtype=torch.float32).mul_(2.0**-24)

    def codes(self, count: int) -> Tensor:
        runs = -(-self.size.dimensions // BYTE_RUN)
        return self.whole(-128, 128, count, runs, self.size.dimensions // runs, dtype=torch.int8)

    def both(self, side: Callable[[int], Tensor]) -> tuple[Tensor, Tensor]:
        return side(self.size.items), side(self.size.targets)

    def terms(self, side: Callable[[int], Tensor], units: float) -> PairTerms:
        biases = self.both(partial(self.whole, 0, _BENEFITS))
        caps, baselines, weights = self.whole(0, _BENEFITS, 3, self.size.targets)
        adjustment = Adjustment(4 * caps, (baselines / 8).floor(), weights / _BENEFITS)
        return PairTerms(*self.both(side), *biases, units, 2.0, adjustment)

    def exact(self) -> PairTerms:
        return self.terms(self.vectors, 1.3 * 2.0**38)

    def rough(self) -> PairTerms:
        terms = self.exact()
        biases = terms.item_bias.float(), terms.target_bias.float()
        return PairTerms(*terms[:2], *biases, *terms[4:6], terms.adjustment.generous())

    def in_bytes(self) -> tuple[PairTerms, Tensor, Tensor]:
        factors = self.both(partial(self.whole, -512, 512, 2))
        return self.terms(self.codes, 1.3 * 2.0**12), *factors


def _screen_limits(reference: Operators, terms: PairTerms) -> list[Tensor]:
    """A screen may be lower than the true sums by float32's rounding, and higher by more."""
    items, targets = terms.items.double() * (terms.units * terms.factor), terms.targets.double()
    biases = terms.item_bias.double()[:, None] + terms.target_bias
    sums, largest = items @ targets.T + biases, torch.outer(items.norm(dim=1), targets.norm(dim=1))
    rounding = (items.shape[1] + 8) * FLOAT32_ROUNDOFF * (largest + biases)
    return [sums - rounding, sums + 4 * rounding + _LOOSEST_SCREEN * largest]


def _screen_gain_limits(reference: Operators, terms: PairTerms, states: Tensor) -> list[Tensor]:
    limits = map(terms.adjustment.apply, _screen_limits(reference, terms))
    low, high = (reference.dense_gains(rows, None, states) for rows in limits)
    rounding = 256 * FLOAT32_ROUNDOFF  # a tile's gains are added up in float32
    return [low * (1 - rounding), high * (1 + rounding) + rounding * _BENEFITS]


def _descended(descend: Callable[..., Tensor], *arguments: Any) -> Tensor:
    *fixed, path = arguments
    path = path.clone()
    return torch.cat([descend(*fixed, path).double(), path.flatten()])


class Kernel(NamedTuple):
    """`limits` takes the reference and the arguments. Without it, the answers must be equal."""

    real_size: Callable[[torch.device], Size]
    arguments: Callable[[Inputs], tuple[Any, ...]]
    limits: Callable[..., list[Tensor]] | None = None
    call: Callable[..., Tensor] | None = None  # if the operator's result is not the answer itself


KERNELS = {
    "sparse_gains": Kernel(_twitter, lambda x: (x.sparse(), None, x.states())),
    "swap_tables": Kernel(_twitter, lambda x: (x.sparse(), *x.best_two())),
    "dense_gains": Kernel(_tiny50k, lambda x: (x.dense(), None, x.states())),
    "set_gains": Kernel(lambda device: _twitter(device)._replace(states=_SETS), Inputs.sets),
    "descend": Kernel(lambda device: Size(500, 46_000, 450, 3), Inputs.descent, call=_descended),
    "digit_products": Kernel(_tiny50k, lambda x: x.both(x.vectors)),
    "exact_gains": Kernel(_tiny50k, lambda x: (x.exact(), x.states())),
    "byte_products": Kernel(
        _tiny50k,
        lambda x: x.both(x.codes),
        call=lambda operator, items, targets: operator(items)(targets).double(),
    ),
    "byte_gains": Kernel(_tiny50k, lambda x: (*x.in_bytes(), x.states())),
    "screen_sums": Kernel(_tiny50k, lambda x: (x.rough(),), _screen_limits),
    "screen_gains": Kernel(_tiny50k, lambda x: (x.rough(), x.states()), _screen_gain_limits),
}


def tasks(name: str, is_quick: bool, device: torch.device) -> Iterator[Task]:
    """There are none if the device's back end leaves this operator to the reference."""
    operators = operators_for(device, SIZES[device.type].tile)
    if name in kernels_on(device) and getattr(type(operators), name) != getattr(Operators, name):
        for size in AWKWARD if is_quick else [*AWKWARD, KERNELS[name].real_size(device)]:
            yield f"{operators.name}, {size}", partial(check, name, operators, size, device)


def check(name: str, operators: Operators, size: Size, device: torch.device) -> None:
    kernel, reference = KERNELS[name], Operators(operators.tile)
    arguments = kernel.arguments(Inputs(size, device))

    def answer(of: Operators) -> Tensor:
        operator = getattr(of, name)
        return kernel.call(operator, *arguments) if kernel.call else operator(*arguments)

    found = answer(operators)
    low, high = kernel.limits(reference, *arguments) if kernel.limits else [answer(reference)] * 2
    if found.shape != low.shape:
        raise WrongAnswerError(f"its shape is {list(found.shape)}, not {list(low.shape)}")
    wrong = ((low <= found) & (found <= high)).logical_not_().nonzero()
    if len(wrong):
        first = tuple(wrong[0].tolist())
        raise WrongAnswerError(
            f"{len(wrong):,} of {found.numel():,} numbers differ. That at {first} is "
            f"{found[first].item()}, and should be from {low[first].item()} to {high[first].item()}"
        )
