"""From --include, --exclude, --costs, --budget, --groups, --at-least and --at-most to arguments."""

from argparse import Namespace
from typing import Any

from gpupro._errors import InputError
from gpupro.cli.item_columns import ItemColumn, read_table
from gpupro.cli.launch import Launch
from gpupro.cli.options import CONSTRAINT_OPTIONS, ITEM_COLUMNS, Options, picked, table_named
from gpupro.cli.problem import Problem, load_problem
from gpupro.constraints.kinds import Budget, Constraint, Quota


def load_constrained(args: Namespace, launch: Launch) -> tuple[Problem, Options]:
    """The problem, and the arguments `include`, `exclude` and `constraints` for it."""
    flags = picked(vars(args), CONSTRAINT_OPTIONS)
    tables = {name: table_named(text) for name, text in picked(flags, ITEM_COLUMNS).items()}
    with launch.ranks.together():  # before FILE, which may take long to read
        second = {name: read_table(*table, name) for name, table in tables.items() if table}
    own = {name: flags[name] for name in tables if name not in second}
    problem = load_problem(args, launch, {}, args.seed or 0, own)
    labels, rules = problem.f.labels, list[Constraint]()
    with launch.ranks.together():
        columns = problem.columns | {name: table.column(labels) for name, table in second.items()}
        if "costs" in columns:
            rules.append(Budget(_costs(columns["costs"], labels), flags["budget"]))
        if "groups" in columns:
            rules += _quotas(columns["groups"], labels, flags)
    limits = {name: problem.indices(getattr(args, name)) for name in ("include", "exclude")}
    return problem, limits | {"constraints": rules or None}


def _costs(column: ItemColumn, labels: list[Any]) -> list[float]:
    cells = column.by_item(labels)
    for label, costs in zip(labels, cells, strict=True):
        if len(costs) != 1 or not 0 <= costs[0] < float("inf"):
            given = " and ".join(f"the cost {cost:g}" for cost in costs[:2]) or "no cost"
            raise InputError(
                f"{column.source} has {given} for item {label!r}: "
                "give each item one finite cost of 0 or more"
            )
    return [costs[0] for costs in cells]


def _quotas(column: ItemColumn, labels: list[Any], flags: Options) -> list[Quota]:
    """An item that a second table lists with several groups is in each of them."""
    members: dict[str, list[int]] = {}
    for item, groups in enumerate(column.by_item(labels)):
        for group in groups:
            members.setdefault(group, []).append(item)
    if not members:
        raise InputError(f"{column.source} gives no item a group: name another column")
    limits = []
    for given in (flags.get(name) for name in ("at_least", "at_most")):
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
