"""From --include, --exclude, --costs, --budget, --groups, --at-least and --at-most to arguments."""

from typing import Any, TypedDict

from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.item_columns import ItemColumn
from gpupro.cli.launch import Launch
from gpupro.cli.options import ConstraintOptions
from gpupro.cli.problem import Problem, load_problem
from gpupro.cli.requests import CompareRequest, SelectRequest
from gpupro.cli.second_tables import read_table
from gpupro.cli.usage import table_named
from gpupro.constraints.kinds import Budget, Constraint, Quota


class Limits(TypedDict):
    """The arguments of the library that say which selections are allowed."""

    include: list[int]
    exclude: list[int]
    constraints: list[Constraint] | None


def no_limits() -> Limits:
    return Limits(include=[], exclude=[], constraints=None)


def load_constrained(
    request: SelectRequest | CompareRequest,
    launch: Launch,
    *,
    inherited: DataOptions,
    seed: int,
    needs_rows: bool,
) -> tuple[Problem, Limits]:
    options = request.constraints
    tables = {name: text for name, text in options.item_columns.items() if table_named(text)}
    with launch.ranks.together():  # before FILE, which may take long to read
        second = {name: read_table(text, name) for name, text in tables.items()}
    problem = load_problem(
        request,
        launch,
        inherited=inherited,
        seed=seed,
        columns={name: text for name, text in options.item_columns.items() if name not in second},
        needs_rows=needs_rows,
    )
    labels, rules = problem.f.labels, list[Constraint]()
    with launch.ranks.together():
        columns = dict(problem.columns)
        for name, table in second.items():
            columns[name] = table.column(labels, problem.aliases)
        if options.budget is not None:
            rules.append(Budget(_costs(columns["costs"], labels), options.budget))
        if options.groups is not None:
            rules += _quotas(columns["groups"], labels, options)
    include, exclude = problem.indices(options.include), problem.indices(options.exclude)
    return problem, Limits(include=include, exclude=exclude, constraints=rules or None)


def _costs(column: ItemColumn, labels: list[Any]) -> list[float]:
    costs: list[float] = column.numbers(labels).tolist()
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
