"""Influence under the independent cascade model, or the linear threshold model."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse

from gpupro.core.arrays import matmul
from gpupro.core.devices import Device
from gpupro.core.errors import Indices, InputError, item_indices, warn, whole_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.matrix.base import Storage, units_per_value
from gpupro.matrix.cascades import Cascades, Plan
from gpupro.matrix.choice import store_sparse
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import Benefits, MatrixObjective, from_sparse
from gpupro.objectives.forms.stored_matrix import Scale
from gpupro.objectives.inputs.arrays import listed_labels
from gpupro.objectives.inputs.graphs import adjacency_of, lengths_of
from gpupro.objectives.inputs.labelled import target_weights

_DEFAULT_PROBABILITIES = {"independent_cascade": 0.01, "linear_threshold": "weighted_cascade"}
_MOST_WEIGHT = 1.001  # Weights that sum to 1 may have been rounded to a few digits.
_TOLERANCE = 0.05  # the share by which a stated value may be off without a warning
_STANDARD_ERRORS = 3  # a simulation's error is taken to be at most this many
# The simulations of one review visit so many nodes before it may warn, and at most.
_FEWEST_VISITS, _MOST_VISITS = 100_000, 2_000_000


class Influence(MatrixObjective):
    """f(S) = the expected weight of the nodes that a cascade from S reaches, S included.

    It is estimated as the total weight times the share of reverse-reachable sets that S meets
    (Borgs et al. 2014). Picks look better on the sample that they were chosen on than they are, so
    an algorithm warns, with a fresh figure, if the value that it states is over 5% off.

    Args:
        graph: As for `DomSet`.
        model: Under "independent_cascade", each arc passes the cascade on by its own chance. Under
            "linear_threshold", a node joins once the arcs from those who have joined weigh more
            than its threshold, which is uniform from 0 to 1.
        probability: An arc's chance, by default 0.01, or its weight, by default "weighted_cascade".
            The weights into a node may sum to at most 1. It is a number, for all arcs;
            "weighted_cascade", for one over the in-degree of the arc's head; an n x n matrix,
            dense or sparse; a dict keyed by pairs of nodes; a sequence, in the order of
            `graph.edges`, or of a matrix's non-zero entries row by row; or the name of an edge
            attribute of a networkx graph.
        weights: What each node is worth, 1 by default: a sequence, or a dict or Series by label.
        samples: How many independent sets to draw. By default the sample is stratified, which
            makes it less noisy, and its size follows from the graph and from `memory`.
        seed: Decides the sample.
        labels: A name for each node, in place of the graph's own.
        device: Where to compute; by default the data's own, else any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".
        group: A `torch.distributed` process group, whose ranks then share the sample.

    >>> import networkx as nx, gpupro
    >>> f = gpupro.Influence(nx.star_graph(10), probability=0.5)
    >>> round(f([0]).item(), 1), round(f.standard_error([0]), 2)
    (6.0, 0.01)
    """

    _cascades: Cascades

    def __init__(
        self,
        graph: Any,
        *,
        model: str = "independent_cascade",
        probability: Any = None,
        weights: Any = None,
        samples: int | None = None,
        seed: int = 0,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        resources = Resources.of(graph, device, memory, group)
        with resources.ranks.together():
            seed = whole_number("seed", seed)
            samples = None if samples is None else whole_number("samples", samples, least=1)
            cascades = graph  # `resample` passes these ready-made
            if not isinstance(graph, Cascades):
                cascades, labels = _cascades_of(graph, model, probability, weights, labels)
        self._is_stratified = samples is None
        thinning = 1
        if samples is None:
            plan = min(resources.ranks.gather(cascades.default_plan(resources.memory)))
            benefits, counts = _stratified(cascades, plan, seed, resources)
            samples, thinning = int(counts.sum()), plan.thinning
        else:
            benefits = _independent(cascades, samples, seed, resources)
            counts = np.broadcast_to(1.0, samples)
        super().__init__(benefits, resources, labels)
        self._cascades, self._samples, self._seed = cascades, samples, seed
        self._full_samples = samples / thinning  # the noise is at most that of so many samples
        self._memory, self._group = memory, group
        self._target_weights = counts * (cascades.total_weight / samples)
        kind = "stratified sample" if self._is_stratified else "sample"
        self._sample = f"a {kind} of {samples:,} cascades"

    def standard_error(self, indices: Indices) -> float:
        """The standard error of `f(indices)`, for a set that was not chosen on this sample.

        For the default, stratified sample it is an upper estimate.

        >>> import networkx as nx, gpupro
        >>> f = gpupro.Influence(nx.star_graph(10), probability=0.5, samples=1000)
        >>> round(f.standard_error([0]), 1)
        0.2
        """
        members, total = item_indices("the set", indices, self.n), self._cascades.total_weight
        if total == 0:
            return 0.0
        share = min(1.0, float(self(members)) / total)
        # The members are roots of a fixed number of stratified samples, which adds no noise.
        certain = self._cascades.weights[members].sum() / total if self._is_stratified else 0.0
        variance = max(0.0, share - certain) * (1 - share) / (1 - certain or 1)
        return total * math.sqrt(max(0.0, variance) / self._full_samples)

    def resample(self, *, samples: int | None = None, seed: int | None = None) -> Self:
        """The same model on a fresh sample, on which picks can be scored fairly.

        By default `samples` is what this objective was given, and `seed` is the next one.

        >>> import networkx as nx, gpupro
        >>> f = gpupro.Influence(nx.star_graph(10), probability=0.5)
        >>> round(f.resample()(gpupro.greedy(f, 1).indices).item(), 1)
        6.0
        """
        return self._drawn(self._cascades, samples, self._seed + 1 if seed is None else seed)

    def _reweighted(self, weights: np.ndarray) -> Self:
        """The same model, in which the nodes have these weights."""
        return self._drawn(self._cascades.reweighted(weights), None, self._seed)

    def _drawn(self, cascades: Cascades, samples: int | None, seed: int) -> Self:
        return type(self)(
            cascades,
            samples=self._samples if samples is None and not self._is_stratified else samples,
            seed=seed,
            labels=self._labels,
            device=self.device,
            memory=self._memory,
            group=self._group,
        )

    def _review(self, indices: Sequence[int] | np.ndarray, value: float) -> None:
        """Warn if simulated cascades from `indices` show that `value` is too far off."""
        if len(indices) == 0 or self._is_ample(value / len(indices)):
            return
        for fresh, error, visited in self._cascades.simulations(np.asarray(indices), self._seed):
            excess = abs(value - fresh) - _TOLERANCE * fresh
            is_decided = abs(excess) >= _STANDARD_ERRORS * error
            # Rare large cascades make early errors look too small, so a warning needs many runs.
            is_settled = excess <= 0 or (visited > _FEWEST_VISITS and error <= fresh / 100)
            if (is_decided and is_settled) or visited > _MOST_VISITS:
                break
        if excess > 0 and is_decided:
            cure = "allow more memory, or pass a larger" if self._is_stratified else "drop or raise"
            warn(
                f"on fresh cascades the {len(indices):,} picks are worth {fresh:,.4g} (standard "
                f"error {error:.2g}), not the {value:,.4g} that {self._sample} gives them: "
                f"{cure} samples="
            )

    def _is_ample(self, value_per_pick: float) -> bool:
        """Whether each pick meets so many samples that the luckiest of n cannot be far off."""
        needed = 2 * math.log(2 * self.n) / _TOLERANCE**2
        return value_per_pick * self._full_samples >= needed * self._cascades.total_weight


def _cascades_of(
    graph: Any, model: str, probability: Any, weights: Any, labels: Labels
) -> tuple[Cascades, Labels]:
    if model not in list(_DEFAULT_PROBABILITIES):
        raise InputError(f"model must be {' or '.join(_DEFAULT_PROBABILITIES)}, not {model!r}")
    probability = _DEFAULT_PROBABILITIES[model] if probability is None else probability
    adjacency, labels = adjacency_of(graph, labels)
    nodes = listed_labels(labels, adjacency.shape[0])
    worth = np.ones(len(nodes)) if weights is None else target_weights(weights, nodes, "node")
    if model == "independent_cascade":
        return Cascades(lengths_of(graph, adjacency, nodes, probability).T.tocsr(), worth), nodes
    arcs = lengths_of(graph, adjacency, nodes, probability, np.asarray)
    # A node cannot sway itself.
    incoming = scipy.sparse.csr_array((arcs - scipy.sparse.diags_array(arcs.diagonal())).T)
    if (sums := incoming.sum(1)).max() > _MOST_WEIGHT:
        raise InputError(
            f"the arcs into node {nodes[sums.argmax()]!r} weigh {sums.max():.4g} together, and the "
            'linear threshold model allows 1: lower them, or use probability="weighted_cascade"'
        )
    return Cascades(incoming, worth, has_thresholds=True), nodes


def _independent(cascades: Cascades, samples: int, seed: int, resources: Resources) -> Benefits:
    """Each rank draws only its own share of the samples."""
    scale = _scale(cascades, samples, seed)

    def build(share: slice) -> Storage:
        sets = cascades.independent_sets(share, seed, resources.memory)
        return store_sparse(sets, scale.step, resources.device, resources.memory)

    return Benefits((cascades.n, samples), build, scale)


def _stratified(
    cascades: Cascades, plan: Plan, seed: int, resources: Resources
) -> tuple[Benefits, np.ndarray]:
    """Equal sets become one target, so each rank draws them all and keeps its share."""
    with resources.ranks.together():
        sets, counts = cascades.stratified_sets(plan, seed, resources.memory)
    counted = from_sparse(sets, resources, counts)
    return counted._replace(scale=_scale(cascades, int(counts.sum()), seed)), counts


def _scale(cascades: Cascades, samples: int, seed: int) -> Scale:
    """One sample counts as `step` units."""
    units, incoming = units_per_value(samples), cascades.incoming
    of_arcs = matmul(incoming.marks[1:], incoming.leads_to)
    checksum = seed + of_arcs + cascades.weights.cumsum().sum()
    total = cascades.total_weight
    return Scale(total / samples / units, step=units, checksum=checksum, total=total)
