"""From a request to its objective, and to the selections that its flags allow."""

from typing import Any, TypedDict

from gpupro._errors import InputError
from gpupro.cli.launch import Launch
from gpupro.cli.options import ConstraintOptions
from gpupro.cli.requests import CompareRequest, FileRequest, SelectRequest
from gpupro.constraints.kinds import Budget, Constraint, Quota
from gpupro.loading.build import Loaded, load_file
from gpupro.loading.options import DataOptions
from gpupro.loading.second_tables import ItemColumn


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
