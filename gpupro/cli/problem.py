"""From FILE and the flags to an objective."""

import unicodedata
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd

import gpupro
from gpupro import io
from gpupro.cli.launch import Launch
from gpupro.cli.options import DATA_OPTIONS, Options, idle_data_options, keywords, picked, refuse
from gpupro.cli.reading import Data, Reading, read_data, read_element_weights
from gpupro.cli.sites import Sites
from gpupro.objectives.base import Objective

# Of the flags, a constructor takes these as they are. The others name files or columns.
_SETTINGS: tuple[str, ...] = ("center", "normalize", "targets", "metric", "gamma", "neighbors")
_SETTINGS += ("probability", "samples", "radius")


@dataclass(frozen=True)
class Problem:
    file: str
    data: Data
    options: Options  # with the objective's defaults spelled out, so that they can be saved
    seed: int
    f: Objective
    rows: pd.DataFrame | None = field(default=None, repr=False)  # FILE's row for each item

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
    inherited = {
        n: value for n, value in inherited.items() if not _is_replaced(n, inherited, given)
    }

    def effective(options: Options, **facts: Any) -> Options:
        idle = idle_data_options(options | facts)
        refuse(picked(idle, given))
        return {name: value for name, value in options.items() if name not in idle}

    with launch.ranks.together():
        needs_rows = getattr(args, "rows", None) is not None
        reading = read_data(args.file, effective(inherited | given), needs_rows=needs_rows)
        data = reading.data
        options = effective(reading.options, directed=isinstance(data, io.Graph) and data.directed)
        build = _recipe(reading, options)
    settings = keywords(build, options, set(_SETTINGS) - set(build.keywords))
    place = {"device": launch.device, "memory": args.memory, "group": launch.group}
    f = build(**settings, **keywords(build, {"seed": seed}, ["seed"]), **place)
    spelled_out = {name: value for name, value in (options | settings).items() if value is not None}
    return Problem(args.file, data, picked(spelled_out, DATA_OPTIONS), seed, f, reading.rows)


def arcs_of(graph: io.Graph, options: Options) -> Any:
    return graph.adjacency.T if options.get("reverse") else graph.adjacency


def _is_replaced(name: str, inherited: Options, given: Options) -> bool:
    """Whether a flag was given that does the job of the inherited option `name` in another way."""
    objective = (inherited | given).get("objective")
    rivals = {"weights", "weight_column", "unweighted", "element_weights"}
    if objective == "influence":
        rivals = {"probability", "weight_column"}
    return name in rivals and name not in given and bool(rivals & set(given))


def _recipe(reading: Reading, options: Options) -> partial[Any]:
    """The constructor, with all the arguments that come from files."""
    data, objective = reading.data, options["objective"]
    if isinstance(data, Sites):
        return data.build
    build: Callable[..., Objective]
    arguments = {"labels": data.labels, **reading.arguments}
    if isinstance(data, io.Graph):
        arcs = arcs_of(data, options)
        if objective == "influence" and "weight_column" in options:
            arguments["probability"] = arcs
        return partial(
            gpupro.DomSet if objective == "domset" else gpupro.Influence, arcs, **arguments
        )
    if isinstance(data, io.Vectors):
        build = gpupro.Exemplar if objective == "exemplar" else gpupro.FacilityLocation.from_vectors
    else:
        build = gpupro.Coverage if objective == "coverage" else gpupro.FacilityLocation
    if "element_weights" in options:
        arguments["weights"] = read_element_weights(options["element_weights"], data)
    return partial(build, data.values, **arguments)
