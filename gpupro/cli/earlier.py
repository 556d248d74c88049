"""Saved results as input: --selection, and --start with a RESULT.json."""

from dataclasses import dataclass
from typing import Self

from gpupro._flags import as_flags
from gpupro.cli import terminal
from gpupro.cli.requests import FileRequest
from gpupro.cli.saved import Saved, read_saved
from gpupro.io._results import listed
from gpupro.loading.build import Loaded
from gpupro.loading.options import DataOptions, files_of


@dataclass(frozen=True)
class Earlier:
    """Picks that the user already has: from a saved result, or typed, which saves nothing."""

    saved: Saved
    file: str | None = None

    @classmethod
    def read(cls, file: str) -> Self:
        return cls(read_saved(file), file)

    @classmethod
    def typed(cls, labels: list[str] | None) -> Self:
        return cls(Saved([*(labels or ())], DataOptions(), 0, None))

    @classmethod
    def of(cls, labels: list[str] | None) -> Self:
        """From the value of a flag that takes labels or the name of a result."""
        if labels is not None and len(labels) == 1 and labels[0].lower().endswith(".json"):
            return cls.read(labels[0])
        return cls.typed(labels)

    @property
    def inputs(self) -> list[str]:
        """The files that reusing it reads."""
        return [] if self.file is None else [self.file, *files_of(self.saved.options)]

    def seed_for(self, request: FileRequest) -> int:
        return self.saved.seed if request.running.seed is None else request.running.seed

    def announce(self, request: FileRequest) -> None:
        """Say which saved options are reused."""
        if not self.saved.options.given():
            return
        stored = self.saved.options.given() | {"seed": self.saved.seed}
        given = request.data.given() | request.running.given(["seed"])
        changed = [name for name, value in given.items() if value != stored.get(name)]
        overrides = f"; your flags override {', '.join(changed)}" if changed else ""
        terminal.note(f"note: reusing {as_flags(stored)} from {self.file}{overrides}")

    def still_in(self, problem: Loaded) -> list[int]:
        """The picks as indices. A saved one that FILE has lost since is left out, with a note."""
        labels = self.saved.selected
        gone = [label for label in labels if not problem.has(label)]
        if self.file is None or not gone or len(gone) == len(labels):
            return problem.indices(labels)
        terminal.note(f"note: FILE no longer has {listed(map(repr, gone))} of {self.file}")
        return problem.indices(label for label in labels if label not in gone)
