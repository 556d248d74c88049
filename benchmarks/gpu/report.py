"""The rows so far: compared with each other, saved as JSON, and laid out as tables."""

import json
import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from benchmarks.gpu.data import Data
from benchmarks.gpu.jobs import BUILD, GREEDY, JOBS
from benchmarks.gpu.runner import Figures, Row
from benchmarks.gpu.stages import CONTENDERS, CPU, DEVICE, KERNELS, PLAIN, STANDIN, timed_stage

_TOLERANCE = 1e-12  # relative
_PLAIN_TOLERANCE = 1e-3  # in float32, a near tie may go the other way


class Report:
    def __init__(self, device: str, data_sets: list[Data], folder: Path) -> None:
        self.device, self.data_sets, self.path = device, data_sets, folder / "results.json"
        self.rows: dict[tuple[str, str], Row] = {}
        self._lock = threading.Lock()
        self.notes = [str(data) for data in data_sets]
        if device == STANDIN:
            self.notes.append("No kernel ran: the reference played them. No time is a GPU's.")
        if any(data.is_quick for data in data_sets):
            self.notes.append("Each time is of one small run, and may include compiling.")
        self._save()

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows.values() if row.has_failed]

    def add(self, row: Row) -> None:
        with self._lock:
            self.rows[row.stage, row.name] = row
            for data in self.data_sets:
                self._compare(data, row.name)
            self._save()
            seconds = f" in {row.figures['seconds']:.3g} s" if "seconds" in row.figures else ""
            print(f"{row.stage}, {row.name}: {row.outcome}{seconds}", flush=True)

    def _compare(self, data: Data, job: str) -> None:
        """With the CPU's answer, or with the first that there is if the CPU has given none."""
        if job in JOBS and not JOBS[job].is_repeatable:
            return
        answered = {
            contender: self.rows[timed_stage(data, contender), job]
            for contender in (CPU, *CONTENDERS)
            if "answer" in self._figures(data, contender, job)
        }
        judge = next(iter(answered), None)
        for contender, row in answered.items():
            found, expected = row.figures["answer"], answered[judge].figures["answer"]
            tolerance = _PLAIN_TOLERANCE if PLAIN in (contender, judge) else _TOLERANCE
            if math.isclose(found, expected, rel_tol=tolerance):
                row.outcome, row.detail = "ok", ""
            else:
                row.outcome, row.detail = "wrong", f"it gives {found}, and {judge} {expected}"

    def _save(self) -> None:
        rows = [asdict(row) for row in self.rows.values()]
        unfinished = self.path.with_suffix(".unfinished")
        content = {"device": self.device, "notes": self.notes, "rows": rows}
        unfinished.write_text(json.dumps(content, indent=1), encoding="utf-8")
        unfinished.replace(self.path)

    def lines(self) -> Iterator[str]:
        if machine := self.rows.get((DEVICE, "machine")):
            yield "; ".join(f"{name} {value}" for name, value in machine.figures.items())
        yield from self.notes
        yield from _table([["stage", "right", "skipped", "failed"], *self._counts()])
        yield from _table([["job", *CONTENDERS, "floor", "times plain greedy"], *self._times()])
        yield ""
        for row in self.rows.values():
            if row.outcome != "ok":
                detail = " ".join(row.detail.split())[-300:]
                yield f"{row.outcome.upper()}: {row.stage}, {row.name}: {detail}"
        failures = len(self.failures)
        verdict = f"{failures} FAILED" if failures else "All checks passed"
        yield f"{verdict} on {self.device}. The figures are in {self.path}."

    def _counts(self) -> Iterator[list[str]]:
        counts: dict[str, Counter[str]] = {}
        for row in self.rows.values():
            counts.setdefault(row.stage, Counter())[
                "failed" if row.has_failed else row.outcome
            ] += 1
        for stage, count in counts.items():
            yield [stage, *(str(count[outcome]) for outcome in ("ok", "skipped", "failed"))]

    def _times(self) -> Iterator[list[str]]:
        for data in self.data_sets:
            for job in BUILD, *JOBS:
                cells = [self._time(data, contender, job) for contender in CONTENDERS]
                if any(cells):
                    yield [f"{data.name}, {job}", *cells, *self._ratings(data, job)]

    def _time(self, data: Data, contender: str, job: str) -> str:
        if (row := self.rows.get((timed_stage(data, contender), job))) is None:
            return ""
        return _seconds(row.figures["seconds"]) if row.outcome == "ok" else row.outcome

    def _ratings(self, data: Data, job: str) -> tuple[str, str]:
        """The floor, and how many times as fast as plain greedy the job is, with both builds."""
        own, floor, ratio = CPU if self.device == "cpu" else KERNELS, "", ""
        work, speeds = self._figures(data, own, job), self.rows.get((DEVICE, "speeds"))
        if work and speeds and speeds.figures:
            floor = _seconds(max(work[kind] / speed for kind, speed in speeds.figures.items()))
        parts = (PLAIN, BUILD), (PLAIN, GREEDY), (own, BUILD), (own, job)
        times = [self._figures(data, *part).get("seconds") for part in parts]
        if job in JOBS and JOBS[job].picks and all(times):
            ratio = f"{sum(times[:2]) / sum(times[2:]):.3g}"
        return floor, ratio

    def _figures(self, data: Data, contender: str, job: str) -> Figures:
        row = self.rows.get((timed_stage(data, contender), job))
        return {} if row is None else row.figures


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def _table(rows: list[list[str]]) -> Iterator[str]:
    """In Markdown, without the columns that are empty."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    if columns:
        header, *body = zip(*columns, strict=True)
        yield ""
        for cells in header, ["-" * width for width in widths], *body:
            yield f"| {' | '.join(map(str.ljust, cells, widths))} |"
