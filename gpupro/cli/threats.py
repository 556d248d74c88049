"""--hazards, --hazard-radius, --fair-to and --failure: what can go wrong."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gpupro._checks import warn
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.item_columns import ItemColumn, column_in
from gpupro.cli.reading import Reading
from gpupro.cli.second_tables import SecondTable, read_table
from gpupro.cli.targets import Naming, best_naming
from gpupro.cli.usage import table_named
from gpupro.constraints.hazards import Hazards
from gpupro.io._results import counted
from gpupro.objectives.base import Objective, oracle_of
from gpupro.objectives.expected import Expected
from gpupro.objectives.facts import cascades_of, targets_of
from gpupro.objectives.worst_of import WorstOf


@dataclass(frozen=True)
class ThreatFlags:
    """Where the hazards and the groups are: in second tables, or else in columns of FILE."""

    file: str
    options: DataOptions
    tables: dict[str, SecondTable]  # by flag
    own_columns: dict[str, str]  # of FILE, by flag

    @classmethod
    def of(cls, file: str, options: DataOptions) -> Self:
        tables, own_columns = {}, {}
        for name, text in options.given(["hazards", "fair_to"]).items():
            if table_named(text):
                tables[name] = read_table(text, name)
            elif name == "hazards" or not options.given(["demand", "target_vectors"]):
                own_columns[name] = text
        return cls(file, options, tables, own_columns)

    def hazards_for(self, f: Objective, reading: Reading) -> Hazards | None:
        if self.options.hazard_radius is not None:
            try:
                return Hazards.within(f, self.options.hazard_radius)
            except InputError:
                raise InputError(
                    "--hazard-radius needs FILE to hold points: with a table of distances or a "
                    "network, list each hazard's sites for --hazards"
                ) from None
        if self.options.hazards is None:
            return None
        if "hazards" in self.tables:
            column = self.tables["hazards"].column(f.labels, reading.aliases)
        else:
            column = reading.columns["hazards"]
        return Hazards(dict[Hashable, list[int]](column.members(f.labels).items()))

    def groups_for(self, f: Objective, reading: Reading) -> list[str | None] | None:
        """The group of each of the targets of `f`, or for `Influence` of each person."""
        if self.options.fair_to is None:
            return None
        targets, name = _target_labels(f), self.options.fair_to
        own, rows = reading.columns.get("fair_to"), reading.target_rows
        if own is not None and own.labels is None:
            return _from_the_items(own, f.labels, targets)
        if rows is not None and "fair_to" not in self.tables:
            labels = rows.labels or list(range(len(rows.rows)))
            column = column_in(rows, rows.find(name, "--fair-to"), "fair_to", labels)
            return _one_each(column, targets)

        table = self.tables.get("fair_to") or self._table_of_targets()
        targets, aliases = best_naming(table, reading.namings or [Naming(targets, reading.aliases)])
        column = table.column(targets, aliases)
        groups = _one_each(column, targets)
        listed = {str(label) for label in column.labels or () if label is not None}
        if strangers := listed - set(map(str, targets)):
            warn(
                f"{column.source} (--fair-to) has {counted(len(strangers), 'label')} that FILE "
                f"lacks, such as {min(strangers)!r}. They do not count towards their groups"
            )
        return groups

    def _table_of_targets(self) -> SecondTable:
        """A network's --demand, or a table of pairs. One of its columns names the targets."""
        file = self.options.demand or self.options.target_vectors or self.file
        path, _ = table_named(file) or (file, None)
        return read_table(f"{path}:{self.options.fair_to}", "fair_to")

    def applied_to(self, f: Objective, groups: list[str | None] | None) -> Objective:
        if self.options.failure:
            f = Expected(f, self.options.failure)
        return f if groups is None else WorstOf.per_group(f, groups)


def _target_labels(f: Objective) -> Sequence[Any]:
    matrix = oracle_of(f).matrix
    if cascades_of(f) is not None or matrix is None:
        return f.labels
    return targets_of(f, matrix.width).labels


def _one_each(column: ItemColumn, labels: Sequence[Any]) -> list[str | None]:
    groups: list[str | None] = [None] * len(labels)
    for group, members in column.members(labels).items():
        for member in members:
            if groups[member] is not None:
                raise InputError(
                    f"{column.source} has {labels[member]!r} in the groups {groups[member]!r} and "
                    f"{group!r}: give each target one group"
                )
            groups[member] = group
    return groups


def _from_the_items(
    column: ItemColumn, items: list[Any], targets: Sequence[Any]
) -> list[str | None]:
    """A column of FILE describes the items, so the targets must be all or some of these."""
    groups = _one_each(column, items)
    if list(targets) == items or targets == range(len(items)):
        return groups
    by_item = dict(zip(items, groups, strict=True))
    if isinstance(targets, range) or not set(targets) <= by_item.keys():
        raise InputError(
            f"{column.source} describes the items, and the targets are others: give --fair-to a "
            "table with each target's label and its group"
        )
    return [by_item[target] for target in targets]
