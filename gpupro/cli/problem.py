"""From FILE and the flags to an objective."""

import unicodedata
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gpupro
from gpupro import io
from gpupro.cli.launch import Launch
from gpupro.cli.options import DATA_OPTIONS, Options, idle_data_options, keywords, picked, refuse
from gpupro.cli.reading import Data, read_data, read_element_weights
from gpupro.objectives.base import Objective


@dataclass(frozen=True)
class Problem:
    file: str
    data: Data
    options: Options  # with the objective's defaults spelled out, so that they can be saved
    seed: int
    f: Objective

    def indices(self, labels: Iterable[Any] | None) -> list[int]:
        """The items whose labels are written like these, so that "7" finds 7 and "007" does not."""
        return self.f.index([self._label(str(label)) for label in labels or ()])

    def _label(self, text: str) -> Any:
        tidied = unicodedata.normalize("NFC", text.strip())  # as the readers do
        return self._written.get(text, self._written.get(tidied, text))

    @cached_property
    def _written(self) -> dict[str, Any]:
        return {str(label): label for label in self.f.labels}


def load_problem(args: Namespace, launch: Launch, inherited: Options, seed: int) -> Problem:
    """Flags override the `inherited` options, which are dropped where they no longer apply."""
    given = picked(vars(args), DATA_OPTIONS)
    if "probability" in given:
        inherited = {name: value for name, value in inherited.items() if name != "weight_column"}

    def effective(options: Options, **facts: Any) -> Options:
        idle = idle_data_options(options | facts)
        refuse(picked(idle, given))
        return {name: value for name, value in options.items() if name not in idle}

    with launch.ranks.together():
        data, options = read_data(args.file, effective(inherited | given))
        options = effective(options, directed=isinstance(data, io.Graph) and data.directed)
        build, source, derived = _recipe(data, options)
    settings = keywords(build, options, set(DATA_OPTIONS) - set(derived))
    place = {"device": launch.device, "memory": args.memory, "group": launch.group}
    seeding = keywords(build, {"seed": seed}, ["seed"])
    f = build(source, labels=data.labels, **settings, **derived, **seeding, **place)
    spelled_out = {name: value for name, value in (options | settings).items() if value is not None}
    return Problem(args.file, data, picked(spelled_out, DATA_OPTIONS), seed, f)


def arcs_of(graph: io.Graph, options: Options) -> Any:
    return graph.adjacency.T if options.get("reverse") else graph.adjacency


def _recipe(data: Data, options: Options) -> tuple[Callable[..., Objective], Any, Options]:
    """The constructor, its first argument, and the keywords that come from a file."""
    objective = options["objective"]
    if isinstance(data, io.Graph):
        arcs = arcs_of(data, options)
        if objective == "domset":
            return gpupro.DomSet, arcs, {}
        return gpupro.Influence, arcs, {"probability": arcs} if "weight_column" in options else {}
    if isinstance(data, io.Vectors):
        build = gpupro.Exemplar if objective == "exemplar" else gpupro.FacilityLocation.from_vectors
        return build, data.values, {}
    if objective == "facility-location":
        return gpupro.FacilityLocation, data.values, {}
    file = options.get("element_weights")
    weights = None if file is None else read_element_weights(file, data)
    return gpupro.Coverage, data.values, {"weights": weights}
