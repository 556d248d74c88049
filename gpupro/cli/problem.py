"""From FILE and the flags to an objective."""

import unicodedata
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import pandas as pd

import gpupro
from gpupro import io
from gpupro.cli.item_columns import ItemColumn
from gpupro.cli.launch import Launch
from gpupro.cli.objectives import OBJECTIVES, Holding
from gpupro.cli.options import DATA_OPTIONS, Options, idle_data_options, keywords, picked, refuse
from gpupro.cli.reading import Data, Reading, read_data, read_element_weights
from gpupro.cli.sites import Sites
from gpupro.objectives.base import Objective


@dataclass(frozen=True)
class Problem:
    file: str
    data: Data
    options: Options  # with the objective's defaults spelled out, so that they can be saved
    seed: int
    f: Objective
    rows: pd.DataFrame | None = field(default=None, repr=False)  # FILE's row for each item
    columns: dict[str, ItemColumn] = field(default_factory=dict)  # for --costs and --groups

    def indices(self, labels: Iterable[Any] | None) -> list[int]:
        """The items whose labels are written like these, so that "7" finds 7 and "007" does not."""
        return self.f.index([self._label(str(label)) for label in labels or ()])

    def _label(self, text: str) -> Any:
        tidied = unicodedata.normalize("NFC", text.strip())  # as the readers do
        return self._written.get(text, self._written.get(tidied, text))

    @cached_property
    def _written(self) -> dict[str, Any]:
        return {str(label): label for label in self.f.labels}


def load_problem(
    args: Namespace, launch: Launch, inherited: Options, seed: int, columns: Options | None = None
) -> Problem:
    """Flags override the `inherited` options, which are dropped where they no longer apply.

    `columns` are those of FILE that --costs and --groups name.
    """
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
        reading = read_data(
            args.file, effective(inherited | given), columns or {}, needs_rows=needs_rows
        )
        data = reading.data
        options = effective(reading.options, directed=isinstance(data, io.Graph) and data.directed)
        build = _recipe(reading, options)
    keyword_of = {s.name: s.keyword or s.name for s in OBJECTIVES[options["objective"]].settings}
    keyword_of["metric"] = "metric"
    arguments = {keyword: options[name] for name, keyword in keyword_of.items() if name in options}
    wanted = {*keyword_of.values(), "seed"} - set(build.keywords)
    arguments = keywords(build, arguments | {"seed": seed}, wanted)
    f = build(**arguments, device=launch.device, memory=args.memory, group=launch.group)
    settings = {name: arguments[key] for name, key in keyword_of.items() if key in arguments}
    spelled_out = {name: value for name, value in (options | settings).items() if value is not None}
    options = picked(spelled_out, DATA_OPTIONS)
    return Problem(args.file, data, options, seed, f, reading.rows, reading.columns)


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
    constructors, arguments = OBJECTIVES[objective].constructors, dict(reading.arguments)
    holding: Holding
    if isinstance(data, io.Graph):
        holding, first = "graph", arcs_of(data, options)
        if objective == "influence" and "weight_column" in options:
            arguments["probability"] = first
    elif isinstance(data, io.Vectors):
        holding, first = "vectors", data.values
    else:
        holding, first = "sets" if "sets" in constructors else "matrix", data.values
        if "element_weights" in options:
            arguments["weights"] = read_element_weights(options["element_weights"], data)
    build = attrgetter(constructors[holding])(gpupro)
    return partial(build, first, labels=data.labels, **arguments)
