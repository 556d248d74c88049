"""The one way from a file to an objective, for Python and for the command."""

import unicodedata
import warnings
from argparse import ArgumentTypeError
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import torch

import gpupro
from gpupro.constraints.hazards import Hazards
from gpupro.core.devices import Device, resolve_device
from gpupro.core.effort import clock
from gpupro.core.errors import AmbiguityError, Blank, InputError, Readings, warn
from gpupro.core.flags import flag
from gpupro.core.ranks import Memory, ProcessGroup, ranks_of
from gpupro.core.units import Threat
from gpupro.io import Graph
from gpupro.io._catalog import Options
from gpupro.io._file import File
from gpupro.io._source import within_memory
from gpupro.io._tables.table import arguments
from gpupro.loading.meaning import objective_of, read_sites
from gpupro.loading.objectives import KEYWORDS, OBJECTIVES, idle_options, refuse_given
from gpupro.loading.options import OFF, DataOptions, defaults_for, table_named
from gpupro.loading.recipes import Recipe, recipe_for
from gpupro.loading.second_tables import (
    NUMBER_FLAGS,
    ItemColumn,
    Naming,
    SecondTable,
    is_pipe,
    noun_of,
)
from gpupro.objectives.base import Objective, form_of
from gpupro.objectives.combined import Expected
from gpupro.objectives.coverage import Modular
from gpupro.objectives.facts import cascades_of, targets_of
from gpupro.objectives.worst_of import WorstOf

# Either takes a CPU a few seconds, as does starting CUDA and Triton.
_FEWEST_MULTIPLICATIONS = 10**11
_FEWEST_ENTRIES = 20_000_000
# After so many readings, each that still waits is followed only along its likeliest answers.
_MOST_READINGS = 12
_FOR_PARSER = ("format", "key", "header", "delimiter", "encoding", "image_size")
_FOR_SELECT = {
    "protect": "protect=f.index(labels)",
    "hazards": "hazards=gpupro.Hazards(...)",
    "hazard_radius": "hazards=gpupro.Hazards.within(f, radius)",
    **dict.fromkeys(["costs", "budget"], "constraints=[gpupro.Budget(...)]"),
    **dict.fromkeys(["groups", "at_least", "at_most"], "constraints=[gpupro.Quota(...)]"),
}


def load(
    file: Any,
    objective: str | None = None,
    *,
    seed: int = 0,
    device: Device = None,
    memory: Memory = None,
    group: ProcessGroup = None,
    **options: Any,
) -> Objective:
    r"""The objective that the command builds from a file.

    If the file can be read in several ways, an `InputError` lists the keywords for each.

    Args:
        file: A path, ``-`` for standard input, or a DataFrame.
        objective: As for ``--objective``. By default, the one that the file shows it is for.
        seed: For whatever is sampled.
        device: By default, CUDA if it is present and the job is large.
        memory: The most that the objective may take, in bytes or as text such as "2GB".
        group: A process group whose ranks each keep a share of the objective.
        options: The command's flags for the objective, its weights and reading the file, with
            underscores for hyphens. ``--undirected`` is ``directed=False``. Those that name
            another file also take a DataFrame or a Series.

    >>> import gpupro
    >>> path = getfixture("tmp_path") / "towns.csv"
    >>> _ = path.write_text("name,lat,lon,people\nBonn,50.73,7.10,330\nKöln,50.94,6.96,1080\n")
    >>> gpupro.greedy(gpupro.load(path, weight_column="people"), 1).labels
    ['Köln']
    """
    given = _options_from({"objective": objective, **options})
    with DataOptions.naming_keywords(given.given()):
        return load_file(file, given, seed=seed, device=device, memory=memory, group=group).f


def _options_from(keywords: dict[str, Any]) -> DataOptions:
    """Each value passes the same check as the text of its flag."""
    values = {}
    for name, value in keywords.items():
        if name in _FOR_SELECT:
            raise InputError(
                f"{name} is no part of the objective: pass {_FOR_SELECT[name]} to select, and name "
                "its column in skip_columns"
            )
        if name not in DataOptions.names():
            raise InputError(f"load has no option {name!r}, only {', '.join(DataOptions.names())}")
        how = DataOptions.__dataclass_fields__[name].metadata
        is_off = value is False and how.get("action") == "store_true" and name != "directed"
        try:
            is_parsed = "type" in how and value is not None
            values[name] = how["type"](str(value)) if is_parsed else None if is_off else value
        except ArgumentTypeError as error:
            raise InputError(f"{name} {error}") from None
    return DataOptions(**values)


@dataclass(frozen=True)
class Loaded:
    """An objective, with all that is known about where it came from."""

    file: Any  # as it was given
    content: File
    options: DataOptions  # with the objective's defaults spelled out, so that they can be saved
    recipe: Recipe
    columns: dict[str, ItemColumn]  # by the option that names each
    seed: int
    f: Objective
    threat: Threat  # but for tau, which is the request's
    build_started: float  # on the clock of core.effort, from which the command's time limit counts

    def indices(self, labels: Iterable[Any] | None) -> list[int]:
        """The items whose labels are written like these, so that "7" finds 7 and "007" does not."""
        return self.f.index([self._label(str(label)) for label in labels or ()])

    def named(self, texts: Iterable[str] | None, name: str) -> list[int]:
        """The items that the option `name` lists: by their labels, or in tables of labels."""
        items, labels = Naming(self.f.labels, self.recipe.items.aliases), []
        for text in texts or ():
            if self.has(text) or not table_named(text):
                labels.append(text)
            else:
                labels += SecondTable.listing(text, name, self.options, items).labels(items)
        return self.indices(labels)

    def has(self, label: Any) -> bool:
        return str(self._label(str(label))) in self._written

    def _label(self, text: str) -> Any:
        tidied = unicodedata.normalize("NFC", text.strip())  # as the readers do
        return self._written.get(text, self._written.get(tidied, text))

    @cached_property
    def _written(self) -> dict[str, Any]:
        return Naming(self.f.labels, self.recipe.items.aliases).by_text()


def load_file(
    path: Any,
    given: DataOptions,
    *,
    inherited: DataOptions | None = None,
    limits: Mapping[str, str] | None = None,
    seed: int,
    device: Device,
    memory: Memory,
    group: ProcessGroup,
) -> Loaded:
    """The options that are `given` override the `inherited`, which are dropped where they are idle.

    `limits` are the values of --costs and --groups, whose columns are no part of the objective.
    """
    ranks = ranks_of(group, torch.device("cpu") if group is None else resolve_device(device))
    attempts = _Attempts(path, inherited or DataOptions(), {})
    with ranks.together(), within_memory(str(path)):
        file, options, recipe, columns = attempts.read_or_ask(given.given() | dict(limits or {}))

    constructor = OBJECTIVES[str(options.objective)].constructors[recipe.holding]
    settings = [name for name in constructor.settings if name not in recipe.build.keywords]
    unset = [*settings, "score_weight"] if "scores" in columns else settings
    options = options.over(defaults_for(options).only(unset))
    keywords = {KEYWORDS.get(name, name): value for name, value in options.given(settings).items()}
    keywords |= {"seed": seed} if constructor.is_seeded else {}
    if device is None and group is None and _is_small(recipe, options):
        device = "cpu"
    build_started = clock()
    f = recipe.build(**keywords, device=device, memory=memory, group=group)

    with ranks.together():
        hazards, groups = _hazards(f, options, columns), _groups(f, file, options, recipe)
        scores = columns["scores"].series(f.labels).to_numpy() if "scores" in columns else None
    if scores is not None:
        try:
            own = Modular(scores, labels=f.labels, device=f.device, memory=memory, group=group)
        except InputError as error:
            raise InputError(f"{columns['scores'].source} (--scores): {error}") from None
        f = f + options.given()["score_weight"] * own
    f = Expected(f, options.failure) if options.failure else f
    f = f if groups is None else WorstOf.per_group(f, groups)
    if options.protect and options.failure:
        warn("--protect shields items from the --tau losses, but they still fail by --failure")
    loaded = Loaded(path, file, options, recipe, columns, seed, f, Threat(), build_started)
    protected = loaded.named(options.protect, "protect")
    return replace(loaded, threat=Threat().changed(f.n, protected, hazards))


_Read = tuple[File, DataOptions, Recipe, dict[str, ItemColumn]]


@dataclass(frozen=True)
class _Attempts:
    """Reads FILE under any flags. It parses it only once for each way of parsing."""

    path: Any
    inherited: DataOptions
    parsed: dict[str, File]

    def read_or_ask(self, flags: dict[str, Any]) -> _Read:
        try:
            return self._read(flags)
        except AmbiguityError as error:
            paths = [table[0] for table in map(table_named, flags.values()) if table]
            needs_parser = any(more.keys() & _FOR_PARSER for more in error.readings.values())
            if any(map(is_pipe, paths + [self.path] * needs_parser)):  # it cannot be read again
                raise
            with warnings.catch_warnings(action="ignore"):
                raise _whole_question(error, lambda more: self._try(flags | more)) from None

    def _try(self, flags: dict[str, Any]) -> None:
        """Raise what would be raised under these flags. Siting checks its data as it is built."""
        _, options, recipe, _ = self._read(flags)
        if recipe.holding == "sites" and _is_small(recipe, options):
            recipe.build(radius=options.radius, device="cpu")

    def _read(self, flags: dict[str, Any]) -> _Read:
        limits = {name: text for name, text in flags.items() if name not in DataOptions.names()}
        given = DataOptions(**{name: flags[name] for name in flags.keys() - limits.keys()})
        # An inherited option is dropped if a given one does its job in another way.
        weights = ["weights", "weight_column", "unweighted", "element_weights"]
        if given.over(self.inherited).objective == "influence":
            weights = ["probability", "weight_column"]
        rivals = filter(given.given, (weights, ["hazards", "hazard_radius"]))
        options = given.over(self.inherited.without(list(chain.from_iterable(rivals))))
        refuse_given(idle := idle_options(options), given)
        options = options.without(idle)
        wanted = limits | options.given(["scores", "classes", "hazards"])
        tables = {  # before FILE, which may take long to read
            name: SecondTable.open(text, name, options)
            for name, text in wanted.items()
            if table_named(text)
        }
        own = {name: text for name, text in wanted.items() if name not in tables}
        has_groups = options.fair_to is not None and not table_named(options.fair_to)
        if has_groups and not options.given(["demand", "target_vectors"]):
            own["fair_to"] = options.fair_to

        whole = self._open(options)
        file, options = _set_aside(whole, options, own)
        objective = objective_of(file, options)
        if objective == "siting":
            recipe = read_sites(file, options)
            recipe = replace(recipe, build=partial(recipe.build, as_is=bool(options.as_is)))
        else:
            recipe = recipe_for(file, _settled(options, given, objective=objective))
        is_directed = isinstance(recipe.data, Graph) and recipe.data.directed
        if options.reverse and not is_directed:
            _settled(options, given, objective=objective, directed=False)
        options = _settled(options, given, objective=objective, **recipe.settled)

        columns = {name: table.column(recipe.items) for name, table in tables.items()}
        for name, column in () if options.as_is else columns.items():
            # Where an item may be listed any number of times, nothing else shows a misspelt one.
            repeats = len(set(column.labels or ())) < len(column.labels or ())
            if name == "hazards" or (name == "groups" and repeats):
                cure = "write it as FILE does, or pass --as-is to ignore such lines"
                column.refuse_strangers(recipe.items.labels, f"which is no item: {cure}")
        for name in own.keys() - {"fair_to"}:
            if recipe.item_of_row is None:
                raise _no_such_column(whole, name, own[name])
            found = whole.table.find(own[name], flag(name))
            columns[name] = ItemColumn.of(whole, found, name, recipe.item_of_row)
        if options.classes is not None:
            classes = columns["classes"].one_each(recipe.items.labels)
            recipe = replace(recipe, build=partial(recipe.build, classes=classes))
        return whole, options, recipe, columns

    def _open(self, options: DataOptions) -> File:
        # The option --weight-column means more here than to the readers.
        reading = Options(**options.without(["weight_column"]).given(Options.names()))
        key = repr(reading.given(_FOR_PARSER))
        if key not in self.parsed:
            wants_sets = options.objective == "coverage" and not options.given(["skip_columns"])
            self.parsed[key] = File.open(self.path, reading, wants_sets=wants_sets)
        return replace(self.parsed[key], options=reading.tidied())


def _whole_question(first: AmbiguityError, attempt: Callable[[dict[str, Any]], None]) -> InputError:
    """Follow each reading to what it leaves open, so that one answer settles everything."""
    doubts, readings, waiting = [first.doubt], Readings(), list(first.readings.items())
    faults: list[InputError] = []
    while waiting:
        meaning, flags = waiting.pop(0)
        if flags in readings.values():
            continue
        try:
            if not any(isinstance(value, Blank) for value in flags.values()):
                attempt(flags)
        except AmbiguityError as error:
            further = [(f"{meaning}; {how}", flags | more) for how, more in error.readings.items()]
            if all(more != flags for _, more in further):
                doubts += [] if readings or error.doubt in doubts else [error.doubt]
                waiting[:0] = further if len(readings) < _MOST_READINGS else further[:1]
                continue
        except InputError as error:
            meaning += f". But then: {error}"
            faults.append(error)
        readings[meaning] = flags
    if len(faults) == len(readings):
        return faults[0]
    return AmbiguityError("; ".join(doubts), readings)


def _hazards(f: Objective, options: DataOptions, columns: dict[str, ItemColumn]) -> Hazards | None:
    if options.hazards is not None:
        return Hazards(dict[Hashable, list[int]](columns["hazards"].members(f.labels).items()))
    if options.hazard_radius is None:
        return None
    if options.metric not in ("haversine", "euclidean"):
        raise InputError(
            "--hazard-radius needs FILE to hold points: with a table of distances or a network, "
            "list each hazard's sites for --hazards"
        )
    return Hazards.within(f, options.hazard_radius)


def _settled(options: DataOptions, given: DataOptions, **decided: Any) -> DataOptions:
    """With what the file decided, and without the options that then have no effect."""
    options = DataOptions(**decided).over(options)
    refuse_given(idle := idle_options(options), given)
    off = [name for name, value in OFF.given().items() if getattr(options, name) == value]
    return options.without([*idle, *off])


def _no_such_column(file: File, name: str, text: str) -> InputError:
    return InputError(
        f"{flag(name)} {text}: there is no such file, and {file.name} is no table with a row for "
        f"each item. Give a table with each item's label and its {noun_of(name)}"
    )


def _set_aside(file: File, options: DataOptions, own: dict[str, str]) -> tuple[File, DataOptions]:
    """FILE without the columns that have another use, and options under which it reads so again."""
    skipped = file.skipped
    is_graph = options.objective and "graph" in OBJECTIVES[options.objective].constructors
    for name, text in own.items():
        if is_graph or not file.is_table:
            raise _no_such_column(file, name, text)
        column = file.table.find(text, f"{flag(name)}, and there is no such file either")
        uses = options.given(["label_column", "weight_column", "unserved"]).values()
        is_used = {text.lower(), column.argument.lower()} & {str(use).lower() for use in uses}
        names = None if name in NUMBER_FLAGS else file.shown_names(of_places=True)
        names_rows = column in (file.label_column, names and names[0])
        is_label = names_rows and name not in NUMBER_FLAGS and column.is_distinct
        if not (is_used or is_label or column in (*skipped, *(file.chosen or ()))):
            skipped.append(column)
    if not skipped:
        return file, options
    return file.without(skipped), replace(options, skip_columns=arguments(skipped))


def _is_small(recipe: Recipe, options: DataOptions) -> bool:
    """Whether the job would be done before a GPU has started."""
    data, *others = recipe.build.args
    if recipe.build.func == gpupro.Siting.from_points:
        return len(data) * len(others[0]) < _FEWEST_ENTRIES
    entries = int(data.size) if hasattr(data, "shape") else 0  # a road network has few
    if recipe.holding != "vectors":
        return entries < _FEWEST_ENTRIES
    count = len((recipe.namings or [recipe.items])[0].labels)
    count = min(count, options.targets) if isinstance(options.targets, int) else count
    return entries * count < _FEWEST_MULTIPLICATIONS


def _groups(f: Objective, file: File, options: DataOptions, recipe: Recipe) -> list[Any] | None:
    """The group of each of the targets of `f`, or for `Influence` of each person."""
    if (text := options.fair_to) is None:
        return None
    matrix = form_of(f).matrix
    has_own_targets = cascades_of(f) is None and matrix is not None
    targets = targets_of(f, matrix.width).labels if matrix and has_own_targets else f.labels
    if isinstance(targets, range) and len(targets) == f.n and recipe.target_of_row is None:
        targets = f.labels
    rows = recipe.target_of_row or recipe.item_of_row
    if table_named(text) or (options.network and options.demand is not None):
        table = SecondTable.open(text if table_named(text) else options.demand, "fair_to", options)
        table = table if table_named(text) else replace(table, wanted=text)
        is_sampled = recipe.holding == "vectors" or not recipe.namings
        namings = [Naming(targets, recipe.items.aliases)] if is_sampled else recipe.namings
        naming = table.best_of(namings)
        column, targets = table.column(naming), naming.labels
        if recipe.holding == "graph" and not options.as_is:
            column.refuse_strangers(
                [*targets, len(column.cells) - 1],  # a first line such as "3980 5" counts the rows
                "who is in no edge, and so would not count towards their group (--fair-to): give "
                "them an edge to themselves, or pass --as-is",
            )
    elif rows is not None and set(map(str, targets)) <= set(map(str, rows)):
        source = recipe.target_file or file
        column = ItemColumn.of(source, source.table.find(text, "--fair-to"), "fair_to", rows)
    else:
        raise InputError(
            f"--fair-to {text}: there is no such file, and the rows of {file.name} are not the "
            "targets. Give a table with each target's label and its group"
        )
    column.members(targets)  # it refuses labels that differ
    return column.one_each(targets, allow_missing=True)
