"""From FILE and the flags to an objective."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import gpupro
from gpupro import io
from gpupro._checks import warn
from gpupro._threat import Threat
from gpupro.cli.classes import class_columns, read_classes
from gpupro.cli.data_flags import DEFAULTS, OFF, DataOptions
from gpupro.cli.idle import idle_options, refuse_given
from gpupro.cli.item_columns import ItemColumn
from gpupro.cli.job_size import is_small
from gpupro.cli.launch import Launch
from gpupro.cli.objectives import KEYWORDS, OBJECTIVES, Constructor, Holding
from gpupro.cli.reading import Data, Reading, read_data
from gpupro.cli.requests import FileRequest
from gpupro.cli.scores import Scores
from gpupro.cli.sites import Sites
from gpupro.cli.threats import ThreatFlags
from gpupro.io._frames import Frame
from gpupro.objectives.base import Objective


@dataclass(frozen=True)
class Problem:
    file: str
    data: Data
    options: DataOptions  # with the objective's defaults spelled out, so that they can be saved
    seed: int
    f: Objective
    rows: Frame | None = field(default=None, repr=False)  # FILE's row for each item
    columns: dict[str, ItemColumn] = field(default_factory=dict)  # for --costs and --groups
    aliases: Mapping[str, Any] = field(default_factory=dict)  # codes, where names are shown
    threat: Threat = field(default_factory=Threat)  # but for tau, which is the request's

    def indices(self, labels: Iterable[Any] | None) -> list[int]:
        """The items whose labels are written like these, so that "7" finds 7 and "007" does not."""
        return self.f.index([self._label(str(label)) for label in labels or ()])

    def has(self, label: Any) -> bool:
        return str(self._label(str(label))) in self._written

    def _label(self, text: str) -> Any:
        tidied = unicodedata.normalize("NFC", text.strip())  # as the readers do
        return self._written.get(text, self._written.get(tidied, text))

    @cached_property
    def _written(self) -> dict[str, Any]:
        return {**self.aliases, **{str(label): label for label in self.f.labels}}


def load_problem(
    request: FileRequest,
    launch: Launch,
    *,
    inherited: DataOptions,
    seed: int,
    columns: Mapping[str, str],
    needs_rows: bool,
) -> Problem:
    """Flags override the `inherited` options, which are dropped where they no longer apply.

    `columns` are those of FILE that flags such as --costs name, by flag.
    """
    given = request.data
    options = given.over(inherited.without(_replaced(inherited, given)))
    with launch.ranks.together():
        refuse_given(idle := idle_options(options), given)
        scores = Scores.of(options)
        if scores is not None:
            columns = {**columns, **scores.own_columns}
        columns = {**columns, **class_columns(options.without(idle))}
        threats = ThreatFlags.of(request.file, options.without(idle))
        columns = {**columns, **threats.own_columns}
        reading = read_data(request.file, options.without(idle), columns, needs_rows=needs_rows)
        # The file has now settled the objective, and whether a graph is directed.
        is_directed = isinstance(reading.data, io.Graph) and reading.data.directed
        refuse_given(idle := idle_options(replace(reading.options, directed=is_directed)), given)
        options = reading.options.without([*idle, *_switched_off(reading.options)])
        constructor, build = _recipe(reading, options)

    settings = [name for name in constructor.settings if name not in build.keywords]
    options = options.over(DEFAULTS.only(settings))
    arguments = {KEYWORDS.get(name, name): value for name, value in options.given(settings).items()}
    if constructor.is_seeded:
        arguments["seed"] = seed
    device = launch.small_device if is_small(build, options) else launch.device
    f = build(**arguments, device=device, memory=request.running.memory, group=launch.group)
    threats = replace(threats, options=options)
    with launch.ranks.together():
        hazards, groups = threats.hazards_for(f, reading), threats.groups_for(f, reading)
    if scores is not None:
        options = options.over(DEFAULTS.only(["score_weight"]))
        f = scores.added_to(f, options, reading, request.running.memory, launch)
    f = threats.applied_to(f, groups)
    problem = Problem(
        request.file, reading.data, options, seed, f, reading.rows, reading.columns, reading.aliases
    )
    if options.protect and options.failure:
        warn("--protect shields items from the --tau losses, but they still fail by --failure")
    return replace(problem, threat=Threat().changed(f.n, problem.indices(options.protect), hazards))


def arcs_of(graph: io.Graph, options: DataOptions) -> Any:
    return graph.adjacency.T if options.reverse else graph.adjacency


def _replaced(inherited: DataOptions, given: DataOptions) -> list[str]:
    """The inherited options whose job a given flag does in another way."""
    rivals = ["weights", "weight_column", "unweighted", "element_weights"]
    if given.over(inherited).objective == "influence":
        rivals = ["probability", "weight_column"]
    alternatives = (rivals, ["hazards", "hazard_radius"])
    return [name for names in alternatives if given.given(names) for name in names]


def _switched_off(options: DataOptions) -> list[str]:
    return [name for name, value in OFF.given().items() if getattr(options, name) == value]


def _recipe(reading: Reading, options: DataOptions) -> tuple[Constructor, partial[Any]]:
    """The constructor, and its call with all the arguments that come from files."""
    data, arguments = reading.data, dict(reading.arguments)
    constructors = OBJECTIVES[str(options.objective)].constructors
    if isinstance(data, Sites):
        return constructors["sites"], data.build
    holding: Holding
    if isinstance(data, io.Graph):
        holding, first = "graph", arcs_of(data, options)
        if options.objective == "influence" and options.weight_column is not None:
            arguments["probability"] = first
    elif isinstance(data, io.Vectors):
        holding, first = "vectors", data.values
        if options.classes is not None:
            arguments["classes"] = read_classes(options.classes, reading, data)
    else:
        holding, first = "sets" if "sets" in constructors else "matrix", data.values
    build = attrgetter(constructors[holding].name)(gpupro)
    return constructors[holding], partial(build, first, labels=data.labels, **arguments)
