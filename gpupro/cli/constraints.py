"""From a request to its objective, the selections that it allows, and the places for a map."""

from typing import Any, TypedDict

from gpupro.cli.files import suffix_of
from gpupro.cli.launch import Launch
from gpupro.cli.options import ConstraintOptions, ResultOptions
from gpupro.cli.requests import CompareRequest, FileRequest, SelectRequest
from gpupro.constraints.kinds import Budget, Constraint, Quota
from gpupro.core.errors import InputError
from gpupro.core.flags import refuse
from gpupro.loading.build import Loaded, load_file
from gpupro.loading.options import DataOptions
from gpupro.loading.points import points_for
from gpupro.loading.second_tables import ItemColumn, Naming
from gpupro.objectives.facts import plain_of, targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.reporting.baselines import places_of


class Limits(TypedDict):
    """The arguments of the library that say which selections are allowed."""

    include: list[int]
    exclude: list[int]
    constraints: list[Constraint] | None


def no_limits() -> Limits:
    return Limits(include=[], exclude=[], constraints=None)


def load_problem(
    request: FileRequest, launch: Launch, inherited: DataOptions, seed: int, **limits: str
) -> Loaded:
    return load_file(
        request.file,
        request.data,
        inherited=inherited,
        limits=limits,
        seed=seed,
        device=launch.chosen,
        memory=request.running.memory,
        group=launch.group,
    )


def load_constrained(
    request: SelectRequest | CompareRequest, launch: Launch, inherited: DataOptions, seed: int
) -> tuple[Loaded, Limits]:
    options = request.constraints
    problem = load_problem(request, launch, inherited, seed, **options.item_columns)
    labels, rules = problem.f.labels, list[Constraint]()
    with launch.ranks.together():
        if options.budget is not None:
            rules.append(Budget(_costs(problem.columns["costs"], labels), options.budget))
        if options.groups is not None:
            rules += _quotas(problem.columns["groups"], labels, options)
    include, exclude = problem.indices(options.include), problem.indices(options.exclude)
    return problem, Limits(include=include, exclude=exclude, constraints=rules or None)


def _costs(column: ItemColumn, labels: list[Any]) -> list[float]:
    costs: list[float] = column.one_each(labels)
    for label, cost in zip(labels, costs, strict=True):
        if not 0 <= cost < float("inf"):
            raise InputError(
                f"{column.source} has the cost {cost:g} for item {label!r}: "
                "give each item one finite cost of 0 or more"
            )
    return costs


def _quotas(column: ItemColumn, labels: list[Any], options: ConstraintOptions) -> list[Quota]:
    """An item that a second table lists with several groups is in each of them."""
    members = column.members(labels)
    limits = []
    for given in (options.at_least, options.at_most):
        limits.append(given if isinstance(given, dict) else dict.fromkeys(members, given))
        for group in limits[-1].keys() - members.keys():
            raise InputError(
                f"{column.source} has no item in the group {group!r}: "
                f"groups look like {next(iter(members))!r}"
            )
    return [
        Quota(items, limits[0].get(group) or 0, limits[1].get(group), name=group)
        for group, items in members.items()
    ]


def locate(problem: Loaded, wanted: ResultOptions) -> Places | None:
    """Call it before the search, so that a file that cannot be made is refused in time."""
    if wanted.coordinates is not None:
        return _from_tables(problem, wanted.coordinates, has_map=bool(wanted.plot or wanted.report))
    places = places_of(problem.f)
    if places is None and suffix_of(wanted.rows or "") == ".geojson":
        raise InputError(
            f"--rows {wanted.rows} needs to know where the picks are: use --objective siting on "
            "points, or add --coordinates TABLE"
        )
    return places


def _from_tables(problem: Loaded, paths: list[str], *, has_map: bool) -> Places:
    aliases, options = problem.recipe.items.aliases, problem.options
    sites, on_globe = points_for(paths[0], Naming(problem.f.labels, aliases), "site", options)
    if not has_map:
        return Places(sites, sites, on_globe=on_globe)
    travel = travel_of(problem.f)
    if travel is None:
        refuse("coordinates", "on --plot or --report unless the objective is siting")
    labels = targets_of(plain_of(problem.f), travel.distances.shape[1]).labels
    targets, targets_on_globe = points_for(paths[-1], Naming(labels, aliases), "target", options)
    if targets_on_globe != on_globe:
        raise InputError(
            f"only one of {paths[0]} and {paths[-1]} says where on Earth its points are: "
            "give both latitudes and longitudes, or both x and y"
        )
    return Places(sites, targets, on_globe=on_globe)
