"""--scores and --score-weight: how good each item is in itself."""

from dataclasses import dataclass
from typing import Self

from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.launch import Launch
from gpupro.cli.reading import Reading
from gpupro.cli.second_tables import SecondTable, read_table
from gpupro.cli.usage import table_named
from gpupro.objectives.base import Objective
from gpupro.objectives.modular import Modular
from gpupro.runtime.resources import Memory


@dataclass(frozen=True)
class Scores:
    """Where the scores are: in a second table, or else in a column of FILE."""

    table: SecondTable | None
    own_columns: dict[str, str]  # of FILE, by flag

    @classmethod
    def of(cls, options: DataOptions) -> Self | None:
        if options.scores is None:
            return None
        if table_named(options.scores):
            return cls(read_table(options.scores, "scores"), {})
        return cls(None, {"scores": options.scores})

    def added_to(
        self, f: Objective, options: DataOptions, reading: Reading, memory: Memory, launch: Launch
    ) -> Objective:
        assert options.score_weight is not None
        with launch.ranks.together():
            if self.table is None:
                column = reading.columns["scores"]
            else:
                column = self.table.column(f.labels, reading.aliases)
            scores = column.numbers(f.labels)
        try:
            own = Modular(
                scores, labels=f.labels, device=f.device, memory=memory, group=launch.group
            )
        except InputError as error:
            raise InputError(f"{column.source} (--scores): {error}") from None
        return f + options.score_weight * own
