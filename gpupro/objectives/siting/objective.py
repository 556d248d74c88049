"""The objective for placing facilities and sensors."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from torch import Tensor

from gpupro.core.compiling import compiled_in_place
from gpupro.core.devices import Device, to_device
from gpupro.core.errors import Indices, item_indices, real_number
from gpupro.core.ranks import Memory, ProcessGroup, Resources
from gpupro.core.results import Selection
from gpupro.matrix.choice import workspace_of
from gpupro.matrix.tiled import Streamed
from gpupro.objectives.base import Labels
from gpupro.objectives.built_in import Benefits, MatrixObjective, from_sparse, from_stream
from gpupro.objectives.inputs.arrays import listed_labels, on_host
from gpupro.objectives.siting import measure
from gpupro.objectives.siting.distances import Distances
from gpupro.objectives.siting.inputs import Given, read_matrix, read_table
from gpupro.objectives.siting.measure import Measure
from gpupro.objectives.siting.places import Places
from gpupro.objectives.siting.points import read_points
from gpupro.objectives.siting.roads import read_roads
from gpupro.objectives.siting.travel import Travel

# Every pass over a tile of so many distances finds it in the CPU's cache.
_CACHED_ENTRIES = 1 << 17


class _Read(NamedTuple):
    """What the other constructors give the first one in place of a matrix."""

    given: Given
    unit: str  # what follows a distance
    resources: Resources


class Siting(MatrixObjective):
    """Sites that serve targets, from distances, travel times or impacts: lower is better.

    With d(S, t) the distance from the target t to the nearest site in S,

        f(S) = sum over t of weights[t] * max(0, unserved[t] - d(S, t)), or with a radius
        f(S) = sum of weights[t] over the targets t with d(S, t) <= radius.

    These are the p-median problem (Hakimi 1964) and the maximal covering problem (Church and
    ReVelle 1974). Results also give their figures as a mean distance, or as a share of the weight.

    Args:
        distances: [sites, targets], as an array, tensor, DataFrame or sparse matrix. A pair that is
            NaN, infinite or not stored cannot serve, while a stored zero is a distance of zero.
        weights: How much each target counts, 1 by default: a sequence by position, or a dict or
            Series by label.
        radius: The largest distance at which a site serves a target.
        unserved: The distance that a target counts as if no pick is nearer: a number, or one for
            each target like `weights`. It is required if a pair cannot serve, or holds a code for
            no route such as 9999. With a radius it affects only `mean_distance`. One so huge that
            the distances would lose their digits beside it is lowered, with a warning.
        as_is: Take the data as it stands. Otherwise an empty diagonal between the same places is
            0, and what cannot be right is refused, such as a row of totals or radians.
        labels: The sites' names. By default, a DataFrame's index.
        device: Where the benefits are kept. By default a tensor's own, else CUDA if present.
        memory: The most that they may take, in bytes or as text such as "2GB".
        group: A process group whose ranks each keep a share of the targets.

    >>> import gpupro
    >>> minutes = [[2, 9, 20], [8, 3, 12], [21, 11, 4]]
    >>> f = gpupro.Siting(minutes, weights=[50, 30, 20])
    >>> f.mean_distance([0]), f.mean_distance([0, 2])
    (7.7, 4.5)
    >>> gpupro.Siting(minutes, weights=[50, 30, 20], radius=9).gains([]).tolist()
    [80.0, 80.0, 20.0]
    """

    _travel: Travel

    def __init__(
        self,
        distances: Any,
        weights: Any = None,
        radius: float | None = None,
        unserved: Any = None,
        *,
        as_is: bool = False,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> None:
        if not isinstance(read := distances, _Read):
            resources = Resources.of(distances, device, memory, group)
            with resources.ranks.together():
                read = _Read(read_matrix(distances, weights, unserved, labels), "", resources)
        (given, unit, resources), units = read, measure.weight_unit(weights)
        with resources.ranks.together():
            given = given if as_is else given.checked()
            distances, count, mean_unserved = given.distances, given.distances.shape[1], None
            radius = None if radius is None else real_number("radius", radius, 0)
            weights, unserved = given.per_target()
            factors = np.ones(count) if weights is None else weights
            if radius is not None:
                pairs = distances.within(radius, resources.memory)
                benefits = np.ones(pairs.nnz, bool) if weights is None else weights[pairs.indices]
                parts = _from_pairs(pairs, benefits, resources)
            else:
                has_few = unserved is not None and distances.has_few_within(unserved.max())
                source = distances if has_few else distances.for_many_passes()
                may_lack = unserved is None and source.may_hold_codes
                if may_lack and (pair := source.missing_pair(factors > 0)):
                    site, target = given.labels[pair[0]], given.target_labels[pair[1]]
                    raise measure.no_distance(site, target, given.codes)
                unserved = measure.penalties_of(source, factors, unserved, as_is)
                penalties = np.full(count, source.largest) if unserved is None else unserved
                mean_unserved = float(np.average(penalties, weights=factors))
                parts = _distances_saved(source, factors, penalties, resources)
                scale = measure.judged_as_distances(parts.scale, distances, factors, penalties)
                parts = parts._replace(scale=scale)
        MatrixObjective.__init__(self, parts, resources, given.labels if labels is None else labels)
        self._travel = Travel(distances, weights, unserved, radius)
        self._target_weights, self._target_labels = weights, given.target_labels
        self.units = Measure(float(factors.sum()), mean_unserved, radius, unit, units)

    @classmethod
    def from_points(
        cls,
        sites: Any,
        demand: Any = None,
        metric: Literal["haversine", "euclidean"] = "haversine",
        weights: Any = None,
        radius: float | None = None,
        unserved: Any = None,
        *,
        as_is: bool = False,
        labels: Labels = None,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From coordinates. A spatial index finds the pairs within `radius` or `unserved`.

        Args:
            sites: One row a site. A DataFrame's index labels them, and for "haversine" its
                columns of latitudes and longitudes, or else y and x, are found by their names.
                A GeoDataFrame or GeoSeries gives the centroids of its shapes.
            demand: One row a target, in the same form. By default, the sites.
            metric: "haversine" takes (latitude, longitude) in degrees, and gives kilometres over
                the Earth's surface. "euclidean" takes any number of coordinates. Shapes in a
                projection give distances in its own unit, such as metres: true ones with
                "haversine", and those on the map with "euclidean".
            weights: As in `Siting`, or the name of a column of `demand`.
            unserved: The same.

        `radius`, `as_is`, `labels`, `device`, `memory` and `group` are as in `Siting`.

        >>> import gpupro
        >>> cologne, bonn, munich = (50.94, 6.96), (50.73, 7.10), (48.14, 11.58)
        >>> gpupro.Siting.from_points([cologne, bonn, munich], radius=30).gains([]).tolist()
        [2.0, 2.0, 1.0]
        """
        resources = Resources.of(sites, device, memory, group)
        with resources.ranks.together():
            given = read_points(sites, demand, metric, weights, unserved, as_is)
            if demand is None and labels is not None:  # the sites are the targets too
                labels = listed_labels(labels, given.distances.shape[0])
                given = given.with_target_labels(labels)
        read = _Read(given, f" {given.distances.unit}".rstrip(), resources)
        return cls(read, weights, radius, as_is=as_is, labels=labels)

    @classmethod
    def from_table(
        cls,
        frame: Any,
        item: Hashable = "item",
        target: Hashable = "target",
        distance: Hashable = "distance",
        weight: Any = None,
        radius: float | None = None,
        unserved: Any = None,
        *,
        as_is: bool = False,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From a table with one row for each pair of a site and a target that it can serve.

        Sites and targets are numbered in the ascending order of their labels.

        Args:
            frame: A table of pandas, Polars or Arrow.
            item: The column that names the site.
            target: The column that names the target.
            distance: The column of distances.
            weight: The column that repeats each target's weight, or a dict or Series by label.
                A label that the table lacks is then a target that no site serves.
            unserved: A number, or one for each target like `weight`.

        `radius`, `as_is`, `device`, `memory` and `group` are as in `Siting`.

        >>> import gpupro, pandas as pd
        >>> rows = [("north", "a", 400), ("north", "b", 900), ("south", "b", 300)]
        >>> frame = pd.DataFrame(rows, columns=["store", "tract", "metres"])
        >>> f = gpupro.Siting.from_table(frame, "store", "tract", "metres", unserved=2000)
        >>> f.mean_distance(f.index(["south"]))
        1150.0
        """
        resources = Resources.of(frame, device, memory, group)
        with resources.ranks.together():
            given = read_table(frame, (item, target, distance), weight, unserved)
        read = _Read(given, measure.distance_unit(distance), resources)
        return cls(read, weight, radius, as_is=as_is)

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        length: Hashable = "minutes",
        sites: Any = None,
        demand: Any = None,
        weights: Any = None,
        radius: float | None = None,
        unserved: Any = None,
        *,
        as_is: bool = False,
        device: Device = None,
        memory: Memory = None,
        group: ProcessGroup = None,
    ) -> Self:
        """From a network of roads. A distance is the shortest path from the site to the target.

        Args:
            graph: A networkx graph, which may be directed and have parallel edges. If its nodes
                have `x` and `y`, it can be drawn as a map.
            length: The attribute of the edges, such as OSMnx's "length" or "travel_time".
            sites: The nodes that can be picked. By default, all.
            demand: The nodes to be served. By default, all.
            weights: As in `Siting`, or the name of an attribute of the nodes.
            unserved: The same.

        `radius`, `as_is`, `device`, `memory` and `group` are as in `Siting`.

        >>> import gpupro, networkx as nx
        >>> roads = nx.Graph([("a", "b", {"minutes": 4}), ("b", "c", {"minutes": 1})])
        >>> f = gpupro.Siting.from_graph(roads, "minutes")
        >>> f.mean_distance(f.index(["a"]))
        3.0
        """
        resources = Resources.of(graph, device, memory, group)
        with resources.ranks.together():
            room = resources.host_memory
            given = read_roads(graph, length, sites, demand, weights, unserved, room)
        read = _Read(given, measure.distance_unit(length), resources)
        return cls(read, weights, radius, as_is=as_is)

    def mean_distance(self, indices: Selection | Indices) -> float:
        """The weighted mean distance from a target to the nearest of some sites.

        No target counts for more than `unserved`. A radius makes no difference.

        Args:
            indices: The sites, as indices or as a `Selection`.

        >>> import gpupro
        >>> gpupro.Siting([[1, 5], [4, 2]]).mean_distance([0, 1])
        1.5
        """
        listed = indices.indices if isinstance(indices, Selection) else indices
        sites, travel = item_indices("the set", listed, self.n), self._travel
        if travel.unserved is None and travel.radius is not None and len(sites):
            is_cut_off = np.isinf(travel.distances.nearest(sites))
            if travel.weights is not None:
                is_cut_off &= travel.weights > 0
            if is_cut_off.any():
                target = (self._target_labels or range(len(is_cut_off)))[is_cut_off.argmax()]
                raise measure.no_distance(self.labels[sites[0]], target, ())
        return travel.mean_distance(sites)

    def _summary(self) -> dict[str, str]:
        if self.units.is_distance:
            return super()._summary() | {"with no site": self.units.describe(0.0)}
        return super()._summary() | {"counts": f"the {self.units.name}"}


def _distances_saved(
    distances: Distances, weights: np.ndarray, penalties: np.ndarray, resources: Resources
) -> Benefits:
    reach = float(penalties.max())
    if distances.has_few_within(reach):
        pairs = distances.within(reach, resources.memory)
        saved = np.maximum(penalties[pairs.indices] - pairs.data, 0)
        saved *= weights[pairs.indices]
        return _from_pairs(pairs, saved, resources)
    best = None
    # On a map, a spatial index finds each target's nearest site far sooner than a pass would.
    if isinstance(distances, Places) and distances.sites.shape[1] <= 2:
        best = weights * np.maximum(penalties - distances.nearest(np.arange(distances.shape[0])), 0)
    stream = partial(_SavedDistances, distances, weights, penalties, resources)
    return from_stream(stream, resources, best)


def _from_pairs(pairs: Any, benefits: np.ndarray, resources: Resources) -> Benefits:
    """The sparse matrix `pairs` has its distances replaced by the benefits that are not zero."""
    pairs.data = benefits
    pairs.eliminate_zeros()
    return from_sparse(pairs, resources)


class _SavedDistances(Streamed):
    """The benefit matrix weights * (unserved - distance), computed for the rows that are read.

    So a matrix that is too large for memory is never held whole.
    """

    def __init__(
        self,
        distances: Distances,
        weights: np.ndarray,
        unserved: np.ndarray,
        resources: Resources,
        targets: slice,
    ) -> None:
        self.weights, self.unserved = weights[targets], unserved[targets]
        # Only the shape and the dtype of this array are read.
        outline = np.broadcast_to(0.0, (distances.shape[0], len(self.weights)))
        super().__init__(outline, 1, resources.device, workspace_of(resources.memory))
        self.distances, self.targets = distances, targets

    @property
    def rows_per_tile(self) -> int:
        if self.device.type != "cpu" or not isinstance(self.distances, Places):
            return super().rows_per_tile
        return max(1, _CACHED_ENTRIES // max(1, self.width))

    def read(self, items: Any) -> Tensor:
        return self._saved(items, 0.0)

    def rows(self, items: Any) -> Tensor:
        return self._saved(items, float(self.units))

    def _saved(self, items: Any, units: float) -> Tensor:
        block = np.ascontiguousarray(self.distances.block(on_host(items), self.targets))
        _turn_into_savings(block, self.unserved, self.weights, units)
        return to_device(block, self.device)


@compiled_in_place
def _turn_into_savings(
    block: np.ndarray, unserved: np.ndarray, weights: np.ndarray, units: float
) -> None:
    """They are rounded to whole `units`, unless those are 0."""
    for site in range(len(block)):
        row = block[site]
        for target in range(len(row)):
            saved = max(unserved[target] - row[target], 0.0) * weights[target]
            row[target] = np.rint(saved * units) if units else saved
